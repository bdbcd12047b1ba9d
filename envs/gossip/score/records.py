"""The score's parameters and counters, as records that compiled rules read by name."""

import math
from collections.abc import Sequence

import numpy as np

from repgym.envs.arrays import Records
from repgym.envs.core import one_record, record
from repgym.envs.gossip.score.names import FIELDS
from repgym.envs.gossip.score.params import ScoreParams
from repgym.envs.gossip.score.topics import Topic

_TOPIC_FIELDS = [f.name for f in FIELDS.values() if f.section == "topics" and f.kind != "flag"]
_SHARED_FIELDS = [field for field in FIELDS.values() if field.section != "topics"]

# Beside the parameters, the choices in which Go, Rust and JS differ. A mesh is trimmed from the
# size `trim_from`, and one at D_hi still takes outbound peers if `outbound_may_overfill`.
# A `kept` is the share of a counter that is left after `ticks` ticks.
SCORE = record(
    integers=" ".join(each.name for each in _SHARED_FIELDS if each.kind in ("count", "flag"))
    + " ticks whole_quanta deficit_outlasts_prune median_is_mean trim_from outbound_may_overfill",
    floats=" ".join(each.name for each in _SHARED_FIELDS if each.kind in ("number", "duration"))
    + " behaviour_kept",
)
# A `gain` is what is then left of one message before each of the ticks.
TOPIC = record(
    integers="count",
    floats=" ".join(_TOPIC_FIELDS) + " rate group_weight quanta_a_second first_kept first_gain "
    "mesh_kept mesh_gain failure_kept invalid_kept",
)

# What a peer keeps of one neighbour. Zeros stand for a neighbour that it does not know. The game
# sets `app_score` (P5) and `same_ip`, the number of its records with that neighbour's address.
LINK = np.dtype(
    [
        ("behaviour_penalty", "f8"),
        ("app_score", "f8"),
        ("expires", "f8"),
        ("same_ip", "i4"),
        ("connected", "?"),
        ("retained", "?"),
    ],
    align=True,
)
# The same for one topic. In a group of like topics, the counters are those of each one.
TOPIC_STATS = np.dtype(
    [
        ("graft_time", "f8"),
        ("mesh_time", "f8"),
        ("first_deliveries", "f8"),
        ("mesh_deliveries", "f8"),
        ("mesh_failure_penalty", "f8"),
        ("invalid_deliveries", "f8"),
        ("in_mesh", "?"),
        ("deficit_active", "?"),
    ],
    align=True,
)


def score_arrays(
    params: ScoreParams, topics: Sequence[Topic], ticks: int = 1
) -> tuple[Records, Records]:
    """Gather the parameters for a kernel.

    Args:
        params: Validated parameters.
        topics: Their topics, as the game plays them.
        ticks: How many ticks the rules pass at once.

    Returns:
        An array of one `SCORE`, and one with a `TOPIC` for each topic.
    """
    own = params.implementation
    derived = {
        "ticks": ticks,
        "behaviour_kept": _usable(params.behaviour_penalty_decay) ** ticks,
        "whole_quanta": own == "go",
        "deficit_outlasts_prune": own == "go",
        "median_is_mean": own == "rust",
        "trim_from": params.mesh.d_hi + (own == "js"),
        "outbound_may_overfill": own != "rust",
    }
    rows = [_topic_record(each, ticks) for each in topics]
    return one_record(SCORE, None, params.shared() | derived), np.concatenate(rows)


def _topic_record(topic: Topic, ticks: int) -> Records:
    own = topic.params
    first = _usable(own.first_message_deliveries_decay)
    mesh = _usable(own.mesh_message_deliveries_decay)
    derived = {
        "count": topic.count,
        "rate": topic.rate,
        "group_weight": own.topic_weight * topic.count,
        "quanta_a_second": 1 / max(own.time_in_mesh_quantum, 1e-9),
        "first_message_deliveries_decay": first,
        "first_message_deliveries_cap": max(0.0, own.first_message_deliveries_cap),
        "first_kept": first**ticks,
        "first_gain": _gain(first, ticks),
        "mesh_message_deliveries_decay": mesh,
        "mesh_message_deliveries_cap": max(0.0, own.mesh_message_deliveries_cap),
        "mesh_kept": mesh**ticks,
        "mesh_gain": _gain(mesh, ticks),
        "failure_kept": _usable(own.mesh_failure_penalty_decay) ** ticks,
        "invalid_kept": own.invalid_message_deliveries_decay**ticks,
    }
    return one_record(TOPIC, own, derived)


def _usable(decay: float) -> float:
    """The decay of a term without a weight is not validated, and must not overflow its counter."""
    return min(1.0, max(0.0, decay))


def _gain(decay: float, ticks: int) -> float:
    if decay in (0, 1) or ticks == 1:
        return decay * ticks
    return decay * math.expm1(ticks * math.log(decay)) / (decay - 1)
