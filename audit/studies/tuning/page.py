"""The report of a tuning, drawn from its stored result alone."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes

from repgym.audit.report.drawing import BLUE, FAINT, GREEN, INK, ORANGE, RED, Chart, canvas, finish
from repgym.audit.report.page import render
from repgym.audit.scenario.threats import harm_metric_of
from repgym.audit.studies.tuning.result import Tuning, TuningTrial
from repgym.envs.core import Metric

MARKS = {
    "broken": (RED, "o"),
    "inconclusive": (ORANGE, "D"),
    "no-exploit-found": (BLUE, "s"),
    "holds": (GREEN, "^"),
}
MAX_ROWS = 500
# Where gains are spread over more tolerances than this, the axis is logarithmic above one.
WIDEST_LINEAR = 20


def tuning_report(result: Tuning, chart: Chart) -> str:
    game = result.facts
    metric = harm_metric_of(game, result.cost_metric)
    return render(
        Path(__file__).with_name("tuning.html.jinja"),
        result=result,
        game=game,
        metric=metric,
        chart=chart,
        most_rows=MAX_ROWS,
    )


def trade_off(result: Tuning) -> Chart:
    metric = harm_metric_of(result.facts, result.cost_metric)
    drawn = [t for t in result.trials if t.scale and metric.name in t.baseline_metrics]
    tolerance = 100 * result.settings["tolerance"]
    with canvas(4.6) as figure:
        axes = figure.subplots()
        front = sorted(_point(trial, metric) for trial in drawn if trial.on_front)
        if len(front) > 1:
            axes.plot(*zip(*front, strict=True), color=FAINT, linewidth=1, label="best trade-offs")
        for verdict, (colour, marker) in MARKS.items():
            kept = [trial for trial in drawn if trial.verdict == verdict and not trial.shuts_out]
            _dots(axes, kept, metric, colour, marker, verdict)
        _dots(axes, [t for t in drawn if t.shuts_out], metric, FAINT, "x", "shuts honest peers out")
        names = {
            0: "start",
            result.best.number: "recommended" if result.is_fixed else "best",
        }
        for trial in (trial for trial in drawn if trial.number in names):
            point = _point(trial, metric)
            axes.plot(*point, "o", markersize=15, fillstyle="none", color=INK)
            axes.annotate(
                names[trial.number], point, (0, 12), textcoords="offset points", ha="center"
            )
        axes.axhline(tolerance, color=INK, linewidth=0.8, linestyle="--", label="tolerance")
        if tolerance and axes.get_ylim()[1] > WIDEST_LINEAR * tolerance:
            axes.set_yscale("symlog", linthresh=tolerance)
        axes.margins(0.08, 0.12)
        axes.yaxis.set_major_formatter("{x:g}%")
        better = "higher" if metric.good else "lower"
        axes.set(xlabel=f"{metric.description}, with no attack ({better} is better)")
        axes.set(ylabel="Best attack's gain, as a share of the scale")
        figure.legend(loc="outside upper right", ncols=4)
        return finish(figure, "trade-off", "Every trial on the search's seed, with 95% intervals.")


def _point(trial: TuningTrial, metric: Metric) -> tuple[float, float]:
    return trial.baseline_metrics[metric.name].mean, 100 * (trial.gain_share or 0)


def _dots(
    axes: Axes, trials: Sequence[TuningTrial], metric: Metric, colour: str, marker: str, label: str
) -> None:
    if not trials:
        return
    levels = [trial.baseline_metrics[metric.name] for trial in trials]
    axes.errorbar(
        [level.mean for level in levels],
        [_point(trial, metric)[1] for trial in trials],
        xerr=[level.high - level.mean for level in levels],
        yerr=[100 * (t.gain.high - t.gain.mean) / t.scale for t in trials if t.gain and t.scale],
        fmt=marker,
        markersize=5.5,
        elinewidth=0.6,
        color=colour,
        label=label,
    )
