"""Replaying a rating log: what a mechanism is told, and how it is scored."""

from typing import ClassVar

import numpy as np
import pytest

from repgym.audit import replay
from repgym.audit.log_replay import auc, predictions
from repgym.envs import InputError
from repgym.envs.data.log import RatingLog
from repgym.envs.mechanisms import BUILT_IN, make_mechanism
from support.data import public_file

DAY = 86_400


def log_of(rater, rated, score, time):
    traders = tuple(map(str, range(max(*rater, *rated) + 1)))
    time = None if time is None else 1e9 + np.array(time, dtype=float)
    return RatingLog(traders, np.array(rater), np.array(rated), np.array(score, float), time)


def random_log(generator, ratings=80):
    rater, rated = generator.integers(8, size=(2, ratings))
    time = np.sort(generator.integers(25, size=ratings)) * 200
    return log_of(rater, rated, generator.choice([-10, -1, 1, 3], ratings), time)


class Spy:
    calls: ClassVar = []

    def reset(self, worlds, peers):
        self.calls.clear()

    def forget(self, world, peer):
        assert len(peer) == 0

    def trust(self, world, asker, subject):
        return np.zeros(len(subject))

    def record(self, world, rater, subject, value):
        self.calls.append((rater.tolist(), subject.tolist(), value.tolist()))

    def pass_time(self, seconds):
        self.calls.append(seconds)


def test_ebay_on_a_log_worked_by_hand():
    # Trader 1's scores before each rating are 0, 1, 1 and 1, and trader 2's are 0 and -1.
    log = log_of([0] * 6, [1, 1, 1, 1, 2, 2], [1, 1, -1, 1, -1, -1], [0, 1, 1, 2, 3, 4])
    assert predictions(log, make_mechanism("ebay")).tolist() == [0, 1, 1, 1, 0, -1]
    result = replay(log, "ebay")
    # Negatives at 1, 0 and -1 against positives at 0, 1 and 1 win 1, 2.5 and 3 of 3 pairs each.
    assert (result.auc, result.first_ratings) == (pytest.approx(6.5 / 9), 2)
    assert result.auc_of_known.mean == pytest.approx(3 / 4)


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_rating_informs_a_prediction_at_or_before_its_time(name):
    generator = np.random.default_rng(0)
    log = random_log(generator)
    before = predictions(log, make_mechanism(name))
    for moment in generator.choice(log.time, 5):
        flipped = np.where(log.time >= moment, -log.score, log.score)
        after = predictions(
            log_of(log.rater, log.rated, flipped, log.time - 1e9), make_mechanism(name)
        )
        assert np.array_equal(before[log.time <= moment], after[log.time <= moment])
    assert name == "none" or len(set(before)) > 1


@pytest.mark.parametrize(
    ("scale", "values"), [("binary", [0, 0, 0.5, 1, 1]), ("graded", [0, 0.25, 0.5, 0.55, 1])]
)
def test_a_mechanism_gets_scaled_scores_real_waits_and_the_first_traders_numbered_highest(
    scale, values
):
    replay(
        log_of([2, 2, 0, 0, 0], [0, 1, 1, 1, 1], [-4, -2, 0, 1, 10], [0, 0, DAY, DAY, DAY]),
        Spy,
        scale=scale,
    )
    assert Spy.calls == [([2, 2], [1, 0], values[:2]), DAY, ([1] * 3, [0] * 3, values[2:]), 0]


def test_a_log_with_no_times_goes_row_by_row():
    log = log_of([0] * 3, [1] * 3, [1, 1, -1], None)
    assert predictions(log, make_mechanism("ebay")).tolist() == [0, 1, 2]


def test_the_auc_is_the_share_of_pairs_in_order():
    generator = np.random.default_rng(1)
    for _ in range(50):
        trust, negative = (
            generator.integers(5, size=30) * 1.0,
            np.arange(30) < generator.integers(1, 30),
        )
        gaps = trust[~negative][:, None] - trust[negative]
        expected = ((gaps > 0) + (gaps == 0) / 2).mean()
        assert auc(trust, negative, np.arange(30)).mean == pytest.approx(expected)


def test_the_interval_covers_the_truth_when_a_traders_ratings_are_alike():
    # Unit normals one apart have an AUC of Φ(1/√2). Each trader repeats its one rating five times.
    generator, covered = np.random.default_rng(2), 0
    for _ in range(300):
        negative = generator.random(200) < 0.3
        trust = generator.normal(size=200) - negative
        found = auc(trust.repeat(5), negative.repeat(5), np.arange(200).repeat(5))
        covered += found.low < 0.76025 < found.high
    assert 0.91 < covered / 300 < 0.99


def test_a_log_with_nothing_to_predict_is_refused():
    with pytest.raises(InputError, match="No rating of the log is negative"):
        replay(log_of([0, 0], [1, 1], [1, 2], None), "ebay")


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_mechanism_replays_bitcoin_otc(name):
    result = replay(public_file("soc-sign-bitcoinotc.csv.gz"), name)
    assert (result.ratings, result.negative) == (35_592, 3_563)
    assert (result.auc == pytest.approx(0.5)) == (name == "none")
