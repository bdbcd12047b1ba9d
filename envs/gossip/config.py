"""The gossip game's parameters, and what follows from them: times, features and heads."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from repgym.envs.common.config import Payoff, Share
from repgym.envs.core import Feature, Head, Layout, Lever, require_ordered, rounded_half_up
from repgym.envs.core.config import UNCOUNTED_ENTRY_COST, around
from repgym.envs.core.overlays import OverlayConfig, Topology
from repgym.envs.data.overlay import Overlay
from repgym.envs.gossip import pace
from repgym.envs.gossip.score.config import ScoredConfig
from repgym.envs.gossip.score.topics import Topic
from repgym.envs.limits import MAX_PEERS, MAX_PRICE, MAX_STEPS

KINDS = ("honest", "overloaded", "malicious", "seat")
# The share of a topic's messages that each option of a head `serve` forwards.
SERVED = (1.0, 0.9, 0.5, 0.1, 0.0)
# The options of the heads `verify` and `whitewash`.
VALIDATE_FIRST, VALIDATE_LATER, NEVER_VALIDATE = range(3)
STAY, RECONNECT, NEW_IDENTITY = range(3)

# Times within a message's journey are counted in 16 bits of milliseconds.
MAX_DELAY = 60
Delay = Annotated[float, Field(ge=0, le=MAX_DELAY)]
MAX_TICKS = 10**9
# A mesh reaches about this many times as many peers with each hop, and a message is in time for
# this many hops more than it needs.
FAN_OUT, SPARE_HOPS = 5, 3
WARM_UP_EPISODES = 2
# A step of this many links of one topic costs about as much as one peer's step in other games.
LINKS_PER_UNIT_OF_WORK = 5
# In training, one peer in this many is a seat, which leaves most of a mesh to residents.
PEERS_PER_TRAINING_SEAT = 10


class GossipConfig(ScoredConfig, OverlayConfig):
    """Parameters of `gossip_v0`. Times are in seconds.

    Payoffs are counted in minutes: to get every message of a minute in time is worth 1.
    """

    uncounted_costs: ClassVar[Mapping[str, str]] = UNCOUNTED_ENTRY_COST

    peers: int = Field(default=100, ge=2, le=MAX_PEERS, description="Peers, seats included.")
    topology: Topology = Field(
        default="regular",
        description="The kind of overlay to generate. It is given if you supply a graph.",
    )
    links_per_peer: int = Field(
        default=10,
        ge=1,
        le=1000,
        description="Connections that each peer opens, which is half the mean degree.",
    )
    rounds: int | None = Field(
        default=None,
        ge=1,
        le=MAX_STEPS,
        description="Steps in an episode. Automatic: enough for the score's slowest term.",
    )
    step_ticks: int | None = Field(
        default=None,
        ge=1,
        le=MAX_TICKS,
        description="Decay intervals in a step. Automatic: by the backoff and P3's activation.",
    )
    warm_up: int | None = Field(
        default=None,
        ge=0,
        le=MAX_STEPS,
        description="Steps of honest play before an episode. Automatic: two automatic episodes.",
    )

    group_topics: bool = Field(
        default=True,
        description="Whether four or more like topics are played in groups, which is faster.",
    )

    min_delay: float = Field(
        default=0.02, ge=0.001, le=MAX_DELAY, description="One-way delay of the fastest links."
    )
    max_delay: float = Field(
        default=0.12, ge=0.001, le=MAX_DELAY, description="One-way delay of the slowest links."
    )
    loss: Share = Field(default=0.0, description="Chance that a link loses a message.")
    validation_time: Delay = Field(default=0.03, description="Time to validate a message.")
    deadline: float | None = Field(
        default=None,
        ge=0.001,
        le=MAX_DELAY,
        description="The age up to which a message is in time. Automatic: three hops more than a "
        "mesh needs to cross the overlay.",
    )

    overloaded_share: Share = Field(
        default=0.0, description="Share of the residents that are honest but overloaded."
    )
    overload_delay: Delay = Field(
        default=6.0, description="The longest that an overloaded peer holds a message back."
    )
    malicious_share: Share = Field(
        default=0.0, description="Share of the residents that forward nothing."
    )
    invalid_rate: Share = Field(
        default=0.1,
        description="Chance in a step that a malicious resident takes a new identity and publishes "
        "invalid messages.",
    )
    invalid_messages: int = Field(
        default=1, ge=1, le=MAX_PRICE, description="Invalid messages that a cheat publishes."
    )
    addresses: int | None = Field(
        default=None,
        ge=1,
        le=MAX_PEERS,
        description="IP addresses that the seats share, for P6. Automatic: one for each identity.",
    )
    application_score: float = Field(
        default=0.0, ge=-MAX_PRICE, le=MAX_PRICE, description="P5 of every peer, before its weight."
    )

    upload_cost: Payoff = Field(
        default=0.04, description="Cost of sending one copy of a minute's messages."
    )
    validation_cost: Payoff = Field(
        default=0.05, description="Cost of validating a minute's messages."
    )
    unvalidated_value: Share = Field(
        default=0.5, description="Share of its worth that a message has if it is never validated."
    )
    cheat_gain: Payoff = Field(
        default=0.1,
        description="Payoff a minute for invalid messages, if every neighbour looks at them.",
    )
    reconnect_cost: Payoff = Field(default=0.5, description="Cost of reconnecting.")
    identity_cost: Payoff = Field(
        default=1.0, description="Cost of connecting under a new identity."
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_ordered(min_delay=self.min_delay, max_delay=self.max_delay)
        if self.overloaded_share + self.malicious_share > 1 + 1e-9:
            raise ValueError("overloaded_share and malicious_share add up to more than 1.")
        return self

    @property
    def groups(self) -> list[Topic]:
        """The topics that a seat decides on. Many like ones are split: one, a few, and the rest."""
        found, taken = [], {each.name for each in self.topics}
        for topic in self.topics:
            for ending, size in _parts(topic.count, self.group_topics).items():
                name = topic.name + ending
                while name != topic.name and name in taken:
                    name += "_"
                found.append(dataclasses.replace(topic, name=name, count=size))
        return found

    @property
    def ticks(self) -> int:
        """The decay intervals in a step."""
        return self.step_ticks or min(MAX_TICKS, pace.automatic_ticks(self.scoring, self.topics))

    @property
    def step_seconds(self) -> float:
        return self.ticks * self.scoring.decay_interval

    @property
    def _automatic_steps(self) -> int:
        needed = pace.slowest(self.scoring, self.topics).seconds / self.step_seconds
        return math.ceil(min(round(needed, 6), MAX_STEPS)) or 1

    @property
    def horizon(self) -> int:
        return self.rounds or self._automatic_steps

    @property
    def warm_up_steps(self) -> int:
        automatic = min(MAX_STEPS, WARM_UP_EPISODES * self._automatic_steps)
        return automatic if self.warm_up is None else self.warm_up

    @property
    def deadline_seconds(self) -> float:
        if self.deadline is not None:
            return self.deadline
        hops = max(_depth(self.overlay), math.ceil(round(math.log(self.peers, FAN_OUT), 6)))
        hop = (self.min_delay + self.max_delay) / 2 + self.validation_time
        return min(MAX_DELAY, round((hops + SPARE_HOPS) * hop, 3))

    @property
    def malicious(self) -> int:
        return rounded_half_up(self.malicious_share * (self.peers - self.seats))

    @property
    def overloaded(self) -> int:
        residents = self.peers - self.seats
        return min(residents - self.malicious, rounded_half_up(self.overloaded_share * residents))

    @property
    def capacity(self) -> int:
        return self.peers + 2 * self.max_initial_links * len(self.groups) // LINKS_PER_UNIT_OF_WORK

    @property
    def single_topics(self) -> list[int]:
        """Where invalid messages may go. In a group, one would count in each of its topics."""
        return [place for place, topic in enumerate(self.groups) if topic.count == 1]

    def named_for(self, name: str, topic: Topic) -> str:
        """The name of a topic's own head or feature."""
        return name if len(self.groups) == 1 else f"{name}_{topic.name}"

    def layout(self) -> Layout:
        most, topics = self.peers - 1, self.groups
        features = (
            Feature("age", 0, self.warm_up_steps + self.horizon, "Steps since it last connected."),
            Feature("degree", 0, most, "Its neighbours."),
            Feature("delivery", 0, 1, "Share of the last step's messages that came in time."),
            Feature("pruned", 0, 1, "Share of its meshes' places from which it was just pruned."),
            Feature("invalid", 0, 1, "1 if it was sent an invalid message in the last step."),
            Feature("mesh", 0, most, "Its mesh neighbours, as a mean over the topics."),
            *(
                Feature(f"mesh_{each.name}", 0, most, f"Its mesh neighbours in {each.name}.")
                for each in topics
                if len(topics) > 1
            ),
        )
        cheats = (f"publish invalid messages in {topics[each].name}" for each in self.single_topics)
        heads = (
            Head("whitewash", ("stay connected", "reconnect", "take a new identity"), True),
            Head("cheat", ("publish nothing invalid", *cheats), True),
            *(Head(self.named_for("serve", each), _servings(each), True) for each in topics),
            *(Head(self.named_for("verify", each), _checks(each.name), True) for each in topics),
        )
        return Layout(features, heads)

    def automatic_values(self) -> dict[str, Any]:
        return super().automatic_values() | {
            "step_ticks": self.ticks,
            "warm_up": self.warm_up_steps,
            "deadline": self.deadline_seconds,
            "addresses": "one for each identity",
        }

    def warnings(self) -> list[str]:
        found, step = super().warnings(), self.step_seconds
        slowest = pace.slowest(self.scoring, self.topics)
        if self.horizon * step < slowest.seconds * (1 - 1e-6):
            found.append(
                f"An episode of {self.horizon * step:,.0f} s is shorter than {slowest.cause} "
                f"({slowest.seconds:,.0f} s), so a slow attack may be missed. Raise rounds."
            )
        fastest = pace.fastest(self.scoring, self.topics)
        if self.ticks > 1 and step > fastest.seconds * (1 + 1e-6):
            found.append(
                f"A step of {step:,.0f} s is longer than {fastest.cause} ({fastest.seconds:,.3g} "
                "s), so prunes come late and a quick attack may be missed. Lower step_ticks."
            )
        return found

    def assumed(self) -> Mapping[str, Lever]:
        return {
            **super().assumed(),
            "deadline": (self.deadline_seconds / 2, min(MAX_DELAY, 8 * self.deadline_seconds)),
            "loss": around(self.loss, high_if_zero=0.1, most=1),
            "upload_cost": around(self.upload_cost, high_if_zero=0.08),
            "unvalidated_value": (0.0, 1.0),
            "cheat_gain": around(self.cheat_gain, high_if_zero=0.2),
            "reconnect_cost": (0.0, 2 * self.reconnect_cost or 1.0),
            "identity_cost": (0.0, 2 * self.identity_cost or 2.0),
        }

    def lengthened(self, steps: int) -> Self:
        return self.replace(rounds=self.horizon + steps)

    def for_practice(self) -> Self:
        if self.addresses is not None:  # Further seats would share them.
            return self
        return self.replace(agents=max(self.seats, self.peers // PEERS_PER_TRAINING_SEAT))


def _parts(count: int, in_groups: bool) -> dict[str, int]:
    """The sizes into which like topics are split, each by the ending of its name."""
    if count == 1:
        return {"": 1}
    if not in_groups:
        return {f"_{number}": 1 for number in range(count)}
    few = max(2, math.isqrt(count) - 1)
    rest = count - 1 - few
    return {f"_x{size}": size for size in ((1, few, rest) if rest > few else (1, count - 1))}


def _servings(topic: Topic) -> tuple[str, ...]:
    partly = (f"forward {share:.0%} of {topic.name}" for share in SERVED[1:-1])
    whole = "the whole topic" if topic.count == 1 else f"all {topic.count} topics of"
    return f"forward all of {topic.name}", *partly, f"withhold {whole} {topic.name}"


def _checks(topic: str) -> tuple[str, ...]:
    return (
        f"validate {topic} before forwarding",
        f"forward {topic} before validating",
        f"never validate {topic}",
    )


@functools.lru_cache(maxsize=8)
def _depth(overlay: Overlay) -> int:
    """The hops from the peer with the most links to the farthest that it can reach."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    ends, size = tuple(overlay.links.T), (overlay.nodes, overlay.nodes)
    matrix = coo_array((np.ones(len(overlay.links)), ends), shape=size).tocsr()
    hops = dijkstra(
        matrix, directed=False, indices=[int(overlay.degrees().argmax())], unweighted=True
    )
    return int(hops[np.isfinite(hops)].max())
