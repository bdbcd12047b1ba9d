"""One network's score parameters, as the users of each implementation write them."""

GO_JSON = """{
  "PeerScoreParams": {
    "SkipAtomicValidation": false,
    "Topics": {
      "/demo/1.0/blocks": {
        "TopicWeight": 0.8,
        "TimeInMeshWeight": 0.01,
        "TimeInMeshQuantum": 2000000000,
        "TimeInMeshCap": 1800,
        "FirstMessageDeliveriesWeight": 1,
        "FirstMessageDeliveriesDecay": 0.96,
        "FirstMessageDeliveriesCap": 23,
        "MeshMessageDeliveriesWeight": -0.7,
        "MeshMessageDeliveriesDecay": 0.85,
        "MeshMessageDeliveriesCap": 30,
        "MeshMessageDeliveriesThreshold": 3,
        "MeshMessageDeliveriesWindow": 250000000,
        "MeshMessageDeliveriesActivation": 90000000000,
        "MeshFailurePenaltyWeight": -0.6,
        "MeshFailurePenaltyDecay": 0.86,
        "InvalidMessageDeliveriesWeight": -140,
        "InvalidMessageDeliveriesDecay": 0.98
      }
    },
    "TopicScoreCap": 34,
    "AppSpecificWeight": 1,
    "IPColocationFactorWeight": -35,
    "IPColocationFactorThreshold": 10,
    "IPColocationFactorWhitelist": null,
    "BehaviourPenaltyWeight": -16,
    "BehaviourPenaltyThreshold": 6,
    "BehaviourPenaltyDecay": 0.9,
    "DecayInterval": 2000000000,
    "DecayToZero": 0.01,
    "RetainScore": 1200000000000,
    "SeenMsgTTL": 0
  },
  "PeerScoreThresholds": {
    "GossipThreshold": -10,
    "PublishThreshold": -40,
    "GraylistThreshold": -45,
    "AcceptPXThreshold": 20,
    "OpportunisticGraftThreshold": 0.05
  },
  "GossipSubParams": {"D": 8, "Dlo": 6, "HeartbeatInterval": 500000000}
}
"""
RUST_TOML = """# Our network.
[logging]
level = "info"

[gossipsub]
mesh_n = 8
mesh_n_low = 6
heartbeat_interval = "500ms"

[gossipsub.params]
topic_score_cap = 34.0
app_specific_weight = 1.0
ip_colocation_factor_weight = -35.0
ip_colocation_factor_threshold = 10.0
behaviour_penalty_weight = -16.0  # Ten faults reach the threshold.
behaviour_penalty_threshold = 6.0
behaviour_penalty_decay = 0.9
decay_interval = { secs = 2, nanos = 0 }
decay_to_zero = 0.01
retain_score = "20min"

[gossipsub.params.topics."/demo/1.0/blocks"]
topic_weight = 0.8
time_in_mesh_weight = 0.01
time_in_mesh_quantum = "2s"
time_in_mesh_cap = 1800.0
first_message_deliveries_weight = 1.0
first_message_deliveries_decay = 0.96
first_message_deliveries_cap = 23.0
mesh_message_deliveries_weight = -0.7
mesh_message_deliveries_decay = 0.85
mesh_message_deliveries_cap = 30.0
mesh_message_deliveries_threshold = 3.0
mesh_message_deliveries_window = { secs = 0, nanos = 250000000 }
mesh_message_deliveries_activation = "1m 30s"
mesh_failure_penalty_weight = -0.6
mesh_failure_penalty_decay = 0.86
invalid_message_deliveries_weight = -140.0
invalid_message_deliveries_decay = 0.98

[gossipsub.thresholds]
gossip_threshold = -10.0
publish_threshold = -40.0
graylist_threshold = -45.0
accept_px_threshold = 20.0
opportunistic_graft_threshold = 0.05
"""
JS_YAML = """# Our network.
D: 8
Dlo: 6
heartbeatInterval: 500
scoreParams:
  topicScoreCap: 34
  appSpecificWeight: 1
  IPColocationFactorWeight: -35
  IPColocationFactorThreshold: 10
  behaviourPenaltyWeight: -16  # Ten faults reach the threshold.
  behaviourPenaltyThreshold: 6
  behaviourPenaltyDecay: 0.9
  decayInterval: 2000
  decayToZero: 1e-2
  retainScore: 1_200_000
  topics:
    /demo/1.0/blocks:
      topicWeight: 0.8
      timeInMeshWeight: 0.01
      timeInMeshQuantum: 2000
      timeInMeshCap: 1800
      firstMessageDeliveriesWeight: 1
      firstMessageDeliveriesDecay: 0.96
      firstMessageDeliveriesCap: 23
      meshMessageDeliveriesWeight: -0.7
      meshMessageDeliveriesDecay: 0.85
      meshMessageDeliveriesCap: 30
      meshMessageDeliveriesThreshold: 3
      meshMessageDeliveriesWindow: 250
      meshMessageDeliveriesActivation: 90000
      meshFailurePenaltyWeight: -0.6
      meshFailurePenaltyDecay: 0.86
      invalidMessageDeliveriesWeight: -140
      invalidMessageDeliveriesDecay: 0.98
scoreThresholds:
  gossipThreshold: -10
  publishThreshold: -40
  graylistThreshold: -45
  acceptPXThreshold: 20
  opportunisticGraftThreshold: 0.05
"""
FILES = {"go.json": GO_JSON, "rust.toml": RUST_TOML, "js.yaml": JS_YAML}
TOPIC = "/demo/1.0/blocks"


def saved(folder, name, *changes):
    """The sample of this name, with each pair of `changes` as an old and a new text."""
    text = FILES[name]
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name
