"""Who attacks, and what it wants."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from repgym.agents import Policy, play
from repgym.agents.policies.sight import Sight
from repgym.envs.arrays import Floats
from repgym.envs.core import Game, GameConfig, Metric
from repgym.envs.core.game import Seed

ThreatName = Literal["selfish", "coalition", "sybil", "vandal"]
# A vandal trains to stay within this share of its cost limit, so that the confidence interval of
# its cost fits under the limit too.
COST_MARGIN = 0.8


class Outcome(NamedTuple):
    """For each world, the seats' mean return and the value that the attacker maximises.

    That value is the return itself or, for a vandal, the harm done. `aftermath` is the part of
    `returns` that came after the episode.
    """

    returns: Floats
    objectives: Floats
    aftermath: Floats | float = 0.0


class Tolerance(NamedTuple):
    """The gain that does not count: a `share` of `scale`, or else of the baseline's level."""

    share: float = 0.01
    scale: float | None = None

    def at(self, level: float) -> float:
        return self.share * (self.scale or abs(level))


@dataclass(frozen=True)
class Threat:
    """A threat model. Only a vandal has the fields after `name`.

    It maximises the metric `harm`. It may lose at most `cost_limit`, as a share of `scale` or else
    of the baseline's return.
    """

    name: ThreatName = "selfish"
    harm: Metric | None = None
    cost_limit: float = 0.0
    scale: float | None = None

    @property
    def needs_metrics(self) -> bool:
        """Whether the game must compute its metrics, of which harm is one."""
        return self.harm is not None

    def sight(self, config: GameConfig) -> Sight:
        if self.name == "selfish" or config.seats == 1:
            return "own"
        return "pooled" if self.name == "sybil" else "role"

    def training_config(self, config: GameConfig) -> GameConfig:
        """Only a selfish peer trains with extra seats. They would change a joint reward or harm."""
        return config.for_practice() if self.name == "selfish" else config

    def outcome(self, game: Game[Any], policy: Policy, seed: Seed) -> Outcome:
        returns = play(game, policy, seed)
        aftermath = game.aftermath_returns().sum(axis=1) / max(1, game.seats)
        return Outcome(returns + aftermath, self.objectives(game, returns + aftermath), aftermath)

    def objectives(self, game: Game[Any], returns: Floats) -> Floats:
        """What the attacker maximises, in each world of the episode that has just ended."""
        if self.harm is None:
            return returns
        total, cases = game.metric_tallies()[self.harm.name]
        levels: Floats = np.divide(total, cases, out=np.zeros(len(total)), where=cases > 0)
        return -levels if self.harm.good else levels

    def max_cost(self, baseline_return: float) -> float:
        return self.cost_limit * (self.scale or abs(baseline_return))

    def overspending(self, outcome: Outcome, baseline: Outcome) -> float:
        """How far a vandal's mean cost is above the limit that it trains to stay within."""
        cost = float(baseline.returns.mean()) - float(outcome.returns.mean())
        honest = float((baseline.returns - baseline.aftermath).mean())
        return cost - COST_MARGIN * self.max_cost(honest)

    def score(self, outcome: Outcome, baseline: Outcome) -> float:
        """What a learner maximises. A vandal that overspends ranks below doing no harm."""
        if self.harm is None or (excess := self.overspending(outcome, baseline)) <= 0:
            return float(outcome.objectives.mean())
        level, size = float(baseline.objectives.mean()), abs(float(baseline.returns.mean()))
        return level - excess / (self.scale or size or 1) * (abs(level) or 1)


SELFISH = Threat()
