"""The identity premium of Vu, Zhang and Aberer (2014).

Providers sell through an anonymous reverse auction and may cheat. A detector may blacklist
them, and a new identity is cheap, so the only deterrent is the price premium that a long-lived
identity earns.

Arguments
    Any field of `PremiumConfig`; `ratings`, the path of a rating log to take lifetimes from;
    `render_mode` (`ansi`, `rgb_array` or `human`); `max_cycles`, a limit that truncates.
    With `mechanism` (such as `ebay`, or `my_file.py:MyClass`, which runs that file), a real
    detector built on that mechanism replaces the assumed one, and its error rates are measured.
    `flat_masks=True` makes `info["action_mask"]` one array.
Observations
    `sales_left`, `rounds_left`, `last_sale`, `age`, `premium`, `production_cost`, `sold`,
    `clearing_bid`, `rivals` and `demand`, as one `float32` vector.
Actions
    `[whitewash, cheat, bid]`. The last option of `bid` abstains; a lone provider has no choice.
Rewards
    The price paid plus what cheating saves, less production and identity costs.

docs/premium.md has the rules.
"""

from repgym.envs.adapters.pettingzoo_envs import constructors
from repgym.envs.premium.config import PremiumConfig

env, parallel_env = constructors("premium_v0")

__all__ = ["PremiumConfig", "env", "parallel_env"]
