"""Gupta and Singh (2013): the adaptive newcomer reputation."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from repgym.agents import Scripted, play, timing
from repgym.agents.policies.scripted import Script
from repgym.agents.whitewash.theory import Payoffs, highest_safe_reputation
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.papers.claims import Claim, Group, Paper, difference, judge
from repgym.audit.report.drawing import FAINT, INK, Chart
from repgym.audit.report.plots import Curve, Panel, bar_chart, line_chart
from repgym.audit.single_policy import simulate
from repgym.envs.arrays import Floats
from repgym.envs.timing.config import TimingConfig
from repgym.envs.whitewash.config import WhitewashConfig
from repgym.envs.whitewash.game import WhitewashGame

# Section IV: the payoffs of cooperating, defecting and whitewashing, and figures 1 and 7.


ROUNDS = 100
MEAN_REPUTATION = 0.5
# The lowest and the highest offer to a newcomer, Rmin and Rmax.
FLOOR, CEILING = 0.03, 0.5
SERVE_NOTHING = WhitewashConfig().serve_levels
FREE = Payoffs(initial_reputation=0.03)
PRICED = Payoffs(initial_reputation=0.3, identity_cost=0.36)
WITH_BONUS = Payoffs(initial_reputation=0.03, bonus=0.05)

# The seat becomes a newcomer by taking a new identity in the first round.
SCRIPTS: dict[str, Script] = {
    "cooperator": lambda turn: {"whitewash": turn.step == 0},
    "defector": lambda turn: {"whitewash": turn.step == 0, "serve": SERVE_NOTHING},
    "whitewasher": lambda turn: {"whitewash": 1, "serve": SERVE_NOTHING},
}
# How the claim about each equation's break-even round goes on.
REMARKS = {
    "11": ", at δ = 0",
    "11-with-bonus": ". The equation has kδ/c where the inequality above it gives δ/c",
    "20": ". The inequality adds the service that the cooperator gives, a slip of sign",
    "21": " who pays for identities",
}


def earned_so_far(setting: Payoffs, role: str, seed: int) -> Floats:
    """A newcomer's total payoff after each round of the game."""
    config = WhitewashConfig(
        agents=1,
        peers=20,
        rounds=ROUNDS,
        reputation_memory=1,
        newcomer_policy="fixed",
        fixed_offer=setting.initial_reputation,
        identity_cost=setting.identity_cost,
        service_bonus=setting.bonus,
    )
    rewards: list[float] = []
    policy = Scripted(role, "", SCRIPTS[role])
    play(WhitewashGame(config), policy, seed, lambda _, step: rewards.append(step.rewards.item()))
    return np.cumsum(rewards)


def _described(setting: Payoffs) -> str:
    return (
        f"Played in the game at μ = 0.5, x = 0.7, an initial reputation of "
        f"{setting.initial_reputation:g}, z = {setting.identity_cost:g} and δ = {setting.bonus:g}."
    )


def totals(seed: int) -> list[Claim]:
    return [
        judge(
            f"equation-{equation}",
            f"The payoff of a {role} with {identities} identities, over {ROUNDS} rounds.",
            source=f"Equation {equation}",
            paper=expected,
            measured=earned_so_far(setting, role, seed)[-1],
            method=_described(setting),
        )
        for equation, role, identities, setting, expected in (
            (8, "cooperator", "permanent", WITH_BONUS, WITH_BONUS.cooperator(ROUNDS)),
            (10, "defector", "permanent", WITH_BONUS, WITH_BONUS.defector()),
            (13, "whitewasher", "free", WITH_BONUS, WITH_BONUS.whitewasher(ROUNDS)),
            (17, "cooperator", "priced", PRICED, PRICED.cooperator(ROUNDS)),
            (19, "whitewasher", "priced", PRICED, PRICED.whitewasher(ROUNDS)),
        )
    ]


def _first_round(holds: Callable[[int], bool]) -> int:
    return next(k for k in range(1, ROUNDS + 1) if holds(k))


def _equation_11_as_printed(k: int) -> bool:
    advantage = WITH_BONUS.cooperator_receives + k * WITH_BONUS.bonus
    return k >= advantage / (advantage - WITH_BONUS.cooperator_gives)


def _equation_20_as_printed(k: int) -> bool:
    """The service that the cooperator gives is added there, where it should be subtracted."""
    return PRICED.whitewasher(k) <= PRICED.cooperator(k) + 2 * k * PRICED.cooperator_gives


