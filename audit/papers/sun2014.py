"""Sun, Yu, Zhang and Jiang (2014): trust with encouragement and punishment."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.papers.claims import Claim, Group, Paper, difference, judge
from repgym.audit.report.drawing import FAINT, INK, Chart
from repgym.audit.report.plots import Curve, MeasuredCurve, Panel, line_chart
from repgym.audit.single_policy import simulate
from repgym.envs.arrays import Floats
from repgym.envs.mechanisms.sun import (
    HISTORY_WEIGHT,
    Factor,
    adjustment_factor,
    overall_trust,
    updated_trust,
)

# Section 3: how direct trust responds to a run of ratings, with figures 2 and 4 to 7.


START = 0.5
STREAK = 20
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
    claim = partial(judge, source="Section 3.2.3, figure 6", group=group, paper=START)
    return [
        judge(
            f"encourages-{model}",
            f"Under {model}, good service raises trust.",
            source="Section 3.2.3, figure 5",
            group=group,
            paper=1,
            relation="≥",
            measured=int((np.diff(trust_over([1] * STREAK, model)) > 0).sum()),
            method=f"How many of {STREAK} perfect ratings in a row raise it.",
        ),
        claim(
            f"punishes-{model}",
            f"Under {model}, a peer that turns malicious soon loses its trust.",
            relation="≤",
            measured=trust_over([1] * STREAK + [0], model)[-1],
            method=f"Trust after {STREAK} perfect ratings, and then one of 0.",
        ),
        claim(
            f"forgives-{model}",
            f"Under {model}, a peer that turns honest regains trust.",
            relation="≥",
            measured=trust_over([0.2] * STREAK + [1] * STREAK, model)[-1],
            method=f"Trust after {STREAK} ratings of 0.2, and then {STREAK} perfect ones.",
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


# Section 4: the share of trades that succeed (figure 8), and what the query cache saves.


SHARES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
MECHANISMS = ("sun-paper", "sun", "eigentrust", "streak", "ebay", "none")
RUNS = 100
CACHE_STEPS = 10
# We read "around 90%" as within this much.
AROUND = 0.025

# eBay's curve would hide sun's.
STYLES: dict[str, dict[str, Any]] = {
    "ebay": {"color": INK, "linestyle": ":"},
    "none": {"color": FAINT, "linestyle": "--"},
}


def success(seed: int) -> list[Claim | Chart]:
    def success_rate(mechanism: str, honest_share: float) -> Interval:
        parameters = {"mechanism": mechanism, "honest_share": honest_share}
        return simulate("trust", parameters, episodes=RUNS, seed=seed).metrics["success_rate"]

    rates = {name: [success_rate(name, share) for share in SHARES] for name in MECHANISMS}
    method = f"{RUNS} runs of about 1,000 trades among 200 peers."
    compare = partial(judge, source="Section 4, figure 8")
    versus = partial(compare, paper=0, method=f"{method} This is its rate less the rival's.")
    claims = [
        compare(
            f"success-{name}",
            f"With 80% honest peers, about 90% of trades succeed under {name}.",
            paper=0.9,
            precision=AROUND,
            measured=rates[name][-1],
            method=f"{method} We read “around” as within {AROUND}.",
            group="repair" if name in ("sun", "streak") else "paper",
        )
        for name in MECHANISMS[:4]
    ]
    claims += [
        compare(
            "success-ebay",
            "Under eBay's score, fewer than 25% succeed.",
            paper=0.25,
            relation="≤",
            measured=min(rates["ebay"], key=lambda rate: rate.mean),
            method=f"{method} This is its lowest rate at any share of honest peers. Choosing at "
            f"random gives at least {rates['none'][0].mean:.2f}.",
        ),
        versus(
            "resists-malice",
            "With 20% honest peers, the model does better than choosing at random.",
            relation="≥",
            measured=difference(rates["sun-paper"][0], rates["none"][0]),
        ),
        versus(
            "beats-ebay",
            "With 80% honest peers, the model does better than eBay's score.",
            relation="≥",
            measured=difference(rates["sun-paper"][-1], rates["ebay"][-1]),
        ),
        versus(
            "trails-rrm",
            "With 80% honest peers, the model does a little worse than RRM.",
            relation="≤",
            group="repair",
            measured=difference(rates["sun-paper"][-1], rates["streak"][-1]),
        ),
    ]
    return [*claims, _figure_8(rates)]


def cache(seed: int) -> list[Claim]:
    def messages(steps: int) -> Interval:
        parameters = {"mechanism": "sun-paper", "mechanism_options": {"cache_steps": steps}}
        return simulate("trust-small", parameters, episodes=RUNS, seed=seed).metrics["messages"]

    return [
        judge(
            "cache-saves-messages",
            "Reusing recent queries takes fewer messages.",
            paper=0,
            source="Section 3.2.2",
            relation="≤",
            measured=difference(messages(CACHE_STEPS), messages(0)),
            method=f"Messages for a request in trust-small, with τ = {CACHE_STEPS} rounds, less "
            "those with no cache.",
        )
    ]


def _figure_8(rates: dict[str, list[Interval]]) -> Chart:
    curves = [
        MeasuredCurve(name, SHARES, found, marker=".", **STYLES.get(name, {}))
        for name, found in rates.items()
    ]
    printed = {"The paper, for its model": (0.8, 0.9), "The paper's bound for eBay": (0.8, 0.25)}
    x_label, y_label = "Share of honest peers", "Share of trades that succeed"
    return line_chart(
        "figure-8",
        f"Figure 8. Each point is the mean of {RUNS} runs, with its 95% interval.",
        Panel("", x_label, y_label, curves, (0.2, 1), points=printed),
    )


PAPER = Paper(
    citation="Sun, Yu, Zhang and Jiang (2014), “Computational model based on the reputation "
    "incentive and punishment mechanism in P2P environments”",
    caveat="Our copy of the paper lacks its figures, so we drew them from the text, on ratings we "
    "chose. sun-paper is the model as printed, and sun repairs its encouragement. The paper does "
    "not say how a requester finds its partner; here it takes the most trusted of ten. streak "
    "stands in for RRM, whose formulas we lack.",
    experiments=(adjustment, responses, success, cache, figures),
)
