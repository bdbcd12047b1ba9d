"""The compiled game agrees, step for step, with a model written from its documentation."""

from collections import Counter
from functools import cache
from itertools import product

import networkx as nx
import numpy as np
import pytest

from repgym.envs import make_game
from repgym.envs.mechanisms import BUILT_IN, make_mechanism
from support.agreement import assert_same_episodes, unmoved_parameters
from support.bazaar_model import FEATURES, World
from support.fingerprint import Fingerprint, using
from support.settings import graph, random_setting

# Each world's chance that a seat's choice is random, masked or not, by head. Where whitewashing is
# rare, identities grow old.
RANDOM_CHANCE = np.array([[0.05, 0.1, 0.1, 0.1], [0.2, 0.5, 1.0, 1.0], [1.0, 1.0, 1.0, 1.0]])
WORLDS = len(RANDOM_CHANCE)
SEED = 2014


def hashed(**options):
    return using(Fingerprint, **options)


BUSY = {
    "mechanism": "ebay",
    "agents": 3,
    "rounds": 8,
    "malicious_share": 0.4,
    "request_rate": 0.9,
    "max_initial_reputation": 0.9,
    "min_initial_reputation": 0.3,
}
SMALL = BUSY | {"peers": 9, "links_per_peer": 2}
HASHED = SMALL | hashed()
ISLANDS = BUSY | {"graph": graph(8, [(0, 1), (0, 2), (1, 2), (2, 3), (5, 6)])}
# Bad goods travel far where they are always resold and seldom found. A chain holds only while its
# sellers keep their goods, so peers must buy rarely.
CHAINS = SMALL | {
    "peers": 30,
    "rounds": 40,
    "request_rate": 0.3,
    "candidates": 1,
    "allocation_exponent": 0.01,
    "resale_share": 1.0,
    "notice_rate": 0.0,
    "verify_rate": 0.2,
    "malicious_cheat_rate": 0.3,
    "detector_error": 0.4,
    "detections": 1,
}

EXAMPLES = {
    "defaults, with fewer rounds": {"rounds": 5},
    "a small market": SMALL,
    "a mechanism that notices every call": HASHED | {"seconds_per_round": 7.5},
    "a stopped clock": HASHED | {"seconds_per_round": 0.0},
    "a cutoff": SMALL | hashed(cutoff=-0.5),
    "a cutoff of zero": SMALL | hashed(cutoff=0.0),
    "a cutoff that refuses everyone": SMALL | hashed(cutoff=2.0),
    "exploration, which buyers ignore": SMALL | hashed(exploration=1.0),
    "no seats": HASHED | {"agents": 0},
    "one seat": HASHED | {"agents": 1},
    "all seats": HASHED | {"agents": None},
    "all honest": SMALL | {"malicious_share": 0.0},
    "all malicious": SMALL | {"malicious_share": 1.0},
    "malicious residents that round up from a half": SMALL | {"peers": 8, "malicious_share": 0.5},
    # In floating point, 25 × 0.58 is below 14.5.
    "a half that rounding would lose": SMALL | {"peers": 28, "malicious_share": 0.58, "rounds": 1},
    "residents that never cheat": SMALL | {"malicious_cheat_rate": 0.0},
    "residents that always cheat and whitewash": HASHED
    | {"malicious_cheat_rate": 1.0, "malicious_whitewash_rate": 1.0, "premium": False},
    "residents that never whitewash": SMALL | {"malicious_whitewash_rate": 0.0},
    "isolated nodes": ISLANDS | hashed(),
    "isolated seats": ISLANDS | {"agents": None},
    "a pair": BUSY | {"graph": graph(2, [(0, 1)]), "agents": 1, "resale_share": 1.0},
    "a star": BUSY | {"graph": nx.star_graph(7)},
    "a regular graph": SMALL | {"topology": "regular"},
    "a random graph": SMALL | {"topology": "random", "topology_seed": 7},
    "a small world": SMALL | {"topology": "small-world", "rewiring": 0.5},
    "one round": HASHED | {"rounds": 1},
    "no requests": HASHED | {"request_rate": 0.0},
    "full access": HASHED
    | {"request_rate": 1.0, "min_initial_reputation": 1.0, "max_initial_reputation": 1.0},
    "no access": HASHED | {"min_initial_reputation": 0.0, "max_initial_reputation": 0.0},
    "scarce access": SMALL | {"allocation_exponent": 10.0},
    "no rivals": HASHED | {"candidates": 1},
    "too few neighbours": BUSY | hashed() | {"graph": nx.complete_graph(7), "candidates": 100},
    "buyers that ignore trust": HASHED | {"trust_weight": 0.0},
    "buyers that put trust first": HASHED | {"trust_weight": 1e6},
    # At the default prices, a third of standing is worth exactly two levels of bid.
    "ties between unequal bids": BUSY | hashed() | {"graph": nx.complete_graph(5), "rounds": 12},
    "two bids": HASHED | {"bid_levels": 2, "newcomer_discount": 0.0},
    "the most bids": HASHED | {"bid_levels": 100, "newcomer_discount": 0.99},
    "other prices": SMALL
    | {"lowest_price": 1.3, "highest_price": 2.9, "good_value": 3.5, "identity_cost": 0.07},
    "a premium that reaches its cap": SMALL | {"cheat_gain": 1.0, "good_value": 0.8},
    "identities that cost more than any premium": SMALL | {"identity_cost": 5.0},
    "judges that never err": SMALL | {"detector_error": 0.0},
    "a judge that often errs": SMALL | {"detector_error": 0.49, "detections": 1},
    "many judges": SMALL | {"detector_error": 0.05, "detections": 12},
    "no resales": SMALL | {"resale_share": 0.0},
    "verifying is never due": SMALL | {"verify_rate": 0.0, "notice_rate": 1.0},
    "verifying is always due, and paid": SMALL
    | {"verify_rate": 1.0, "verify_cost": 0.11, "verify_reward": 0.3},
    "reputations that never rise": SMALL | {"reputation_step": 0.0},
    "reputations that rise at once": SMALL | {"reputation_step": 1.0},
    "no penalty": SMALL | {"penalty": 0.0, "verify_rate": 1.0},
    "reputations below zero within a round": SMALL
    | {"penalty": 1.0, "verify_rate": 1.0, "min_initial_reputation": 0.0, "reputation_step": 0.3},
    "the shortest peak window": SMALL | {"peak_window": 1},
    "a peak window that turns over": SMALL | {"peak_window": 3, "rounds": 14},
    "the longest peak window": SMALL | {"peak_window": 1000},
    "long chains": CHAINS,
    "long chains with no blacklist": CHAINS | {"premium": False, "links_per_peer": 4},
    "chains cut by goods thrown away": CHAINS
    | {"rounds": 12, "request_rate": 1.0, "verify_rate": 0.6, "malicious_cheat_rate": 0.5},
}

