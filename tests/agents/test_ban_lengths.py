"""The faults that ban a newcomer and the ban's length, however large they are."""

import math
from fractions import Fraction

import pytest

from repgym.agents.bans import figures, solve
from repgym.envs import InputError
from repgym.envs.bans_v0 import BansConfig
from repgym.envs.score_rules import ScoreTable
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import FIRST_FAULT
from support.ban_rules import random_table
from support.bans_model import PlainTable
from support.seeds import seeds
from support.settings import Dice

YEAR = 365 * 86_400


def ban_of(rule):
    rule = ScoreTable.parse(rule) if isinstance(rule, dict) else rule
    found = figures.ban_for(GuardedRule("rule", rule), FIRST_FAULT)
    return found["faults_to_ban"], found["ban_seconds"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"ban_seconds": 1}, (3, 1)),
        ({"ban_seconds": 1e-9}, (3, 1)),
        (
            {"ban_seconds": 60, "half_life": 1e9, "decays_while_away": False, "penalties": 5},
            (1, 60),
        ),
        ({"ban_seconds": 60, "recovery": 1, "decays_to": -10, "penalties": 5}, (1, 60)),
        ({"ban_seconds": 100 * YEAR, "ban_end": "reset"}, (3, 100 * YEAR)),
        ({"ban_seconds": YEAR, "ban_end": "never"}, (3, None)),
        ({"ban_line": -1e12}, (10**12, None)),
        ({"ban_line": -1e9, "penalties": 0.25, "ban_at_line": False}, (4 * 10**9 + 1, None)),
        ({"ban_line": -1e6, "recovery": 0.5}, (1_999_999, 1)),
        ({"ban_line": -1e6, "start": 1e6, "decays_to": 0, "recovery": 0.5}, (2_999_999, 1)),
        ({"ban_line": -1e6, "min_score": -9e5}, (None, None)),
        ({"ban_line": -1e6, "half_life": 1e5}, (None, None)),
        ({"ban_line": -50, "penalties": 100, "half_life": YEAR}, (1, YEAR + 1)),
        ({"ban_line": -50, "penalties": 100, "recovery": 1e-6}, (1, 50 * 10**6 + 1)),
    ],
)
def test_a_tables_figures_are_those_that_follow_from_its_keys(keys, expected):
    assert ban_of(keys) == expected


@pytest.mark.parametrize("seed", seeds(200, 60))
def test_skipping_ahead_gives_what_single_steps_give(seed, monkeypatch):
    monkeypatch.setattr(figures, "SINGLE_STEPS", 0)
    dice = Dice(seed)
    keys = random_table(dice, decays=seed % 2) | {"worth": {}, "min_score": "auto"}
    keys |= {"penalties": {"fault": dice.either(0.013, 0.17, 7.3)}, "window_seconds": "auto"}
    keys |= {"recovery": dice.either(0, 0.007), "forget_after": dice.either("auto", 3, 90, 700)}
    plain, counts = PlainTable(keys), []
    state = plain.start
    for event, admitted in (("fault", True), ("absent", False)):
        count = 0
        while count < 3000 and plain.admits(state) == admitted:
            state, count = plain.step(state, event), count + 1
        counts.append(count if count < 3000 else None)
    seconds = counts[0] and counts[1] and counts[1] * keys["step_seconds"]
    assert ban_of(keys) == (counts[0], seconds)


class Jail:
    """Bans at the first fault, until `release` gives 0."""

    start, step_seconds = 0, 2

    def __init__(self, term, release):
        self.term, self.release = term, release

    def step(self, left, event):
        return self.release(left) if left else self.term * (event == "fault")

    def admits(self, left):
        return left == 0


def test_a_class_is_never_said_to_ban_for_good_because_counting_stopped(monkeypatch):
    assert ban_of(Jail(150_000, lambda left: left - 1)) == (1, 300_000)
    assert ban_of(Jail(1, lambda left: left % 1000 + 1)) == (1, None)
    monkeypatch.setattr(figures, "MAX_CALLS", 5000)
    long = Jail(6000, lambda left: left - 1)
    assert ban_of(long) == (1, "more than 10,000")
    words = figures.ban_in_words(GuardedRule("rule", long), FIRST_FAULT)
    assert words == "One fault bans a newcomer for more than 2 h 46 min 40 s."


def test_a_ban_of_one_step_is_played_as_one():
    """Three cheats, a step of ban, and then three more that end with the episode: 8 + 6 × 0.5."""
    keys = {"detection": 1, "false_alarm": 0, "rounds": 9, "rule_options": {"ban_seconds": 1}}
    assert solve(BansConfig(**keys)).optimal_return == 11


@pytest.mark.parametrize(("keys", "rate"), [({}, 0), ({"recovery": 0.25}, 0.25)])
def test_a_distant_line_tolerates_the_faults_that_are_regained(keys, rate):
    config = BansConfig(rounds=5, rule_options={"ban_line": -1e6} | keys)
    assert solve(config).figures()["tolerated_fault_rate"] == rate


def test_each_return_on_a_grid_is_within_its_error():
    keys = {"ban_line": -1, "reward": 0.5, "half_life": 3.3, "recovery": 0.5}
    plain, alarm = PlainTable(keys), Fraction(1, 5)

    def intended(state, left):
        if not left:
            return 0
        if not plain.admits(state):
            return intended(plain.step(state, "absent"), left - 1)
        good, fault = (intended(plain.step(state, e), left - 1) for e in ("good", "fault"))
        return 1 + (1 - alarm) * good + alarm * fault

    found = solve(BansConfig(rule_options=keys, rounds=10, false_alarm=0.2, grid=16)).figures()
    assert 0 < found["errors"]["intended_return"] < math.inf
    error = found["errors"]["intended_return"] + 1e-9
    assert found["intended_return"] == pytest.approx(float(intended(plain.start, 10)), abs=error)


class Hoard:
    start = ((), 0)

    def step(self, state, event):
        return (*state[0], bytes(90_000)), 0

    def admits(self, state):
        return True


def test_what_a_state_holds_counts_towards_its_size():
    with pytest.raises(InputError, match=r"has grown to 26. KB, and the limit is 256 KB"):
        solve(BansConfig(rule=Hoard))
