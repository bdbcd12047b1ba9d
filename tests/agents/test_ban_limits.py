"""The most misconduct that a ban rule lets through, for rules of every size."""

import math
from functools import partial

import pytest

from repgym.agents import NoExactSolutionError
from repgym.agents.bans import solve
from repgym.agents.bans.limits import FaultLimits
from repgym.agents.bans.summary import RuleSummary
from repgym.envs import ScoreTable
from repgym.envs.bans import compiled
from repgym.envs.bans_v0 import BansConfig
from repgym.envs.score_rules.exploration import explore
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import FIRST_FAULT
from support import bans_model as plain
from support.ban_rules import Jail, TwoCounters, random_machine, random_table
from support.seeds import seeds
from support.settings import Dice


def figures_of(rule, **setting):
    key = "rule_options" if isinstance(rule, dict) else "rule"
    return RuleSummary(BansConfig.parse({key: rule, "rounds": 5} | setting)).figures()


def random_rule(seed, decays=False):
    """A rule for the game, and the plain model's rules."""
    dice = Dice(20_000 + seed)
    if seed % 3 == 0 and not decays:
        machine = random_machine(dice)
        return machine, plain.Rules(BansConfig().model_dump(), machine)
    keys = random_table(dice, decays)
    return ScoreTable.parse(keys), plain.Rules(BansConfig().model_dump(), plain.PlainTable(keys))


def limits_of(rule, cells):
    return FaultLimits(compiled.CompiledRule(GuardedRule("rule", rule), None), cells)


@pytest.mark.parametrize("seed", seeds(90, quick=20))
def test_the_rates_and_the_longest_bursts_are_those_of_a_brute_force(seed):
    rule, rules = random_rule(seed)
    found = figures_of(rule)
    for row, (rate, burst) in zip(found["faults"], plain.limits_by_fault(rules), strict=True):
        assert row["sustained_fault_rate"] == pytest.approx(rate, abs=1e-9)
        assert row["longest_burst"] == burst
    tolerated = plain.tolerated_fault_rate(rules)
    assert found["tolerated_fault_rate"] == pytest.approx(tolerated, abs=1e-9)


@pytest.mark.parametrize("seed", seeds(90, quick=20))
def test_where_the_states_cannot_be_listed_the_bounds_hold_the_truth(seed, monkeypatch):
    monkeypatch.setattr(compiled, "explore", partial(explore, max_states=2))
    rule, rules = random_rule(seed)
    limits = limits_of(rule, cells=(40, 1000)[seed % 2])
    for fault, (rate, burst) in enumerate(plain.limits_by_fault(rules), start=FIRST_FAULT):
        low, high = limits.sustained(fault)
        assert low - 1e-9 <= rate <= high + 1e-9
        if isinstance(told := limits.longest_burst(fault), str):
            assert int(told.removeprefix("at least ")) <= (burst or math.inf)
        else:
            assert told == burst
    if tolerated := limits.tolerated(FIRST_FAULT):
        assert tolerated.low - 1e-9 <= plain.tolerated_fault_rate(rules) <= tolerated.high + 1e-9


@pytest.mark.parametrize("seed", seeds(40, quick=10))
def test_no_play_of_a_fading_score_passes_the_upper_bounds(seed):
    rule, rules = random_rule(seed, decays=True)
    coarse, fine, table = limits_of(rule, 50), limits_of(rule, 3000), rules.rule
    rates = coarse.sustained(FIRST_FAULT), fine.sustained(FIRST_FAULT)
    assert max(each.low for each in rates) <= min(each.high for each in rates)
    burst, bursts = fine.longest_burst(FIRST_FAULT), []
    for other in rules.events:
        state, faults = table.start, 0
        for step in range(800):
            event = rules.fault if table.admits(table.step(state, rules.fault)) else other
            event = event if table.admits(state) else "absent"
            state, faults = table.step(state, event), faults + (event == rules.fault and step > 99)
        assert faults <= 700 * rates[1].high + 1 + (burst or 700)
    state = table.start
    for _ in range(150):
        bursts.append(plain.steps_until(table, state, rules.fault, admitted=False, most=150))
        state = table.step(state, "good" if table.admits(state) else "absent")
        if bursts[-1] is None:
            break
    assert burst == (None if None in bursts else max(bursts))


JAIL = {"ban_line": -3, "window_seconds": 60, "ban_seconds": 10, "ban_end": "reset"}


