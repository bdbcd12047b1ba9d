"""One trial: a contestant learns one task from one seed, and then plays its variants."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, FiniteFloat

from repgym.agents import Intended, Policy, Random, Turn, play
from repgym.agents.catalog import as_policy, supplied_policy
from repgym.agents.playbook import playbook
from repgym.agents.policies.sight import Sight, seen, seen_layout
from repgym.agents.policies.storage import Storable
from repgym.agents.policies.supplied import is_model
from repgym.audit.benchmarking.contestants import Contestant
from repgym.audit.benchmarking.task import Task
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.storage.records import RESULT_FORMAT
from repgym.envs.adapters.pettingzoo_envs import ParallelGame
from repgym.envs.arrays import Actions, Keys, Observations
from repgym.envs.core import Game, Transition
from repgym.envs.core.wrapper import GameWrapper
from repgym.training.executors.progress import Progress
from repgym.training.factory import GameFactory, StepLimit
from repgym.training.learners import checked_learner, learn
from repgym.training.ppo_settings import PPOSettings
from repgym.training.task import CHECKS_SHARE, LATE_START_SHARE, TrainingTask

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


# The `scripted` learner compares scripts on this share of a test's number of worlds.
SCRIPT_WORLDS_SHARE = 0.25


class Trial(BaseModel):
    """`returns` are by variant. `steps` counts all that the learner played in this process.

    Only runs of earlier releases have `doubts`: warnings that a model may have been given other
    observations than it was trained on.
    """

    format_version: int = RESULT_FORMAT
    task: str
    number: int
    returns: dict[str, FiniteFloat]
    steps: int | None = None
    doubts: list[str] = []


def run_trial(
    contestant: Contestant,
    task: Task,
    number: int,
    steps: int,
    seed: int,
    folder: Path | None,
    progress: Progress,
) -> tuple[Trial, Storable | None]:
    """The trial's result, and the policy if a reference learner trained one."""
    seed = derived_seed(seed, f"{task.name} {number}")
    learned, taken = None, None
    with contestant.blamed_on(task), progress.task(f"{task.name}, seed {number}", 1) as advance:
        if contestant.role == "policy":
            policy = contestant.fixed_policy(task, seed)
        elif not contestant.is_reference_learner:
            practice = Practice(task, steps, seed)
            policy, taken = practice.policy(contestant.source(practice)), practice.steps_taken
        elif contestant.source == "random":
            policy, taken = Random(seed), 0
        else:
            limit = StepLimit(steps)
            if contestant.source == "scripted":
                policy = _best_script(task, seed, limit)
            else:
                policy = learned = _train(contestant.source, task, limit, seed, contestant.ppo)
            taken = limit.taken
        returns = {variant: float(task.test(variant, policy).mean()) for variant in task.variants}
        advance(1)
    return Trial(task=task.name, number=number, returns=returns, steps=taken), learned


def _best_script(task: Task, seed: int, limit: StepLimit) -> Policy:
    """The best attack on the training setting, played on top of the best honest script there."""
    config, book = task.scenario().config, playbook(task.game_type)
    honest_scripts, attacks = [Intended(), *book.honest_scripts(config)], book.attacks(config)
    steps = (len(honest_scripts) + 1 + len(attacks)) * config.horizon * config.seats
    worlds = min(limit.steps // steps, task.game(None, SCRIPT_WORLDS_SHARE).worlds)
    if not worlds:
        return Intended()
    game = GameFactory(limit.applied_to(task.game_type), config)(worlds)

    def earned(policy: Policy) -> float:
        return float(play(game, policy, seed).mean())

    honest = max(honest_scripts, key=earned)
    return max([honest, *(each.on_top_of(honest) for each in attacks)], key=earned)


def _train(learner: str, task: Task, limit: StepLimit, seed: int, ppo: PPOSettings) -> Storable:
    scenario, share = task.scenario(), 1.0
    late_starts = not task.hidden  # To replace a hidden feature, a policy must see every step.
    if learner.endswith("ppo"):
        # Leave steps for PPO's checks, and for its late starts, which average half an episode.
        share = (1 - CHECKS_SHARE) * (1 - late_starts * LATE_START_SHARE / 2)
    training = TrainingTask(
        name=learner,
        game_type=limit.applied_to(task.game_type),
        config=scenario.config,
        steps=max(1, int(share * limit.steps)),
        step_limit=limit.steps,
        seed=seed,
        monitor_seed=derived_seed(seed, "monitor"),
        baseline=Intended(),
        learner=checked_learner(learner),
        threat=scenario.threat,
        late_starts=late_starts,
        remembers=task.rules_use_memory and learner == "rules",
        ppo=ppo,
    )
    return task.ignoring_hidden(learn(training).policy)
