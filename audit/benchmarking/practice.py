"""What a user's learner is given, and how it is run."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from repgym.agents import Policy
from repgym.audit.benchmarking.budget import Budget, CountedGame
from repgym.audit.benchmarking.curves import CurveRecorder
from repgym.audit.benchmarking.task import Task
from repgym.audit.training_environment import TrainingEnvironment
from repgym.envs.adapters.pettingzoo_envs import ParallelGame
from repgym.envs.core import Game
from repgym.envs.errors import InputError
from repgym.training.factory import OutOfStepsError

if TYPE_CHECKING:
    from repgym.training.vec_env import SeatVecEnv

ADVICE = "Stop while practice.steps_left is enough, or call practice.keep(policy) as you train."


def environment_of(task: Task) -> TrainingEnvironment:
    """The task's training setting, as a user's learner meets it."""
    return TrainingEnvironment.of(task.training_scenario(), practice_seats=True, memory=False)


class Practice:
    """What a user's learner is given: environments of one task, and its budget.

    Allies share their reward, and see their place among the seats. Rivals keep their own rewards.

    Args:
        task: The task to learn.
        steps: How many steps it may take in all of these environments, summed over seats.
        seed: The seed that it should use.

    Attributes:
        name: The task's name.
        layout: The features and heads.
        seats: How many seats it plays in each world.
        sight: What seats see of their allies, as a `NetworkPolicy` of your own must be told.
    """

    def __init__(self, task: Task, steps: int, seed: int) -> None:
        self.name, self.steps, self.seed = task.name, steps, seed
        self._environment, self._budget = environment_of(task), Budget(steps)
        self.layout, self.seats = self._environment.layout, self._environment.seats
        self.sight = self._environment.view.sight

    @property
    def steps_taken(self) -> int:
        """The steps that have been played so far, in any process."""
        return self._budget.taken

    @property
    def steps_left(self) -> int:
        """The steps that may still be played."""
        return self.steps - self.steps_taken

    def keep(self, learned: object) -> None:
        """Say what the learner's policy is now. An SB3 model's `learn` needs no such call.

        The learning curve tests the policy that was last kept. A step past the budget then ends
        the learner with an exception, and that policy is scored.

        Args:
            learned: Anything that a learner may return. It is not copied, so one call is enough
                for a function that reads the latest weights.
        """
        self._budget.kept = learned

    def game(self, worlds: int) -> Game[Any]:
        """Make a batch of worlds.

        Args:
            worlds: How many.

        Returns:
            A game whose arrays are shaped `[worlds, seats, ...]`.
        """
        return CountedGame(self._environment.game(worlds), self._budget)

    def vec_env(self, rows: int = 256, flat_actions: bool = False) -> "SeatVecEnv":
        """Make an environment for Stable-Baselines3.

        Args:
            rows: About how many rows. There is one for each seat.
            flat_actions: Whether an action is one `Discrete` choice, as DQN needs.

        Returns:
            The seeded environment.
        """
        from repgym.training.vec_env import SeatVecEnv

        env = SeatVecEnv(self.game(max(1, round(rows / self.seats))), flat_actions=flat_actions)
        env.seed(self.seed)
        return env

    def parallel_env(self, flat_masks: bool = False, flat_actions: bool = False) -> ParallelGame:
        """Put one world behind PettingZoo's Parallel interface.

        Args:
            flat_masks: Whether each seat's mask is one array.
            flat_actions: Whether an action is one `Discrete` choice.

        Returns:
            The environment.
        """
        return ParallelGame(self.game(1), flat_masks=flat_masks, flat_actions=flat_actions)

    def policy(self, learned: object) -> Policy:
        """What a learner returned, as a policy that sees the features that it was trained on.

        Args:
            learned: A `Policy`, a name, a file, a function, an SB3 model or a `TrainedModel`,
                which says how the model's observations were scaled and stacked. A list has one
                of those for each seat.

        Returns:
            A policy for the task's tests.

        Raises:
            InputError: If it is none of those, or does not fit the task.
        """
        if isinstance(learned, list | tuple):
            learned = [self.policy(each) for each in learned]
        return self._environment.policy(learned, self.seed)


def run_learner(
    learner: Callable[[Practice], object], practice: Practice, curve: CurveRecorder | None
) -> tuple[object, list[str]]:
    """What the learner gives or has kept, and any warnings, each to follow the learner's name."""
    budget, learned = practice._budget, None
    try:
        with budget.watching(curve, practice.policy):
            learned = learner(practice)
    except OutOfStepsError:
        if budget.kept is None and budget.model is None:
            raise InputError(
                f"went on past its {practice.steps:,} steps, and gave no policy. {ADVICE}"
            ) from None
        learned = budget.model if budget.kept is None else budget.kept
    warnings = []
    if budget.refused:
        warnings.append(f"asked for steps past its budget, which were not played. {ADVICE}")
    if getattr(budget.model, "_n_updates", None) == 0:
        warnings.append("had no steps left for its first update. Use fewer rows, or n_steps.")
    return budget.kept if learned is None else learned, warnings