@pytest.mark.parametrize("rule", [Jail(3, 60, 10), JAIL])
def test_a_peer_that_sits_out_its_bans_is_counted(rule):
    """Three faults and ten steps out, for ever, against two faults in every sixty steps."""
    found = figures_of(rule)
    assert (found["sustained_fault_rate"], found["tolerated_fault_rate"]) == (3 / 13, 2 / 60)


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({}, 0),
        ({"forget_after": 0}, 3 / 4),  # The ban is only in the record, which a step away drops.
        ({"forget_after": 0, "ban_seconds": 60}, 2 / 3),
        ({"forget_on": ["backoff"]}, 2 / 3),
        ({"forget_after": 7}, 3 / 10),
        ({"forget_after": 7, "half_life": 1000, "ban_line": -2.5}, 3 / 10),
        ({"forget_after": 7, "ban_end": "never"}, 2 / 9),
        ({"decay_factor": 0, "tick_seconds": 20, "ban_end": "never"}, 2 / 20),
        ({"recovery": 0.1, "tick_seconds": 10, "ban_end": "never"}, 1 / 10),
        ({"ban_seconds": 1e9}, 3 / (3 + 1e9)),
        ({"penalties": 0}, 1),
        ({"reward": 1, "penalties": 10, "ban_line": -30, "ban_seconds": 10}, 4 / 15),
        ({"ban_line": -1e6, "recovery": 0.25}, 0.25),
        ({"ban_line": -20, "window_seconds": 600}, 20 / 601),
        ({"ban_line": -20, "window_seconds": 600, "ban_seconds": 80, "ban_end": "reset"}, 0.2),
        ({"ban_line": -20, "window_seconds": 600, "forget_on": ["backoff"]}, 19 / 20),
    ],
)
def test_the_sustained_rate_is_the_one_that_follows_from_the_keys(keys, rate, monkeypatch):
    monkeypatch.setattr(compiled, "explore", partial(explore, max_states=2000))
    assert limits_of(ScoreTable.parse(keys), 1000).sustained(FIRST_FAULT) == (rate, rate)


@pytest.mark.parametrize(
    ("keys", "burst"),
    [
        ({"max_score": 100}, 13),
        ({}, None),
        ({"decay_factor": 0.99, "reward": 0}, 4),
        # From 100, n faults leave 1100 × 0.99^n - 1000, which is at most -30 from n = 13.
        ({"decay_factor": 0.99}, 13),
        ({"window_seconds": 5, "reward": 10, "penalties": 20}, 3),
    ],
)
def test_a_veteran_has_banked_more_faults_than_a_newcomer(keys, burst):
    found = figures_of({"reward": 1, "penalties": 10, "ban_line": -30} | keys)
    assert found["longest_burst"] == burst


def test_a_long_memory_does_not_blur_the_rate_of_a_fading_score():
    """Each fault halves in a step. Two in a row ban for good, so every second step can be one."""
    keys = {"decay_factor": 0.5, "ban_line": -1.4, "ban_end": "never", "forget_after": 1e9}
    found = figures_of(keys)
    assert (found["sustained_fault_rate"], found["tolerated_fault_rate"]) == (0.5, 0.5)


class OldStorj:
    """Its counts α and β, before the fix that started α at 1000."""

    start = (1.0, 0.0)

    def step(self, state, event):
        if event == "absent":
            return state
        return 0.95 * state[0] + (event == "good"), 0.95 * state[1] + (event == "fault")

    def admits(self, state):
        return state[0] / sum(state) > 0.6


class Fading:
    start = 0.0

    def step(self, state, event):
        return 0.9 * state + {"good": 0.5, "absent": 0, "fault": -1}[event]

    def admits(self, state):
        return state > -2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (Jail(5, 60, 60), (5, 60, "at least 5", "at least 0.07692")),
        (TwoCounters(), (1, 70, "at least 1", "at least 0.01408")),
    ],
)
def test_a_large_rule_gets_the_figures_of_one_path_and_no_gain(rule, expected):
    with pytest.raises(NoExactSolutionError, match="more than 100,000 states") as failure:
        solve(BansConfig(rule=rule))
    found = failure.value.figures
    keys = "faults_to_ban", "ban_steps", "longest_burst", "sustained_fault_rate"
    assert tuple(found[key] for key in keys) == expected
    assert not {"gain", "optimal_return"} & found.keys()


@pytest.mark.slow
def test_a_large_rules_veteran_is_followed_too():
    """One failure in two is below 0.6. After a long clean record it takes ten, as 0.95^10 does."""
    found = figures_of(OldStorj())
    assert (found["faults_to_ban"], found["longest_burst"]) == (1, "at least 10")


@pytest.mark.slow
def test_a_users_fading_score_has_the_figures_of_its_table():
    """From the limit of 5, n faults leave 15 × 0.9^n - 10, which is at most -2 from n = 6."""
    own, table = (
        figures_of(Fading()),
        figures_of({"decay_factor": 0.9, "reward": 0.5, "ban_line": -2}),
    )
    assert own["longest_burst"] == table["longest_burst"] == 6
    assert own["sustained_fault_rate"] == pytest.approx(table["sustained_fault_rate"], abs=0.002)
