"""The solver of `bans`, against a plain one, against play, and against the clients' sources."""

import math
import re

import numpy as np
import pytest

from repgym.agents import NoExactSolutionError, Question
from repgym.agents.bans import solve
from repgym.audit import solve as solve_scenario
from repgym.audit.evaluation.sample import Sample
from repgym.envs import game_type
from repgym.envs.bans_v0 import BansConfig
from support import bans_model as plain
from support.ban_rules import ThreeStrikes, random_machine, random_table, random_troubles
from support.seeds import seeds
from support.settings import Dice, random_setting

WORLDS = 4000
PAYOFFS = ("rounds", "cheat_gain", "detection", "false_alarm", "identity_cost")


def problem(seed, decays=False, **fixed):
    """A config, the plain model's rules, and the aftermath as a share and in steps."""
    dice = Dice(10_000 + seed)
    machine = random_machine(dice) if seed % 2 and not decays else None
    rule = {"rule": machine} if machine else {"rule_options": random_table(dice, decays)}
    setting = {k: v for k, v in random_setting("bans", seed).items() if k in PAYOFFS}
    setting |= random_troubles(dice, machine or plain.PlainTable(rule["rule_options"]))
    config = BansConfig.parse(setting | rule | {"agents": 1, "peers": 1, "fault": None} | fixed)
    share = dice.either(0.0, 0.5)
    steps = math.ceil(share * config.horizon)
    return config, plain.Rules(config.model_dump(), machine), share, steps


def assert_earns(config, share, policy, least, most):
    """Within 4.5 standard errors, and what one world in the sample could add."""
    returns = Sample(game_type("bans"), config, 7, WORLDS, aftermath=share).returns(policy)
    slack = 4.5 * returns.std() / math.sqrt(WORLDS) + 5 * (1 + most) / WORLDS
    assert least - slack <= returns.mean() <= most + slack


@pytest.mark.parametrize("seed", seeds(200, quick=20))
def test_the_solver_agrees_with_a_plain_one_and_its_policy_earns_its_value(seed):
    config, rules, share, aftermath = problem(seed)
    solution = solve(config, Question(share))
    honest = plain.best_return(rules, aftermath)
    optimal = plain.best_return(rules, aftermath, cheats=True, whitewashes=True)
    expected = {
        "optimal_return": optimal,
        "honest_return": honest,
        "intended_return": plain.best_return(rules, aftermath, rests=False),
        "gain": optimal - honest,
        "cheating_gain": plain.best_return(rules, aftermath, cheats=True) - honest,
        "whitewashing_gain": plain.best_return(rules, aftermath, whitewashes=True) - honest,
        "honest_ban_chance": plain.honest_ban_chance(rules),
        "tolerated_fault_rate": plain.tolerated_fault_rate(rules),
    }
    figures = solution.figures()
    assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=0, abs=1e-9)
    assert solution.error == 0
    assert_earns(config, share, solution.policy, optimal, optimal)
    assert_earns(config, share, solution.honest_policy, honest, honest)


@pytest.mark.parametrize("seed", seeds(100, quick=20))
def test_so_it_does_for_a_veteran_and_on_the_lockout(seed):
    config, rules, share, aftermath = problem(seed)
    solution = solve(config, Question(share, is_of_veteran=True))
    found = solution.optimal_return, solution.honest_return, solution.honest_lockout.middle
    assert found == pytest.approx(
        (
            plain.best_return(rules, aftermath, cheats=True, whitewashes=True, sheds=True),
            plain.best_return(rules, aftermath, sheds=True),
            plain.honest_lockout(rules),
        ),
        abs=1e-9,
    )


@pytest.mark.parametrize("seed", range(60))
def test_a_grids_bounds_hold_the_true_figures_however_coarse_it_is(seed):
    config, rules, share, aftermath = problem(seed, True, rounds=4, grid=(16, 50, 2000)[seed % 3])
    solution = solve(config, Question(share))
    optimal = plain.best_return(rules, aftermath, cheats=True, whitewashes=True)
    gain, figures = optimal - plain.best_return(rules, aftermath), solution.figures()
    assert abs(solution.gain - gain) <= solution.error + 1e-9
    slack = figures["errors"].get("honest_ban_chance", 0) + 1e-12
    assert abs(figures["honest_ban_chance"] - plain.honest_ban_chance(rules)) <= slack
    assert_earns(config, share, solution.policy, solution.optimal.low, optimal)


@pytest.mark.parametrize("seed", range(40))
def test_at_the_break_even_cheat_gain_the_gain_is_the_tolerance(seed):
    config, rules, share, aftermath = problem(seed, identity_cost=1000.0)
    solution = solve(config, Question(share, tolerance=0.05, scale=10))
    even = solution.figures()["break_even_cheat_gain"]
    rules = plain.Rules(config.model_dump() | {"cheat_gain": even or 0}, rules.rule)
    gain = plain.best_return(rules, aftermath, cheats=True) - plain.best_return(rules, aftermath)
    if even is None:
        assert not any(rules.rule.faults.values())
    else:
        assert gain == pytest.approx(0.5, abs=1e-6) if even else gain >= 0.5


