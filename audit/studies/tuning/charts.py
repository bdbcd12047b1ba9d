"""The charts of a tuning: its arms race, and the trade-off between its two objectives."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from repgym.audit.report.drawing import (
    BLUE,
    FAINT,
    GREEN,
    INK,
    ORANGE,
    RED,
    SKY,
    Chart,
    canvas,
    finish,
)
from repgym.audit.studies.tuning.result import LimitTrial, LimitTuning, Tuning, TuningTrial
from repgym.envs.core import Metric

MARKS = {
    "broken": (RED, "o"),
    "inconclusive": (ORANGE, "D"),
    "no-exploit-found": (BLUE, "s"),
    "holds": (GREEN, "^"),
}
ROUND_MARKS = MARKS | {"answered": (ORANGE, "o"), "withstood": (SKY, "s")}
# Where gains are spread over more tolerances than this, the axis is logarithmic above one.
WIDEST_LINEAR = 20
# An axis of shares reaches at most this many powers of ten below the start, the best and the limit.
MAX_DECADES_BELOW, MIN_SHOWN = 3, 1e-30


def rounds_chart(result: Tuning, metric: Metric) -> Chart:
    drawn = [each for each in result.rounds if each.gain and each.cost and each.scale]
    numbers, tolerance = [each.number for each in drawn], 100 * result.settings["tolerance"]
    gains = [100 * (each.gain_share or 0) for each in drawn]
    with canvas(3.2) as figure:
        left, right = figure.subplots(1, 2, sharex=True)
        costs = [each.cost.mean for each in drawn if each.cost]
        for axes, values in ((left, gains), (right, costs)):
            axes.plot(numbers, values, color=FAINT, linewidth=1)
            for outcome, (colour, marker) in ROUND_MARKS.items():
                points = [
                    (e.number, v)
                    for e, v in zip(drawn, values, strict=True)
                    if e.outcome == outcome
                ]
                if points:
                    label = outcome if axes is left else None
                    axes.plot(*zip(*points, strict=True), marker, color=colour, label=label)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.set(xlabel="Round")
        _scale_gains(left, tolerance)
        left.set_title("The attacker's gain, as a share of the scale")
        right.set_title(textwrap.fill(f"{metric.description}, with no attack", 52))
        figure.legend(loc="outside upper right", ncols=6)
        caption = "The setting that the defender chose in each round. Round 0 is the start."
        return finish(figure, "arms-race", caption)


def _scale_gains(axes: Axes, tolerance: float) -> None:
    axes.axhline(tolerance, color=INK, linewidth=0.8, linestyle="--", label="tolerance")
    if tolerance and axes.get_ylim()[1] > WIDEST_LINEAR * tolerance:
        axes.set_yscale("symlog", linthresh=tolerance)
    axes.margins(0.08, 0.12)
    axes.yaxis.set_major_formatter("{x:g}%")


def tuning_chart(result: Tuning, metric: Metric) -> Chart:
    drawn = [t for t in result.trials if t.scale and metric.name in t.baseline_metrics]
    tolerance = 100 * result.settings["tolerance"]
    with canvas(4.6) as figure:
        axes = figure.subplots()
        front = sorted(_point(trial, metric) for trial in drawn if trial.on_front)
        if len(front) > 1:
            axes.plot(*zip(*front, strict=True), color=FAINT, linewidth=1, label="best trade-offs")
        for verdict, (colour, marker) in MARKS.items():
            kept = [trial for trial in drawn if trial.verdict == verdict and not trial.shuts_out]
            label = "not shown to be broken" if verdict == "inconclusive" else verdict
            _dots(axes, kept, metric, colour, marker, label)
        _dots(axes, [t for t in drawn if t.shuts_out], metric, FAINT, "x", "shuts honest peers out")
        names = {0: "start", result.best.number: "recommended" if result.is_fixed else "best"}
        for trial in (trial for trial in drawn if trial.number in names):
            point = _point(trial, metric)
            axes.plot(*point, "o", markersize=15, fillstyle="none", color=INK)
            axes.annotate(
                names[trial.number], point, (0, 12), textcoords="offset points", ha="center"
            )
        _scale_gains(axes, tolerance)
        better = "higher" if metric.good else "lower"
        axes.set(xlabel=f"{metric.description}, with no attack ({better} is better)")
        axes.set(ylabel="Best attack's gain, as a share of the scale")
        figure.legend(loc="outside upper right", ncols=4)
        caption = "Every trial, against the attacks that it met. One that loses is drawn at 0."
        return finish(figure, "trade-off", caption)


def _point(trial: TuningTrial, metric: Metric) -> tuple[float, float]:
    return trial.baseline_metrics[metric.name].mean, 100 * max(0, trial.gain_share or 0)


def _dots(
    axes: Axes, trials: Sequence[TuningTrial], metric: Metric, colour: str, marker: str, label: str
) -> None:
    if points := [_point(trial, metric) for trial in trials]:
        axes.plot(*zip(*points, strict=True), marker, markersize=4, color=colour, label=label)


def limits_chart(result: LimitTuning) -> Chart:
    across, up = reversed(result.descriptions)
    drawn, floors = [each for each in result.trials if each.figures], {}
    for name in (across, up):
        shares = [each.figures[name].middle for each in drawn]
        needed = [each.figures[name].middle for each in (result.start, result.best)]
        floors[name] = _floor(shares, [*needed, result.limits.get(name, 0)])

    def points(trials: Sequence[LimitTrial]) -> list[list[float]]:
        return [[max(t.figures[n].middle, floors[n]) for t in trials] for n in (across, up)]

    with canvas(5.2) as figure:
        axes = figure.subplots()
        axes.set(xscale="log", yscale="log")
        axes.plot(*points(drawn), ".", color=FAINT, alpha=0.5, label="other constants")
        front: dict[str, Any] = {"color": BLUE, "markersize": 4, "drawstyle": "steps-pre"}
        axes.plot(*points(result.front), "o-", **front, label="best trade-offs")
        axes.plot(*points([result.start]), "D", color=RED, markersize=9, label="current constants")
        if result.best.number:
            label = "recommended" if result.recommended else "nearest to the limits"
            axes.plot(*points([result.best]), "*", color=GREEN, markersize=16, label=label)
        lines = {across: axes.axvline, up: axes.axhline}
        for place, (name, most) in enumerate(result.limits.items()):
            style: dict[str, Any] = {"color": INK, "linewidth": 0.8, "linestyle": "--"}
            lines[name](max(most, floors[name]), **style, label=None if place else "limit")
        for name, axis in ((across, axes.xaxis), (up, axes.yaxis)):
            is_cut = any(each.figures[name].middle < floors[name] for each in drawn)
            _label(axes, axis, result.descriptions[name], floors[name], is_cut)
        figure.legend(loc="outside upper right", ncols=5)
        caption = "Each dot is a set of constants. Lower and further left is better."
        return finish(figure, "trade-off", caption)


def _floor(shares: Sequence[float], needed: Sequence[float]) -> float:
    """The power of ten at which smaller shares, and 0, are drawn."""
    least = min((each for each in shares if each > 0), default=0.01) / (1 if all(shares) else 10)
    positive = [each for each in needed if each > 0]
    deepest = min(positive, default=max(*shares, least)) / 10**MAX_DECADES_BELOW
    lowest = min([max(least, deepest), *positive])
    return 10.0 ** math.floor(math.log10(max(lowest, MIN_SHOWN)))


def _label(axes: Axes, axis: Any, description: str, floor: float, is_cut: bool) -> None:
    top = min(1.0, 10.0 ** math.ceil(math.log10(max(axis.get_data_interval()[1], 2 * floor))))
    decades = round(math.log10(top / floor))
    ticks = [floor * 10**power for power in range(0, decades + 1, 1 + decades // 8)]
    labels = [f"{100 * each:.3g}%" for each in ticks]
    labels[0] = f"≤ {labels[0]}" if is_cut else labels[0]
    axis.set_ticks(ticks, labels)
    axis.set_minor_formatter(NullFormatter())
    axis.set_label_text(description)
    room = 10 ** (0.04 * max(1, decades))
    (axes.set_xlim if axis is axes.xaxis else axes.set_ylim)(floor / room, top * room)
