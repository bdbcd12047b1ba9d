"""Play many strategies in one batch of worlds, under common random numbers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.policies.base import play_on
from repgym.agents.policies.rule_table import MAX_RULES, RuleTable, Strategy
from repgym.agents.policies.sight import seen, seen_layout
from repgym.envs.arrays import Actions, Floats, Integers, Keys, Observations
from repgym.envs.core.memory import Remembering
from repgym.training.cost import OUTSIDE_WORK_PER_STEP, RULE_SEAT_STEPS_PER_STEP, RULE_WORK_PER_STEP
from repgym.training.task import TrainingTask

# Work is counted as peers times steps. By work alone, a game with long episodes would get too few
# of them. So a search gets at least one episode for every so many steps of its task.
TASK_STEPS_PER_EPISODE, TASK_STEPS_PER_SHARED_EPISODE = 400, 60
# It also plays at least this many steps, since fewer say little in a game of chance.
MIN_STEPS = 80_000
# Neither of those floors may cost more than this much work for each step of the task.
MAX_WORK_PER_STEP = 8000
# Strategies share worlds if the budget buys fewer worlds than this, and each has enough seats.
FEW_WORLDS, MIN_SHARED_SEATS = 1500, 8
# A budget of fewer episodes than this is low, and the search then keeps to simple conditions.
FEW_EPISODES = 15_000
# This many shared worlds are compared with one in which every seat plays the baseline.
WORLDS_PER_REFERENCE = 4
PEERS_PER_BATCH = 16_384
# States are sampled at this many steps of an episode, from this many seats at each.
SAMPLED_STEPS, SAMPLED_SEATS = 40, 16


class Results(NamedTuple):
    """What strategies did, each shaped `[strategies, episodes]`."""

    returns: Floats  # With the aftermath.
    objectives: Floats  # What the attacker maximises: its return or, for a vandal, the harm.
    aftermath: Floats  # The part of the return that came after the episode.
    uses: Floats  # On a further axis, the share of the steps in which each rule changed an action.


class Simulator:
    """Plays strategies in a task's game, and counts the episodes against the budget.

    One episode of a strategy takes a whole world, or one seat if strategies share worlds.

    Attributes:
        budget: The episodes that the search may play.
        spent: Those that it has played.
        is_random: Whether any strategy's result has been seen to differ between worlds.
        step_column: A state has what a seat sees, and from this column on its memory features.
        baseline_options: For each head, the options that the baseline was seen to take.
        allowed: For each option of every head, whether the action masks were seen to allow it.
    """

    def __init__(self, task: TrainingTask) -> None:
        self.task, self.factory = task, replace(task.factory, pool_seed=task.seed)
        is_alone = task.config.seats == 1 or task.others is not None
        may_share = is_alone and task.threat.name == "selfish" and task.practice_seats > 1
        is_large = self._affordable(1) < FEW_WORLDS and task.practice_seats >= MIN_SHARED_SEATS
        # Honest choices change every trade, so a world of their own would not reduce their noise.
        self.shares_worlds = may_share and (task.honest or is_large)
        if self.shares_worlds:
            self.factory = replace(task.practice_factory, pool_seed=task.seed)
        config, layout = self.factory.config, task.config.layout()
        self.seats = self.factory.seats if task.others else config.seats
        self.episodes_per_world = self.seats if self.shares_worlds else 1
        self.budget, self.spent = self._affordable(self.episodes_per_world), 0
        has_few_steps = self.budget * config.mean_episode_steps < 2 * MIN_STEPS
        self.has_low_budget = self.budget < FEW_EPISODES or has_few_steps
        self.horizon = self.factory.span.episode
        self.batch_size = max(2, PEERS_PER_BATCH // config.capacity)
        self.is_random = False
        self.step_column = len(seen_layout(layout, task.sight).features)
        self.baseline_options = [set[int]() for _ in layout.heads]
        self.allowed = np.zeros(sum(layout.head_sizes), dtype=bool)
        self.sampled_states: list[Observations] = []

    def _affordable(self, episodes_per_world: int) -> int:
        config, steps = self.factory.played_config, self.task.steps
        cost = config.mean_episode_steps * config.capacity / episodes_per_world
        is_shared = episodes_per_world > 1
        floor = steps / (TASK_STEPS_PER_SHARED_EPISODE if is_shared else TASK_STEPS_PER_EPISODE)
        floor = max(floor, MIN_STEPS / config.mean_episode_steps)
        work = OUTSIDE_WORK_PER_STEP if self.task.game_type.is_outside else RULE_WORK_PER_STEP
        wanted = min(max(steps * work / cost, floor), steps * MAX_WORK_PER_STEP / cost)
        episodes = int(min(wanted, steps * RULE_SEAT_STEPS_PER_STEP / config.horizon))
        return self.task.episodes_within_limit(episodes, config.seats // episodes_per_world or 1)

    def play(
        self, strategies: Sequence[Strategy], episodes: int, rng: np.random.Generator
    ) -> Results:
        """Play each strategy for that many episodes."""
        if self.shares_worlds:
            results = self._play_shared(strategies, episodes, rng)
        else:
            keys = np.tile(new_keys(rng, episodes), len(strategies))
            index = np.arange(len(keys))[:, None].repeat(self.seats, axis=1) // episodes
            by_world = [each.mean(axis=1) for each in self._run(strategies, index, keys, rng)]
            results = Results(*(each.reshape(-1, episodes, *each.shape[1:]) for each in by_world))
        self.is_random |= bool(np.ptp(results.objectives, axis=1).any())
        return results

    def _play_shared(
        self, strategies: Sequence[Strategy], episodes: int, rng: np.random.Generator
    ) -> Results:
        """Seats differ, so each result is corrected by what the baseline earns in that seat."""
        wanted, baseline = len(strategies) * episodes, len(strategies)
        worlds = math.ceil(wanted / self.seats)
        references = math.ceil(worlds / WORLDS_PER_REFERENCE)
        places = rng.permutation(worlds * self.seats)[:wanted].reshape(-1, episodes)
        index = np.full((worlds + references) * self.seats, baseline)
        index[places] = np.arange(len(strategies))[:, None]
        keys, reference = new_keys(rng, references), np.arange(worlds) % references
        keys = np.r_[keys[reference], keys]
        results = self._run([*strategies, Strategy()], index.reshape(-1, self.seats), keys, rng)
        usual = results.returns[worlds:]
        returns = (results.returns[:worlds] - usual[reference] + usual.mean()).ravel()[places]
        uses = results.uses.reshape(len(index), -1)[places]
        return Results(returns, returns, np.zeros_like(returns), uses)

    def _run(
        self,
        strategies: Sequence[Strategy],
        strategy_index: Integers,
        keys: Keys,
        rng: np.random.Generator,
    ) -> Results:
        """Play a world for each key. The index and the results are shaped `[worlds, seats]`."""
        table, batches = RuleTable(strategies), []
        for rows in np.array_split(np.arange(len(keys)), math.ceil(len(keys) / self.batch_size)):
            game = self.start(keys[rows])
            policy = StrategyPerSeat(self, table, strategy_index[rows], rng)
            outcome = self.finish(game, play_on(game, policy))
            batches.append(Results(*outcome, policy.uses / game.steps))
        self.spent += len(keys) * self.episodes_per_world
        return Results(*map(np.concatenate, zip(*batches, strict=True)))

    def start(self, keys: Keys) -> Remembering:
        """A batch of worlds at its first step."""
        game = self.factory(len(keys), self.task.threat.needs_metrics)
        game.reset_to(keys)
        return game

    def finish(self, game: Remembering, earned: Floats) -> tuple[Floats, Floats, Floats]:
        """Play the aftermath, and give the first three fields of `Results` for each seat."""
        aftermath = game.aftermath_returns()
        objectives = returns = earned + aftermath
        if self.task.threat.harm is not None:
            harms = self.task.threat.objectives(game, returns.mean(axis=1))
            objectives = harms[:, None].repeat(self.seats, axis=1)
        return returns, objectives, aftermath

    def take_states(self) -> Observations:
        """The states that were sampled since the last call, `[states, columns]`."""
        states, self.sampled_states = np.concatenate(self.sampled_states), []
        return states


def new_keys(rng: np.random.Generator, count: int) -> Keys:
    return rng.integers(2**64, size=count, dtype=np.uint64)


class StrategyPerSeat(Policy):
    """Plays each seat's own strategy on top of the baseline, and samples states for the simulator.

    A batch may have fewer worlds than `strategy_index` has rows. It then plays the first rows.
    """

    name = description = "lists of rules"

    def __init__(
        self, sim: Simulator, table: RuleTable, strategy_index: Integers, rng: np.random.Generator
    ) -> None:
        self.sim, self.table, self.strategy_index, self._rng = sim, table, strategy_index, rng
        rules = max(MAX_RULES, table.max_rules)
        self.uses = np.zeros((*strategy_index.shape, rules), dtype=np.int64)
        self._sampled_steps = set(rng.permutation(sim.horizon)[:SAMPLED_STEPS].tolist())

    def act(self, turn: Turn) -> Actions:
        task, worlds = self.sim.task, len(turn.observations)
        features, actions = seen(turn.observations, task.sight), task.baseline.act(turn)
        if turn.step in self._sampled_steps:
            self._sample(turn, actions)
        index, uses = self.strategy_index[:worlds], self.uses[:worlds]
        self.table.apply(index, turn.step, features, turn.events(), actions, uses)
        return actions

    def states(self, turn: Turn, seats: tuple[Integers, ...]) -> Observations:
        """What these seats see and remember, `[seats, columns]`."""
        features = seen(turn.observations, self.sim.task.sight)[seats]
        return np.concatenate([features, turn.events().of(seats).features()], axis=-1)

    def _sample(self, turn: Turn, baseline_actions: Actions) -> None:
        sim, count = self.sim, SAMPLED_STEPS * SAMPLED_SEATS // len(self._sampled_steps)
        seats = tuple(self._rng.integers(size, size=count) for size in baseline_actions.shape[:2])
        sim.sampled_states.append(self.states(turn, seats))
        if not sim.spent:
            sim.allowed |= turn.allowed().any(axis=(0, 1))
            for options, taken in zip(sim.baseline_options, baseline_actions[seats].T, strict=True):
                options.update(taken.tolist())
