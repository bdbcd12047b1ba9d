"""What must hold in any play of the game, by docs/whitewash.md."""

import networkx as nx
import numpy as np
import pytest

from repgym.envs import make_game
from support.episodes import episodes, in_all


def whitewashes(episode):
    return (episode.chosen("whitewash") == 1) & (not episode.config.permanent_identities)


def served(episode):
    """By each seat, where service equals its expectation."""
    option = episode.chosen("serve")
    fixed_share = 1 - (option - 1) / (episode.config.serve_levels - 1)
    return np.where(option == 0, episode.of_seats("protocol_share")[1:], fixed_share)


def test_where_reputations_evolve_service_is_conserved_and_only_identities_cost():
    closed = {"agents": None, "growth": 0, "requests": None, "service_bonus": 0}
    unequal = 0
    for episode in episodes("whitewash", evolving_reputation=True, entry_fee=0.05, **closed):
        price = episode.config.identity_cost + 0.05 * (episode.config.newcomer_policy == "fee")
        episode.assert_close(episode.rewards.sum(axis=2), -price * whitewashes(episode).sum(axis=2))
        unequal += (episode.rewards > 0).any(axis=2).sum()
    assert unequal >= 100


def test_a_reputation_is_the_fading_mean_of_what_its_identity_served():
    for episode in episodes("whitewash", requests=None, service="pooled"):
        given, ages = served(episode), episode.of_seats("age")[1:]
        for step, reputation in enumerate(episode.of_seats("reputation")[1:]):
            ago = np.arange(step, -1, -1)[:, None, None]
            weights = episode.config.reputation_memory**ago * (ago < ages[step])
            mean = (weights * given[: step + 1]).sum(axis=0) / weights.sum(axis=0)
            episode.assert_close(reputation, mean)
        episode.assert_close(episode.decisions["share_served"].total, in_all(given))


def test_a_whitewash_takes_the_offer_that_was_shown_and_restarts_the_age():
    for episode in episodes("whitewash", round_order="offer-first"):
        is_new, age = whitewashes(episode), episode.of_seats("age")
        taken = in_all(is_new * episode.of_seats("offer")[:-1])
        episode.assert_close(age[1:], age[:-1] * ~is_new + 1)
        episode.assert_close(episode.decisions["offer_taken"], (taken, in_all(is_new)))


def test_an_adaptive_offer_is_between_the_floor_and_the_ceiling():
    lowered = 0
    for episode in episodes("whitewash", newcomer_policy="adaptive", round_order="offer-first"):
        offer, ceiling = episode.of_seats("offer"), episode.of_seats("max_offer")
        episode.assert_rising(episode.config.min_initial_reputation, offer, ceiling, 1)
        episode.assert_rising(0, *map(episode.of_seats, ("whitewash_level", "peak_level")))
        lowered += (offer < ceiling).sum()
    assert lowered >= 100


def test_seats_stay_and_each_link_joins_two_peers_that_are_present():
    for episode in episodes("whitewash"):
        config = episode.config
        *features, _, present = episode.state_columns(config.capacity)
        degree = features[episode.game.layout.feature_names.index("degree")]
        size = present.sum(axis=2)
        assert present[..., : config.seats].all(), episode
        assert (degree.sum(axis=2) % 2 == 0).all(), episode
        episode.assert_rising(degree.max(axis=2) + 1, size)
        measured = size[1:][-config.metric_window :].sum(axis=0)
        episode.assert_close(episode.metrics["network_size"].total, measured)


@pytest.mark.parametrize("service", ["pooled", "neighbours"])
@pytest.mark.parametrize("seed", range(3))
def test_seats_that_are_all_the_peers_receive_just_what_they_give(service, seed):
    game, rng = make_game("whitewash", 4, peers=12, service=service), np.random.default_rng(seed)
    game.reset(seed)
    for _ in range(10):
        actions = rng.integers(game.layout.head_sizes, size=(4, 12, 2))
        actions[..., 1] *= rng.integers(2, size=(4, 12))
        np.testing.assert_allclose(game.step(actions).rewards.sum(axis=1), 0, atol=1e-9)


def test_what_seats_withhold_is_not_received():
    """Five of ten peers serve nothing, so each of them gets half of its first claim, 0.5^0.7."""
    game = make_game("whitewash", 1, peers=10, agents=5, permanent_identities=True)
    game.reset(0)
    np.testing.assert_allclose(game.step(np.tile([0, 11], (1, 5, 1))).rewards, 0.5**0.7 / 2)


def test_service_follows_the_links_of_a_given_overlay():
    """A leaf is asked for a ninth of the hub's unit, and the hub for all nine leaves' units."""
    game = make_game("whitewash", 1, graph=nx.star_graph(9), permanent_identities=True)
    game.reset(0)
    rewards = game.step(np.tile([0, 1], (1, 10, 1))).rewards
    np.testing.assert_allclose(np.sort(rewards[0]), [1 - 9] + [1 - 1 / 9] * 9)
