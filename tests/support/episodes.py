"""Episodes of random play in random settings, recorded for tests of what must always hold."""

from functools import cache

import numpy as np

from repgym.envs import make_game
from support.games import random_actions
from support.settings import random_setting

SEEDS = range(30)
# Each world's chance that a seat's choice is random, masked or not. The first plays as intended.
RANDOM_ACTION_CHANCES = np.array([0.0, 0.1, 0.4, 1.0])


class Episode:
    """Arrays are `[step, world, peer]`. Observations and states begin with those of the reset."""

    def __init__(self, name, seed, fixed):
        self.game = game = make_game(
            name, len(RANDOM_ACTION_CHANCES), **random_setting(name, seed) | fixed
        )
        self.config, self.seed, rng = game.config, seed, np.random.default_rng(seed)
        observations, states, actions, rewards = [game.reset(seed)], [game.state()], [], []
        while game.running:
            intended = game.intended_actions()
            is_random = rng.random(intended.shape) < RANDOM_ACTION_CHANCES[:, None, None]
            actions.append(np.where(is_random, random_actions(game, rng), intended))
            transition = game.step(actions[-1])
            observations.append(transition.observations)
            rewards.append(transition.rewards)
            states.append(game.state())
        self.observations, self.states = np.array(observations), np.array(states)
        self.actions, self.rewards = np.array(actions), np.array(rewards)
        self.metrics, self.decisions = game.metric_tallies(), game.decision_tallies()

    def __repr__(self):
        return f"seed {self.seed}: {self.config!r}"

    def chosen(self, head):
        return self.actions[..., self.game.layout.head_index(head)]

    def of_seats(self, feature):
        return self.observations[..., self.game.layout.feature_index(feature)].astype(float)

    def state_columns(self, peers=None):
        """Each column of `state()`, which has a row for each peer."""
        rows = self.states.reshape(*self.states.shape[:2], peers or self.config.peer_count, -1)
        return np.moveaxis(rows, -1, 0).astype(float)

    def of_peers(self, feature):
        """A feature of every peer, in a game whose `state()` rows start with the observation."""
        return self.state_columns()[self.game.layout.feature_index(feature)]

    @property
    def earned_by_all(self):
        """What all peers earned together, in each world."""
        return sum(tally.total for name, tally in self.metrics.items() if name.endswith("_return"))

    def assert_close(self, played, expected):
        """Within what single precision allows, since expectations come from observations."""
        np.testing.assert_allclose(played, expected, rtol=1e-5, atol=1e-5, err_msg=repr(self))

    def assert_rising(self, *arrays):
        """Each is at most the next, but for rounding."""
        for place in range(1, len(arrays)):
            lower, upper = arrays[place - 1], arrays[place]
            assert np.all(lower <= upper + 1e-6 * (1 + np.abs(upper))), (place, self)


@cache
def episodes(game, **fixed):
    """`fixed` parameters replace the drawn ones."""
    return [Episode(game, seed, fixed) for seed in SEEDS]


def in_all(amounts):
    """The sum over steps and peers, for each world."""
    return np.sum(amounts, axis=(0, 2))
