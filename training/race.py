"""The race: the sequential test that makes every choice among policies and every sampled verdict.

Fixed policies, called arms, play batches of fresh worlds with common random numbers. After each
batch comes a look at the confidence bounds on their paired differences. Only the arms that can
still matter play the next batch.
"""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from repgym.envs.arrays import Floats
from repgym.training.threat import Threat

# The chance that one bound fails, in a race that only chooses a policy and gives no verdict.
CHOOSING_ERROR = 0.006
# Relative differences: one that is only a rounding error, and one too small to choose by.
ROUNDING, INDIFFERENCE = 1e-12, 0.002

# Plays the given arms on the batch with the given number. Each result is a named tuple, such as an
# `Outcome`, whose `objectives` and `returns` have a value for each world.
Play = Callable[[list[int], int], Sequence[Any]]


class Estimate(NamedTuple):
    """A mean with its lower and upper confidence bounds, as numbers or as arrays."""

    mean: Any
    low: Any
    high: Any


def estimate(values: Floats, error: float) -> Estimate:
    """Bound the mean over the last axis, so that each bound fails with a chance of about `error`.

    Student's bounds fail far more often on the side of a long tail, such as a rare large loss. So
    each side is widened by twice the Cornish-Fisher term of its own third moment, which covers the
    Poisson limit of even a single rare event.
    """
    from scipy.special import ndtri, stdtrit

    worlds, mean = values.shape[-1], values.mean(axis=-1)
    if worlds < 2:
        return Estimate(mean, mean - np.inf, mean + np.inf)
    spread = values.std(axis=-1, ddof=1)
    scores = (values - mean[..., None]) / np.where(spread > 0, spread, 1)[..., None]
    cubes = scores * scores * scores
    per_skew = (2 * ndtri(error) ** 2 + 1) / (3 * math.sqrt(worlds))
    below, above = (
        spread / math.sqrt(worlds) * (per_skew * tail.mean(axis=-1) - stdtrit(worlds - 1, error))
        for tail in (np.maximum(-cubes, 0), np.maximum(cubes, 0))
    )
    return Estimate(mean, mean - below, mean + above)


def difference(own: Floats, other: Floats) -> Floats:
    """The paired differences on the worlds that both have played, with rounding errors as 0."""
    worlds = min(own.shape[-1], other.shape[-1])
    change = own[..., :worlds] - other[..., :worlds]
    return np.where(np.abs(change) > ROUNDING * np.abs(other[..., :worlds]), change, 0.0)


def doubling(first: int, last: int) -> list[int]:
    """How many worlds have been played at each look, if that doubles from `first` to `last`."""
    doublings = max(0, math.ceil(math.log2(last / first)))
    return [min(last, first * 2**look) for look in range(doublings + 1)]


class Race:
    """The caller numbers the arms. One that has paused can catch up later, on the same worlds.

    Args:
        play: Plays a batch.
        looks: The maximum number of batches.
        error: The chance that any one bound fails.
    """

    def __init__(self, play: Play, looks: int, error: float = CHOOSING_ERROR) -> None:
        self.looks, self.error, self._play = looks, error, play
        self.results: dict[int, Any] = {}
        self._batches: dict[int, int] = {}
        self._leads: dict[tuple[int, int, int, str], Estimate] = {}

    def worlds(self, arm: int) -> int:
        """How many worlds the arm has played."""
        return len(self.results[arm].objectives) if arm in self.results else 0

    def advance(self, arms: Collection[int], look: int) -> bool:
        """Have the arms play every batch up to `look`. Return whether any had to play."""
        behind = sorted(arm for arm in arms if self._batches.get(arm, 0) <= look)
        for batch in range(look + 1):
            if due := [arm for arm in behind if self._batches.get(arm, 0) == batch]:
                for arm, result in zip(due, self._play(due, batch), strict=True):
                    if batch:
                        fields = zip(self.results[arm], result, strict=True)
                        result = type(result)(*map(np.concatenate, fields))
                    self.results[arm], self._batches[arm] = result, batch + 1
        return bool(behind)

    def lead(self, arm: int, rival: int, of: str = "objectives") -> Estimate:
        """How far the arm is ahead of its rival, in `objectives` or in `returns`."""
        key = arm, rival, min(self.worlds(arm), self.worlds(rival)), of
        if key not in self._leads:
            values = difference(*(getattr(self.results[each], of) for each in (arm, rival)))
            self._leads[key] = Estimate(*map(float, estimate(values, self.error)))
        return self._leads[key]

    def survivors(self, arms: Sequence[int], scores: Floats, limit: int, lead: float) -> list[int]:
        """Up to `limit` arms: the top scorer, and those that may beat it by more than `lead`.

        The arms must have played the same worlds. Of equal scorers, the earlier comes first.
        """
        order = np.argsort(-scores, kind="stable")
        objectives = np.stack([self.results[arms[at]].objectives for at in order])
        mean, _, high = estimate(difference(objectives, objectives[0]), self.error)
        may_lead = scores[order] - scores[order[0]] + high - mean > lead
        may_lead[0] = True
        return [arms[at] for at in order[may_lead][:limit]]

    def best(self, arms: Sequence[int], threat: Threat, reference: int | None = None) -> list[int]:
        """Halve the arms at each look. Return the best, and then any that may still beat it.

        Args:
            arms: The arms to choose among.
            threat: Scores them.
            reference: The arm from which a vandal's cost is measured.
        """
        live = list(arms)
        references = [reference] if threat.harm and reference is not None else []
        for look in range(self.looks):
            self.advance({*live, *references}, look)
            baseline = self.results[(references or live)[0]]
            # Of arms with identical results, only the first stays.
            distinct = {
                self.results[arm].objectives.tobytes(): arm for arm in sorted(live, reverse=True)
            }
            live = sorted(distinct.values())
            scores = np.array([threat.score(self.results[arm], baseline) for arm in live])
            limit, lead = max(3, len(live) // 2), INDIFFERENCE * abs(scores.max())
            live = self.survivors(live, scores, limit, lead)
            if len(live) == 1:
                break
        return live
