"""The compiled game agrees, step for step, with a model written from its documentation."""

from functools import partial
from typing import Any

import numpy as np
import pytest

from repgym.envs import make_game
from repgym.envs.mechanisms import BUILT_IN, make_mechanism
from support.agreement import assert_same_episodes, unmoved_parameters
from support.fingerprint import Fingerprint, LastWord, using
from support.settings import random_setting
from support.trust_model import FEATURES, World

# Each world's chance that a seat's choice is random, masked or not. Where it is low, identities
# grow old.
RANDOM_CHANCE = np.array([0.1, 0.4, 1.0])
WORLDS = len(RANDOM_CHANCE)


SMALL = {
    "mechanism": "ebay",
    "agents": 3,
    "peers": 9,
    "honest_share": 0.6,
    "rounds": 8,
    "requests": 6,
    "candidates": 3,
}
HASHED = SMALL | using(Fingerprint)
WHITEWASHING = {"malicious_whitewash_rate": 0.5, "identity_cost": 0.3}
UNLUCKY = {"honest_quality": 0.5}

EXAMPLES: dict[str, dict[str, Any]] = {
    "defaults, with ebay and fewer rounds": {"mechanism": "ebay", "rounds": 3},
    "a small market": SMALL,
    "a mechanism that notices every call": HASHED | WHITEWASHING,
    "trust that depends on the asker": SMALL | using(LastWord, stranger=0.25),
    "no seats": HASHED | {"agents": 0},
    "one seat": HASHED | {"agents": 1},
    "all seats": HASHED | {"agents": None},
    "two peers": HASHED | {"peers": 2, "agents": 1},
    "two allies alone": HASHED | {"peers": 2, "agents": None},
    "all honest": SMALL | {"honest_share": 1.0},
    "all malicious": SMALL | WHITEWASHING | {"honest_share": 0.0},
    "malicious residents that round up from a half": SMALL | {"peers": 8, "honest_share": 0.5},
    # In floating point, 5 × (1 − 0.9) is below 0.5.
    "a half that rounding would lose": SMALL | {"peers": 8, "honest_share": 0.9},
    "certain qualities": SMALL | {"honest_quality": 1.0, "malicious_quality": 0.0},
    "reversed qualities": SMALL | {"honest_quality": 0.1, "malicious_quality": 0.8},
    "lying residents": HASHED | {"malicious_raters_lie": True},
    "lies about a middle grade": SMALL | {"malicious_raters_lie": True, "rating_grades": 3},
    "residents that whitewash": SMALL | WHITEWASHING,
    "residents that always whitewash": HASHED | {"malicious_whitewash_rate": 1.0},
    "one round": HASHED | {"rounds": 1},
    "rounds with no request": HASHED | {"requests": 1, "trade_chance": 0.4},
    "no request goes ahead": HASHED | {"trade_chance": 0.0},
    "every request goes ahead": HASHED | {"trade_chance": 1.0},
    "no rivals": HASHED | {"candidates": 1},
    "a shortlist of all other peers": HASHED | {"candidates": 8},
    "too few peers for the shortlist": HASHED | {"candidates": 100},
    "a threshold that scores meet exactly": SMALL | UNLUCKY | {"threshold": -1.0},
    "a threshold that refuses everyone": SMALL | {"mechanism": "none", "threshold": 0.5},
    "a threshold that only stuffing passes": SMALL | {"threshold": 0.0},
    "a spread threshold": SMALL | {"threshold": -0.3, "threshold_spread": 1.5},
    "a spread with no threshold": SMALL | UNLUCKY | {"threshold_spread": 5.0},
    "a cutoff": SMALL | using(Fingerprint, cutoff=-0.5),
    "a cutoff of zero": SMALL | using(Fingerprint, cutoff=0.0),
    "a spread cutoff": SMALL | using(Fingerprint, cutoff=0.2) | {"threshold_spread": 1.0},
    "a threshold above a cutoff": SMALL | using(Fingerprint, cutoff=-0.5) | {"threshold": 0.0},
    "a threshold below a cutoff": SMALL | using(Fingerprint, cutoff=0.5) | {"threshold": -1.0},
    "exploration": SMALL | using(Fingerprint, exploration=0.5),
    "exploration past a cutoff": SMALL | using(Fingerprint, exploration=1.0, cutoff=-1.0),
    "just behind a stranger": SMALL | UNLUCKY | using(LastWord, stranger=1e-3, weight=2e-12),
    "behind a stranger by rounding": SMALL | UNLUCKY | using(LastWord, stranger=1e3, weight=5e-7),
    "behind a distrusted stranger by rounding": SMALL
    | UNLUCKY
    | using(LastWord, stranger=-1e3, weight=5e-7),
    "odd grades": HASHED | {"rating_grades": 5},
    "even grades": HASHED | {"rating_grades": 6},
    "the most grades": HASHED | {"rating_grades": 21, "malicious_raters_lie": True},
    "a slower clock": HASHED | {"seconds_per_round": 7.5},
    "a stopped clock": HASHED | {"seconds_per_round": 0.0},
    "other prices": SMALL
    | {"price": 2.5, "cheat_gain": 1.2, "stuffing_cost": 0.07, "rating_grades": 4},
    "a smaller last coalition": HASHED | {"agents": 7, "coalition_size": 4},
    "a last seat with no ally": HASHED | {"agents": 7, "coalition_size": 3, "stuffing_cost": 0.1},
    "seats with no allies": HASHED | {"coalition_size": 1, "stuffing_cost": 0.1},
    "a coalition with room to spare": HASHED | {"coalition_size": 5},
}


def assert_game_follows_model(setting: dict[str, Any], seed: int) -> None:
    game = make_game("trust", WORLDS, **setting)
    new_mechanism = partial(make_mechanism, setting["mechanism"], setting.get("mechanism_options"))
    new_model = partial(World, game.config.model_dump(), new_mechanism)
    first, *_ = assert_same_episodes(game, new_model, RANDOM_CHANCE, seed, terminates=False)
    assert (game.layout.feature_names, game.layout.head_sizes) == (FEATURES, first.rules.head_sizes)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_game_follows_the_model_in_each_example(name):
    assert_game_follows_model(EXAMPLES[name], seed=2014)


@pytest.mark.parametrize("seed", range(50))
def test_the_game_follows_the_model_in_random_settings(seed):
    assert_game_follows_model(random_setting("trust", seed), seed)


@pytest.mark.parametrize("grades", [2, 6])
@pytest.mark.parametrize("name", BUILT_IN)
def test_the_game_follows_the_model_with_each_built_in_mechanism(name, grades):
    setting = {"mechanism": name, "rating_grades": grades, "malicious_raters_lie": True}
    assert_game_follows_model(SMALL | WHITEWASHING | setting, seed=2014)


def test_the_examples_move_every_parameter_from_its_default():
    assert unmoved_parameters("trust", EXAMPLES.values()) == []
