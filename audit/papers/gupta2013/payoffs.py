"""Section IV: the payoffs of cooperating, defecting and whitewashing, and figures 1 and 7."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from repgym.agents import Scripted, play
from repgym.agents.policies.scripted import Script
from repgym.agents.whitewash.theory import Payoffs, highest_safe_reputation
from repgym.audit.papers.claims import Claim, judge
from repgym.audit.report.drawing import FAINT, INK, Chart
from repgym.audit.studies.population.plots import Curve, Panel, line_chart
from repgym.envs.arrays import Floats
from repgym.envs.whitewash.config import WhitewashConfig
from repgym.envs.whitewash.game import WhitewashGame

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


def _overtakes(name: str, rival: str, setting: Payoffs, paper: float, seed: int) -> Claim:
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
    return [_overtakes(*each, seed) for each in equations]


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
