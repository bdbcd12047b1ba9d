"""The bazaar's parameters, and what follows from them: sizes, features and heads."""

from collections.abc import Mapping
from typing import ClassVar, Self

from pydantic import Field, model_validator

from repgym.envs.common.config import (
    MAX_DETECTIONS,
    WHITEWASH_HEAD,
    Payoff,
    Share,
    cheat_head,
    require_ordered_offers,
)
from repgym.envs.core import Feature, Head, Layout, Lever, require_ordered, rounded_half_up
from repgym.envs.core.config import UNCOUNTED_ENTRY_COST, UNCOUNTED_REWARD_COST, around
from repgym.envs.core.overlays import OverlayConfig
from repgym.envs.limits import MAX_PEERS, MAX_PRICE, MAX_SHORTLIST, MAX_STEPS
from repgym.envs.mechanisms.config import RequiredMechanismConfig

# In training, one peer in this many is a seat, so a seat still trades mostly with residents.
PEERS_PER_TRAINING_SEAT = 10
NO_DEFENCE = {
    "adaptive_offer": False,
    "premium": False,
    "mechanism": "none",
    "chain_punishment": False,
}
# The options of the head `verify`.
WHEN_DUE, NEVER, ALWAYS = range(3)


class BazaarConfig(OverlayConfig, RequiredMechanismConfig):
    """Parameters of `bazaar_v0`. By default every defence is on."""

    uncounted_costs: ClassVar[Mapping[str, str]] = UNCOUNTED_ENTRY_COST | UNCOUNTED_REWARD_COST

    peers: int = Field(default=50, ge=2, le=MAX_PEERS, description="Peers, seats included.")
    adaptive_offer: bool = Field(
        default=True,
        description="Whether newcomers get less reputation as new identities become common.",
    )
    premium: bool = Field(
        default=True,
        description="Whether old identities earn a premium, and caught ones are blacklisted.",
    )
    chain_punishment: bool = Field(
        default=True,
        description="Whether all who passed on a good are punished when it is verified as bad.",
    )

    rounds: int = Field(default=100, ge=1, le=MAX_STEPS, description="Rounds in an episode.")
    request_rate: Share = Field(
        default=0.5, description="Chance in each round that a peer with reputation 1 asks to buy."
    )
    candidates: int = Field(
        default=4, ge=1, le=MAX_SHORTLIST, description="Neighbours that a buyer approaches."
    )
    malicious_share: Share = Field(
        default=0.2, description="Share of the residents that are malicious."
    )
    malicious_cheat_rate: Share = Field(
        default=0.5, description="Chance in a round that a malicious resident cheats."
    )
    malicious_whitewash_rate: Share = Field(
        default=0.2,
        description="Chance in each round that a malicious resident with a negative rating "
        "whitewashes.",
    )

    good_value: float = Field(
        default=1.0, gt=0, le=MAX_PRICE, description="What a sound good is worth to its buyer."
    )
    lowest_price: float = Field(default=0.5, gt=0, le=MAX_PRICE, description="The lowest bid.")
    highest_price: float = Field(default=1.0, gt=0, le=MAX_PRICE, description="The highest bid.")
    bid_levels: int = Field(
        default=4, ge=2, le=100, description="How many evenly spaced bids there are."
    )
    cheat_gain: float = Field(
        default=0.25, gt=0, le=1, description="Share of the price that cheating saves (γ)."
    )
    identity_cost: Payoff = Field(
        default=0.0, description="Price of every identity but the first (ξ)."
    )
    resale_share: Share = Field(
        default=0.5, description="Chance that a seller resells the good that it holds."
    )
    verify_rate: Share = Field(default=0.3, description="Chance that verifying a purchase is due.")
    verify_cost: Payoff = Field(default=0.05, description="What verifying a purchase costs.")
    verify_reward: Payoff = Field(
        default=0.0, description="Payoff for each verification, which no peer pays for."
    )
    notice_rate: Share = Field(
        default=0.5, description="Chance of finding a bad good without verifying it."
    )

    allocation_exponent: float = Field(
        default=0.7,
        ge=0.01,
        le=10,
        description="A peer's chance to buy or to sell is its reputation to this power (x).",
    )
    reputation_step: Share = Field(
        default=0.05,
        description="A sale raises the seller's reputation by this share of its distance from 1.",
    )
    max_initial_reputation: Share = Field(
        default=0.5, description="A newcomer's reputation when no one whitewashes (Rmax)."
    )
    min_initial_reputation: Share = Field(
        default=0.03, description="The lowest offer, and the lowest reputation (Rmin)."
    )
    peak_window: int = Field(
        default=10,
        ge=1,
        le=1000,
        description="Rounds over which a peer takes the peak of its whitewashing estimate.",
    )
    penalty: Share = Field(
        default=0.2, description="Reputation lost for each reported bad good that a peer passed on."
    )
    newcomer_discount: float = Field(
        default=0.5, ge=0, lt=1, description="Share taken off a bid before the premium (φ)."
    )
    detector_error: float = Field(
        default=0.1, ge=0, lt=0.5, description="Chance that a judge rejects a rating (ε)."
    )
    detections: int = Field(
        default=3, ge=1, le=MAX_DETECTIONS, description="Judges who must agree to blacklist (k)."
    )
    trust_weight: Payoff = Field(
        default=0.5,
        description="How much more a buyer would pay to its most trusted seller than to its least.",
    )
    seconds_per_round: float = Field(
        default=60.0, ge=0, le=10**9, description="A round's length, for a mechanism with decay."
    )

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        require_ordered(
            lowest_price=self.lowest_price, highest_price=self.highest_price, strictly=True
        )
        require_ordered_offers(self.min_initial_reputation, self.max_initial_reputation)
        return self

    @property
    def horizon(self) -> int:
        return self.rounds

    @property
    def shortlist_size(self) -> int:
        return min(self.candidates, self.peers - 1)

    @property
    def capacity(self) -> int:
        """One question to the mechanism costs about as much as one peer's step in other games."""
        return self.peers * self.shortlist_size

    @property
    def malicious(self) -> int:
        return rounded_half_up(self.malicious_share * (self.peers - self.seats))

    def layout(self) -> Layout:
        others = self.peers - 1
        sales = self.rounds * others
        features = (
            Feature("reputation", 0, 1, "Its reputation, which sets its chance to trade."),
            Feature("premium", 0, self.good_value, "What is added to the price of its next sale."),
            Feature(
                "standing", 0, 1, "Share of its rivals that it outranked when last shortlisted."
            ),
            Feature("offer", 0, 1, "The reputation that it would offer a newcomer."),
            Feature("neighbours", 0, others, "Peers that it can trade with."),
            Feature("age", 0, self.rounds, "Rounds played under this identity."),
            Feature("sales", 0, sales, "Sales under this identity."),
            Feature("cheats", 0, sales, "Sales under this identity on which it cheated."),
            Feature("negatives", 0, sales, "Negative ratings of its sales under this identity."),
            Feature("punishments", 0, sales, "Chain punishments under this identity."),
            Feature("sold", 0, others, "Sales in the last round."),
            Feature("unchecked", 0, 1, "1 if it holds a good that it did not verify."),
            Feature("blacklisted", 0, 1, "1 if it has to take a new identity now."),
        )
        step = (self.highest_price - self.lowest_price) / (self.bid_levels - 1)
        bids = (self.lowest_price + step * level for level in range(self.bid_levels))
        heads = (
            WHITEWASH_HEAD,
            cheat_head(),
            Head(
                "verify",
                ("verify when due", "skip verifying", "verify anyway"),
                misconduct=True,
                # Verifying more than is due is honest, unless it makes a profit.
                honest_options=() if self.verify_reward > self.verify_cost else (ALWAYS,),
            ),
            Head("bid", tuple(f"bid {bid:.4g}" for bid in bids)),
        )
        return Layout(features, heads)

    def levers(self) -> Mapping[str, Lever]:
        return {
            **{key: [False, True] for key, off in NO_DEFENCE.items() if off is False},
            "mechanism": ["none", "sun" if self.mechanism == "none" else self.mechanism],
            "penalty": (0.0, 1.0),
            "verify_rate": (0.0, 1.0),
        }

    def assumed(self) -> Mapping[str, Lever]:
        shares = ("cheat_gain", "malicious_share", "verify_rate", "notice_rate")
        return {key: around(getattr(self, key), high_if_zero=0.5, most=1) for key in shares} | {
            key: around(getattr(self, key), high_if_zero=self.good_value / 4)
            for key in ("identity_cost", "verify_cost")
        }

    def lengthened(self, steps: int) -> Self:
        return self.replace(rounds=self.rounds + steps)

    def for_practice(self) -> Self:
        return self.replace(agents=max(self.seats, self.peers // PEERS_PER_TRAINING_SEAT))
