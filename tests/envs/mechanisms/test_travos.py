"""TRAVOS, against hand calculations and a plain model."""

import pytest

from support.mechanism_driver import OneWorld, assert_agrees
from support.mechanism_models import TravosModel


def test_own_outcomes_count_in_full():
    world = OneWorld("travos")
    world.rate(0, 1, 1, 0.6, 0.5, 0.4, 1)
    assert world.trust(0, 1) == pytest.approx(4 / 6)


def test_an_untested_witness_moves_trust_a_fifth_of_the_way():
    world = OneWorld("travos")
    world.rate(1, 2, *[1] * 8)
    assert world.trust(0, 2) == pytest.approx(0.5 + 0.2 * (0.9 - 0.5))


@pytest.mark.parametrize(("outcome", "accuracy"), [(1, 1 - 0.8**4), (0, 0.2**4)])
def test_a_witness_counts_as_far_as_its_like_opinions_came_true(outcome, accuracy):
    world = OneWorld("travos")
    for subject in (2, 3):
        world.rate(1, subject, *[1] * 8)
    world.rate(0, 3, *[outcome] * 3)
    assert world.trust(0, 2) == pytest.approx(0.5 + accuracy * 0.4)


@pytest.mark.parametrize(
    ("good", "bad", "bins", "low", "high"),
    [(0, 3, 5, 0, 0.2), (1, 2, 5, 0.2, 0.4), (2, 1, 5, 0.4, 0.6), (2, 0, 4, 0.5, 0.75)],
)
def test_an_opinion_on_a_boundary_is_judged_in_the_lower_bin(good, bad, bins, low, high):
    """The opinion's mean is `high`. After four good outcomes, x⁵ of the mass lies below x."""
    world = OneWorld("travos", bins=bins)
    for subject in (2, 3):
        world.rate(1, subject, *[1] * good, *[0] * bad)
    world.rate(0, 3, 1, 1, 1, 1)
    assert world.trust(0, 2) == pytest.approx(0.5 + (high**5 - low**5) * (high - 0.5))


def test_an_opinion_formed_after_the_outcome_proves_nothing():
    world = OneWorld("travos")
    world.rate(0, 3, 1, 1, 1)
    for subject in (2, 3):
        world.rate(1, subject, *[1] * 8)
    assert world.trust(0, 2) == pytest.approx(0.58)


@pytest.mark.parametrize(("successes", "is_sure"), [(6, False), (7, True)])
def test_a_confident_asker_asks_no_witnesses(successes, is_sure):
    """After n successes, ((n + 1)/(n + 2) − 0.2)ⁿ⁺¹ lies outside: 0.064 at 6, and 0.051 at 7."""
    world = OneWorld("travos", confidence=0.94)
    world.rate(1, 2, *[0] * 8)
    world.rate(0, 2, *[1] * successes)
    assert (world.trust(0, 2) == (successes + 1) / (successes + 2)) == is_sure


@pytest.mark.parametrize(
    "options", [{}, {"bins": 2, "confidence": 0.7}, {"bins": 1, "error": 0.05}, {"error": 0.5}]
)
def test_it_agrees_with_the_plain_model(options):
    assert_agrees("travos", TravosModel, options, peers=7, ratings=10)
