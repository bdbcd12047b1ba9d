"""The whitewashers' timing game of Gupta and Singh (2013), section V.A.

Each player picks a round in which to enter. The more enter together, the less each is offered.

Arguments
    Any field of `TimingConfig`; `render_mode` (`ansi`, `rgb_array` or `human`); `max_cycles`, a
    limit that truncates.
    `flat_masks=True` makes `info["action_mask"]` one array.
Observations
    `rounds_left`, `rank`, `lot`, `lot_is_due` and `entries`, as one `float32` vector.
Actions
    `[whitewash]`: 0 waits, and 1 enters.
Rewards
    The offer, if the player enters and no more players enter than its `rank`.

docs/timing.md has the rules.
"""

from repgym.envs.adapters.pettingzoo_envs import constructors
from repgym.envs.timing.config import TimingConfig

env, parallel_env = constructors("timing_v0")

__all__ = ["TimingConfig", "env", "parallel_env"]
