"""The report of a tuning to limits, drawn from its stored result alone."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from repgym.audit.report.drawing import BLUE, FAINT, GREEN, INK, RED, Chart, canvas, finish
from repgym.audit.report.page import render
from repgym.audit.studies.tuning.limits.result import LimitTrial, LimitTuning

# An axis reaches at most this many powers of ten below what the reader must see.
DEPTH, MIN_SHOWN = 3, 1e-30


def limits_report(result: LimitTuning, chart: Chart) -> str:
    template = Path(__file__).with_name("limits.html.jinja")
    return render(template, result=result, game=result.facts, chart=chart)


def trade_off(result: LimitTuning) -> Chart:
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
            lines[name](max(most, floors[name]), **style, label="_" * place + "limit")
        for name, axis in ((across, axes.xaxis), (up, axes.yaxis)):
            is_cut = any(each.figures[name].middle < floors[name] for each in drawn)
            _label(axes, axis, result.descriptions[name], floors[name], is_cut)
        figure.legend(loc="outside upper right", ncols=5)
        caption = "Each dot is a set of constants. Lower and further left is better."
        return finish(figure, "trade-off", caption)


def _floor(shares: Sequence[float], needed: Sequence[float]) -> float:
    """The power of ten at which smaller shares, and 0, are drawn."""
    least = min((each for each in shares if each > 0), default=0.01) / (1 if all(shares) else 10)
    deepest = min((each for each in needed if each > 0), default=max(*shares, least)) / 10**DEPTH
    lowest = min([max(least, deepest), *(each for each in needed if each > 0)])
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
