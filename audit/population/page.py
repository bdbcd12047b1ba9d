"""The reports of self-play, PSRO and cross-play, each drawn from its stored result alone."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from repgym.audit.evaluation.formatting import number
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.population.result import (
    Crossplay,
    PopulationResult,
    crossplay_conclusion,
    decisions_in,
    findings,
    headline,
)
from repgym.audit.report.drawing import BLUE, INK, RED, Chart, canvas, finish, label_text
from repgym.audit.report.page import render
from repgym.audit.report.plots import Curve, MeasuredCurve, Panel, bar_chart, line_chart
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.studies.variations import in_words
from repgym.training.ppo_settings import PPOSettings

# A larger heat map has no room for numbers in its cells.
MAX_LABELLED = 10


def publish_population(result: PopulationResult, folder: RunFolder) -> None:
    result.report = str(folder.report)
    rates, table = decisions_in(result, "misconduct", "choice"), np.array(result.payoff_table)
    page = render(
        Path(__file__).with_name("population.html.jinja"),
        result=result,
        rates=rates,
        headline=headline(result),
        findings=findings(result),
        ppo=in_words(PPOSettings.parse(result.ppo).changes()),
        effects_chart=_effects_chart(result) if result.welfare_effects else None,
        chart=_iterations_chart(result, rates),
        against_all=[
            [table[(one, *[rest] * (table.ndim - 1))] for rest in range(len(table))]
            for one in range(len(table))
        ],
    )
    folder.publish(result, page)


def _effects_chart(result: PopulationResult) -> Chart:
    found = sorted(result.welfare_effects, key=lambda each: -each.effect.mean)
    return bar_chart(
        "welfare",
        "Each bar is what a seat loses if all seats play that decision as intended. Decisions "
        "depend on each other, so the bars need not add up.",
        [f"{e.head} ({'misconduct' if e.is_misconduct else 'honest choice'})" for e in found],
        {"What it adds to a seat's return": [each.effect for each in found]},
        [RED if each.is_misconduct else BLUE for each in found],
    )


def _iterations_chart(result: PopulationResult, rates: Sequence[str]) -> Chart:
    def curve(label: str, values: Iterable[Interval | None]) -> Curve:
        known = {number: each for number, each in enumerate(values) if each is not None}
        return MeasuredCurve(label, [*known], [*known.values()], marker="o", markersize=4)

    points, nash_conv = result.iterations, []
    welfare = curve("", (each.welfare for each in points))
    decisions = [curve(r.replace("_", " "), [p.decisions.get(r) for p in points]) for r in rates]
    if any(bounds := [each.nash_conv_lower_bound for each in points]):
        nash_conv.append(curve("lower bound", bounds))
    exact = [each.exact_nash_conv for each in points if each.exact_nash_conv is not None]
    if len(exact) == len(points):
        nash_conv.append(Curve("exact", range(len(exact)), exact, color=INK, marker="x", ls=":"))
    panels = [
        Panel("A seat's return", "Iteration", "", [welfare]),
        Panel("Rates of decisions", "Iteration", "", decisions, (-0.05, 1.05)),
    ]
    if nash_conv:
        panels.append(Panel("NashConv", "Iteration", "", nash_conv, level=0))
    return line_chart("iterations", "Each iteration on fresh worlds, with 95% intervals.", *panels)


def publish_crossplay(result: Crossplay, folder: RunFolder) -> None:
    result.report, chart = str(folder.report), _heat_map(result)
    template = Path(__file__).with_name("crossplay.html.jinja")
    page = render(template, result=result, chart=chart, conclusion=crossplay_conclusion(result))
    folder.publish(result, page, [chart])


def _heat_map(result: Crossplay) -> Chart:
    changes = np.array([[each.mean for each in row] for row in result.differences])
    # Differences within the tolerance stay pale.
    limit = max(np.abs(changes).max(), 4 * max(result.tolerance)) or 1
    count, names = len(changes), [*map(label_text, result.populations)]
    with canvas(min(8.0, 2.2 + 0.55 * count)) as figure:
        axes = figure.subplots()
        cells = axes.pcolormesh(changes, cmap="RdBu", vmin=-limit, vmax=limit, edgecolors="white")
        if count <= MAX_LABELLED:
            for (row, column), change in np.ndenumerate(changes):
                text = number(result.returns[row][column].mean, digits=3)
                label = axes.text(column + 0.5, row + 0.5, text, ha="center", va="center")
                label.set_color("white" if abs(change) > 0.6 * limit else INK)
                label.set_fontweight("bold" if row == column else "normal")
        axes.set_xticks(np.arange(count) + 0.5, names, rotation=90 * (count > 5))
        axes.set_yticks(np.arange(count) + 0.5, names)
        axes.set(xlabel="Hosts", ylabel="Visitor", ylim=(count, 0))
        axes.grid(False)
        figure.colorbar(cells, label="Visitor's return less a host's")
        caption = (
            "Each number is what one seat of the row's population earns among the column's. Red is "
            "less than a host earns in that seat, and blue is more."
        )
        return finish(figure, "crossplay", caption)
