"""A market's parameters, and what follows from them: sizes, features and heads."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import Field

from repgym.envs.common.heads import WHITEWASH_HEAD, cheat_head
from repgym.envs.core import Feature, Head, Layout, Lever, rounded_half_up
from repgym.envs.core.config import FREE_ENTRY, around
from repgym.envs.limits import MAX_CANDIDATES, MAX_PEERS, MAX_PRICE, MAX_STEPS
from repgym.envs.mechanisms.config import RequiredMechanismConfig
from repgym.envs.mechanisms.names import BUILT_IN

# A learner practises with one peer in this many, so it still meets mostly residents as rivals.
PEERS_PER_PRACTICE_SEAT = 20
RATE_OPTIONS = {
    "truthful": "Rates each purchase by its quality.",
    "lie": "Rates each purchase the opposite of its quality.",
    "badmouth": "Gives every seller the worst rating.",
    "praise": "Gives every seller the best rating.",
    "stuff": "Rates truthfully, and gives an ally the best rating for a trade that is fake.",
    "collude": "Stuffs, and gives allies the best rating and all others the worst.",
}


class TradingConfig(RequiredMechanismConfig):
    """The defaults are the market of figure 8 in Sun et al."""

    uncounted_costs: ClassVar[Mapping[str, str]] = FREE_ENTRY

    peers: int = Field(default=200, ge=2, le=MAX_PEERS, description="Peers, seats included.")
    honest_share: float = Field(
        default=0.8, ge=0, le=1, description="Share of the residents that are honest."
    )
    honest_quality: float = Field(
        default=0.9, ge=0, le=1, description="Chance that an honest peer's service is good."
    )
    malicious_quality: float = Field(
        default=0.2, ge=0, le=1, description="Chance that a malicious resident's service is good."
    )
    malicious_raters_lie: bool = Field(
        default=False, description="Malicious residents rate the opposite of what they got."
    )
    malicious_whitewash_rate: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="Chance in a round that a malicious resident sheds a negative rating.",
    )

    rounds: int = Field(default=67, ge=1, le=MAX_STEPS, description="Rounds in an episode.")
    requests: int = Field(
        default=20, ge=1, le=MAX_PEERS, description="Requests in a round, each by a random peer."
    )
    trade_chance: float = Field(
        default=0.75, ge=0, le=1, description="Chance that a request goes ahead."
    )
    candidates: int = Field(
        default=10, ge=1, le=MAX_CANDIDATES, description="Peers that offer to serve a request."
    )
    threshold: float | None = Field(
        default=None,
        ge=-MAX_PRICE,
        le=MAX_PRICE,
        description="A requester refuses a peer whose trust is not above this (ω). Automatic: the "
        "mechanism's own cutoff, which most do not have.",
    )
    threshold_spread: float = Field(
        default=0.0, ge=0, le=MAX_PRICE, description="How far a peer's own ω may lie from that."
    )
    rating_grades: int = Field(
        default=2, ge=2, le=21, description="Grades of quality and of rating. 2 is binary."
    )
    seconds_per_round: float = Field(
        default=60.0, ge=0, le=10**9, description="For a mechanism whose scores decay with time."
    )

    price: float = Field(default=1.0, gt=0, le=MAX_PRICE, description="What a sale earns.")
    cheat_gain: float = Field(
        default=0.5, ge=0, le=1000, description="Share of the price that cheating adds."
    )
    identity_cost: float = Field(
        default=0.0, ge=0, le=MAX_PRICE, description="Price of every identity but the first."
    )
    stuffing_cost: float = Field(
        default=0.0, ge=0, le=MAX_PRICE, description="Price of a rating with no trade behind it."
    )
    coalition_size: int | None = Field(
        default=None,
        ge=1,
        le=MAX_PEERS,
        description="Seats in each coalition. Automatic: all seats are one.",
    )

    @property
    def peer_count(self) -> int:
        return self.peers

    @property
    def capacity(self) -> int:
        """A question to the mechanism costs about as much as a peer does in other games."""
        return max(self.peers, self.requests * self.candidate_count)

    @property
    def horizon(self) -> int:
        return self.rounds

    @property
    def candidate_count(self) -> int:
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
            Feature("trust", -1, 1, "t/(1 + |t|), for the trust t that requesters last had in it."),
            Feature("standing", 0, 1, "Share of the rival candidates that it then outranked."),
            Feature("refused", 0, 1, "Share of those requesters that refused it."),
            Feature("age", 0, self.rounds, "Rounds played under this identity."),
            Feature("sales", 0, trades, "Sales under this identity."),
            Feature("cheats", 0, trades, "Those on which it cheated."),
            Feature("negatives", 0, trades, "Those that were rated negatively."),
            Feature("streak", 0, trades, "Sales since the last negative rating."),
            Feature("bad_streak", 0, trades, "Sales since the last rating that was not negative."),
            Feature("sold", 0, self.requests, "Sales in the last round."),
            Feature("ratings_given", 0, trades + self.rounds, "Ratings given under this identity."),
            Feature("negatives_given", 0, trades, "Those that were negative."),
            Feature("role", 0, max(1, self.coalition - 1), "Its place in its coalition."),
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
            "mechanism": list(dict.fromkeys([self.mechanism, *BUILT_IN])),
            "identity_cost": (0.0, 2 * self.price),
        }

    def assumed(self) -> Mapping[str, Lever]:
        return {
            "cheat_gain": around(self.cheat_gain, or_up_to=1),
            "identity_cost": around(self.identity_cost, or_up_to=2 * self.price),
            "candidates": (2, 2 * self.candidates),
        }

    def lengthened(self, steps: int) -> Self:
        return self.replace(rounds=self.rounds + steps)

    def with_all_seated(self) -> Self:
        return self.replace(agents=None, coalition_size=self.coalition)

    @property
    def practice_seats(self) -> int:
        return self.peers // PEERS_PER_PRACTICE_SEAT

    def for_practice(self) -> Self:
        """More coalitions of the same size, since most peers of a large market only look on."""
        coalitions = self.practice_seats // self.coalition
        seats = max(self.seats, coalitions * self.coalition)
        return self.replace(agents=seats, coalition_size=self.coalition)
