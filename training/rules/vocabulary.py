"""The conditions that are worth trying in one game, given the states that its seats have met."""

import math
import random
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeVar

import numpy as np

from repgym.agents.policies.rule_table import Clause
from repgym.envs.arrays import Observations
from repgym.envs.core.memory import DEPTH, MemoryFeature, memory_features
from repgym.training.rules.simulator import Simulator

# A column's values are summed up by this many quantiles, taken over at most this many states.
QUANTILES, MAX_STATES = 33, 1500
# A grid has about this many thresholds on each column.
GRID_SIZE = 8
# A column of whole numbers is a counter if it reaches this value.
MIN_COUNTER_RANGE = 3
MAX_PERIOD = 120
# A rate limit waits this many steps after a misconduct, or until a counter has risen by this much.
WAITS, COUNTS_PER_USE = (1, 3, 6, 10, 16, 25), (1, 2, 4, 8)
# How often a column is drawn, where an ordinary feature of the game weighs 1.
STEP_WEIGHT, MEMORY_WEIGHT, OLDER_EVENT_WEIGHT = 2.0, 0.3, 0.55
# A column that only misconduct changes is likely to be what the mechanism watches.
MISCONDUCT_WEIGHT = 4.0
# On a low budget, thresholds are drawn this many times more often, and memory features less often.
LOW_BUDGET_BIAS = 8
# Two columns look alike if they differ in less than this share of the states.
MAX_DIFFERING = 0.05
# How often each form of condition is drawn, and the kind of column that it needs.
FORM_WEIGHTS = {"threshold": 10, "interval": 2, "cycle": 2, "ratio": 2, "period": 1, "order": 1}
COLUMN_KINDS = {"cycle": "counter", "ratio": "counter", "period": "elapsed", "order": "elapsed"}
QUOTA_WEIGHTS = {"ratio": 4, "burst": 3, "window": 2, "period": 3, "cap": 1}
# A quota allows up to this many times the misconduct that a list commits, and mostly little more.
MAX_QUOTA_GROWTH = 2.0
# A counter's total for an episode is read from the states after this share of the episode.
LATE_SHARE = 0.75

T = TypeVar("T")


@dataclass(frozen=True)
class StateColumn:
    """A feature or a memory feature that varies."""

    index: int  # Its column in a state.
    values: tuple[float, ...]  # The distinct quantiles of its finite values.
    is_whole: bool  # Whether it has only whole numbers.
    weight: float  # How often to draw it.
    memory: MemoryFeature | None  # What it remembers, if it is a memory feature.
    tracks_misconduct: bool = False  # Whether it never changes under the baseline.

    @property
    def is_elapsed_time(self) -> bool:
        return self.memory is not None and self.memory.is_elapsed_time

    @property
    def is_counter(self) -> bool:
        counts_far = self.values[-1] >= MIN_COUNTER_RANGE or self.tracks_misconduct
        return self.is_whole and not self.is_elapsed_time and counts_far

    def rounded(self, value: float) -> float:
        return float(math.floor(value)) if self.is_whole else to_digits(value)


def to_digits(value: float, digits: int = 3) -> float:
    """Rounded to a few significant digits, as a person would write it."""
    return float(f"{value:.{digits}g}")


