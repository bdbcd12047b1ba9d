"""Section VI: whitewashing and the offer over 500 rounds, in figures 3 to 6."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.papers.claims import Claim, Group, judge
from repgym.audit.report.drawing import Chart, canvas, finish
from repgym.envs.arrays import Floats
from repgym.envs.whitewash.config import WhitewashConfig
from repgym.envs.whitewash.game import WhitewashGame

WORLDS = 8
ROUNDS = 500
LATE, EARLY = slice(400, 500), slice(10, 110)
# Nodes swing together from one round to the next, which would fill a chart with ink.
SMOOTHING = 10
VERY_FEW = 0.05
GROWTHS = (0.0, 0.02, 0.05, 0.08)
SIZES = (1000, 5000, 10_000)
RULES = {"paper": "Equation 22", "excess": "Equation 22, repaired"}
LABELS = {"initial_reputation": "Mean offer", "whitewash_rate": "Share that whitewash"}


@dataclass(frozen=True)
class NetworkHistory:
    """Each metric of `LABELS`, `[rounds, worlds]`."""

    metrics: Mapping[str, Floats]

    def mean(self, name: str, rounds: slice) -> Interval:
        return mean_interval(self.metrics[name][rounds].mean(axis=0))


Panels = Mapping[str, Mapping[str, NetworkHistory]]


def follow(seed: int, **parameters: Any) -> NetworkHistory:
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
    return NetworkHistory({name: change[:, 0] / change[:, 1] for name, change in changes.items()})


def _very_few(name: str, network: str, history: NetworkHistory, group: Group = "paper") -> Claim:
    return judge(
        name,
        f"Very few nodes whitewash in the end, {network}.",
        source="Section VI",
        group=group,
        paper=VERY_FEW,
        relation="≤",
        measured=history.mean("whitewash_rate", LATE),
        method=f"The share in a round, over the last 100 rounds of {WORLDS} runs. The mean offer "
        f"is then {history.mean('initial_reputation', LATE).mean:.2f}.",
    )


def scale_free(seed: int) -> list[Claim | Chart]:
    runs = {
        (rule, growth): follow(seed, local_growth=rule, growth=growth)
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
    runs = {size: follow(seed, topology="regular", peers=size) for size in SIZES}
    rates = runs[SIZES[-1]].metrics["whitewash_rate"]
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
            method="Its rate in the last 100 rounds less that in rounds 11 to 110, on the same.",
        ),
    ]
    curves = {f"{size:,} peers": history for size, history in runs.items()}
    return [*claims, *_charts(5, "regular networks", {"Either growth rule": curves})]


def other_orders(seed: int) -> list[Claim]:
    return [
        _very_few(
            f"{topology}-{order}",
            f"on a static {topology} network of 1,000, with round_order = {order}",
            follow(seed, topology=topology, round_order=order, local_growth="paper"),
            "reading",
        )
        for order in ("attempts-counted", "attempts-first")
        for topology in ("regular", "scale-free")
    ]


def _charts(first_number: int, networks: str, panels: Panels) -> list[Chart]:
    rounds = np.arange(1, ROUNDS + 1).reshape(-1, SMOOTHING).mean(axis=1)
    charts = []
    for number, (name, label) in enumerate(LABELS.items(), start=first_number):
        with canvas(3.0) as figure:
            row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
            for axes, (title, curves) in zip(row, panels.items(), strict=True):
                for legend, history in curves.items():
                    smoothed = history.metrics[name].reshape(len(rounds), -1).mean(axis=1)
                    axes.plot(rounds, smoothed, label=legend)
                axes.set(title=title, xlabel="Round", ylim=(0, 0.52))
            row[0].set(ylabel=label)
            figure.legend(*row[0].get_legend_handles_labels(), loc="outside right upper")
            caption = (
                f"Figure {number}. {label}, on {networks}. Each point is the mean of "
                f"{SMOOTHING} rounds in {WORLDS} runs."
            )
            charts.append(finish(figure, f"figure-{number}", caption))
    return charts
