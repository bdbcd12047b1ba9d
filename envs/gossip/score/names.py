"""What Go, Rust and JS call each field.

The names are those of go-libp2p-pubsub (`PeerScoreParams`, `TopicScoreParams`,
`PeerScoreThresholds`, `GossipSubParams`), rust-libp2p (the first three, and `Config`) and
js-libp2p-gossipsub (the first three, and `GossipsubOpts`).
"""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from repgym.envs.gossip.score.params import (
    SCORE_FIELDS,
    TITLES,
    Implementation,
    Mesh,
    Thresholds,
    TopicParams,
)

Section = Literal["score", "thresholds", "mesh", "topics"]
Kind = Literal["number", "count", "flag", "duration"]

DURATIONS = (
    *("decay_interval", "retain_score", "time_in_mesh_quantum", "mesh_message_deliveries_window"),
    *("mesh_message_deliveries_activation", "heartbeat_interval", "prune_backoff"),
    *("unsubscribe_backoff", "graft_flood_threshold", "iwant_followup_time"),
)
# In Go, Rust and JS, where a name is not simply ours in that language's style.
IRREGULAR = {
    "ip_colocation_factor_weight": ("IPColocationFactorWeight", None, "IPColocationFactorWeight"),
    "ip_colocation_factor_threshold": (
        "IPColocationFactorThreshold",
        None,
        "IPColocationFactorThreshold",
    ),
    "accept_px_threshold": ("AcceptPXThreshold", None, "acceptPXThreshold"),
    "d": ("D", "mesh_n", "D"),
    "d_lo": ("Dlo", "mesh_n_low", "Dlo"),
    "d_hi": ("Dhi", "mesh_n_high", "Dhi"),
    "d_score": ("Dscore", "retain_scores", "Dscore"),
    "d_out": ("Dout", "mesh_outbound_min", "Dout"),
    "d_lazy": ("Dlazy", "gossip_lazy", "Dlazy"),
    "history_length": (None, None, "mcacheLength"),
    "history_gossip": (None, None, "mcacheGossip"),
    "unsubscribe_backoff": (None, None, "unsubcribeBackoff"),  # So JS spells it.
    "iwant_followup_time": ("IWantFollowupTime", None, "gossipsubIWantFollowupMs"),
}
# The fields that a file may have, and that the model leaves out.
LEFT_OUT: Mapping[Implementation, str] = {
    "go": """AppSpecificScore IPColocationFactorWhitelist SeenMsgTTL GossipRetransmission
    HeartbeatInitialDelay SlowHeartbeatWarning FanoutTTL PrunePeers Connectors MaxPendingConnections
    ConnectionTimeout DirectConnectTicks DirectConnectInitialDelay MaxIHaveLength MaxIHaveMessages
    MaxIDontWantLength MaxIDontWantMessages IDontWantMessageThreshold IDontWantMessageTTL""",
    "rust": """ip_colocation_factor_whitelist slow_peer_weight slow_peer_threshold slow_peer_decay
    heartbeat_initial_delay fanout_ttl check_explicit_peers_ticks duplicate_cache_time
    validate_messages validation_mode allow_self_origin do_px prune_peers backoff_slack
    gossip_retransimission max_messages_per_rpc max_ihave_length max_ihave_messages
    max_transmit_size published_message_ids_cache_time connection_handler_queue_len protocol_id
    protocol_id_prefix support_floodsub idle_timeout publish_queue_duration forward_queue_duration
    idontwant_message_size_threshold idontwant_on_publish""",
    "js": """appSpecificScore IPColocationFactorWhitelist fanoutTTL seenTTL fallbackToFloodsub
    batchPublish doPX directPeers asyncValidation allowPublishToZeroTopicPeers
    ignoreDuplicatePublishError awaitRpcHandler awaitRpcMessageHandler prunePeers directConnectTicks
    debugName maxInboundStreams maxOutboundStreams runOnLimitedConnection maxOutboundBufferSize
    maxInboundDataLength allowedTopics decodeRpcLimits tagMeshPeers idontwantMinDataSize
    idontwantMaxMessages metricsTopicStrToLabel emitSelf canRelayMessage globalSignaturePolicy
    messageProcessingConcurrency""",
}
# The tables of a file that repgym writes. JS has the mesh's fields beside these tables.
HEADINGS: Mapping[Implementation, Mapping[Section, tuple[str, ...]]] = {
    "go": {
        "score": ("PeerScoreParams",),
        "topics": ("PeerScoreParams", "Topics"),
        "thresholds": ("PeerScoreThresholds",),
        "mesh": ("GossipSubParams",),
    },
    "rust": {
        "score": ("peer_score_params",),
        "topics": ("peer_score_params", "topics"),
        "thresholds": ("peer_score_thresholds",),
        "mesh": ("config",),
    },
    "js": {
        "score": ("scoreParams",),
        "topics": ("scoreParams", "topics"),
        "thresholds": ("scoreThresholds",),
        "mesh": (),
    },
}


class Field(NamedTuple):
    """A parameter. `spellings` has its name in each implementation that has it."""

    name: str
    section: Section
    kind: Kind
    spellings: Mapping[Implementation, str]

    def spelled(self, implementation: Implementation) -> str:
        return self.spellings.get(implementation, self.name)

    def key(self, topic: str | None = None) -> str:
        """What follows `score.` in a key."""
        table = {"score": "", "topics": f"topics.{topic}."}.get(self.section, f"{self.section}.")
        return table + self.name


def _field(name: str, section: Section, default: object) -> Field:
    words = name.title().replace("_", "")
    regular = words, name, words[0].lower() + words[1:]
    own = zip(TITLES, IRREGULAR.get(name, regular), regular, strict=True)
    spellings = {implementation: odd or usual for implementation, odd, usual in own}
    if name == "skip_atomic_validation":
        spellings = {"go": words}
    kinds: Mapping[type, Kind] = {bool: "flag", int: "count", float: "number"}
    kind = "duration" if name in DURATIONS else kinds[type(default)]
    return Field(name, section, kind, spellings)


_DEFAULTS: Mapping[Section, Mapping[str, object]] = {
    "score": dict.fromkeys(SCORE_FIELDS, 0.0),
    "thresholds": Thresholds._field_defaults,
    "mesh": Mesh._field_defaults,
    "topics": TopicParams._field_defaults,
}
FIELDS = {
    name: _field(name, section, default)
    for section, defaults in _DEFAULTS.items()
    for name, default in defaults.items()
}


def folded(name: str) -> str:
    """A name in lower case, without the marks between its words."""
    return re.sub(r"[-_ ]", "", name).lower()


BY_FOLDED_NAME = {
    folded(name): field
    for field in FIELDS.values()
    for name in (field.name, *field.spellings.values())
}


def _forms(implementation: Implementation, name: str) -> tuple[str, ...]:
    """Go's YAML libraries write names in lower case, and serde is often set to write hyphens."""
    others = {"go": name.lower(), "rust": name.replace("_", "-")}
    return name, others.get(implementation, name)


# By each name that an implementation's file may hold, its field, or None if that is left out.
IN_FILES: Mapping[Implementation, Mapping[str, Field | None]] = {
    each: {form: None for name in LEFT_OUT[each].split() for form in _forms(each, name)}
    | {
        form: field
        for field in FIELDS.values()
        if each in field.spellings
        for form in _forms(each, field.spellings[each])
    }
    for each in TITLES
}
