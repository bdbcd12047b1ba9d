"""The network from which every episode starts: one in which all peers have long been honest."""

import threading

import numpy as np

from repgym.envs.core import clear
from repgym.envs.core.game import seed_keys
from repgym.envs.gossip import kernel, state
from repgym.envs.gossip.config import GossipConfig
from repgym.envs.gossip.constants import constants_of
from repgym.envs.gossip.state import Constants, GossipState

# An audit makes many batches of one setting, so the latest few networks are kept.
KEPT_NETWORKS = 2
_networks: dict[object, GossipState] = {}
_lock = threading.Lock()


def warmed_up(config: GossipConfig) -> GossipState:
    """One world, after `warm_up` steps without attackers or overload. It must not be changed."""
    constants = constants_of(config)
    for name in ("seats", "malicious", "overloaded", "addresses", "warm_up"):
        constants.params[name] = 0
    delays = config.min_delay, config.max_delay
    records = (each.tobytes() for each in constants[:4])
    key = (config.overlay, config.topology_seed, config.warm_up_steps, *delays, *records)
    with _lock:
        if key not in _networks:
            if len(_networks) == KEPT_NETWORKS:
                del _networks[next(iter(_networks))]
            _networks[key] = _played(constants, config.topology_seed, config.warm_up_steps)
        return _networks[key]


def _played(constants: Constants, seed: int, steps: int) -> GossipState:
    params, topics = constants.params[0], len(constants.topics)
    batch = state.empty_batch(1, params["peers"], len(constants.ends), topics, retention=0)
    batch.members["serve"] = 1.0
    batch.links["connected"], batch.links["app_score"] = True, params["application_score"]
    batch.scores[:] = params["application_score"] * constants.scoring["app_specific_weight"]
    batch.worlds["key"], first_key = seed_keys(seed, 2)
    kernel.first_heartbeat(constants, batch, first_key)
    no_actions, no_rewards = np.zeros((1, 0, 0), dtype=np.int64), np.zeros((1, 0))
    for step in range(steps):
        kernel.advance.serial(constants, batch, step, no_actions, no_rewards)
    batch.peers["totals"] = np.zeros((), dtype=state.PEER_TOTALS)
    clear(batch.sums)
    return batch
