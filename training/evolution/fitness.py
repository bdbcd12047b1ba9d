"""Score a whole population of policies in one batch of worlds, under common random numbers."""

from collections.abc import Callable

import numpy as np

from repgym.agents import Policy
from repgym.agents.policies.episode import play_on
from repgym.envs.arrays import Floats, Integers
from repgym.training.cost import population_episodes
from repgym.training.task import TrainingTask
from repgym.training.threat import Outcome

MIN_MEMBERS, MAX_MEMBERS = 8, 48
# The size and the streams of a generation grow only once there can be this many generations.
WANTED_GENERATIONS, MAX_GENERATIONS = 40, 60
MAX_PEERS = 16_384


def affordable_episodes(task: TrainingTask) -> int:
    """The worlds that cost about what the task's steps of PPO would."""
    seats, horizon = task.practice_seats, task.factory.played_config.horizon
    playing = task.config.seats + seats if task.others else seats
    wanted = population_episodes(task.config, horizon, task.steps, seats, playing)
    return task.episodes_within_limit(wanted, seats)


class FitnessFunction:
    """Each of several random streams is played in as many worlds as there are members.

    A selfish seat that practises among others of its kind shares each world with other members,
    and all take each seat in turn. Otherwise a member plays all the seats of its worlds.
    """

    def __init__(self, task: TrainingTask, episodes: int) -> None:
        self.task = task
        room = max(MIN_MEMBERS, MAX_PEERS // task.config.capacity)
        per_generation = min(room, max(MIN_MEMBERS, episodes // WANTED_GENERATIONS))
        self.members = min(MAX_MEMBERS, per_generation) // 2 * 2
        self.streams = per_generation // self.members
        self.generations = min(MAX_GENERATIONS, episodes // (self.members * self.streams))
        self.game = task.practice_game(self.members * self.streams)
        is_alone = task.config.seats == 1 or task.others is not None
        self._shares_worlds = is_alone and task.threat.name == "selfish"
        shift = np.arange(self.game.seats) * self._shares_worlds
        self.casting: Integers = (np.arange(self.game.worlds)[:, None] + shift) % self.members

    def scores(self, population: Callable[[Floats], Policy], vectors: Floats, seed: int) -> Floats:
        """`population` makes one policy of a vector for each seat, `[worlds, seats, size]`."""
        stream_keys = np.random.SeedSequence(seed).generate_state(self.streams, np.uint64)
        keys, game = np.repeat(stream_keys, self.members).astype(np.uint64), self.game
        threat = self.task.threat

        def outcome(policy: Policy) -> tuple[Floats, Outcome]:
            game.reset_to(keys)
            earned, after = play_on(game, policy), game.aftermath_returns()
            returns = (earned + after).mean(axis=1)
            return earned + after, Outcome(returns, threat.aims(game, returns), after.mean(axis=1))

        earned, found = outcome(population(vectors[self.casting]))
        if threat.harm is None:
            return np.bincount(self.casting.ravel(), earned.ravel()) * self.members / earned.size
        _, baseline = outcome(self.task.baseline)
        own = (slice(member, None, self.members) for member in range(self.members))
        return np.array(
            [threat.score(Outcome(found.returns[at], found.aims[at]), baseline) for at in own]
        )
