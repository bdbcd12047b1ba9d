"""Sections 4.4 and 4.5: what the premium costs an honest provider, and a client's risk."""

from typing import Any

import numpy as np

from repgym.agents.premium import theory
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.papers.claims import Claim, difference, judge
from repgym.audit.papers.vu2014.honesty import random_settings
from repgym.audit.studies.single import simulate
from repgym.envs.premium.config import PremiumConfig

# The theorem follows one identity for ever, so its detector must make no mistakes.
NO_MISTAKES = {"false_reliable_rate": 0, "false_unreliable_rate": 0}
TEXT_EXAMPLE = {"detector_error": 0.25, "cheat_gain": 0.25, "detections": 3, "sales": 1000}
TEXT_LOSS = 1.5
MAX_SALES = 20
RISK_CONDITIONS = {
    "bounded-premium": "λ < 1, φ ≥ λ and m(N − 1) > u₁/u₂",
    "growing-premium": "λ > 1 and N small enough for the section's last inequality",
}


def _loss(parameters: dict[str, Any], seed: int, episodes: int = 2) -> Interval:
    """What the game pays an honest provider below the base price of 1, over all its sales."""
    sales = PremiumConfig.parse(parameters).sales
    price = simulate("premium", parameters, episodes=episodes, seed=seed).metrics["price_paid"]
    mean, high, low = (sales * (1 - value) for value in (price.mean, price.low, price.high))
    return Interval(mean=mean, low=low, high=high)


def zero_inefficiency(seed: int) -> list[Claim]:
    parameters = {"premium": "paper", "identity_cost": 0.03, **NO_MISTAKES}
    discount = theory.zero_inefficiency_discount(PremiumConfig.parse(parameters))
    return [
        judge(
            "theorem-2-discount",
            "At the discount of equation 8, a provider earns exactly its base prices.",
            source="Theorem 2, equation 8",
            paper=0,
            measured=_loss(parameters | {"newcomer_discount": discount}, seed).mean,
            method=f"Simulated loss over 20 sales at φ = {discount:.4f}, with ξ = 0.03, the paper "
            "premium and no mistaken blacklisting.",
        )
    ]


def long_run_loss(seed: int) -> list[Claim]:
    config = PremiumConfig.parse(TEXT_EXAMPLE)
    parameters = TEXT_EXAMPLE | {"newcomer_discount": theory.long_run_discount(config)}
    flawless, formula = _loss(parameters | NO_MISTAKES, seed).mean, theory.long_run_loss(config)
    setting = f"Simulated over {config.sales:,} sales at ε = γ = 0.25, k = 3, ξ = 0"
    return [
        judge(
            "theorem-2-loss",
            "A provider with endless sales loses λ/(1 − λ).",
            source="Theorem 2",
            paper=formula,
            measured=flawless,
            method=f"{setting}, with no mistaken blacklisting.",
        ),
        judge(
            "theorem-2-loss-in-text",
            f"That loss is about {TEXT_LOSS} in the text's example.",
            source="Section 4.4",
            paper=TEXT_LOSS,
            measured=flawless,
            precision=0.05,
            method="The same run, to the one decimal that the text gives.",
        ),
        judge(
            "theorem-2-loss-with-mistakes",
            "The loss stays bounded by λ/(1 − λ), however much a provider sells.",
            source="Theorem 2",
            relation="≤",
            paper=formula,
            measured=_loss(parameters, seed, episodes=2000),
            method=f"{setting}, with a detector that errs at ε. Each mistaken blacklisting, which "
            "the theorem leaves out, costs the loss again.",
        ),
    ]


def abandoned_market(seed: int) -> list[Claim]:
    def earnings(premium: str, malicious_share: float, metric: str, run: int) -> Interval:
        parameters = {"premium": premium, "malicious_share": malicious_share, "abandonment": 1}
        played = simulate("premium-market", parameters, episodes=4000, seed=seed + run)
        return played.metrics[metric]

    kept = earnings("paper", 0, "honest_return", run=0)
    abandoned = earnings("none", 1, "malicious_return", run=1)
    return [
        judge(
            "conjecture-4.4",
            "Providers earn more with the premium than by cheating in a market that clients "
            "abandon.",
            relation="≥",
            paper=0,
            measured=difference(kept, abandoned),
            source="Section 4.4",
            method="In premium-market with abandonment = 1, which is our model of leaving: honest "
            f"providers with the premium earn {kept.mean:.3g} each, and cheats without it "
            f"{abandoned.mean:.3g}.",
        )
    ]


def _meets_condition(config: PremiumConfig, whitewashing: float, price_ratio: float) -> bool:
    """The paper's sufficient conditions, at ξ = 0."""
    growth, discount = config.premium_growth, config.newcomer_discount
    allowance = price_ratio * whitewashing * (config.sales - 1)
    if growth < 1:
        return discount >= growth and allowance > 1
    return (1 - discount) * float(theory.geometric_sum(growth, config.sales + 1)) < allowance


def comparison(seed: int) -> list[Claim]:
    generator = np.random.default_rng([seed, 1])
    riskier: dict[str, list[bool]] = {name: [] for name in RISK_CONDITIONS}
    for drawn in random_settings(seed, "paper"):
        config = drawn.replace(identity_cost=0)
        whitewashing, price_ratio = generator.uniform(0, 1), generator.uniform(1, 2)
        if _meets_condition(config, whitewashing, price_ratio):
            highest = theory.risk_with_premium(config, np.arange(config.sales + 1)).max()
            without = theory.risk_without_premium(price_ratio, whitewashing)
            name = "bounded-premium" if config.premium_growth < 1 else "growing-premium"
            riskier[name].append(bool(highest >= without))
    return [
        judge(
            f"risk-{name}",
            f"For {condition}, a client's risk is lower with the premium at every age.",
            source="Section 4.5",
            paper=0,
            measured=sum(riskier[name]),
            method=f"Exceptions among {len(riskier[name]):,} random settings that meet the "
            "condition, with risk as the paper defines it.",
        )
        for name, condition in RISK_CONDITIONS.items()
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
