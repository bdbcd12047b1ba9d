"""The beta reputation system, against hand calculations and SciPy."""

import itertools

import pytest
from scipy.special import betainc

from repgym.envs.mechanisms.beta import mass_below
from support.mechanism_driver import OneWorld, assert_agrees
from support.mechanism_models import BetaModel


def test_the_distribution_function_is_scipys():
    counts = [0.0, 0.3, 1.0, 7.0, 23.0, 41.5, 5000.0]
    for good, bad, x in itertools.product(counts, counts, [0.0, 0.01, 0.3, 0.5, 0.97, 1.0]):
        assert mass_below(good, bad, x) == pytest.approx(betainc(good + 1, bad + 1, x), abs=1e-10)


def test_without_forgetting_it_is_the_rule_of_succession():
    world = OneWorld("beta", forgetting=1)
    world.rate(0, 1, 1, 0.6, 0.5, 0.4, 1)
    assert world.trust(2, 1) == pytest.approx(4 / 6)


def test_a_graded_rating_is_partly_good_and_partly_bad():
    world = OneWorld("beta", graded=True)
    world.rate(0, 1, 0.8)
    assert world.trust(2, 1) == pytest.approx(1.8 / 3)


def test_any_later_rating_of_the_subject_ages_an_earlier_one():
    world = OneWorld("beta", forgetting=0.5)
    world.rate(0, 1, 1, 1)
    world.rate(2, 1, 0)
    assert world.trust(3, 1) == pytest.approx(1.75 / 3.75)


@pytest.mark.parametrize(("quantile", "expected"), [(0.01, 21 / 22), (0, 21 / 27)])
def test_a_badmouther_is_filtered_out(quantile, expected):
    world = OneWorld("beta", forgetting=1, quantile=quantile)
    for rater in range(2, 7):
        world.rate(rater, 1, *[1] * 4)
    world.rate(7, 1, *[0] * 5)  # Leaves (6/27)⁶ above the score.
    assert world.trust(0, 1) == pytest.approx(expected)


@pytest.mark.parametrize(
    "options", [{}, {"forgetting": 1, "quantile": 0.1}, {"graded": True, "quantile": 0.2}]
)
def test_it_agrees_with_the_plain_model(options):
    _, models = assert_agrees("beta", BetaModel, options, ratings=15)
    assert sum(model.filtered for model in models) > 0
