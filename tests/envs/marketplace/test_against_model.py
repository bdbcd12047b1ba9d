"""The compiled game agrees, step for step, with a model written from its documentation."""

from functools import partial

import numpy as np
import pytest

from repgym.agents import Random, play
from repgym.envs import make_game
from repgym.envs.mechanisms import BUILT_IN, make_mechanism
from support.agreement import assert_same_episodes, unmoved_parameters
from support.fingerprint import Fingerprint, using
from support.marketplace_model import FEATURES, World
from support.seller_scores import Turnover
from support.settings import random_setting

RANDOM_CHANCE = np.array([0.1, 0.4, 1.0])
SMALL = {"mechanism": "ebay", "agents": 3, "peers": 9, "honest_share": 0.6, "honest_quality": 0.7}
SMALL |= {"rounds": 10, "requests": 6, "candidates": 3}
HASHED = SMALL | using(Fingerprint)
MUTUAL = {"feedback": "mutual", "retaliation_rate": 0.5, "silence_rate": 0.4, "return_rate": 0.6}
WHITEWASHING = {"malicious_whitewash_rate": 0.5, "identity_cost": 0.3}

EXAMPLES = {
    "defaults, with fewer rounds": {"mechanism": "ebay", "rounds": 3, "agents": 2},
    "one-way": HASHED | {"retaliation_rate": 1.0, "silence_rate": 1.0},
    "mutual": HASHED | MUTUAL,
    "blind": HASHED | MUTUAL | {"feedback": "blind"},
    "fear of retaliators alone": HASHED | MUTUAL | WHITEWASHING | {"silence_toward": "retaliators"},
    "late ratings of identities that go": HASHED | MUTUAL | WHITEWASHING | {"rating_delay": 2},
    "ratings that never arrive": HASHED | {"rating_delay": 30},
    "amounts reach the mechanism": SMALL | MUTUAL | {"mechanism": Turnover, "amounts": [1, 2, 7]},
    "a mechanism's options": SMALL
    | {"mechanism": "beta", "mechanism_options": {"forgetting": 0.5}},
    "one amount": HASHED | {"amounts": [2.5]},
    "many amounts": HASHED | {"amounts": [*range(1, 30)], "rating_grades": 4},
    "few high amounts": HASHED | {"amounts": [1] * 100 + [2, 3, 4, 5]},
    "other payoffs": SMALL
    | {"price": 2.0, "buyer_value": 3.0, "fee_rate": 0.1, "stuffing_cost": 0.2, "cheat_gain": 1.0},
    "uneven traders": HASHED | {"seller_spread": 1.5, "buyer_spread": 4.0, "seat_activity": 3.0},
    "every seller may decline": HASHED | {"peers": 2, "agents": None, "coalition_size": 1},
    "no seats": HASHED | MUTUAL | {"agents": 0, "peers": 25},
    "a market's own keys": SMALL
    | {"malicious_quality": 0.5, "malicious_raters_lie": True, "trade_chance": 0.5}
    | {"threshold": -0.5, "threshold_spread": 1.0, "seconds_per_round": 5.0},
}


def assert_game_follows_model(setting, seed):
    game = make_game("marketplace", len(RANDOM_CHANCE), **setting)
    new_mechanism = partial(make_mechanism, setting["mechanism"], setting.get("mechanism_options"))
    new_model = partial(World, game.config.model_dump(), new_mechanism)
    assert_same_episodes(game, new_model, RANDOM_CHANCE, seed, terminates=False)
    assert game.layout.feature_names == FEATURES


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_game_follows_the_model_in_each_example(name):
    assert_game_follows_model(EXAMPLES[name], seed=2009)


@pytest.mark.parametrize("seed", range(40))
def test_the_game_follows_the_model_in_random_settings(seed):
    assert_game_follows_model(random_setting("marketplace", seed), seed)


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_game_follows_the_model_with_each_built_in_mechanism(name):
    assert_game_follows_model(SMALL | MUTUAL | WHITEWASHING | {"mechanism": name}, seed=2009)


def test_the_examples_move_every_parameter_from_its_default():
    assert unmoved_parameters("marketplace", EXAMPLES.values()) == []


def test_with_one_amount_and_one_way_feedback_it_trades_as_trust_does():
    class AsInTrust(Random):
        def act(self, turn):
            actions = turn.intended.copy()
            actions[..., :3] = self._generator.integers((2, 2, 6), size=(*actions.shape[:2], 3))
            return actions

    market, plain = (
        make_game("marketplace", 20, **SMALL, amounts=[1]),
        make_game("trust", 20, **SMALL),
    )
    play(market, AsInTrust(), 0), play(plain, AsInTrust(), 0)
    assert np.array_equal(market.state(), plain.state())
    assert np.array_equal(market.observe()[..., :13], plain.observe())
