"""The compiled game agrees, step for step, with a model written from its documentation."""

from functools import partial
from typing import Any

import numpy as np
import pytest

from repgym.envs import make_game
from repgym.envs.norms.norm import ENTRY_KEYS, NAMED
from support.agreement import assert_same_episodes, unmoved_parameters
from support.norms_model import FEATURES, World
from support.settings import random_setting

# Each world's chance that a seat's choice is random, masked or not.
RANDOM_CHANCE = np.array([0.0, 0.2, 0.5, 1.0])
NOISY = {"peers": 6, "agents": 3, "rounds": 15, "assessment_error": 0.3}
# Stern judging, with every entry changed.
OPPOSITE = "bad good good bad bad good good bad refuse help refuse help".split()  # noqa: SIM905

EXAMPLES: dict[str, dict[str, Any]] = {
    **{name: NOISY | {"norm": name} for name in NAMED},
    "defaults": {"rounds": 4},
    "no seats": NOISY | {"agents": 0},
    "two peers": NOISY | {"peers": 2, "agents": 1, "donor_chance": 1},
    "no errors": NOISY | {"execution_error": 0, "assessment_error": 0},
    "image scoring with no errors": NOISY
    | {"norm": "image-scoring", "execution_error": 0, "assessment_error": 0},
    "other prices": NOISY | {"benefit": 1.7, "cost": 0.3, "identity_cost": 0.45},
    "bad newcomers": NOISY | {"newcomer_reputation": "bad"},
    "two coalitions": NOISY | {"agents": 5, "coalition_size": 3},
    "every entry changed": NOISY | dict(zip(ENTRY_KEYS, OPPOSITE, strict=True)),
}


def assert_game_follows_model(setting: dict[str, Any], seed: int) -> None:
    game = make_game("norms", len(RANDOM_CHANCE), **setting)
    new_model = partial(World, game.config.model_dump())
    models = assert_same_episodes(game, new_model, RANDOM_CHANCE, seed, terminates=False)
    assert (game.layout.feature_names, game.layout.head_sizes) == (FEATURES, (2, 2))
    assert game.locked_out().tolist() == [each.locked_out() for each in models[game.worlds :]]


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_game_follows_the_model_in_each_example(name):
    assert_game_follows_model(EXAMPLES[name], seed=2004)


@pytest.mark.parametrize("seed", range(50))
def test_the_game_follows_the_model_in_random_settings(seed):
    assert_game_follows_model(random_setting("norms", seed), seed)


def test_the_examples_move_every_parameter_from_its_default():
    assert unmoved_parameters("norms", EXAMPLES.values()) == []
