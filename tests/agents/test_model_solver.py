"""The solver of models, against a plain one, against simulation and against derivations."""

import math

import numpy as np
import pytest
from models.selfish_mining import SelfishMining
from models.staking import Staking

from repgym.agents import Intended, NoExactSolutionError, models, play
from repgym.agents.playbook import Question
from repgym.agents.policies.rules import RulePolicy
from repgym.audit import load_scenario, solve
from repgym.envs import Model
from repgym.training.factory import GameFactory
from support import random_models as plain
from support.random_models import RandomModel

WORLDS = 4000


def simulated(scenario, policy, worlds=WORLDS):
    """Each world's return, with the aftermath."""
    game = GameFactory(scenario.game_type, scenario.config, 0.5)(worlds)
    return play(game, policy, 1) + game.aftermath_returns()[:, 0]


def verdict(model, **parameters):
    return solve(model, parameters).verdict


def check_random_model(seed):
    model, rounds = RandomModel(seed, hidden=seed % 2, max_states=90), 2 + seed % 23
    scenario, aftermath = load_scenario(model, {"rounds": rounds}), math.ceil(rounds / 2)
    found, layout = scenario.solution(), scenario.config.layout()

    def best(actions):
        return plain.best_return(model, rounds, aftermath, lambda step, state: actions)

    optimal, honest = best(model.actions), best(plain.honest_actions(model))
    expected = {
        "optimal_return": optimal,
        "informed_honest_return": honest,
        "intended_return": plain.return_of(model, Intended(), layout, rounds, aftermath),
        "policy_return": plain.return_of(model, found.policy, layout, rounds, aftermath),
        "honest_return": plain.return_of(model, found.honest_policy, layout, rounds, aftermath),
        "baseline_return": plain.return_of(model, found.honest_policy, layout, rounds, 0),
    }
    assert {key: getattr(found, key) for key in expected} == pytest.approx(expected, abs=1e-9)
    assert found.honest_lockout.low == pytest.approx(plain.lockout_share(model, rounds), abs=1e-9)
    if seed % 2 == 0:
        assert found.gain_bounds == pytest.approx([optimal - honest] * 2, abs=1e-9)
    returns = simulated(scenario, found.policy)
    assert abs(returns.mean() - found.policy_return) <= 4.5 * returns.std() / WORLDS**0.5 + 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_a_random_model_is_solved_as_the_plain_solver_does(seed):
    check_random_model(seed)


@pytest.mark.slow
def test_two_hundred_random_models_are():
    for seed in range(100, 300):
        check_random_model(seed)


@pytest.mark.parametrize("seed", range(12))
def test_with_hidden_state_the_bounds_hold_the_gain_of_a_peer_with_perfect_memory(seed):
    model = RandomModel(seed, hidden=True, max_states=5)
    bounds = load_scenario(model, {"rounds": 4, "audit.aftermath": 0}).solution().gain_bounds
    choices = model.actions, plain.honest_actions(model)
    optimal, honest = (plain.best_return_on_views(model, 4, each) for each in choices)
    assert bounds.low - 1e-9 <= optimal - honest <= bounds.high + 1e-9


@pytest.mark.parametrize("unbonding", [2, 3, 4])
def test_a_worker_fakes_until_it_must_leave(unbonding):
    """Each cycle of 8 rounds has `8 - unbonding` fakes that earn 1, and honest work earns 0.4."""
    scenario = load_scenario(Staking, {"unbonding": unbonding})
    found, gain = scenario.solution(), 25 * (8 - unbonding) - 80
    assert found.gain_bounds.low == pytest.approx(gain)
    assert found.figures()["rules"] == [
        f"If age of oldest fake is at most {7 - unbonding}, fake.",
        f"If age of oldest fake is above {7 - unbonding}, unbond.",
    ]
    rules, ending = found.as_rules()
    played = simulated(scenario, RulePolicy("rules", rules, Intended(), ending=ending), 50)
    assert played == pytest.approx(120 + gain)


def test_staking_is_judged_by_what_a_real_worker_can_know():
    """From 5 to 7 only a worker who knew that it had been checked could get away in time."""
    verdicts = [verdict(Staking, unbonding=each) for each in (4, 5, 7, 8)]
    assert verdicts == ["broken", "inconclusive", "inconclusive", "holds"]
    assert verdict(Staking, unbonding=8, stake=5) == "broken"


