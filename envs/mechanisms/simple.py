"""The simplest mechanisms: none, eBay's feedback score, and the latest run of good service.

The last stands in for RRM, whose formulas we lack.
"""

import numpy as np
from pydantic import Field

from repgym.envs.arrays import Floats, Integers
from repgym.envs.core import Kernel
from repgym.envs.mechanisms.compiled import Compiled, Forkable
from repgym.envs.mechanisms.interface import NEUTRAL
from repgym.envs.settings import Settings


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


class StreakOptions(Settings):
    half_trust_streak: float = Field(
        default=5.0, gt=0, le=10**6, description="The run of good ratings at which trust is 0.5."
    )
    kept_share: float = Field(
        default=0.0, ge=0, le=1, description="Share of the run that is kept after a bad rating."
    )


class Streak(Compiled[StreakOptions]):
    """Trust is s/(s + h), after s good ratings in a row from anyone."""

    options_type = StreakOptions

    def _start(self) -> None:
        self._streaks = np.zeros((self.worlds, self.peers))

    def _record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        _rate.serial(self._streaks, self.options.kept_share, world, subject, value)

    def _forget(self, world: Integers, peer: Integers) -> None:
        self._streaks[world, peer] = 0.0

    def _trust(self, world: Integers, asker: Integers, subject: Integers, answers: Floats) -> None:
        streaks = self._streaks[world, subject]
        np.divide(streaks, streaks + self.options.half_trust_streak, out=answers)


@Kernel
def _rate(
    streaks: Floats, kept_share: float, worlds: Integers, subjects: Integers, values: Floats
) -> None:
    for row in range(len(worlds)):
        if values[row] > NEUTRAL:
            streaks[worlds[row], subjects[row]] += 1.0
        elif values[row] < NEUTRAL:
            streaks[worlds[row], subjects[row]] *= kept_share
