"""Indirect reciprocity: the donation game, with public reputations that a social norm assigns.

A donor may pay `cost` to give `benefit` to a random recipient. The norm then calls it good or bad.

Arguments
    Any field of `NormsConfig`; `render_mode` (`ansi`, `rgb_array` or `human`); `max_cycles`, a
    limit that truncates.
    `flat_masks=True` makes `info["action_mask"]` one array.
Observations
    `reputation`, `is_donor`, `recipient_reputation`, `help_is_due`, `good_share` and
    `recipient_is_ally`, as one `float32` vector. A reputation is 1 if good, and 0 if bad.
Actions
    `[give, whitewash]`. For `give`, 0 refuses and 1 helps. With `whitewash` at 1, the seat takes
    a new identity at the end of the round, unless it has a newcomer's reputation anyway.
Rewards
    `benefit` for each gift received, less `cost` for one given, less `identity_cost` for a new
    identity.

docs/norms.md has the rules.
"""

from repgym.envs.adapters.pettingzoo_envs import constructors
from repgym.envs.norms.config import NormsConfig

env, parallel_env = constructors("norms_v0")

__all__ = ["NormsConfig", "env", "parallel_env"]
