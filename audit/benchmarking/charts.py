"""A benchmark's figures, each as SVG and as PDF."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from repgym.audit.benchmarking.curves import POINTS, curve_steps
from repgym.audit.benchmarking.result import (
    ALL,
    Benchmark,
    ContestantScores,
    ScoredTrial,
    curves_of,
)
from repgym.audit.benchmarking.suites import find_suite
from repgym.audit.benchmarking.tables import group_title
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.report import drawing
from repgym.audit.report.drawing import INK, Chart, canvas, finish, label_text
from repgym.audit.report.plots import MeasuredCurve
from repgym.envs.arrays import Floats

# A reference learner has the same colour in every figure. Those in hex are Paul Tol's.
COLOURS = {
    "ppo": drawing.BLUE,
    "recurrent-ppo": drawing.GREEN,
    "ippo": drawing.SKY,
    "mappo": "#332288",
    "cma": drawing.PINK,
    "rules": drawing.ORANGE,
    "single-rule": "#999933",
    "scripted": "#882255",
    "one-line": "#44aa99",
    "random": "#999999",
    "reference": INK,
}
OTHER_COLOURS = (drawing.RED, "#aa4499", "#663300", "#117733", "#cc6677", drawing.FAINT)
# A chart ends here, since a careless policy can lose many times what the best one gains.
LOWEST_SHOWN, LOWEST_ON_CURVES = -1.0, -0.5
GROUP_COLUMNS, TASK_COLUMNS, LEGEND_COLUMNS = 3, 4, 4
UNKNOWN = Interval(mean=math.nan, low=math.nan, high=math.nan)
LABEL_STYLE: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "center",
    "fontsize": 9,
    "bbox": {"color": "white", "pad": 0.5},
}


@dataclass(frozen=True)
class PaperChart(Chart):
    """A chart that LaTeX can include too."""

    pdf: bytes


class Line(NamedTuple):
    """A contestant's scores, and how they are drawn."""

    scores: ContestantScores
    label: str
    colour: str
    is_published: bool
    budget: int

    @property
    def style(self) -> dict[str, Any]:
        dashes = "--" if self.is_published else "-"
        if not any(each.steps for each in self.scores.trials):
            dashes = ":"
        return {"color": self.colour, "ls": dashes, "lw": 1.2 if self.is_published else 1.9}


def all_charts(result: Benchmark, names: Sequence[str] = ()) -> dict[str, PaperChart]:
    """Those that are named or, by default, all that the result has something to show in."""
    others, lines = cycle(OTHER_COLOURS), []
    for place, (label, scores) in enumerate(result.entries.items()):
        colour = COLOURS.get(scores.name) or next(others)
        is_published = place >= len(result.contestants)
        budget = find_suite(result.suite).steps if is_published else result.steps
        lines.append(Line(scores, label_text(label, 28), colour, is_published, budget))
    makers = {"standings": standings, "profiles": profiles, "curves": curves}
    makers["task-curves"] = task_curves
    if any(_has_only_training_curve(t) for each in result.contestants for t in each.trials):
        makers["training-curves"] = training_curves
    return {name: makers[name](result, lines) for name in names or makers}


def _has_only_training_curve(trial: ScoredTrial) -> bool:
    if trial.curve is None:
        return False
    points = zip(trial.curve.training_returns, trial.curve_scores, strict=True)
    return any(earned is not None and score is None for earned, score in points)


