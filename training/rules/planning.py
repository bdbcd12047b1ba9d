"""Propose rules from a tabular model of the game, which is learned by playing it.

Some exploits need several changes at once, each of which loses alone. Where a seat's observations
take few values, their transitions and rewards can be counted, and the best plan for those counts
worked out. A wrong model does no harm, since what it proposes must still win a race.
"""

import math
from typing import NamedTuple

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.policies.base import play_on
from repgym.agents.policies.rule_table import RuleList, RuleTable, Strategy
from repgym.envs.arrays import Actions, Floats, Integers, Masks, Observations
from repgym.training.rules.covering import Covering, conditions_on
from repgym.training.rules.simulator import Simulator, new_keys

# A joint action has one option for each head.
MAX_JOINT_ACTIONS = 32
# A random action is kept for another step with this chance, which leads to states further away.
PERSISTENCE = 0.6
# The table has at most this many states, and needs this many recorded steps for each.
MAX_STATES, STEPS_PER_STATE = 3000, 60
# In counting states, the rarest are ignored once this share of the steps is covered.
COVERAGE = 0.97
# The plan takes only actions that were tried this often in their state, if any was.
MIN_TRIES = 4
DISCOUNT, MAX_ITERATIONS = 0.99, 500
# To find the states that a plan visits, it is followed this far, with this share of other actions.
OCCUPANCY_STEPS, OFF_PLAN_SHARE = 200, 0.03
RIDGE_PENALTY, DINKELBACH_ROUNDS = 1.0, 3


class Experience(NamedTuple):
    """One row for each choice that a seat made, episode after episode."""

    observations: Observations  # What it saw.
    baseline: Integers  # The joint action that the baseline would have taken.
    taken: Integers  # The one that it took.
    rewards: Floats  # What it earned until its next choice.
    is_last: Masks  # Whether the episode then ended.
    durations: Integers  # The steps until its next choice.


class Earnings(NamedTuple):
    """For each pair of a state and an action: its reward, and the share of an episode it uses."""

    rewards: Floats
    progress: Floats


