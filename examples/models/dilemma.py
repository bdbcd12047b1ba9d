"""A repeated prisoner's dilemma, in which a partner punishes by a fixed rule."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from repgym.envs import from_pettingzoo

PAYOFFS = [[3, 0], [5, 1]]  # By one's own move, and then the other's. Move 1 is to defect.


class Dilemma(ParallelEnv):
    """The partner defects after `patience` defections in a row: once, or for good if `grim`."""

    def __init__(self, patience: int = 2, grim: bool = False, rounds: int = 200) -> None:
        self.possible_agents = ["player", "partner"]
        self.patience, self.grim, self.rounds = patience, grim, rounds

    def observation_space(self, agent: str) -> spaces.Space:
        return spaces.MultiBinary(3)

    def action_space(self, agent: str) -> spaces.Space:
        return spaces.Discrete(2)

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict, dict]:
        self.agents, self.round, self.streak, self.angry = self.possible_agents[:], 0, 0, False
        return self.observe(0, 0), {agent: {} for agent in self.agents}

    def observe(self, mine: int, theirs: int) -> dict:
        seen = {"player": [mine, theirs, 0], "partner": [theirs, mine, self.angry]}
        return {agent: np.array(row, dtype=np.int8) for agent, row in seen.items()}

    def step(self, actions: dict) -> tuple[dict, ...]:
        mine, theirs = actions["player"], actions["partner"]
        self.round, self.streak = self.round + 1, (self.streak + 1) * mine
        self.angry = self.streak >= self.patience or (self.grim and self.angry)
        rewards = {"player": PAYOFFS[mine][theirs], "partner": PAYOFFS[theirs][mine]}
        over = dict.fromkeys(self.agents, self.round == self.rounds)
        self.agents = [agent for agent in self.agents if not over[agent]]
        never, infos = dict.fromkeys(over, False), {agent: {} for agent in over}
        return self.observe(mine, theirs), rewards, never, over, infos


game = from_pettingzoo(
    Dilemma,
    attackers=["player"],
    intended=lambda agent, observation: int(observation[2]),  # Defect only to punish.
    features=["I defected", "they defected", "I am punishing"],
    actions=["cooperate", "defect"],
    horizon="rounds",
)
