"""The whitewash game's parameters, and what follows from them: sizes, features and heads."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from repgym.envs.common.offers import require_ordered_offers
from repgym.envs.core import Feature, Head, Layout, Lever, rounded_half_up
from repgym.envs.core.config import around
from repgym.envs.core.topology import OverlayConfig
from repgym.envs.errors import InputError, quote
from repgym.envs.limits import MAX_EDGES, MAX_PEERS, MAX_PRICE, MAX_STEPS

# A learner practises with one peer in this many, which leaves the offers much as they are.
PEERS_PER_PRACTICE_SEAT = 50
POLICY_OF_PARAMETER = {"fixed_offer": "fixed", "entry_fee": "fee", "stranger_memory": "feldman"}


class WhitewashConfig(OverlayConfig):
    """Parameters of `whitewash_v0`. The defaults are the paper's static scale-free network."""

    prices: ClassVar[tuple[str, ...]] = ("allocation_exponent", "service_bonus", "identity_cost")

    rounds: int = Field(default=500, ge=1, le=MAX_STEPS, description="Rounds in an episode.")
    metric_window: int = Field(
        default=100, ge=1, le=MAX_STEPS, description="The last rounds, which the metrics cover."
    )

    allocation_exponent: float = Field(
        default=0.7,
        ge=0.01,
        le=10,
        description="A request is granted with chance reputation to this power (x).",
    )
    service_threshold: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="A peer with less reputation is refused, as by Sun et al.'s ω. The paper has "
        "none.",
    )
    mean_reputation: float = Field(
        default=0.5,
        ge=0,
        le=1,
        description="The reputation of those who ask for service, and of every first peer (μ).",
    )
    evolving_reputation: bool | None = Field(
        default=None,
        description="Let service follow the peers' own reputations and shares, instead of holding "
        "μ as the paper does. Automatic: it follows those of the seats, if there are several.",
    )
    reputation_memory: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="The weight that a record keeps from round to round. With 0 reputation is the "
        "last round's, and with 1 the mean over an identity's life.",
    )
    requests: int | None = Field(
        default=None,
        ge=1,
        le=1000,
        description="Requests that a peer makes and gets in a round. Automatic: so many that "
        "service equals its expectation.",
    )
    service: Literal["pooled", "neighbours"] | None = Field(
        default=None,
        description="Peers ask the whole network, as the paper's payoffs assume, or they ask their "
        "neighbours and are judged by them. Automatic: neighbours on your own overlay.",
    )
    service_bonus: float = Field(
        default=0.0, ge=0, le=MAX_PRICE, description="Extra payoff for a round with service (δ)."
    )
    serve_levels: int = Field(
        default=11, ge=2, le=101, description="Fixed shares, from 1 to 0, that a seat may serve."
    )

    newcomer_policy: Literal["adaptive", "fixed", "distrust", "fee", "feldman"] = Field(
        default="adaptive", description="How a node sets the reputation that it offers newcomers."
    )
    max_initial_reputation: float = Field(
        default=0.5, ge=0, le=1, description="The offer when no one whitewashes (Rmax)."
    )
    min_initial_reputation: float = Field(
        default=0.03, ge=0, le=1, description="The lowest adaptive offer (Rmin)."
    )
    learn_max_reputation: bool = Field(
        default=False, description="Let Rmax follow the reputation of three-round-old identities."
    )
    peak_window: int = Field(
        default=10, ge=1, le=1000, description="Rounds over which a node takes its Wmax."
    )
    local_growth: Literal["excess", "paper"] = Field(
        default="excess",
        description="The growth that a node expects: equation 22, or its repair.",
    )
    round_order: Literal["offer-first", "attempts-counted", "attempts-first"] = Field(
        default="offer-first",
        description="Whitewashers meet the last round's offer, and nodes count those that take it; "
        "or nodes count all that try; or they do so first, and then make the offer.",
    )
    network_size: Literal["exact", "gossip"] = Field(
        default="exact", description="How nodes know the network's size and mean degree."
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
        description="The service that Feldman's policy remembers, in units (k).",
    )

    permanent_identities: bool = Field(default=False, description="No one can whitewash.")
    residents_can_hide: bool = Field(
        default=False,
        description="Let a resident that whitewashes with a good reputation pass for a legitimate "
        "leaver, as a seat can. The paper assumes that none does.",
    )
    identity_cost: float = Field(
        default=0.0, ge=0, le=MAX_PRICE, description="Price of a new identity (z)."
    )
    departure_rate: float = Field(
        default=0.0, ge=0, le=1, description="Chance that a resident leaves for good in a round."
    )
    arrival_rate: float = Field(
        default=1.0,
        ge=0,
        le=1,
        description="Chance that a newcomer fills an empty place in a round.",
    )
    growth: float = Field(
        default=0.0, ge=0, le=1, description="Share by which the network grows in each interval."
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
            changed = key in overrides and overrides[key] not in (
                "auto",
                cls.model_fields[key].default,
            )
            if changed and policy != needed:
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
    def most_links(self) -> int:
        return self.most_first_links + (self.capacity - self.peers) * self.links_per_peer

    @property
    def asks_neighbours(self) -> bool:
        return self.service == "neighbours" if self.service else self.given_overlay is not None

    @property
    def followed_places(self) -> int:
        """How many of the first places count as they are. The rest count as the paper's peers."""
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
        """What that peer earns in a round, before δ."""
        return float(self.protocol_share**self.allocation_exponent) - self.protocol_share

    @property
    def identity_price(self) -> float:
        """All that a new identity pays."""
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
            Feature("max_offer", 0, 1, "Rmax."),
            Feature(
                "protocol_share", 0, 1, "What the protocol asked it to serve in the last round."
            ),
            Feature("whitewash_level", 0, 1, "Its own node's W, up to 1."),
            Feature("peak_level", 0, 1, "Its own node's Wmax, up to 1."),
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
            "requests": "so many that service is as expected",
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
            "departure_rate": around(self.departure_rate, or_up_to=0.02, most=1),
            "round_order": ["offer-first", "attempts-counted", "attempts-first"],
            "service": ["pooled", "neighbours"],
        }

    def lengthened(self, steps: int) -> Self:
        # The window grows too, so that the metrics start in the same round.
        return self.replace(rounds=self.rounds + steps, metric_window=self.metric_window + steps)

    def for_practice(self) -> Self:
        """With one seat, a step of a whole network would teach the learner one step."""
        seats = max(self.seats, self.peers // PEERS_PER_PRACTICE_SEAT)
        alone = {} if self.followed_places else {"evolving_reputation": False}
        return self.replace(agents=seats, **alone)
