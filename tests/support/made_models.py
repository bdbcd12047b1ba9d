"""PettingZoo models that a test puts together from its own parts."""

import random
from typing import ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv

from repgym.audit import load_scenario
from repgym.envs import from_pettingzoo


class Table(ParallelEnv):
    """Ann and Bob play four rounds, and then the game `terminates` or is truncated."""

    possible_agents = ("ann", "bob")
    rounds, terminates = 4, True
    observations = actions = spaces.Discrete(2)

    def observation_space(self, agent):
        return self.observations

    def action_space(self, agent):
        return self.actions

    def see(self, agent):
        return 0

    def tell(self, agent):
        return {}

    def pay(self, agent, action):
        return 1.0

    def is_over(self, actions):
        return self.round >= self.rounds

    def reset(self, seed=None, options=None):
        self.agents, self.round, self.rng = ["ann", "bob"], 0, random.Random(seed)
        return {a: self.see(a) for a in self.agents}, {a: self.tell(a) for a in self.agents}

    def step(self, actions):
        self.round += 1
        rewards = {agent: self.pay(agent, action) for agent, action in actions.items()}
        over = self.is_over(actions)
        self.agents = [] if over else self.agents
        ended, cut = (
            dict.fromkeys(actions, over and self.terminates == is_end) for is_end in (1, 0)
        )
        return (
            {a: self.see(a) for a in actions},
            rewards,
            ended,
            cut,
            {a: self.tell(a) for a in actions},
        )


class Script(AECEnv):
    """Plays `turns`, each of which is the mover, what each agent is paid, and who is then done.

    `bequests` has what others are paid in an agent's last step.
    """

    metadata: ClassVar = {}
    possible_agents = ("ann", "bob", "cy")
    turns, bequests, stakes = (), {}, {}
    space = spaces.Discrete(2)

    def observation_space(self, agent):
        return self.space

    def action_space(self, agent):
        return self.space

    def observe(self, agent):
        return 0

    def reset(self, seed=None, options=None):
        self.agents, self.at = [*self.possible_agents], 0
        self.rewards = {agent: self.stakes.get(agent, 0) for agent in self.agents}
        self._cumulative_rewards = dict(self.rewards)
        self.terminations, self.truncations = (dict.fromkeys(self.agents, False) for _ in "ab")
        self.infos = {agent: {} for agent in self.agents}
        self.agent_selection = self.turns[0][0]

    def step(self, action):
        mover = self.agent_selection
        if self.terminations[mover]:
            self._was_dead_step(action)
            paid = self.bequests.get(mover, {})
        else:
            self.move(mover, action)
            (_, paid, done), self.at = self.turns[self.at], self.at + 1
            self._cumulative_rewards[mover] = 0
            is_over = self.at == len(self.turns)
            self.terminations |= dict.fromkeys(self.agents if is_over else done, True)
        self.rewards = {agent: paid.get(agent, 0) for agent in self.agents}
        self._accumulate_rewards()
        dead = [agent for agent in self.agents if self.terminations[agent]]
        self.agent_selection = dead[0] if dead else self.agents and self.turns[self.at][0]

    def move(self, agent, action):
        pass


def made(base=Table, **members):
    return type("Made", (base,), members)


def first_option(agent, observation):
    return 0


def game_of(env, intended=first_option, attackers=("ann",), **arguments):
    return from_pettingzoo(env, attackers, intended, **arguments)


def batch_of(game, worlds=1, **parameters):
    """Started, and with no aftermath."""
    batch = load_scenario(game, parameters).factory(worlds)
    batch.reset(0)
    return batch


def played(batch, option=None):
    """The seats' returns with this option or else as intended, and the last transition."""
    total = 0
    while batch.running:
        actions = batch.intended_actions()
        last = batch.step(actions if option is None else np.full_like(actions, option))
        total += last.rewards
    return total + batch.aftermath_returns(), last


def mask(*flags):
    return np.array(flags, dtype=np.int8)
