"""Play many strategies in one batch of worlds, under common random numbers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.policies.episode import play_on
from repgym.agents.policies.rule_table import MAX_LINES, RuleTable, Strategy
from repgym.agents.policies.sight import seen
from repgym.envs.arrays import Actions, Floats, Integers, Keys, Observations
from repgym.envs.core.memory import Remembering
from repgym.training.cost import OUTSIDE_WORK_PER_STEP, RULE_SEAT_STEPS_PER_STEP, RULE_WORK_PER_STEP
from repgym.training.task import TrainingTask

# Long episodes would leave too few to compare. So there is one for so many steps, in a world of
# its own or in a shared one, up to this much work.
STEPS_PER_WORLD, STEPS_PER_SEAT, MAX_WORK_PER_STEP = 400, 60, 8000
# A search sees at least so many steps, within that same work. Fewer say little in a game of chance.
MIN_STEPS = 80_000
# With fewer worlds than this to spend, strategies share each one, if it has so many practice seats.
FEW_WORLDS, MANY_SEATS = 1500, 8
# With fewer episodes than this, a search keeps to plain conditions.
FEW_EPISODES = 15_000
WORLDS_PER_REFERENCE = 4
BATCH_PEERS = 16_384
# States are noted at this many steps of an episode, in this many seats each.
NOTED_STEPS, NOTED_SEATS = 40, 16


class Results(NamedTuple):
    """Each is shaped `[strategies, episodes]`.

    `uses` has a further axis, with the share of the steps in which each rule changed an action.
    """

    returns: Floats
    aims: Floats
    aftermath: Floats
    uses: Floats


class Arena:
    """The game in which a task's rules compete, and the episodes that it can afford.

    An episode is one strategy's go: a world or, where they `share_worlds`, one seat of a world.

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
        self.episodes, self.horizon = self._affordable(self.per_world), self.factory.span.episode
        is_short = self.episodes * self.factory.config.mean_episode_steps < 2 * MIN_STEPS
        self.has_low_budget = self.episodes < FEW_EPISODES or is_short
        self.spent, self.batch_size = 0, max(2, BATCH_PEERS // self.factory.config.capacity)
        # Whether a strategy's result has been seen to differ between worlds.
        self.is_random = False
        # For each head, the options that the baseline was seen to take, and those seen to apply.
        self.base_options = [set[int]() for _ in task.config.layout().heads]
        self.allowed = np.zeros(sum(task.config.layout().head_sizes), dtype=bool)
        self.noted: list[Observations] = []

    def _affordable(self, per_world: int) -> int:
        config, steps = self.factory.played_config, self.task.steps
        cost = config.mean_episode_steps * config.capacity / per_world
        enough = steps / (STEPS_PER_SEAT if per_world > 1 else STEPS_PER_WORLD)
        enough = max(enough, MIN_STEPS / config.mean_episode_steps)
        work = OUTSIDE_WORK_PER_STEP if self.task.game_type.is_outside else RULE_WORK_PER_STEP
        wanted = min(max(steps * work / cost, enough), steps * MAX_WORK_PER_STEP / cost)
        episodes = int(min(wanted, steps * RULE_SEAT_STEPS_PER_STEP / config.horizon))
        return self.task.episodes_within_limit(episodes, config.seats // per_world or 1)

    def play(
        self, strategies: Sequence[Strategy], episodes: int, rng: np.random.Generator
    ) -> Results:
        """Play each for so many episodes."""
        if self.share_worlds:
            found = self._play_shared(strategies, episodes, rng)
        else:
            keys = np.tile(new_keys(rng, episodes), len(strategies))
            casting = np.arange(len(keys))[:, None].repeat(self.seats, axis=1) // episodes
            by_world = [each.mean(axis=1) for each in self._run(strategies, casting, keys, rng)]
            found = Results(*(e.reshape(-1, episodes, *e.shape[1:]) for e in by_world))
        self.is_random |= bool(np.ptp(found.aims, axis=1).any())
        return found

    def _play_shared(
        self, strategies: Sequence[Strategy], episodes: int, rng: np.random.Generator
    ) -> Results:
        """Seats differ, so each result is taken against honest play in that same seat."""
        wanted, honest = len(strategies) * episodes, len(strategies)
        worlds = math.ceil(wanted / self.seats)
        references = math.ceil(worlds / WORLDS_PER_REFERENCE)
        places = rng.permutation(worlds * self.seats)[:wanted].reshape(-1, episodes)
        casting = np.full((worlds + references) * self.seats, honest)
        casting[places] = np.arange(len(strategies))[:, None]
        keys, own = new_keys(rng, references), np.arange(worlds) % references
        found = self._run(
            [*strategies, Strategy()], casting.reshape(-1, self.seats), np.r_[keys[own], keys], rng
        )
        usual = found.returns[worlds:]
        returns = (found.returns[:worlds] - usual[own] + usual.mean()).ravel()[places]
        uses = found.uses.reshape(len(casting), -1)[places]
        return Results(returns, returns, np.zeros_like(returns), uses)

    def _run(
        self,
        strategies: Sequence[Strategy],
        casting: Integers,
        keys: Keys,
        rng: np.random.Generator,
    ) -> Results:
        """Play a world for each key. `casting` and the results are shaped `[worlds, seats]`."""
        table, parts = RuleTable(strategies), []
        for rows in np.array_split(np.arange(len(keys)), math.ceil(len(keys) / self.batch_size)):
            game, cast = self.start(keys[rows]), Cast(self, table, casting[rows], rng)
            parts.append(Results(*self.finish(game, play_on(game, cast)), cast.uses / game.steps))
        self.spent += len(keys) * self.per_world
        return Results(*map(np.concatenate, zip(*parts, strict=True)))

    def start(self, keys: Keys) -> Remembering:
        """A batch at its first step."""
        game = self.factory(len(keys), self.task.threat.needs_metrics)
        game.reset_to(keys)
        return game

    def finish(self, game: Remembering, earned: Floats) -> tuple[Floats, Floats, Floats]:
        """Play the aftermath. Gives each seat's return, its aim, and what came afterwards."""
        aftermath = game.aftermath_returns()
        aims = returns = earned + aftermath
        if self.task.threat.harm is not None:
            harms = self.task.threat.aims(game, returns.mean(axis=1))
            aims = harms[:, None].repeat(self.seats, axis=1)
        return returns, aims, aftermath

    def take_states(self) -> Observations:
        """Some of what seats saw and remembered since the last call, `[states, columns]`."""
        states, self.noted = np.concatenate(self.noted), []
        return states


def new_keys(rng: np.random.Generator, count: int) -> Keys:
    """The keys of so many fresh worlds."""
    return rng.integers(2**64, size=count, dtype=np.uint64)


class Cast(Policy):
    """Each seat plays its own strategy on top of the baseline, while the arena takes notes.

    A batch may have fewer worlds than `casting`, whose first rows it then plays.
    """

    name = description = "lists of rules"

    def __init__(
        self, arena: Arena, table: RuleTable, casting: Integers, rng: np.random.Generator
    ) -> None:
        self.arena, self.table, self.casting, self._rng = arena, table, casting, rng
        self.uses = np.zeros((*casting.shape, max(MAX_LINES, table.max_lines)), dtype=np.int64)
        self._noted_steps = set(rng.permutation(arena.horizon)[:NOTED_STEPS].tolist())

    def act(self, turn: Turn) -> Actions:
        task, worlds = self.arena.task, len(turn.observations)
        features, actions = seen(turn.observations, task.sight), task.baseline.act(turn)
        if turn.step in self._noted_steps:
            self._note(turn, actions)
        known = turn.step, features, turn.events()
        self.table.apply(self.casting[:worlds], *known, actions, self.uses[:worlds])
        return actions

    def states(self, turn: Turn, seats: tuple[Integers, ...]) -> Observations:
        """What these seats see and remember, `[seats, columns]`."""
        features = seen(turn.observations, self.arena.task.sight)[seats]
        return np.concatenate([features, turn.events().of(seats).features()], axis=-1)

    def _note(self, turn: Turn, usual: Actions) -> None:
        count = NOTED_STEPS * NOTED_SEATS // len(self._noted_steps)
        at = tuple(self._rng.integers(size, size=count) for size in usual.shape[:2])
        self.arena.noted.append(self.states(turn, at))
        if not self.arena.spent:
            self.arena.allowed |= turn.allowed().any(axis=(0, 1))
            for options, taken in zip(self.arena.base_options, usual[at].T, strict=True):
                options.update(taken.tolist())
