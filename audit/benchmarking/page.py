"""The report of a benchmark, drawn from its stored result alone."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

from repgym.audit.benchmarking.result import Benchmark, Standing
from repgym.audit.report import drawing
from repgym.audit.report.drawing import INK, Chart, canvas, finish, label_text
from repgym.audit.report.page import render

OWN_COLOURS = (drawing.RED, drawing.BLUE, drawing.GREEN, drawing.ORANGE, drawing.PINK, drawing.SKY)
PUBLISHED = ("scripted", "ppo", "recurrent-ppo", "cma", "rules")
PUBLISHED_COLOURS = (drawing.ORANGE, drawing.BLUE, drawing.GREEN, drawing.PINK, drawing.SKY)
# A chart ends here, since a careless policy can lose many times what the best one gains.
LOWEST_SHOWN = -1.0
ABOVE: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "center",
    "bbox": {"color": "white", "pad": 0.5},
}


class ScoreLine(NamedTuple):
    """A standing, and how it is drawn."""

    standing: Standing
    label: str
    colour: str
    is_faint: bool = False


def benchmark_report(result: Benchmark, charts: Sequence[Chart]) -> str:
    return render(Path(__file__).with_name("benchmark.html.jinja"), result=result, charts=charts)


def benchmark_charts(result: Benchmark) -> list[Chart]:
    """Published baselines are faint, and left out where a contestant repeats one."""
    own = zip(result.contestants, cycle(OWN_COLOURS))
    lines = [ScoreLine(each, label_text(each.name, 24), colour) for each, colour in own]
    lines += [
        ScoreLine(each, f"{each.name} (published)", published_colour(each), is_faint=True)
        for each in result.published
        if each not in result.contestants
    ]
    return [standings_chart(lines, result.thresholds)]


def published_colour(baseline: Standing) -> str:
    return dict(zip(PUBLISHED, PUBLISHED_COLOURS, strict=True)).get(baseline.name, drawing.FAINT)


def standings_chart(lines: Sequence[ScoreLine], thresholds: Sequence[float]) -> Chart:
    with canvas(max(3.4, 0.9 + 0.3 * len(lines))) as figure:
        means, profiles = figure.subplots(1, 2, width_ratios=(2, 3))
        for row, (standing, _, colour, is_faint) in enumerate(lines):
            iqm, shown = standing.iqm, max(standing.iqm.mean, LOWEST_SHOWN)
            marker, face = "<" if shown > iqm.mean else "o", "white" if is_faint else colour
            means.plot([max(end, LOWEST_SHOWN) for end in (iqm.low, iqm.high)], [row] * 2, colour)
            means.plot(shown, row, marker, color=colour, markerfacecolor=face)
            means.annotate(f"{iqm.mean:z.2f}", (shown, row), (0, 7), **ABOVE)
            shares, lows, highs = zip(
                *((each.mean, each.low, each.high) for each in standing.profile), strict=True
            )
            style = {"linestyle": "--", "linewidth": 1.1} if is_faint else {"linewidth": 2}
            profiles.plot(thresholds, shares, color=colour, **style)
            profiles.fill_between(thresholds, lows, highs, color=colour, alpha=0.13, linewidth=0)
        for axes in (means, profiles):
            for anchor in (0, 1):
                axes.axvline(anchor, color=INK, linewidth=0.8)
        means.margins(x=0.12)
        means.set_yticks(range(len(lines)), [line.label for line in lines])
        means.set(title="Interquartile mean", xlabel="Score", ylim=(len(lines) - 0.5, -0.8))
        profiles.set(title="Share of trials above a score", xlabel="Score", ylim=(0, 1.02))
        profiles.margins(x=0)
        caption = (
            "Honest play scores 0, and the best policy 1. Intervals and bands are 95%, from "
            "drawing each task's seeds again. Each profile has the colour of its row."
        )
        return finish(figure, "standings", caption)
