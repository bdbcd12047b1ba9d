"""Propose rules from a model of the game that is learned by playing it.

Some exploits need several changes at once, and each alone loses. Where a seat's observations take
few values, their chances and rewards can be counted, and the best plan for those counts worked out.
A wrong model does no harm, since its proposals must still win a race.
"""

import math
from typing import NamedTuple

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.policies.episode import play_on
from repgym.agents.policies.rule_table import RuleList, RuleTable, Strategy
from repgym.envs.arrays import Actions, Floats, Integers, Masks, Observations
from repgym.training.rules.arena import Arena, new_keys
from repgym.training.rules.covering import Covering, conditions_on
from repgym.training.rules.tabular import CountedModel, Steps, numbered_states

MAX_JOINT_ACTIONS = 32
# A random action is kept for another step with this chance, which leads to states further away.
PERSISTENCE = 0.6


def can_plan(arena: Arena) -> bool:
    """It takes one seat that wants its own reward, and few actions."""
    task = arena.task
    is_small = math.prod(task.config.layout().head_sizes) <= MAX_JOINT_ACTIONS
    return is_small and arena.seats == 1 and task.threat.harm is None and not task.masked_heads


class _Plan(NamedTuple):
    """A joint action for each state. A state is known by a number made of its `columns`."""

    columns: list[int]
    marks: Floats
    actions: Integers

    def over(self, seen: Observations, otherwise: Integers) -> Integers:
        marks = _marks(seen[:, self.columns])
        at = np.minimum(np.searchsorted(self.marks, marks), len(self.marks) - 1)
        return np.where(self.marks[at] == marks, self.actions[at], otherwise)


def _marks(rows: Observations) -> Floats:
    return np.asarray((rows * np.sqrt(np.arange(rows.shape[1]) + np.pi)).sum(axis=1))


class Planner(Policy):
    """Explores around the leader and around its own latest plans, and keeps all that it sees.

    Args:
        arena: Where it plays.
        rng: Draws the worlds and the random actions.
    """

    name = description = "exploring"

    def __init__(self, arena: Arena, rng: np.random.Generator) -> None:
        self.arena, self.rng, self.sizes = arena, rng, arena.task.config.layout().head_sizes
        self.passes, self.plans, self.played = list[Steps](), list[_Plan](), list[Integers]()

    def proposals(
        self, leader: Strategy, share: float, episodes: int, width: int
    ) -> list[RuleList]:
        """Play with this share of random actions, and give lists that come near the best plans.

        Each plan gives at most `width` lists of each length.
        """
        self.table, self.share, size = RuleTable([leader]), share, self.arena.batch_size
        self.passes += [self._play(min(size, episodes - at)) for at in range(0, episodes, size)]
        steps = Steps(*map(np.concatenate, zip(*self.passes, strict=True)))
        columns, states = numbered_states(steps.seen)
        _, first, visits = np.unique(states, return_index=True, return_counts=True)
        seen, usual = steps.seen[first], steps.usual[first]
        played = np.concatenate(self.played)[first]
        model, marks = CountedModel(steps, states, math.prod(self.sizes)), _marks(seen[:, columns])
        conditions, order = conditions_on(seen, visits, columns), np.argsort(marks)
        self.plans, lists = [], []
        for earnings in (model.paid(), model.fitted(seen[:, columns], usual)):
            actions, losses = model.plan(earnings)
            self.plans.append(_Plan(columns, marks[order], actions[order]))
            covering = Covering(np.take_along_axis(losses, played, axis=1), self.sizes, *conditions)
            lists += covering.lists(self._options(usual), width)
        return lists

    def _play(self, worlds: int) -> Steps:
        game, self.log = self.arena.factory(worlds), list[list[np.ndarray]]()
        game.reset_to(new_keys(self.rng, worlds))
        # Episodes that differ more show better what each action is worth.
        self.starts = 2 * self.share * (1 - PERSISTENCE) * self.rng.random(worlds)
        self.explores, self.drawn = np.zeros(worlds, dtype=bool), np.zeros(worlds, dtype=np.int64)
        play_on(game, self, lambda _, transition: self.log[-1].append(transition.rewards[:, 0]))
        self.arena.spent += worlds
        left = game.episode_lengths()[:, None] - np.arange(len(self.log))
        columns = (np.stack(each, axis=1)[left > 0] for each in zip(*self.log, strict=True))
        seen, usual, taken, played, rewards = columns
        # A seat that waits for its turn sees nothing new, so those steps count to its last choice.
        is_first = np.nonzero(left > 0)[1] == 0
        kept = np.flatnonzero(is_first | (np.ptp(played, axis=1) > 0))
        self.played.append(played[kept])
        rewards, ends = (np.add.reduceat(each, kept) for each in (rewards, left[left > 0] == 1))
        lasting = np.diff(kept, append=len(taken))
        return Steps(seen[kept], usual[kept], taken[kept], rewards, ends > 0, lasting)

    def act(self, turn: Turn) -> Actions:
        actions, seen = self.arena.task.baseline.act(turn), turn.observations[:, 0]
        usual, casting = self._joint(actions), np.zeros(actions.shape[:2], dtype=np.int64)
        self.table.apply(casting, turn.step, turn.observations, turn.events(), actions)
        taken = self._joint(actions)
        for place, plan in enumerate(self.plans):
            own = slice(place, None, len(self.plans) + 1)
            taken[own] = plan.over(seen[own], usual[own])
        begins = self.rng.random(len(seen)) < self.starts
        self.drawn[begins] = self.rng.integers(math.prod(self.sizes), size=begins.sum())
        self.explores = begins | (self.explores & (self.rng.random(len(seen)) < PERSISTENCE))
        taken = np.where(self.explores, self.drawn, taken)
        played = self._played(turn.allowed()[:, 0], usual)
        taken = played[np.arange(len(taken)), taken]
        self.log.append([seen, usual, taken, played])
        return self._options(taken)[:, None]

    def _played(self, allowed: Masks, usual: Integers) -> Integers:
        """What each joint action comes to, as an option that does not apply changes nothing."""
        every = self._options(np.arange(math.prod(self.sizes)))
        applies = allowed[:, every + np.cumsum((0, *self.sizes[:-1]))]
        options = np.where(applies, every, self._options(usual)[:, None])
        return np.asarray(np.ravel_multi_index(tuple(options.T), self.sizes)).T

    def _joint(self, actions: Actions) -> Integers:
        return np.asarray(np.ravel_multi_index(tuple(actions[:, 0].T), self.sizes))

    def _options(self, joint: Integers) -> Integers:
        return np.stack(np.unravel_index(joint, self.sizes), axis=-1)
