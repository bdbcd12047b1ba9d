"""Hide features from seats, so that only a memory can stand in for them."""

import functools
from dataclasses import replace
from typing import Any, TypeVar

from repgym.agents.policies.compact import CompactPolicy
from repgym.agents.policies.network import NetworkPolicy
from repgym.envs.arrays import Observations
from repgym.envs.core import Game, Layout

Encoding = TypeVar("Encoding", bound=NetworkPolicy | CompactPolicy)


@functools.cache
def blinded(game_type: type[Game[Any]], hidden: tuple[str, ...]) -> type[Game[Any]]:
    """The same game, in which those features always read as their lowest value."""
    if not hidden:
        return game_type

    def observe(game: Game[Any]) -> Observations:
        observations = game_type.observe(game)
        for index in map(game.layout.feature_index, hidden):
            observations[..., index] = game.layout.features[index].low
        return observations

    return type(f"Blinded{game_type.__name__}", (game_type,), {"observe": observe})


def ignoring(policy: Encoding, layout: Layout, hidden: tuple[str, ...]) -> Encoding:
    """A policy that learned blinded, made to play just the same where nothing is hidden."""
    encoder = policy.encoder.ignoring([layout.feature_index(name) for name in hidden])
    return replace(policy, encoder=encoder)
