"""The parameters of a peer score and of the mesh, and each implementation's defaults.

Durations are in seconds. The score's names and the defaults of these classes are Rust's.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

Implementation = Literal["go", "rust", "js"]
TITLES: Mapping[Implementation, str] = {"go": "Go", "rust": "Rust", "js": "JS"}


class TopicParams(NamedTuple):
    """How one topic is scored, by the terms P1, P2, P3, P3b and P4 in turn."""

    topic_weight: float = 0.5
    time_in_mesh_weight: float = 1.0
    time_in_mesh_quantum: float = 0.001
    time_in_mesh_cap: float = 3600.0
    first_message_deliveries_weight: float = 1.0
    first_message_deliveries_decay: float = 0.5
    first_message_deliveries_cap: float = 2000.0
    mesh_message_deliveries_weight: float = -1.0
    mesh_message_deliveries_decay: float = 0.5
    mesh_message_deliveries_cap: float = 100.0
    mesh_message_deliveries_threshold: float = 20.0
    mesh_message_deliveries_window: float = 0.01
    mesh_message_deliveries_activation: float = 5.0
    mesh_failure_penalty_weight: float = -1.0
    mesh_failure_penalty_decay: float = 0.5
    invalid_message_deliveries_weight: float = -1.0
    invalid_message_deliveries_decay: float = 0.3
    skip_atomic_validation: bool = False

    @property
    def max_reward(self) -> float:
        """The most that P1 and P2 can add to a score, with the topic's weight."""
        in_mesh = self.time_in_mesh_weight * self.time_in_mesh_cap
        first = self.first_message_deliveries_weight * self.first_message_deliveries_cap
        return self.topic_weight * (in_mesh + first)


class Thresholds(NamedTuple):
    """The scores at which a peer loses or gains rights."""

    gossip_threshold: float = -10.0
    publish_threshold: float = -50.0
    graylist_threshold: float = -80.0
    accept_px_threshold: float = 10.0
    opportunistic_graft_threshold: float = 20.0


class Mesh(NamedTuple):
    """How the heartbeat keeps a mesh, and how peers gossip."""

    d: int = 6
    d_lo: int = 5
    d_hi: int = 12
    d_score: int = 4
    d_out: int = 2
    d_lazy: int = 6
    gossip_factor: float = 0.25
    heartbeat_interval: float = 1.0
    history_length: int = 5
    history_gossip: int = 3
    prune_backoff: float = 60.0
    unsubscribe_backoff: float = 10.0
    graft_flood_threshold: float = 10.0
    opportunistic_graft_ticks: int = 60
    opportunistic_graft_peers: int = 2
    iwant_followup_time: float = 3.0
    flood_publish: bool = True


class ScoreParams(NamedTuple):
    """All that a network sets. `implementation` decides where Go, Rust and JS differ."""

    implementation: Implementation
    topics: Mapping[str, TopicParams]
    thresholds: Thresholds = Thresholds()
    mesh: Mesh = Mesh()
    topic_score_cap: float = 3600.0
    app_specific_weight: float = 10.0
    ip_colocation_factor_weight: float = -5.0
    ip_colocation_factor_threshold: float = 10.0
    behaviour_penalty_weight: float = -10.0
    behaviour_penalty_threshold: float = 0.0
    behaviour_penalty_decay: float = 0.2
    decay_interval: float = 1.0
    decay_to_zero: float = 0.1
    retain_score: float = 3600.0

    def shared(self) -> dict[str, float]:
        """The values that belong to no topic, by their fields' names, which never clash."""
        own = {name: getattr(self, name) for name in SCORE_FIELDS}
        return own | self.thresholds._asdict() | self.mesh._asdict()

    def with_values(self, values: Mapping["Address", float]) -> "ScoreParams":
        """A copy with other values, which is not validated."""
        shared = self.shared() | {field: v for (topic, field), v in values.items() if topic is None}
        topics = {name: each._asdict() for name, each in self.topics.items()}
        for (topic, field), value in values.items():
            if topic is not None:
                topics[topic][field] = value
        return ScoreParams(
            self.implementation,
            {name: TopicParams(**each) for name, each in topics.items()},
            Thresholds._make(shared[name] for name in Thresholds._fields),
            Mesh._make(shared[name] for name in Mesh._fields),
            *(shared[name] for name in SCORE_FIELDS),
        )

    def values(self) -> dict["Address", float]:
        """Every value."""
        found: dict[Address, float] = {(None, name): v for name, v in self.shared().items()}
        for topic, each in self.topics.items():
            found |= {(topic, name): value for name, value in each._asdict().items()}
        return found


# A topic's name, or None for a field that belongs to no topic, and the field's name.
Address = tuple[str | None, str]
SCORE_FIELDS = ScoreParams._fields[4:]

# Go has no defaults for the score, so a field that is left out is 0.
ZERO_TOPIC = TopicParams._make([0.0] * (len(TopicParams._fields) - 1) + [False])
DEFAULT_TOPICS: Mapping[Implementation, TopicParams] = {
    "go": ZERO_TOPIC,
    "rust": TopicParams(),
    "js": TopicParams(),
}
DEFAULTS: Mapping[Implementation, ScoreParams] = {
    "go": ScoreParams(
        "go", {}, Thresholds(*[0.0] * 5), Mesh(flood_publish=False), *[0.0] * len(SCORE_FIELDS)
    ),
    "rust": ScoreParams("rust", {}),
    "js": ScoreParams("js", {}, mesh=Mesh(d_lo=4), topic_score_cap=10.0),
}
