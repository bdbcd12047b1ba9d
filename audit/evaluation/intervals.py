"""Means and ratios with confidence intervals over independent worlds."""

import math
from typing import Annotated

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict

from repgym.envs.arrays import Floats
from repgym.envs.core import Tally

# One world gives no bounds. They are then NaN here, and null in JSON.
Bound = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]


class Interval(BaseModel):
    """An estimate with its 95% interval.

    Attributes:
        mean: The estimate.
        low: The lower bound, or NaN if there was only one world.
        high: The upper bound, likewise.
    """

    model_config = ConfigDict(frozen=True)

    mean: float
    low: Bound
    high: Bound


def mean_interval(values: Floats, confidence: float = 0.95) -> Interval:
    """Student's interval for the mean of one value from each world."""
    return ratio_interval(Tally(values, np.ones(len(values))), confidence)


def ratio_interval(tally: Tally, confidence: float = 0.95) -> Interval:
    """Total over cases. Cases within a world are not independent, so this is the delta method."""
    from scipy.special import stdtrit

    ratio = float(tally.total.sum() / tally.cases.sum())
    worlds = len(tally.total)
    if np.count_nonzero(tally.cases) < 2:
        return Interval(mean=ratio, low=math.nan, high=math.nan)
    spread = np.std(tally.total - ratio * tally.cases, ddof=1) / tally.cases.mean()
    margin = float(stdtrit(worlds - 1, (1 + confidence) / 2) * spread / math.sqrt(worlds))
    return Interval(mean=ratio, low=ratio - margin, high=ratio + margin)


def share_interval(count: int, total: int) -> Interval:
    """A share of independent cases, with Wilson's 95% interval."""
    from scipy.stats import binomtest

    low, high = binomtest(count, total).proportion_ci(method="wilson")
    return Interval(mean=count / total, low=low, high=high)
