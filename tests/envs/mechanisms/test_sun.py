"""Sun's model, against hand calculations and a plain model."""

import numba
import numpy as np
import pytest

from repgym.envs.core import compiler
from repgym.envs.errors import InputError
from repgym.envs.mechanisms import make_mechanism
from repgym.envs.mechanisms.sun import adjustment_factor, overall_trust, updated_trust
from support.mechanism_driver import (
    OneWorld,
    assert_agrees,
    interleaved,
    play,
    play_model,
    random_history,
    world_by_world,
)
from support.mechanism_models import SunModel

# From 0.5, a rating of 1 gives 0.3 × 0.5 + 0.7 × 0.75, and a rating of 0 gives 0.3 × 0.5.
PLEASED, CHEATED = 0.675, 0.15


def test_the_formulas_give_the_values_worked_by_hand():
    assert [adjustment_factor(t) for t in (0, 1 / 3, 0.5, 1)] == pytest.approx([0, 0.25, 0.5, 1])
    factors = [adjustment_factor(1 / 3, kind) for kind in ("raised", "halved", "none")]
    assert factors == pytest.approx([0.625, 0.125, 1])
    assert updated_trust(1 / 3, 0.8) == pytest.approx(0.1 + 0.7 * 0.8 * 0.25)
    assert overall_trust(0.9, 0.2) == pytest.approx(0.69)
    with pytest.raises(InputError, match='Did you mean "raised"'):
        adjustment_factor(0.5, "raise")


def test_a_rating_of_one_half_is_encouraged():
    factors = {"encouragement": "none", "punishment": "halved"}
    assert updated_trust(0.5, 0.5, **factors) == pytest.approx(0.15 + 0.7 * 0.5)
    assert updated_trust(0.5, 0.4, **factors) == pytest.approx(0.15 + 0.7 * 0.4 * 0.25)


def test_as_printed_trust_never_rises_and_one_imperfect_rating_ruins_it():
    world = OneWorld("sun-paper", direct_weight=1)
    world.rate(0, 1, *[1] * 500)
    world.rate(0, 2, 0.99, *[1] * 100)
    assert world.trust(0, 1) == 0.5
    assert world.trust(0, 2) < 1e-9


def test_repaired_good_service_earns_full_trust():
    world = OneWorld("sun", direct_weight=1)
    world.rate(0, 1, 0, *[1] * 100)
    assert world.trust(0, 1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("weights", "recommended"),
    [
        ("equal", (0.5875 + 0.325) / 2),
        ("trust", (PLEASED * 0.5875 + 0.5 * 0.325) / (PLEASED + 0.5)),
        ("unscaled", (PLEASED * 0.5875 + 0.5 * 0.325) / 2),
    ],
)
def test_recommenders_are_weighed_as_chosen(weights, recommended):
    world = OneWorld("sun", recommender_weights=weights)
    world.rate(0, 1, 1)
    world.rate(1, 3, 1)  # Says (0.675 + 0.5)/2.
    world.rate(2, 3, 0)  # Says (0.15 + 0.5)/2.
    assert world.trust(0, 3) == pytest.approx(0.35 + 0.3 * recommended)


def test_a_recommender_passes_on_the_result_of_its_own_last_query():
    world = OneWorld("sun", direct_weight=0)
    world.rate(1, 3, 0)
    assert world.trust(2, 3) == pytest.approx(0.325)
    world.rate(2, 3, 1)
    assert world.trust(1, 3) == pytest.approx((PLEASED + 0.325) / 2)


def test_the_cache_holds_a_result_for_its_steps_and_counts_what_it_saves():
    world = OneWorld("sun", direct_weight=0, cache_steps=2)
    assert world.trust(0, 3) == 0.5  # One message, and no reply.
    world.rate(1, 3, 0)
    assert world.trust(0, 3) == 0.5  # Saves a message and a reply.
    world.rate(2, 3, 0)
    assert world.trust(0, 3) == pytest.approx((CHEATED + 0.5) / 2)  # One, and two replies.
    assert [list(counts) for counts in world.mechanism.message_counts()] == [[4], [2]]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"recommender_weights": "equal", "cache_steps": 5},
        {"recommender_weights": "unscaled", "encouragement": "cosine", "punishment": "halved"},
        {"history_weight": 0, "direct_weight": 0.4, "encouragement": "none", "cache_steps": 1},
    ],
)
def test_it_agrees_with_the_plain_model(options):
    mechanism, models = assert_agrees("sun", SunModel, options)
    sent, saved = mechanism.message_counts()
    assert list(zip(sent, saved, strict=True)) == [(model.sent, model.saved) for model in models]


def last_world_first(world, place):
    return -world, place


@pytest.mark.parametrize("order", [world_by_world, last_world_first, interleaved])
@pytest.mark.parametrize("threads", [False, True])
def test_it_agrees_with_the_plain_model_on_threads_and_in_any_order_of_worlds(
    order, threads, monkeypatch
):
    monkeypatch.setattr(compiler, "MIN_THREADED_WORK", 0 if threads else np.inf)
    monkeypatch.setattr(compiler.free_cores, "count", lambda: 1000)
    options, histories = {"cache_steps": 2}, [random_history(seed, steps=16) for seed in range(4)]
    mechanism = make_mechanism("sun", options)
    mechanism.reset(len(histories), 9)
    played, sent = play(mechanism, histories, order), mechanism.message_counts().sent
    for world, history in enumerate(histories):
        model = SunModel(9, **options)
        np.testing.assert_allclose(played[world], play_model(model, history), rtol=0, atol=1e-11)
        assert sent[world] == model.sent
    if threads and order is world_by_world:  # Only rows in that order can be shared out.
        assert numba.threading_layer()  # Raises unless a threaded kernel has run.
