"""Section 3: how direct trust responds to a run of ratings, with figures 2 and 4 to 7."""

from collections.abc import Callable, Iterable
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from repgym.audit.papers.claims import Claim, Group, judge
from repgym.audit.report.drawing import FAINT, Chart
from repgym.audit.studies.population.plots import Curve, Panel, line_chart
from repgym.envs.arrays import Floats
from repgym.envs.mechanisms.sun_formulas import (
    HISTORY_WEIGHT,
    Factor,
    adjustment_factor,
    overall_trust,
    updated_trust,
)

START = 0.5
RUN = 20
ENCOURAGEMENTS: dict[str, Factor] = {"sun-paper": "cosine", "sun": "raised"}
TITLES = {"sun-paper": "As printed (sun-paper)", "sun": "Repaired (sun)"}
# A good seller with one bad spell.
RATINGS = np.array([0.9, 1, 0.8, 1, 0.9, 1, 0.3, 0.2, 0.9, 1, 0.8, 1, 1, 0.9, 1])
SPELL = 10


def trust_over(
    ratings: Iterable[float], model: str, history_weight: float = HISTORY_WEIGHT
) -> Floats:
    """Direct trust before any rating, and then after each."""

    def update(trust: float, rating: float) -> float:
        return updated_trust(trust, rating, history_weight, ENCOURAGEMENTS[model])

    return np.array(list(accumulate(ratings, update, initial=START)))


def adjustment(seed: int) -> list[Claim]:
    trusts = [step / 1000 for step in range(1, 1000) if step != 500]
    return [
        judge(
            "adjustment-factor",
            "F is below T when T is below 0.5, and above T when T is above.",
            source="Section 3.2.3, figure 4",
            paper=0,
            measured=sum((adjustment_factor(t) > t) != (t > START) for t in trusts),
            method=f"Exceptions among {len(trusts)} values of T.",
        )
    ]


def responses(seed: int) -> list[Claim]:
    return [claim for model in ENCOURAGEMENTS for claim in _responses_of(model)]


def _responses_of(model: str) -> list[Claim]:
    group: Group = "paper" if model == "sun-paper" else "repair"
    return [
        judge(
            f"encourages-{model}",
            f"Under {model}, good service raises trust.",
            source="Section 3.2.3, figure 5",
            group=group,
            paper=1,
            relation="≥",
            measured=int((np.diff(trust_over([1] * RUN, model)) > 0).sum()),
            method=f"How many of {RUN} perfect ratings in a row raise it.",
        ),
        judge(
            f"punishes-{model}",
            f"Under {model}, a peer that turns malicious soon loses its trust.",
            source="Section 3.2.3, figure 6",
            group=group,
            paper=START,
            relation="≤",
            measured=trust_over([1] * RUN + [0], model)[-1],
            method=f"Trust after {RUN} perfect ratings, and then one of 0.",
        ),
        judge(
            f"forgives-{model}",
            f"Under {model}, a peer that turns honest regains trust.",
            source="Section 3.2.3, figure 6",
            group=group,
            paper=START,
            relation="≥",
            measured=trust_over([0.2] * RUN + [1] * RUN, model)[-1],
            method=f"Trust after {RUN} ratings of 0.2, and then {RUN} perfect ones.",
        ),
    ]


def _trust_curve(label: str, trusts: ArrayLike) -> Curve:
    return Curve(label, np.arange(np.size(trusts)), trusts)


def _history_weights(model: str) -> list[Curve]:
    trades = range(1, len(RATINGS) + 1)
    ratings = Curve("Rating", trades, RATINGS, color=FAINT, marker=".", linestyle="none")
    weights = (0.1, 0.3, 0.6, 0.9)
    return [ratings, *(_trust_curve(f"β = {w}", trust_over(RATINGS, model, w)) for w in weights)]


def _steady_ratings(model: str) -> list[Curve]:
    ratings = (1, 0.9, 0.7, 0.5, 0.3)
    return [_trust_curve(f"r = {r}", trust_over([r] * SPELL, model)) for r in ratings]


def _reversals(model: str) -> list[Curve]:
    return [
        _trust_curve(label, trust_over([first] * SPELL + [then] * SPELL, model))
        for label, first, then in (("Turns malicious", 1, 0.2), ("Turns honest", 0.2, 1))
    ]


def _overall(model: str) -> list[Curve]:
    direct, others = trust_over(RATINGS, model), trust_over([1] * len(RATINGS), model)
    recommended = (others + 0.5) / 2
    return [
        _trust_curve("Direct", direct),
        _trust_curve("Recommended", recommended),
        _trust_curve("Overall", [*map(overall_trust, direct, recommended)]),
    ]


def _for_both_models(number: int, curves: Callable[[str], list[Curve]], caption: str) -> Chart:
    panels = [
        Panel(title, "Trades", "Trust", curves(model), (-0.04, 1.04))
        for model, title in TITLES.items()
    ]
    return line_chart(f"figure-{number}", f"Figure {number}. {caption}", *panels, share_y=True)


def _figure_4() -> Chart:
    trusts = np.linspace(0, 1, 101)
    curves = [
        Curve("F = T", trusts, trusts, color=FAINT, linestyle="--"),
        Curve("F, equation 3", trusts, [adjustment_factor(t) for t in trusts]),
        Curve("(1 + F)/2", trusts, [adjustment_factor(t, "raised") for t in trusts]),
    ]
    caption = "Figure 4. The adjustment factor, and the encouragement that sun uses instead."
    return line_chart("figure-4", caption, Panel("", "Trust, T", "Adjustment factor", curves))


def figures(seed: int) -> list[Chart]:
    """These follow from the paper's formulas. Figures 1 and 3 are diagrams with no data."""
    overall = (
        "Overall trust at γ = 0.7, on the ratings of figure 2. The one recommender has had only "
        "perfect service, and no recommendations of its own."
    )
    return [
        _for_both_models(2, _history_weights, "Direct trust in a seller with a bad spell, by β."),
        _figure_4(),
        _for_both_models(5, _steady_ratings, "Direct trust when every rating is the same."),
        _for_both_models(6, _reversals, f"Ratings of 1 and 0.2 swap after {SPELL} trades."),
        _for_both_models(7, _overall, overall),
    ]
