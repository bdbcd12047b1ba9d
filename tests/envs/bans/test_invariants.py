"""What must hold in any play of the game, by docs/bans.md."""

import numpy as np

from support.episodes import episodes


def test_a_peer_is_admitted_exactly_when_it_has_no_wait_and_a_fault_left():
    for episode in episodes("bans"):
        admitted = episode.of_peers("admitted") > 0
        assert (admitted == (episode.of_peers("wait") == 0)).all(), episode
        assert (admitted == (episode.of_peers("faults_left") > 0)).all(), episode


def test_a_seat_earns_only_when_it_attends_and_is_admitted_or_new():
    for episode in episodes("bans", cheat_gain=0):
        is_new, attends = episode.chosen("whitewash"), episode.chosen("serve") > 0
        if episode.config.outage_chance:  # What it is told during a timed ban may be out of date.
            continue
        served = attends * np.maximum(episode.of_seats("admitted")[:-1], is_new)
        episode.assert_close(episode.rewards, served - is_new * episode.config.identity_cost)


def test_a_peer_that_keeps_its_identity_is_refused_for_as_long_as_it_was_told():
    for episode in episodes("bans"):
        wait, keeps = episode.of_seats("wait"), episode.chosen("whitewash") == 0
        assert (wait[1:] >= wait[:-1] - 1)[keeps].all(), episode


def test_nobody_is_seen_at_fault_without_a_false_alarm_or_a_detection():
    for episode in episodes("bans", detection=0, false_alarm=0, burst_chance=0):
        assert episode.config.error_rates or not episode.decisions["fault"].total.any(), episode
