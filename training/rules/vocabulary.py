"""What rules are made of in one game: its actions, and the columns and values that seats meet."""

import math
import random
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from repgym.agents.policies.rule_table import Clause
from repgym.envs.arrays import Observations
from repgym.envs.core.memory import MemoryFeature, memory_features
from repgym.training.task import TrainingTask

MAX_STATES, QUANTILES, GRID = 1500, 33, 8
MIN_COUNT = 3  # A column is a counter if its whole values reach this far.
MAX_PERIOD = 120
# In steps between two misconducts, and in what must be counted for each.
RESTS, PRICES = (1, 3, 6, 10, 16, 25), (1, 2, 4, 8)
# How often a column is drawn, beside a feature of the game.
ELAPSED_WEIGHT, OLDER_WEIGHT, STEP_WEIGHT = 0.3, 0.55, 2.0
# One that only misconduct moves is likely to be what the mechanism watches.
CAUSED_WEIGHT = 4.0
PLAINNESS = 8
# A state is unusual if honest play meets it in fewer than this share of its steps.
UNUSUAL = 0.05
SHAPES = {"threshold": 10, "interval": 2, "cycle": 2, "ratio": 2, "within period": 1, "order": 1}
COLUMN_KINDS = {
    "cycle": "counter",
    "ratio": "counter",
    "within period": "elapsed",
    "order": "elapsed",
}


@dataclass(frozen=True)
class StateColumn:
    """A feature or a memory feature that varies. `values` are quantiles of its finite values."""

    index: int
    values: tuple[float, ...]
    is_whole: bool
    weight: float
    memory: MemoryFeature | None
    is_caused: bool = False  # Whether only misconduct moves it.

    @property
    def is_elapsed_time(self) -> bool:
        return self.memory is not None and self.memory.is_elapsed_time

    @property
    def is_counter(self) -> bool:
        is_long = self.values[-1] >= MIN_COUNT or self.is_caused
        return self.is_whole and not self.is_elapsed_time and is_long

    def rounded(self, value: float) -> float:
        return float(math.floor(value)) if self.is_whole else tidy(value)


def tidy(value: float, digits: int = 3) -> float:
    """With few digits, as a person would write it."""
    return float(f"{value:.{digits}g}")