class Vocabulary:
    """Draws conditions that are sometimes true and sometimes false, for rules on certain heads.

    Args:
        sim: The game.
        changed: For each of those heads, the features that using it changes at once.
        states: What seats saw and remembered under many strategies, `[states, columns]`.
        honest_states: The same under the baseline.

    Attributes:
        states: Those in which no other head has been used.
        columns: Those that a condition may read, by their index.
        use_counters: For each head, the columns that count its uses: the game's, then memory's.
    """

    def __init__(
        self,
        sim: Simulator,
        changed: Mapping[int, Collection[int]],
        states: Observations,
        honest_states: Observations,
    ) -> None:
        layout, self.horizon = sim.task.config.layout(), sim.task.config.horizon
        self._feature_names, self._memory_features = layout.feature_names, memory_features(layout)
        self.step_column, bias = sim.step_column, LOW_BUDGET_BIAS if sim.has_low_budget else 1
        self._form_weights = FORM_WEIGHTS | {"threshold": FORM_WEIGHTS["threshold"] * bias}
        is_constant = (honest_states == honest_states[0]).all(axis=0)  # Under the baseline.
        departures = [self.step_column + 1 + head for head in range(len(layout.heads))]
        other_heads = [head for head in range(len(layout.heads)) if head not in changed]
        foreign = [departures[head] for head in other_heads if is_constant[departures[head]]]
        states = states[~states[:, foreign].any(axis=1)]
        self.states = states = states[:: math.ceil(len(states) / MAX_STATES)]

        readable: list[MemoryFeature | None] = [None] * self.step_column
        if sim.task.remembers:
            readable += self._memory_features
        other_names = [layout.head_names[head] for head in other_heads]
        changed_indices = {index for own in changed.values() for index in own}
        changed_names = {layout.feature_names[index] for index in changed_indices}
        self.columns: dict[int, StateColumn] = {}
        for index, values, is_whole in _varying(states[:, : len(readable)], self.step_column):
            if (memory := readable[index]) is None:
                shows_use = index in changed_indices
            elif memory.records_actions_on(other_names):
                continue
            else:
                shows_use = "departure" in memory.kind or memory.source in changed_names
            weight = _weight(memory, is_constant[index], bias) * (2 if shows_use else 1)
            column = StateColumn(index, values, is_whole, weight, memory, is_constant[index])
            self.columns[index] = column
        counting = {index: column for index, column in self.columns.items() if is_constant[index]}
        self.use_counters = {
            head: [counting[at] for at in (*sorted(own), departures[head]) if at in counting]
            for head, own in changed.items()
        }
        self._by_kind: dict[str, tuple[list[StateColumn], list[float]]] = {}

    def draw_column(self, rng: random.Random, kind: str = "any") -> StateColumn | None:
        """A random column of this kind, which is "any", "counter" or "elapsed"."""
        if kind not in self._by_kind:
            columns = [
                each
                for each in self.columns.values()
                if {"any": True, "counter": each.is_counter, "elapsed": each.is_elapsed_time}[kind]
            ]
            self._by_kind[kind] = columns, [*accumulate(each.weight for each in columns)]
        columns, weights = self._by_kind[kind]
        return rng.choices(columns, cum_weights=weights)[0] if columns else None

    def draw_clause(self, rng: random.Random, form: str | None = None) -> Clause | None:
        """A random condition, or None if the game has no columns for its form."""
        form = form or draw_key(self._form_weights, rng)
        if (column := self.draw_column(rng, COLUMN_KINDS.get(form, "any"))) is None:
            return None
        if form == "cycle":
            period = _draw_period(column.values[-1], rng)
            width = rng.choice([1, rng.randint(1, period - 1)])
            return cycle(column.index, period, rng.randrange(period), width)
        if form == "period":
            return self.not_in_period(column.index, _draw_period(self.horizon, rng), 0)
        if form == "ratio":
            return self._draw_ratio(column, rng)
        if form == "order":
            other = self.draw_column(rng, "elapsed") or column
            return None if other is column else came_after(column.index, other.index)
        bound = _draw_threshold(column, rng)
        if form == "interval" and (second := _draw_threshold(column, rng)) != bound:
            return Clause(column.index, min(bound, second), max(bound, second))
        # Waiting longer is seldom punished, so a time mostly gets a lower bound.
        if rng.random() < (0.75 if column.is_elapsed_time else 0.5):
            return Clause(column.index, above=bound)
        return Clause(column.index, at_most=bound)

    def thresholds(self) -> Iterator[Clause]:
        """A coarse grid of bounds on each column, from both sides, the likeliest columns first."""
        for column in sorted(self.columns.values(), key=lambda each: -each.weight):
            values = column.values
            bounds = [*values[: max(1, len(values) - 1) : math.ceil(len(values) / GRID_SIZE)]]
            if column.is_whole:
                bounds += [*values[0] - 1 + np.geomspace(1, values[-1] - values[0] + 1, GRID_SIZE)]
            for bound in sorted({column.rounded(each) for each in bounds}):
                yield Clause(column.index, above=bound)
                yield Clause(column.index, at_most=bound)

    def rate_limits(self, head: int, region: Sequence[Clause]) -> list[Clause]:
        """Conditions that limit how often a head's misconduct is repeated within a region.

        After one use, the rule waits for ever, for some steps, or until another counter has risen.
        That may count the uses of another head, or be one that the region reads.
        """
        counters = self.use_counters[head]
        own = counters[:1] + counters[1:][-1:]  # The first and the last.
        if not own:
            return []
        bounded = [(self.columns[each.column], each.above) for each in region if each.above >= 0]
        ratios = [(column, bound + 1) for column, bound in bounded if column.is_counter]
        for other, theirs in self.use_counters.items():
            if other != head and theirs:
                ratios += [(theirs[0], count) for count in COUNTS_PER_USE]
        limits = [Clause(each.index, at_most=each.values[0]) for each in own]
        limits += [
            Clause(own[0].index, at_most=-1, other=column.index, weight=to_digits(1.001 / count, 4))
            for column, count in ratios
        ]
        events = [self.time_since(column, 1) for column in dict(ratios)]
        for since_use in filter(None, (self.time_since(each, 1) for each in own)):
            limits += [Clause(since_use, above=wait) for wait in WAITS]
            limits += [came_after(e, since_use) for e in events if e not in (None, since_use)]
        return limits

    def lookalikes(
        self, region: Sequence[Clause], states: Observations
    ) -> Iterator[tuple[Clause, ...]]:
        """The region with one column replaced by another that is the same in these states.

        A streak equals the number of sales until the first misconduct, and then it does not.
        """
        for place, clause in enumerate(region):
            for index in self.columns.keys() - {clause.column}:
                if (states[:, index] == states[:, clause.column]).mean() > 1 - MAX_DIFFERING:
                    yield (*region[:place], clause._replace(column=index), *region[place + 1 :])

    def nudged(self, index: int, bound: float, size: float) -> float:
        """A bound on a column, moved by a relative `size`, which is from -1 to 1 and not 0."""
        column = self.columns.get(index)
        if column is None or column.is_whole:
            return bound + math.copysign(max(1, round(abs(size * bound))), size)
        values = column.values
        place = min(max(1, bisect_left(values, bound)), len(values) - 1)
        nearby = values[min(place + 4, len(values) - 1)] - values[max(0, place - 5)]
        return to_digits(bound + size * max(nearby, abs(bound) / 4))

    def time_since(self, counter: StateColumn, rank: int) -> int | None:
        """The column of the time since a counter's `rank`th latest change, if there is one."""
        if counter.memory is not None:
            event = MemoryFeature("since_departure", counter.memory.source, rank)
        elif counter.index < len(self._feature_names):
            event = MemoryFeature("since_change", self._feature_names[counter.index], rank)
        else:
            return None
        is_kept = self.step_column in self.columns and event in self._memory_features
        return self.step_column + self._memory_features.index(event) if is_kept else None

    def not_in_period(self, elapsed: int, period: int, phase: int) -> Clause:
        """Holds if the event of the column `elapsed` came before the current period began."""
        return Clause(self.step_column, -math.inf, 0, period, phase % period, elapsed, 1.0)

    def _draw_ratio(self, column: StateColumn, rng: random.Random) -> Clause | None:
        other = self.draw_column(rng, "counter")
        if other is None or other is column:
            return None
        small, large = sorted((column, other), key=lambda each: each.values[-1])
        weight = to_digits(math.exp(rng.uniform(math.log(0.01), 0)), 2)
        bound = rng.choice([-1.0, -1.0, 0.0, float(rng.randint(-4, 4))])
        return Clause(small.index, at_most=bound, other=large.index, weight=weight)


