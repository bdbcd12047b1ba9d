"""The market of Sun, Yu, Zhang and Jiang (2014), under any reputation mechanism.

A requester picks the most trusted of several peers, trades if that trust is above its threshold,
and rates what it got.

Arguments
    Any field of `TrustConfig`; `render_mode` (`ansi`, `rgb_array` or `human`); `max_cycles`, a
    limit that truncates. `mechanism` is a built-in name, a class, an instance, or
    `my_file.py:MyClass`, which runs that file.
    `flat_masks=True` makes `info["action_mask"]` one array.
Observations
    `trust`, `standing`, `refused`, `age`, `sales`, `cheats`, `negatives`, `streak`, `bad_streak`,
    `sold`, `ratings_given`, `negatives_given` and `role`, as one `float32` vector.
Actions
    `[whitewash, cheat, rate]`. `rate` is truthful, lies, badmouths, praises, stuffs or colludes.
Rewards
    The price of each sale and more for a cheat, less the costs of identities and of stuffing.

docs/trust.md has the rules.
"""

from repgym.envs.adapters.pettingzoo_envs import constructors
from repgym.envs.trust.config import TrustConfig

env, parallel_env = constructors("trust_v0")

__all__ = ["TrustConfig", "env", "parallel_env"]
