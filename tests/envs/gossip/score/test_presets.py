"""The presets against the values that follow from the clients' sources."""

import pytest

from repgym.envs.gossip.score.presets import PRESETS, lighthouse
from repgym.envs.gossip.score.validation import validate


def t(ticks):
    return 0.01 ** (1 / ticks)


# W; w1, quantum, cap; w2, decay, cap; w3, decay, cap, threshold, window, activation; w4, decay.
SLOT, OFF = (1 / 30, 12, 300), (0,) * 6
TOPICS = {
    ("lighthouse", "block"): (
        *(0.5, *SLOT, 0.716975, t(640), 55.7899),
        *(-0.5, t(160), 2.05476, 0.684919, 2, 384, -215, t(1600)),
    ),
    ("lighthouse", "aggregate"): (
        *(0.5, *SLOT, 0.0128674, t(32), 3108.63),
        *(-0.5, t(64), 1116.95, 279.238, 2, 384, -215, t(1600)),
    ),
    ("lighthouse", "subnet_63"): (
        *(1 / 64, *SLOT, 0.0274505, t(32), 1457.17),
        *(-1 / 64, t(128), 4265.29, 266.581, 2, 204, -6880, t(1600)),
    ),
    ("lotus", "blocks"): (0.1, 0.00027, 1, 1, 5, t(3600), 100, *OFF, -1000, t(3600)),
    ("lotus", "messages"): (0.1, 0.0002778, 1, 1, 0.5, t(600), 100, *OFF, -1000, t(3600)),
    ("lotus", "drand"): (0.5, 0.00027, 1, 1, 5, t(3600), 25, *OFF, -1000, t(3600)),
    ("op-node", "blocks"): (
        *(0.8, 1 / 180, 2, 1800, 1, t(120), 23),
        *(-0.7, t(30), 30, 3, 2, 48, -140.4475, t(300)),
    ),
    ("defaults", "messages"): (
        0.5,
        1,
        0.001,
        3600,
        1,
        0.5,
        2000,
        -1,
        0.5,
        100,
        20,
        0.01,
        5,
        -1,
        0.3,
    ),
}
# The five thresholds; the topic cap, w5; w6, threshold; w7, threshold, decay; the tick, the cut to
# zero, the retention; D, D_lo, D_hi, the heartbeat.
SHARED = {
    "lighthouse": (
        *(-4000, -8000, -16000, 100, 5, 53.75, 1, -53.75, 8, -15.8793, 6, t(320)),
        *(12, 0.01, 38400, 5, 3, 10, 1),
    ),
    "lotus": (
        *(-500, -1000, -2500, 1000, 3.5, 0, 1, -100, 5, -10, 6, t(3600)),
        *(1, 0.01, 21600, 8, 6, 12, 1),
    ),
    "op-node": (
        -10,
        -40,
        -40,
        20,
        0.05,
        34,
        1,
        -35,
        10,
        -16,
        6,
        t(60),
        2,
        0.01,
        1200,
        8,
        6,
        12,
        0.5,
    ),
    "defaults": (-10, -50, -80, 10, 20, 3600, 10, -5, 10, -10, 0, 0.2, 1, 0.1, 3600, 6, 5, 12, 1),
    "js-defaults": (-10, -50, -80, 10, 20, 10, 10, -5, 10, -10, 0, 0.2, 1, 0.1, 3600, 6, 4, 12, 1),
}


@pytest.mark.parametrize(("preset", "name"), TOPICS)
def test_a_topic_has_its_clients_values(preset, name):
    topic = PRESETS[preset](1_000_000).params.topics[name]
    assert topic[:13] + topic[15:17] == pytest.approx(TOPICS[preset, name], rel=5e-6)
    assert topic[13:15] == topic[7:9]  # P3b has the weight and the decay of P3.


@pytest.mark.parametrize("preset", SHARED)
def test_a_preset_has_its_clients_shared_values(preset):
    params = PRESETS[preset](1_000_000).params
    found = *params.thresholds, *params[4:], *params.mesh[:3], params.mesh.heartbeat_interval
    assert found == pytest.approx(SHARED[preset], rel=5e-6)


def test_lighthouse_has_64_subnets_and_three_small_topics_without_p3():
    params, rates, _ = lighthouse(1_000_000)
    in_a_slot = [12 * rates[name] for name in ("block", "aggregate", "subnet_0", "exit")]
    assert in_a_slot == pytest.approx([1, 1041.67, 1_000_000 / 2048, 1 / 8], rel=5e-6)
    assert sum(each.max_reward for each in params.topics.values()) == pytest.approx(107.5)
    small = [each for each in params.topics.values() if not each.mesh_message_deliveries_weight]
    assert len(params.topics) == 69
    assert [(each.topic_weight, each[5]) for each in small] == [(0.05, t(3200))] * 3


@pytest.mark.parametrize(
    ("validators", "times"), [(16_383, (t(128), t(512), 1152)), (16_384, (t(32), t(128), 204))]
)
def test_below_four_committees_a_slot_subnets_are_scored_more_slowly(validators, times):
    subnet = lighthouse(validators).params.topics["subnet_0"]
    assert (subnet[5], subnet[8], subnet[12]) == pytest.approx(times)


def test_the_cve_model_has_the_published_weights_and_thresholds_of_p3():
    topics = PRESETS["cve"](0).params.topics

    def with_one_delivery(topic):
        deficit = topic.mesh_message_deliveries_threshold - 1
        return topic.topic_weight * topic.mesh_message_deliveries_weight * deficit**2

    found = [with_one_delivery(topics[name]) for name in ("block", "aggregate", "subnet_3")]
    assert found == pytest.approx([0.8 * -0.717 * 16, 0.5 * -0.064 * 81, -37.55 / 3])
    assert len(topics) == 5


@pytest.mark.parametrize("validators", [1, 31, 4096, 100_000, 10**8])
@pytest.mark.parametrize("preset", PRESETS)
def test_go_accepts_every_preset_and_each_topic_has_traffic(preset, validators):
    params, rates, _ = PRESETS[preset](validators)
    validate(params, str)
    assert all(rates[name] > 0 for name in params.topics)