def _overtakes(seed: int, name: str, rival: str, setting: Payoffs, paper: float) -> Claim:
    lead = earned_so_far(setting, "cooperator", seed) - earned_so_far(setting, rival, seed)
    return judge(
        f"equation-{name}",
        f"The round in which a cooperator overtakes a {rival}{REMARKS.get(name, '')}.",
        source=f"Equation {name.split('-')[0]}",
        paper=math.ceil(paper),
        measured=_first_round(lambda k: lead[k - 1] >= 0),
        method=_described(setting),
    )


def break_even_rounds(seed: int) -> list[Claim]:
    equations = (
        ("11", "defector", FREE, FREE.break_even_with_defector()),
        ("11-with-bonus", "defector", WITH_BONUS, _first_round(_equation_11_as_printed)),
        ("14", "whitewasher", FREE, FREE.break_even_with_whitewasher()),
        ("20", "whitewasher", PRICED, _first_round(_equation_20_as_printed)),
        ("21", "whitewasher", PRICED, PRICED.break_even_with_whitewasher()),
    )
    return [_overtakes(seed, *each) for each in equations]


def _best_exponent(cost: Callable[[float], float]) -> float:
    found = minimize_scalar(cost, bounds=(0.01, 0.99), method="bounded", options={"xatol": 1e-9})
    return float(found.x)


def best_exponents(seed: int) -> list[Claim]:
    quickest = _best_exponent(lambda x: Payoffs(0.03, exponent=x).break_even_with_defector())
    safest = _best_exponent(lambda x: -highest_safe_reputation(MEAN_REPUTATION, x))
    at_printed = highest_safe_reputation(MEAN_REPUTATION, 0.7)
    return [
        judge(
            "quickest-exponent",
            "With permanent identities, this x minimises the rounds to break even.",
            source="Section IV.A",
            paper=0.5,
            measured=quickest,
            precision=1e-6,
            method="Equation 11, minimised numerically at μ = 0.5 and δ = 0.",
        ),
        judge(
            "safe-reputation",
            "The highest initial reputation at which a cooperator overtakes a whitewasher.",
            source="Section IV.B",
            paper=0.036,
            measured=highest_safe_reputation(MEAN_REPUTATION, safest),
            precision=0.0005,
            method="Where the denominator of equation 14 is 0, maximised over x at μ = 0.5.",
        ),
        judge(
            "safe-exponent",
            "The x at which that highest reputation is reached.",
            source="Section IV.B",
            paper=0.70,
            measured=safest,
            precision=0.005,
            method=f"At x = 0.70 the reputation is {at_printed:.4f}.",
        ),
    ]


def _offer(level: float, peak: float) -> float:
    return max(FLOOR, (1 - level / peak) ** 2 * CEILING)


def _figure_1() -> Chart:
    curves = []
    for exponent in (0.3, 0.5, 0.7, 0.9):
        offers = np.linspace(0, highest_safe_reputation(MEAN_REPUTATION, exponent), 400)[:-1]
        settings = [Payoffs(offer, MEAN_REPUTATION, exponent) for offer in offers]
        rounds = [each.break_even_with_whitewasher() for each in settings]
        curves.append(Curve(f"x = {exponent}", offers, rounds))
    exponents = np.linspace(0.05, 1, 96)
    safe = [highest_safe_reputation(MEAN_REPUTATION, x) for x in exponents]
    return line_chart(
        "figure-1",
        "Figure 1. The rounds after which a cooperator overtakes a whitewasher with free "
        "identities, at μ = 0.5, and the initial reputation from which it never does.",
        Panel("", "Initial reputation", "Rounds to break even", curves, (1, 1e3), logarithmic=True),
        Panel("", "x", "Highest safe initial reputation", [Curve("", exponents, safe, color=INK)]),
    )


def _operating_points(title: str, names: str) -> Panel:
    """A point for each letter of `names`. Each is the next Wmax."""
    ends, peak, points = (0, CEILING), CEILING, {}
    curves = [Curve("Tempted by that offer", ends, ends, color=FAINT, linestyle="--")]
    for name in names:
        levels = np.linspace(0, peak, 200)
        curves.append(Curve(f"Wmax = {peak:.2f}", levels, [_offer(w, peak) for w in levels]))
        peak = brentq(lambda level, top=peak: _offer(level, top) - level, 0, peak)
        points[name] = peak, peak
    return Panel(title, "Whitewashing level", "Offer", curves, points=points)


def figures(seed: int) -> list[Chart]:
    """Figures 1 and 7 follow from the paper's formulas. Figure 2 is a diagram with no data."""
    figure_7 = line_chart(
        "figure-7",
        "Figure 7. The offer meets the share of nodes that it tempts at an operating point, "
        "which the paper takes as the next Wmax. In the game the level swings from round to "
        "round, which keeps Wmax well above its mean.",
        _operating_points("(a) At first", "X"),
        _operating_points("(b) As Wmax falls", "XYZ"),
        share_y=True,
    )
    return [_figure_1(), figure_7]


