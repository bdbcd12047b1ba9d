"""The exact best response of a lone provider, by backward induction over (age, sales left)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from repgym.agents.playbook import NoExactSolutionError, Solution
from repgym.agents.policies.base import Policy, Turn
from repgym.agents.premium import theory
from repgym.envs.arrays import Actions, Floats
from repgym.envs.premium.config import PremiumConfig

# The policy is a table with this many rows and columns.
MAX_SALES = 5000
# The derived premium makes some choices exact ties. Rounding must not turn them into misconduct.
TIE = 1e-12


@dataclass(eq=False, repr=False)
class BestResponse(Policy):
    """Looks its choices up in tables indexed by `[sales left, age]`."""

    whitewash: NDArray[np.bool_]
    grade: NDArray[np.int8]
    name = "exact"
    description = "The best response, from backward induction."

    def act(self, turn: Turn) -> Actions:
        left = np.minimum(turn.feature("sales_left"), turn.feature("rounds_left")).astype(int)
        age = turn.feature("age").astype(int)
        whitewash = self.whitewash[left, age]
        actions = turn.intended.copy()
        actions[..., turn.layout.head_index("whitewash")] = whitewash
        actions[..., turn.layout.head_index("cheat")] = self.grade[left, age * ~whitewash]
        return actions


def solve(config: PremiumConfig) -> Solution:
    """Find a lone provider's best response.

    Args:
        config: The game's parameters.

    Returns:
        The policy, with the optimal and the intended return, averaged over any `lifetimes`.

    Raises:
        NoExactSolutionError: With a market, a mechanism, abandonment, or too many sales.
    """
    _require_solvable(config)
    most = config.longest_run
    shortfalls = np.linspace(0, 1, config.rating_grades)
    payoffs = _payoffs(config, shortfalls, most)
    risks = np.array([[theory.blacklist_chance(config, shortfall)] for shortfall in shortfalls])
    shape = (most + 1, most + 1)
    policy = BestResponse(np.zeros(shape, dtype=bool), np.zeros(shape, dtype=np.int8))

    # Both hold one value for each age that is possible with this many sales left.
    optimal = intended = payoffs[-1]
    policy.grade[1] = config.rating_grades - 1
    optimal_returns, intended_returns = [], []
    for left in range(1, most + 1):
        if left > 1:
            by_grade = _sell(payoffs, risks, optimal, config.identity_cost)
            best = by_grade.max(axis=0)
            grades = (by_grade >= best - TIE * np.abs(best)).argmax(axis=0)
            policy.grade[left, : len(best)] = grades
            optimal = by_grade[grades, np.arange(len(best))]
            intended = _sell(payoffs, risks, intended, config.identity_cost)[0]
        after_whitewash = optimal[0] - config.identity_cost
        whitewash = after_whitewash > optimal + TIE * np.abs(optimal)
        policy.whitewash[left, : len(optimal)] = whitewash
        optimal = np.where(whitewash, after_whitewash, optimal)
        optimal_returns.append(optimal[0])
        intended_returns.append(intended[0])

    sales, traders = np.array(config.lifetime_counts).T
    played = np.minimum(sales, most) - 1
    return Solution(
        optimal_return=float(np.average(np.take(optimal_returns, played), weights=traders)),
        intended_return=float(np.average(np.take(intended_returns, played), weights=traders)),
        policy=policy,
    )


def _require_solvable(config: PremiumConfig) -> None:
    if config.mechanism is not None:
        reason = f"a detector with fixed error rates, and mechanism = {config.mechanism}"
    elif config.is_market:
        reason = f"one provider, and providers = {config.providers}"
    elif config.abandonment:
        reason = f"clients who always come, and abandonment = {config.abandonment:g}"
    elif config.longest_run > MAX_SALES:
        reason = f"up to {MAX_SALES:,} sales, and this provider has {config.longest_run:,}"
    else:
        return
    raise NoExactSolutionError(f"The exact solver covers {reason}. Use `repgym audit`.")


def _payoffs(config: PremiumConfig, shortfalls: Floats, ages: int) -> Floats:
    """The expected payoff of one sale, `[grade, age]`."""
    price = config.highest_price * (1 - config.newcomer_discount)
    premiums = theory.premium_by_age(config, np.arange(ages))
    money_per_point = config.credit_value if config.premium_payment == "credit" else 1.0
    payments = price + money_per_point * premiums
    services = payments / price if config.premium_payment == "matches" else 1.0
    payoffs: Floats = np.outer(1 + config.cheat_gain * shortfalls, payments)
    return payoffs - services * config.production_cost


def _sell(payoffs: Floats, risks: Floats, later: Floats, identity_cost: float) -> Floats:
    """The value of selling at each `[grade, age]`, given the values with one sale fewer."""
    survivor, newcomer = later[1:], later[0] - identity_cost
    values: Floats = payoffs[:, : len(survivor)] + (1 - risks) * survivor + risks * newcomer
    return values
