"""One step of a table's score, which Python and the kernels share."""

import math
from typing import Any, NamedTuple

import numpy as np

from repgym.envs.arrays import Record
from repgym.envs.core import record, rule

# A table in steps. A ban freezes the score for `hold` of them. Once in `period` of them the score
# keeps the share `kept` of its distance from `rest`. It is rounded to multiples of 1/`scale`. An
# absence of `memory` steps drops the record, and a change counts for `window` ticks. Those two are
# 0 where the table has none.
FORMULA = record(
    integers="hold resets is_final decays_while_away period memory window",
    floats="start rest kept recovery floor ceiling line scale",
)
# In place of a change of the score: the event drops the record.
FORGETS = math.inf


class Standing(NamedTuple):
    """A table's record. While all but the score are at their defaults, it is just the score.

    Attributes:
        score: The peer's score.
        clock: The steps since the last tick.
        away: The steps for which it has been absent, if the table forgets.
        recent: For each change within the window: the ticks for which it counts, and its amount.
    """

    score: float
    clock: int = 0
    away: int = 0
    recent: tuple[tuple[int, float], ...] = ()

    @classmethod
    def of(cls, state: Any) -> "Standing":
        return state if type(state) is cls else cls(state)

    @property
    def state(self) -> Any:
        return self if self.clock or self.away or self.recent else self.score


@rule
def next_score(formula: Record, score: float, change: float, is_tick: bool) -> float:
    """Decay and recovery if they are due, and then the change. It never falls as `score` rises."""
    if is_tick:
        score = formula.rest + (score - formula.rest) * formula.kept
        if score < formula.rest:
            score = min(formula.rest, score + formula.recovery)
    score = min(formula.ceiling, max(formula.floor, score + change))
    return float(np.rint(score * formula.scale) / formula.scale)


@rule
def is_forgotten(formula: Record, away: int, change: float, is_absent: bool) -> bool:
    return bool(change == FORGETS or (is_absent and away + 1 == formula.memory))


@rule
def next_standing(
    formula: Record, score: float, clock: int, away: int, change: float, is_absent: bool
) -> tuple[float, int, int]:
    """One step of a score that is not frozen and has no window, with its clock and its absence."""
    if formula.is_final and score <= formula.line:
        return score, 0, 0
    if is_forgotten(formula, away, change, is_absent):
        return formula.start, 0, 0
    away = away + 1 if is_absent and formula.memory else 0
    if is_absent and score <= formula.line:  # It is refused, so its absence is not its own doing.
        change = 0.0
    if formula.decays_while_away or not is_absent:
        clock = clock + 1 if clock + 1 < formula.period else 0
        score = next_score(formula, score, change, clock == 0)
    elif change:
        score = next_score(formula, score, change, False)
    if formula.is_final and score <= formula.line:
        return score, 0, 0
    return score, clock, away


def next_in_window(formula: Any, before: Standing, change: float, is_absent: bool) -> Standing:
    """The same for a score that is the sum of its recent changes."""
    if formula.is_final and before.score <= formula.line:
        return before
    if is_forgotten(formula, before.away, change, is_absent):
        return Standing(formula.start)
    _, clock, _, recent = slid(formula, before, int(formula.decays_while_away or not is_absent))
    if change and not (is_absent and before.score <= formula.line):
        is_same_tick = bool(recent) and recent[-1][0] == formula.window
        earlier = recent[-1][1] if is_same_tick else 0.0
        amount = round((earlier + change) * formula.scale) / formula.scale
        recent = recent[: len(recent) - is_same_tick] + ((formula.window, amount),) * bool(amount)
    score = _sum_of(formula, recent)
    if formula.is_final and score <= formula.line:
        return Standing(score)
    return Standing(score, clock, before.away + 1 if is_absent and formula.memory else 0, recent)


def slid(formula: Any, before: Standing, steps: int) -> Standing:
    """The record after its window has moved on by so many steps."""
    ticks, clock = divmod(before.clock + steps, formula.period)
    recent = tuple([(left - ticks, amount) for left, amount in before.recent if left > ticks])
    score = before.score if len(recent) == len(before.recent) else _sum_of(formula, recent)
    return Standing(score, clock, before.away, recent)


def _sum_of(formula: Any, recent: tuple[tuple[int, float], ...]) -> float:
    return next_score(formula, formula.start, math.fsum([amount for _, amount in recent]), False)
