"""Section IV: the payoffs of cooperating, defecting and whitewashing, played out in the game."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from repgym.agents import Scripted, play
from repgym.agents.policies.scripted import Script
from repgym.agents.whitewash.theory import Payoffs, highest_safe_reputation
from repgym.audit.papers.claims import Claim, judge
from repgym.envs.arrays import Floats
from repgym.envs.whitewash.config import WhitewashConfig
from repgym.envs.whitewash.game import WhitewashGame

ROUNDS = 100
NOTHING = WhitewashConfig().serve_levels
FREE = Payoffs(initial_reputation=0.03)
PRICED = Payoffs(initial_reputation=0.3, identity_cost=0.36)
WITH_BONUS = Payoffs(initial_reputation=0.03, bonus=0.05)

# The seat becomes a newcomer by taking a new identity in the first round.
SCRIPTS: dict[str, Script] = {
    "cooperator": lambda turn: {"whitewash": turn.step == 0},
    "defector": lambda turn: {"whitewash": turn.step == 0, "serve": NOTHING},
    "whitewasher": lambda turn: {"whitewash": 1, "serve": NOTHING},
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


def break_even_rounds(seed: int) -> list[Claim]:
    def overtakes(name: str, rival: str, setting: Payoffs, paper: float, words: str) -> Claim:
        lead = earned_so_far(setting, "cooperator", seed) - earned_so_far(setting, rival, seed)
        return judge(
            name,
            f"The round in which a cooperator overtakes a {rival}{words}.",
            source=f"Equation {name.split('-')[1]}",
            paper=math.ceil(paper),
            measured=_first_round(lambda k: lead[k - 1] >= 0),
            method=_described(setting),
        )

    return [
        overtakes("equation-11", "defector", FREE, FREE.break_even_with_defector(), ", at δ = 0"),
        overtakes(
            "equation-11-with-bonus",
            "defector",
            WITH_BONUS,
            _first_round(_equation_11_as_printed),
            ". The equation has kδ/c where the inequality above it gives δ/c",
        ),
        overtakes("equation-14", "whitewasher", FREE, FREE.break_even_with_whitewasher(), ""),
        overtakes(
            "equation-20",
            "whitewasher",
            PRICED,
            _first_round(_equation_20_as_printed),
            ". The inequality adds the service that the cooperator gives, a slip of sign",
        ),
        overtakes(
            "equation-21",
            "whitewasher",
            PRICED,
            PRICED.break_even_with_whitewasher(),
            " who pays for identities",
        ),
    ]


def _best_exponent(cost: Callable[[float], float]) -> float:
    found = minimize_scalar(cost, bounds=(0.01, 0.99), method="bounded", options={"xatol": 1e-9})
    return float(found.x)


def best_exponents(seed: int) -> list[Claim]:
    quickest = _best_exponent(lambda x: Payoffs(0.03, exponent=x).break_even_with_defector())
    safest = _best_exponent(lambda x: -highest_safe_reputation(0.5, x))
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
            measured=highest_safe_reputation(0.5, safest),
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
            method=f"At x = 0.70 the reputation is {highest_safe_reputation(0.5, 0.7):.4f}.",
        ),
    ]
