"""Every registered game, in each of its built-in scenarios and behind each interface."""

import gymnasium
import numpy as np
import pettingzoo
import pytest

from repgym.envs import game_names, game_type, make_game
from repgym.envs.registry import presets
from repgym.training import make_vec_env

# For games whose usual size would make these tests slow.
SMALLER = {
    "whitewash_v0": {"peers": 8, "links_per_peer": 2, "rounds": 12, "metric_window": 5},
    "trust_v0": {"peers": 8, "requests": 4, "candidates": 3, "rounds": 12},
    "marketplace_v0": {"peers": 8, "requests": 4, "candidates": 3, "rounds": 12},
    "bazaar_v0": {"peers": 8, "links_per_peer": 2, "rounds": 12, "request_rate": 1.0},
    "bans_v0": {"peers": 3, "rounds": 24, "false_alarm": 0.1},
    "norms_v0": {"peers": 6, "rounds": 12},
    "gossip_v0": {"peers": 8, "links_per_peer": 2, "rounds": 12, "warm_up": 3, "loss": 0.1},
    "forgery_v0": {
        "peers": 8,
        "rounds": 16,
        "file_units": 4,
        "queue_turns": 2,
        "owner_share": 0.2,
        "forge_rate": 0.5,
    },
}
# These scenarios change only a constant, and the plain-Python models cover them.
LIKE_OTHERS = ("premium-paper", "whitewash-attempts-counted", "forgery-spared", "forgery-always")
LIKE_OTHERS += ("bans-lodestar", "bans-substrate", "bans-nimbus", "bans-storj")
LIKE_OTHERS += ("norms-cheap-identities", "gossip-lighthouse", "gossip-lotus", "gossip-defaults")


class Case:
    """A game with one set of parameters."""

    def __init__(self, game, parameters):
        self.name, self.parameters = game, parameters
        self.type = game_type(game)
        self.zoo_id = f"repgym/{self.type.name}-v{self.type.version}"
        self.gym_id = f"repgym/{self.type.name.capitalize()}-v{self.type.version}"

    def game(self, worlds=1, **more):
        return make_game(self.name, worlds, **self.parameters | more)

    def parallel(self, **more):
        return pettingzoo.make("parallel", self.zoo_id, **self.parameters | more)

    def aec(self, **more):
        return pettingzoo.make("aec", self.zoo_id, **self.parameters | more)

    def single(self, **more):
        return gymnasium.make(self.gym_id, **self.parameters | {"agents": 1} | more)

    def vector(self, worlds=3, **more):
        return gymnasium.make_vec(self.gym_id, worlds, **self.parameters | {"agents": 1} | more)

    def sb3(self, worlds=3, **more):
        return make_vec_env(self.name, worlds, **self.parameters | more)


def _cases():
    for name in game_names():
        yield name, Case(name, SMALLER.get(name, {}))
    for name, (kind, preset) in presets().items():
        if name != kind.name and not name.startswith(LIKE_OTHERS):
            game = kind.versioned_name()
            parameters = {**preset.parameters, **SMALLER.get(game, {}), "agents": 3}
            yield name, Case(game, parameters)


CASES = dict(_cases())
# All games share the adapters. Of these two, one terminates and has a single seat. The other is
# truncated, and has several seats and residents.
TWO_GAMES = ("premium_v0", "trust-small")


def _on(names):
    return pytest.mark.parametrize("case", [CASES[name] for name in names], ids=list(names))


on_every_game = _on(CASES)
on_default_games = _on(game_names())
on_two_games = _on(TWO_GAMES)


def random_actions(game, generator):
    sizes = game.layout.head_sizes
    return generator.integers(sizes, size=(game.worlds, game.seats, len(sizes)))


def mostly_intended_actions(game, generator):
    """Purely random play would whitewash so often that no identity grew old."""
    intended = game.intended_actions()
    departs = generator.random(intended.shape) < 0.2
    return np.where(departs, random_actions(game, generator), intended)


def play_through(game, seed, action_seed=0):
    """Every observation and reward of one episode, as two arrays that start with the step."""
    generator = np.random.default_rng(action_seed)
    observations, rewards = [game.reset(seed)], []
    while game.running:
        transition = game.step(mostly_intended_actions(game, generator))
        observations.append(transition.observations)
        rewards.append(transition.rewards)
    return np.array(observations), np.array(rewards)
