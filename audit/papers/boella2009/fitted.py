"""How an experiment is run, and the three experiments that we calibrated on.

The paper gives no rate of verifying for experiment 5. The calibration imports this module alone, so
that it never sees the other experiments.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from repgym.envs.arrays import Floats
from repgym.envs.forgery.config import ForgeryConfig
from repgym.envs.forgery.game import ForgeryGame

TURNS = 2000
SAMPLED_TURNS = range(50, TURNS + 1, 50)
METRICS = ("inauthentic_share", "loyal_reputation", "malicious_reputation")


class Below(NamedTuple):
    """A value for which the paper gives only an upper bound."""

    bound: float


@dataclass(frozen=True)
class Experiment:
    """The paper's parameters, and the `figures` that it prints for some of `METRICS`."""

    name: str
    parameters: Mapping[str, Any]
    figures: Mapping[str, float | Below] = field(default_factory=dict)

    def printed(self, metric: str) -> float:
        """The paper's value or bound, or NaN if it gives neither."""
        figure = self.figures.get(metric, np.nan)
        return figure.bound if isinstance(figure, Below) else figure


def experiment(
    name: str, penalty: float, verify_rate: float, *figures: float | Below
) -> Experiment:
    parameters = {"penalty": penalty, "verify_rate": verify_rate, "comeback": "comeback" in name}
    return Experiment(name, parameters, dict(zip(METRICS, figures, strict=False)))


def run(parameters: Mapping[str, Any], seed: int, worlds: int = 1) -> dict[str, Floats]:
    """Each metric at every sample, `[samples, worlds]`, on one overlay that the seed picks."""
    fixed = {"agents": 0, "rounds": TURNS, "topology_seed": seed}
    game = ForgeryGame(ForgeryConfig.parse({**parameters, **fixed}), worlds)
    game.reset(seed)
    no_actions, samples = game.intended_actions(), []
    while game.running:
        game.step(no_actions)
        if game.steps in SAMPLED_TURNS:
            samples.append(game.metric_tallies())
    return {
        name: np.array([sample[name].total / sample[name].cases for sample in samples])
        for name in METRICS
    }


FITTED = (
    experiment("5", 0, 0.3, 0.63, 70, 2800),
    experiment("1", 3, 0.3, 0.28, 700, 200),
    experiment("2", 3, 0.4, Below(0.01), 1400, Below(9)),
)
