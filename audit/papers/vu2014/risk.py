"""Section 4.5: a client's risk with the premium and without it."""

import numpy as np

from repgym.agents.premium import theory
from repgym.audit.papers.claims import Claim, judge
from repgym.audit.papers.vu2014.honesty import random_settings
from repgym.audit.studies.single import simulate
from repgym.envs.premium.config import PremiumConfig

MAX_SALES = 20


def _meets_condition(config: PremiumConfig, whitewashing: float, price_ratio: float) -> bool:
    """The paper's sufficient conditions, at ξ = 0."""
    growth, discount = config.premium_growth, config.newcomer_discount
    allowance = price_ratio * whitewashing * (config.sales - 1)
    if growth < 1:
        return discount >= growth and allowance > 1
    return (1 - discount) * float(theory.geometric_sum(growth, config.sales + 1)) < allowance


def comparison(seed: int) -> list[Claim]:
    generator = np.random.default_rng([seed, 1])
    riskier: dict[bool, list[bool]] = {True: [], False: []}
    for drawn in random_settings(seed, "paper"):
        config = drawn.replace(identity_cost=0)
        whitewashing, price_ratio = generator.uniform(0, 1), generator.uniform(1, 2)
        if _meets_condition(config, whitewashing, price_ratio):
            highest = theory.risk_with_premium(config, np.arange(config.sales + 1)).max()
            without = theory.risk_without_premium(price_ratio, whitewashing)
            riskier[config.premium_growth < 1].append(bool(highest >= without))
    return [
        judge(
            f"risk-{name}",
            f"For {condition}, a client's risk is lower with the premium at every age.",
            source="Section 4.5",
            paper=0,
            measured=sum(riskier[bounded]),
            method=f"Exceptions among {len(riskier[bounded]):,} random settings that meet the "
            "condition, with risk as the paper defines it.",
        )
        for bounded, name, condition in (
            (True, "bounded-premium", "λ < 1, φ ≥ λ and m(N − 1) > u₁/u₂"),
            (
                False,
                "growing-premium",
                "λ > 1 and N small enough for the section's last inequality",
            ),
        )
    ]


def chance_of_a_cheat(seed: int) -> list[Claim]:
    lifetimes = [(sales, 1) for sales in range(1, MAX_SALES + 1)]
    found = simulate("premium", {"lifetimes": lifetimes}, episodes=100_000, seed=seed)
    return [
        judge(
            "risk-chance-of-a-cheat",
            "With lifetimes uniform up to N, a client is cheated with chance 1/(N − 1).",
            source="Section 4.5",
            paper=1 / (MAX_SALES - 1),
            measured=found.metrics["cheated_share"],
            method=f"Simulated share of cheated sales at N = {MAX_SALES}. Each provider cheats "
            "once in (N + 1)/2 sales on average. The paper does not condition on a provider having "
            "lasted so far.",
        )
    ]
