"""One way to drive each of the five interfaces, so that a test can run on them all."""

from typing import NamedTuple

import numpy as np
import pytest

from support.games import CASES, TWO_GAMES


class Step(NamedTuple):
    """`arrays` are the very objects that the interface returned."""

    observations: list
    rewards: list
    terminated: bool
    truncated: bool
    arrays: list


def _arrays_in(value):
    if isinstance(value, np.ndarray):
        return [value]
    items = value.values() if isinstance(value, dict) else value
    nested = isinstance(value, dict | list | tuple)
    return [array for item in items for array in _arrays_in(item)] if nested else []


class Driver:
    time_limit_argument = "max_episode_steps"

    def __init__(self, case, time_limit=None, **arguments):
        if time_limit:
            arguments[self.time_limit_argument] = time_limit
        self.env = getattr(case, self.name)(**arguments)
        self.generator = np.random.default_rng(0)

    @property
    def game(self):
        return self.env.unwrapped.game

    def action(self, *rows):
        # Option 0 is the most frequent, so that identities also grow old.
        sizes = self.game.layout.head_sizes
        drawn = self.generator.integers(sizes, size=(*rows, len(sizes)))
        return drawn * (self.generator.random(drawn.shape) < 0.5)

    def episode(self, seed):
        steps = [self.reset(seed)]
        while not (steps[-1].terminated or steps[-1].truncated):
            steps.append(self.step())
        return steps


class Parallel(Driver):
    name, time_limit_argument = "parallel", "max_cycles"

    def space(self):
        return self.env.observation_space(self.env.possible_agents[0])

    def reset(self, seed):
        returned = self.env.reset(seed=seed)
        return Step([*returned[0].values()], [], False, False, _arrays_in(returned))

    def step(self):
        returned = self.env.step({agent: self.action() for agent in self.env.agents})
        observations, rewards, terminated, truncated = ([*part.values()] for part in returned[:4])
        arrays = _arrays_in([returned, self.env.state()])
        return Step(observations, rewards, all(terminated), all(truncated), arrays)


class AEC(Parallel):
    name = "aec"

    def reset(self, seed):
        self.env.reset(seed=seed)
        return self._seen()

    def step(self):
        for _ in self.env.agents:
            self.env.step(self.action())
        return self._seen()

    def _seen(self):
        env = self.env
        observations = [env.observe(agent) for agent in env.agents]
        ended = all(env.terminations.values()), all(env.truncations.values())
        return Step(
            observations, [*env.rewards.values()], *ended, _arrays_in([observations, env.infos])
        )


class Single(Driver):
    name = "single"

    def space(self):
        return self.env.observation_space

    def reset(self, seed):
        returned = self.env.reset(seed=seed)
        return Step([returned[0]], [], False, False, _arrays_in(returned))

    def step(self):
        returned = observation, reward, terminated, truncated, _ = self.env.step(self.action())
        return Step([observation], [reward], terminated, truncated, _arrays_in(returned))


class Vector(Driver):
    name = "vector"

    def space(self):
        return self.env.single_observation_space

    def reset(self, seed):
        returned = self.env.reset(seed=seed)
        return Step([*returned[0]], [], False, False, _arrays_in(returned))

    def step(self):
        returned = self.env.step(self.action(self.env.num_envs))
        observations, rewards, terminated, truncated, _ = returned
        return Step(
            [*observations], [*rewards], terminated.all(), truncated.all(), _arrays_in(returned)
        )


class SB3(Single):
    name = "sb3"

    def reset(self, seed):
        self.env.seed(seed)
        observations = self.env.reset()
        return Step([*observations], [], False, False, [observations])

    def step(self):
        returned = observations, rewards, dones, infos = self.env.step(
            self.action(self.env.num_envs)
        )
        if not dones.any():
            return Step([*observations], [*rewards], False, False, _arrays_in(returned))
        truncated = all(info["TimeLimit.truncated"] for info in infos)
        last = [info["terminal_observation"] for info in infos]
        return Step(last, [*rewards], not truncated, truncated, _arrays_in(returned))


ADAPTERS = (Parallel, AEC, Single, Vector, SB3)


def on_games_and_adapters(*for_every_game, adapters=ADAPTERS):
    """Run a test on every scenario through the first adapters, and on two through the rest."""
    pairs = [
        pytest.param(CASES[name], adapter, id=f"{adapter.name}-{name}")
        for adapter in adapters
        for name in (CASES if adapter in for_every_game else TWO_GAMES)
    ]
    return pytest.mark.parametrize(("case", "adapter"), pairs)


def history(steps):
    """All that happened, as plain lists that compare with ==."""
    return [([row.tolist() for row in step.observations], list(step.rewards)) for step in steps]
