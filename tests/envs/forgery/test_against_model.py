"""The compiled game agrees, step for step, with a model written from its documentation."""

from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pytest

from repgym.envs import make_game
from support.agreement import assert_same_episodes
from support.forgery_model import FEATURES, HEAD_SIZES, Rules, World
from support.settings import graph, random_setting

# Each world's chance that a seat's choice is random, masked or not, for each head. Where
# whitewashing is rare, identities grow old enough to be punished.
RANDOM_CHANCE = np.array([[0.04, 0.8, 0.3], [0.6, 1.0, 1.0]])
WORLDS = len(RANDOM_CHANCE)
SECOND_EPISODE_TURNS = 6


# Every parameter is given, so that the examples stay what they are when a default changes.
RULES = {
    "agents": 2,
    "rounds": 20,
    "hops": 2,
    "malicious_share": 0.3,
    "forge_rate": 0.6,
    "verify_rate": 0.3,
    "report_rate": 1.0,
    "comeback": False,
    "punish_excluded": True,
    "reward_only_if_due": False,
    "penalty": 3.0,
    "upload_reward": 1.0,
    "initial_reputation": 8.0,
    "request_threshold": 4.0,
    "share_threshold": 2.0,
    "initial_files": 3,
    "new_files": 1,
    "files_in_demand": 5,
    "owner_share": 0.2,
    "goal_share": 0.8,
    "file_units": 5,
    "shared_from": 2,
    "queue_turns": 2,
    "download_slots": None,
    "file_value": 1.0,
    "bad_download_cost": 0.5,
    "verify_cost": 0.1,
    "verify_reward": 0.0,
    "report_cost": 0.0,
    "identity_cost": 0.0,
}
OVERLAY = {"topology": "random", "links_per_peer": 2, "rewiring": 0.1, "topology_seed": 0}
SMALL = RULES | OVERLAY | {"peers": 9}
# A triangle with a tail, a pair, and two isolated nodes.
ISLANDS = RULES | {"graph": graph(8, [(0, 1), (0, 2), (1, 2), (2, 3), (5, 6)])}
# A forgery travels far along a line before anyone checks it.
LINE = (
    RULES
    | {"graph": nx.path_graph(14), "hops": 1, "rounds": 40, "initial_reputation": 30.0}
    | {"malicious_share": 0.1, "verify_rate": 0.15, "owner_share": 0.05, "goal_share": 1.0}
    | {"file_units": 14, "shared_from": 1, "queue_turns": 0, "initial_files": 8}
)
CROWD = SMALL | {"peers": 16, "hops": 3, "goal_share": 1.0, "file_units": 9, "shared_from": 1}
CHAINS = CROWD | {"malicious_share": 0.15, "forge_rate": 0.2, "queue_turns": 0, "rounds": 30}

