"""The forgery game and its scripts, against derivations, networkx and an independent trial."""

import json

import networkx as nx
import numpy as np
import pytest

from repgym.agents import Scripted
from repgym.audit import evaluate, simulate
from repgym.envs import InputError, make_game
from repgym.envs.core import overlays
from repgym.envs.data.graphs import as_overlay
from repgym.envs.forgery.game import ForgeryGame
from repgym.envs.forgery_v0 import ForgeryConfig
from support.data import ROOT

TRIAL = {
    "forge_rate": 1,
    "request_threshold": 20,
    "links_per_peer": 2,
    "new_files": 4,
    "files_in_demand": 200,
    "owner_share": 0.04,
    "goal_share": 0.5,
    "file_units": 10,
}
# Everyone is in reach, nearly every wanted file has an owner, and no one forges or queues.
PLENTY = TRIAL | {"peers": 40, "links_per_peer": 40, "owner_share": 0.3, "malicious_share": 0}
PLENTY |= {"queue_turns": 0, "download_slots": 10, "rounds": 400}


def test_with_no_penalty_the_trial_is_matched():
    found = simulate("forgery", TRIAL | {"penalty": 0}, episodes=4).metrics
    assert found["inauthentic_share"].mean == pytest.approx(0.67, abs=0.02)
    assert found["loyal_reputation"].mean == pytest.approx(54, abs=6)
    assert found["malicious_reputation"].mean == pytest.approx(2811, rel=0.03)


def test_the_defaults_are_the_calibrations():
    fitted = json.loads((ROOT / "results" / "forgery_calibration.json").read_text())["parameters"]
    marked = {
        k for k, f in ForgeryConfig.model_fields.items() if "Calibrated" in (f.description or "")
    }
    assert {key: getattr(ForgeryConfig(), key) for key in marked} == fitted


def test_where_nothing_is_forged_skipping_verification_gains_its_turns_and_its_cost():
    played = evaluate("forgery", PLENTY, policy="never-verify", episodes=40)
    # It finishes a file in every turn from the tenth. The baseline gives 30% of its turns up.
    assert played.policy_return.mean == pytest.approx(391, abs=0.1)
    assert played.baseline.mean == pytest.approx(0.7 * 391 - 0.3 * 0.1 * 400, rel=0.02)


def test_a_reward_above_a_files_worth_makes_verifying_pay():
    setting = PLENTY | {"verify_reward": 2.1}
    always, never = (
        evaluate("forgery", setting, policy=name, episodes=8).policy_return.mean
        for name in ("always-verify", "never-verify")
    )
    # Each file is then requested in one turn and verified in another: 1 + 2 in two turns.
    assert always / never == pytest.approx(1.5, rel=0.03)


def test_credit_buys_files_only_through_the_queue():
    spendthrift = Scripted("spendthrift", "Gives its credit up.", lambda turn: {"whitewash": 1})

    def gain(**setting):
        busy = PLENTY | {"verify_rate": 0} | setting
        return evaluate("forgery", busy, policy=spendthrift, episodes=16).gain

    assert gain().mean == pytest.approx(0, abs=0.1)
    assert gain(queue_turns=10, download_slots=5).high < 0


def test_unreported_forgeries_go_unpunished():
    found = simulate("forgery", TRIAL | {"report_rate": 0, "rounds": 100}, episodes=2).metrics
    assert "chain_length" not in found
    assert found["malicious_excluded"].mean == 0


def test_memory_does_not_grow_with_the_turns():
    short, long = (ForgeryConfig(rounds=rounds) for rounds in (10, 100_000))
    assert ForgeryGame.bytes_per_world(short) == ForgeryGame.bytes_per_world(long)
    sizes = [sum(array.nbytes for array in ForgeryGame(each)._batch) for each in (short, long)]
    assert sizes[0] == sizes[1] <= ForgeryGame.bytes_per_world(long)


def test_reach_is_what_breadth_first_search_finds(monkeypatch):
    monkeypatch.setattr(overlays, "BLOCK_ENTRIES", 500)
    generator = np.random.default_rng(0)
    for seed in range(20):
        graph = nx.gnm_random_graph(*generator.integers((2, 1), (60, 90)).tolist(), seed=seed)
        hops = int(generator.integers(1, 5))
        starts, peers = overlays.reach_within(as_overlay(graph), hops)
        for node in graph:
            near = nx.single_source_shortest_path_length(graph, node, hops).keys() - {node}
            assert peers[starts[node] : starts[node + 1]].tolist() == sorted(near)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"graph": nx.star_graph(30_000)}, "more than the limit of 200,000,000"),
        ({"share_threshold": 1000}, "share_threshold = 1000 is above request_threshold"),
        ({"shared_from": 999}, "shared_from = 999 is above file_units"),
        ({"peers": 10**6, "files_in_demand": 100_000}, "GiB of memory"),
    ],
)
def test_a_bad_setting_names_its_cause(parameters, cause):
    with pytest.raises(InputError, match=cause):
        make_game("forgery", **parameters)


@pytest.mark.parametrize("seed", range(3))
def test_a_search_by_rank_finds_what_asking_everyone_in_reach_finds(seed, monkeypatch):
    def played(wide):
        monkeypatch.setattr(overlays, "WIDE", wide)
        overlays.dense_reach.cache_clear()
        setting = {"peers": 60, "agents": 6, "hops": 1 + seed, "links_per_peer": 2, "rounds": 150}
        game = make_game("forgery", 2, comeback=bool(seed), forge_rate=0.3, **setting)
        game.reset(seed)
        dice = np.random.default_rng(seed)
        while game.running:
            game.step((dice.random((2, 6, 3)) < [0.05, 0.5, 0.3]).astype(int))
        overlays.dense_reach.cache_clear()
        return game._batch.ranking.size, game.state().tolist()

    (none, by_asking), (some, by_rank) = played(0), played(1000)
    assert (none, some) == (0, 120)
    assert by_rank == by_asking
