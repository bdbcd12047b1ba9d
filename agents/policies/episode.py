"""Play a policy through one episode of a batch of worlds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from repgym.agents.policies.base import Policy, Turn
from repgym.envs.arrays import Floats, Observations
from repgym.envs.core import Game, Transition
from repgym.envs.core.game import Seed
from repgym.envs.core.memory import Remembering, remembering

Watcher = Callable[[Turn, Transition], None]


def play(game: Game[Any], policy: Policy, seed: Seed, watch: Watcher | None = None) -> Floats:
    """Reset a game, and play one episode in all its worlds.

    Args:
        game: The batch of worlds.
        policy: What every seat plays.
        seed: For the reset.
        watch: Called after every step, with the turn and the transition.

    Returns:
        Each world's return, averaged over its seats.

    Raises:
        InputError: If the seed, or one of the policy's actions, is not allowed.
    """
    game.reset(seed)
    means: Floats = play_on(game, policy, watch).sum(axis=1) / max(1, game.seats)
    return means


def play_on(game: Game[Any], policy: Policy, watch: Watcher | None = None) -> Floats:
    """Finish the running episode, and give what each seat earned, `[worlds, seats]`."""
    game = remembering(game)
    observations, returns = game.observe(), np.zeros((game.worlds, game.seats))
    while game.running:
        turn = turn_in(game, observations)
        transition = game.step(policy.act(turn))
        observations = transition.observations
        returns += transition.rewards
        if watch is not None:
            watch(turn, transition)
    return returns


def turn_in(game: Game[Any], observations: Observations) -> Turn:
    seed, intended = (int(game.world_keys[0]), game.episode), game.intended_actions()
    memory = game.events if isinstance(game, Remembering) else None
    return Turn(
        game.layout,
        observations,
        intended,
        game.steps,
        game.action_masks,
        seed,
        memory,
        game.misconduct_in,
        game.world_keys,
    )
