"""The paper's charts: the share of forged copies over time, and the final reputations."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.papers.boella2009.runs import TURNS, TURNS_PER_SAMPLE, Below, Experiment
from repgym.audit.report.drawing import BLUE, INK, RED, Chart, canvas, finish
from repgym.envs.arrays import Floats

Results = Mapping[str, Mapping[str, Floats]]
Printed = Mapping[str, Mapping[str, float]]
SIX = ("1", "2", "3", "4", "5", "6")
MARKS = "Crosses are the paper's figures or bounds."


def _trend(axes: Axes, results: Results, printed: Printed, names: Sequence[str]) -> None:
    turns = np.arange(TURNS_PER_SAMPLE, TURNS + 1, TURNS_PER_SAMPLE)
    for name in names:
        found = [mean_interval(runs) for runs in results[name]["inauthentic_share"]]
        (line,) = axes.plot(turns, [each.mean for each in found], label=name)
        low, high = [each.low for each in found], [each.high for each in found]
        axes.fill_between(turns, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        if name in printed:
            axes.plot(TURNS * 1.02, printed[name]["inauthentic_share"], "x", color=line.get_color())
    axes.set(xlabel="Turn", ylabel="Share of copies that are forged", ylim=(-0.02, None))


def _reputations(axes: Axes, results: Results, printed: Printed, names: Sequence[str]) -> None:
    for kind, colour, shift in (("loyal", BLUE, -0.2), ("malicious", RED, 0.2)):
        metric, places = f"{kind}_reputation", np.arange(len(names)) + shift
        found = [mean_interval(results[name][metric][-1]) for name in names]
        margins = [each.high - each.mean for each in found]
        axes.bar(places, [each.mean for each in found], 0.4, yerr=margins, color=colour, label=kind)
        theirs = [printed.get(name, {}).get(metric, np.nan) for name in names]
        axes.plot(places, theirs, "x", color=INK)
    axes.set_xticks(range(len(names)), names)
    axes.set(xlabel="Experiment", ylabel="Mean reputation at the end")


def draw(results: Results, experiments: Sequence[Experiment]) -> list[Chart]:
    printed = {
        each.name: {k: v.bound if isinstance(v, Below) else v for k, v in each.figures.items()}
        for each in experiments
    }
    comebacks = [name for number in "123" for name in (number, f"{number}-comeback")]
    scaled = ("1", "1-threefold")
    charts = []
    for name, plot, shown, caption in (
        ("figure-1", _trend, SIX, "Figure 1. Forged copies in the six experiments."),
        ("final-reputations", _reputations, SIX, "Reputations after 2,000 turns."),
        ("trend-comeback", _trend, comebacks, "Forged copies with and without comeback."),
        ("trend-threefold", _trend, scaled, "Forged copies in a network three times the size."),
        ("tripled-reputations", _reputations, scaled, "Reputations in that network."),
    ):
        with canvas(3.2) as figure:
            plot(figure.subplots(), results, printed, shown)
            figure.legend(loc="outside right upper")
            charts.append(finish(figure, name, f"{caption} Intervals are 95%. {MARKS}"))
    return charts
