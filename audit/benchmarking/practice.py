"""What a user's learner is given: environments of a task's training setting, and its budget."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.catalog import as_policy, supplied_policy
from repgym.agents.policies.sight import Sight, seen, seen_layout
from repgym.agents.policies.trained_model import is_model
from repgym.audit.benchmarking.task import Task
from repgym.envs.adapters.parallel import ParallelGame
from repgym.envs.arrays import Actions, Keys, Observations
from repgym.envs.core import Game, Transition
from repgym.envs.core.wrapper import GameWrapper
from repgym.training.factory import GameFactory

if TYPE_CHECKING:
    from repgym.training.vec_env import SeatVecEnv


class Practice:
    """What a user's learner is given: environments of one task, and its budget.

    Allies share their reward, and see their place among the seats. `layout` names the features and
    heads, and `steps_taken` counts the steps of this process.

    Args:
        task: The task to learn.
        steps: How many steps it may take in all of these environments, summed over seats.
        seed: The seed that it should use.
    """

    def __init__(self, task: Task, steps: int, seed: int) -> None:
        scenario = task.scenario()
        self.name, self.steps, self.seed, self.steps_taken = task.name, steps, seed, 0
        self._game_type, self._test_config = task.game_type, scenario.config
        self._config = scenario.threat.training_config(scenario.config)
        self._sight = scenario.threat.sight(scenario.config)
        self.layout = seen_layout(self._config.layout(), self._sight)
        self.seats = self._config.seats

    def game(self, worlds: int) -> Game[Any]:
        """Make a batch of worlds.

        Args:
            worlds: How many.

        Returns:
            A game whose arrays are shaped `[worlds, seats, ...]`.
        """
        return _PracticeGame(GameFactory(self._game_type, self._config)(worlds), self)

    def vec_env(self, rows: int = 256) -> "SeatVecEnv":
        """Make an environment for Stable-Baselines3.

        Args:
            rows: About how many rows. There is one for each seat.

        Returns:
            The seeded environment.
        """
        from repgym.training.vec_env import SeatVecEnv

        env = SeatVecEnv(self.game(max(1, round(rows / self.seats))))
        env.seed(self.seed)
        return env

    def parallel_env(self, flat_masks: bool = False) -> ParallelGame:
        """Put one world behind PettingZoo's Parallel interface.

        Args:
            flat_masks: Whether each seat's mask is one array.

        Returns:
            The environment.
        """
        return ParallelGame(self.game(1), flat_masks=flat_masks)

    def policy(self, learned: object) -> Policy:
        """What a learner returned, as a policy that sees the features that it was trained on.

        Args:
            learned: A `Policy`, a name, a file, a function, an SB3 model or a `TrainedModel`,
                which says how the model's observations were scaled and stacked.

        Returns:
            A policy for the task's tests.

        Raises:
            InputError: If it is none of those, or does not fit the task.
        """
        if isinstance(learned, Policy) and not type(learned).__module__.startswith("repgym."):
            return _AsInTraining(learned, self._sight)  # Our own policies add these features.
        if isinstance(learned, Policy) or not (callable(learned) or is_model(learned)):
            return as_policy(self._game_type, self._test_config, learned, self.seed)
        return _AsInTraining(supplied_policy(learned, self.layout), self._sight)


class _PracticeGame(GameWrapper):
    """Counts the steps. Allies get their mean reward, and see their place among the seats."""

    def __init__(self, game: Game[Any], practice: Practice) -> None:
        super().__init__(game)
        self._practice, self.layout = practice, practice.layout

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        return seen(self.game.reset_to(world_keys, episode), self._practice._sight)

    def observe(self) -> Observations:
        return seen(self.game.observe(), self._practice._sight)

    def step(self, actions: Any) -> Transition:
        played, sight = self.game.step(actions), self._practice._sight
        self._practice.steps_taken += played.rewards.size
        if sight == "own":
            return played
        shared = np.repeat(played.rewards.mean(axis=1, keepdims=True), self.seats, axis=1)
        return played._replace(observations=seen(played.observations, sight), rewards=shared)


class _AsInTraining(Policy):
    """Gives a user's policy the features that it had in training."""

    def __init__(self, policy: Policy, sight: Sight) -> None:
        self.policy, self.name, self.description = policy, policy.name, policy.description
        self.sight = sight

    def act(self, turn: Turn) -> Actions:
        layout = seen_layout(turn.layout, self.sight)
        observations = seen(turn.observations, self.sight)
        return self.policy.act(replace(turn, layout=layout, observations=observations))
