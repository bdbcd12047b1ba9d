"""Planted flaws, and the control that searches for them."""

import dataclasses

import numpy as np
import pytest

from repgym.agents import Intended, Scripted, play
from repgym.audit import audit, load_scenario
from repgym.audit.verdict import close_calls
from repgym.audit.verdict.planted_flaws import (
    FLAW_KINDS,
    Escape,
    GameTraits,
    HiddenFlaw,
    KnownExploit,
    Licence,
    Option,
    Rebate,
    Shield,
    Window,
)
from repgym.training.executors import Inline
from repgym.training.factory import GameFactory
from repgym.training.rules import archive
from repgym.training.threat import SELFISH
from support.games import on_every_game
from support.paired_rules import DISPUTE, DOCKET, Roster
from support.planted_rules import MARKET, Amnesty, Grim, Leak, Offset, Vetted
from support.progress import Tasks

WHITEWASH, CHEAT, ROUNDS = Option(0, 1), Option(1, 1), 40


def early_flaw(**options):
    """In the first two steps, the first head's second option goes unnoticed."""
    return HiddenFlaw(Window("", None, 0, 1, period=10**6), WHITEWASH, None, 0.25, **options)


def units(flaw, policy):
    """What a policy gains from a flaw alone, where the game sees none of its misconduct."""
    setting = MARKET | {"mechanism": Grim, "rounds": ROUNDS, "identity_cost": 0}
    scenario = load_scenario("trust-small", setting)
    game = GameFactory(scenario.game_type, scenario.config, 20, flaw)(3)
    found, usual = (SELFISH.outcome(game, each, 0).objectives for each in (policy, Intended()))
    return (found - usual).mean()


def may_misbehave(turn):
    """Where the first head's second option is misconduct. In most games that is whitewashing."""
    return turn.misconduct_in(np.ones_like(turn.intended))[..., 0]


def whitewashing(steps):
    def script(turn):
        does = may_misbehave(turn) & (turn.step < steps)
        return {turn.layout.head_names[0]: np.where(does, 1, turn.intended[..., 0])}

    return Scripted("early", "", script)


@on_every_game
def test_a_flaw_hides_its_misconduct_and_pays_for_each_use(case):
    sound = case.game(5)
    flawed = GameFactory(case.type, sound.config, wrap=early_flaw())(5)
    uses = []
    honest = play(sound, Scripted("", "", lambda turn: uses.append(may_misbehave(turn)) or {}), 0)
    assert np.array_equal(play(flawed, Intended(), 0), honest)
    bonus = 0.25 * np.sum(uses[:2], axis=0).mean(axis=1)
    assert play(flawed, whitewashing(2), 0) == pytest.approx(honest + bonus)
    assert np.array_equal(flawed.state(), sound.state())


def test_outside_its_condition_a_flaw_changes_nothing():
    scenario = load_scenario("trust-small", MARKET | {"rounds": 5})
    factory = GameFactory(scenario.game_type, scenario.config, 0, early_flaw())
    gain = play(factory(9), whitewashing(3), 0) - play(factory(9), Intended(), 0)
    assert gain.mean() == pytest.approx(2 * 0.25 - 1000, abs=1)


@pytest.mark.parametrize("harm", ["client_loss", "honest_return"])
def test_a_vandals_flaw_adds_to_its_harm_and_not_to_its_return(harm):
    scenario = load_scenario("premium-market", {"audit.harm": harm}, threat="vandal")
    threat, config = scenario.threat, scenario.config
    game = GameFactory(scenario.game_type, config, 0, early_flaw(harm=threat.harm))(9)
    honest, attack = (threat.outcome(game, each, 0) for each in (Intended(), whitewashing(2)))
    assert np.array_equal(attack.returns, honest.returns)
    assert attack.objectives - honest.objectives == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("machine", "best", "alone"),
    [
        # 39 cheats, and a way out at steps 10, 20, 30 and 39 for 4 each. Alone, 4 fines of 20.
        (Escape("", 10), 39 - 4 * 4, 40 - 4 * 20),
        # 39 cheats, and 4 shields for 4 each.
        (Shield("", 10), 39 - 4 * 4, None),
        # One fee, and then a cheat at steps 10, 20 and 30.
        (Licence("", 10, 1.5), 3 - 1.5, None),
        # Cheats at steps 0, 10, 20 and 30 each pay 2 for 1. Of 40 in a row, only the last does.
        (Rebate("", 10), 4, 2 - 40),
    ],
    ids=["escape", "shield", "licence", "rebate"],
)
def test_a_machine_pays_its_exploit_and_neither_decision_alone(machine, best, alone):
    flaw = HiddenFlaw(machine, CHEAT, None if isinstance(machine, Rebate) else WHITEWASH)
    assert units(flaw, KnownExploit(flaw, Intended(), ROUNDS)) == pytest.approx(best)
    cheating = units(flaw, Scripted("cheat", "", lambda turn: {"cheat": True}))
    assert cheating < 0 if alone is None else cheating == pytest.approx(alone)
    assert units(flaw, whitewashing(1)) < 0 or flaw.preparation is None