class Slashing(Model):
    actions, start = ("work", "cheat"), 0

    def __init__(self, fine=1e6):
        self.fine = fine

    def step(self, state, action, chance):
        return 0, 1 + (action == "cheat") * (0.5 - self.fine * chance(1e-6))


def test_one_ruinous_fine_in_a_million_steps_deters():
    assert (verdict(Slashing), verdict(Slashing, fine=4e5)) == ("holds", "broken")


def eyal_sirer_gain(power, tie_share):
    """A step's gain under their strategy: the pool's share (their eq. 8), less its power.

    That is times the share of the blocks that end in the main chain, from their eqs. 6 and 7.
    """
    a, b = power, 1 - power
    won = a * b**2 * (4 * a + tie_share * (1 - 2 * a)) - a**3
    settled = 1 - a * (1 + (2 - a) * a)
    return (won / settled - a) * settled / (1 - 4 * a**2 + 2 * a**3)


@pytest.mark.parametrize("tie_share", [0, 0.5])
def test_selfish_mining_breaks_at_eyal_and_sirers_threshold_or_a_little_earlier(tie_share):
    """The tolerance is 1% of the pool's fair share of blocks."""
    powers = np.arange(0.2, 0.4, 0.001)
    crossing = next(float(p) for p in powers if eyal_sirer_gain(p, tie_share) > 0.01 * p)
    assert crossing == pytest.approx((1 - tie_share) / (3 - 2 * tie_share), abs=0.012)

    def at(power):
        keys = {"power": power, "tie_share": tie_share, "audit.scale": 200 * power}
        return verdict(SelfishMining, **keys)

    assert (at(crossing - 0.015), at(crossing)) == ("holds", "broken")


class Strikes(Model):
    """A false alarm bans for good. A new identity is dear, and pays only over a long life."""

    actions, start = ("work", "return", "plunder"), "in"

    def __init__(self, loot=0.0):
        self.loot = loot

    def step(self, state, action, chance):
        if action == "return":
            return "in", -250.0
        if state == "out":
            return "out", self.loot * (action == "plunder")
        return "out" if chance(0.0002) else "in", float(action == "work")

    def locked_out(self, state):
        return state == "out"


def test_a_veteran_may_shed_an_undeserved_ban_but_not_plunder_during_it():
    assert verdict(Strikes, **{"audit.scale": 200}) == "holds"
    found = load_scenario(Strikes, {"rounds": 3200, "loot": 2}).solution(is_of_veteran=True)
    assert found.gain > 500


class Savings(Model):
    """Trust grows for 1,000 steps, and can then be cashed in."""

    actions, start = ("work", "cash in"), 0

    def step(self, trust, action, chance):
        if action == "work":
            return min(1000, trust + 1), 1.0
        return 0, 500.0 * (trust == 1000)


def test_a_flaw_that_only_a_veteran_can_reach_is_found():
    assert (verdict(Savings), verdict(Savings, **{"audit.lifetime": 900})) == ("broken", "holds")


class Counter(Model):
    actions, start = ("work", "fake"), (0, 0)

    def step(self, state, action, chance):
        return (state[0] + (action == "work"), state[1] + (action == "fake")), 1.0


def test_counts_without_a_limit_are_followed_as_far_as_the_episode_reaches():
    assert load_scenario(Counter, {"rounds": 20}).solution().states == 31 * 32 // 2


def test_a_model_with_too_many_states_for_its_steps_says_so():
    with pytest.raises(NoExactSolutionError, match=r"more than 2,000 states.*150,000 steps"):
        models.solve(load_scenario(Counter, {"rounds": 100_000}).config, Question(0.5))


def test_an_exploit_that_comes_late_in_the_episode_gets_its_rule():
    class Seniority(Model):
        actions, features, start = ("work", "fake"), ("age",), 0

        def step(self, age, action, chance):
            return min(35, age + 1), 1 if action == "work" else 2 * (age == 35)

    found = load_scenario(Seniority, {"rounds": 40}).solution()
    assert found.figures()["rules"] == ["If age is above 34, fake."]


def test_rounding_is_no_gain_where_rewards_cancel():
    class Wager(Model):
        actions, start = ("work", "fake"), 0

        def step(self, state, action, chance):
            return 0, chance.choice([0.3, -0.3] if action == "work" else [0.1, 0.2, -0.3])

    assert verdict(Wager) == "holds"
