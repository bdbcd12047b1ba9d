"""A table of a game's chances and rewards, counted from play, and the best plan for that table."""

from typing import NamedTuple

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks, Observations

MAX_STATES, STEPS_PER_STATE, MIN_TRIES, COVERED = 3000, 60, 4, 0.97
DISCOUNT, SWEEPS = 0.99, 500
# In finding where a plan leads: the share of steps that keep to the counted play, and their number.
WANDERING, SPREADING_STEPS = 0.03, 200
RIDGE, RATIO_ROUNDS = 1.0, 3


class Steps(NamedTuple):
    """Choices, episode after episode. `usual` is what the baseline would have done.

    `lasting` counts the steps of the game until the next choice.
    """

    seen: Observations
    usual: Integers
    taken: Integers
    rewards: Floats
    is_last: Masks
    lasting: Integers


class Earnings(NamedTuple):
    """For each pair of a state and an action: its reward, and the share of an episode it uses."""

    rewards: Floats
    progress: Floats


def numbered_states(seen: Observations) -> tuple[list[int], Integers]:
    """The features that tell states apart, as many as leave each enough steps, and each state."""
    most = min(MAX_STATES, len(seen) // STEPS_PER_STATE)
    codes = [_codes(column) for column in seen.T]
    columns, states = list[int](), np.zeros(len(seen), dtype=np.int64)
    for column in sorted(range(len(codes)), key=lambda each: _common(codes[each])):
        finer = _codes(states * (codes[column].max() + 1) + codes[column])
        if _common(finer) <= most:
            columns, states = [*columns, column], finer
    kept = np.argsort(-np.bincount(states), kind="stable")[:MAX_STATES]
    return columns, _codes(np.where(np.isin(states, kept), states, -1))  # The rarest are lumped.


def _codes(values: np.ndarray) -> Integers:
    return np.unique(values, return_inverse=True)[1]


def _common(codes: Integers) -> int:
    """How many values it takes to cover nearly all the steps."""
    covered = np.cumsum(np.sort(np.bincount(codes))[::-1])
    return int(np.searchsorted(covered, COVERED * len(codes))) + 1


class CountedModel:
    """Play goes on for ever in it: an episode's end leads to the next one's start.

    Args:
        steps: What was played.
        states: The state of each step.
        actions: How many joint actions there are.
    """

    def __init__(self, steps: Steps, states: Integers, actions: int) -> None:
        from scipy import sparse

        self.steps, self.shape = steps, (int(states.max()) + 1, actions)
        self.pairs = states * actions + steps.taken
        self.tries = np.bincount(self.pairs, minlength=self.shape[0] * actions)
        tries = self.tries.reshape(self.shape)
        self.is_known = tries >= np.minimum(MIN_TRIES, tries.max(axis=1, keepdims=True))
        self.episodes: Integers = np.cumsum(steps.is_last) - steps.is_last
        self.returns = np.bincount(self.episodes, steps.rewards)
        lengths = np.bincount(self.episodes, steps.lasting)
        self.can_end = bool(np.ptp(lengths) or np.ptp(np.bincount(self.episodes)))
        # Where lengths differ, the longest may have been stopped before their end.
        self.is_whole = lengths < lengths.max() + (not np.ptp(lengths))
        places = self.pairs, np.roll(states, -1)
        chances = 1 / self.tries[self.pairs]
        self.moves = sparse.csr_array((chances, places), shape=(len(self.tries), self.shape[0]))

    def paid(self) -> Earnings:
        """Each pair's mean reward, and its chance to end the episode."""
        tries = np.maximum(self.tries, 1)
        sums = self.steps.rewards, self.steps.is_last
        return Earnings(*(np.bincount(self.pairs, each, len(tries)) / tries for each in sums))

    def fitted(self, features: Observations, usual: Integers) -> Earnings:
        """The earnings whose sums best explain whole episodes, for a game that pays late.

        Episodes are few, so each kind of departure gets a reward that is linear in the features.

        Args:
            features: Those of each state.
            usual: The baseline's action in each.
        """
        from scipy import sparse
        from scipy.sparse.linalg import lsqr

        actions = self.shape[1]
        terms = np.c_[np.ones(len(usual)), features / (features.std(axis=0) + 1e-9)]
        kinds = _codes((usual[:, None] * actions + np.arange(actions)).ravel())
        columns = kinds[:, None] * terms.shape[1] + np.arange(terms.shape[1])
        rows = np.arange(len(kinds)).repeat(terms.shape[1])
        basis = sparse.csr_array((terms.repeat(actions, axis=0).ravel(), (rows, columns.ravel())))
        places, shape = (self.episodes, self.pairs), (len(self.returns), len(self.tries))
        counts = sparse.csr_array((np.ones(len(self.pairs)), places), shape=shape)
        design, returns = (counts @ basis)[self.is_whole], self.returns[self.is_whole]
        targets = returns, np.ones(len(returns))
        return Earnings(*(basis @ lsqr(design, y, RIDGE, iter_lim=SWEEPS)[0] for y in targets))

    def plan(self, earnings: Earnings) -> tuple[Integers, Floats]:
        """Each state's best action, and what each action loses, by how often the plan is there.

        Where play decides how long an episode lasts, the aim is the ratio of reward to progress,
        which Dinkelbach's method finds.
        """
        rewards, progress = earnings
        can_end, level = self.can_end, self.returns.mean()
        for _ in range(RATIO_ROUNDS if can_end else 1):
            values = self._action_values(rewards - can_end * level * progress)
            best = np.where(self.is_known, values, -np.inf).argmax(axis=1)
            met = self._occupancy(best)
            if (passed := met.ravel() @ progress) > 0:
                level = min(met.ravel() @ rewards / passed, self.returns.max())
        return best, (values.max(axis=1, keepdims=True) - values) * met.sum(axis=1)[:, None]

    def _occupancy(self, best: Integers) -> Floats:
        """How often the plan meets each pair."""
        tries = self.tries.reshape(self.shape)
        choices = WANDERING * tries / tries.sum(axis=1, keepdims=True)
        choices[np.arange(len(best)), best] += 1 - WANDERING
        visits = met = tries.sum(axis=1, keepdims=True) / tries.sum()
        for _ in range(SPREADING_STEPS):
            met = (
                DISCOUNT * ((met * choices).ravel() @ self.moves)[:, None] + (1 - DISCOUNT) * visits
            )
        pairs: Floats = met * choices
        return pairs

    def _action_values(self, rewards: Floats) -> Floats:
        """By value iteration. An action that was seldom tried counts as its state's worst."""
        worth = np.zeros(self.shape[0])
        for _ in range(SWEEPS):
            values = (rewards + DISCOUNT * (self.moves @ worth)).reshape(self.shape)
            worth = np.where(self.is_known, values, -np.inf).max(axis=1)
        worst = np.where(self.is_known, values, np.inf).min(axis=1, keepdims=True)
        known: Floats = np.where(self.is_known, values, worst)
        return known
