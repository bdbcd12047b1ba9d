"""The marketplace's parameters, and what follows from them."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import Field

from repgym.envs.common.config import Share
from repgym.envs.common.trading.config import RATE_OPTIONS, TradingConfig
from repgym.envs.core import Feature, Head, Layout, Lever
from repgym.envs.core.config import around
from repgym.envs.errors import InputError
from repgym.envs.mechanisms.config import NAMES

MAX_AMOUNTS, MAX_AMOUNT, MAX_DELAY, MAX_SPREAD = 1000, 10**15, 10_000, 4
Amount = Annotated[float, Field(gt=0, le=MAX_AMOUNT)]
# As multiples of the price.
DEFAULT_AMOUNTS = (1,) * 9 + (10,)
# If there are many distinct amounts, a seat's options divide them at these quantiles.
BAND_QUANTILES = (0.5, 0.8, 0.95)
# This many peers that do not trade cost about as much as one question to the mechanism.
IDLE_PEERS_PER_QUESTION = 5
MORE_RATE_OPTIONS = {
    "retaliate": "Rates purchases truthfully, and retaliates for a negative rating of a sale.",
    "stuff dear": "As stuff, but fakes a trade of the highest amount and not the lowest.",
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

    mechanism: str = Field(default="ebay", description=f"The reputation mechanism: {NAMES}.")
    amounts: tuple[Amount, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_AMOUNTS,
        description="The prices that each request draws from, with equal chance. Automatic: "
        "`price` in nine requests of ten, and ten times that in the tenth.",
    )
    buyer_value: float = Field(
        default=1.5,
        ge=0,
        le=1000,
        description="What a good trade is worth to its buyer, as a multiple of the amount.",
    )
    fee_rate: Share = Field(
        default=0.0,
        description="The marketplace's fee, as a share of each trade's amount. Fake trades pay it "
        "too.",
    )
    feedback: Literal["one-way", "mutual", "blind"] = Field(
        default="one-way",
        description="Who rates: only the buyer (one-way), the buyer and then the seller (mutual), "
        "or both without seeing the other's rating (blind).",
    )
    return_rate: Share = Field(
        default=1.0, description="Chance that a seller rates its buyer, unless feedback is one-way."
    )
    retaliation_rate: Share = Field(
        default=0.0,
        description="Chance that a resident seller retaliates for a negative rating, if feedback "
        "is mutual.",
    )
    silence_rate: Share = Field(
        default=0.0,
        description="Chance that a resident withholds a negative rating, for fear of retaliation.",
    )
    silence_toward: Literal["anyone", "retaliators"] = Field(
        default="anyone",
        description="Whom a buyer fears: any seller, or only one that has retaliated before.",
    )
    rating_delay: int = Field(
        default=0, ge=0, le=MAX_DELAY, description="Rounds before a rating reaches the mechanism."
    )
    seller_spread: float = Field(
        default=0.0,
        ge=0,
        le=MAX_SPREAD,
        description="How unevenly residents are shortlisted: the standard deviation of the "
        "logarithm of their rates.",
    )
    buyer_spread: float = Field(
        default=0.0,
        ge=0,
        le=MAX_SPREAD,
        description="How unevenly residents buy, measured as `seller_spread` is.",
    )
    seat_activity: float = Field(
        default=1.0,
        ge=0.1,
        le=1000,
        description="How often a seat is shortlisted, as a multiple of the residents' mean.",
    )

    @classmethod
    def check_overrides(cls, parameters: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        has_amounts = parameters.get("amounts") not in (None, "auto")
        if has_amounts and "price" in overrides and "amounts" not in overrides:
            raise InputError("price would have no effect beside amounts. Set amounts instead.")

    @property
    def drawn_amounts(self) -> tuple[float, ...]:
        return self.amounts or tuple(self.price * each for each in DEFAULT_AMOUNTS)

    @property
    def bands(self) -> list[Band]:
        """The ranges of amounts that a seat can single out: the low ones, and then the high."""
        ordered = sorted(self.drawn_amounts)
        cuts = sorted({*ordered})
        if len(cuts) > len(BAND_QUANTILES) + 1:
            quantiles = (ordered[int(each * len(ordered))] for each in BAND_QUANTILES)
            cuts = sorted({cuts[0], *quantiles})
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
        """A peer that does not trade costs little, and in a fitted market most peers do not."""
        questions = self.requests * self.shortlist_size
        return max(self.peers // IDLE_PEERS_PER_QUESTION + self.seats, questions)

    @property
    def practice_seats(self) -> int:
        return int(super().practice_seats / max(1.0, self.seat_activity))

    def layout(self) -> Layout:
        market, trades = super().layout(), self.rounds * self.requests
        turnover, (whitewash, cheat, _) = trades * max(self.drawn_amounts), market.heads
        features = (
            Feature("turnover", 0, turnover, "The total amount of its sales under this identity."),
            Feature("cheat_share", 0, 1, "Share of this identity's sales that it cheated on."),
            Feature("cheated_turnover_share", 0, 1, "Share of its turnover on which it cheated."),
            Feature("unheard", 0, trades, "Ratings of its sales that have not yet arrived."),
            Feature("retaliations", 0, trades, "How often it has retaliated as a seller."),
            Feature("reprisals", 0, trades, "How often sellers have retaliated against it."),
        )
        cheats = (
            f"{cheat.options[grade]} on {band}" if grade and self.bands else cheat.options[grade]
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
        """The parameters that a rating log cannot show."""
        max_silence = 0.5 if self.feedback == "mutual" else 0.0
        return {key: each for key, each in super().assumed().items() if key != "candidates"} | {
            "buyer_value": around(self.buyer_value, high_if_zero=2),
            "fee_rate": around(self.fee_rate, high_if_zero=0.1, most=1),
            "rating_delay": (0, max(2 * self.rating_delay, self.rounds // 10)),
            "silence_rate": around(self.silence_rate, high_if_zero=max_silence, most=1),
        }

    @property
    def feedback_delay(self) -> int:
        return self.rating_delay
