"""The compiled game agrees, step for step, with a model written from its documentation."""

from functools import partial
from typing import Any

import numpy as np
import pytest

from repgym.envs import make_game
from support.agreement import assert_same_episodes, unmoved_parameters
from support.premium_detector_model import BatchedOpinions, warmed_up_market
from support.premium_model import World
from support.settings import random_setting
from support.splitmix import draw, sub

# Each world's chance that a seat's choice is random. Where it is low, identities grow old.
RANDOM_CHANCE = np.array([0.0, 0.1, 0.3, 1.0])
WORLDS = len(RANDOM_CHANCE)

# A poor detector, so that honest sales are blacklisted and cheats escape within a short episode.
LONE = {"sales": 14, "identity_cost": 0.03, "detector_error": 0.3, "detections": 2}
MARKET = LONE | {
    "providers": 6,
    "agents": 2,
    "sales": 5,
    "clients": 2,
    "production_cost": 0.25,
    "cost_spread": 0.6,
}
LIFETIMES = [[1, 5], [2, 3], [6, 2], [11, 1]]
DETECTOR = MARKET | {"mechanism": "ebay", "raters": 7, "warm_up_rounds": 17, "malicious_share": 0.3}
OWN_DETECTOR = DETECTOR | {"mechanism": BatchedOpinions, "seconds_per_round": 1.0}

EXAMPLES: dict[str, dict[str, Any]] = {
    "defaults": {},
    "lone provider": LONE,
    "lone resident": LONE | {"agents": 0},
    "lone provider at a loss": LONE | {"production_cost": 1.5, "highest_price": 2.0},
    "lone provider cut short": LONE | {"rounds": 6},
    "lone provider with rounds to spare": LONE | {"sales": 4, "rounds": 9},
    "lone provider with lifetimes": LONE | {"lifetimes": LIFETIMES},
    "lone malicious resident": LONE | {"agents": 0, "malicious_share": 1.0},
    "lone provider abandoned": LONE | {"abandonment": 2.0, "client_memory": 0.7, "clients": 2},
    "paper's premium": LONE | {"premium": "paper"},
    "no premium": LONE | {"premium": "none"},
    "premium wiped out by the identity cost": LONE | {"identity_cost": 0.5},
    "exploding premium": LONE | {"cheat_gain": 1.0, "newcomer_discount": 0.2},
    "perfect detector": LONE | {"detector_error": 0.0},
    "market": MARKET,
    "market of seats": MARKET | {"agents": None},
    "market of residents": MARKET | {"agents": 0},
    "market that sells out": MARKET | {"rounds": 24},
    "market with lifetimes": MARKET | {"lifetimes": LIFETIMES},
    "a share that rounds up from a half": {
        "providers": 51,
        "agents": 1,
        "malicious_share": 0.29,
        "rounds": 2,
    },
    "a price that just covers the cost": {
        "providers": 2,
        "production_cost": 0.2,
        "newcomer_discount": 0.8,
        "sales": 4,
    },
    "other bids": MARKET | {"lowest_price": 0.3, "highest_price": 1.7, "bid_levels": 9},
    "costs that some cannot cover": MARKET | {"production_cost": 0.5, "resident_margin": 0.2},
    "residents who keep their premium": MARKET | {"residents_undercut": False},
    "costs that only a kept premium covers": MARKET
    | {"residents_undercut": False, "production_cost": 0.55, "cost_spread": 0.05},
    "premium on the highest price": MARKET | {"premium_base": "highest"},
    "premium as matches": MARKET | {"premium_payment": "matches", "cheat_gain": 0.35},
    "premium as credit": MARKET | {"premium_payment": "credit"},
    "premium as credit worth money": MARKET | {"premium_payment": "credit", "credit_value": 0.4},
    "graded ratings": MARKET | {"rating_grades": 5},
    "unreliable raters": MARKET
    | {"badmouthing_share": 0.4, "advertising_share": 0.15, "silent_share": 0.3},
    "asymmetric errors": MARKET | {"false_reliable_rate": 0.7, "false_unreliable_rate": 0.1},
    "graded ratings with asymmetric errors": MARKET
    | {"rating_grades": 4, "false_reliable_rate": 0.9, "false_unreliable_rate": 0.1},
    "clients that differ in k": MARKET | {"client_detections": [1, 2, 5]},
    "clients that differ in error": MARKET | {"client_errors": [0.0, 0.4, 0.9]},
    "clients that differ in both": MARKET
    | {"client_detections": [1, 3], "client_errors": [0.45, 0.05]},
    "malicious residents": MARKET | {"malicious_share": 0.4},
    "residents with no goods": MARKET | {"no_goods_share": 0.25},
    "residents with no goods and a stock of one": MARKET
    | {"no_goods_share": 0.25, "sales": 1, "rounds": 6},
    "shares that both round up": MARKET
    | {"agents": 1, "malicious_share": 0.5, "no_goods_share": 0.5},
    "seats with no goods": MARKET | {"seats_have_goods": False, "rating_grades": 3},
    "abandonment": MARKET | {"abandonment": 1.5, "client_memory": 0.6, "malicious_share": 0.5},
    "many clients": MARKET | {"providers": 40, "clients": 17, "sales": 3},
    "more clients than providers": MARKET | {"clients": 9, "abandonment": 1.0},
    "a real detector": DETECTOR,
    "a real detector that starts cold": DETECTOR | {"warm_up_rounds": 0},
    "a real detector of a lone provider": LONE | {"mechanism": "ebay"},
    "a real detector that ranks raters": DETECTOR | {"rater_quantile": 0.34},
    "judges with their own opinions": OWN_DETECTOR | {"badmouthing_share": 0.3, "clients": 4},
    "every other rater is a judge": OWN_DETECTOR | {"client_detections": [1, 6]},
    "options for a mechanism": OWN_DETECTOR | {"mechanism_options": {"unused": 1}},
}


