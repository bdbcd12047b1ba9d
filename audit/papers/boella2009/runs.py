"""An experiment of the paper, and how it is run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from repgym.envs.arrays import Floats
from repgym.envs.forgery.config import ForgeryConfig
from repgym.envs.forgery.game import ForgeryGame

TURNS, TURNS_PER_SAMPLE = 2000, 50
METRICS = ("inauthentic_share", "loyal_reputation", "malicious_reputation")


class Below(NamedTuple):
    """A figure that the paper gives only a bound for."""

    bound: float


@dataclass(frozen=True)
class Experiment:
    """What the paper set, and its `figures` for some of `METRICS`."""

    name: str
    parameters: Mapping[str, Any]
    figures: Mapping[str, float | Below] = field(default_factory=dict)


def experiment(
    name: str, penalty: float, verify_rate: float, *figures: float | Below
) -> Experiment:
    parameters = {"penalty": penalty, "verify_rate": verify_rate, "comeback": "comeback" in name}
    return Experiment(name, parameters, dict(zip(METRICS, figures, strict=False)))


def run(parameters: Mapping[str, Any], seed: int, worlds: int = 1) -> dict[str, Floats]:
    """Each metric at every sample, `[samples, worlds]`, on one overlay that the seed picks."""
    game = ForgeryGame(
        ForgeryConfig.parse({**parameters, "agents": 0, "rounds": TURNS, "topology_seed": seed}),
        worlds,
    )
    game.reset(seed)
    no_actions, samples = game.intended_actions(), []
    while game.running:
        game.step(no_actions)
        if game.steps % TURNS_PER_SAMPLE == 0:
            samples.append(game.metric_tallies())
    return {
        name: np.array([sample[name].total / sample[name].cases for sample in samples])
        for name in METRICS
    }
