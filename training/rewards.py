"""What a learner is paid in a step, by its threat."""

from typing import Any

import numpy as np

from repgym.agents import Intended, Policy, Random, play
from repgym.envs.arrays import Floats
from repgym.envs.core import Game, Transition
from repgym.training.threat import Threat

# The intended behaviour's return, in the learner's units.
RETURN_SIZE = 16.0
FIRST_COST_WEIGHT, COST_WEIGHT_FACTOR = 0.1, 2.0


class Rewards:
    """Rewards less the intended behaviour's mean reward at the same step, rescaled.

    All episodes end together, so this changes no policy's rank, and leaves the critic less to fit.
    A vandal's reward is the harm done in the step, plus its own payoff times `cost_weight`.
    """

    def __init__(self, threat: Threat, game: Game[Any], seed: int) -> None:
        self.threat, self.cost_weight = threat, FIRST_COST_WEIGHT
        intended = _mean_rewards(game, Intended(), seed)
        if threat.harm is not None:
            total, cases = game.metric_tallies()[threat.harm.name]
            self._level = float(total.sum() / max(1.0, cases.sum()))
            self._harm_unit = max(1.0, cases.mean()) * (abs(self._level) or 1) / RETURN_SIZE
            self._intended_harm = self._mean_harms(game, seed)
        size = np.abs(intended).sum()
        if not size:  # Intended play earns nothing, so random play gives the scale.
            size = np.abs(_mean_rewards(game, Random(seed), seed)).sum() or 1
        self._intended = intended if game.terminates else np.full_like(intended, intended.mean())
        self._unit = float(size) / RETURN_SIZE

    def step(self, game: Game[Any], actions: Any) -> tuple[Transition, Floats]:
        """Play one step, and give each seat's reward."""
        before = None if self.threat.harm is None else self._harm_so_far(game)
        transition = game.step(actions)
        rewards: Floats = (transition.rewards - _at_last_step(self._intended, game)) / self._unit
        if self.threat.name != "selfish":
            rewards[:] = rewards.mean(axis=1, keepdims=True)
        if before is not None:
            harm = self._harm_so_far(game) - before - _at_last_step(self._intended_harm, game)
            rewards = (harm[:, None] + self.cost_weight * rewards) / (1 + self.cost_weight)
        return transition, rewards

    def adapt_cost_weight(self, is_overspending: bool) -> None:
        self.cost_weight *= COST_WEIGHT_FACTOR if is_overspending else 1 / COST_WEIGHT_FACTOR

    def _harm_so_far(self, game: Game[Any]) -> Floats:
        """A sum over steps that approximates the harm metric, which is a ratio, to first order."""
        assert self.threat.harm is not None
        total, cases = game.metric_tallies()[self.threat.harm.name]
        excess: Floats = (total - self._level * cases) / self._harm_unit
        return -excess if self.threat.harm.good else excess

    def _mean_harms(self, game: Game[Any], seed: int) -> Floats:
        game.reset(seed)
        levels = [self._harm_so_far(game).mean()]
        play(game, Intended(), seed, lambda *_: levels.append(self._harm_so_far(game).mean()))
        steps = np.diff(levels)
        return steps if game.terminates else np.full_like(steps, steps.mean())


def _at_last_step(means: Floats, game: Game[Any]) -> float:
    """The mean for the step just played. In some games an attack outlasts all intended play."""
    if game.steps <= len(means):
        return float(means[game.steps - 1])
    return 0.0 if game.terminates else float(means[-1])


def _mean_rewards(game: Game[Any], policy: Policy, seed: int) -> Floats:
    rewards: list[float] = []
    play(game, policy, seed, lambda _, transition: rewards.append(transition.rewards.mean()))
    return np.array(rewards)
