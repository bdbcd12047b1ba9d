"""Section VI: whitewashing in whole networks (figures 3 to 6), and other newcomer policies."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.papers.claims import Claim, Group, difference, judge
from repgym.audit.report.drawing import Chart
from repgym.audit.studies.population.plots import Curve, Panel, bar_chart, line_chart
from repgym.audit.studies.single import simulate
from repgym.envs.arrays import Floats
from repgym.envs.whitewash.config import WhitewashConfig
from repgym.envs.whitewash.game import WhitewashGame

WORLDS = 8
ROUNDS = 500
LATE, EARLY = slice(400, 500), slice(10, 110)
# Charts average this many rounds, since the rates oscillate from one round to the next.
SMOOTHING = 10
VERY_FEW = 0.05
GROWTHS = (0.0, 0.02, 0.05, 0.08)
SIZES = (1000, 5000, 10_000)
RULES = {"paper": "Equation 22", "excess": "Equation 22, repaired"}
LABELS = {"initial_reputation": "Mean offer", "whitewash_rate": "Share that whitewash"}

POLICIES = ("adaptive", "fixed", "distrust", "fee", "feldman")
# Feldman's policy needs honest strangers to judge by.
TURNOVER = 0.02
POLICY_WORLDS = 16
COSTS = {
    "whitewash_rate": "Share that whitewash",
    "free_riding": "Service that they take, per peer",
    "newcomer_cost": "Cost to an honest newcomer",
}

# Each metric of `LABELS`, `[rounds, worlds]`.
History = Mapping[str, Floats]
# By a panel's title, and then by a curve's label.
Histories = Mapping[str, Mapping[str, History]]


def _history(seed: int, **parameters: Any) -> History:
    config = WhitewashConfig(
        agents=0, rounds=ROUNDS, metric_window=ROUNDS, topology_seed=seed, **parameters
    )
    game = WhitewashGame(config, WORLDS)
    game.reset(seed)
    tallies = [game.metric_tallies()]
    while game.running:
        game.step(game.intended_actions())
        tallies.append(game.metric_tallies())
    changes = {name: np.diff([each[name] for each in tallies], axis=0) for name in LABELS}
    return {name: change[:, 0] / change[:, 1] for name, change in changes.items()}


def _very_few(name: str, network: str, history: History, group: Group = "paper") -> Claim:
    late = {metric: mean_interval(history[metric][LATE].mean(axis=0)) for metric in LABELS}
    return judge(
        name,
        f"Very few nodes whitewash in the end, {network}.",
        source="Section VI",
        group=group,
        paper=VERY_FEW,
        relation="≤",
        measured=late["whitewash_rate"],
        method=f"The share in a round, over the last 100 rounds of {WORLDS} runs. The mean offer "
        f"is then {late['initial_reputation'].mean:.2f}.",
    )


def scale_free(seed: int) -> list[Claim | Chart]:
    runs = {
        (rule, growth): _history(seed, local_growth=rule, growth=growth)
        for rule in RULES
        for growth in GROWTHS
    }
    claims = [
        _very_few(
            f"scale-free-{100 * growth:.0f}-{rule}",
            f"on a scale-free network that grows by {growth:.0%} every 10 rounds, with "
            f"local_growth = {rule}",
            history,
            "paper" if rule == "paper" else "repair",
        )
        for (rule, growth), history in runs.items()
    ]
    panels = {
        title: {f"{growth:.0%} growth": runs[rule, growth] for growth in GROWTHS}
        for rule, title in RULES.items()
    }
    return [*claims, *_charts(3, "scale-free networks from 1,000 peers", panels)]


def regular(seed: int) -> list[Claim | Chart]:
    runs = {size: _history(seed, topology="regular", peers=size) for size in SIZES}
    rates = runs[SIZES[-1]]["whitewash_rate"]
    claims = [
        *(
            _very_few(f"regular-{size}", f"on a regular network of {size:,}", history)
            for size, history in runs.items()
        ),
        judge(
            "first-round",
            "Half of all nodes would whitewash in the first round.",
            source="Section VI",
            paper=0.5,
            measured=mean_interval(rates[0]),
            method=f"On the regular network of {SIZES[-1]:,}.",
        ),
        judge(
            "whitewashing-falls",
            "Whitewashing goes on falling as the rounds pass.",
            source="Section VI, figure 7",
            paper=0,
            relation="≤",
            measured=mean_interval(rates[LATE].mean(axis=0) - rates[EARLY].mean(axis=0)),
            method="In the same runs, its rate in the last 100 rounds less that in rounds 11–110.",
        ),
    ]
    curves = {f"{size:,} peers": history for size, history in runs.items()}
    return [*claims, *_charts(5, "regular networks", {"Either growth rule": curves})]


def other_orders(seed: int) -> list[Claim]:
    return [
        _very_few(
            f"{topology}-{order}",
            f"on a static {topology} network of 1,000, with round_order = {order}",
            _history(seed, topology=topology, round_order=order, local_growth="paper"),
            "reading",
        )
        for order in ("attempts-counted", "attempts-first")
        for topology in ("regular", "scale-free")
    ]


def _charts(first_number: int, networks: str, histories: Histories) -> list[Chart]:
    rounds = np.arange(1, ROUNDS + 1).reshape(-1, SMOOTHING).mean(axis=1)
    charts = []
    for number, (metric, label) in enumerate(LABELS.items(), start=first_number):
        panels = []
        for title, runs in histories.items():
            curves = [
                Curve(name, rounds, history[metric].reshape(len(rounds), -1).mean(axis=1))
                for name, history in runs.items()
            ]
            panels.append(Panel(title, "Round", label, curves, (0, 0.52)))
        caption = (
            f"Figure {number}. {label}, on {networks}. Each point is the mean of "
            f"{SMOOTHING} rounds in {WORLDS} runs."
        )
        charts.append(line_chart(f"figure-{number}", caption, *panels, share_y=True))
    return charts


def comparison(seed: int) -> list[Claim | Chart]:
    """The newcomer policies that the paper discusses. It measures only its own."""
    metrics = {
        policy: simulate(
            "whitewash",
            {"newcomer_policy": policy, "departure_rate": TURNOVER},
            episodes=POLICY_WORLDS,
            seed=seed,
        ).metrics
        for policy in POLICIES
    }
    method = (
        f"{POLICY_WORLDS} runs with the repaired growth rule, and {TURNOVER:.0%} turnover in a "
        "round."
    )
    claims = [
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
    ]
    panels = {label: [metrics[each][name] for each in POLICIES] for name, label in COSTS.items()}
    caption = f"Not in the paper: what each newcomer policy lets through, and costs. {method}"
    return [*claims, bar_chart("policies", caption, POLICIES, panels)]
