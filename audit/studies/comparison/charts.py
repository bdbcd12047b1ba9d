"""The chart of a comparison: each mechanism's gain, honest return and harms."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.report.drawing import BLUE, INK, RED, Chart, canvas, finish
from repgym.audit.studies.comparison.result import LabelledAudit
from repgym.envs.core import Metric

PANELS_PER_ROW = 3
MISSING = Interval(mean=math.nan, low=math.nan, high=math.nan)


def comparison_chart(entries: Sequence[LabelledAudit], harms: Sequence[Metric]) -> Chart:
    panels = 2 + len(harms)
    rows = math.ceil(panels / PANELS_PER_ROW)
    with canvas(0.4 + rows * (0.9 + 0.26 * len(entries))) as figure:
        grid = figure.subplots(rows, PANELS_PER_ROW, sharey=True, squeeze=False).ravel()
        for unused in grid[panels:]:
            unused.remove()
        _dots(grid[0], [entry.gain for entry in entries], RED, 0)
        grid[0].set(title="Attacker's gain")
        _dots(grid[1], [entry.baseline for entry in entries], BLUE, 0)
        grid[1].set(title="Its return if honest")
        for axes, metric in zip(grid[2:], harms, strict=False):
            honest = [entry.baseline_metrics.get(metric.name, MISSING) for entry in entries]
            attacked = [entry.metrics.get(metric.name, MISSING) for entry in entries]
            _dots(axes, honest, BLUE, -0.15, "with no attack")
            _dots(axes, attacked, RED, 0.15, "under the best attack")
            axes.set(title=metric.name.replace("_", " ").capitalize())
        for axes in grid[:panels]:
            axes.axvline(0, color=INK, linewidth=0.8)
            axes.xaxis.set_major_locator(MaxNLocator(4))
        grid[0].set_yticks(range(len(entries)), [entry.label for entry in entries])
        grid[0].set(ylim=(len(entries) - 0.4, -0.6))
        if harms:
            figure.legend(*grid[2].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        caption = "Each mechanism on the same fresh worlds, with 95% intervals."
        return finish(figure, "comparison", caption)


def _dots(
    axes: Axes, values: Sequence[Interval], colour: str, shift: float, label: str = ""
) -> None:
    axes.errorbar(
        [value.mean for value in values],
        [row + shift for row in range(len(values))],
        xerr=[value.high - value.mean for value in values],
        fmt="o",
        markersize=4.5,
        color=colour,
        label=label,
    )
