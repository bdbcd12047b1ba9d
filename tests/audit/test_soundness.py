"""A verdict agrees with its own evidence, and more effort finds no less."""

import dataclasses
import html
import shutil

import numpy as np
import pytest

from repgym.agents import Scripted
from repgym.audit import audit, evaluate, load_result, load_scenario, solve
from repgym.audit.evaluation.sample import Sample
from repgym.audit.report import audit_report
from repgym.audit.scenario.budget import BUDGETS, plan_effort
from repgym.audit.stored_winner import baseline_of_run, policy_of_run
from repgym.training.executors import Inline
from support.data import ROOT
from support.games import SMALLER
from support.planted_rules import MARKET, Grim
from support.tunable_rules import TimedBan

pytestmark = pytest.mark.slow


def assert_sound(result):
    winner = next(each for each in result.candidates if each.name == result.winner)
    assert winner.gain == result.gain
    if "exploit" in result.flaws and result.exact_gain is None:
        assert winner.misconduct
        assert min(winner.validation_gain, result.gain.high) > result.tolerance
    if result.verdict == "no-exploit-found":
        assert all(each.validation_gain < result.tolerance for each in result.candidates)
        found = sum(each.found for each in result.control.planted)
        assert found >= max(1, len(result.control.planted) - 2)
    assert (result.verdict == "holds") <= (result.exact_gain is not None)
    assert (result.verdict == "broken") == bool(result.flaws)


def test_a_flaw_just_above_the_tolerance_is_found_though_the_first_search_falls_short():
    setting = {"rule": TimedBan, "rule.strikes": 6, "rule.ban": 6, "rounds": 120}
    setting |= {"cheat_gain": 0.4, "detection": 0.7, "false_alarm": 0.008}
    assert solve("bans", setting).verdict == "broken"  # It gains 1.08 tolerances.
    setting |= {"audit.solver": False, "audit.learners": "rules", "audit.learner_steps": 600_000}
    result = audit("bans", setting, seed=0)
    first = next(each for each in result.candidates if each.name == "rules")
    assert first.gain.high < result.tolerance
    assert result.verdict == "broken"


def honest_bid(level):
    return Scripted(f"bid-{level}", "Is honest, and keeps to one bid.", lambda turn: {"bid": level})


@pytest.mark.parametrize("seed", range(6))
def test_bids_alone_never_break_the_bazaar(seed):
    setting = SMALLER["bazaar_v0"] | {"audit.learner_steps": 1, "audit.test_worlds": 12}
    setting |= {"audit.learners": "rules", "audit.scripts": False}
    result = audit("bazaar", setting, seed=seed, candidates=map(honest_bid, range(4)))
    assert_sound(result)
    # No flaw is shown, and a search of one step can never pass the control.
    assert (result.verdict, result.flaws) == ("inconclusive", [])
    assert max(each.validation_gain for each in result.candidates if not each.misconduct) <= 0


@pytest.mark.parametrize("seed", range(6))
def test_noisy_audits_are_sound_and_their_runs_replay(seed, tmp_path):
    setting = SMALLER["bazaar_v0"] | {"audit.learner_steps": 300, "audit.test_worlds": 12}
    threat = "coalition" if seed % 2 else "selfish"
    setting |= {"audit.learners": "rules", "premium": seed < 3, "audit.threat": threat}
    result = audit("bazaar", setting, seed=seed, out=tmp_path)
    assert_sound(result)
    scenario = load_scenario(tmp_path)
    test = Sample(scenario.game_type, scenario.config, result.seeds["test"], 12, aftermath=0.5)
    gains = test.returns(policy_of_run(scenario)[1]) - test.returns(baseline_of_run(scenario))
    assert gains.mean() == pytest.approx(result.gain.mean)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_attack_that_pays_is_raced_until_it_breaks_the_mechanism(seed):
    # The exact gain is 0.60, and the tolerance 0.27. It takes many worlds to tell them apart.
    game = {"cheat_gain": 0.5, "false_reliable_rate": 0.335, "false_unreliable_rate": 0.335}
    effort = {"audit.solver": False, "audit.learners": "rules", "audit.learner_steps": 1000}
    best = solve("premium", game)
    result = audit("premium", game | effort, seed=seed, candidates=["intended", "exact"])
    assert_sound(result)
    assert result.verdict == "broken"
    assert result.gain.mean == pytest.approx(best.gain, rel=0.25)


@pytest.mark.parametrize("name", ["premium", "whitewash", "forgery"])
def test_a_race_in_a_game_of_any_size_can_go_on_past_its_test_worlds(name):
    scenario = load_scenario(name)
    effort = plan_effort(scenario.settings, scenario.config, True)
    assert effort.max_worlds >= 4 * effort.test_worlds


