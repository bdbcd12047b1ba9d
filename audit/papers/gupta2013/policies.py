"""The newcomer policies that the paper discusses, side by side. It measures only its own."""

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.papers.claims import Claim, difference, judge
from repgym.audit.report.drawing import BLUE, Chart, canvas, finish
from repgym.audit.studies.single import simulate

POLICIES = ("adaptive", "fixed", "distrust", "fee", "feldman")
# Feldman's policy needs honest strangers to judge by.
TURNOVER = 0.02
WORLDS = 16
PANELS = {
    "whitewash_rate": "Share that whitewash",
    "free_riding": "Service that they take, per peer",
    "newcomer_cost": "Cost to an honest newcomer",
}


def comparison(seed: int) -> list[Claim | Chart]:
    metrics = {
        policy: simulate(
            "whitewash",
            {"newcomer_policy": policy, "departure_rate": TURNOVER},
            episodes=WORLDS,
            seed=seed,
        ).metrics
        for policy in POLICIES
    }
    method = f"{WORLDS} runs with the repaired growth rule, and {TURNOVER:.0%} turnover in a round."
    return [
        judge(
            f"adaptive-against-{rival}",
            statement,
            source="Section V",
            group="repair",
            paper=0,
            relation="≤",
            measured=difference(metrics["adaptive"][name], metrics[rival][name]),
            method=f"{method} This is its {name} less that policy's.",
        )
        for rival, name, statement in (
            ("fixed", "whitewash_rate", "Fewer whitewash than if every node offers Rmax."),
            ("distrust", "newcomer_cost", "Honest newcomers lose less than if all are distrusted."),
        )
    ] + [_chart(metrics, method)]


def _chart(metrics: dict[str, dict[str, Interval]], method: str) -> Chart:
    with canvas(2.6) as figure:
        row = figure.subplots(1, len(PANELS), sharey=True)
        for axes, (name, title) in zip(row, PANELS.items(), strict=True):
            values = [metrics[policy][name] for policy in POLICIES]
            margins = [value.high - value.mean for value in values]
            bars = axes.barh(POLICIES, [value.mean for value in values], xerr=margins, color=BLUE)
            axes.bar_label(bars, fmt="{:.3f}", padding=4)
            axes.set(title=title)
            axes.margins(x=0.25)
        row[0].invert_yaxis()
        caption = f"Not in the paper: what each newcomer policy lets through, and costs. {method}"
        return finish(figure, "policies", caption)
