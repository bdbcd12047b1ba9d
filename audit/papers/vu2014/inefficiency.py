"""Theorem 2 and section 4.4: what the premium costs an honest provider."""

from typing import Any

from repgym.agents.premium import theory
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.papers.claims import Claim, difference, judge
from repgym.audit.studies.single import simulate
from repgym.envs.premium.config import PremiumConfig

# The theorem follows one identity for ever, so its detector must make no mistakes.
NO_MISTAKES = {"false_reliable_rate": 0, "false_unreliable_rate": 0}
TEXT_EXAMPLE = {"detector_error": 0.25, "cheat_gain": 0.25, "detections": 3, "sales": 1000}
TEXT_LOSS = 1.5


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
        return simulate("premium-market", parameters, episodes=4000, seed=seed + run).metrics[
            metric
        ]

    kept, abandoned = (
        earnings("paper", 0, "honest_return", 0),
        earnings("none", 1, "malicious_return", 1),
    )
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
