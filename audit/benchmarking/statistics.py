"""Aggregate scores, as Agarwal et al. (2021) advise. `scores` is shaped `[tasks, seeds]`."""

import math
from collections.abc import Callable

import numpy as np

from repgym.audit.evaluation.intervals import Interval
from repgym.envs.arrays import Floats

RESAMPLES = 2000
THRESHOLDS = tuple(step / 20 for step in range(-5, 26))


def interquartile_mean(scores: Floats) -> Interval:
    """The mean of the middle half of all trials."""
    from scipy.stats import trim_mean

    return _bootstrapped(scores, lambda rows: np.reshape(trim_mean(rows, 0.25, axis=1), (-1, 1)))[0]


def clipped_mean(scores: Floats) -> Interval:
    """The mean of scores clipped to 0 and 1. It counts the failures that trimming drops."""
    return _bootstrapped(scores, lambda rows: rows.clip(0, 1).mean(axis=1, keepdims=True))[0]


def performance_profile(scores: Floats) -> list[Interval]:
    """The share of all trials that score above each of `THRESHOLDS`."""

    def shares(rows: Floats) -> Floats:
        return np.stack([(rows > level).mean(axis=-1) for level in THRESHOLDS], axis=-1)

    return _bootstrapped(scores, shares)


def _bootstrapped(scores: Floats, statistic: Callable[[Floats], Floats]) -> list[Interval]:
    """Resample the seeds within each task. `statistic` maps each row of scores to a row."""
    tasks, seeds = scores.shape
    figures = statistic(scores.reshape(1, -1))[0]
    if seeds < 2:
        return [Interval(mean=each, low=math.nan, high=math.nan) for each in figures]
    drawn = np.random.default_rng(0).integers(seeds, size=(RESAMPLES, tasks, seeds))
    resampled = scores[np.arange(tasks)[:, None], drawn].reshape(RESAMPLES, -1)
    lows, highs = np.percentile(statistic(resampled), (2.5, 97.5), axis=0)
    return [
        Interval(mean=mean, low=low, high=high)
        for mean, low, high in zip(figures, lows, highs, strict=True)
    ]
