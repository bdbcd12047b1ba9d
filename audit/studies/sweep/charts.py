"""The maps of a sweep."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from repgym.audit.evaluation.formatting import number, share_of
from repgym.audit.report.drawing import INK, WIDTH, Chart, canvas, finish, key_label, label_text
from repgym.audit.studies.sweep.result import MAX_PANELS, Cell, Sweep
from repgym.audit.studies.variations import in_words
from repgym.envs.core import Metric

# Light enough for black text, and far enough apart under colour blindness.
FILLS = {
    "broken": "#f0a070",
    "holds": "#6cc5ab",
    "no-exploit-found": "#a9d3ee",
    "inconclusive": "#faf0b0",
    "failed": "#d9dde2",
}
MAX_TICKS = 12
# Labels are slanted if more letters than this would stand across the figure.
LETTERS_ACROSS = 90
# Inches that a cell needs to show its number.
MIN_WIDTH, MIN_HEIGHT = 0.55, 0.2


class Panel(NamedTuple):
    """`cells` are by row and column: the second key's index, and the first's."""

    values: dict[str, Any]
    cells: list[list[Cell]]


def sweep_charts(result: Sweep, metric: Metric) -> list[Chart]:
    panels = _panels(result)
    charts = [_verdict_map(result, panels)]
    if any(metric.name in cell.baseline_metrics for cell in result.cells):
        charts.append(_metric_map(result, panels, metric))
    return charts


def _panels(result: Sweep) -> list[Panel]:
    sizes = [*map(len, result.grid.values()), 1][:2]
    places = np.arange(len(result.cells)).reshape(*sizes, -1).T[:MAX_PANELS]
    return [
        Panel(
            dict(itertools.islice(result.cells[panel[0, 0]].parameters.items(), 2, None)),
            [[result.cells[place] for place in row] for row in panel],
        )
        for panel in places
    ]


def _verdict_map(result: Sweep, panels: list[Panel]) -> Chart:
    def gain(cell: Cell) -> str:
        if cell.gain is None:
            return "failed"
        if cell.flaws == ["locks-out-honest"]:
            return "lockout"
        if cell.scale:
            return share_of(cell.gain.mean, cell.scale)
        return number(cell.gain.mean, signed=True, digits=3)

    with _map(result, panels, lambda cell: to_rgb(FILLS[cell.status]), gain) as (figure, grid):
        for axes, panel in zip(grid, panels, strict=True):
            for boundary in result.boundaries:
                if boundary.panel == panel.values:
                    lines = LineCollection(boundary.segments, colors=INK, capstyle="round")
                    axes.add_collection(lines, autolim=False)
        statuses = {cell.status for cell in result.cells}
        keys: list[Artist] = [Patch(color=FILLS[s], label=s) for s in FILLS if s in statuses]
        if result.boundaries:
            keys.append(Line2D([], [], color=INK, label="exact boundary"))
        figure.legend(handles=keys, loc="outside upper right", ncols=len(keys))
        caption = "Each cell's verdict, and its best attack's gain as a share of the scale."
        if math.prod(map(len, list(result.grid.values())[2:])) > len(panels):
            caption += f" Only the first {len(panels)} panels are drawn."
        return finish(figure, "map", caption)


def _metric_map(result: Sweep, panels: list[Panel], metric: Metric) -> Chart:
    levels = [each for cell in result.cells if (each := cell.level(metric)) is not None]
    best, span = max(levels) if metric.good else min(levels), max(levels) - min(levels)

    def fill(cell: Cell) -> Sequence[float]:
        if (value := cell.level(metric)) is None:
            return to_rgb(FILLS["failed"])
        return colormaps["Purples"](0.05 + 0.5 * abs(value - best) / (span or 1))[:3]

    def text(cell: Cell) -> str:
        return "–" if (value := cell.level(metric)) is None else number(value, digits=3)

    with _map(result, panels, fill, text) as (figure, _):
        caption = f"{metric.description}, with no attack. Darker is worse for honest peers."
        return finish(figure, "honest-peers", caption)


@contextmanager
def _map(
    result: Sweep,
    panels: list[Panel],
    fill: Callable[[Cell], Sequence[float]],
    text: Callable[[Cell], str],
) -> Iterator[tuple[Figure, list[Axes]]]:
    rows, columns = len(panels[0].cells), len(panels[0].cells[0])
    across = min(len(panels), 2 if columns > 3 or len(panels) == 4 else 3)
    down, height = math.ceil(len(panels) / across), min(5.0, 0.5 * rows)
    has_room = (WIDTH / across - 1) / columns >= MIN_WIDTH and height / rows >= MIN_HEIGHT
    with canvas(0.5 + down * (height + 0.9)) as figure:
        grid = list(figure.subplots(down, across, squeeze=False).ravel())
        for unused in grid[len(panels) :]:
            unused.remove()
        for axes, panel in zip(grid, panels, strict=False):
            fills = np.array([[fill(cell) for cell in row] for row in panel.cells])
            edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
            axes.pcolormesh(*edges, fills, edgecolors="white", linewidth=1.5 * has_room)
            for row, cells in enumerate(panel.cells if has_room else ()):
                for column, cell in enumerate(cells):
                    backing = {"facecolor": fill(cell), "linewidth": 0, "pad": 1}
                    axes.text(
                        column, row, text(cell), ha="center", va="center", size=9, bbox=backing
                    )
            _label(axes, result.grid, in_words(panel.values))
        yield figure, grid[: len(panels)]


def _label(axes: Axes, grid: Mapping[str, list[Any]], title: str) -> None:
    axes.set(title=label_text(title, 48), yticks=[])
    axes.grid(False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    for axis, (key, values) in zip((axes.xaxis, axes.yaxis), grid.items(), strict=False):
        shown = range(0, len(values), math.ceil(len(values) / MAX_TICKS))
        axis.set_ticks(shown, [label_text(values[index]) for index in shown])
        axis.set_label_text(key_label(key, 40))
    letters = sum(len(label.get_text()) + 2 for label in axes.get_xticklabels())
    if letters > LETTERS_ACROSS * axes.get_position().width:
        axes.tick_params("x", labelrotation=30, labelrotation_mode="xtick")
