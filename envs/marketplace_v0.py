"""A marketplace with a seller score: the trust game's market, with amounts and two-way feedback.

Trades have amounts, buyers gain and lose by them, and ratings come late and may be answered.

Arguments
    Any field of `MarketplaceConfig`; `ratings`, a log to fit the residents to; `render_mode`
    (`ansi`, `rgb_array` or `human`); `max_cycles`, a limit that truncates. `mechanism` is a
    built-in name, a class, an instance, or `my_file.py:MyClass`, which runs that file.
    `flat_masks=True` makes `info["action_mask"]` one array.
Observations
    `trust`, `standing`, `refused`, `age`, `sales`, `cheats`, `negatives`, `streak`, `bad_streak`,
    `sold`, `ratings_given`, `negatives_given`, `role`, `turnover`, `cheat_share`,
    `cheated_turnover_share`, `unheard`, `retaliations` and `reprisals`, as one `float32` vector.
Actions
    `[whitewash, cheat, rate, serve]`. `cheat` says on which amounts, and `serve` which to offer.
Rewards
    Each sale's amount less the fee, and more for a cheat; each purchase's worth less its amount;
    less the costs of identities and of fake trades.

docs/marketplace.md has the rules.
"""

from repgym.envs.adapters.pettingzoo_envs import constructors
from repgym.envs.marketplace.config import MarketplaceConfig

env, parallel_env = constructors("marketplace_v0")

__all__ = ["MarketplaceConfig", "env", "parallel_env"]
