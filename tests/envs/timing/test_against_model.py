"""The compiled game agrees, step for step, with a model written from its documentation."""

from functools import partial
from typing import Any

import numpy as np
import pytest

from repgym.envs import make_game
from support.agreement import assert_same_episodes, unmoved_parameters
from support.settings import random_setting
from support.timing_model import FEATURES, World

# Each world's chance that a seat's choice is random, masked or not.
RANDOM_CHANCE = np.array([0.0, 0.2, 0.5, 1.0, 1.0, 1.0])
WORLDS = len(RANDOM_CHANCE)

CROWD = {"players": 6, "agents": 3, "rounds": 4}

EXAMPLES: dict[str, dict[str, Any]] = {
    "defaults": {},
    "a crowd": CROWD,
    "all seats": CROWD | {"agents": None},
    "no seats": CROWD | {"agents": 0},
    "the paper's two players": {"players": 2, "agents": 2, "rounds": 2},
    "one round": CROWD | {"rounds": 1},
    "more rounds than players": CROWD | {"rounds": 11},
    "one player": {"players": 1},
    "ranks that wrap round": CROWD | {"seat_rank": 5},
    "a high floor": CROWD | {"max_initial_reputation": 0.9, "min_initial_reputation": 0.35},
    "repeat entry": CROWD | {"repeat_entry": True},
    "a fixed offer": CROWD | {"adaptive_offer": False},
    "a fixed offer, and repeated entry": CROWD | {"adaptive_offer": False, "repeat_entry": True},
}


def assert_game_follows_model(setting: dict[str, Any], seed: int) -> None:
    game = make_game("timing", WORLDS, **setting)
    new_model = partial(World, game.config.model_dump())
    first, *_ = assert_same_episodes(game, new_model, RANDOM_CHANCE, seed, terminates=True)
    assert (game.layout.feature_names, game.layout.head_sizes) == (FEATURES, first.rules.head_sizes)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_game_follows_the_model_in_each_example(name):
    assert_game_follows_model(EXAMPLES[name], seed=2013)


@pytest.mark.parametrize("seed", range(50))
def test_the_game_follows_the_model_in_random_settings(seed):
    assert_game_follows_model(random_setting("timing", seed), seed)


def test_the_examples_move_every_parameter_from_its_default():
    assert unmoved_parameters("timing", EXAMPLES.values()) == []
