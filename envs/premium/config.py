"""The premium game's parameters, and what follows from them: sizes, features and heads."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from repgym.envs.common.config import MAX_DETECTIONS, WHITEWASH_HEAD, Payoff, Share, cheat_head
from repgym.envs.common.rules import MAX_PREMIUM, relative_cheat_gain
from repgym.envs.core import Feature, Head, Layout, Lever, require_ordered
from repgym.envs.core.config import UNCOUNTED_ENTRY_COST, around
from repgym.envs.data.log import RatingLog
from repgym.envs.errors import InputError
from repgym.envs.limits import MAX_EDGES, MAX_PEERS, MAX_PRICE, MAX_STEPS
from repgym.envs.mechanisms.config import NAMES, MechanismConfig

Detections = Annotated[int, Field(ge=1, le=MAX_DETECTIONS)]
# The possible readings of the term that equations 2 and 3 subtract.
READINGS = {"paper": "ξ/γ", "paper-lambda": "ξ/λ", "paper-a7": "λξ/γ"}
Count = Annotated[int, Field(ge=1, le=MAX_EDGES)]
# With `rounds` automatic, clients buy this share of a market's stock, so providers must compete.
DEMAND_SHARE = 0.75
# In a rating log, a trader has a consensus if it has this many other ratings, and this share agree.
MIN_OTHER_RATINGS = 3
CONSENSUS = 0.75
# Parameters that only one kind of detector reads.
ASSUMED_DETECTOR = ("false_reliable_rate", "false_unreliable_rate", "client_errors")
REAL_DETECTOR = (
    "mechanism_options",
    "raters",
    "warm_up_rounds",
    "rater_quantile",
    "seconds_per_round",
)


class ClientKind(NamedTuple):
    """How one kind of client judges a provider's last rating."""

    detections: int
    false_reliable_rate: float
    false_unreliable_rate: float


