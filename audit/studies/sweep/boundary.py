"""Where the exact solver's verdict changes, between the cells of a sweep."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from repgym.audit.scenario.resolved import Scenario
from repgym.audit.studies.sweep.grid import Axis, Grid
from repgym.audit.studies.sweep.result import MAX_PANELS, Boundary
from repgym.audit.studies.variations import current_value, is_number
from repgym.audit.verdict.proof import solved
from repgym.audit.verdict.result import Verdict
from repgym.envs.errors import InputError
from repgym.training.executors.progress import SILENT, Advance, Progress

# A square between four cells is halved this often, and then a crossing on its side this often.
SPLITS, BISECTIONS = 3, 12

# Places on the two axes, counted in cells.
Point = tuple[float, float]


class Exact(NamedTuple):
    gain: float
    verdict: Verdict


def solve_exactly(scenario: Scenario) -> Exact | None:
    """What an audit with its solver on would say, if there is one."""
    found = solved(scenario)
    return found and Exact(found[0].gain, found[1])


def trace_boundaries(grid: Grid, progress: Progress = SILENT) -> list[Boundary]:
    """One for each panel of the map that has one. None is sought between cells that agree."""
    drawn, others = grid.axes[:2], grid.axes[2:]
    sample = next(place.scenario for place in grid.places if place.scenario)
    smooth = [_is_continuous(sample, axis) for axis in drawn]
    found = []
    every = itertools.product(*(range(len(axis.values)) for axis in others))
    panels = list(itertools.islice(every, MAX_PANELS))
    with progress.task("Tracing the exact boundary", len(panels)) as advance:
        for indices in panels:
            chosen = list(zip(others, indices, strict=True))
            panel = _Panel(grid.base, {a.key: a.values[i] for a, i in chosen}, drawn, smooth)
            if segments := list(panel.segments(advance)):
                points = dict.fromkeys(point for segment in segments for point in segment)
                found.append(
                    Boundary(
                        panel={axis.key: axis.shown[index] for axis, index in chosen},
                        segments=segments,
                        points=panel.in_own_units(list(points)),
                    )
                )
    return found


def _is_continuous(scenario: Scenario, axis: Axis) -> bool:
    return all(map(is_number, axis.values)) and type(current_value(scenario, axis.key)) is float


def _lines(axis: Axis, is_smooth: bool) -> list[float]:
    """The cells' middles. The outer edges are added only where one value fills a whole cell."""
    middles: list[float] = [*range(len(axis.values))]
    return middles if is_smooth and len(middles) > 1 else [-0.5, *middles, len(middles) - 0.5]


class _Panel:
    def __init__(
        self, base: Scenario, fixed: Mapping[str, Any], axes: list[Axis], smooth: list[bool]
    ) -> None:
        self.base, self.fixed, self.axes, self.smooth = base, fixed, axes, smooth
        self._verdict_of = functools.cache(self._solve)

    def segments(self, advance: Advance) -> Iterator[tuple[Point, Point]]:
        across, up = [*map(_lines, self.axes, self.smooth), [-0.5, 0.5]][:2]
        for (left, right), (low, high) in itertools.product(*map(itertools.pairwise, (across, up))):
            yield from _contour(self._verdict, (left, low), (right, high), SPLITS)
            advance(1 / ((len(across) - 1) * (len(up) - 1)))

    def in_own_units(self, points: list[Point]) -> list[dict[str, Any]]:
        """Only points at which a continuous parameter crosses the boundary."""
        found = {}
        for point in points:
            places = self._snapped(point)
            step = 2.0 ** -(SPLITS + BISECTIONS)
            crosses = any(
                self._verdict(_moved(point, index, -step))
                != self._verdict(_moved(point, index, step))
                for index, is_smooth in enumerate(self.smooth)
                if is_smooth
            )
            if crosses:
                found[places] = self._values(places, shown=True)
        return [found[places] for places in sorted(found)]

    def _verdict(self, point: Point) -> Verdict | None:
        return self._verdict_of(self._snapped(point))

    def _snapped(self, point: Point) -> tuple[float, ...]:
        places = (min(max(x, 0), len(a.values) - 1) for x, a in zip(point, self.axes, strict=False))
        return tuple(
            x if smooth else round(x) for x, smooth in zip(places, self.smooth, strict=True)
        )

    def _values(self, places: tuple[float, ...], shown: bool = False) -> dict[str, Any]:
        return {
            axis.key: float(np.interp(place, range(len(axis.values)), axis.values))
            if smooth
            else (axis.shown if shown else axis.values)[int(place)]
            for axis, place, smooth in zip(self.axes, places, self.smooth, strict=True)
        }

    def _solve(self, places: tuple[float, ...]) -> Verdict | None:
        try:
            exact = solve_exactly(self.base.varied({**self.fixed, **self._values(places)}))
        except InputError:
            return None
        return exact and exact.verdict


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
    one, other = sorted((one, other))  # Both squares on a side then find the same point.
    for _ in range(BISECTIONS):
        middle = _between(one, other)
        one, other = (middle, other) if verdict(middle) == verdict(one) else (one, middle)
    return _between(one, other)


def _between(one: Point, other: Point) -> Point:
    return (one[0] + other[0]) / 2, (one[1] + other[1]) / 2