EXAMPLES: dict[str, dict[str, Any]] = {
    "a small network": SMALL,
    "no seats": SMALL | {"agents": 0},
    "all seats": SMALL | {"agents": None},
    "a scale-free graph": SMALL | {"topology": "scale-free", "links_per_peer": 1},
    "a regular graph": SMALL | {"topology": "regular", "topology_seed": 7},
    "a small world": SMALL | {"topology": "small-world", "rewiring": 0.4},
    "a pair": RULES | {"graph": graph(2, [(0, 1)]), "agents": 1, "malicious_share": 0.5},
    "isolated nodes": ISLANDS,
    "isolated seats": ISLANDS | {"agents": None, "hops": 10},
    "a line": LINE,
    "long chains": CHAINS,
    "long chains through whitewashing seats": CHAINS | {"agents": 8},
    "long chains with quiet verifiers": CHAINS | {"report_rate": 0.5},
    "chains that meet quietly deleted copies": CROWD
    | {"peers": 40, "hops": 2, "verify_rate": 0.5, "report_rate": 0.5, "queue_turns": 0}
    | {"initial_reputation": 30.0, "owner_share": 0.05, "files_in_demand": 3, "rounds": 30},
    "nobody reports": SMALL | {"report_rate": 0.0},
    "nobody verifies": SMALL | {"verify_rate": 0.0},
    "everyone verifies": SMALL | {"verify_rate": 1.0},
    "no malicious residents": SMALL | {"malicious_share": 0.0},
    "only malicious residents": SMALL | {"malicious_share": 1.0, "forge_rate": 1.0},
    "malicious residents that never forge": SMALL | {"forge_rate": 0.0},
    # In floating point, 0.58 × 25 is below 14.5.
    "a malicious share that rounds up from a half": SMALL
    | {"peers": 27, "malicious_share": 0.58, "rounds": 2},
    "comeback": SMALL | {"comeback": True, "penalty": 5.0, "identity_cost": 0.7},
    "a reward only when due": SMALL | {"verify_reward": 0.7, "reward_only_if_due": True},
    "the excluded are spared": SMALL | {"punish_excluded": False, "penalty": 5.0},
    "comeback to a reputation that may not request": SMALL
    | {"comeback": True, "request_threshold": 9.0},
    "comeback in every turn": SMALL
    | {"comeback": True, "initial_reputation": 1.0, "identity_cost": 1.0, "rounds": 3},
    "no penalty": SMALL | {"penalty": 0.0},
    "a penalty that makes reputation negative": SMALL | {"penalty": 20.0},
    "no reward for uploads, so many ties": SMALL | {"upload_reward": 0.0},
    "credit in tenths": SMALL | {"upload_reward": 0.1, "penalty": 0.3},
    "a start on both thresholds": SMALL | {"request_threshold": 8.0, "share_threshold": 8.0},
    "thresholds of nothing": SMALL
    | {"initial_reputation": 0.0, "request_threshold": 0.0, "share_threshold": 0.0},
    "few files in demand over many turns": SMALL
    | {"files_in_demand": 2, "rounds": 90, "initial_reputation": 60.0},
    "long downloads of files that have left demand": CROWD
    | {"files_in_demand": 1, "queue_turns": 7, "rounds": 50, "verify_rate": 0.15},
    "more files released than are in demand": SMALL
    | {"initial_files": 30, "new_files": 5, "files_in_demand": 3},
    "more in demand than are ever released": SMALL | {"files_in_demand": 500},
    "many files in demand, and few wanted": SMALL
    | {"initial_files": 150, "new_files": 3, "files_in_demand": 130, "goal_share": 0.02},
    "no new files": CROWD | {"new_files": 0},
    "no first files": SMALL | {"initial_files": 0},
    "no files at all": SMALL | {"initial_files": 0, "new_files": 0, "rounds": 3},
    "files that nobody owns": SMALL | {"owner_share": 0.0},
    "files that everyone owns": SMALL | {"owner_share": 1.0, "rounds": 3},
    "files that nobody wants": SMALL | {"goal_share": 0.0, "rounds": 3},
    "the shortest files": SMALL | {"file_units": 2, "shared_from": 1},
    "files shared just before they finish": SMALL | {"shared_from": 4},
    "files shared only when finished, so never checkable": SMALL | {"shared_from": 5},
    "no queue": SMALL | {"queue_turns": 0},
    "a long queue": SMALL | {"queue_turns": 11},
    "one slot": SMALL | {"download_slots": 1},
    "full slots": SMALL | {"download_slots": 3, "new_files": 3, "queue_turns": 6},
    "full automatic slots": SMALL | {"new_files": 3, "verify_rate": 0.0, "file_units": 7},
    "slots to spare": SMALL | {"download_slots": 40, "new_files": 3, "verify_rate": 0.1},
    "other payoffs": SMALL
    | {"file_value": 1.7, "bad_download_cost": 2.3, "verify_cost": 0.37}
    | {"verify_reward": 0.59, "report_cost": 0.13, "identity_cost": 0.71},
}


def assert_game_follows_model(setting: dict[str, Any], seed: int) -> None:
    game = make_game("forgery", WORLDS, **setting)
    overlay = game.config.overlay
    new_model = partial(World, game.config.model_dump(), overlay.nodes, overlay.links.tolist())
    assert_same_episodes(
        game, new_model, RANDOM_CHANCE, seed, terminates=False, second_steps=SECOND_EPISODE_TURNS
    )
    assert (game.layout.feature_names, game.layout.head_sizes) == (FEATURES, HEAD_SIZES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_game_follows_the_model_in_each_example(name):
    assert_game_follows_model(EXAMPLES[name], seed=2009)


def test_the_game_follows_the_model_at_its_defaults_on_fewer_peers_and_turns():
    assert_game_follows_model({"peers": 20, "agents": 2, "rounds": 40}, seed=2009)


@pytest.mark.parametrize("seed", range(50))
def test_the_game_follows_the_model_in_random_settings(seed):
    assert_game_follows_model(random_setting("forgery", seed), seed)


@pytest.mark.parametrize("peers", [9, 1000, 1001, 21_000])
def test_the_automatic_number_of_turns_is_the_models(peers):
    setting = SMALL | {"peers": peers, "rounds": None, "links_per_peer": 1, "hops": 1}
    game = make_game("forgery", 1, **setting)
    assert game.horizon == Rules(**game.config.model_dump()).turns(peers)


def test_the_examples_vary_every_parameter():
    dumps = [make_game("forgery", 1, **s).config.model_dump() for s in EXAMPLES.values()]
    assert [name for name in dumps[0] if len({dump[name] for dump in dumps}) == 1] == []
