"""The transition tables of a decision process, which its game plays and its solver reads."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from repgym.envs.arrays import Floats

# Unsigned, so that a kernel need not test for an index from the end.
Targets = NDArray[np.uint32]


class Transitions(NamedTuple):
    """For each state and action, a row of outcomes. Its number is `state * actions + action`.

    Attributes:
        actions: How many actions each state has.
        first: Where each row's outcomes begin, and last of all where they end.
        targets: Each outcome's next state.
        chances: Each outcome's chance. A row's sum to 1.
        rewards: Each outcome's reward.
    """

    actions: int
    first: Targets
    targets: Targets
    chances: Floats
    rewards: Floats

    @classmethod
    def of_dense(cls, targets: ArrayLike, chances: ArrayLike, rewards: ArrayLike) -> "Transitions":
        """From arrays that broadcast to `[states, actions, outcomes]`. Chances of 0 are dropped."""
        targets, chances, rewards = np.broadcast_arrays(targets, chances, rewards)
        is_possible = chances > 0
        return cls(
            targets.shape[1],
            np.append(0, is_possible.sum(axis=2).cumsum()).astype(np.uint32),
            targets[is_possible].astype(np.uint32),
            chances[is_possible].astype(np.float64),
            rewards[is_possible].astype(np.float64),
        )

    @property
    def states(self) -> int:
        return (len(self.first) - 1) // self.actions

    def expected(self, values: Floats) -> Floats:
        """The mean of a value that each outcome has, `[states, actions]`."""
        sums = np.add.reduceat(self.chances * values, self.first[:-1])
        return np.asarray(sums, dtype=np.float64).reshape(-1, self.actions)
