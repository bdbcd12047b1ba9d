"""The rules of the verdict, and the intervals that they rest on."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from repgym.agents import Bounds
from repgym.audit.evaluation.formatting import estimate, percent
from repgym.audit.evaluation.intervals import Interval, mean_interval, ratio_interval
from repgym.audit.verdict.close_calls import with_repeated_searches
from repgym.audit.verdict.control import judge_planted
from repgym.audit.verdict.decision import Ruling, with_control, with_fresh_gain, with_lockout
from repgym.audit.verdict.lockout import exact_lockout
from repgym.envs.core.measures import Tally


def around(mean, margin=0.01):
    return Interval(mean=mean, low=mean - margin, high=mean + margin)


@pytest.mark.parametrize(
    ("verdict", "fresh", "is_exact", "stands"),
    [
        ("broken", around(0.095), False, True),
        ("broken", around(0.085), False, False),
        ("broken", around(0), True, True),
        ("no-exploit-found", around(0.105), False, True),
        ("no-exploit-found", around(0.115), False, False),
        ("holds", around(0.125), True, True),
        ("holds", around(0.135), True, False),
    ],
)
def test_a_verdict_stands_unless_the_fresh_worlds_refute_it(verdict, fresh, is_exact, stands):
    found = with_fresh_gain(Ruling(verdict, ""), fresh, 0.1, is_exact).verdict
    assert found == (verdict if stands else "inconclusive")


@pytest.mark.parametrize(
    ("on_gain", "share", "verdict", "flaws"),
    [
        ("holds", (0.1, 0.1), "holds", []),
        ("holds", (0.09, 0.11), "inconclusive", []),
        ("no-exploit-found", (0.2, 0.2), "broken", ["locks-out-honest"]),
        ("inconclusive", (0.2, 0.2), "broken", ["locks-out-honest"]),
        ("inconclusive", (0, 0), "inconclusive", []),
        ("broken", (0.09, 0.11), "broken", ["exploit"]),
        ("broken", (0.2, 0.2), "broken", ["exploit", "locks-out-honest"]),
    ],
)
def test_the_verdict_is_the_worse_of_gain_and_lockout(on_gain, share, verdict, flaws):
    ruling, found = with_lockout(Ruling(on_gain, ""), exact_lockout(Bounds(*share), 0.1))
    assert (ruling.verdict, found) == (verdict, flaws)


@pytest.mark.parametrize(
    ("best", "repeated", "verdict"),
    [
        (0.95, [0.95, 0.94, 0.93, 0.2], "no-exploit-found"),
        (0.95, [0.95, 0.88, 0.88, 0.88], "inconclusive"),
        (0.6, [0.3, 0.3, 0.3, 0.3], "no-exploit-found"),
        (0.6, [0.6], "inconclusive"),  # The other three found nothing.
    ],
)
def test_a_close_call_is_safe_only_if_the_searches_agree_within_the_room_left(
    best, repeated, verdict
):
    candidates = [
        SimpleNamespace(name=str(number), gain=around(gain), misconduct=["cheat"], affordable=True)
        for number, gain in enumerate([best, *repeated])
    ]
    race = SimpleNamespace(candidates=candidates, tolerance=1.0)
    ruling = with_repeated_searches(Ruling("no-exploit-found", ""), race, ["1", "2", "3", "4"])
    assert ruling.verdict == verdict


def test_a_control_with_nothing_planted_does_not_pass_and_so_clears_nothing():
    control = judge_planted([], around(0), None, 0.05)
    assert with_control(Ruling("no-exploit-found", ""), control).verdict == "inconclusive"


def test_the_interval_of_a_mean_is_students():
    values = np.random.default_rng(0).normal(size=9)
    found, expected = mean_interval(values), stats.ttest_1samp(values, 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(expected))


def test_the_interval_of_a_ratio_covers_the_truth_when_cases_cluster():
    generator = np.random.default_rng(0)
    cases = generator.integers(0, 40, (2000, 200))
    totals = generator.binomial(cases, generator.beta(0.6, 1.4, cases.shape))
    intervals = [ratio_interval(Tally(*pair)) for pair in zip(totals, cases, strict=True)]
    assert np.mean([each.low <= 0.3 <= each.high for each in intervals]) == pytest.approx(
        0.95, abs=0.015
    )


def test_figures_keep_the_digits_that_matter():
    assert estimate(around(11.59695, 0.00014)) == "11.59695 (11.59681 to 11.59709)"
    assert estimate(around(2, 0), signed=True) == "+2"
    assert estimate(around(2e-13, 1e-13)) == "2e-13 (1e-13 to 3e-13)"
    assert [percent(share) for share in (0, 0.001, 0.5, 0.999, 1)] == [
        "0%",
        "under 1%",
        "50%",
        "over 99%",
        "100%",
    ]