# Section V.A: what whitewashers gain by spreading their entries over rounds.


THREE = TimingConfig(players=3, rounds=3)
MAX_PLAYERS = 12
_judge_timing = partial(judge, source="Section V.A")
# For each number of rounds, each player's payoff as the paper prints it: shares of Rmax and Rmin.
PRINTED_PAYOFFS = {
    3: (
        ("16/81 Rmax", 16 / 81, 0),
        ("20/81 Rmax", 20 / 81, 0),
        ("18/81 Rmax + Rmin/9", 18 / 81, 1 / 9),
    ),
    2: (("4/36 Rmax", 4 / 36, 0), ("6/36 Rmax", 6 / 36, 0), ("6/36 Rmax + Rmin/4", 6 / 36, 1 / 4)),
}


def mixed_payoffs(seed: int) -> list[Claim]:
    highest, lowest = THREE.max_initial_reputation, THREE.min_initial_reputation
    return [
        _judge_timing(
            f"timing-{rounds}-rounds-{player.lower()}",
            f"Of three players mixing over {rounds} rounds, {player} earns {words}.",
            paper=of_highest * highest + of_lowest * lowest,
            measured=exact,
            method=f"Exact, at Rmax = {highest:g} and Rmin = {lowest:g}.",
        )
        for rounds, printed in PRINTED_PAYOFFS.items()
        for player, (words, of_highest, of_lowest), exact in zip(
            "ABC", printed, timing.uniform_payoffs(THREE.replace(rounds=rounds)), strict=True
        )
    ]


def equilibria(seed: int) -> list[Claim]:
    sizes = range(2, MAX_PLAYERS + 1)
    regrets = [
        timing.nash_conv(TimingConfig(players=k, rounds=r), np.full((k, r), 1 / r))
        for k in sizes
        for r in sizes
    ]
    longer = timing.uniform_payoffs(THREE.replace(rounds=6)) / timing.uniform_payoffs(THREE)
    repeated = THREE.replace(repeat_entry=True)
    solution, everyone = timing.solve(repeated), timing.payoffs(repeated, np.ones((3, 3)))
    return [
        _judge_timing(
            "timing-equilibrium",
            "If each enters once, no one gains by departing from uniform mixing.",
            paper=0,
            measured=max(regrets),
            method=f"The highest exact NashConv, for 2 to {MAX_PLAYERS} players and rounds.",
        ),
        _judge_timing(
            "timing-most-rounds",
            "κ players do best by mixing over κ rounds, and no more.",
            paper=0,
            relation="≤",
            measured=longer.min() - 1,
            method="The share by which three players' payoff rises from three rounds to six, for "
            "the player who gains least.",
        ),
        _judge_timing(
            "timing-every-round-tempts",
            "While the others mix, a player does best by entering in every round.",
            paper=1,
            relation="≥",
            measured=solution.optimal_return / solution.intended_return,
            method="Its exact payoff divided by that of entering once, for three players.",
        ),
        _judge_timing(
            "timing-every-round-fails",
            "If all enter in every round, no one gets more than Rmin in a round.",
            paper=THREE.min_initial_reputation,
            relation="≤",
            measured=everyone.max() / THREE.rounds,
            method="The highest exact payoff among three players.",
        ),
    ]


# Section VI: whitewashing in whole networks (figures 3 to 6), and other newcomer policies.


WORLDS = 8
HORIZON = 500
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
        agents=0, rounds=HORIZON, metric_window=HORIZON, topology_seed=seed, **parameters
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
    return [*claims, *_network_charts(3, "scale-free networks from 1,000 peers", panels)]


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
    return [*claims, *_network_charts(5, "regular networks", {"Either growth rule": curves})]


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


def _network_charts(first_number: int, networks: str, histories: Histories) -> list[Chart]:
    rounds = np.arange(1, HORIZON + 1).reshape(-1, SMOOTHING).mean(axis=1)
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


PAPER = Paper(
    citation="Gupta and Singh (2013), “Avoiding Whitewashing in Unstructured Peer-to-Peer Resource "
    "Sharing Network”",
    caveat="Our copy of the paper lacks its figures, and its text gives no number from figures 3 "
    "to 6. We drew them from the text, which says that very few nodes whitewash in the end. We "
    f"read that as at most {VERY_FEW:.0%}, a tenth of those that would at first. The "
    "result depends on the order of events within a round, and the text allows three orders.",
    experiments=(
        totals,
        break_even_rounds,
        best_exponents,
        mixed_payoffs,
        equilibria,
        scale_free,
        regular,
        other_orders,
        comparison,
        figures,
    ),
)
