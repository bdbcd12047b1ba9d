"""The adaptive newcomer reputation of Gupta and Singh (2013).

Peers on an overlay exchange service, and a new identity is free. Each node estimates how much
whitewashing goes on around it, and lowers the reputation that it offers newcomers to match.

Arguments
    Any field of `WhitewashConfig`; `graph`, a networkx graph or the path of a graph file;
    `render_mode` (`ansi`, `rgb_array` or `human`); `max_cycles`, a limit that truncates.
    `flat_masks=True` makes `info["action_mask"]` one array.
Observations
    `reputation`, `age`, `offer`, `max_offer`, `protocol_share`, `whitewash_level`, `peak_level`
    and `degree`, as one `float32` vector.
Actions
    `[whitewash, serve]`. Option 0 of `serve` follows the protocol, and the others are fixed
    shares from 1 down to 0.
Rewards
    Service received, less service given and the price of a new identity, plus any bonus.

docs/whitewash.md has the rules.
"""

from repgym.envs.adapters.pettingzoo_envs import constructors
from repgym.envs.whitewash.config import WhitewashConfig

env, parallel_env = constructors("whitewash_v0")

__all__ = ["WhitewashConfig", "env", "parallel_env"]
