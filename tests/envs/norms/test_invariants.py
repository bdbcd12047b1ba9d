"""What must hold in any play of the game, by docs/norms.md."""

import numpy as np
import pytest

from repgym.agents import Intended, play
from repgym.envs import make_game
from support.episodes import episodes, in_all
from support.settings import random_setting


def test_all_that_is_earned_is_the_surplus_of_gifts_less_the_price_of_identities():
    for episode in episodes("norms"):
        config, gifts = episode.config, episode.metrics["cooperation"].total
        spent = config.identity_cost * episode.decisions["whitewash"].total
        episode.assert_close(episode.earned_by_all, gifts * (config.benefit - config.cost) - spent)


def test_only_giving_or_whitewashing_changes_a_reputation():
    for episode in episodes("norms"):
        changed = np.diff(episode.of_peers("reputation"), axis=0) != 0
        may_change = episode.of_peers("is_donor")[:-1] == 1
        may_change[..., : episode.game.seats] |= episode.chosen("whitewash") == 1
        assert (changed <= may_change).all(), episode


def test_a_seat_that_whitewashes_has_a_newcomers_reputation_in_the_next_round():
    for episode in episodes("norms"):
        after = episode.of_seats("reputation")[1:][episode.chosen("whitewash") == 1]
        assert (after == (episode.config.newcomer_reputation == "good")).all(), episode


def test_where_every_choice_is_judged_a_departure_is_a_refusal_or_an_undue_gift():
    for episode in episodes("norms", norm="L6", good_refuses_bad=None):
        is_donor, is_due = (episode.of_seats(name)[:-1] for name in ("is_donor", "help_is_due"))
        helps, counted = episode.chosen("give") * is_donor, episode.decisions
        episode.assert_close(counted["refusal"].total, in_all(helps < is_due))
        episode.assert_close(counted["undue_gift"].total, in_all(helps > is_due))


def test_a_seat_that_plays_as_intended_is_a_resident():
    for seed in range(10):
        setting = random_setting("norms", seed)
        games = [make_game("norms", 3, **setting | {"agents": seats}) for seats in (None, 0)]
        for game in games:
            play(game, Intended(), seed)
        seated, unseated = (game.metric_tallies() for game in games)
        assert np.array_equal(seated["seat_return"], unseated["honest_return"])


@pytest.mark.parametrize(("norm", "undue_help_is_judged"), [("L3", False), ("L6", True)])
def test_undue_help_is_misconduct_only_if_the_norm_judges_it(norm, undue_help_is_judged):
    game = make_game("norms", 20, peers=5, norm=norm, assessment_error=0.4)
    is_donor = game.reset(0)[..., game.layout.feature_index("is_donor")] == 1
    intended = game.intended_actions()
    is_due, opposite = intended[..., 0] == 1, 1 - intended
    found = game.layout.misconduct_in(opposite, intended, game.misconduct_in(opposite))
    assert (is_donor & ~is_due).any()
    assert np.array_equal(found[..., 0], is_donor if undue_help_is_judged else is_due)
    assert found[..., 1].all()
    game.step(opposite)
    assert game.decision_tallies()["undue_gift"].total.any() == undue_help_is_judged
