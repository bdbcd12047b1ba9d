"""What all the worlds of a game share: its links, its traffic, and its parameters as records."""

import functools
import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from repgym.envs.arrays import Floats, Records
from repgym.envs.core import one_record
from repgym.envs.core.overlays import Places
from repgym.envs.data.overlay import Overlay
from repgym.envs.gossip import state
from repgym.envs.gossip.config import GossipConfig
from repgym.envs.gossip.lanes import NEVER
from repgym.envs.gossip.score.records import score_arrays
from repgym.envs.gossip.score.topics import Topic
from repgym.envs.gossip.state import Constants
from repgym.envs.limits import MAX_STEPS

# A backoff is swept away at every 15th heartbeat, once it is 2 heartbeats past its end.
BACKOFF_SLACK = 15 / 2 + 2
# No peer could use more heartbeats in a step, and more might overflow a count.
MAX_HEARTBEATS = 1e9
# P3's counter is looked at this often in a step, or at each tick if that is less.
MAX_PARTS = 32


def constants_of(config: GossipConfig) -> Constants:
    groups, seconds, mesh = config.groups, config.step_seconds, config.scoring.mesh
    backoff = (mesh.prune_backoff + BACKOFF_SLACK * mesh.heartbeat_interval) / seconds
    derived = {
        "validation_ms": _milliseconds(config.validation_time),
        "overload_ms": _milliseconds(config.overload_delay),
        "deadline_ms": _milliseconds(config.deadline_seconds),
        "heartbeat_ms": max(1, _milliseconds(mesh.heartbeat_interval)),
        "promise_ms": _milliseconds(mesh.iwant_followup_time),
        "addresses": config.addresses or 0,
        "warm_up": config.warm_up_steps,
        "backoff_steps": max(1, round(min(backoff, 10 * MAX_STEPS))),
        "heartbeats": min(MAX_HEARTBEATS, seconds / mesh.heartbeat_interval),
    }
    traffic = np.zeros(len(groups), dtype=state.TRAFFIC)
    traffic["messages"] = [each.rate * seconds for each in groups]
    traffic["load"] = _shares([each.rate * each.count for each in groups])
    traffic["worth"] = _worths(groups)
    traffic["timely_ms"] = [
        _milliseconds(config.validation_time + each.params.mesh_message_deliveries_window)
        for each in groups
    ]
    traffic["ticks"], traffic["parts"] = config.ticks, min(config.ticks, MAX_PARTS)
    decays = np.clip([each.params.mesh_message_deliveries_decay for each in groups], 0, 1 - 1e-12)
    traffic["part_kept"] = decays ** (traffic["ticks"] / traffic["parts"])
    traffic["part_gain"] = decays * (1 - traffic["part_kept"]) / (1 - decays)
    delays = _milliseconds(config.min_delay), _milliseconds(config.max_delay)
    return Constants(
        one_record(state.PARAMS, config, derived),
        *score_arrays(config.scoring, groups, config.ticks),
        traffic,
        np.array(config.single_topics, dtype=np.int64),
        *_links(config.overlay, *delays, config.topology_seed),
    )


def retention_steps(config: GossipConfig) -> int:
    """For how many steps P6 must remember a shed identity. It is 0 unless addresses are shared."""
    if config.addresses is None:
        return 0
    return max(1, math.ceil(min(config.horizon, config.scoring.retain_score / config.step_seconds)))


def _milliseconds(seconds: float) -> int:
    return round(min(NEVER - 1, max(0.0, 1000 * seconds)))


def _shares(amounts: Sequence[float]) -> Floats:
    total = sum(amounts) or 1
    return np.array([amount / total for amount in amounts])


def _worths(groups: Sequence[Topic]) -> Floats:
    """Each kind of topic that has traffic is worth the same. A kind's names differ in numbers only.

    The topics' weights are not used, or a tuning could change what is at stake.
    """
    kinds = [re.sub(r"\d+", "", each.members[0]) for each in groups]
    counts = [each.count * (each.rate > 0) for each in groups]
    sizes = Counter[str]()
    for kind, count in zip(kinds, counts, strict=True):
        sizes[kind] += count
    return _shares([count / (sizes[kind] or 1) for kind, count in zip(kinds, counts, strict=True)])


@functools.lru_cache(maxsize=4)
def _links(overlay: Overlay, fastest: int, slowest: int, seed: int) -> tuple[Places, Records]:
    """Both ends of each connection, in the order of their peers. A random end has opened it."""
    generator, (one, other) = np.random.default_rng(seed), overlay.links.T
    delays = generator.integers(fastest, slowest, len(one), endpoint=True)
    is_outbound = generator.random(len(one)) < 0.5
    owners, peers = np.r_[one, other], np.r_[other, one]
    order = np.lexsort((peers, owners))
    ends = np.zeros(len(order), dtype=state.END)
    ends["peer"] = peers[order]
    ends["back"] = np.roll(np.argsort(order), len(one))[order]
    ends["delay"] = np.r_[delays, delays][order]
    ends["outbound"] = np.r_[is_outbound, ~is_outbound][order]
    return np.r_[0, overlay.degrees().cumsum()].astype(np.uint32), ends
