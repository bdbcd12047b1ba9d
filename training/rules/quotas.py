"""Conditions that allow a little more misconduct than a list commits, in the forms of quotas.

An even pace is the first thing to work against any quota, and seldom the best.
"""

import math
import random

from repgym.agents.policies.rule_table import Clause
from repgym.envs.arrays import Observations
from repgym.envs.core.memory import DEPTH
from repgym.training.rules.vocabulary import StateColumn, Vocabulary, cycle, tidy

# A quota allows between these multiples of what the list commits, and mostly little more.
MIN_GROWTH, MAX_GROWTH = 1.0, 2.0
FORMS = {"ratio": 4, "burst": 3, "window": 2, "period": 3, "cap": 1}
LATE_SHARE = 0.75


class Quotas:
    """Draws ratios, bursts, windows, periods and caps.

    Args:
        vocabulary: Gives the counters.
        states: Some that the list has met, `[states, columns]`.
    """

    def __init__(self, vocabulary: Vocabulary, states: Observations) -> None:
        self.vocabulary, steps = vocabulary, states[:, vocabulary.step_column]
        late = states[steps >= LATE_SHARE * steps.max()]
        counters = [each for each in vocabulary.columns.values() if each.is_counter]
        self._totals = {
            each.index: float(late[:, each.index].mean(dtype=float)) for each in counters
        }
        moving = [each for each in counters if self._totals[each.index] > 0]
        self._faults = [each for each in moving if each.is_caused]
        self._clocks = moving

    def draw(self, rng: random.Random) -> Clause | None:
        """None if the game counts nothing that misconduct moves."""
        if not self._faults or len(self._clocks) < 2:
            return None
        # The game's own counters are of what happened, and memory's only of what was tried.
        (faults,) = rng.choices(self._faults, [self._odds(each) for each in self._faults])
        (clock,) = rng.choices(self._clocks, [self._odds(e) * (e != faults) for e in self._clocks])
        growth = MIN_GROWTH * (MAX_GROWTH / MIN_GROWTH) ** rng.random() ** 2
        allowed, length = growth * self._totals[faults.index], self._totals[clock.index]
        (form,) = rng.choices([*FORMS], [*FORMS.values()])
        count = rng.randint(1, rng.choice([DEPTH // 2, DEPTH // 2, DEPTH]))
        if form == "cap":
            return Clause(faults.index, at_most=math.floor(allowed))
        if form == "ratio":
            start = rng.choice([-1, -1, -0.5, 0, 0.5, 1, 2, 3])
            weight = tidy(max(0.1, allowed - 1 - start) / length)
            return Clause(faults.index, at_most=start, other=clock.index, weight=weight)
        if form == "burst":
            period = max(count + 1, round(count * length / allowed))
            return cycle(clock.index, period, rng.choice([0, 0, rng.randrange(period)]), count)
        return self._per_period(faults, count, allowed, form == "window", rng)

    def _odds(self, column: StateColumn) -> float:
        return math.sqrt(self._totals[column.index]) / (1 if column.memory is None else 8)

    def _per_period(
        self, faults: StateColumn, count: int, allowed: float, slides: bool, rng: random.Random
    ) -> Clause | None:
        words = self.vocabulary
        if (elapsed := words.time_since(faults, count)) is None:
            return None
        period = max(2, round(count * self._totals.get(words.step_column, 0) / allowed))
        if slides:
            return Clause(elapsed, above=period - 1)
        return words.within_period(elapsed, period, rng.choice([0, rng.randrange(period)]))