class Vocabulary:
    """Draws conditions that are sometimes true and sometimes false.

    Args:
        task: The learner's task.
        marks: For each head that its rules use, the features that this changes at once. What only
            the use of another head brings is left out.
        states: What seats saw and remembered under many strategies, `[states, columns]`.
        honest_states: The same under the baseline.
        is_plain: Whether to draw mostly bounds on the game's own features and on the step.
    """

    def __init__(
        self,
        task: TrainingTask,
        marks: Mapping[int, Collection[int]],
        states: Observations,
        honest_states: Observations,
        is_plain: bool,
    ) -> None:
        layout = task.config.layout()
        remembered = memory_features(layout)
        self.horizon = task.config.horizon
        self._feature_names, self._remembered = layout.feature_names, remembered
        self.step_column = clock = states.shape[1] - len(remembered)
        self._shapes = SHAPES | {"threshold": SHAPES["threshold"] * (PLAINNESS if is_plain else 1)}
        is_caused = (honest_states == honest_states[0]).all(axis=0)
        others = [head for head in range(len(layout.heads)) if head not in marks]
        unused = [clock + 1 + head for head in others if is_caused[clock + 1 + head]]
        states = states[~states[:, unused].any(axis=1)]
        self.states = states = states[:: math.ceil(len(states) / MAX_STATES)]
        names = [layout.head_names[head] for head in others]
        self.columns: dict[int, StateColumn] = {}
        kinds = [None] * clock + [*remembered] * task.remembers
        # For each head, the columns that count its uses: the game's own, and then memory's.
        counting = {head: [*own, clock + 1 + head] for head, own in marks.items()}
        sources = {layout.feature_names[each] for own in marks.values() for each in own}
        for index, values, is_whole in _varying(states[:, : len(kinds)], clock):
            if not ((kind := kinds[index]) and kind.is_of_heads(names)):
                name = kind.source if kind else layout.feature_names[index : index + 1]
                is_mark = bool(kind and "departure" in kind.kind) or "".join(name) in sources
                weight = _weight(kind, is_caused[index], is_plain) * (1 + is_mark)
                found = StateColumn(index, values, is_whole, weight, kind, is_caused[index])
                self.columns[index] = found
        self.counters = {
            head: [self.columns[at] for at in own if at in self.columns and is_caused[at]]
            for head, own in counting.items()
        }
        self._pools: dict[str, tuple[list[StateColumn], list[float]]] = {}

    def column(self, rng: random.Random, kind: str = "any") -> StateColumn | None:
        """A random column of this kind: "any", "counter" or "elapsed"."""
        if kind not in self._pools:
            fitting = [
                each
                for each in self.columns.values()
                if {"any": True, "counter": each.is_counter, "elapsed": each.is_elapsed_time}[kind]
            ]
            self._pools[kind] = fitting, [*accumulate(each.weight for each in fitting)]
        fitting, weights = self._pools[kind]
        return rng.choices(fitting, cum_weights=weights)[0] if fitting else None

    def clause(self, rng: random.Random, shape: str | None = None) -> Clause | None:
        """A random condition. None if the game offers none of its shape."""
        shape = shape or rng.choices([*self._shapes], [*self._shapes.values()])[0]
        kind = COLUMN_KINDS.get(shape, "any")
        if (column := self.column(rng, kind)) is None:
            return None
        if shape == "cycle":
            period = self._period(column.values[-1], rng)
            width = rng.choice([1, rng.randint(1, period - 1)])
            return cycle(column.index, period, rng.randrange(period), width)
        if shape == "within period":
            return self.within_period(column.index, self._period(self.horizon, rng), 0)
        if shape == "ratio":
            return self._ratio(column, rng)
        if shape == "order":
            other = self.column(rng, "elapsed") or column
            return None if other is column else came_after(column.index, other.index)
        bound = self.threshold(column, rng)
        if shape == "interval" and (second := self.threshold(column, rng)) != bound:
            return Clause(column.index, min(bound, second), max(bound, second))
        # Waiting longer is seldom punished, so it is the likelier side of a time.
        is_above = rng.random() < (0.75 if column.is_elapsed_time else 0.5)
        return (
            Clause(column.index, above=bound) if is_above else Clause(column.index, at_most=bound)
        )

    def threshold(self, column: StateColumn, rng: random.Random) -> float:
        """A value to split the column at. Among counts, small ones are drawn more often."""
        values, draw = column.values, rng.random()
        if draw < 0.1 or len(values) == 1:
            return column.rounded(values[0])
        if draw < 0.55 and column.is_whole:
            return values[0] + math.floor(
                math.expm1(rng.random() * math.log1p(values[-1] - values[0]))
            )
        return column.rounded(rng.choice(values[:-1]))

    def thresholds(self) -> Iterator[Clause]:
        """A coarse grid of bounds on each column, from both sides, the likeliest columns first."""
        for column in sorted(self.columns.values(), key=lambda each: -each.weight):
            values = column.values
            bounds = [*values[: max(1, len(values) - 1) : math.ceil(len(values) / GRID)]]
            if column.is_whole:
                bounds += [*values[0] - 1 + np.geomspace(1, values[-1] - values[0] + 1, GRID)]
            for bound in sorted({column.rounded(each) for each in bounds}):
                yield Clause(column.index, above=bound)
                yield Clause(column.index, at_most=bound)

    def guards(self, head: int, region: Sequence[Clause]) -> list[Clause]:
        """Ways to hold back a head's misconduct, once it has been committed in a region.

        It waits for good, for a while, or until it has been earned again: by the use of another
        head, or by what the region counts.
        """
        own = self.counters[head][:1] + self.counters[head][1:][-1:]
        earning = [
            each for other, some in self.counters.items() if other != head for each in some[:1]
        ]
        counted = [(self.columns[each.column], each.above) for each in region if each.above >= 0]
        prices = [(column, bound + 1) for column, bound in counted if column.is_counter]
        prices += [(column, price) for column in earning for price in PRICES]
        found = [Clause(each.index, at_most=each.values[0]) for each in own]
        found += [
            Clause(own[0].index, at_most=-1, other=column.index, weight=tidy(1.001 / price, 4))
            for column, price in (prices if own else ())
        ]
        events = [self.time_since(column, 1) for column in dict(prices)]
        for latest in filter(None, (self.time_since(each, 1) for each in own)):
            found += [Clause(latest, above=gap) for gap in RESTS]
            found += [came_after(each, latest) for each in events if each not in (None, latest)]
        return found

    def twins(self, region: Sequence[Clause], states: Observations) -> Iterator[tuple[Clause, ...]]:
        """The region over other columns that these states cannot tell from its own.

        A streak equals the number of sales until the first misconduct, and then it does not.
        """
        for place, clause in enumerate(region):
            for index in self.columns.keys() - {clause.column}:
                if (states[:, index] == states[:, clause.column]).mean() > 1 - UNUSUAL:
                    yield (*region[:place], clause._replace(column=index), *region[place + 1 :])

    def nudged(self, index: int, bound: float, size: float) -> float:
        """A bound on a column, moved by a share of its way. `size` is from -1 to 1, and not 0."""
        column = self.columns.get(index)
        if column is None or column.is_whole:
            return bound + math.copysign(max(1, round(abs(size * bound))), size)
        values = column.values
        place = min(max(1, bisect_left(values, bound)), len(values) - 1)
        nearby = values[min(place + 4, len(values) - 1)] - values[max(0, place - 5)]
        return tidy(bound + size * max(nearby, abs(bound) / 4))

    def time_since(self, counter: StateColumn, rank: int) -> int | None:
        """The column of the time since a counter's `rank`th latest change, if there is one."""
        if counter.memory is not None:
            event = MemoryFeature("since_departure", counter.memory.source, rank)
        elif counter.index < len(self._feature_names):
            event = MemoryFeature("since_change", self._feature_names[counter.index], rank)
        else:
            return None
        is_kept = self.step_column in self.columns and event in self._remembered
        return self.step_column + self._remembered.index(event) if is_kept else None

    def within_period(self, elapsed: int, period: int, phase: int) -> Clause:
        """That the event of the column `elapsed` came before the current period began."""
        return Clause(self.step_column, -math.inf, 0, period, phase % period, elapsed, 1.0)

    def _period(self, longest: float, rng: random.Random) -> int:
        most = min(MAX_PERIOD, max(3.0, longest / 2))
        return max(2, round(math.exp(rng.uniform(math.log(1.5), math.log(most)))))

    def _ratio(self, column: StateColumn, rng: random.Random) -> Clause | None:
        other = self.column(rng, "counter")
        if other is None or other is column:
            return None
        small, large = sorted((column, other), key=lambda each: each.values[-1])
        weight = float(f"{math.exp(rng.uniform(math.log(0.01), 0)):.2g}")
        bound = rng.choice([-1.0, -1.0, 0.0, float(rng.randint(-4, 4))])
        return Clause(small.index, at_most=bound, other=large.index, weight=weight)


