"""The timing game's exact payoffs, against the paper, enumeration and play."""

import itertools

import numpy as np
import pytest

from repgym.agents import timing
from repgym.audit import audit, evaluate, solve
from repgym.envs import InputError
from repgym.envs.timing_v0 import TimingConfig

HIGHEST, LOWEST = 0.5, 0.03


def enumerated(config, chances):
    """Every set of entrants in every round, with its chance."""
    count, returns = config.players, np.zeros(config.players)
    for column in np.transpose(chances):
        for entered in itertools.product((0, 1), repeat=count):
            chance = np.where(entered, column, 1 - column).prod()
            crowd = sum(entered) if config.adaptive_offer else 0
            offer = max(LOWEST, (1 - crowd / count) ** 2 * HIGHEST)
            returns += [chance * offer * entered[j] * (crowd <= j + 1) for j in range(count)]
    return returns


def random_profiles(seed, count=40):
    generator = np.random.default_rng(seed)
    for _ in range(count):
        players, rounds = generator.integers(1, 7), generator.integers(1, 5)
        repeat, adaptive = generator.random(2) < (0.4, 0.8)
        config = TimingConfig(
            players=players, rounds=rounds, repeat_entry=repeat, adaptive_offer=adaptive
        )
        once = generator.dirichlet(np.ones(rounds + 1), players)[:, :rounds]
        yield config, generator.random((players, rounds)) if repeat else once


@pytest.mark.parametrize(
    ("rounds", "expected"),
    [
        (3, [16 / 81 * HIGHEST, 20 / 81 * HIGHEST, 20 / 81 * HIGHEST + LOWEST / 9]),
        (2, [4 / 36 * HIGHEST, 6 / 36 * HIGHEST, 6 / 36 * HIGHEST + LOWEST / 4]),
    ],
)
def test_three_players_get_the_payoffs_of_section_v(rounds, expected):
    assert solve("timing", {"rounds": rounds}).figures()["payoffs"] == pytest.approx(expected)


def test_payoffs_agree_with_enumeration_for_any_profile():
    for config, chances in random_profiles(0):
        uniform = np.full_like(chances, 1 / config.rounds)
        assert timing.payoffs(config, chances) == pytest.approx(enumerated(config, chances))
        assert timing.uniform_payoffs(config) == pytest.approx(enumerated(config, uniform))


def test_no_pure_strategy_beats_a_best_response():
    for config, chances in random_profiles(1, count=15):
        rows = itertools.product((0, 1), repeat=config.rounds)
        rows = [row for row in rows if config.repeat_entry or sum(row) <= 1]
        responses, regret = timing.best_responses(config, chances), 0.0
        for player in range(config.players):
            is_player = np.arange(config.players)[:, None] == player
            *others, chosen = (
                enumerated(config, np.where(is_player, row, chances))[player]
                for row in (*rows, responses[player])
            )
            assert chosen == pytest.approx(max(others))
            regret += chosen - enumerated(config, chances)[player]
        assert timing.nash_conv(config, chances) == pytest.approx(regret)


def test_a_million_players_are_solved():
    payoffs = solve("timing", {"players": 10**6, "rounds": 10}).figures()["payoffs"]
    # A tenth of them enter in each round, which only a rank above that takes.
    assert (payoffs[90_000], payoffs[110_000]) == pytest.approx((0, 0.81 * HIGHEST), abs=1e-5)


@pytest.mark.parametrize("scenario", ["timing", "timing-repeated"])
@pytest.mark.parametrize("rank", [1, 3, 5])
def test_play_agrees_with_the_solver(scenario, rank):
    setting = {"players": 5, "rounds": 4, "seat_rank": rank}
    exact, played = solve(scenario, setting), evaluate(scenario, setting, policy="exact")
    for interval, value in (
        (played.baseline, exact.intended_return),
        (played.policy_return, exact.optimal_return),
    ):
        assert interval.mean == pytest.approx(value, abs=interval.high - interval.low)


def test_one_seats_best_response_does_not_decide_for_a_coalition():
    setting = {"agents": 3, "audit.learner_steps": 1, "audit.test_worlds": 2000}
    result = audit("timing", setting, threat="coalition")
    staggered = next(each for each in result.candidates if each.name == "staggered")
    assert (result.verdict, result.exact_gain) == ("broken", None)
    assert result.winner == staggered.name
    assert result.metrics["seat_return"].mean == pytest.approx(4 / 9 * HIGHEST)


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        ([[1, 0]], r"shaped \(2, 2\)"),
        ([[1, 0], [0]], r"shaped \(2, 2\)"),
        ([[1, 0], [0, float("nan")]], "chances from 0 to 1"),
        ([[1, 0], [1, 1]], "rank 2 add up to 2"),
    ],
)
def test_a_bad_profile_names_its_fault(profile, cause):
    with pytest.raises(InputError, match=cause):
        timing.payoffs(TimingConfig(players=2, rounds=2), profile)
