"""The built-in learners, by name."""

from collections.abc import Callable

from repgym.agents.policies.generators import borrowed_generators
from repgym.envs.errors import InputError, quote, suggest
from repgym.training.evolution import evolve_policy, tune_scripts
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.rules.search import search_rules
from repgym.training.task import Learned, LearnerName, TrainingTask

# Importing this draws from `random`. SB3 or scikit-learn would otherwise import it during a run.
with borrowed_generators(0):
    import rich.style  # noqa: F401


def _train_ppo(task: TrainingTask, progress: Progress) -> Learned:
    """Import PPO only when it is used, since the other learners need no torch."""
    with borrowed_generators(task.seed):  # Libraries may draw from them as they load.
        from repgym.training.ppo.learner import train_ppo
    return train_ppo(task, progress)


LEARNERS: dict[LearnerName, Callable[[TrainingTask, Progress], Learned]] = {
    "ppo": _train_ppo,
    "masked-ppo": _train_ppo,
    "recurrent-ppo": _train_ppo,
    "cma": evolve_policy,
    "cma-scripts": tune_scripts,
    "rules": search_rules,
}


def checked_learner(name: str) -> LearnerName:
    for known in LEARNERS:
        if name == known:
            return known
    raise InputError(f"unknown learner {quote(name)}. {suggest(name, LEARNERS)}")


def learn(task: TrainingTask, progress: Progress = SILENT) -> Learned:
    """Train the learner that a task names. The same task gives the same result.

    Args:
        task: What to learn, and how.
        progress: Receives the progress of training.

    Returns:
        The best policy that was found, and the history of training.

    Raises:
        InputError: If the learner is unknown or cannot do this task, or if the task's checkpoint
            cannot be used.
    """
    task.require_possible()
    return LEARNERS[checked_learner(task.learner)](task, progress)