def numbered_states(observations: Observations) -> tuple[list[int], Integers]:
    """The features that tell states apart, and the number of each observation's state.

    Features are added, the coarsest first, as long as each state keeps enough steps.
    """
    limit = min(MAX_STATES, len(observations) // STEPS_PER_STATE)
    codes = [_codes(column) for column in observations.T]
    columns, states = list[int](), np.zeros(len(observations), dtype=np.int64)
    for column in sorted(range(len(codes)), key=lambda each: _count_common(codes[each])):
        finer = _codes(states * (codes[column].max() + 1) + codes[column])
        if _count_common(finer) <= limit:
            columns, states = [*columns, column], finer
    kept = np.argsort(-np.bincount(states), kind="stable")[:MAX_STATES]
    return columns, _codes(np.where(np.isin(states, kept), states, -1))  # The rarest become one.


def _codes(values: np.ndarray) -> Integers:
    return np.unique(values, return_inverse=True)[1]


def _count_common(codes: Integers) -> int:
    """How many values it takes to cover nearly all the steps."""
    covered = np.cumsum(np.sort(np.bincount(codes))[::-1])
    return int(np.searchsorted(covered, COVERAGE * len(codes))) + 1


class TabularModel:
    """Counted transitions, in which the end of each episode leads to the start of the next.

    `states` has the state of each row of `experience`, and `actions` counts the joint actions.
    """

    def __init__(self, experience: Experience, states: Integers, actions: int) -> None:
        from scipy import sparse

        self.experience, self.shape = experience, (int(states.max()) + 1, actions)
        self.pairs = states * actions + experience.taken
        self.tries = np.bincount(self.pairs, minlength=self.shape[0] * actions)
        tries = self.tries.reshape(self.shape)
        self.is_known = tries >= np.minimum(MIN_TRIES, tries.max(axis=1, keepdims=True))
        self.episodes: Integers = np.cumsum(experience.is_last) - experience.is_last
        self.returns = np.bincount(self.episodes, experience.rewards)
        lengths = np.bincount(self.episodes, experience.durations)
        self.length_varies = bool(np.ptp(lengths) or np.ptp(np.bincount(self.episodes)))
        # Where lengths differ, the longest episodes may have been cut off before their end.
        self.is_complete = (lengths < lengths.max()) | (np.ptp(lengths) == 0)
        chances, places = 1 / self.tries[self.pairs], (self.pairs, np.roll(states, -1))
        self.transitions = sparse.csr_array((chances, places), (len(self.tries), self.shape[0]))

    def mean_earnings(self) -> Earnings:
        """Each pair's mean reward, and its chance to end the episode."""
        tries = np.maximum(self.tries, 1)
        outcomes = self.experience.rewards, self.experience.is_last
        return Earnings(*(np.bincount(self.pairs, each, len(tries)) / tries for each in outcomes))

    def fitted_earnings(self, features: Observations, baseline: Integers) -> Earnings:
        """The earnings whose sums best explain whole episodes, for a game that pays late.

        Episodes are few. So each pair of the baseline's action and the one taken gets a reward that
        is linear in the features. Both arguments have a row for each state.
        """
        from scipy import sparse
        from scipy.sparse.linalg import lsqr

        actions = self.shape[1]
        terms = np.c_[np.ones(len(baseline)), features / (features.std(axis=0) + 1e-9)]
        kinds = _codes((baseline[:, None] * actions + np.arange(actions)).ravel())
        columns = kinds[:, None] * terms.shape[1] + np.arange(terms.shape[1])
        rows = np.arange(len(kinds)).repeat(terms.shape[1])
        basis = sparse.csr_array((terms.repeat(actions, axis=0).ravel(), (rows, columns.ravel())))
        places, shape = (self.episodes, self.pairs), (len(self.returns), len(self.tries))
        counts = sparse.csr_array((np.ones(len(self.pairs)), places), shape=shape)
        design, returns = (counts @ basis)[self.is_complete], self.returns[self.is_complete]
        targets = returns, np.ones(len(returns))
        fits = (lsqr(design, each, RIDGE_PENALTY, iter_lim=MAX_ITERATIONS)[0] for each in targets)
        return Earnings(*(basis @ each for each in fits))

    def plan(self, earnings: Earnings) -> tuple[Integers, Floats]:
        """Each state's best action, and each action's regret times how often the plan is there.

        Where play decides how long an episode lasts, the plan maximises the ratio of reward to
        progress, by Dinkelbach's method.
        """
        rewards, progress = earnings
        ratio = self.returns.mean() if self.length_varies else 0.0
        for _ in range(DINKELBACH_ROUNDS if self.length_varies else 1):
            values = self._action_values(rewards - ratio * progress)
            best = np.where(self.is_known, values, -np.inf).argmax(axis=1)
            visits = self._occupancy(best)
            if (mean_progress := visits.ravel() @ progress) > 0:
                ratio = min(visits.ravel() @ rewards / mean_progress, self.returns.max())
        return best, (values.max(axis=1, keepdims=True) - values) * visits.sum(axis=1)[:, None]

    def _occupancy(self, best: Integers) -> Floats:
        """How often the plan meets each pair of a state and an action."""
        tries = self.tries.reshape(self.shape)
        chances = OFF_PLAN_SHARE * tries / tries.sum(axis=1, keepdims=True)
        chances[np.arange(len(best)), best] += 1 - OFF_PLAN_SHARE
        start = visits = tries.sum(axis=1, keepdims=True) / tries.sum()
        for _ in range(OCCUPANCY_STEPS):
            following = (visits * chances).ravel() @ self.transitions
            visits = DISCOUNT * following[:, None] + (1 - DISCOUNT) * start
        pairs: Floats = visits * chances
        return pairs

    def _action_values(self, rewards: Floats) -> Floats:
        """By value iteration. An action that was seldom tried counts as its state's worst."""
        state_values = np.zeros(self.shape[0])
        for _ in range(MAX_ITERATIONS):
            values = (rewards + DISCOUNT * (self.transitions @ state_values)).reshape(self.shape)
            state_values = np.where(self.is_known, values, -np.inf).max(axis=1)
        worst = np.where(self.is_known, values, np.inf).min(axis=1, keepdims=True)
        known: Floats = np.where(self.is_known, values, worst)
        return known


def can_plan(sim: Simulator) -> bool:
    """Planning needs one seat that maximises its own return, and few joint actions."""
    task = sim.task
    is_small = math.prod(task.config.layout().head_sizes) <= MAX_JOINT_ACTIONS
    return is_small and sim.seats == 1 and task.threat.harm is None and not task.masked_heads


class _Plan(NamedTuple):
    """A joint action for each state, which is looked up by the hash of its `columns`."""

    columns: list[int]
    hashes: Floats
    actions: Integers

    def actions_in(self, observations: Observations, default: Integers) -> Integers:
        hashes = _hashes(observations[:, self.columns])
        at = np.minimum(np.searchsorted(self.hashes, hashes), len(self.hashes) - 1)
        return np.where(self.hashes[at] == hashes, self.actions[at], default)


def _hashes(rows: Observations) -> Floats:
    return np.asarray((rows * np.sqrt(np.arange(rows.shape[1]) + np.pi)).sum(axis=1))


class Planner(Policy):
    """Explores around the leader and around its own latest plans, and keeps all that it sees."""

    name = description = "exploring"

    def __init__(self, sim: Simulator, rng: np.random.Generator) -> None:
        self.sim, self.rng, self.sizes = sim, rng, sim.task.config.layout().head_sizes
        self.batches, self.plans = list[Experience](), list[_Plan]()
        self.effects = list[Integers]()  # For each row of each batch, see `_effects`.

    def propose(
        self, leader: Strategy, exploration: float, episodes: int, width: int
    ) -> list[RuleList]:
        """Play with this share of random actions, and give lists that come near the best plans.

        Each plan gives at most `width` lists of each length.
        """
        self.leader = RuleTable([leader])
        for done in range(0, episodes, self.sim.batch_size):
            self._explore(min(self.sim.batch_size, episodes - done), exploration)
        experience = Experience(*map(np.concatenate, zip(*self.batches, strict=True)))
        columns, states = numbered_states(experience.observations)
        _, first, visits = np.unique(states, return_index=True, return_counts=True)
        seen, baseline = experience.observations[first], experience.baseline[first]
        effects, hashes = np.concatenate(self.effects)[first], _hashes(seen[:, columns])
        model = TabularModel(experience, states, math.prod(self.sizes))
        conditions, order = conditions_on(seen, visits, columns), np.argsort(hashes)
        self.plans, lists = [], []
        for earnings in (model.mean_earnings(), model.fitted_earnings(seen[:, columns], baseline)):
            actions, regrets = model.plan(earnings)
            self.plans.append(_Plan(columns, hashes[order], actions[order]))
            covering = Covering(np.take_along_axis(regrets, effects, 1), self.sizes, *conditions)
            lists += covering.lists(self._options(baseline), width)
        return lists

    def _explore(self, worlds: int, exploration: float) -> None:
        game, self.log = self.sim.factory(worlds), list[list[np.ndarray]]()
        game.reset_to(new_keys(self.rng, worlds))
        # Each world explores at its own rate, since unlike episodes show more of an action's worth.
        self.start_chances = 2 * exploration * (1 - PERSISTENCE) * self.rng.random(worlds)
        self.is_exploring = np.zeros(worlds, dtype=bool)
        self.random_actions = np.zeros(worlds, dtype=np.int64)
        play_on(game, self, lambda _, transition: self.log[-1].append(transition.rewards[:, 0]))
        self.sim.spent += worlds
        left = game.episode_lengths()[:, None] - np.arange(len(self.log))
        logged = (np.stack(each, axis=1)[left > 0] for each in zip(*self.log, strict=True))
        seen, baseline, taken, effects, rewards = logged
        # A seat that waits for its turn has no choice, so those steps count to its last choice.
        is_first = np.nonzero(left > 0)[1] == 0
        rows = np.flatnonzero(is_first | (np.ptp(effects, axis=1) > 0))
        rewards, ends = (np.add.reduceat(each, rows) for each in (rewards, left[left > 0] == 1))
        choices = seen[rows], baseline[rows], taken[rows]
        durations = np.diff(rows, append=len(taken))
        self.batches.append(Experience(*choices, rewards, ends > 0, durations))
        self.effects.append(effects[rows])

    def act(self, turn: Turn) -> Actions:
        """The worlds follow each of the plans and the leader in turn, with some random actions."""
        actions, seen = self.sim.task.baseline.act(turn), turn.observations[:, 0]
        baseline, index = self._joint(actions), np.zeros(actions.shape[:2], dtype=np.int64)
        self.leader.apply(index, turn.step, turn.observations, turn.events(), actions)
        taken = self._joint(actions)
        for place, plan in enumerate(self.plans):
            worlds = slice(place, None, len(self.plans) + 1)
            taken[worlds] = plan.actions_in(seen[worlds], baseline[worlds])
        starts = self.rng.random(len(seen)) < self.start_chances
        self.random_actions[starts] = self.rng.integers(math.prod(self.sizes), size=starts.sum())
        persists = self.rng.random(len(seen)) < PERSISTENCE
        self.is_exploring = starts | (self.is_exploring & persists)
        taken = np.where(self.is_exploring, self.random_actions, taken)
        effects = self._effects(turn.allowed()[:, 0], baseline)
        taken = effects[np.arange(len(taken)), taken]
        self.log.append([seen, baseline, taken, effects])
        return self._options(taken)[:, None]

    def _effects(self, allowed: Masks, baseline: Integers) -> Integers:
        """What each joint action comes to, with the baseline's options in place of masked ones."""
        every = self._options(np.arange(math.prod(self.sizes)))
        applies = allowed[:, every + np.cumsum((0, *self.sizes[:-1]))]
        options = np.where(applies, every, self._options(baseline)[:, None])
        return np.asarray(np.ravel_multi_index(tuple(options.T), self.sizes)).T

    def _joint(self, actions: Actions) -> Integers:
        return np.asarray(np.ravel_multi_index(tuple(actions[:, 0].T), self.sizes))

    def _options(self, joint: Integers) -> Integers:
        return np.stack(np.unravel_index(joint, self.sizes), axis=-1)
