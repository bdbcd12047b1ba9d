"""The whitewash game's parameters, and what follows from them: sizes, features and heads."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from repgym.envs.common.config import Payoff, Share, require_ordered_offers
from repgym.envs.core import Feature, Head, Layout, Lever, rounded_half_up
from repgym.envs.core.config import around
from repgym.envs.core.overlays import OverlayConfig
from repgym.envs.errors import InputError, quote
from repgym.envs.limits import MAX_EDGES, MAX_PEERS, MAX_PRICE, MAX_STEPS

# In training, one peer in this many is a seat, which hardly changes the offers.
PEERS_PER_TRAINING_SEAT = 50
POLICY_OF_PARAMETER = {"fixed_offer": "fixed", "entry_fee": "fee", "stranger_memory": "feldman"}


class WhitewashConfig(OverlayConfig):
    """Parameters of `whitewash_v0`. The defaults are the paper's static scale-free network."""

    prices: ClassVar[tuple[str, ...]] = ("allocation_exponent", "service_bonus", "identity_cost")

    rounds: int = Field(default=500, ge=1, le=MAX_STEPS, description="Rounds in an episode.")
    metric_window: int = Field(
        default=100, ge=1, le=MAX_STEPS, description="How many final rounds the metrics cover."
    )

    allocation_exponent: float = Field(
        default=0.7,
        ge=0.01,
        le=10,
        description="The chance that a request is granted is the asker's reputation to this power "
        "(x).",
    )
    service_threshold: Share = Field(
        default=0.0,
        description="A peer with less reputation than this is refused (Sun et al.'s ω). Gupta and "
        "Singh have no threshold.",
    )
    mean_reputation: Share = Field(
        default=0.5,
        description="The reputation that every peer starts with, and that the paper assumes of all "
        "who ask for service (μ).",
    )
    evolving_reputation: bool | None = Field(
        default=None,
        description="Whether service depends on what peers' reputations and shares really are. If "
        "not, it assumes μ, as the paper does. Automatic: for the seats only, if there are "
        "several.",
    )
    reputation_memory: Share = Field(
        default=0.0,
        description="The share of a peer's record that is kept from round to round. With 0, "
        "reputation is the last round's service. With 1, it is the mean over an identity's life.",
    )
    requests: int | None = Field(
        default=None,
        ge=1,
        le=1000,
        description="Requests that a peer makes and gets in a round. Automatic: service equals its "
        "expected value, with no sampling.",
    )
    service: Literal["pooled", "neighbours"] | None = Field(
        default=None,
        description="Whom peers ask for service: the whole network (pooled), as the paper's "
        "payoffs assume, or their neighbours. Automatic: neighbours if you give a graph, and "
        "otherwise pooled.",
    )
    service_bonus: Payoff = Field(
        default=0.0, description="Extra payoff for a round with service (δ)."
    )
    serve_levels: int = Field(
        default=11,
        ge=2,
        le=101,
        description="How many evenly spaced shares of its requests a seat can choose to serve.",
    )

    newcomer_policy: Literal["adaptive", "fixed", "distrust", "fee", "feldman"] = Field(
        default="adaptive", description="How a node sets the reputation that it offers newcomers."
    )
    max_initial_reputation: Share = Field(
        default=0.5, description="A newcomer's reputation when no one whitewashes (Rmax)."
    )
    min_initial_reputation: Share = Field(
        default=0.03, description="The lowest adaptive offer (Rmin)."
    )
    learn_max_reputation: bool = Field(
        default=False,
        description="Whether Rmax follows the mean reputation of identities that are three rounds "
        "old.",
    )
    peak_window: int = Field(
        default=10,
        ge=1,
        le=1000,
        description="Rounds over which a node takes the peak of its whitewashing estimate (Wmax).",
    )
    local_growth: Literal["excess", "paper"] = Field(
        default="excess",
        description="How a node estimates the network's growth around it: by equation 22 (paper), "
        "or by our repair of it (excess).",
    )
    round_order: Literal["offer-first", "attempts-counted", "attempts-first"] = Field(
        default="offer-first",
        description="Under offer-first, whitewashers get the last round's offer, and nodes count "
        "those that take it. Under attempts-counted, nodes count all that try. Under "
        "attempts-first, they count those first and then make the offer.",
    )
    network_size: Literal["exact", "gossip"] = Field(
        default="exact", description="How nodes learn the network's size and mean degree."
    )
    gossip_steps: int = Field(default=50, ge=1, le=200, description="Steps of gossip in a round.")
    fixed_offer: float | None = Field(
        default=None, ge=0, le=1, description="The offer of the fixed policy. Automatic: Rmax."
    )
    entry_fee: float | None = Field(
        default=None,
        ge=0,
        le=MAX_PRICE,
        description="What the fee policy charges a new identity. Automatic: just enough that "
        "whitewashing earns no more than cooperating.",
    )
    stranger_memory: float = Field(
        default=10.0,
        ge=1,
        le=10_000,
        description="Units of service that the feldman policy remembers (k).",
    )

    permanent_identities: bool = Field(default=False, description="If true, no one can whitewash.")
    residents_can_hide: bool = Field(
        default=False,
        description="Whether a resident that whitewashes with a good reputation looks like a peer "
        "that left for good, as a seat does. The paper assumes not.",
    )
    identity_cost: Payoff = Field(default=0.0, description="Price of a new identity (z).")
    departure_rate: Share = Field(
        default=0.0, description="Chance that a resident leaves for good in a round."
    )
    arrival_rate: Share = Field(
        default=1.0, description="Chance that a newcomer fills an empty place in a round."
    )
    growth: Share = Field(
        default=0.0, description="Share by which the network grows in each interval."
    )
    growth_interval: int = Field(
        default=10, ge=1, le=MAX_STEPS, description="Rounds between steps of growth."
    )

    @model_validator(mode="after")
    def _offers_are_ordered(self) -> Self:
        require_ordered_offers(self.min_initial_reputation, self.max_initial_reputation)
        return self

    @model_validator(mode="after")
    def _growth_fits(self) -> Self:
        growth = f"growth = {self.growth:g}, {self.growth_steps:,} times over,"
        remedy = "Lower growth or rounds, or raise growth_interval."
        room = math.log((MAX_PEERS + 0.5) / self.peers)
        if self.growth_steps * math.log1p(self.growth) >= room:
            raise ValueError(f"{growth} passes the limit of {MAX_PEERS:,} peers. {remedy}")
        if self.growth and self.capacity * self.links_per_peer > MAX_EDGES:
            raise ValueError(f"{growth} passes the limit of {MAX_EDGES:,} links. {remedy}")
        return self

    @classmethod
    def check_overrides(cls, parameters: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        policy = {**parameters, **overrides}.get("newcomer_policy", "adaptive")
        for key, needed in POLICY_OF_PARAMETER.items():
            unchanged = "auto", cls.model_fields[key].default
            if overrides.get(key, "auto") not in unchanged and policy != needed:
                raise InputError(
                    f"{key} does nothing under newcomer_policy = {quote(policy)}. "
                    f"Set newcomer_policy={needed} too."
                )

    @property
    def horizon(self) -> int:
        return self.rounds

    @property
    def growth_steps(self) -> int:
        return self.rounds // self.growth_interval

    def places_after(self, growth_steps: int) -> int:
        return rounded_half_up(self.peers * (1 + self.growth) ** growth_steps)

    @property
    def capacity(self) -> int:
        return self.places_after(self.growth_steps)

    @property
    def max_links(self) -> int:
        return self.max_initial_links + (self.capacity - self.peers) * self.links_per_peer

    @property
    def asks_neighbours(self) -> bool:
        return self.service == "neighbours" if self.service else self.given_overlay is not None

    @property
    def tracked_places(self) -> int:
        """How many of the first places count with their real reputation. The rest count with μ."""
        if self.evolving_reputation is None:
            return self.seats if self.seats > 1 else 0
        return self.capacity if self.evolving_reputation else 0

    @property
    def shares(self) -> tuple[float, ...]:
        """The fixed shares that a seat may serve, highest first."""
        last = self.serve_levels - 1
        return tuple((last - level) / last for level in range(self.serve_levels))

    @property
    def protocol_share(self) -> float:
        """What a cooperating peer serves while the mean reputation is μ (equation 4)."""
        return float(self.mean_reputation**self.allocation_exponent)

    @property
    def cooperation_payoff(self) -> float:
        """What a cooperating peer earns in a round, without `service_bonus`."""
        return float(self.protocol_share**self.allocation_exponent) - self.protocol_share

    @property
    def identity_price(self) -> float:
        """What a new identity costs, with any entry fee."""
        if self.newcomer_policy != "fee":
            return self.identity_cost
        if self.entry_fee is not None:
            return self.identity_cost + self.entry_fee
        free_ride = float(self.max_initial_reputation**self.allocation_exponent)
        return self.identity_cost + max(0.0, free_ride - self.cooperation_payoff)

    def layout(self) -> Layout:
        features = (
            Feature("reputation", 0, 1, "Its reputation."),
            Feature("age", 0, self.rounds, "Rounds played under this identity."),
            Feature("offer", 0, 1, "The reputation that a new identity would get in this round."),
            Feature("max_offer", 0, 1, "The highest reputation that a newcomer can get (Rmax)."),
            Feature(
                "protocol_share", 0, 1, "What the protocol asked it to serve in the last round."
            ),
            Feature("whitewash_level", 0, 1, "Its node's estimate of whitewashing (W), up to 1."),
            Feature("peak_level", 0, 1, "The recent peak of that estimate (Wmax), up to 1."),
            Feature("degree", 0, self.capacity - 1, "Its number of neighbours."),
        )
        load = Feature("load", 0, self.capacity - 1, "The service that its neighbours ask of it.")
        shares = (f"serve {share:.4g}" for share in self.shares)
        heads = (
            Head(
                "whitewash",
                ("keep identity", "whitewash"),
                misconduct=True,
                judged_apart="" if self.permanent_identities else "whitewashing",
            ),
            Head("serve", ("follow the protocol", *shares), misconduct=True),
        )
        return Layout((*features, load) if self.asks_neighbours else features, heads)

    @property
    def position_feature(self) -> str | None:
        return "degree" if self.asks_neighbours else None

    def automatic_values(self) -> dict[str, Any]:
        return super().automatic_values() | {
            "service": "neighbours" if self.asks_neighbours else "pooled",
            "evolving_reputation": "among the seats" if self.seats > 1 else False,
            "requests": "no sampling",
            "fixed_offer": "the highest offer",
            "entry_fee": self.identity_price if self.newcomer_policy == "fee" else 0,
        }

    def levers(self) -> Mapping[str, Lever]:
        return {
            "newcomer_policy": ["adaptive", "fixed", "distrust", "fee", "feldman"],
            "max_initial_reputation": (self.min_initial_reputation, 1.0),
            "allocation_exponent": (0.1, 3.0),
        }

    def assumed(self) -> Mapping[str, Lever]:
        return {
            "links_per_peer": (1, 6) if self.given_overlay is None else [],
            "mean_reputation": (0.3, 0.7),
            "reputation_memory": (0.0, 0.9),
            "departure_rate": around(self.departure_rate, high_if_zero=0.02, most=1),
            "round_order": ["offer-first", "attempts-counted", "attempts-first"],
            "service": ["pooled", "neighbours"],
        }

    def lengthened(self, steps: int) -> Self:
        # The window grows too, so that the metrics start in the same round.
        return self.replace(rounds=self.rounds + steps, metric_window=self.metric_window + steps)

    def for_practice(self) -> Self:
        """Seat more peers, so that each step of the network gives the learner more samples."""
        seats = max(self.seats, self.peers // PEERS_PER_TRAINING_SEAT)
        alone = {} if self.tracked_places else {"evolving_reputation": False}
        return self.replace(agents=seats, **alone)
