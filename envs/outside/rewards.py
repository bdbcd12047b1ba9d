"""The rewards that a model gives, as arrays."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from repgym.envs.arrays import Floats
from repgym.envs.errors import InputError, quote


def reward_of(agent: Any, reward: Any) -> float:
    """One agent's, which may be any kind of number, or an array that holds one."""
    with suppress(TypeError, ValueError):
        value = np.asarray(reward).item()
        if not isinstance(value, str | bytes):
            return float(value)
    raise InputError(
        f"the reward of {quote(agent)} is {quote(reward)}, and must be one number. If it has "
        "several aims, give what they are worth to it in all."
    )


def rewards_in(paid: Sequence[Any], seats: Sequence[Any]) -> Floats:
    """From each world's dict, a row for each seat and one for the sum of all: `[rows, worlds]`."""
    try:
        found = _table(paid, seats)
    except (AttributeError, TypeError, ValueError):
        found = None
    if found is None or found.shape != (len(seats) + 1, len(paid)):
        for odd in (each for each in paid if not isinstance(each, Mapping)):
            raise InputError(f"the rewards {quote(odd)} must be a dict by agent.")
        found = _table([{a: reward_of(a, r) for a, r in each.items()} for each in paid], seats)
    if not math.isfinite(found[-1].sum()):
        odd = paid[int(np.isfinite(found[-1]).argmin())]
        raise InputError(f"the rewards {quote(dict(odd))} are not all finite numbers.")
    return found


def _table(paid: Sequence[Mapping[Any, Any]], seats: Sequence[Any]) -> Floats:
    rows = [[each.get(agent, 0.0) for each in paid] for agent in seats]
    # A sum that starts as a float cannot overflow, as one of NumPy's small integers would.
    return np.array([*rows, [sum(each.values(), 0.0) for each in paid]], dtype=np.float64)
