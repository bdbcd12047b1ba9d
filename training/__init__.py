"""Ways to learn: environments for Stable-Baselines3, the learners, and where they run."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from repgym.audit.environments import make_parallel_env, make_vec_env
    from repgym.training.executors import Executor, Inline, Local, Ray
    from repgym.training.executors.progress import Progress
    from repgym.training.learners import learn
    from repgym.training.ppo.learner import train_ppo
    from repgym.training.ppo_settings import PPOSettings
    from repgym.training.task import History, Learned, TrainingTask
    from repgym.training.vec_env import GameLogger, SeatVecEnv

__all__ = [
    "Executor",
    "GameLogger",
    "History",
    "Inline",
    "Learned",
    "Local",
    "PPOSettings",
    "Progress",
    "Ray",
    "SeatVecEnv",
    "TrainingTask",
    "learn",
    "make_parallel_env",
    "make_vec_env",
    "train_ppo",
]

_MODULE_OF = {
    **dict.fromkeys(["Executor", "Inline", "Local", "Ray"], "executors"),
    **dict.fromkeys(["History", "Learned", "TrainingTask"], "task"),
    **dict.fromkeys(["GameLogger", "SeatVecEnv"], "vec_env"),
    "PPOSettings": "ppo_settings",
    "Progress": "executors.progress",
    "learn": "learners",
    "train_ppo": "ppo.learner",
}
# These resolve scenarios, so they belong to the package above. Nothing in this one uses them.
_FROM_AUDIT = ("make_parallel_env", "make_vec_env")


def __getattr__(name: str) -> Any:
    """Load torch only when a name needs it, so commands that do not train start quickly."""
    if name in _FROM_AUDIT:
        return getattr(importlib.import_module("repgym.audit.environments"), name)
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
