"""What a peer knows of its own record, for each state of a rule."""

import dataclasses
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.envs.core import Feature
from repgym.envs.limits import MAX_STEPS
from repgym.envs.score_rules.exploration import Exploration, Indices
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import ABSENT
from repgym.envs.score_rules.table import ScoreTable, formula_of

ADMITTED, FAULTS_LEFT, WAIT, SCORE, STATE = 0, 1, 2, 3, 6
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


def described(low: Sequence[float], high: Sequence[float], lookahead: int) -> tuple[Feature, ...]:
    """The features, with these bounds."""
    return tuple(
        Feature(name, float(least), float(most), text.format(lookahead=lookahead))
        for (name, text), least, most in zip(DESCRIPTIONS.items(), low, high, strict=True)
    )


def from_exploration(found: Exploration, fault: int) -> Observations:
    """Each state's observation, `[states, features]`, for a peer whose ban time has run out."""
    rows = np.zeros((len(found.states), len(DESCRIPTIONS)), dtype=np.float32)
    is_stopped = np.append(~found.admitted, True)
    onward = np.where(found.is_held[:, fault], len(rows), found.successors[:, fault])
    rows[:, ADMITTED] = found.admitted
    rows[:, FAULTS_LEFT] = _steps_until(is_stopped, np.append(onward, len(rows)), LOOKAHEAD)[:-1]
    longest = MAX_STEPS if found.depth is None else LOOKAHEAD
    rows[:, WAIT] = _steps_until(found.admitted, found.successors[:, ABSENT], longest)
    rows[:, SCORE:STATE] = _numbers_of(found.states)
    rows[:, STATE] = np.arange(len(rows))
    return rows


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
    """Item k is the score at or below which k faults in a row ban, with decay between them."""
    formula, lines = formula_of(table), [formula_of(table).line]
    for _ in range(LOOKAHEAD - 1):
        decayed = lines[-1] + penalty if lines[-1] >= formula.floor else -np.inf
        before = decayed - formula.recovery if decayed < formula.rest else decayed
        line = formula.rest + (before - formula.rest) / max(formula.kept, 1 / MAX_FEATURE)
        lines.append(min(MAX_FEATURE, max(lines[-1], line)))
    return np.array(lines)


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