class PremiumConfig(MechanismConfig):
    """Parameters of `premium_v0`. The defaults are one provider under the derived premium."""

    uncounted_costs: ClassVar[Mapping[str, str]] = UNCOUNTED_ENTRY_COST
    aliases: ClassVar[Mapping[str, str]] = {"peers": "providers"}

    providers: int = Field(
        default=1,
        ge=1,
        le=MAX_PEERS,
        description="Providers, seats included. More than one makes a market. Also called `peers`.",
    )
    sales: int = Field(
        default=20, ge=1, le=MAX_STEPS, description="Services that each provider has to sell (N)."
    )
    lifetimes: tuple[tuple[Count, Count], ...] = Field(
        default=(),
        max_length=MAX_STEPS,
        description="A histogram of each provider's number of sales, as pairs of [sales, traders]. "
        "If given, it replaces `sales`. A rating log fills it in.",
    )
    rounds: int | None = Field(
        default=None,
        ge=1,
        le=MAX_STEPS,
        description="Rounds in an episode. Automatic: enough for a lone provider to sell "
        "everything, or for clients to buy three quarters of a market's expected stock.",
    )

    cheat_gain: float = Field(
        default=0.25, gt=0, le=1, description="Share of the price that cheating saves (γ)."
    )
    identity_cost: Payoff = Field(
        default=0.0, description="Price of every identity but the first (ξ)."
    )
    newcomer_discount: float = Field(
        default=0.5,
        ge=0,
        lt=1,
        description="Share taken off the winning bid before the premium is added (φ).",
    )
    premium: Literal["derived", "paper", "paper-lambda", "paper-a7", "none"] = Field(
        default="derived",
        description="What is subtracted from the premium after each sale: ξ (derived), or one of "
        "three readings of the paper: ξ/γ (paper), ξ/λ (paper-lambda) or λξ/γ (paper-a7). With "
        "none there is no premium.",
    )
    premium_base: Literal["bid", "highest"] = Field(
        default="bid",
        description="Whether the premium is computed from the winning bid or from the highest base "
        "price (equation 6).",
    )
    premium_payment: Literal["price", "matches", "credit"] = Field(
        default="price",
        description="Pay the premium in the price, as extra matches with clients, or as credit "
        "points that help to win auctions (section 5.1).",
    )
    credit_value: Share = Field(
        default=0.0, description="Money paid at each sale for one credit point."
    )

    detector_error: float = Field(
        default=0.1,
        ge=0,
        lt=0.5,
        description="The bound that the premium assumes on both error rates of the detector (ε).",
    )
    detections: int = Field(
        default=3,
        ge=1,
        le=MAX_DETECTIONS,
        description="How many judges must report cheating to blacklist an identity (k).",
    )
    false_reliable_rate: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Real chance that the detector believes a false rating (α). Automatic: ε.",
    )
    false_unreliable_rate: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Real chance that the detector rejects a true rating (β). Automatic: ε.",
    )
    client_detections: tuple[Detections, ...] = Field(
        default=(),
        max_length=100,
        description="If clients differ, the `detections` of each kind of client. One kind is drawn "
        "after each sale.",
    )
    client_errors: tuple[Share, ...] = Field(
        default=(),
        max_length=100,
        description="If clients differ, the detector's error rate for each kind of client.",
    )
    mechanism: str | None = Field(
        default=None,
        description=f"The mechanism that a real detector is built on: one of {NAMES}. Automatic: "
        "none, so the detector errs at fixed rates.",
    )
    raters: int = Field(
        default=20,
        ge=2,
        le=MAX_PEERS,
        description="With a mechanism: the number of clients, who buy, rate and judge. Each always "
        "rates in the same way.",
    )
    warm_up_rounds: int = Field(
        default=100,
        ge=0,
        le=MAX_STEPS,
        description="With a mechanism: rounds that the raters play among residents before an "
        "episode, to earn reputations. With 0 they start as strangers.",
    )
    rater_quantile: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="With a mechanism: a judge compares its trust in a rater with this quantile of "
        "its trust in all raters. Automatic: with its trust in a stranger.",
    )
    seconds_per_round: float = Field(
        default=60.0,
        ge=0,
        le=1_000_000_000,
        description="With a mechanism whose scores decay: the length of a round.",
    )
    advertising_share: Share = Field(
        default=0.1, description="Share of raters who always give the top grade."
    )
    badmouthing_share: Share = Field(
        default=0.1, description="Share of raters who always give the lowest grade."
    )
    silent_share: Share = Field(
        default=0.1,
        description="Share of raters who stay silent, which counts as the top grade. The raters "
        "who remain are truthful.",
    )
    rating_grades: int = Field(
        default=2,
        ge=2,
        le=11,
        description="Grades of quality and of ratings. With more than two, a provider can cheat in "
        "part.",
    )

    clients: int = Field(
        default=1,
        ge=1,
        le=MAX_PEERS,
        description="Clients in each round. Each buys from a different provider.",
    )
    lowest_price: float = Field(
        default=0.5,
        ge=0.000001,
        le=MAX_PRICE,
        description="Lowest base price that a provider may bid in a market.",
    )
    highest_price: float = Field(
        default=1.0,
        ge=0.000001,
        le=MAX_PRICE,
        description="Highest base price. A lone provider always sells at it (u).",
    )
    bid_levels: int = Field(
        default=6,
        ge=2,
        le=100,
        description="How many bids there are, evenly spaced from the lowest base price to the "
        "highest.",
    )
    production_cost: Payoff = Field(default=0.0, description="Mean cost of delivering one service.")
    cost_spread: Share = Field(
        default=0.0,
        description="Each provider's cost is drawn uniformly within this share of the mean.",
    )
    resident_margin: float = Field(
        default=0.4,
        ge=0,
        le=MAX_PRICE,
        description="Each round a resident asks for its cost plus a margin, drawn uniformly up to "
        "this share of the highest base price.",
    )
    residents_undercut: bool = Field(
        default=True,
        description="Whether residents count their premium as part of their margin, and so bid "
        "lower as it grows.",
    )
    malicious_share: Share = Field(
        default=0.0, description="Share of residents who cheat on every sale."
    )
    no_goods_share: Share = Field(
        default=0.0,
        description="Share of residents who have nothing to sell, bid lowest and keep the payment.",
    )
    seats_have_goods: bool = Field(
        default=True,
        description="If false, seats have nothing to sell, and can bid only by cheating.",
    )
    abandonment: float = Field(
        default=0.0,
        ge=0,
        le=100,
        description="A client stays away with a chance of this times the recent share of cheated "
        "sales.",
    )
    client_memory: float = Field(
        default=0.9,
        ge=0,
        lt=1,
        description="The weight of the past when each sale updates the recent share of cheated "
        "sales.",
    )

    @model_validator(mode="after")
    def _shares_add_up(self) -> Self:
        for names in (
            ("advertising_share", "badmouthing_share", "silent_share"),
            ("malicious_share", "no_goods_share"),
        ):
            total = sum(getattr(self, name) for name in names)
            if total > 1 + 1e-9:
                raise ValueError(f"{' + '.join(names)} = {total:g}. The sum must be at most 1.")
        return self

    @model_validator(mode="after")
    def _no_parameter_is_unused(self) -> Self:
        unread = REAL_DETECTOR if self.mechanism is None else ASSUMED_DETECTOR
        for name in unread:
            if getattr(self, name) == type(self).model_fields[name].default:
                continue
            if self.mechanism is None:
                raise ValueError(
                    f"{name} would have no effect on the assumed detector. Leave it out, or set "
                    "mechanism to build a real one."
                )
            raise ValueError(
                f"{name} would have no effect, because the error rates of a detector built on "
                f"{self.mechanism} are measured, not set. Leave it out, or set mechanism to auto."
            )
        return self

    @model_validator(mode="after")
    def _raters_suffice(self) -> Self:
        if self.mechanism is not None and self.raters <= self.max_judges:
            raise ValueError(
                f"raters = {self.raters} is too few for a buyer and {self.max_judges} judges. "
                f"It must be at least {self.max_judges + 1}."
            )
        if self.capacity > MAX_PEERS:
            raise ValueError(
                f"providers + raters = {self.providers + self.raters:,}. The sum must be below "
                f"{MAX_PEERS:,}."
            )
        return self

    @model_validator(mode="after")
    def _client_kinds_agree(self) -> Self:
        lengths = len(self.client_detections), len(self.client_errors)
        if all(lengths) and lengths[0] != lengths[1]:
            raise ValueError(
                f"client_detections has {lengths[0]} items and client_errors has {lengths[1]}. "
                "Give each kind of client one of each."
            )
        rates = self.false_reliable_rate, self.false_unreliable_rate
        if self.client_errors and rates != (None, None):
            raise ValueError(
                "client_errors sets both error rates, so leave out false_reliable_rate and "
                "false_unreliable_rate."
            )
        return self

    @model_validator(mode="after")
    def _market_is_possible(self) -> Self:
        if self.is_market:
            require_ordered(
                lowest_price=self.lowest_price, highest_price=self.highest_price, strictly=True
            )
        if not self.is_market and (self.no_goods_share or not self.seats_have_goods):
            raise ValueError("Providers with no goods need a market. Set providers to 2 or more.")
        if self.horizon > MAX_STEPS:
            raise ValueError(
                f"An episode would last {self.horizon:,} rounds, and the limit is {MAX_STEPS:,}. "
                "Set rounds, or raise clients."
            )
        if self.highest_premium > MAX_PREMIUM:
            raise ValueError(
                f"The premium multiplies by λ = {self.premium_growth:.3g} at each sale, and would "
                f"pass the limit of {MAX_PREMIUM:g} within {self.longest_run:,} sales. Lower "
                "cheat_gain, detector_error, detections, sales or rounds."
            )
        return self

    @property
    def peer_count(self) -> int:
        return self.providers

    @property
    def capacity(self) -> int:
        """A mechanism also tracks the raters, and one stranger whom judges compare them with."""
        return self.providers + (0 if self.mechanism is None else self.raters + 1)

    @property
    def sales_per_round(self) -> int:
        """The most sales that a round can hold."""
        return min(self.clients, self.providers)

    @property
    def max_judges(self) -> int:
        return max(self.client_detections, default=self.detections)

    @property
    def is_market(self) -> bool:
        return self.providers > 1

    @property
    def lifetime_counts(self) -> tuple[tuple[int, int], ...]:
        """Pairs of (sales, traders) that a provider's stock is drawn from."""
        return self.lifetimes or ((self.sales, 1),)

    @property
    def mean_sales(self) -> float:
        counts = self.lifetime_counts
        return sum(sales * traders for sales, traders in counts) / sum(n for _, n in counts)

    @property
    def max_sales(self) -> int:
        return max(sales for sales, _ in self.lifetime_counts)

    @property
    def horizon(self) -> int:
        if self.rounds is not None:
            return self.rounds
        if not self.is_market:
            return self.max_sales
        return math.ceil(DEMAND_SHARE * self.providers * self.mean_sales / self.sales_per_round)

    @property
    def longest_run(self) -> int:
        """The most sales that one identity can make."""
        endless_stock = self.no_goods_share > 0 or not self.seats_have_goods
        return self.horizon if endless_stock else min(self.horizon, self.max_sales)

    @property
    def premium_growth(self) -> float:
        return relative_cheat_gain(self.cheat_gain, self.detector_error, self.detections)

    @property
    def premium_deduction(self) -> float:
        """What the cost of an identity takes off the premium at each sale (c)."""
        gain, growth = self.cheat_gain, self.premium_growth
        divisors = {"paper": gain, "paper-lambda": growth, "paper-a7": gain / growth}
        return self.identity_cost / divisors.get(self.premium, 1)

    @property
    def highest_premium(self) -> float:
        """The premium after the longest run at the highest price, or a bound on it."""
        growth = self.premium_growth
        first = growth * self.highest_price * (1 - self.newcomer_discount) - self.premium_deduction
        if self.premium == "none" or first <= 0:
            return 0.0
        if math.isclose(growth, 1):
            return first * self.longest_run * max(1, growth) ** self.longest_run
        exponent = min(self.longest_run * math.log(growth), 600)  # Beyond this, exp overflows.
        return first * math.expm1(exponent) / (growth - 1)

    @property
    def bids(self) -> tuple[float, ...]:
        """The base prices that a provider can bid, lowest first."""
        if not self.is_market:
            return (self.highest_price,)
        step = (self.highest_price - self.lowest_price) / (self.bid_levels - 1)
        lower = (self.lowest_price + step * level for level in range(self.bid_levels - 1))
        return (*lower, self.highest_price)

    @property
    def client_kinds(self) -> tuple[ClientKind, ...]:
        """The equally likely kinds of client."""
        count = max(len(self.client_detections), len(self.client_errors), 1)
        believes_false, rejects_true = (
            self.client_errors or (self.detector_error if rate is None else rate,) * count
            for rate in (self.false_reliable_rate, self.false_unreliable_rate)
        )
        detections = self.client_detections or (self.detections,) * count
        return tuple(map(ClientKind, detections, believes_false, rejects_true))

    def layout(self) -> Layout:
        # A feature that never varies still gets a range, since Gymnasium rejects an empty one.
        highest_premium = max(self.highest_premium * (1 + 1e-6), 0.001 * self.highest_price)
        highest_cost = self.production_cost * (1 + self.cost_spread) or self.highest_price
        features = (
            Feature("sales_left", 0, self.max_sales, "Services still to sell."),
            Feature("rounds_left", 0, self.horizon, "Rounds still to play, this one included."),
            Feature("last_sale", 0, 1, "1 if a sale now would be its last."),
            Feature("age", 0, self.longest_run, "Sales finished under this identity (L)."),
            Feature("premium", 0, highest_premium, "This identity's premium, f(L)."),
            Feature("production_cost", 0, highest_cost, "Its own cost of one service."),
            Feature("sold", 0, 1, "1 if it sold in the last round."),
            Feature(
                "clearing_bid", 0, self.highest_price, "Highest bid that won the last round, or 0."
            ),
            Feature(
                "rivals", 0, max(1, self.providers - 1), "Other providers with services on offer."
            ),
            Feature("demand", 0, 1, "Chance that each client comes this round."),
        )
        bids = tuple(f"bid {bid:.4g}" for bid in self.bids)
        heads = (
            WHITEWASH_HEAD,
            cheat_head(self.rating_grades),
            Head("bid", (*bids, "abstain") if self.is_market else bids),
        )
        return Layout(features, heads)

    def automatic_values(self) -> dict[str, Any]:
        return super().automatic_values() | {
            "false_reliable_rate": self.detector_error,
            "false_unreliable_rate": self.detector_error,
            "mechanism": "the assumed detector",
            "rater_quantile": "a stranger's trust",
        }

    def levers(self) -> Mapping[str, Lever]:
        return {
            "premium": ["derived", "paper", "none"],
            "identity_cost": (0.0, self.highest_price / 2),
            "detections": (1, 5),
        }

    def assumed(self) -> Mapping[str, Lever]:
        is_printed = self.premium in READINGS
        return {
            "cheat_gain": around(self.cheat_gain, most=1),
            "detector_error": around(
                self.detector_error, high_if_zero=0.2, most=(self.detector_error + 0.5) / 2
            ),
            "newcomer_discount": around(
                self.newcomer_discount, high_if_zero=0.5, most=(self.newcomer_discount + 1) / 2
            ),
            "identity_cost": around(self.identity_cost, high_if_zero=0.1 * self.highest_price),
            "premium": [*READINGS] if is_printed else [],
        }

    @classmethod
    def parameters_from_ratings(cls, log: RatingLog) -> dict[str, Any]:
        return {"lifetimes": _lifetimes_in(log), **_rater_shares_in(log)}

    @classmethod
    def check_overrides(cls, parameters: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        if "sales" in overrides and {**parameters, **overrides}.get("lifetimes"):
            raise InputError(
                "sales would have no effect, because lifetimes (or a rating log) decides each "
                "provider's sales. Leave out one of them."
            )


def _lifetimes_in(log: RatingLog) -> tuple[tuple[int, int], ...]:
    """Pairs of (sales, traders), taking each rating received as one sale."""
    sales, traders = np.unique(log.lifetimes(), return_counts=True)
    return tuple(zip(sales.tolist(), traders.tolist(), strict=True))


def _rater_shares_in(log: RatingLog) -> dict[str, float]:
    """Estimate the shares of untruthful raters from dissent against a clear consensus.

    A log holds no ground truth, so honest dissent counts too and the shares are upper
    estimates. Silence leaves no row. A share with no evidence is left out.
    """
    negative = log.negative
    others = np.bincount(log.rated)[log.rated] - 1
    negative_others = np.bincount(log.rated, weights=negative)[log.rated] - negative
    known = others >= MIN_OTHER_RATINGS
    of_good_traders = known & (others - negative_others >= CONSENSUS * others)
    of_bad_traders = known & (negative_others >= CONSENSUS * others)
    dissent = {
        "badmouthing_share": negative[of_good_traders],
        "advertising_share": ~negative[of_bad_traders],
    }
    return {name: round(float(flags.mean()), 4) for name, flags in dissent.items() if flags.size}