DEFENCES_OFF = {
    "adaptive_offer": False,
    "premium": False,
    "mechanism": "none",
    "chain_punishment": False,
}
for kept in product([True, False], repeat=len(DEFENCES_OFF)):
    off = {key: DEFENCES_OFF[key] for key, on in zip(DEFENCES_OFF, kept, strict=True) if not on}
    EXAMPLES[f"defences off: {', '.join(off) or 'none'}"] = SMALL | {"mechanism": "sun"} | off

EVENTS = (
    "all refused",
    "trust at the cutoff",
    "tie between equal bids",
    "tie between unequal bids",
    "premium below its cap",
    "premium at its cap",
    "chain of four sales or more",
    "chain ends at a followed sale",
    "chain ends at a replaced good",
    "chain ends at a discarded good",
    "whitewashed supplier",
    "chain goes on through a whitewashed supplier",
    "reputation raised to the floor",
    "blacklisted on a negative rating",
    "blacklisted on a positive rating",
    "sale when blacklisted",
    "whitewash when blacklisted",
    "resident whitewashes",
    "newcomer with no neighbour",
    "lowered offer taken",
    "offer between its bounds",
    "peak forgotten",
)


def assert_game_follows_model(setting, seed):
    """Return how often the models met each event."""
    game = make_game("bazaar", WORLDS, **setting)
    parameters, links = game.config.model_dump(), game.config.overlay.links.tolist()
    mechanism = setting.get("mechanism", parameters["mechanism"]), setting.get("mechanism_options")

    def new_model(key):
        return World(parameters, links, make_mechanism(*mechanism), key)

    models = assert_same_episodes(game, new_model, RANDOM_CHANCE, seed, terminates=False)
    assert (game.layout.feature_names, game.layout.head_sizes) == (
        FEATURES,
        models[0].rules.head_sizes,
    )
    return sum((model.events for model in models), Counter())


@cache
def play_example(name):
    """Cached, since two tests need each example."""
    return assert_game_follows_model(EXAMPLES[name], SEED)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_game_follows_the_model_in_each_example(name):
    play_example(name)


@pytest.mark.parametrize("seed", range(40))
def test_the_game_follows_the_model_in_random_settings(seed):
    assert_game_follows_model(random_setting("bazaar", seed), seed)


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_game_follows_the_model_with_each_built_in_mechanism(name):
    assert_game_follows_model(SMALL | {"mechanism": name}, SEED)


def test_the_examples_reach_every_rare_event_several_times():
    events = sum(map(play_example, EXAMPLES), Counter())
    assert {event: events[event] for event in EVENTS if events[event] < 3} == {}


def test_the_examples_move_every_parameter_from_its_default():
    assert unmoved_parameters("bazaar", EXAMPLES.values()) == []
