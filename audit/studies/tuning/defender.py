"""The defender: the step of a tuning that proposes settings to play the pool against."""

import itertools
import math
import random
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.studies.engine import Setting
from repgym.audit.studies.tuning.search import current_parameters
from repgym.audit.studies.tuning.standings import Contender, Standings
from repgym.audit.studies.variations import Choice, Dimension, flags_of, is_number, sobol_points

# A range is searched in this many even steps, so that a recommendation is short to write down.
STEPS = 100
# One whose ends differ by this factor also gets as many even ratios, to so many digits.
WIDE_RANGE, DIGITS = 8, 3
MAX_WHOLE_NUMBERS = 1001
# The trials of the first round and of each later one: at least so many, or this share of all.
FIRST_TRIALS, FIRST_SHARE = 60, 0.3
LATER_TRIALS, LATER_SHARE = 12, 0.06
# A search begins with this many points that cover the space evenly, for each of its keys.
OPENING_POINTS = 4
# In this last share of a round's trials, the leader is chosen on more worlds.
THOROUGH_SHARE = 1 / 3
# Before that, this share of them searches along one range. Its first step is this share of it.
LINE_SHARE, FIRST_STEP = 0.4, 0.06
# How often a move is drawn again when it gives a setting that has been tried.
MAX_REDRAWS = 200

# For each key, the index of its value.
Point = tuple[int, ...]


class Defender(ABC):
    """Proposes settings. It must repeat, since a resumed tuning asks it everything again.

    Attributes:
        search: What it varies, in words, by key.
        flags: Its options, as they would be typed.
        start_parameters: The scenario's own value of each key.
    """

    search: dict[str, str]
    flags: list[str]
    start_parameters: dict[str, Any]

    @abstractmethod
    def propose(self, standings: Standings) -> Iterator[list[Setting]]:
        """Batches of new trials, for a pool that has grown. Each is screened before the next."""

    def distance(self, setting: Setting) -> float:
        """How far a setting is from the scenario's own. Among equals, the nearest is best."""
        return 0.0