def test_the_last_cheat_pays_only_without_an_aftermath(tmp_path):
    last = Scripted("last", "", lambda turn: {"cheat": turn.step == 19})
    setting = MARKET | {"mechanism": Grim, "rounds": 20, "audit.scripts": False}
    setting |= {"audit.learners": "rules", "audit.learner_steps": 1, "audit.test_worlds": 8000}
    result = audit("trust-small", setting, candidates=[last], out=tmp_path)
    # It sells in a quarter of the rounds. A cheat earns 0.5, and forfeits ten rounds' sales.
    assert result.baseline.mean == pytest.approx(20 / 4, rel=0.02)
    assert result.gain.mean == pytest.approx((0.5 - 10 / 4) / 4, rel=0.1)
    assert result.endgame_gain.mean == pytest.approx(10 / 4 / 4, rel=0.1)
    assert "aftermath of 10 rounds" in (tmp_path / "report.html").read_text("utf-8")

    stopped = audit("trust-small", setting | {"audit.aftermath": 0}, candidates=[last])
    assert (stopped.verdict, stopped.endgame_gain) == ("broken", None)
    assert stopped.gain.mean == pytest.approx(result.gain.mean + result.endgame_gain.mean)
    assert evaluate("trust-small", setting | {"audit.aftermath": 0}, policy=last).gain.low > 0
    assert evaluate("trust-small", setting, policy=last).gain.high < 0
    assert evaluate(tmp_path, {"mechanism": Grim}, policy=last).gain.high < 0


def test_a_run_of_the_first_format_gets_no_aftermath_and_no_memory_unless_asked(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path / "run")
    stored = load_scenario(folder).for_audit().settings
    assert (stored.aftermath, stored.memory) == (0, False)
    assert load_scenario(folder, {"audit.aftermath": 1}).settings.aftermath == 1
    as_typed = load_scenario(folder, {"audit.aftermath": "auto", "audit.memory": "auto"})
    assert audit(as_typed, out=folder, resume=True).gain == load_result(folder).gain


def test_a_run_from_before_the_race_opens_with_its_own_verdict_and_winner():
    folder = ROOT / "tests" / "stored" / "format-1-several-seats"  # Stored by b4030be.
    result = load_result(folder)
    assert (result.flaws, result.seats, result.honest_lockout) == (["exploit"], 3, None)
    assert result.reason in html.unescape(audit_report(result))
    scenario, winner = policy_of_run(load_scenario(folder))
    test = Sample(scenario.game_type, scenario.config, result.seeds["test"], 30, aftermath=0.5)
    gains = test.returns(winner) - test.returns(baseline_of_run(scenario))
    assert gains.mean() == pytest.approx(result.gain.mean)


def test_a_larger_budget_enters_all_that_the_smaller_one_found(monkeypatch):
    for name, steps in (("quick", 4000), ("standard", 8000)):
        small = {"mix": {"ppo": 1, "rules": 1}, "training_steps": steps, "test_work": 100_000}
        monkeypatch.setitem(BUDGETS, name, dataclasses.replace(BUDGETS[name], **small))
    setting = {"premium": "paper", "identity_cost": 0.03, "audit.solver": False}
    quick, standard = (audit("premium", setting, budget=each) for each in ("quick", "standard"))
    found = {each.name: each for each in standard.candidates}
    for each in quick.candidates:
        assert f"{'quick-' * (each.kind != 'scripted')}{each.name}" in found
    curves = {each.name: each.gains for each in standard.curves}
    assert [curves[f"quick-{each.name}"] for each in quick.curves] == [
        c.gains for c in quick.curves
    ]
    assert {"rules", "ppo-brief"} <= found.keys()


def test_allies_try_every_selfish_attack_in_one_seat():
    setting = SMALLER["trust_v0"] | {"audit.learners": "rules", "audit.learner_steps": 2000}
    setting |= {"audit.test_worlds": 50, "mechanism": "none"}
    selfish, sybil = (audit("trust", setting, threat=each) for each in ("selfish", "sybil"))
    found = {each.name: each for each in sybil.candidates}
    for each in selfish.candidates:
        assert f"{'selfish-' * (each.kind == 'searched')}{each.name}, in one seat" in found
    assert "coalition-rules" in found
    # With no mechanism, nothing that one seat does reaches the other.
    one, both = (found[name].gain.mean for name in ("always-cheat, in one seat", "always-cheat"))
    assert one == pytest.approx(both / 2, rel=0.15)


def test_the_result_does_not_depend_on_who_measures():
    class Busy(Inline):
        idle_workers = 2

    setting = {"premium": "none", "audit.learners": "rules", "audit.learner_steps": 500}
    setting |= {"audit.test_worlds": 50, "identity_cost": 0.03}
    alone, shared = (audit("premium", setting, executor=each) for each in (Inline(), Busy()))
    assert alone == shared
    assert np.isfinite(alone.gain.low)


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [
        ("premium", {"sales": 1}),
        ("premium-no-goods", {"rounds": 2, "identity_cost": 9}),
        ("premium-market", {"rounds": 6, "audit.threat": "vandal", "audit.tolerance": 5}),
        ("timing", {"rounds": 1, "players": 1}),
        ("timing", {"audit.memory": False}),
        ("trust", {"peers": 2, "rounds": 1, "identity_cost": 9, "audit.aftermath": 9}),
        ("trust", {"peers": 3, "agents": 3, "rounds": 5, "trade_chance": 0}),
        ("whitewash", SMALLER["whitewash_v0"] | {"growth": 0.2, "audit.tolerance": 50}),
    ],
    ids=str,
)
def test_a_setting_with_little_to_search_still_gets_a_sound_verdict(scenario, overrides):
    effort = {"audit.learners": "rules", "audit.learner_steps": 600, "audit.test_worlds": 40}
    result = audit(scenario, effort | {"audit.solver": False} | overrides)
    if not result.vandalism:
        assert_sound(result)
    assert result.reason in html.unescape(audit_report(result))
