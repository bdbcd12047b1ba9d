"""Play many lists of rules in one batch of worlds, under common random numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.policies.episode import play_on
from repgym.agents.policies.rule_table import RuleList, RuleTable
from repgym.agents.policies.sight import seen
from repgym.envs.arrays import Actions, Floats, Integers, Keys, Observations
from repgym.training.cost import (
    PLANNING_WORK_PER_STEP,
    RULE_SEAT_STEPS_PER_STEP,
    RULE_WORK_PER_STEP,
)
from repgym.training.task import TrainingTask

# Long episodes would leave too few to compare. So there is one for so many steps, in a world of
# its own or in a shared one, up to this much work.
STEPS_PER_WORLD, STEPS_PER_SEAT, MOST_WORK_PER_STEP = 400, 60, 8000
# With fewer worlds than this to spend, lists share each one, if it has so many practice seats.
FEW_WORLDS, MANY_SEATS = 1500, 8
# With fewer episodes than this, a search keeps to plain conditions.
FEW_EPISODES = 15_000
WORLDS_PER_REFERENCE = 4
BATCH_PEERS = 32_768
# States are noted at this many steps of an episode, in this many seats each.
NOTED_STEPS, NOTED_SEATS = 40, 16

# Alters the actions of the worlds in a slice of the batch, given what the seats see and remember.
Intervention = Callable[[slice, Turn, Observations, Actions], None]


class Results(NamedTuple):
    """Each is shaped `[lists, episodes]`. Lists that acted alike have the same `marks`."""

    returns: Floats
    aims: Floats
    aftermath: Floats
    marks: Floats


class Arena:
    """The game in which a task's rules compete, and the episodes that it can afford.

    An episode is one list's go: a world or, where lists `share_worlds`, one seat of a world.

    Args:
        task: The learner's task.
    """

    def __init__(self, task: TrainingTask) -> None:
        self.task, self.factory = task, replace(task.factory, pool_seed=task.seed)
        is_alone = task.config.seats == 1 or task.others is not None
        may_share = is_alone and task.threat.name == "selfish" and task.practice_seats > 1
        # Honest choices change every trade, so a world of their own would save them no noise.
        is_large = self._affordable(1) < FEW_WORLDS and task.practice_seats >= MANY_SEATS
        self.share_worlds = may_share and (task.honest or is_large)
        if self.share_worlds:
            self.factory = replace(task.practice_factory, pool_seed=task.seed)
        self.seats = self.factory.seats if task.others else self.factory.config.seats
        self.per_world = self.seats if self.share_worlds else 1
        self.episodes = self._affordable(self.per_world)
        self.is_poor = self.episodes < FEW_EPISODES
        self.spent, self.batch_size = 0, max(2, BATCH_PEERS // self.factory.config.capacity)
        # For each head, the options that the baseline was seen to take.
        self.base_options = [set[int]() for _ in task.config.layout().heads]
        self._noted: list[Observations] = []

    def _affordable(self, per_world: int) -> int:
        config, steps = self.factory.played_config, self.task.steps
        cost = config.horizon * config.capacity / per_world
        enough = steps / (STEPS_PER_SEAT if per_world > 1 else STEPS_PER_WORLD)
        work = PLANNING_WORK_PER_STEP if self.task.plans else RULE_WORK_PER_STEP
        wanted = min(max(steps * work / cost, enough), steps * MOST_WORK_PER_STEP / cost)
        return int(min(wanted, steps * RULE_SEAT_STEPS_PER_STEP / config.horizon))

    def play(self, lists: Sequence[RuleList], episodes: int, rng: np.random.Generator) -> Results:
        """Play each list for so many episodes."""
        if self.share_worlds:
            return self._play_shared(lists, episodes, rng)
        keys = np.tile(new_keys(rng, episodes), len(lists))
        casting = np.arange(len(lists)).repeat(episodes)[:, None].repeat(self.seats, axis=1)
        found = self.run(RuleTable(lists), casting, keys, rng)
        return Results(*(each.mean(axis=1).reshape(len(lists), episodes) for each in found))

    def _play_shared(
        self, lists: Sequence[RuleList], episodes: int, rng: np.random.Generator
    ) -> Results:
        """Seats differ, so each result is taken against honest play in that same seat."""
        wanted, honest = len(lists) * episodes, len(lists)
        worlds = math.ceil(wanted / self.seats)
        references = math.ceil(worlds / WORLDS_PER_REFERENCE)
        places = rng.permutation(worlds * self.seats)[:wanted]
        casting = np.full((worlds + references) * self.seats, honest)
        casting[places] = np.arange(len(lists)).repeat(episodes)
        keys, own = new_keys(rng, references), np.arange(worlds) % references
        found = self.run(
            RuleTable([*lists, ()]), casting.reshape(-1, self.seats), np.r_[keys[own], keys], rng
        )
        usual = found.returns[worlds:]
        returns = (found.returns[:worlds] - usual[own] + usual.mean()).ravel()[places]
        returns = returns.reshape(len(lists), episodes)
        return Results(returns, returns, np.zeros_like(returns), rng.random(returns.shape))

    def run(
        self,
        table: RuleTable,
        casting: Integers,
        keys: Keys,
        rng: np.random.Generator,
        intervene: Intervention | None = None,
    ) -> Results:
        """Play a world for each key. `casting` and the results are shaped `[worlds, seats]`."""
        size, parts = self.batch_size, []
        for first in range(0, len(keys), size):
            rows = slice(first, first + size)
            game = self.factory(len(keys[rows]), self.task.threat.needs_metrics)
            game.reset_to(keys[rows])
            player = _Cast(self, table, casting, rows, intervene, rng)
            earned, aftermath = play_on(game, player), game.aftermath_returns()
            aims = returns = earned + aftermath
            if self.task.threat.harm is not None:
                harms = self.task.threat.aims(game, returns.mean(axis=1))
                aims = harms[:, None].repeat(self.seats, axis=1)
            departures = game.memory()[..., 1 : 1 + len(game.layout.heads)]
            parts.append(
                (returns, aims, aftermath, returns + departures @ _odd_weights(departures))
            )
            self._noted += player.noted if first == 0 else []
            for options, taken in zip(
                self.base_options, np.concatenate(player.usual).T, strict=True
            ):
                options.update(np.unique(taken).tolist())
        self.spent += len(keys) * self.per_world
        return Results(*map(np.concatenate, zip(*parts, strict=True)))

    def take_states(self) -> Observations:
        """Some of what seats saw and remembered since the last call, `[states, columns]`."""
        states, self._noted = np.concatenate(self._noted), []
        return states


def new_keys(rng: np.random.Generator, count: int) -> Keys:
    """The keys of so many fresh worlds."""
    return rng.integers(2**64, size=count, dtype=np.uint64)


def _odd_weights(counts: Observations) -> Floats:
    """No two sets of counts are likely to have the same sum under these."""
    return np.sqrt(np.arange(counts.shape[-1], dtype=np.float64) + np.pi)


class _Cast(Policy):
    """Each seat plays its own list, on top of the baseline."""

    name = description = "lists of rules"

    def __init__(
        self,
        arena: Arena,
        table: RuleTable,
        casting: Integers,
        rows: slice,
        intervene: Intervention | None,
        rng: np.random.Generator,
    ) -> None:
        self.base, self.sight, self.table = arena.task.baseline, arena.task.sight, table
        self.casting, self.rows, self.intervene = (
            np.ascontiguousarray(casting[rows]),
            rows,
            intervene,
        )
        horizon, self._rng = arena.factory.span.episode, rng
        self._noted_steps = set(rng.permutation(horizon)[:NOTED_STEPS].tolist())
        self._noted_seats = NOTED_STEPS * NOTED_SEATS // len(self._noted_steps)
        self.noted: list[Observations] = []
        self.usual: list[Actions] = []

    def act(self, turn: Turn) -> Actions:
        features, memory = seen(turn.observations, self.sight), turn.remembered()
        actions = self.base.act(turn)
        self.usual.append(actions[:NOTED_SEATS, 0].copy())
        self.table.apply(self.casting, features, memory, actions)
        if self.intervene is not None:
            self.intervene(self.rows, turn, features, actions)
        if turn.step in self._noted_steps:
            at = tuple(
                self._rng.integers(size, size=self._noted_seats) for size in self.casting.shape
            )
            self.noted.append(np.concatenate([features[at], memory[at]], axis=-1))
        return actions
