"""A market's parameters, and what follows from them: sizes, features and heads."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import Field

from repgym.envs.common.config import WHITEWASH_HEAD, Payoff, Share, cheat_head
from repgym.envs.core import Feature, Head, Layout, Lever, rounded_half_up
from repgym.envs.core.config import UNCOUNTED_ENTRY_COST, around
from repgym.envs.limits import MAX_PEERS, MAX_PRICE, MAX_SHORTLIST, MAX_STEPS
from repgym.envs.mechanisms.config import RequiredMechanismConfig
from repgym.envs.mechanisms.names import FIXED_RULES

# In training, one peer in this many is a seat, so most of a seat's rivals are still residents.
PEERS_PER_TRAINING_SEAT = 20
RATE_OPTIONS = {
    "truthful": "Rates each purchase by its quality.",
    "lie": "Rates each purchase the opposite of its quality.",
    "badmouth": "Gives every seller the worst rating.",
    "praise": "Gives every seller the best rating.",
    "stuff": "Rates truthfully, and gives an ally the best rating for a fake trade.",
    "collude": "Fakes a trade too, and gives allies the best rating and all others the worst.",
}


class TradingConfig(RequiredMechanismConfig):
    """The defaults are the market of figure 8 in Sun et al."""

    uncounted_costs: ClassVar[Mapping[str, str]] = UNCOUNTED_ENTRY_COST

    peers: int = Field(default=200, ge=2, le=MAX_PEERS, description="Peers, seats included.")
    honest_share: Share = Field(default=0.8, description="Share of the residents that are honest.")
    honest_quality: Share = Field(
        default=0.9, description="Chance that an honest peer's service is good."
    )
    malicious_quality: Share = Field(
        default=0.2, description="Chance that a malicious resident's service is good."
    )
    malicious_raters_lie: bool = Field(
        default=False,
        description="Whether malicious residents rate the opposite of the quality that they got.",
    )
    malicious_whitewash_rate: Share = Field(
        default=0.0,
        description="Chance in each round that a malicious resident with a negative rating "
        "whitewashes.",
    )

    rounds: int = Field(default=67, ge=1, le=MAX_STEPS, description="Rounds in an episode.")
    requests: int = Field(
        default=20, ge=1, le=MAX_PEERS, description="Requests in a round, each by a random peer."
    )
    trade_chance: Share = Field(default=0.75, description="Chance that a request goes ahead.")
    candidates: int = Field(
        default=10, ge=1, le=MAX_SHORTLIST, description="Sellers on the shortlist of each request."
    )
    threshold: float | None = Field(
        default=None,
        ge=-MAX_PRICE,
        le=MAX_PRICE,
        description="A buyer refuses a seller whose trust is not above this (ω). Automatic: the "
        "mechanism's cutoff, if it has one.",
    )
    threshold_spread: float = Field(
        default=0.0,
        ge=0,
        le=MAX_PRICE,
        description="The most by which a peer's own threshold differs from `threshold`.",
    )
    rating_grades: int = Field(
        default=2, ge=2, le=21, description="Grades of quality and of ratings. 2 means good or bad."
    )
    seconds_per_round: float = Field(
        default=60.0, ge=0, le=10**9, description="A round's length, for a mechanism with decay."
    )

    price: float = Field(default=1.0, gt=0, le=MAX_PRICE, description="What a sale earns.")
    cheat_gain: float = Field(
        default=0.5, ge=0, le=1000, description="What cheating adds, as a share of the price."
    )
    identity_cost: Payoff = Field(default=0.0, description="Price of every identity but the first.")
    stuffing_cost: Payoff = Field(
        default=0.0, description="Price of a fake rating, with no trade behind it."
    )
    coalition_size: int | None = Field(
        default=None,
        ge=1,
        le=MAX_PEERS,
        description="Seats in each coalition. Automatic: all seats form one.",
    )

    @property
    def peer_count(self) -> int:
        return self.peers

    @property
    def capacity(self) -> int:
        """One question to the mechanism costs about as much as one peer's step in other games."""
        return max(self.peers, self.requests * self.shortlist_size)

    @property
    def horizon(self) -> int:
        return self.rounds

    @property
    def shortlist_size(self) -> int:
        return min(self.candidates, self.peers - 1)

    @property
    def malicious(self) -> int:
        return rounded_half_up((1 - self.honest_share) * (self.peers - self.seats))

    @property
    def coalition(self) -> int:
        """The size of every coalition but perhaps the last."""
        return max(1, min(self.coalition_size or self.seats, self.seats))

    def layout(self) -> Layout:
        trades = self.rounds * self.requests
        features = (
            Feature("trust", -1, 1, "Buyers' latest mean trust t in it, as t/(1 + |t|)."),
            Feature(
                "standing", 0, 1, "Share of its rivals that it outranked when last shortlisted."
            ),
            Feature("refused", 0, 1, "Share of the buyers that refused it when last shortlisted."),
            Feature("age", 0, self.rounds, "Rounds played under this identity."),
            Feature("sales", 0, trades, "Sales under this identity."),
            Feature("cheats", 0, trades, "Sales under this identity on which it cheated."),
            Feature("negatives", 0, trades, "Negative ratings of its sales under this identity."),
            Feature("streak", 0, trades, "Sales since the last negative rating."),
            Feature("bad_streak", 0, trades, "Sales since the last rating that was not negative."),
            Feature("sold", 0, self.requests, "Sales in the last round."),
            Feature("ratings_given", 0, trades + self.rounds, "Ratings given under this identity."),
            Feature("negatives_given", 0, trades, "Negative ratings given under this identity."),
            Feature("role", 0, max(1, self.coalition - 1), "Its index in its coalition."),
        )
        heads = (
            WHITEWASH_HEAD,
            cheat_head(self.rating_grades),
            Head("rate", (*RATE_OPTIONS,), misconduct=True, notes=(*RATE_OPTIONS.values(),)),
        )
        return Layout(features, heads)

    def automatic_values(self) -> dict[str, Any]:
        cutoff = self.make_mechanism().cutoff
        return super().automatic_values() | {
            "threshold": "none" if cutoff is None else cutoff,
            "coalition_size": self.coalition,
        }

    def levers(self) -> Mapping[str, Lever]:
        return {
            "mechanism": list(dict.fromkeys([self.mechanism, *FIXED_RULES])),
            "identity_cost": (0.0, 2 * self.price),
        }

    def assumed(self) -> Mapping[str, Lever]:
        return {
            "cheat_gain": around(self.cheat_gain, high_if_zero=1),
            "identity_cost": around(self.identity_cost, high_if_zero=2 * self.price),
            "candidates": (2, 2 * self.candidates),
        }

    def lengthened(self, steps: int) -> Self:
        return self.replace(rounds=self.rounds + steps)

    def with_all_seated(self) -> Self:
        return self.replace(agents=None, coalition_size=self.coalition)

    @property
    def practice_seats(self) -> int:
        return self.peers // PEERS_PER_TRAINING_SEAT

    def for_practice(self) -> Self:
        """Seat more coalitions of the same size, since a seat in a large market seldom trades."""
        coalitions = self.practice_seats // self.coalition
        seats = max(self.seats, coalitions * self.coalition)
        return self.replace(agents=seats, coalition_size=self.coalition)
