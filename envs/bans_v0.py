"""A peer against a score rule, such as those by which real clients ban their peers.

The rule is public, and the peer is told each event, so it knows its own record.

Arguments
    Any field of `BansConfig`; `render_mode` (`ansi`, `rgb_array` or `human`); `max_cycles`, a limit
    that truncates. `rule` is a client's name, a `ScoreTable`, a class, an instance, or
    `my_rule.py:MyRule`, which runs that file.
    `flat_masks=True` makes `info["action_mask"]` one array.
Observations
    `admitted`, `faults_left`, `wait`, `score`, `second_number`, `third_number` and `state`, as one
    `float32` vector. With bursts or outages, `in_burst` and `offline` follow.
Actions
    `[whitewash, cheat, serve]`. `cheat` is 0 or the number of a fault. `serve` is 1 to attend,
    and higher to cause one of the rule's events that are no fault.
Rewards
    1 for attending while admitted, plus what a cheat gains, less the cost of a new identity.

docs/bans.md has the rules.
"""

from repgym.envs.adapters.pettingzoo_envs import constructors
from repgym.envs.bans.config import BansConfig

env, parallel_env = constructors("bans_v0")

__all__ = ["BansConfig", "env", "parallel_env"]
