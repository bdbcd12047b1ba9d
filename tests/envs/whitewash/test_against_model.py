"""The compiled game agrees, step for step, with a model written from its documentation."""

from functools import partial
from typing import Any

import numpy as np
import pytest

from repgym.envs import make_game
from support.agreement import assert_same_episodes, unmoved_parameters
from support.settings import graph, random_setting
from support.whitewash_model import World

# Each world's chance that a seat's choice is random, masked or not. Where it is low, identities
# grow old.
RANDOM_CHANCE = np.array([0.1, 0.4, 1.0])
WORLDS = len(RANDOM_CHANCE)


SHORT = {"agents": 2, "rounds": 10, "metric_window": 6, "peak_window": 3}
SMALL = SHORT | {"peers": 12, "links_per_peer": 2}
CHURN = {"departure_rate": 0.2, "arrival_rate": 0.4}
GROWTH = {"growth": 0.15, "growth_interval": 3}
GOSSIP = {"network_size": "gossip", "gossip_steps": 6}
# A triangle with a tail, a pair, and two isolated nodes.
ISLANDS = SHORT | {"graph": graph(8, [(0, 1), (0, 2), (1, 2), (2, 3), (5, 6)])}

EXAMPLES: dict[str, dict[str, Any]] = {
    "defaults, on fewer peers and rounds": {"peers": 30, "rounds": 14},
    "a small network": SMALL,
    "residents that can hide": SMALL | {"residents_can_hide": True},
    "no seats": SMALL | {"agents": 0},
    "all seats": SMALL | {"agents": None},
    "a regular graph": SMALL | {"topology": "regular"},
    "a random graph": SMALL | {"topology": "random", "topology_seed": 7},
    "a small world": SMALL | {"topology": "small-world", "rewiring": 0.4},
    "a pair": SMALL | {"peers": 2, "agents": 1},
    "islands": ISLANDS,
    "islands that ask everyone": ISLANDS | {"service": "pooled"},
    "islands with gossip and growth": ISLANDS | GOSSIP | GROWTH,
    "growth from one link": SHORT | GROWTH | {"graph": graph(4, [(1, 3)])},
    "a window longer than the episode": SMALL | {"metric_window": 50, "peak_window": 50},
    "windows of one round": SMALL | {"metric_window": 1, "peak_window": 1},
    "other allocation": SMALL | {"allocation_exponent": 0.4, "mean_reputation": 0.8},
    "other offers": SMALL | {"max_initial_reputation": 0.9, "min_initial_reputation": 0.2},
    "a seat that leaves exactly on the line": SMALL
    | {"agents": 6, "serve_levels": 5, "max_initial_reputation": 0.75}
    | {"min_initial_reputation": 0.25},
    # In floating point, (0.4 + 0.2)/2 is above 0.3.
    "a seat that leaves on a line that rounds up": SMALL
    | {"agents": None, "max_initial_reputation": 0.4, "min_initial_reputation": 0.2},
    # Equal levels from different sums must give an offer of 0, which earns no bonus.
    "a level that equals its peak but for rounding": {
        "graph": graph(5, [(0, 1), (0, 2), (0, 3), (2, 4)]),
        "agents": None,
        "rounds": 10,
        "peak_window": 2,
        "min_initial_reputation": 0.0,
        "service_bonus": 0.1,
        "local_growth": "paper",
    },
    "evolving reputation": SMALL | {"evolving_reputation": True},
    "evolving reputation with churn": SMALL | CHURN | {"evolving_reputation": True},
    "fading memory": SMALL | {"reputation_memory": 0.6},
    "lifetime memory": SMALL | {"reputation_memory": 1.0},
    "requests": SMALL | {"requests": 3},
    "a bonus for service": SMALL | {"service_bonus": 0.2, "serve_levels": 2},
    "a bonus for granted requests": SMALL | {"service_bonus": 0.2, "requests": 1},
    "a learned ceiling": SMALL | CHURN | {"learn_max_reputation": True},
    "a learned ceiling that meets the floor": SMALL
    | {"agents": None, "learn_max_reputation": True, "min_initial_reputation": 0.45},
    "a fixed offer": SMALL | {"newcomer_policy": "fixed", "fixed_offer": 0.3},
    "a fixed offer of the learned ceiling": SMALL
    | {"newcomer_policy": "fixed", "learn_max_reputation": True},
    "distrust": SMALL | CHURN | {"newcomer_policy": "distrust", "service_bonus": 0.1},
    "the automatic fee": SMALL | CHURN | {"newcomer_policy": "fee", "identity_cost": 0.02},
    "the automatic fee under a learned ceiling": SMALL
    | {"newcomer_policy": "fee", "learn_max_reputation": True},
    "an automatic fee of nothing": SMALL
    | {"newcomer_policy": "fee", "max_initial_reputation": 0.032},
    "a given fee": SMALL | {"newcomer_policy": "fee", "entry_fee": 0.1},
    "a fee under another policy": SMALL | {"entry_fee": 0.1},
    "feldman": SMALL | CHURN | {"newcomer_policy": "feldman", "stranger_memory": 3},
    "feldman among generous strangers": SMALL
    | {"newcomer_policy": "feldman", "stranger_memory": 1, "agents": None},
    "permanent identities": SMALL | CHURN | {"permanent_identities": True},
    "costly identities": SMALL | CHURN | GROWTH | {"identity_cost": 0.1},
    "churn": SMALL | CHURN,
    "departures alone": SMALL | {"departure_rate": 0.3, "arrival_rate": 0.0},
    "everyone leaves": SMALL | {"agents": 0, "departure_rate": 1.0, "arrival_rate": 0.1},
    "everyone is replaced": SMALL | {"departure_rate": 1.0, "arrival_rate": 1.0},
    "growth": SMALL | GROWTH,
    "growth with churn": SMALL | GROWTH | CHURN,
    "growth that rounds up from a half": SMALL
    | {"peers": 50, "rounds": 2, "growth": 0.15, "growth_interval": 2},
    "the paper's growth in a static network": SMALL | {"local_growth": "paper"},
    "the paper's growth": SMALL | GROWTH | CHURN | {"local_growth": "paper"},
    "a threshold": SMALL | CHURN | {"service_threshold": 0.55},
    "a threshold that first peers pass": SMALL
    | {"service_threshold": 0.35, "service": "neighbours"},
    "attempts are counted": SMALL | CHURN | {"round_order": "attempts-counted"},
    "attempts come first": SMALL | CHURN | GROWTH | {"round_order": "attempts-first"},
    "neighbours serve": SMALL | CHURN | GROWTH | {"service": "neighbours"},
    "neighbours serve on islands": ISLANDS | {"service": "neighbours", "evolving_reputation": True},
    "gossip": SMALL | GOSSIP,
    "gossip that reaches few": SMALL | GOSSIP | {"gossip_steps": 1},
    "gossip with churn and growth": SMALL | GOSSIP | CHURN | GROWTH,
    "gossip with the paper's growth": SMALL | GOSSIP | {"local_growth": "paper"},
}


def assert_game_follows_model(setting: dict[str, Any], seed: int) -> None:
    game = make_game("whitewash", WORLDS, **setting)
    overlay = game.config.overlay
    parameters = game.config.model_dump() | {"graph": setting.get("graph")}
    new_model = partial(World, parameters, overlay.nodes, overlay.links.tolist())
    first, *_ = assert_same_episodes(game, new_model, RANDOM_CHANCE, seed, terminates=False)
    assert (game.layout.feature_names, game.layout.head_sizes) == (
        first.feature_names,
        first.rules.head_sizes,
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_game_follows_the_model_in_each_example(name):
    assert_game_follows_model(EXAMPLES[name], seed=2013)


@pytest.mark.parametrize("seed", range(100))
def test_the_game_follows_the_model_in_random_settings(seed):
    assert_game_follows_model(random_setting("whitewash", seed), seed)


def test_the_examples_move_every_parameter_from_its_default():
    assert unmoved_parameters("whitewash", EXAMPLES.values()) == []
