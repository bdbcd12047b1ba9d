"""The report of a benchmark, drawn from its stored result alone."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

from repgym.audit.benchmarking.result import Benchmark, ContestantScores
from repgym.audit.report.drawing import (
    BLUE,
    FAINT,
    GREEN,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    Chart,
    canvas,
    finish,
    label_text,
)
from repgym.audit.report.page import render
from repgym.audit.report.plots import MeasuredCurve
from repgym.audit.storage.run_folder import RunFolder

OWN_COLOURS = (RED, BLUE, GREEN, ORANGE, PINK, SKY)
PUBLISHED_COLOURS = {
    "scripted": ORANGE,
    "ppo": BLUE,
    "recurrent-ppo": GREEN,
    "cma": PINK,
    "rules": SKY,
}
# A chart ends here, since a careless policy can lose many times what the best one gains.
LOWEST_SHOWN = -1.0
LABEL_STYLE: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "center",
    "bbox": {"color": "white", "pad": 0.5},
}


class ScoreLine(NamedTuple):
    """A contestant's scores, and how they are drawn."""

    scores: ContestantScores
    label: str
    colour: str
    is_faint: bool = False


def publish(result: Benchmark, folder: RunFolder) -> None:
    """Published scores are drawn faint, and left out where a contestant has the same."""
    own = zip(result.contestants, cycle(OWN_COLOURS))
    lines = [ScoreLine(each, label_text(each.name, 24), colour) for each, colour in own]
    lines += [
        ScoreLine(each, f"{each.name} (published)", published_colour(each), is_faint=True)
        for each in result.published
        if each not in result.contestants
    ]
    chart = scores_chart(lines, result.thresholds)
    page = render(Path(__file__).with_name("benchmark.html.jinja"), result=result, chart=chart)
    folder.publish(result, page, [chart])


def published_colour(learner: ContestantScores) -> str:
    return PUBLISHED_COLOURS.get(learner.name, FAINT)


def scores_chart(lines: Sequence[ScoreLine], thresholds: Sequence[float]) -> Chart:
    with canvas(max(3.4, 0.9 + 0.3 * len(lines))) as figure:
        means, profiles = figure.subplots(1, 2, width_ratios=(2, 3))
        for row, (scores, _, colour, is_faint) in enumerate(lines):
            iqm, shown = scores.iqm, max(scores.iqm.mean, LOWEST_SHOWN)
            marker = "<" if shown > iqm.mean else "o"
            means.plot([max(end, LOWEST_SHOWN) for end in (iqm.low, iqm.high)], [row] * 2, colour)
            means.plot(shown, row, marker, color=colour, mfc="white" if is_faint else colour)
            means.annotate(f"{iqm.mean:z.2f}", (shown, row), (0, 7), **LABEL_STYLE)
            style = {"linestyle": "--", "linewidth": 1.1} if is_faint else {"linewidth": 2}
            MeasuredCurve("", thresholds, scores.profile, color=colour, **style).draw(profiles)
        for axes in (means, profiles):
            for score in (0, 1):
                axes.axvline(score, color=INK, linewidth=0.8)
        means.margins(x=0.12)
        means.set_yticks(range(len(lines)), [line.label for line in lines])
        means.set(title="Interquartile mean", xlabel="Score", ylim=(len(lines) - 0.5, -0.8))
        profiles.set(title="Share of trials above a score", xlabel="Score", ylim=(0, 1.02))
        profiles.margins(x=0)
        caption = (
            "Honest play scores 0, and the best policy 1. Intervals and bands are 95%, from "
            "resampling each task's seeds. Each profile has the colour of its row."
        )
        return finish(figure, "standings", caption)
