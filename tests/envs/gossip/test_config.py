"""What follows from a score's parameters: the pace, the heads, the warnings and the remarks."""

import math

import networkx as nx
import pytest

from repgym.envs import InputError, make_game
from repgym.envs.gossip.game import GossipGame
from repgym.envs.gossip_v0 import GossipConfig


def memory(ticks_to_one_percent, tick):
    return tick / (1 - 0.01 ** (1 / ticks_to_one_percent))


@pytest.mark.parametrize(
    ("score", "step", "seconds"),
    [
        ("lighthouse", 60, memory(3200, 12)),  # The backoff, and P2 of the small topics.
        ("cve", 60, memory(1600, 12)),  # The backoff, and P4.
        ("op-node", 24, 3600),  # Half the activation, and P1.
        ("lotus", 19, memory(3600, 1)),  # A fortieth of the episode, and the hour's decay.
        ("defaults", 2, 4 * (5 + 60)),  # Half the activation, and four cycles.
    ],
)
def test_an_episode_covers_the_slowest_term_in_steps_that_show_the_fastest(score, step, seconds):
    config = GossipConfig(score=score)
    assert (config.step_seconds, config.horizon) == (step, math.ceil(seconds / step))
    assert config.warnings() == []


def test_a_long_activation_lengthens_the_episode():
    options = {"topics.*.mesh_message_deliveries_activation": 7200}
    config = GossipConfig(score="op-node", score_options=options)
    assert config.horizon * config.step_seconds >= 4 * 7200


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"rounds": 10}, "shorter than the decay of P4"),
        ({"step_ticks": 50}, "longer than the backoff"),
        ({"score_options": {"behaviour_penalty_decay": 1 - 1e-12}}, "longer than the backoff"),
    ],
)
def test_a_pace_that_may_hide_an_attack_is_warned_of(setting, words):
    assert words in " ".join(GossipConfig(score="cve", **setting).warnings())


def test_a_seat_can_withhold_one_subnet_of_64_and_cheats_only_in_single_topics():
    config = GossipConfig(score="lighthouse")
    assert [each.count for each in config.groups] == [1, 1, 1, 7, 56, 1, 1, 1]
    assert config.layout().head_sizes == (3, 7, *[5] * 8, *[3] * 8)
    assert GossipConfig(score="op-node").layout().head_names == (
        "whitewash",
        "cheat",
        "serve",
        "verify",
    )


def test_the_deadline_grows_with_the_overlay():
    assert GossipConfig().deadline_seconds == 0.6
    assert GossipConfig(graph=nx.cycle_graph(40)).deadline_seconds == pytest.approx(2.3)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"score": "defaults", "rate": 19}, "more traffic than messages has: 20 messages a second"),
        ({"score": "defaults", "rate": 40}, "50% of the traffic of messages"),
        (
            {"score": "defaults", "score_options": {"topics.*.mesh_message_deliveries_cap": 39}},
            "more traffic than messages can ever show",
        ),
        ({"score": "defaults"}, None),
        ({"score": "lotus", "rate": 0}, None),
    ],
)
def test_a_report_says_where_p3_expects_too_much(setting, words):
    """The default threshold is 20, and half of the counter is left after each second."""
    found = [
        each for each in GossipGame.remarks(GossipConfig(**setting), {}, False) if "P3 exp" in each
    ]
    assert [words in each for each in found] == ([True] if words else [])


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"min_delay": 0.5}, "min_delay = 0.5 is above max_delay"),
        ({"malicious_share": 0.7, "overloaded_share": 0.4}, "add up to more than 1"),
        ({"deadline": 61}, "deadline = 61"),
        ({"peers": 10**6, "links_per_peer": 20, "worlds": 1000}, "GiB of memory"),
    ],
)
def test_a_setting_that_cannot_be_played_is_refused(setting, words):
    with pytest.raises(InputError, match=words):
        make_game("gossip", **setting)


def test_a_peer_without_neighbours_gets_only_its_own_messages():
    graph = nx.path_graph(3)
    graph.add_node(3)
    game = make_game("gossip", 2, graph=graph, score="lotus", rounds=30)
    game.reset(0)
    while game.running:
        game.step(game.intended_actions())
    total, cases = game.metric_tallies()["honest_received"]
    assert total.sum() / cases.sum() == pytest.approx((3 * 3 + 1) / 16, abs=0.01)
    assert game.state()[0] in game.state_space()
    assert len(game.scoreboard(0).rows) == 4