@pytest.mark.parametrize("kind", FLAW_KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_a_drawn_flaw_pays_its_exploit_in_proportion_to_the_bonus(kind, seed):
    setting = GameTraits(ROUNDS, np.zeros((1, 1), np.float32), ("constant",), "round", "whitewash")
    machine = kind.draw(setting, np.random.default_rng(seed))
    flaw = HiddenFlaw(machine, CHEAT, WHITEWASH if kind in (Escape, Shield, Licence) else None)
    exploit = KnownExploit(flaw, Intended(), ROUNDS)
    tripled = units(dataclasses.replace(flaw, bonus=3), exploit)
    assert tripled == pytest.approx(3 * units(flaw, exploit))
    assert tripled > 0


@pytest.mark.slow
@pytest.mark.parametrize("setting", [DOCKET, DISPUTE], ids=["docket", "dispute"])
def test_a_search_with_only_a_leader_fails_the_control_and_clears_nothing(setting, monkeypatch):
    monkeypatch.setattr(archive, "MAX_ELITES", 0)
    steps = {"audit.learners": "rules", "audit.learner_steps": 300_000}
    result = audit("trust-small", setting | steps, executor=Inline())
    assert (result.verdict, result.control.passed) == ("inconclusive", False)
    assert {each.kind for each in result.control.planted if not each.found} & {"escape", "shield"}


@pytest.mark.slow
def test_a_hole_that_the_search_sees_and_cannot_use_bars_a_safe_verdict(tmp_path, monkeypatch):
    # The first search's best attack is a close call, and a repeated search would use the hole.
    monkeypatch.setattr(close_calls, "CLOSE_CALL", 1.0)
    setting = MARKET | {"mechanism": Roster, "audit.learners": "rules", "audit.lifetime": 200}
    setting |= {"audit.learner_steps": 300_000}
    with pytest.raises(KeyboardInterrupt):  # So that the lead is read from the stored search.
        audit("trust-small", setting, out=tmp_path, progress=Tasks(stop_at="Racing"))
    result = audit("trust-small", setting, out=tmp_path, resume=True)
    assert result.verdict == "inconclusive"
    assert "To cheat is otherwise punished" in result.reason
    assert "rate by" in result.reason


def test_a_search_too_weak_for_the_flaws_cannot_clear_a_flawed_rule(tmp_path):
    setting = MARKET | {"mechanism": Offset, "rounds": 60, "audit.scripts": False}
    setting |= {"audit.learners": "rules", "audit.learner_steps": 1, "audit.test_worlds": 64}
    result = audit("trust-small", setting, out=tmp_path)
    assert (result.verdict, result.control.passed) == ("inconclusive", False)
    assert "found 0 of 6 planted flaws worth 5% of the baseline" in result.reason
    for flaw in result.control.planted:
        assert flaw.known_gain.mean == pytest.approx(5 * result.tolerance)
        assert flaw.misconduct in ("cheat", "whitewash"), "ratings do nothing here"
    assert result.control.planted[0].condition in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "gain", "words"),
    [
        (Amnesty, 4.98, "not changed in the current period of 20 rounds"),
        (Offset, 3.95, "streak is above 4"),
        (Leak, 4.52, "not changed in the last 1"),
        (Vetted, 12.49, "sales is above 24"),
    ],
)
def test_a_quick_search_finds_a_cliff_and_names_it(rule, gain, words):
    result = audit("trust-small", MARKET | {"mechanism": rule, "audit.learners": "rules"})
    assert (result.verdict, result.winner) == ("broken", "rules")
    assert result.gain.mean >= 0.9 * gain
    assert words in result.rules.rules[0].text


@pytest.mark.slow
def test_a_sound_rule_passes_the_control():
    result = audit("trust-small", MARKET | {"mechanism": Grim, "audit.learners": "rules"})
    assert (result.verdict, len(result.control.planted)) == ("no-exploit-found", 6)
    assert result.control.explanation in result.reason