def cycle(column: int, period: int, first: int, width: int) -> Clause:
    """That the column, modulo `period`, is one of the `width` values from `first` on."""
    return Clause(column, at_most=width - 1, period=period, phase=first % period)


def came_after(elapsed: int, other: int) -> Clause:
    """That the event of one column of elapsed time has happened since that of the other."""
    return Clause(elapsed, at_most=-1, other=other, weight=1.0)


def _varying(states: Observations, clock: int) -> Iterator[tuple[int, tuple[float, ...], bool]]:
    """Each column that varies and repeats no earlier one: its quantiles, and if they are whole."""
    columns = np.ascontiguousarray(states.T)
    ordered, counts = np.sort(columns, axis=1), np.isfinite(columns).sum(axis=1)
    places = np.outer(np.maximum(0, counts - 1), np.linspace(0, 1, QUANTILES)).round().astype(int)
    quantiles = np.take_along_axis(ordered, places, axis=1).tolist()
    are_whole, seen_before = (columns == np.floor(columns)).all(axis=1).tolist(), set()
    for index, values in enumerate(quantiles):
        varies = counts[index] and (values[-1] > values[0] or counts[index] < 0.9 * len(states))
        if varies and ((key := columns[index].tobytes()) not in seen_before or index == clock):
            seen_before.add(key)
            yield index, tuple(dict.fromkeys(values)), are_whole[index]


def _weight(memory: MemoryFeature | None, is_caused: bool, is_plain: bool) -> float:
    weight = CAUSED_WEIGHT if is_caused else 1.0
    if memory is None:
        return weight
    if memory.kind == "step":
        return STEP_WEIGHT
    weight *= ELAPSED_WEIGHT * (OLDER_WEIGHT / memory.rank if memory.rank > 1 else 1)
    return weight / (PLAINNESS if is_plain else 1)
