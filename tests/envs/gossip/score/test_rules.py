"""The score's rules where js-libp2p-gossipsub is no oracle: Go's choices, and disconnects."""

import random

import numpy as np
import pytest

from repgym.envs.gossip.score import rules
from repgym.envs.gossip.score.params import ZERO_TOPIC, ScoreParams, TopicParams
from repgym.envs.gossip.score.records import LINK, TOPIC_STATS, score_arrays
from repgym.envs.gossip.score.topics import Topic

# Each counter halves at a tick, and P3 is active after 2 s.
PLAIN = TopicParams(1, 1, 2, 100, 1, 0.5, 50, -1, 0.5, 50, 4, 0.1, 2, -1, 0.5, -1, 0.5)


class Neighbour:
    """One record, on which Python calls the rules."""

    def __init__(self, implementation="go", topic=PLAIN, count=1, ticks=1, **changes):
        params = ScoreParams(implementation, {}, **{"retain_score": 10.0} | changes)
        arrays = score_arrays(params, [Topic("only", count, 1.0, topic)], ticks)
        (self.params,), self.topics = (each.view(np.recarray) for each in arrays)
        self.all_stats = np.zeros(1, TOPIC_STATS).view(np.recarray)
        self.link = np.zeros(1, LINK).view(np.recarray)[0]
        self.topic, self.stats = self.topics[0], self.all_stats[0]
        self.whole = self.params, self.topics, self.link, self.all_stats
        rules.connect(self.link)

    @property
    def score(self):
        return rules.score(*self.whole)

    def in_mesh_until(self, now):
        rules.graft(self.stats, 0.0)
        rules.tick(*self.whole, now)
        return self


def test_an_unknown_peer_scores_zero():
    assert Neighbour().score == 0


@pytest.mark.parametrize(("implementation", "quanta"), [("go", 2), ("rust", 2.5), ("js", 2.5)])
def test_only_go_counts_whole_quanta(implementation, quanta):
    neighbour = Neighbour(implementation).in_mesh_until(5.0)
    assert neighbour.score == pytest.approx(quanta - 4**2)


def test_a_time_that_is_whole_in_nanoseconds_is_whole_in_quanta():
    neighbour = Neighbour(topic=PLAIN._replace(time_in_mesh_quantum=0.1)).in_mesh_until(0.3)
    assert neighbour.score == 3  # In floats, 0.3 / 0.1 is just below that.


@pytest.mark.parametrize(("implementation", "score"), [("go", -32), ("rust", -16), ("js", -16)])
def test_only_in_go_does_a_deficit_outlast_a_prune(implementation, score):
    neighbour = Neighbour(implementation).in_mesh_until(3.0)
    for _ in range(2):  # The second finds it outside the mesh.
        rules.prune(neighbour.params, neighbour.topic, neighbour.stats)
    assert neighbour.score == score
    rules.graft(neighbour.stats, 3.0)
    assert neighbour.score == -16


@pytest.mark.parametrize(
    ("implementation", "choices"), [("go", (0, 12, 1)), ("rust", (1, 12, 0)), ("js", (0, 13, 1))]
)
def test_the_heartbeat_is_told_each_implementations_choices(implementation, choices):
    params = Neighbour(implementation).params
    assert (params.median_is_mean, params.trim_from, params.outbound_may_overfill) == choices


def test_a_disconnect_deletes_a_record_with_a_positive_score():
    neighbour = Neighbour()
    rules.deliver_first(neighbour.topic, neighbour.stats, 5)
    rules.deliver_invalid(neighbour.stats, 2)
    assert neighbour.score == 1
    rules.disconnect(*neighbour.whole, 0.0)
    assert not any(neighbour.link.tolist() + neighbour.stats.tolist())


def test_a_score_of_exactly_zero_is_retained_and_loses_its_first_deliveries():
    neighbour = Neighbour()
    rules.deliver_first(neighbour.topic, neighbour.stats, 4)
    rules.deliver_invalid(neighbour.stats, 2)
    rules.disconnect(*neighbour.whole, 0.0)
    assert (neighbour.link.retained, neighbour.score) == (True, -4)


@pytest.mark.parametrize(("implementation", "score"), [("go", -18), ("rust", -9)])
def test_a_disconnect_charges_the_deficit_as_a_prune_does(implementation, score):
    neighbour = Neighbour(implementation).in_mesh_until(3.0)
    rules.deliver_first(neighbour.topic, neighbour.stats, 1)
    rules.disconnect(*neighbour.whole, 3.0)
    assert (neighbour.stats.in_mesh, neighbour.score) == (False, score)


