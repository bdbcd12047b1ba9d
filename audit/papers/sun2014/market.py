"""Section 4: the share of trades that succeed (figure 8), and what the query cache saves."""

from functools import partial
from typing import Any

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.papers.claims import Claim, difference, judge
from repgym.audit.report.drawing import FAINT, INK, Chart
from repgym.audit.studies.population.plots import MeasuredCurve, Panel, line_chart
from repgym.audit.studies.single import simulate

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
    rival = f"{method} This is its rate less the rival's."
    compare = partial(judge, source="Section 4, figure 8")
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
        compare(
            "resists-malice",
            "With 20% honest peers, the model does better than choosing at random.",
            paper=0,
            relation="≥",
            measured=difference(rates["sun-paper"][0], rates["none"][0]),
            method=rival,
        ),
        compare(
            "beats-ebay",
            "With 80% honest peers, the model does better than eBay's score.",
            paper=0,
            relation="≥",
            measured=difference(rates["sun-paper"][-1], rates["ebay"][-1]),
            method=rival,
        ),
        compare(
            "trails-rrm",
            "With 80% honest peers, the model does a little worse than RRM.",
            paper=0,
            relation="≤",
            group="repair",
            measured=difference(rates["sun-paper"][-1], rates["streak"][-1]),
            method=rival,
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
