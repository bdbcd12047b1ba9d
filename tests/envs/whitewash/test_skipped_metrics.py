"""Metrics that no one will read are skipped, which changes nothing else."""

import numpy as np

from repgym.agents import Random, play
from repgym.envs.whitewash.game import WhitewashGame
from repgym.envs.whitewash_v0 import WhitewashConfig
from repgym.training.factory import GameFactory

CONFIG = WhitewashConfig(agents=2, peers=30, rounds=12, metric_window=5)


def episodes(aftermath, needs_metrics):
    game, found = GameFactory(WhitewashGame, CONFIG, aftermath)(3, needs_metrics), []
    for seed in range(2):
        returns = play(game, Random(), seed) + game.aftermath_returns().mean(axis=1)
        found.append((returns.tolist(), np.array([*game.metric_tallies().values()]).tolist()))
    return [*zip(*found, strict=True)]


def test_returns_are_the_same_without_metrics():
    (returns, metrics), (same_returns, skipped) = episodes(0.5, True), episodes(0.5, False)
    assert returns == same_returns
    assert np.any(metrics)
    assert not np.any(skipped)


def test_an_aftermath_leaves_the_metrics_of_its_own_episode_and_the_next_whole():
    assert episodes(0.5, True)[1] == episodes(0, True)[1]