def test_a_disconnect_after_a_prune_does_not_charge_the_deficit_again():
    neighbour = Neighbour().in_mesh_until(3.0)
    rules.prune(neighbour.params, neighbour.topic, neighbour.stats)
    rules.disconnect(*neighbour.whole, 3.0)
    assert neighbour.stats.mesh_failure_penalty == 16


def offender():
    """It leaves at 5 s with a score of -16 - 10, and is retained for 10 s."""
    neighbour = Neighbour()
    rules.deliver_invalid(neighbour.stats, 4)
    rules.penalise(neighbour.link, 1)
    rules.disconnect(*neighbour.whole, 5.0)
    return neighbour


def test_a_retained_record_does_not_decay_and_goes_at_the_first_tick_after_its_time():
    neighbour = offender()
    for now in range(6, 16):
        rules.tick(*neighbour.whole, float(now))
        assert neighbour.score == -26
    rules.tick(*neighbour.whole, 16.0)
    assert (neighbour.link.retained, neighbour.score) == (False, 0)


def test_a_reconnect_resumes_a_retained_record_which_then_decays_and_does_not_expire():
    neighbour = offender()
    rules.connect(neighbour.link)
    assert neighbour.score == -26
    rules.tick(*neighbour.whole, 100.0)
    assert neighbour.score == pytest.approx(-(2**2) - 10 * 0.2**2)


def test_the_cap_limits_the_sum_of_a_group_and_not_the_other_terms():
    neighbour, terms = Neighbour(count=3, topic_score_cap=10.0), np.full(len(rules.TERMS), np.nan)
    rules.deliver_first(neighbour.topic, neighbour.stats, 4)
    neighbour.link.app_score, neighbour.link.same_ip = 2, 12
    rules.write_terms(*neighbour.whole, terms)
    assert terms.tolist() == [0, 12, 0, 0, 0, -2, 20, -20, 0]
    assert neighbour.score == 10


def test_many_ticks_at_once_are_as_many_single_ones():
    draw = random.Random(0)
    for _ in range(300):
        decay, cap, ticks = draw.uniform(0.2, 0.999), draw.uniform(1, 30), draw.randint(1, 40)
        topic = PLAIN._replace(
            first_message_deliveries_decay=decay, first_message_deliveries_cap=cap
        )
        neighbour, amount = Neighbour(topic=topic, ticks=ticks), draw.choice([0, 1, 2.5, 50])
        neighbour.stats.first_deliveries = expected = draw.choice([cap, draw.uniform(0, cap)])
        rules.deliver_steadily(neighbour.params, neighbour.topic, neighbour.stats, 0.0, amount, 0)
        for _ in range(ticks):
            expected = min(cap, expected + amount) * decay
            expected *= expected >= 0.1
        assert neighbour.stats.first_deliveries == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("odd", [-3.0, 0.0, 1.0, 1e300])
def test_the_unchecked_values_of_a_term_without_a_weight_change_nothing(odd):
    fields = [name for name in ZERO_TOPIC._fields[1:-3] if not name.endswith("weight")]
    topic = ZERO_TOPIC._replace(topic_weight=1, **dict.fromkeys(fields, odd))
    topic = topic._replace(
        mesh_message_deliveries_threshold=1, invalid_message_deliveries_decay=0.5
    )
    neighbour = Neighbour(topic=topic, ticks=500).in_mesh_until(500.0)
    for now in (1000.0, 1500.0):
        rules.deliver_steadily(neighbour.params, neighbour.topic, neighbour.stats, now, 1.0, 1.0)
    assert neighbour.score == 0


@pytest.mark.parametrize(("share", "has_deficit"), [(0.99, True), (1.01, False)])
def test_the_needed_rate_is_where_a_steady_peer_starts_to_have_a_deficit(share, has_deficit):
    neighbour = Neighbour(ticks=100, decay_interval=12.0).in_mesh_until(1200.0)
    amount = share * 12 * Topic("only", 1, 1.0, PLAIN).needed_rate(12.0)
    rules.deliver_steadily(neighbour.params, neighbour.topic, neighbour.stats, 2400.0, 0, amount)
    assert (rules.p3(neighbour.topic, neighbour.stats) > 0) == has_deficit
