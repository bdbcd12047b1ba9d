"""The marketplace's parameters, and what follows from them."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import Field

from repgym.envs.common.trading.config import RATE_OPTIONS, TradingConfig
from repgym.envs.core import Feature, Head, Layout, Lever
from repgym.envs.core.config import around
from repgym.envs.errors import InputError
from repgym.envs.mechanisms.config import NAMES

MAX_AMOUNTS, MAX_AMOUNT, MAX_DELAY, MAX_SPREAD = 1000, 10**15, 10_000, 4
Amount = Annotated[float, Field(gt=0, le=MAX_AMOUNT)]
# As multiples of the price.
USUAL_AMOUNTS = (1,) * 9 + (10,)
# With more distinct amounts than there are of these, seats tell them apart at these quantiles.
TIERS = (0.5, 0.8, 0.95)
# So many peers that take no part in a round cost as much as one question to the mechanism.
IDLE_PEERS = 5
MORE_RATE_OPTIONS = {
    "retaliate": "Rates purchases truthfully, and answers a negative rating of a sale with one.",
    "stuff dear": "As stuff, but the fake trade has the highest amount and not the lowest.",
}


class Band(NamedTuple):
    """The amounts from `low` to below `high`."""

    low: float
    high: float

    def __str__(self) -> str:
        if self.low:
            return f"amounts of {self.low:,.10g} or more"
        return "every amount" if math.isinf(self.high) else f"amounts below {self.high:,.10g}"


EVERY_AMOUNT = Band(0, math.inf)


class MarketplaceConfig(TradingConfig):
    """Parameters of `marketplace_v0`."""

    prices: ClassVar[tuple[str, ...]] = ("amounts",)

    mechanism: str = Field(default="ebay", description=f"Where trust comes from: {NAMES}.")
    amounts: tuple[Amount, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_AMOUNTS,
        description="The prices that requests draw from, with equal chance. Automatic: price in "
        "nine requests of ten, and ten times that in the tenth.",
    )
    buyer_value: float = Field(
        default=1.5,
        ge=0,
        le=1000,
        description="What a good trade is worth to its buyer, as a multiple of the amount.",
    )
    fee_rate: float = Field(
        default=0.0, ge=0, le=1, description="The marketplace's share of each amount, fake or not."
    )
    feedback: Literal["one-way", "mutual", "blind"] = Field(
        default="one-way",
        description="Only the buyer rates; or the seller then does too; or both do, and neither "
        "sees the other's rating first.",
    )
    return_rate: float = Field(
        default=1.0,
        ge=0,
        le=1,
        description="Chance that a seller rates its buyer, unless feedback is one-way.",
    )
    retaliation_rate: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="Chance that a resident answers a negative rating with one, if feedback is "
        "mutual.",
    )
    silence_rate: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="Chance that a resident withholds a negative rating that could be answered.",
    )
    silence_toward: Literal["anyone", "retaliators"] = Field(
        default="anyone",
        description="Whom it fears: any seller, or only one whose identity has retaliated.",
    )
    rating_delay: int = Field(
        default=0, ge=0, le=MAX_DELAY, description="Rounds before a rating reaches the mechanism."
    )
    seller_spread: float = Field(
        default=0.0,
        ge=0,
        le=MAX_SPREAD,
        description="How unevenly residents are candidates: the standard deviation of the "
        "logarithm of their rates.",
    )
    buyer_spread: float = Field(
        default=0.0, ge=0, le=MAX_SPREAD, description="The same for their requests."
    )
    seat_activity: float = Field(
        default=1.0,
        ge=0.1,
        le=1000,
        description="How often a seat is a candidate, as a multiple of a resident's mean.",
    )

    @classmethod
    def check_overrides(cls, parameters: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        if (
            "price" in overrides
            and "amounts" not in overrides
            and parameters.get("amounts") not in (None, "auto")
        ):
            raise InputError("price would have no effect beside amounts. Set amounts instead.")

    @property
    def drawn_amounts(self) -> tuple[float, ...]:
        return self.amounts or tuple(self.price * each for each in USUAL_AMOUNTS)

    @property
    def bands(self) -> list[Band]:
        """The sets of amounts that a seat can single out: cheap ones, and then dear ones."""
        ordered = sorted(self.drawn_amounts)
        cuts = sorted({*ordered})
        if len(cuts) > len(TIERS) + 1:
            cuts = sorted({cuts[0], *(ordered[int(each * len(ordered))] for each in TIERS)})
            cuts = cuts if len(cuts) > 1 else [cuts[0], ordered[-1]]
        return [Band(0, each) for each in cuts[1:]] + [Band(each, math.inf) for each in cuts[:0:-1]]

    @property
    def cheats(self) -> list[tuple[Band, int]]:
        """For each option of `cheat`: on which amounts, and by how many grades."""
        some = product([*self.bands, EVERY_AMOUNT], range(1, self.rating_grades))
        return [(EVERY_AMOUNT, 0), *some]

    @property
    def offers(self) -> list[Band]:
        """For each option of `serve`, the amounts that it offers."""
        return [EVERY_AMOUNT, *self.bands]

    @property
    def capacity(self) -> int:
        """A peer that only looks on costs little, and in a fitted market most do."""
        return max(self.peers // IDLE_PEERS + self.seats, self.requests * self.candidate_count)

    @property
    def practice_seats(self) -> int:
        return int(super().practice_seats / max(1.0, self.seat_activity))

    def layout(self) -> Layout:
        market, trades = super().layout(), self.rounds * self.requests
        turnover, (whitewash, cheat, _) = trades * max(self.drawn_amounts), market.heads
        features = (
            Feature("turnover", 0, turnover, "The amounts of its sales under this identity."),
            Feature("cheat_share", 0, 1, "Share of those sales on which it cheated."),
            Feature("cheated_turnover_share", 0, 1, "The same share, by amount."),
            Feature("unheard", 0, trades, "Ratings of them that have yet to arrive."),
            Feature("retaliations", 0, trades, "Negative ratings that it has answered with one."),
            Feature("reprisals", 0, trades, "Its own negative ratings that were answered so."),
        )
        cheats = (
            cheat.options[grade] + f" on {band}" * bool(grade and self.bands)
            for band, grade in self.cheats
        )
        rates = RATE_OPTIONS | MORE_RATE_OPTIONS
        heads = (
            whitewash,
            Head("cheat", (*cheats,), misconduct=True),
            Head("rate", (*rates,), misconduct=True, notes=(*rates.values(),)),
            Head("serve", tuple(f"offer {band}" for band in self.offers), is_simple=True),
        )
        return Layout((*market.features, *features), heads)

    def automatic_values(self) -> dict[str, Any]:
        return super().automatic_values() | {"amounts": [*self.drawn_amounts]}

    def assumed(self) -> Mapping[str, Lever]:
        """Those that a log does not show."""
        return {key: each for key, each in super().assumed().items() if key != "candidates"} | {
            "buyer_value": around(self.buyer_value, or_up_to=2),
            "fee_rate": around(self.fee_rate, or_up_to=0.1, most=1),
            "rating_delay": (0, max(2 * self.rating_delay, self.rounds // 10)),
            "silence_rate": around(self.silence_rate, 0.5 * (self.feedback == "mutual"), most=1),
        }

    @property
    def feedback_delay(self) -> int:
        return self.rating_delay
