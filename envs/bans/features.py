"""What a peer knows of its own record, for each state of a rule."""

import dataclasses
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.envs.core import Feature
from repgym.envs.limits import MAX_STEPS
from repgym.envs.score_rules.exploration import Indices, RuleGraph
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import ABSENT
from repgym.envs.score_rules.table import ScoreTable, formula_of

ADMITTED, FAULTS_LEFT, WAIT, SCORE, STATE, IN_BURST, OFFLINE = 0, 1, 2, 3, 6, 7, 8
NUMBERS = STATE - SCORE
# `faults_left` counts up to the first, or to the second if each step calls the user's code.
LOOKAHEAD, PYTHON_LOOKAHEAD = 64, 3
MAX_FEATURE = 1e30
DESCRIPTIONS = {
    "admitted": "1 unless it is banned now.",
    "faults_left": "How many faults in a row would ban it now, counted up to {lookahead}.",
    "wait": "Steps for which it is sure to be refused, if it keeps its identity.",
    "score": "Its score: the first number in its state.",
    "second_number": "The second number in its state, or 0.",
    "third_number": "The third number in its state, or 0.",
    "state": "The index of its state, or 0 if the rule has too many. A newcomer's is 0.",
}
# These follow the others, in a game that has bursts or outages.
CONDITIONS = (
    Feature("in_burst", 0, 1, "1 during a burst of false alarms."),
    Feature("offline", 0, 1, "1 during an outage."),
)


def described(low: Sequence[float], high: Sequence[float], lookahead: int) -> tuple[Feature, ...]:
    """The features, with these bounds."""
    return tuple(
        Feature(name, float(least), float(most), text.format(lookahead=lookahead))
        for (name, text), least, most in zip(DESCRIPTIONS.items(), low, high, strict=True)
    )


def from_exploration(found: RuleGraph, fault: int) -> Observations:
    """Each state's observation, `[states, features]`, for a peer whose ban time has run out."""
    rows = np.zeros((len(found.states), len(DESCRIPTIONS)), dtype=np.float32)
    rows[:, ADMITTED] = found.admitted
    rows[:, FAULTS_LEFT] = faults_until_ban(found, fault, LOOKAHEAD)
    longest = MAX_STEPS if found.depth is None else LOOKAHEAD
    rows[:, WAIT] = _steps_until(found.admitted, found.successors[:, ABSENT], longest)
    rows[:, SCORE:STATE] = _numbers_of(found.states)
    rows[:, STATE] = np.arange(len(rows))
    return rows


def faults_until_ban(found: RuleGraph, fault: int, most: int) -> Integers:
    """For each state, how many faults in a row ban, up to `most`."""
    banned = len(found.states)
    onward = np.where(found.is_held[:, fault], banned, found.successors[:, fault])
    return _steps_until(np.append(~found.admitted, True), np.append(onward, banned), most)[:-1]


def _steps_until(is_end: Masks, successors: Indices, most: int) -> Integers:
    """Each state's steps to an end state, up to `most`, by pointer doubling."""
    steps = (~is_end).astype(np.int64)
    reached = np.where(is_end, np.arange(len(is_end)), successors)
    for _ in range(most.bit_length()):
        steps, reached = steps + steps[reached], reached[reached]
    return np.minimum(steps, most)


def from_python_states(rule: GuardedRule, states: Sequence[Any], fault: int) -> Observations:
    """The observations of states that are in no table, by calling the user's code."""
    rows = np.zeros((len(states), len(DESCRIPTIONS)), dtype=np.float32)
    rows[:, FAULTS_LEFT] = [faults_to_ban(rule, each, fault, PYTHON_LOOKAHEAD) for each in states]
    rows[:, ADMITTED] = rows[:, FAULTS_LEFT] > 0
    rows[:, WAIT] = 1 - rows[:, ADMITTED]
    rows[:, SCORE:STATE] = _numbers_of(states)
    return rows


def faults_to_ban(rule: GuardedRule, state: Any, fault: int, most: int) -> int:
    """How many faults in a row ban a peer in this state, up to `most`."""
    for count in range(most):
        state = rule.step(state, fault) if count else state
        if not rule.admits(state):
            return count
    return most


def ban_thresholds(table: ScoreTable, penalty: float) -> Floats:
    """By the clock: item k is the score at or below which k faults in a row ban."""
    formula = formula_of(table)
    lines = np.full((formula.period, LOOKAHEAD), formula.line)
    for count in range(1, LOOKAHEAD):
        later = np.roll(lines[:, count - 1], -1)
        before = np.where(later >= formula.floor, later + penalty, -np.inf)
        # Only the step from the last place of the clock has a tick.
        decayed = before[-1] - formula.recovery * (before[-1] < formula.rest)
        before[-1] = formula.rest + (decayed - formula.rest) / max(formula.kept, 1 / MAX_FEATURE)
        lines[:, count] = np.clip(before, lines[:, count - 1], MAX_FEATURE)
    return lines


def _numbers_of(states: Sequence[Any]) -> Floats:
    """The first `NUMBERS` numbers in each state, padded with zeros."""
    rows = np.zeros((len(states), NUMBERS))
    if all(type(each) is float for each in states):
        rows[:, 0] = states
    else:
        rows[:] = [[*_parts(state), *[0.0] * NUMBERS][:NUMBERS] for state in states]
    return np.clip(np.nan_to_num(rows), -MAX_FEATURE, MAX_FEATURE)


def _parts(state: Any) -> Iterator[float]:
    if isinstance(state, int | float | np.bool_ | numbers.Real):
        yield float(max(-MAX_FEATURE, min(MAX_FEATURE, state)))
    elif isinstance(state, tuple):
        for part in state[: 2 * NUMBERS]:
            yield from _parts(part)
    elif dataclasses.is_dataclass(state):
        yield from _parts(tuple(getattr(state, each.name) for each in dataclasses.fields(state)))
