"""Line charts and bar charts, each drawn from a description of its panels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.report.drawing import BLUE, FAINT, INK, Chart, canvas, finish, use_log_scale


class Curve:
    """A line. `style` has Matplotlib's keywords, and an empty label stays out of the legend."""

    def __init__(self, label: str, x: ArrayLike, y: ArrayLike, **style: Any) -> None:
        self.x, self.y = np.asarray(x), np.asarray(y, dtype=float)
        self.style = {"label": label, **style}

    def draw(self, axes: Axes) -> None:
        axes.plot(self.x, self.y, **self.style)


class MeasuredCurve(Curve):
    """A line through estimates. Their intervals are error bars if it has markers, or a band."""

    def __init__(self, label: str, x: ArrayLike, y: Sequence[Interval], **style: Any) -> None:
        super().__init__(label, x, [each.mean for each in y], **style)
        self.low, self.high = [each.low for each in y], [each.high for each in y]

    def draw(self, axes: Axes) -> None:
        if "marker" in self.style:
            axes.errorbar(self.x, self.y, self.high - self.y, capsize=2, **self.style)
            return
        (line,) = axes.plot(self.x, self.y, **self.style)
        axes.fill_between(self.x, self.low, self.high, color=line.get_color(), alpha=0.15, lw=0)


@dataclass(frozen=True)
class Panel:
    """Curves on one pair of axes, with any dotted line at `level` and any labelled `points`."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    y_limits: tuple[float | None, float | None] = (None, None)
    logarithmic: bool = False
    level: float | None = None
    points: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def draw(self, axes: Axes) -> None:
        for curve in self.curves:
            curve.draw(axes)
        if self.logarithmic:
            use_log_scale(axes)
            for line in axes.lines:  # Leave a gap, where Matplotlib would draw a vertical drop.
                line.set_ydata(np.ma.masked_less_equal(line.get_ydata(), 0))
        if self.level is not None:
            axes.axhline(self.level, color=FAINT, linestyle=":")
        for text, point in self.points.items():
            axes.plot(*point, "x", color=INK)
            axes.annotate(text, point, (4, 8), textcoords="offset points", ha="right")
        if all(curve.x.dtype.kind == "i" for curve in self.curves):
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.set(title=self.title, xlabel=self.x_label, ylabel=self.y_label, ylim=self.y_limits)


def line_chart(name: str, caption: str, *panels: Panel, share_y: bool = False) -> Chart:
    """Panels side by side. If they `share_y`, they also share the last one's legend."""
    with canvas(3.2) as figure:
        row = figure.subplots(1, len(panels), sharey=share_y, squeeze=False)[0]
        for axes, panel in zip(row, panels, strict=True):
            panel.draw(axes)
        if share_y or len(panels) == 1:
            figure.legend(*row[-1].get_legend_handles_labels(), loc="outside right upper")
            for axes in row:
                axes.label_outer()
        else:
            for axes in row:
                if labels := axes.get_legend_handles_labels()[1]:
                    axes.legend(fontsize=8, ncols=2 if len(labels) > 4 else 1)
        return finish(figure, name, caption)


def bar_chart(
    name: str,
    caption: str,
    labels: Sequence[str],
    panels: Mapping[str, Sequence[Interval]],
    colours: str | Sequence[str] = BLUE,
) -> Chart:
    """A panel for each quantity, with a horizontal bar and its interval for each label."""
    with canvas(1.0 + 0.3 * len(labels)) as figure:
        row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (quantity, values) in zip(row, panels.items(), strict=True):
            means = [each.mean for each in values]
            margins = np.nan_to_num([each.high - each.mean for each in values])
            bars = axes.barh(labels, means, height=0.7, xerr=margins, color=colours)
            axes.bar_label(bars, fmt="{:z.3g}", padding=4)
            axes.axvline(0, color=INK, linewidth=0.8)
            axes.margins(x=0.25)
            axes.set(xlabel=quantity)
        row[0].invert_yaxis()
        return finish(figure, name, caption)
