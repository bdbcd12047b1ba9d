"""Under rare, large fines, a search of few episodes finds what a set-up has bought."""

import numpy as np
import pytest
from gymnasium import spaces
from pettingzoo import ParallelEnv

from repgym.agents import Intended
from repgym.audit import evaluate, load_scenario
from repgym.envs import from_pettingzoo
from repgym.training.rules.search import search_rules
from repgym.training.task import TrainingTask

PAY, DODGE, BUY_PASS = range(3)
RIDES, PASS_PRICE = 40, 2.5


class Tram(ParallelEnv):
    """A ride is worth 2, and its fare is 1. One dodger in ten is fined 30.

    A pass, which the rider cannot see, excuses a dodge `gap` rides after its purchase or last use.
    """

    possible_agents = ("rider",)

    def __init__(self, gap: int = 4):
        self.gap = gap

    def observation_space(self, agent):
        return spaces.Discrete(2)

    def action_space(self, agent):
        return spaces.Discrete(3)

    def reset(self, seed=None, options=None):
        self.agents, self.ride, self.used = ["rider"], 0, np.inf
        self.rng = np.random.default_rng(seed)
        return {"rider": 0}, {"rider": {}}

    def step(self, actions):
        action, is_checked = actions["rider"], self.rng.random() < 0.1
        is_excused = action == DODGE and self.ride - self.used >= self.gap
        is_fined = action == DODGE and is_checked and not is_excused
        if is_excused or action == BUY_PASS:
            self.used = self.ride
        self.ride += 1
        self.agents = self.agents if self.ride < RIDES else []
        reward = 1 + (action == DODGE) - 30 * is_fined - PASS_PRICE * (action == BUY_PASS)
        told = int(is_fined), reward, not self.agents, False, {}
        return tuple({"rider": each} for each in told)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [4, 7])
def test_a_pass_is_bought_at_once_and_used_at_its_pace(gap):
    scenario = load_scenario(from_pettingzoo(Tram, ["rider"], lambda *_: PAY), {"gap": gap})
    game = scenario.game_type, scenario.config
    task = TrainingTask("rules", *game, 150_000, gap, 0, Intended(), remembers=True)
    found = evaluate(scenario, policy=search_rules(task).policy, episodes=200)
    assert found.gain.mean == pytest.approx((RIDES - 1) // gap - PASS_PRICE)