def assert_game_follows_model(setting: dict[str, Any], seed: int) -> None:
    game = make_game("premium", WORLDS, **setting)
    model = warmed_up_market if game.config.mechanism else World
    new_model = partial(model, game.config.model_dump())
    first, *_ = assert_same_episodes(game, new_model, RANDOM_CHANCE, seed, terminates=True)
    assert game.horizon == first.horizon
    assert game.layout.head_sizes == first.rules.head_sizes
    assert game.layout.feature_names == tuple(first.features(first.providers[0]))


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_game_follows_the_model_in_each_example(name):
    assert_game_follows_model(EXAMPLES[name], seed=2014)


@pytest.mark.parametrize("seed", range(100))
def test_the_game_follows_the_model_in_random_settings(seed):
    assert_game_follows_model(random_setting("premium", seed), seed)


@pytest.mark.parametrize("seed", range(100, 140))
def test_a_real_detector_follows_the_model_in_random_settings(seed):
    rng = np.random.default_rng([seed, 1])
    fixed_rates = ("false_reliable_rate", "false_unreliable_rate", "client_errors")
    drawn = random_setting("premium", seed)
    setting = {key: value for key, value in drawn.items() if key not in fixed_rates}
    setting |= {
        "mechanism": ("ebay", BatchedOpinions)[seed % 2],
        "raters": rng.integers(5, 12),
        "warm_up_rounds": rng.integers(30),
        "rater_quantile": (None, rng.random())[rng.integers(2)],
    }
    assert_game_follows_model(setting, seed)


def test_the_examples_move_every_parameter_from_its_default():
    assert unmoved_parameters("premium", EXAMPLES.values()) == []


# Both expected values are the usual test vectors, from Rosetta Code's SplitMix64 task.
def test_the_model_s_generator_gives_splitmix64_s_published_outputs():
    assert [sub(1234567, index) for index in range(5)] == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]


def test_the_model_s_draws_fall_into_splitmix64_s_published_fifths():
    fifths = [int(5 * draw(987654321, index)) for index in range(100_000)]
    assert np.bincount(fifths).tolist() == [20027, 19892, 20073, 19978, 20030]
