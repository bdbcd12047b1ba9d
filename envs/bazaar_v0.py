"""A market on an overlay, with the defences of all four papers as switches.

Every peer buys from its neighbours and sells to them. A good that is not verified may be bad, and
is resold all the same.

Arguments
    Any field of `BazaarConfig`; `render_mode` (`ansi`, `rgb_array` or `human`); `max_cycles`, a
    limit that truncates. The defences are `adaptive_offer`, `premium`, `mechanism` and
    `chain_punishment`. `graph` is a path or a networkx graph.
    `flat_masks=True` makes `info["action_mask"]` one array.
Observations
    `reputation`, `premium`, `standing`, `offer`, `neighbours`, `age`, `sales`, `cheats`,
    `negatives`, `punishments`, `sold`, `unchecked` and `blacklisted`, as one `float32` vector.
Actions
    `[whitewash, cheat, verify, bid]`. `verify` checks when that is due, never, or always.
Rewards
    Prices received and the value of sound goods, less prices paid and the costs of verifying and
    of identities.

docs/bazaar.md has the rules.
"""

from repgym.envs.adapters.pettingzoo_envs import constructors
from repgym.envs.bazaar.config import BazaarConfig

env, parallel_env = constructors("bazaar_v0")

__all__ = ["BazaarConfig", "env", "parallel_env"]
