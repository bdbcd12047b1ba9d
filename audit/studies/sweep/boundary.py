"""Where the exact solver's verdict changes, between the cells of a sweep."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from repgym.audit.exact_ruling import exact_ruling
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.studies.bisection import changes_between
from repgym.audit.studies.sweep.result import MAX_PANELS, Boundary
from repgym.audit.studies.variations import Dimension, current_value, is_number
from repgym.audit.verdict.result import Verdict
from repgym.envs.errors import InputError
from repgym.training.executors.progress import Advance, Progress

# How often a square between four cells is split, and how often a side of it is then bisected.
SPLITS, BISECTIONS = 3, 12

# A position on the map's two axes, counted in cells.
Point = tuple[float, float]


def trace_boundaries(
    base: Scenario, axes: list[Dimension], example: Scenario, progress: Progress
) -> list[Boundary]:
    """One for each panel of the map that has one. None is sought between cells that agree.

    `example` is any cell of the grid, and shows which parameters are continuous.
    """
    drawn, others = axes[:2], axes[2:]
    continuous = [_can_interpolate(example, axis) for axis in drawn]
    found = []
    every = itertools.product(*(range(len(axis.values)) for axis in others))
    panels = list(itertools.islice(every, MAX_PANELS))
    with progress.task("Tracing the exact boundary", len(panels)) as advance:
        for indices in panels:
            chosen = list(zip(others, indices, strict=True))
            panel = _Panel(base, {a.key: a.values[i] for a, i in chosen}, drawn, continuous)
            if segments := list(panel.segments(advance)):
                points = dict.fromkeys(point for segment in segments for point in segment)
                found.append(
                    Boundary(
                        panel={axis.key: axis.shown[index] for axis, index in chosen},
                        segments=segments,
                        points=panel.crossing_values(list(points)),
                    )
                )
    return found


def _can_interpolate(scenario: Scenario, axis: Dimension) -> bool:
    return all(map(is_number, axis.values)) and type(current_value(scenario, axis.key)) is float


def _lines(axis: Dimension, is_continuous: bool) -> list[float]:
    """The cells' middles. The outer edges are added only where one value fills a whole cell."""
    middles: list[float] = [*range(len(axis.values))]
    return middles if is_continuous and len(middles) > 1 else [-0.5, *middles, len(middles) - 0.5]


class _Panel:
    """One panel of the map: the first two keys vary, and the others are `fixed`."""

    def __init__(
        self,
        base: Scenario,
        fixed: Mapping[str, Any],
        axes: list[Dimension],
        continuous: list[bool],
    ) -> None:
        self.base, self.fixed, self.axes, self.continuous = base, fixed, axes, continuous
        self._verdict_of = functools.cache(self._solve)

    def segments(self, advance: Advance) -> Iterator[tuple[Point, Point]]:
        across, up = [*map(_lines, self.axes, self.continuous), [-0.5, 0.5]][:2]
        for (left, right), (low, high) in itertools.product(*map(itertools.pairwise, (across, up))):
            yield from _contour(self._verdict, (left, low), (right, high), SPLITS)
            advance(1 / ((len(across) - 1) * (len(up) - 1)))

    def crossing_values(self, points: list[Point]) -> list[dict[str, Any]]:
        """The parameters' values at each point where a continuous one crosses the boundary."""
        found = {}
        for point in points:
            places = self._nearest_setting(point)
            step = 2.0 ** -(SPLITS + BISECTIONS)
            crosses = any(
                self._verdict(_moved(point, index, -step))
                != self._verdict(_moved(point, index, step))
                for index, is_continuous in enumerate(self.continuous)
                if is_continuous
            )
            if crosses:
                found[places] = self._values(places, shown=True)
        return [found[places] for places in sorted(found)]

    def _verdict(self, point: Point) -> Verdict | None:
        return self._verdict_of(self._nearest_setting(point))

    def _nearest_setting(self, point: Point) -> tuple[float, ...]:
        """Inside the grid, and on a cell's middle for a key that has no values between cells."""
        places = (min(max(x, 0), len(a.values) - 1) for x, a in zip(point, self.axes, strict=False))
        return tuple(
            x if continuous else round(x)
            for x, continuous in zip(places, self.continuous, strict=True)
        )

    def _values(self, places: tuple[float, ...], shown: bool = False) -> dict[str, Any]:
        return {
            axis.key: float(np.interp(place, range(len(axis.values)), axis.values))
            if continuous
            else (axis.shown if shown else axis.values)[int(place)]
            for axis, place, continuous in zip(self.axes, places, self.continuous, strict=True)
        }

    def _solve(self, places: tuple[float, ...]) -> Verdict | None:
        try:
            ruling = exact_ruling(self.base.varied({**self.fixed, **self._values(places)}))
        except InputError:
            return None
        return ruling.verdict if ruling.proof else None


def _moved(point: Point, index: int, step: float) -> Point:
    return (point[0] + step, point[1]) if index == 0 else (point[0], point[1] + step)


def _contour(
    verdict: Callable[[Point], Verdict | None], first: Point, last: Point, splits: int
) -> Iterator[tuple[Point, Point]]:
    """Marching squares, refined only where the corners differ."""
    corners = [first, (last[0], first[1]), last, (first[0], last[1])]
    verdicts = [verdict(corner) for corner in corners]
    if not {"broken", "holds"}.issubset(verdicts):
        return
    if splits:
        middle = _between(first, last)
        for corner in corners:
            yield from _contour(verdict, corner, middle, splits - 1)
    elif None not in verdicts:
        sides = itertools.pairwise([*corners, first])
        crossings = [_crossing(verdict, *side) for side in sides if len({*map(verdict, side)}) > 1]
        yield from zip(crossings[::2], crossings[1::2], strict=True)


def _crossing(verdict: Callable[[Point], Verdict | None], one: Point, other: Point) -> Point:
    close_enough = 1.5 * math.dist(one, other) / 2**BISECTIONS

    def split(first: Point, last: Point) -> Point | None:
        return _between(first, last) if math.dist(first, last) > close_enough else None

    one, other = sorted((one, other))  # Both squares on a side then find the same point.
    return _between(*changes_between(verdict, one, other, split)[0])


def _between(one: Point, other: Point) -> Point:
    return (one[0] + other[0]) / 2, (one[1] + other[1]) / 2
