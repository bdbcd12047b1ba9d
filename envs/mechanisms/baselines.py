"""No reputation at all, and eBay's feedback score."""

import numpy as np

from repgym.envs.arrays import Floats, Integers
from repgym.envs.mechanisms.compiled import Forkable
from repgym.envs.mechanisms.interface import NEUTRAL


class NoReputation(Forkable):
    """Trusts everyone alike."""

    def reset(self, worlds: int, peers: int) -> None:
        """There is nothing to keep."""

    def record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        """Ratings are ignored."""

    def forget(self, world: Integers, peer: Integers) -> None:
        """There is nothing to forget."""

    def trust(self, world: Integers, asker: Integers, subject: Integers) -> Floats:
        return np.full(len(subject), NEUTRAL)


class Ebay(Forkable):
    """Positive ratings minus negative ones."""

    def reset(self, worlds: int, peers: int) -> None:
        self._scores = np.zeros((worlds, peers))

    def record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        np.add.at(self._scores, (world, subject), np.sign(value - NEUTRAL))

    def forget(self, world: Integers, peer: Integers) -> None:
        self._scores[world, peer] = 0.0

    def trust(self, world: Integers, asker: Integers, subject: Integers) -> Floats:
        return self._scores[world, subject]