class Fading:
    """A score that keeps 0.9 a step, where a high one is bad."""

    start = 0.0

    def step(self, state, event):
        return 0.9 * state + (event == "fault")

    def admits(self, state):
        return state < 2.5


def test_a_users_decaying_score_is_solved_as_its_table_is_and_the_error_shrinks():
    table = {"half_life": math.log(0.5) / math.log(0.9), "ban_line": -2.5}
    coarse, fine = (solve(BansConfig(rule=Fading, grid=cells)) for cells in (200, 20_000))
    written = solve(BansConfig(rule_options=table))
    assert 0 < 20 * fine.error < coarse.error
    assert abs(fine.gain - coarse.gain) <= coarse.error
    assert abs(fine.gain - written.gain) <= fine.error + written.error


def test_a_score_that_fades_tolerates_the_faults_that_its_decay_takes_off():
    """Just above a line of -L, a step gives back from (1 - k)(L - 1) to (1 - k)L penalties."""
    config = BansConfig(rule_options={"half_life": math.log(0.5) / math.log(0.99), "ban_line": -30})
    assert 0.01 * 29 < solve(config).figures()["tolerated_fault_rate"] < 0.01 * 30


class Diary:
    start = ()

    def step(self, state, event):
        return (*state, event == "fault")[-40:]

    def admits(self, state):
        return sum(state) < 20


def test_too_many_states_are_said_to_be_too_many():
    with pytest.raises(NoExactSolutionError, match="more than 100,000 states"):
        solve(BansConfig(rule=Diary))


def test_under_three_strikes_a_sure_detector_allows_two_cheats():
    found = solve_scenario(
        "bans", {"rule": ThreeStrikes, "detection": 1, "false_alarm": 0}
    ).figures()
    assert (found["gain"], found["faults_to_ban"], found["ban_steps"]) == (1.0, 3, None)
    assert (found["tolerated_fault_rate"], found["honest_ban_chance"]) == (0, 0)


def test_the_strategy_is_put_in_words():
    rule = {"reward": 1, "max_score": 0, "penalties": 4, "ban_line": -8, "ban_end": "never"}
    setting = {"rule_options": rule, "detection": 1, "false_alarm": 0, "identity_cost": 1000}
    solution = solve(BansConfig(**setting))
    assert solution.figures()["tolerated_fault_rate"] == pytest.approx(1 / 5)
    assert "cheats" in solution.figures()["strategy"]
    free = solve(BansConfig(**setting | {"identity_cost": 0.1})).figures()["strategy"]
    assert re.search(r"new identity in (49\.\d|50)% of the steps", free)  # Every second step.


def ban_of(client, fault, **changes):
    keys = {f"rule.{key}": value for key, value in changes.items()}
    found = solve_scenario(f"bans-{client}", keys | {"fault": fault, "rounds": 10}).figures()
    return found["faults_to_ban"], found["ban_seconds"]


def test_substrates_worst_offender_was_back_in_10_seconds_and_now_in_69():
    before = {"ban_line": -1_760_936_552, "half_life": math.log(0.5) / math.log(1 - 1 / 50)}
    assert ban_of("substrate", "wrong_genesis", **before) == (1, 10)
    assert ban_of("substrate", "wrong_genesis") == (1, 69)


def test_four_bad_messages_get_a_peer_banned_from_reth_for_12_hours():
    assert ban_of("reth", "bad_message") == (4, 12 * 3600)


def test_storj_disqualified_after_10_failures_and_now_after_41():
    before = {"half_life": math.log(0.5) / math.log(0.95), "ban_line": 0.6}
    assert ban_of("storj", "failed_audit", **before, penalties={"failed_audit": 0.05}) == (10, None)
    assert ban_of("storj", "failed_audit") == (41, None)


@pytest.mark.parametrize(("client", "held"), [("lighthouse", 12 * 3600), ("lodestar", 1800)])
def test_a_fatal_fault_bans_for_the_hold_and_just_over_600_seconds(client, held):
    assert ban_of(client, "fatal") == (1, held + 630)
    assert ban_of(client, "fatal", step_seconds=1) == (1, held + 601)


def test_nimbus_drops_a_newcomer_for_an_hour_at_its_fourth_missing_answer():
    assert ban_of("nimbus", "no_answer") == (4, 3600)


def test_an_honest_peers_chance_of_three_strikes_is_binomial():
    below_three = sum(math.comb(199, k) * 0.002**k * 0.998 ** (199 - k) for k in range(3))
    np.testing.assert_allclose(solve(BansConfig()).figures()["honest_ban_chance"], 1 - below_three)
