"""What must hold in any play of the game, by docs/gossip.md."""

import numpy as np

from repgym.agents import Intended, play
from repgym.envs import make_game
from support.episodes import episodes, in_all
from support.settings import random_setting


def test_a_mesh_has_both_ends_of_a_connection_and_lists_each_once():
    for episode in episodes("gossip"):
        batch, (*_, starts, ends) = episode.game._arrays[::-1]
        in_mesh = batch.stats["in_mesh"]
        assert np.array_equal(in_mesh, in_mesh[..., ends["back"]]), episode
        for world, topic, node in np.ndindex(batch.members.shape):
            links = range(starts[node], starts[node + 1])
            listed = batch.meshes[world, topic, links][
                : batch.members[world, topic, node]["size_of_mesh"]
            ]
            assert sorted(listed) == [each for each in links if in_mesh[world, topic, each]], (
                episode
            )


def test_a_heartbeat_leaves_no_negative_score_in_a_mesh():
    for episode in episodes("gossip"):
        batch = episode.game._batch
        assert not (batch.stats["in_mesh"] & (batch.scores[:, None] < 0)).any(), episode


def test_a_seat_is_one_step_old_after_it_reconnects_and_otherwise_ages():
    for episode in episodes("gossip"):
        ages = episode.of_seats("age")
        expected = np.where(episode.chosen("whitewash") > 0, 0, ages[:-1]) + 1
        assert np.array_equal(ages[1:], expected), episode


def test_without_costs_a_seat_earns_a_minute_for_each_minute_of_messages_in_time():
    free = dict.fromkeys(("upload_cost", "validation_cost", "cheat_gain"), 0)
    for episode in episodes(
        "gossip", **free, unvalidated_value=1, reconnect_cost=2, identity_cost=7
    ):
        minutes = episode.of_seats("delivery")[1:] * episode.config.step_seconds / 60
        episode.assert_close(
            episode.rewards, minutes - np.choose(episode.chosen("whitewash"), (0, 2, 7))
        )
        episode.assert_close(
            episode.metrics["seat_delivery"].total, in_all(episode.of_seats("delivery")[1:])
        )


def test_a_graylisted_peer_is_also_pruned_and_a_timely_message_is_received():
    for episode in episodes("gossip"):
        totals = {name: each.total for name, each in episode.metrics.items()}
        episode.assert_rising(totals["honest_graylisted"], totals["honest_pruned"])
        episode.assert_rising(totals["honest_delivery"], totals["honest_received"])


def test_a_seat_that_plays_as_intended_is_a_resident():
    for seed in range(10):
        setting = random_setting("gossip", seed)
        setting |= {"malicious_share": 0, "overloaded_share": 0, "addresses": None}
        games = [make_game("gossip", 3, **setting | {"agents": seats}) for seats in (None, 0)]
        for game in games:
            play(game, Intended(), seed)
        seated, unseated = (game.metric_tallies() for game in games)
        assert np.array_equal(seated["seat_return"], unseated["honest_return"])


def test_a_longer_game_begins_as_the_shorter_one_does():
    for seed in range(10):
        setting = random_setting("gossip", seed) | {"warm_up": None, "step_ticks": 500}
        short = make_game("gossip", 2, **setting)
        long = type(short)(short.config.lengthened(9), 2)
        short.reset(seed), long.reset(seed)
        generator = np.random.default_rng(seed)
        while short.running:
            sizes = short.layout.head_sizes
            actions = generator.integers(sizes, size=(2, short.seats, len(sizes)))
            assert np.array_equal(short.step(actions).rewards, long.step(actions).rewards)
