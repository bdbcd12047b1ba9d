"""A trial's learning curve: how its policy would have done, had the budget ended sooner."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import BaseModel, FiniteFloat

from repgym.agents import Policy, play
from repgym.audit.benchmarking.task import Task
from repgym.envs.core import Game

# A curve has this many points, evenly spaced. All but the last play a share of the test worlds.
POINTS, WORLDS_SHARE = 8, 0.1
STORED_DIGITS = 6
# What TensorBoard is given: the steps counted so far, and figures by their tags.
Log = list[tuple[int, dict[str, float]]]


class Curve(BaseModel):
    """Each list has a value for each of `steps`, or None where it is not known.

    Attributes:
        steps: The counted steps. The last is the budget.
        training_returns: What the learner was earning in its own episodes, or in its own checks.
        returns: By variant, the return of the policy that it had then.
    """

    steps: list[int]
    training_returns: list[FiniteFloat | None]
    returns: dict[str, list[FiniteFloat | None]]


def curve_steps(budget: int) -> list[int]:
    return [budget * point // POINTS for point in range(1, POINTS + 1)]


class CurveRecorder:
    """Tests a learner's policy as it trains. It is told nothing, so these steps are not counted."""

    def __init__(self, task: Task, budget: int) -> None:
        self.task, self.steps = task, curve_steps(budget)
        self.log: Log = []
        self._returns: list[dict[str, float] | None] = []
        self._training_returns: list[float | None] = []
        self._episodes: list[tuple[float, int]] = []
        self._latest: tuple[Policy, dict[str, float]] | None = None

    @cached_property
    def games(self) -> dict[str, Game[Any]]:
        return {variant: self.task.game(variant, WORLDS_SHARE) for variant in self.task.variants}

    def is_due(self, steps: int) -> bool:
        """Whether counting up to `steps` passes a point, other than the last."""
        return len(self._returns) < POINTS - 1 and self.steps[len(self._returns)] < steps

    def reach(self, steps: int, policy: Policy | None) -> None:
        """Record the points before `steps`, at which the learner had this policy, if any."""
        while self.is_due(steps):
            self._returns.append(None if policy is None else self._played(policy))
            self._training_returns.append(self._training_return())

    def note_episodes(self, mean_return: float, count: int) -> None:
        self._episodes.append((mean_return, count))

    def finish(self, policy: Policy, returns: Mapping[str, float]) -> Curve:
        """The points that are left are of the final policy, whose whole test gave `returns`.

        An earlier point is those returns plus its difference from the final policy in the same few
        worlds, which takes out most of their luck.
        """
        left = POINTS - len(self._returns)
        final = self._played(policy) if any(self._returns) else {}
        by_variant = {
            variant: [
                *(
                    None if point is None else _short(whole + point[variant] - final[variant])
                    for point in self._returns
                ),
                *[_short(whole)] * left,
            ]
            for variant, whole in returns.items()
        }
        training = [*self._training_returns, *[self._training_return()] * left]
        return Curve(steps=self.steps, training_returns=training, returns=by_variant)

    def _played(self, policy: Policy) -> dict[str, float]:
        if self._latest is None or self._latest[0] is not policy:
            returns = {
                variant: float(play(game, policy, self.task.test_seed(variant)).mean())
                for variant, game in self.games.items()
            }
            self._latest = policy, returns
        return self._latest[1]

    def _training_return(self) -> float | None:
        """The mean of the episodes since the last point or, if none has ended, that point's."""
        if not self._episodes:
            return self._training_returns[-1] if self._training_returns else None
        (returns, counts), self._episodes = zip(*self._episodes, strict=True), []
        return _short(float(np.average(returns, weights=counts)))


def _short(value: float) -> float:
    return float(f"{value:.{STORED_DIGITS}g}")