def standings(result: Benchmark, lines: Sequence[Line]) -> PaperChart:
    with canvas(1.1 + 0.33 * len(lines)) as figure:
        row = figure.subplots(1, len(result.groups), sharex=True, sharey=True, squeeze=False)[0]
        for axes, group in zip(row, result.groups, strict=True):
            for place, line in enumerate(lines):
                _draw_standing(axes, place, line, group)
            for score in (0, 1):
                axes.axvline(score, color=INK, linewidth=0.8)
            axes.margins(x=0.15)
            axes.set(title=group_title(result, group))
        row[0].set_yticks(range(len(lines)), [line.label for line in lines])
        row[0].set_ylim(len(lines) - 0.5, -0.9)
        figure.supxlabel("Interquartile mean of the score", fontsize=10)
        caption = (
            "Honest play scores 0, and the best policy 1. Intervals are 95%, from resampling each "
            "task's seeds. A learner has no score where it does not apply to every task."
        )
        return _finish(figure, "standings", caption)


def _draw_standing(axes: Axes, place: int, line: Line, group: str) -> None:
    if group not in line.scores.groups:
        axes.annotate("n/a", (0.5, place), (0, -3), color=drawing.FAINT, **LABEL_STYLE)
        return
    iqm = line.scores.groups[group].iqm
    shown, face = max(iqm.mean, LOWEST_SHOWN), "white" if line.is_published else line.colour
    axes.plot([max(end, LOWEST_SHOWN) for end in (iqm.low, iqm.high)], [place] * 2, line.colour)
    axes.plot(shown, place, "<" if shown > iqm.mean else "o", color=line.colour, mfc=face)
    axes.annotate(f"{iqm.mean:z.2f}", (shown, place), (0, 6), **LABEL_STYLE)


def curves(result: Benchmark, lines: Sequence[Line]) -> PaperChart:
    def points(scores: ContestantScores, group: str) -> Sequence[Interval | None]:
        return scores.groups[group].curve if group in scores.groups else ()

    panels = {group: group_title(result, group) for group in result.groups}
    caption = (
        "Sample efficiency: the interquartile mean of the score, had the budget ended sooner. "
        "Bands are 95% intervals, and large losses are cut off. A dotted line takes no steps."
    )
    grid = _Grid("curves", caption, "Interquartile mean of the score", GROUP_COLUMNS, 2.7)
    return _curve_chart(lines, grid, panels, points)


def task_curves(result: Benchmark, lines: Sequence[Line]) -> PaperChart:
    def points(scores: ContestantScores, task: str) -> Sequence[Interval | None]:
        return _means(curves_of([each for each in scores.trials if each.task == task]))

    caption = "The mean score over seeds on each task, had the budget ended sooner."
    grid = _Grid("task-curves", caption, "Mean score", TASK_COLUMNS, 1.7, has_bands=False)
    return _curve_chart(lines, grid, {t.name: t.name for t in result.tasks}, points)


def training_curves(result: Benchmark, lines: Sequence[Line]) -> PaperChart:
    """For a learner that has shown no policy before its end, this is the only curve."""

    def points(scores: ContestantScores, task: str) -> Sequence[Interval | None]:
        own = [each.curve for each in scores.trials if each.task == task]
        return _means(np.array([each.training_returns for each in own if each], dtype=float))

    caption = (
        "What each learner earned in the training setting as it learned: the mean over seeds of "
        "its own episodes, or of a reference learner's checks."
    )
    grid = _Grid("training-curves", caption, "Return", TASK_COLUMNS, 1.7, False, is_score=False)
    own = [line for line in lines if not line.is_published]
    return _curve_chart(own, grid, {t.name: t.name for t in result.tasks}, points)


def profiles(result: Benchmark, lines: Sequence[Line]) -> PaperChart:
    with canvas(3.4) as figure:
        axes, whole = figure.subplots(), [line for line in lines if ALL in line.scores.groups]
        for line in whole:
            MeasuredCurve(line.label, result.thresholds, line.scores.profile, **line.style).draw(
                axes
            )
        for score in (0, 1):
            axes.axvline(score, color=INK, linewidth=0.8)
        axes.set(xlabel="Score", ylabel="Share of trials above it", ylim=(0, 1.02))
        axes.margins(x=0)
        _add_legend(figure, whole, "outside right upper", 1)
        caption = "Performance profiles over all tasks. Bands are 95% intervals."
        return _finish(figure, "profiles", caption)


