"""Spread trials over the ranges, and then close in on the best."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.studies.tuning.limits.plan import LimitPlan
from repgym.audit.studies.tuning.limits.result import LimitTrial
from repgym.audit.studies.tuning.space import Dimension
from repgym.audit.studies.variations import current_value, is_number, shown_values
from repgym.envs.arrays import Floats
from repgym.envs.errors import InputError
from repgym.training.executors.progress import Advance

# The steps around the best trial shrink from the first share of each range to the second.
WIDEST_STEP, NARROWEST_STEP = 0.25, 0.02
# A range whose ends differ by this factor is searched by ratios.
WIDE_RANGE, DIGITS, DRAWS_PER_TRIAL = 8, 3, 8
# Shares below this are taken for it, so that they have a logarithm.
TINY, BELOW_ONE = 1e-15, 1 - 1e-9


class LimitSearch:
    """`values` has each trial's setting as the scenario takes it."""

    def __init__(self, plan: LimitPlan) -> None:
        self.plan, self.trials = plan, list[LimitTrial]()
        self.values: list[dict[str, Any]] = [{}]
        own = {each.key: current_value(plan.base, each.key) for each in plan.space}
        self._origin = np.array([_share_of(each, own[each.key]) for each in plan.space])
        self._places = [self._origin]
        shown = {key: shown_values([value])[0] for key, value in own.items()}
        self.trials.append(self._measured(shown, plan.base))

    def run(self, advance: Advance) -> None:
        plan = self.plan
        rng = np.random.default_rng(derived_seed(plan.base.settings.seed, "search"))
        spread = math.ceil(plan.trials / 2) if plan.limits else plan.trials
        for points, count in ((self._spread, spread), (self._near_the_best, plan.trials)):
            for point in points(rng):
                if len(self.trials) > count:
                    break
                advance(self._try(point))
        advance(plan.trials + 1 - len(self.trials))
        _mark_front([each for each in self.trials if each.figures])

    @property
    def best(self) -> LimitTrial:
        """Within two limits, the least change. Within one, the least of the other figure."""
        return min(self.trials, key=self._rank) if self.plan.limits else self.trials[0]

    def _rank(self, trial: LimitTrial) -> tuple[bool, float, float, float]:
        limits = self.plan.limits
        if not trial.figures:
            return True, math.inf, math.inf, math.inf
        ratios = (max(trial.figures[k].high, TINY) / max(most, TINY) for k, most in limits.items())
        excess = sum(max(0.0, math.log(ratio)) for ratio in ratios)
        free = sum(each.high for name, each in trial.figures.items() if name not in limits)
        moved = np.nan_to_num(np.abs(self._places[trial.number] - self._origin), nan=1.0)
        return not trial.meets_limits, excess, free, float(moved.sum()) * (trial.number > 0)

    def _spread(self, rng: np.random.Generator) -> Iterator[Floats]:
        from scipy.stats import qmc

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            # SciPy has called this keyword `rng` only since 1.15.
            points = qmc.Sobol(len(self._origin), seed=rng).random(
                DRAWS_PER_TRIAL * self.plan.trials
            )
        return iter(points)

    def _near_the_best(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Some constants go back to their current values, so that no change is idle."""
        first, size = len(self.trials), len(self._origin)
        for _ in range(DRAWS_PER_TRIAL * self.plan.trials):
            done = (len(self.trials) - first) / max(1, self.plan.trials - first)
            step = WIDEST_STEP * (NARROWEST_STEP / WIDEST_STEP) ** done
            centre = np.nan_to_num(self._places[self.best.number], nan=0.5)
            point = np.clip(centre + step * rng.standard_normal(size), 0, BELOW_ONE)
            is_within = (self._origin >= 0) & (self._origin <= 1)
            yield np.where(is_within & (rng.random(size) < 1 / 4), self._origin, point)

    def _try(self, point: Floats) -> bool:
        """Whether the setting is new."""
        pairs = zip(self.plan.space, point.tolist(), strict=True)
        drawn = {each.key: _value_at(each, min(share, BELOW_ONE)) for each, share in pairs}
        shown = {key: plain for key, (_, plain) in drawn.items()}
        if any(shown == each.parameters for each in self.trials):
            return False
        self.values.append({key: value for key, (value, _) in drawn.items()})
        self._places.append(point)
        try:
            trial = self._measured(shown, self.plan.base.varied(self.values[-1]))
        except InputError as failure:
            trial = LimitTrial(number=len(self.trials), parameters=shown, error=str(failure))
        self.trials.append(trial)
        return True

    def _measured(self, shown: dict[str, Any], scenario: Scenario) -> LimitTrial:
        trade_off = self.plan.trade_off
        figures = dict(zip(trade_off.figures, trade_off.measure(scenario.config), strict=True))
        meets = all(figures[name].high <= most for name, most in self.plan.limits.items())
        return LimitTrial(
            number=len(self.trials), parameters=shown, figures=figures, meets_limits=meets
        )


def _is_by_ratios(dimension: Dimension) -> bool:
    return dimension.is_range and 0 < WIDE_RANGE * dimension.values[0] <= dimension.values[1]


def _value_at(dimension: Dimension, share: float) -> tuple[Any, Any]:
    if not _is_by_ratios(dimension):
        return dimension.at(share)
    low, high = dimension.values
    exact = low * (high / low) ** share
    value = round(exact) if dimension.is_whole else float(f"{exact:.{DIGITS}g}")
    return (min(high, max(low, value)),) * 2


def _share_of(dimension: Dimension, value: Any) -> float:
    """The inverse of `_value_at`, or NaN where it has none."""
    values = dimension.values
    if not dimension.is_range:
        return (values.index(value) + 0.5) / len(values) if value in values else math.nan
    if not is_number(value) or (_is_by_ratios(dimension) and value <= 0):
        return math.nan
    if _is_by_ratios(dimension):
        return math.log(value / values[0]) / math.log(values[1] / values[0])
    return float(value - values[0] + dimension.is_whole / 2) / float(
        values[1] - values[0] + dimension.is_whole
    )


def _mark_front(trials: Sequence[LimitTrial]) -> None:
    def middles(trial: LimitTrial) -> list[float]:
        return [each.middle for each in trial.figures.values()]

    least = math.inf
    for trial in sorted(trials, key=middles):
        trial.on_front, least = middles(trial)[1] < least, min(least, middles(trial)[1])
