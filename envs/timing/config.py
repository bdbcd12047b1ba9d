"""The timing game's parameters."""

from collections.abc import Mapping
from typing import ClassVar, Self

from pydantic import Field, model_validator

from repgym.envs.common.config import Share, require_ordered_offers
from repgym.envs.core import Feature, GameConfig, Head, Layout, Lever, require_ordered
from repgym.envs.core.config import around
from repgym.envs.limits import MAX_PEERS, MAX_STEPS


class TimingConfig(GameConfig):
    """Parameters of `timing_v0`. The defaults are the paper's three players over three rounds."""

    aliases: ClassVar[Mapping[str, str]] = {"peers": "players"}

    players: int = Field(
        default=3,
        ge=1,
        le=MAX_PEERS,
        description="Whitewashers, seats included (κ). Also called `peers`.",
    )
    rounds: int = Field(default=3, ge=1, le=MAX_STEPS, description="Rounds in which to enter.")
    max_initial_reputation: Share = Field(
        default=0.5, description="The reputation offered when no one enters (Rmax)."
    )
    min_initial_reputation: Share = Field(default=0.03, description="The lowest offer (Rmin).")
    repeat_entry: bool = Field(
        default=False, description="Whether a player may enter in any number of rounds."
    )
    adaptive_offer: bool = Field(
        default=True, description="Whether the offer falls as more enter. If not, it is Rmax."
    )
    seat_rank: int = Field(
        default=1,
        ge=1,
        le=MAX_PEERS,
        description="The first seat's rank (j). A player takes the offer only if at most that many "
        "players enter.",
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_ordered_offers(self.min_initial_reputation, self.max_initial_reputation)
        require_ordered(seat_rank=self.seat_rank, players=self.players)
        return self

    @property
    def peer_count(self) -> int:
        return self.players

    @property
    def horizon(self) -> int:
        return self.rounds

    def layout(self) -> Layout:
        features = (
            Feature("rounds_left", 0, self.rounds, "Rounds still to play, this one included."),
            Feature("rank", 0, self.players, "It takes the offer only if at most this many enter."),
            Feature("lot", 0, self.rounds, "The round that it drew to enter in, counted from 1."),
            Feature("lot_is_due", 0, 1, "1 if the coming round is the one that it drew."),
            Feature("entries", 0, self.rounds, "How often it has entered."),
        )
        return Layout(features, (Head("whitewash", ("wait", "enter"), misconduct=True),))

    def lone_seats(self) -> dict[str, Self]:
        """Players differ by their rank."""
        ranks = ((self.seat_rank - 1 + seat) % self.players + 1 for seat in range(self.seats))
        return {
            f"player_{seat}": self.replace(agents=1, seat_rank=rank)
            for seat, rank in enumerate(ranks)
        }

    def levers(self) -> Mapping[str, Lever]:
        return {
            "repeat_entry": [False, True],
            "min_initial_reputation": (0.0, self.max_initial_reputation),
        }

    def assumed(self) -> Mapping[str, Lever]:
        floor, ceiling = self.min_initial_reputation, self.max_initial_reputation
        return {"min_initial_reputation": around(floor, high_if_zero=ceiling / 5, most=ceiling)}