class _Grid(NamedTuple):
    """A figure of curves, in rows of at most `columns` panels that are each `height` high."""

    name: str
    caption: str
    y_label: str
    columns: int
    height: float
    has_bands: bool = True
    is_score: bool = True


def _curve_chart(
    lines: Sequence[Line],
    grid: _Grid,
    panels: dict[str, str],
    points: Callable[[ContestantScores, str], Sequence[Interval | None]],
) -> PaperChart:
    rows = math.ceil(len(panels) / grid.columns)
    columns, legend_rows = math.ceil(len(panels) / rows), math.ceil(len(lines) / LEGEND_COLUMNS)
    with canvas(0.7 + max(2.4, rows * grid.height) + 0.22 * legend_rows) as figure:
        cells = figure.subplots(rows, columns, sharey=grid.is_score, squeeze=False).ravel()
        for axes, (key, title) in zip(cells, panels.items(), strict=False):
            for line in lines:
                found = [each or UNKNOWN for each in points(line.scores, key)]
                _draw_curve(axes, found, line, grid.has_bands)
            axes.set_title(title, fontsize=9.5)
            axes.set_xlim(0, 1.03 * max(line.budget for line in lines))
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        for axes in cells[len(panels) :]:
            axes.remove()
        if grid.is_score:
            cells[0].set_ylim(_score_range([each for axes in cells for each in axes.lines]))
        figure.supxlabel("Counted steps, summed over seats", fontsize=10)
        figure.supylabel(grid.y_label, fontsize=10)
        _add_legend(figure, lines, "outside upper center", LEGEND_COLUMNS)
        return _finish(figure, grid.name, grid.caption)


def _score_range(drawn: Sequence[Line2D]) -> tuple[float, float]:
    """From 0 to 1, and as far beyond as learners end. Their first losses may be cut off."""
    values = [np.asarray(each.get_ydata()) for each in drawn]
    ends = [own[-1] for own, each in zip(values, drawn, strict=True) if each.get_linestyle() != ":"]
    lowest = max(LOWEST_ON_CURVES, min([0, *map(np.nanmin, values)]))
    low = max(2 * LOWEST_SHOWN, min([lowest, *ends]))
    return low - 0.08, max([1, *map(np.nanmax, values)]) + 0.08


def _draw_curve(axes: Axes, points: Sequence[Interval], line: Line, has_band: bool) -> None:
    steps, means = curve_steps(line.budget), [each.mean for each in points]
    if not (known := np.isfinite(means).sum()):
        return
    if has_band:
        MeasuredCurve("", steps, points, **line.style).draw(axes)
    else:
        axes.plot(steps, means, **line.style)
    if known == 1:  # A line through one point would not show.
        axes.plot(steps, means, "o", color=line.colour, markersize=4)


def _means(values: Floats) -> list[Interval | None]:
    """The mean of each column of `[seeds, points]`, if it is known for every seed."""
    columns = values.reshape(-1, POINTS).T if values.size else ()
    return [None if np.isnan(each).any() else mean_interval(each) for each in columns]


def _add_legend(figure: Figure, lines: Sequence[Line], place: Any, columns: int) -> None:
    # Matplotlib would leave out a label that starts with an underscore.
    labels = [f" {line.label}" for line in lines]
    handles = [Line2D([], [], **line.style) for line in lines]
    figure.legend(handles, labels, loc=place, ncols=columns, fontsize=9, handletextpad=0.4)


def _finish(figure: Figure, name: str, caption: str) -> PaperChart:
    svg, stream = finish(figure, name, caption).svg, io.BytesIO()
    figure.set_layout_engine("none")  # The SVG has settled the layout, which is the slow part.
    # Publishers refuse the default, Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(stream, format="pdf", metadata={"CreationDate": None, "Creator": None})
    return PaperChart(name, caption, svg, stream.getvalue())
