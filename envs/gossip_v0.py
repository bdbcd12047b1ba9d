"""A publish-subscribe network under the peer score of GossipSub v1.1.

Peers relay each topic's messages over a mesh, score their neighbours, and prune or ignore those
with low scores. Forwarding costs bandwidth, so a peer may withhold what the score will not notice.

Arguments
    Any field of `GossipConfig`, such as `score`, a preset or the path of a parameter file; `graph`,
    a networkx graph or the path of a graph file; `render_mode` (`ansi`, `rgb_array` or `human`);
    `max_cycles`, a limit that truncates. `flat_masks=True` makes `info["action_mask"]` one array.
Observations
    `age`, `degree`, `delivery`, `pruned`, `invalid`, `mesh` and, if there are several topics,
    `mesh_TOPIC` for each, as one `float32` vector.
Actions
    `[whitewash, cheat, serve_TOPIC..., verify_TOPIC...]`. `whitewash` stays, reconnects or takes a
    new identity. `cheat` publishes invalid messages in a topic. `serve` forwards 100%, 90%, 50%,
    10% or none of a topic. `verify` validates before forwarding, afterwards, or never.
Names under the default score, Lighthouse's
    `mesh_block`, `mesh_aggregate`, `mesh_subnet_x1`, `mesh_subnet_x7`, `mesh_subnet_x56`,
    `mesh_exit`, `mesh_proposer_slashing`, `mesh_attester_slashing`, `serve_block`,
    `serve_aggregate`, `serve_subnet_x1`, `serve_subnet_x7`, `serve_subnet_x56`, `serve_exit`,
    `serve_proposer_slashing`, `serve_attester_slashing`, `verify_block`, `verify_aggregate`,
    `verify_subnet_x1`, `verify_subnet_x7`, `verify_subnet_x56`, `verify_exit`,
    `verify_proposer_slashing`, `verify_attester_slashing`.
Rewards
    Messages received in time and any `cheat_gain`, less the costs of uploading, validating and
    connecting.

docs/gossip.md has the rules.
"""

from repgym.envs.adapters.pettingzoo_envs import constructors
from repgym.envs.gossip.config import GossipConfig

env, parallel_env = constructors("gossip_v0")

__all__ = ["GossipConfig", "env", "parallel_env"]