class Quotas:
    """Draws conditions that allow a little more misconduct than was committed in some `states`.

    An even pace is the first thing that works against a mechanism's quota, and seldom the best. So
    these take the forms that such quotas have.
    """

    def __init__(self, vocabulary: Vocabulary, states: Observations) -> None:
        self.vocabulary, steps = vocabulary, states[:, vocabulary.step_column]
        late = states[steps >= LATE_SHARE * steps.max()]
        counters = [each for each in vocabulary.columns.values() if each.is_counter]
        self._totals = {c.index: float(late[:, c.index].mean(dtype=float)) for c in counters}
        # Memory counts only what was tried, so the game's own counters are drawn more often.
        self._weights = {
            each: math.sqrt(self._totals[each.index]) / (1 if each.memory is None else 8)
            for each in counters
            if self._totals[each.index] > 0
        }
        self._fault_weights = {c: w for c, w in self._weights.items() if c.tracks_misconduct}

    def draw(self, rng: random.Random) -> Clause | None:
        """A limit on one counter, the `faults`, as another goes up. None if there are no two."""
        if not self._fault_weights or len(self._weights) < 2:
            return None
        faults = draw_key(self._fault_weights, rng)
        clock = draw_key(self._weights | {faults: 0.0}, rng)
        allowed = MAX_QUOTA_GROWTH ** rng.random() ** 2 * self._totals[faults.index]
        length, form = self._totals[clock.index], draw_key(QUOTA_WEIGHTS, rng)
        count = rng.randint(1, rng.choice([DEPTH // 2, DEPTH // 2, DEPTH]))
        if form == "cap":
            return Clause(faults.index, at_most=math.floor(allowed))
        if form == "ratio":
            start = rng.choice([-1, -1, -0.5, 0, 0.5, 1, 2, 3])
            weight = to_digits(max(0.1, allowed - 1 - start) / length)
            return Clause(faults.index, at_most=start, other=clock.index, weight=weight)
        if form == "burst":
            period = max(count + 1, round(count * length / allowed))
            return cycle(clock.index, period, rng.choice([0, 0, rng.randrange(period)]), count)
        # The rest allow `count` faults in a sliding window of steps, or in each fixed period.
        vocabulary = self.vocabulary
        if (elapsed := vocabulary.time_since(faults, count)) is None:
            return None
        period = max(2, round(count * self._totals.get(vocabulary.step_column, 0) / allowed))
        if form == "window":
            return Clause(elapsed, above=period - 1)
        return vocabulary.not_in_period(elapsed, period, rng.choice([0, rng.randrange(period)]))


def cycle(column: int, period: int, first: int, width: int) -> Clause:
    """Holds if the column, modulo `period`, is one of the `width` values from `first` on."""
    return Clause(column, at_most=width - 1, period=period, phase=first % period)


def came_after(elapsed: int, other: int) -> Clause:
    """Holds if the event of the column `elapsed` is more recent than that of the `other`."""
    return Clause(elapsed, at_most=-1, other=other, weight=1.0)


def draw_key(weights: Mapping[T, float], rng: random.Random) -> T:
    return rng.choices([*weights], [*weights.values()])[0]


def sample_up_to(count: int, items: Sequence[T], rng: random.Random) -> list[T]:
    return rng.sample(items, min(count, len(items)))


def _draw_period(longest: float, rng: random.Random) -> int:
    limit = min(MAX_PERIOD, max(3.0, longest / 2))
    return max(2, round(math.exp(rng.uniform(math.log(1.5), math.log(limit)))))


def _draw_threshold(column: StateColumn, rng: random.Random) -> float:
    """A value at which to split the column. Among counts, small ones are drawn more often."""
    values, draw = column.values, rng.random()
    if draw < 0.1 or len(values) == 1:
        return column.rounded(values[0])
    if draw < 0.55 and column.is_whole:
        return values[0] + math.floor(math.expm1(rng.random() * math.log1p(values[-1] - values[0])))
    return column.rounded(rng.choice(values[:-1]))


def _varying(states: Observations, step: int) -> Iterator[tuple[int, tuple[float, ...], bool]]:
    """The index, the quantiles and the wholeness of each column that varies.

    A column that repeats an earlier one is left out, unless it is the column `step`.
    """
    columns = np.ascontiguousarray(states.T)
    ordered, finite = np.sort(columns, axis=1), np.isfinite(columns).sum(axis=1)
    places = np.outer(np.maximum(0, finite - 1), np.linspace(0, 1, QUANTILES)).round().astype(int)
    quantiles = np.take_along_axis(ordered, places, axis=1).tolist()
    are_whole, seen_before = (columns == np.floor(columns)).all(axis=1).tolist(), set()
    for index, values in enumerate(quantiles):
        varies = finite[index] and (values[-1] > values[0] or finite[index] < 0.9 * len(states))
        if varies and ((key := columns[index].tobytes()) not in seen_before or index == step):
            seen_before.add(key)
            yield index, tuple(dict.fromkeys(values)), are_whole[index]


def _weight(memory: MemoryFeature | None, tracks_misconduct: bool, bias: int) -> float:
    weight = MISCONDUCT_WEIGHT if tracks_misconduct else 1.0
    if memory is None:
        return weight
    if memory.kind == "step":
        return STEP_WEIGHT
    weight *= MEMORY_WEIGHT * (OLDER_EVENT_WEIGHT / memory.rank if memory.rank > 1 else 1)
    return weight / bias
