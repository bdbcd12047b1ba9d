"""The race, by which every choice among policies is made, and every sampled verdict.

Frozen policies, its arms, play batches of fresh common worlds. After each batch comes a look at the
bounds on their paired differences, and only the arms that can still matter play the next.
"""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from repgym.envs.arrays import Floats
from repgym.training.threat import Threat

# The chance that one bound fails, in a race that only chooses. A wrong choice is no wrong verdict.
CHOOSING_ERROR = 0.006
# As shares of the values: a difference that is rounding, and one too small to choose by.
ROUNDING, INDIFFERENCE = 1e-12, 0.002

# From some arms and a batch's number to their results there: named tuples with `aims` and
# `returns`, which have a value for each world.
Play = Callable[[list[int], int], Sequence[Any]]


class Estimate(NamedTuple):
    """A mean with its bounds. From `estimate`, each has the shape of its values less the worlds."""

    mean: Any
    low: Any
    high: Any


def estimate(values: Floats, error: float) -> Estimate:
    """Bound the mean over the last axis, so that each bound fails with a chance of about `error`.

    Student's bounds fail far more often on the side of a long tail, as of a rare ruin. So each
    side is widened by twice the Cornish-Fisher term of its own third moment, which covers the
    Poisson limit of even a single rare event.
    """
    from scipy.special import ndtri, stdtrit

    worlds, mean = values.shape[-1], values.mean(axis=-1)
    if worlds < 2:
        return Estimate(mean, mean - np.inf, mean + np.inf)
    spread = values.std(axis=-1, ddof=1)
    scores = (values - mean[..., None]) / np.where(spread > 0, spread, 1)[..., None]
    cubes, per_skew = (
        scores * scores * scores,
        (2 * ndtri(error) ** 2 + 1) / (3 * math.sqrt(worlds)),
    )
    below, above = (
        spread / math.sqrt(worlds) * (per_skew * tail.mean(axis=-1) - stdtrit(worlds - 1, error))
        for tail in (np.maximum(-cubes, 0), np.maximum(cubes, 0))
    )
    return Estimate(mean, mean - below, mean + above)


def difference(own: Floats, other: Floats) -> Floats:
    """On the worlds that both have played."""
    worlds = min(own.shape[-1], other.shape[-1])
    change = own[..., :worlds] - other[..., :worlds]
    return np.where(np.abs(change) > ROUNDING * np.abs(other[..., :worlds]), change, 0.0)


def doubling(first: int, last: int) -> list[int]:
    """The worlds that have been played at each look."""
    doublings = max(0, math.ceil(math.log2(last / first)))
    return [min(last, first * 2**look) for look in range(doublings + 1)]


class Race:
    """Arms are numbered by the caller. One that has paused can catch up later, on the same worlds.

    Args:
        play: Plays a batch.
        looks: The most batches.
        error: The chance that any one bound fails.
    """

    def __init__(self, play: Play, looks: int, error: float = CHOOSING_ERROR) -> None:
        self.looks, self.error, self._play = looks, error, play
        self.results: dict[int, Any] = {}
        self._batches: dict[int, int] = {}
        self._edges: dict[tuple[int, int, int, str], Estimate] = {}

    def worlds(self, arm: int) -> int:
        """How many the arm has played."""
        return len(self.results[arm].aims) if arm in self.results else 0

    def advance(self, arms: Collection[int], look: int) -> bool:
        """Have the arms play each batch up to that look's. False if they all had."""
        behind = sorted(arm for arm in arms if self._batches.get(arm, 0) <= look)
        for batch in range(look + 1):
            if due := [arm for arm in behind if self._batches.get(arm, 0) == batch]:
                for arm, found in zip(due, self._play(due, batch), strict=True):
                    parts = zip(self.results[arm], found, strict=True) if batch else ()
                    self.results[arm] = type(found)(*map(np.concatenate, parts)) if batch else found
                    self._batches[arm] = batch + 1
        return bool(behind)

    def edge(self, arm: int, rival: int, of: str = "aims") -> Estimate:
        """How far the arm is ahead of its rival, in `aims` or in `returns`."""
        key = arm, rival, min(self.worlds(arm), self.worlds(rival)), of
        if key not in self._edges:
            values = difference(*(getattr(self.results[each], of) for each in (arm, rival)))
            self._edges[key] = Estimate(*map(float, estimate(values, self.error)))
        return self._edges[key]

    def survivors(self, arms: Sequence[int], merits: Floats, most: int, lead: float) -> list[int]:
        """The arm of the highest merit, and then those that may beat it by more than `lead`.

        The arms must have played equally. Of those with equal merit, the earlier comes first.
        """
        order = np.argsort(-merits, kind="stable")
        aims = np.stack([self.results[arms[at]].aims for at in order])
        mean, _, high = estimate(difference(aims, aims[0]), self.error)
        may_lead = merits[order] - merits[order[0]] + high - mean > lead
        may_lead[0] = True
        return [arms[at] for at in order[may_lead][:most]]

    def best(self, arms: Sequence[int], threat: Threat, reference: int | None = None) -> list[int]:
        """Halve the arms at each look. Gives the best, and any that it has not shaken off.

        Args:
            arms: Those to choose among.
            threat: Scores them.
            reference: The arm from which a vandal's cost is measured.
        """
        live, pinned = [*arms], [reference] if threat.harm and reference is not None else []
        for look in range(self.looks):
            self.advance({*live, *pinned}, look)
            usual = self.results[(pinned or live)[0]]
            live = [*{self.results[arm].aims.tobytes(): arm for arm in sorted(live)[::-1]}.values()]
            live.sort()
            merits = np.array([threat.score(self.results[arm], usual) for arm in live])
            most, lead = max(3, len(live) // 2), INDIFFERENCE * abs(merits.max())
            if len(live := self.survivors(live, merits, most, lead)) == 1:
                break
        return live
