"""Figures 2 and 4 to 7, from the paper's formulas. Figures 1 and 3 are diagrams with no data."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from repgym.audit.papers.sun2014.dynamics import ENCOURAGEMENTS, trust_over
from repgym.audit.report.drawing import FAINT, Chart, canvas, finish
from repgym.envs.mechanisms.sun_formulas import adjustment_factor, overall_trust

TITLES = {"sun-paper": "As printed (sun-paper)", "sun": "Repaired (sun)"}
# A good seller with one bad spell.
RATINGS = np.array([0.9, 1, 0.8, 1, 0.9, 1, 0.3, 0.2, 0.9, 1, 0.8, 1, 1, 0.9, 1])
TRADES = np.arange(1, len(RATINGS) + 1)
SPELL = 10


def _for_both_models(number: int, caption: str, plot: Callable[[Axes, str], None]) -> Chart:
    with canvas(3.0) as figure:
        row = figure.subplots(1, len(ENCOURAGEMENTS), sharey=True)
        for axes, model in zip(row, ENCOURAGEMENTS, strict=True):
            plot(axes, model)
            axes.set(title=TITLES[model], xlabel="Trades", ylim=(-0.04, 1.04))
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        row[0].set(ylabel="Trust")
        figure.legend(*row[0].get_legend_handles_labels(), loc="outside right upper")
        return finish(figure, f"figure-{number}", f"Figure {number}. {caption}")


def _history_weights(axes: Axes, model: str) -> None:
    axes.plot(TRADES, RATINGS, "o", color=FAINT, markersize=3, label="Rating")
    for weight in (0.1, 0.3, 0.6, 0.9):
        axes.plot(trust_over(RATINGS, model, weight), label=f"β = {weight}")


def _steady_ratings(axes: Axes, model: str) -> None:
    for rating in (1, 0.9, 0.7, 0.5, 0.3):
        axes.plot(trust_over([rating] * SPELL, model), label=f"r = {rating}")


def _changes_of_heart(axes: Axes, model: str) -> None:
    for label, first, then in (("Turns malicious", 1, 0.2), ("Turns honest", 0.2, 1)):
        axes.plot(trust_over([first] * SPELL + [then] * SPELL, model), label=label)


def _overall(axes: Axes, model: str) -> None:
    direct, others = trust_over(RATINGS, model), trust_over([1] * len(RATINGS), model)
    recommended = (others + 0.5) / 2
    axes.plot(direct, label="Direct")
    axes.plot(recommended, label="Recommended")
    axes.plot(list(map(overall_trust, direct, recommended)), label="Overall")


def _factors() -> Chart:
    trusts = np.linspace(0, 1, 101)
    with canvas(3.0) as figure:
        axes = figure.subplots()
        axes.plot(trusts, trusts, "--", color=FAINT, label="F = T")
        axes.plot(trusts, [adjustment_factor(t) for t in trusts], label="F, equation 3")
        axes.plot(trusts, [adjustment_factor(t, "raised") for t in trusts], label="(1 + F)/2")
        axes.set(xlabel="Trust, T", ylabel="Adjustment factor")
        figure.legend(loc="outside right upper")
        caption = "Figure 4. The adjustment factor, and the encouragement that sun uses instead."
        return finish(figure, "figure-4", caption)


def draw() -> list[Chart]:
    return [
        _for_both_models(
            2, "Direct trust in a good seller with a bad spell, by β.", _history_weights
        ),
        _factors(),
        _for_both_models(5, "Direct trust when every rating is the same.", _steady_ratings),
        _for_both_models(
            6, f"Ratings of 1 and 0.2 change places after {SPELL} trades.", _changes_of_heart
        ),
        _for_both_models(
            7,
            "Overall trust at γ = 0.7, on the ratings of figure 2. The one recommender has had "
            "only perfect service, and no recommendations of its own.",
            _overall,
        ),
    ]
