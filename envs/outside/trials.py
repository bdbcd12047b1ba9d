"""Trial episodes, in which seats play as intended or depart from that blindly."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.envs.outside.environments import Environments
from repgym.envs.outside.worlds import Worlds


class Plan(NamedTuple):
    """An episode in which seats depart at this rate: to one `option`, or else at random."""

    seed: int
    rate: float = 0.0
    option: int | None = None


class Episode(NamedTuple):
    """`seen`, `seats` and `masks` have a row for each time that a seat was to act."""

    seen: Observations
    rewards: Floats
    has_ended: bool
    seats: Integers
    masks: Masks
    is_truncated: bool
    reporters: Masks

    def __eq__(self, other: Any) -> bool:
        return all(np.array_equal(getattr(self, n), getattr(other, n)) for n in self._fields[:3])


def play(
    source: Environments, plans: Sequence[Plan], steps: int, generators: Sequence[str] = ()
) -> list[Episode]:
    """Play them side by side, for at most so many steps."""
    worlds = Worlds(source, len(plans), source.model.attackers, generators)
    try:
        return _play(worlds, plans, steps)
    finally:
        source.pool.release(worlds)


def _play(worlds: Worlds, plans: Sequence[Plan], steps: int) -> list[Episode]:
    worlds.reset([plan.seed for plan in plans])
    sizes, shape = np.array(worlds.source.roles.sizes), worlds.intended.shape[1:]
    draws = [np.random.default_rng(plan.seed) for plan in plans]
    shown, rewards = [(worlds.observations, worlds.masks, worlds.active & False)], []
    for _ in range(steps):
        if not (live := worlds.unfinished):
            break
        shown.append((worlds.observations.copy(), worlds.masks.copy(), worlds.active.copy()))
        actions = worlds.intended.copy()
        for at in live:
            _, rate, option = plans[at]
            if rate and draws[at].random() < rate:
                actions[at] = draws[at].integers(sizes, size=shape) if option is None else option
        actions = np.minimum(actions, sizes - 1)
        worlds.misconduct_in(actions)  # A fault in that should show now.
        rewards.append(worlds.step(actions)[0])
    seen, masks, active = (np.stack(each, axis=1) for each in zip(*shown, strict=True))
    earned = np.reshape(rewards, (len(rewards), *worlds.active.shape))
    return [
        Episode(
            seen[at][active[at]],
            earned[: worlds.lengths[at], at],
            at not in worlds.unfinished,
            np.nonzero(active[at])[1],
            masks[at][active[at]],
            bool(worlds.is_truncated[at]),
            worlds.reports.reporters(),
        )
        for at in range(len(plans))
    ]
