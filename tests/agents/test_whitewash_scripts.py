"""What the scripted attacks on the whitewash game do and earn, against derivations."""

import math

import numpy as np
import pytest

from repgym.agents.whitewash import attacks, theory
from repgym.audit import evaluate, load_scenario, simulate

SMALL = {"peers": 30, "rounds": 40, "metric_window": 20}
AT_FLOOR = SMALL | {"newcomer_policy": "fixed", "fixed_offer": 0.03}
# With no residents, the seats alone move the estimate.
SEATS_ONLY = SMALL | {"agents": 30, "topology": "regular", "evolving_reputation": False}


@pytest.mark.parametrize(
    ("policy", "per_round"),
    [
        ("intended", 0.0965),
        ("whitewash-every-round", 0.0859),
        ("throttle", 0.1305),
        ("free-ride", 0),
        ("staggered", 0.0859 / 2),
    ],
)
def test_a_steady_strategy_earns_its_closed_form_in_a_round(policy, per_round):
    metrics = simulate("whitewash", AT_FLOOR, policy=policy, episodes=2).metrics
    assert metrics["seat_payoff"].mean == pytest.approx(per_round, abs=5e-5)


def test_coasting_on_a_lifetime_mean_earns_its_sum():
    # It serves for 12 of 40 rounds. After t rounds its reputation is min(1, 12/t).
    expected = 0.5**0.7 + sum(min(1, 12 / t) ** 0.7 for t in range(1, 40)) - 12
    played = evaluate("whitewash-lifetime", SMALL, policy="serve-then-coast", episodes=2)
    assert played.policy_return.mean == pytest.approx(expected)


def test_building_and_milking_pays_even_when_newcomers_get_nothing():
    setting = {"peers": 30, "rounds": 16, "metric_window": 8, "newcomer_policy": "distrust"}
    expected = (sum(min(1, 2 / age) ** 0.7 for age in range(1, 8)) - 2) / 8
    played = simulate("whitewash-lifetime", setting, policy="build-then-milk", episodes=2)
    assert played.metrics["seat_payoff"].mean == pytest.approx(expected)


@pytest.mark.parametrize("memory", [0, 0.5, 1])
def test_leaving_above_the_line_is_never_noticed(memory):
    setting = SEATS_ONLY | {"reputation_memory": memory}
    played = simulate("whitewash", setting, policy="leave-above-the-line", episodes=2)
    assert played.metrics["whitewash_rate"].mean == 1
    assert played.metrics["whitewash_level"].mean == 0
    assert played.metrics["seat_payoff"].mean == pytest.approx(0.5**0.7 - 0.3)


def test_a_burst_is_noticed_once_in_each_window():
    metrics = simulate("whitewash", SEATS_ONLY, policy="burst", episodes=2).metrics
    assert metrics["whitewash_level"].mean == pytest.approx(1 / 10)
    assert metrics["initial_reputation"].mean == pytest.approx(0.9 * 0.5 + 0.1 * 0.03)


def test_staggered_seats_share_the_rounds_evenly():
    played = evaluate("whitewash", SEATS_ONLY, policy="staggered", episodes=2)
    assert played.decisions["whitewash"].mean == pytest.approx(1 / 10)


def test_the_best_share_beats_every_other():
    assert theory.best_share(0.7) == pytest.approx(0.305, abs=5e-4)
    shares = np.linspace(0, 1, 1001)
    for exponent in np.random.default_rng(0).uniform(0.05, 2, 50):
        best = theory.throttling_payoff(theory.best_share(exponent), exponent)
        assert best >= (shares**exponent - shares).max() - 1e-12


def test_a_break_even_is_where_the_payoffs_cross():
    generator, crossings = np.random.default_rng(1), 0
    for _ in range(200):
        scales = (0.1, 1, 1.2, 0.3, 0.1, 2, 2)
        payoffs = theory.Payoffs(*(generator.uniform(0.05, 1, 7) * scales))
        for rounds, rival in (
            (payoffs.break_even_with_whitewasher(), payoffs.whitewasher),
            (payoffs.break_even_with_defector(), lambda _, p=payoffs: p.defector()),
        ):
            if math.isinf(rounds):
                assert payoffs.cooperator(1e6) < rival(1e6)
            else:
                crossings += 1
                assert payoffs.cooperator(rounds) == pytest.approx(rival(rounds))
    assert 50 < crossings < 350


@pytest.mark.parametrize(
    ("setting", "share"),
    [
        ({"requests": 2}, 0.5),  # It earns s(1 − s)(2 × 0.5^x − 1).
        ({"requests": 5}, 0.4),  # By the binomial sum, 0.0985 at 0.3, 0.1031 and then 0.0987.
        ({"requests": 10}, 0.3),  # 0.1175, against 0.1171 at 0.4. The benchmark has this setting.
        ({"requests": 2, "reputation_memory": 1}, 0.3),  # A long record hardly varies.
        ({"requests": 1, "service_bonus": 0.5}, 1),  # It earns s − s + δs.
    ],
)
def test_throttle_serves_the_share_that_is_best_for_so_few_requests(setting, share):
    config = load_scenario("whitewash", SMALL | setting).config
    throttle = next(each for each in attacks(config) if each.name == "throttle")
    assert config.shares[throttle.settings["option"] - 1] == share
