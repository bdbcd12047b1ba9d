"""The file-sharing network of Boella, Remondino and Tornese (2009).

Uploads earn credit, so a peer may forge a file that it lacks. Whoever verifies a download and
reports a forgery has every supplier punished, back to the forger.

Arguments
    Any field of `ForgeryConfig`; `graph`, a networkx graph or the path of a graph file;
    `render_mode` (`ansi`, `rgb_array` or `human`); `max_cycles`, a limit that truncates.
    `flat_masks=True` makes `info["action_mask"]` one array.
Observations
    `reputation`, `may_request`, `may_share`, `outranked`, `age`, `downloads`, `checkable`,
    `verify_due`, `found_share`, `uploads`, `forgeries` and `punishments`, as one `float32` vector.
Actions
    `[whitewash, cheat, verify]`. `cheat` forges. `verify` requests, verifies and reports, or
    verifies and keeps quiet.
Rewards
    Authentic files finished and any `verify_reward`, less the costs of verifying, reporting, bad
    downloads and identities.

docs/forgery.md has the rules.
"""

from repgym.envs.adapters.pettingzoo_envs import constructors
from repgym.envs.forgery.config import ForgeryConfig

env, parallel_env = constructors("forgery_v0")

__all__ = ["ForgeryConfig", "env", "parallel_env"]
