"""Reloading a population, measuring its members, cross-play, and audits among it."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from repgym.agents import Encoder, Intended, NetworkPolicy, Random, play, save_population
from repgym.agents.policies.base import play_on
from repgym.audit import (
    audit,
    crossplay,
    evaluate,
    load_population,
    load_result,
    load_scenario,
    psro,
    self_play,
    simulate,
    sweep,
    watch,
)
from repgym.audit.evaluation.sample import Sample
from repgym.audit.population.result import crossplay_conclusion
from repgym.audit.population.run import members_of, welfare_effects
from repgym.cli import main
from repgym.envs import InputError, make_game
from repgym.training.executors.progress import SILENT
from support.games import on_every_game

pytestmark = pytest.mark.slow

RMAX, RMIN = 0.5, 0.03
# Each entry earns Rmax, whatever the others do.
FREE = {"adaptive_offer": False, "repeat_entry": True, "agents": 3}
PAIR = {"players": 2, "rounds": 2, "agents": 2}
TINY = {"audit.learners": "rules", "audit.learner_steps": 3000, "audit.test_worlds": 300}
STUDY = {"peers": 16, "agents": 8, "rounds": 20, "audit.learner_steps": 8000}


def entering(chance, name="member", when=None):
    """A network for `timing` that enters with this chance, or else if `when` rounds are left."""
    layout = make_game("timing").layout
    weight, bias = np.zeros((2, 10), np.float32), np.log([1 - chance, chance], dtype=np.float32)
    encoder = Encoder.of(layout)
    if when is not None:
        encoder = replace(encoder, span=np.full(5, 2, np.float32))
        weight[1, 0], bias = {2: 99, 1: -99}[when], np.float32([0, {2: -50, 1: 50}[when]])
    return NetworkPolicy(name, "", encoder, [(weight, bias)], sampled=True)


def stored(folder, *members):
    save_population(folder, members, make_game("timing").layout)
    return folder


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "run"
    keys = STUDY | {"audit.test_worlds": 200, "ppo.net_arch": [16]}
    return folder, self_play("bazaar", keys, policies=4, iterations=1, deviations=False, out=folder)


@on_every_game
def test_each_seats_decisions_are_its_own(case):
    class OnlyTheLast(Random):
        def act(self, turn):
            actions = turn.intended.copy()
            actions[:, -1] = super().act(turn)[:, -1]
            return actions

    game = case.game(40)
    play(game, OnlyTheLast(), 0)
    misconduct = [each.name for each in game.decisions if each.role == "misconduct"]
    totals = sum(game.seat_tallies()[name].total.sum(axis=0) for name in misconduct)
    assert totals[-1] > 0
    assert not totals[:-1].any()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.floats(-3, 3), min_size=2, max_size=2))
def test_a_population_draws_by_its_networks_chances(logits):
    chances = softmax(np.c_[np.zeros(2), logits], axis=1)[:, 1]
    game = make_game("timing", 20_000, **FREE)
    game.reset(0)
    returns = play_on(game, load_population([entering(each) for each in chances]))
    assert returns.mean(axis=0) == pytest.approx(3 * RMAX * chances[[0, 1, 0]], abs=0.015)


def test_a_populations_draws_do_not_depend_on_the_batch():
    game, population = make_game("timing", 6, **FREE), load_population([entering(0.5)])
    game.reset_to(np.array([5, 9, 7, 7, 9, 5], dtype=np.uint64))
    returns = play_on(game, population)
    assert np.array_equal(returns, returns[::-1])
    assert len(np.unique(returns)) > 1


def test_each_member_is_measured_in_its_own_seats():
    scenario = load_scenario("timing", FREE)
    sample = Sample(scenario.game_type, scenario.config, 0, 4000)
    population = load_population([entering(0.999), entering(0.2)])
    eager, shy = members_of(population, sample, SILENT)
    assert (eager.seats, shy.seats) == ([0, 2], [1])
    for member, chance in ((eager, 1), (shy, 0.2)):
        assert member.decisions["whitewash"].mean == pytest.approx(chance, abs=0.015)
        assert member.policy_return.mean == pytest.approx(3 * chance * RMAX, abs=0.02)
        assert member.misconduct_gain.mean == pytest.approx((3 * chance - 1) * RMAX, abs=0.02)
    assert [rule.text for rule in eager.rules] == ["If lot is due is false, enter."]
    chances = {rule.option: rule.chance for rule in shy.rules}
    assert chances == pytest.approx({1: 0.2, 0: 0.8}, abs=0.025)
    (effect,) = welfare_effects(population, sample, SILENT)
    assert effect.effect.mean == pytest.approx((2.2 - 1) * RMAX, abs=0.02)


def test_a_reloaded_population_earns_what_its_run_reported(study):
    folder, result = study
    assert [each.name for each in load_population(folder).members] == [
        p.name for p in result.policies
    ]
    again, told = evaluate(folder, policy=folder, episodes=400), result.iterations[-1].welfare
    margin = np.hypot(told.high - told.mean, again.policy_return.high - again.policy_return.mean)
    assert abs(again.policy_return.mean - told.mean) < margin
    assert np.mean([each.policy_return.mean for each in result.policies]) == pytest.approx(
        told.mean
    )
    assert "bid" in simulate(folder, policy=folder, episodes=2).decisions
    assert watch(folder, out=folder.parent, frames=2).policy == "run"


def test_the_report_and_tensorboard_show_each_member(study):
    folder, result = study
    page = (folder / "report.html").read_text("utf-8")
    events = EventAccumulator(str(folder / "tensorboard" / "self-play")).Reload().Tags()
    for place, member in enumerate(result.policies):
        assert member.name in page
        tags = ("return", "misconduct_gain", "decisions/bid", "decisions/skip")
        assert {f"policy-{place}/{tag}" for tag in tags} <= {*events["scalars"]}
        assert f"policy-{place}/rules" in events["tensors"]
    assert [each.head for each in result.welfare_effects] == ["whitewash", "cheat", "verify", "bid"]
    assert "PPO had net_arch=[16]" in page


def test_a_run_that_names_no_members_in_its_result_loads_whole(study, tmp_path):
    folder = shutil.copytree(study[0], tmp_path / "older")
    content = json.loads((folder / "result.json").read_text())
    del content["policies"], content["welfare_effects"], content["ppo"]
    (folder / "result.json").write_text(json.dumps(content))
    assert len(load_population(folder).members) == 4


def test_what_is_no_whole_population_is_refused(study, tmp_path):
    with pytest.raises(InputError, match="holds no population"):
        load_population(tmp_path)
    folder = shutil.copytree(study[0], tmp_path / "run")
    for source in (folder, load_population(folder)):
        with pytest.raises(InputError, match="scenario that it was trained on"):
            evaluate("trust-small", policy=source)
    assert "only the first play" in evaluate("bazaar", policy=folder, episodes=2).warnings[0]
    for path in folder.glob("policies/iteration-1-2.*"):
        path.unlink()
    with pytest.raises(InputError, match="iteration-1-2"):
        load_population(folder)


def test_a_list_of_policies_shares_the_seats(capsys):
    # Rank 1 and rank 2 each enter alone, and get Rmax/4.
    words = ["--policy", "first-round", "--policy", "last-round", "--episodes", "4", "--json"]
    with pytest.raises(SystemExit):
        main(["evaluate", "timing", *(f"--set={k}={v}" for k, v in PAIR.items()), *words])
    assert json.loads(capsys.readouterr().out)["policy_return"]["mean"] == RMAX / 4


def test_psros_mixture_is_reloaded(tmp_path):
    keys = PAIR | TINY | {"audit.learner_steps": 20_000, "audit.test_worlds": 4000}
    result = psro("timing", keys, start="first-round", learner="cma", iterations=1, out=tmp_path)
    found = evaluate(tmp_path, policy=load_population(tmp_path), episodes=20_000).policy_return
    assert found.mean == pytest.approx(result.iterations[-1].welfare.mean, abs=0.003)


def test_crossplay_shows_two_conventions(tmp_path):
    early, late = entering(0.5, when=2), entering(0.5, when=1)
    runs = [stored(tmp_path / "a", early, late), stored(tmp_path / "b", late, early)]
    result = crossplay(runs, PAIR, scenario="timing", episodes=4000, out=tmp_path / "out")
    # Entering together, rank 1 declines and rank 2 gets Rmin.
    expected = [[RMAX / 4, RMIN / 2], [RMIN / 2, RMAX / 4]]
    assert np.array([[c.mean for c in row] for row in result.returns]) == pytest.approx(
        np.array(expected), abs=0.001
    )
    assert crossplay_conclusion(result) in (tmp_path / "out/report.html").read_text("utf-8")
    assert crossplay_conclusion(result).startswith("No convention")
    alike = crossplay(
        {"one": runs[0], "other": [early, late]}, PAIR, scenario="timing", episodes=50
    )
    assert "are interchangeable" in crossplay_conclusion(alike)


def test_crossplay_takes_its_scenario_from_runs_that_agree(study, tmp_path, capsys):
    other = shutil.copytree(study[0], tmp_path / "other")
    words = ["crossplay", str(study[0]), str(other), "--episodes=4", "--json", "--overwrite"]
    with pytest.raises(SystemExit):
        main([*words, "--out", str(tmp_path / "out")])
    found = json.loads(capsys.readouterr().out)
    assert (found["populations"], found["seats"]) == (["run", "other"], 8)
    with pytest.raises(InputError, match="holds one of the populations"):
        crossplay([study[0], other], out=other, overwrite=True)
    text = (other / "scenario.toml").read_text()
    (other / "scenario.toml").write_text(text.replace("rounds = 20", "rounds = 30"))
    with pytest.raises(InputError, match=r"has rounds = 20, and .* has 30"):
        crossplay([study[0], other])
    with pytest.raises(InputError, match="2 to 32"):
        crossplay([other])


def test_a_verdict_changes_among_adapted_residents(tmp_path):
    keys = PAIR | TINY | {"agents": 1}
    residents = stored(tmp_path / "early", entering(0.5, when=2))
    assert audit("timing", keys).verdict == "holds"
    result = audit("timing", keys, residents=residents, out=tmp_path / "run")
    # Its lot is the resident's round half the time, and then it declines. The last is always free.
    assert (result.verdict, result.exact_gain, result.residents) == ("broken", None, "early")
    assert result.metrics["seat_return"].mean == pytest.approx(RMAX / 4)
    assert (result.baseline.mean, result.gain.mean) == pytest.approx([RMAX / 8] * 2, abs=0.015)
    assert result.metrics["adapted_return"].mean == RMAX / 4
    assert result.decisions["whitewash"].mean == 0.5

    with pytest.raises(InputError, match="other residents"):
        audit("timing", keys, residents="last-round", out=tmp_path / "run", resume=True)
    shutil.rmtree(residents)
    assert evaluate(tmp_path / "run", policy="last-round").policy_return.mean == RMAX / 4
    assert audit(tmp_path / "run", out=tmp_path / "run", resume=True) == load_result(
        tmp_path / "run"
    )


@on_every_game
def test_among_intended_residents_a_seat_earns_what_it_does_when_all_are_seats(case):
    plain = load_scenario(case.type.name, case.parameters | {"agents": 1})
    if plain.config.peer_count == 1:
        with pytest.raises(InputError, match="none is left"):
            load_scenario(plain, residents="intended")
        return
    whole = plain.game_type(plain.config.with_all_seated(), 3)
    whole.reset(0)
    among = load_scenario(plain, residents="intended").factory(3)
    assert np.array_equal(play(among, Intended(), 0), play_on(whole, Intended())[:, 0])
    assert among.layout == plain.config.layout()


def test_a_populations_run_is_attacked_by_one_peer_and_swept(study, tmp_path):
    keys = TINY | {"audit.learner_steps": 1, "audit.test_worlds": 8, "audit.learners": "cma"}
    scenario = load_scenario(study[0], keys, residents=study[0])
    (cell,) = sweep(scenario, {"cheat_gain": [0.9]}, out=tmp_path / "sweep").cells
    assert scenario.config.seats == 1
    assert "adapted_return" in cell.metrics
    with pytest.raises(InputError, match="holds the residents"):
        audit(scenario, out=study[0], overwrite=True)


def test_residents_that_are_code_are_not_run_by_a_stored_run(tmp_path):
    keys = PAIR | TINY | {"agents": 1}
    audit("timing", keys, residents=lambda seen: int(seen[0] == 2), out=tmp_path)
    with pytest.raises(InputError, match="never runs code"):
        load_scenario(tmp_path)
    text = (tmp_path / "scenario.toml").read_text()
    (tmp_path / "scenario.toml").write_text(text.replace("<python>", "sb3:model.zip"))
    with pytest.raises(InputError, match="never runs code"):
        load_scenario(tmp_path)