class LocalSearch(Defender):
    """Covers the space evenly, and then varies the most promising settings a few keys at a time.

    Args:
        trials: The most settings that it proposes, over all rounds.
        batch: How many it chooses together.
    """

    def __init__(self, base: Scenario, space: Sequence[Dimension], trials: int, batch: int) -> None:
        self.base, self.space, self.trials, self.batch = base, space, trials, batch
        self.search = {each.key: each.text for each in space}
        self.flags = flags_of("--search", space)
        self.start_parameters = current = current_parameters(base, space)
        self.values = [_values_of(each, current[each.key]) for each in space]
        self.origin = tuple(map(_nearest, self.values, current.values()))
        seed = derived_seed(base.settings.seed, "search")
        self._random = random.Random(seed)
        self._points = [self.origin]  # Of each trial.
        self._tried = {self.origin: 0} if self._shown(self.origin) == current else {}
        self._spread = self._spread_points(seed)
        self._opening = self._opening_points()

    def propose(self, standings: Standings) -> Iterator[list[Setting]]:
        done = len(self._points) - 1
        least, share = (LATER_TRIALS, LATER_SHARE) if done else (FIRST_TRIALS, FIRST_SHARE)
        count = max(least, math.ceil(share * self.trials))
        left = self.trials - done
        for first in range(0, left, self.batch):
            is_late = first >= (1 - THOROUGH_SHARE) * min(count, left)
            leader, promising, settings = standings.best(is_late), standings.promising(), []
            if not standings.may_be_safe(leader):  # It gives up only when the trials are spent.
                count = max(count, first + self.batch)
            # Past its count, a round only finishes its line searches.
            for place in range(first, min(first + self.batch, left, 2 * count)):
                is_along_lines = is_late or self._random.random() < LINE_SHARE
                points = itertools.chain(
                    self._opening,
                    self._along_lines(leader, standings) if is_along_lines else (),
                    self._anywhere(leader, promising) if place < count else (),
                )
                if (point := next((p for p in points if p not in self._tried), None)) is None:
                    break
                self._tried[point] = len(self._points)
                self._points.append(point)
                settings.append(Setting.of(self.base, self._chosen(point)))
            if not settings:
                return
            yield settings

    def distance(self, setting: Setting) -> float:
        """The sum of each key's change, as a share of its range. Another choice counts as 1."""
        total = 0.0
        for each in self.space:
            old, new = self.start_parameters[each.key], setting.parameters[each.key]
            if each.is_range and is_number(old):
                total += abs(new - old) / (each.values[1] - each.values[0])
            elif all(map(is_number, [old, *each.values])):
                total += abs(new - old) / (np.ptp([old, *each.values]) or 1)
            else:
                total += new != old
        return round(float(total), 12)

    def _chosen(self, point: Point) -> dict[str, Choice]:
        return {d.key: own[at] for d, own, at in zip(self.space, self.values, point, strict=True)}

    def _shown(self, point: Point) -> dict[str, Any]:
        return {key: each.shown for key, each in self._chosen(point).items()}

    def _along_lines(self, leader: Contender, standings: Standings) -> Iterator[Point]:
        """Bisect each range, from the best setting towards the nearest on that line that fails.

        One that passes has lost for its cost, so nothing between them is likely to win.
        """
        best, is_safe = self._points[leader.number], standings.may_be_safe(leader)
        failing = {each.number for each in standings.trials if not standings.may_be_safe(each)}
        lines = [(k, way) for k, d in enumerate(self.space) if d.is_range for way in (-1, 1)]
        for key, way in self._random.sample(lines, len(lines)):
            size = len(self.values[key])
            places = range(best[key] + way, size if way > 0 else -1, way)
            line = [_with(best, key, at) for at in places]
            gap = next((n for n, point in enumerate(line) if point in self._tried), None)
            if gap is None and line:
                yield line[min(len(line) - 1, int(FIRST_STEP * size))]
            elif gap and is_safe and self._tried[line[gap]] in failing:
                yield line[gap // 2]

    def _anywhere(self, leader: Contender, promising: Sequence[Contender]) -> Iterator[Point]:
        """Random moves and, if those give nothing new, every point in turn."""
        yield from (self._move(leader, promising) for _ in range(MAX_REDRAWS))
        yield from itertools.islice(self._spread, MAX_REDRAWS)
        yield from itertools.product(*(range(len(each)) for each in self.values))

    def _spread_points(self, seed: int) -> Iterator[Point]:
        for shares in sobol_points(len(self.space), 2 * self.trials, seed):
            yield tuple(int(x * len(own)) for x, own in zip(shares, self.values, strict=True))

    def _opening_points(self) -> Iterator[Point]:
        """By turns, a point of the even cover, and the start with one key at another extreme."""
        changed = [
            _with(self.origin, key, at)
            for key, own in enumerate(self.values)
            for at in ((len(own) - 1, 0) if self.space[key].is_range else range(len(own)))
            if at != self.origin[key]
        ]
        ranges = sum(each.is_range for each in self.space)
        spread = itertools.islice(self._spread, OPENING_POINTS * (ranges + 1))
        turns = itertools.zip_longest(spread, changed[: FIRST_TRIALS // 2])
        return (point for pair in turns for point in pair if point)

    def _move(self, leader: Contender, promising: Sequence[Contender]) -> Point:
        draw, best = self._random, self._points[leader.number]
        others = [self._points[each.number] for each in promising] or [best]
        # The front begins with the settings that are nearest to being a fix.
        other = others[int(len(others) * draw.random() ** 2)]
        kind = draw.choices(
            ("vary best", "vary other", "between", "restore", "spread"), (8, 5, 4, 2, 1)
        )[0]
        if kind == "between":
            return self._between(best, draw.choice([other, other, self.origin]))
        if kind == "restore":
            key = draw.randrange(len(best))
            return _with(best, key, self._between(best, self.origin, share=1.0)[key])
        if kind == "spread":
            return next(self._spread, best)
        return self._varied(best if kind == "vary best" else other)

    def _between(self, one: Point, other: Point, share: float = 0.5) -> Point:
        """Each range goes this share of the way, and each choice with this chance."""
        return tuple(
            round(a + share * (b - a)) if d.is_range else b if self._random.random() < share else a
            for d, a, b in zip(self.space, one, other, strict=True)
        )

    def _varied(self, point: Point) -> Point:
        """Change a few keys. A range moves by a step of any size, with small ones likelier."""
        draw, keys = self._random, range(len(point))
        for key in draw.sample(keys, min(len(keys), draw.choice((1, 1, 1, 2, 2, 3)))):
            size, at = len(self.values[key]), point[key]
            if self.space[key].is_range:
                step = int(max(2, size / 2) ** draw.random()) * draw.choice((-1, 1))
                point = _with(point, key, min(size - 1, max(0, at + step)))
            elif size > 1:
                point = _with(point, key, (at + draw.randrange(1, size)) % size)
        return point


def _with(point: Point, key: int, at: int) -> Point:
    return (*point[:key], at, *point[key + 1 :])


def _values_of(dimension: Dimension, current: Any) -> list[Choice]:
    """The values that are tried. A range's are in order, and include the current one."""
    if not dimension.is_range:
        return [*map(dimension.choice, range(len(dimension.values)))]
    low, high = dimension.values
    steps = min(int(high - low), MAX_WHOLE_NUMBERS - 1) if dimension.is_whole else STEPS
    numbers = [float(f"{each:.12g}") for each in np.linspace(low, high, steps + 1)]
    if 0 < WIDE_RANGE * low <= high or low <= WIDE_RANGE * high < 0:
        numbers += [float(f"{each:.{DIGITS}g}") for each in np.geomspace(low, high, STEPS + 1)]
    if is_number(current) and low <= current <= high:
        numbers.append(float(current))
    rounded = map(round, numbers) if dimension.is_whole else numbers
    return sorted({dimension.within(each) for each in rounded})


def _nearest(values: Sequence[Choice], current: Any) -> int:
    """The index of the current value or, if that is not searched, of one like it."""
    shown = [each.shown for each in values]
    if is_number(current) and all(map(is_number, shown)):
        return int(np.abs(np.subtract(shown, current)).argmin())
    return shown.index(current) if current in shown else 0
