"""Figures 1 and 7, which follow from the paper's formulas. Figure 2 is a diagram with no data."""

import numpy as np
from scipy.optimize import brentq

from repgym.agents.whitewash.theory import Payoffs, highest_safe_reputation
from repgym.audit.report.drawing import FAINT, INK, Chart, canvas, finish, use_log_scale

MEAN_REPUTATION = 0.5
FLOOR, CEILING = 0.03, 0.5
MAX_ROUNDS = 1000
OPERATING_POINTS = "XYZ"


def _offer(level: float, peak: float) -> float:
    return max(FLOOR, (1 - level / peak) ** 2 * CEILING)


def _break_even() -> Chart:
    with canvas(3.2) as figure:
        left, right = figure.subplots(1, 2)
        for exponent in (0.3, 0.5, 0.7, 0.9):
            offers = np.linspace(0, highest_safe_reputation(MEAN_REPUTATION, exponent), 400)[:-1]
            rounds = [
                Payoffs(offer, MEAN_REPUTATION, exponent).break_even_with_whitewasher()
                for offer in offers
            ]
            left.plot(offers, rounds, label=f"x = {exponent}")
        use_log_scale(left)
        left.set(xlabel="Initial reputation", ylabel="Rounds to break even", ylim=(1, MAX_ROUNDS))
        left.legend(loc="lower right", ncols=2)
        exponents = np.linspace(0.05, 1, 96)
        right.plot(exponents, [highest_safe_reputation(MEAN_REPUTATION, x) for x in exponents], INK)
        right.set(xlabel="x", ylabel="Highest safe initial reputation")
        caption = (
            "Figure 1. The rounds after which a cooperator overtakes a whitewasher with free "
            "identities, at μ = 0.5, and the initial reputation from which it never does."
        )
        return finish(figure, "figure-1", caption)


def _operating_points() -> Chart:
    with canvas(3.2) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, title, names in zip(
            panels, ("(a) At first", "(b) As Wmax falls"), ("X", OPERATING_POINTS), strict=True
        ):
            axes.plot((0, CEILING), (0, CEILING), "--", color=FAINT, label="Tempted by that offer")
            peak = CEILING
            for name in names:
                levels = np.linspace(0, peak, 200)
                axes.plot(levels, [_offer(w, peak) for w in levels], label=f"Wmax = {peak:.2f}")
                peak = brentq(lambda level, top=peak: _offer(level, top) - level, 0, peak)
                axes.plot(peak, peak, "o", color=INK)
                axes.annotate(name, (peak, peak), (8, -4), textcoords="offset points")
            axes.set(title=title, xlabel="Whitewashing level")
        panels[0].set(ylabel="Offer")
        figure.legend(*panels[1].get_legend_handles_labels(), loc="outside right upper")
        caption = (
            "Figure 7. The offer meets the share of nodes that it tempts at an operating point, "
            "which the paper takes as the next Wmax. In the game the level swings from round to "
            "round, which keeps Wmax well above its mean."
        )
        return finish(figure, "figure-7", caption)


def draw() -> list[Chart]:
    return [_break_even(), _operating_points()]
