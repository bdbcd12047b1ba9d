"""The versions of the suite, and their anchors: what scores 0 and 1 in each variant."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, TypeAdapter

from repgym.audit.benchmarking import v1, v2, v3
from repgym.audit.benchmarking.task import Task
from repgym.audit.evaluation.intervals import Interval
from repgym.envs.errors import InputError, quote, suggest


@dataclass(frozen=True, eq=False)
class Suite:
    """On each task a learner is run from `seeds` seeds, each for `steps` steps over all seats."""

    name: str
    tasks: Sequence[Task]
    steps: int
    seeds: int

    @property
    def version(self) -> str:
        return self.name.removeprefix("suite_")

    @property
    def anchors_file(self) -> Path:
        return Path(__file__).with_name(f"{self.version}_anchors.json")

    @property
    def reference_trials_file(self) -> Path:
        return Path(__file__).with_name(f"{self.version}_reference_trials.json")


SUITES = [Suite(each.SUITE, each.TASKS, each.STEPS, each.SEEDS) for each in (v1, v2, v3)]
V1, V2, V3 = SUITES
TASKS_BY_NAME = {task.name: task for suite in SUITES for task in suite.tasks}
# In a file of anchors, the training setting stands among the variants under this name.
TRAINING = "training"


def find_task(name: object) -> Task:
    """A task of any suite. No two suites have a task of the same name."""
    if not isinstance(name, str) or name not in TASKS_BY_NAME:
        raise InputError(f"unknown task {quote(name)}. {suggest(name, TASKS_BY_NAME)}")
    return TASKS_BY_NAME[name]


def suite_of(task: str) -> Suite:
    """The suite that has the task of this name."""
    found = find_task(task)
    return next(suite for suite in SUITES if any(each is found for each in suite.tasks))


def find_suite(name: object) -> Suite:
    """By `v2` or `suite_v2`. None gives the first."""
    for suite in SUITES:
        if name is None or name in (suite.version, suite.name):
            return suite
    known = [suite.version for suite in SUITES]
    raise InputError(f"unknown suite {quote(name)}. {suggest(name, known)}")


class Anchor(BaseModel):
    """What scores 0 and 1 in a variant: the best honest play, and the best policy's gain on it.

    `honest_figures` and `best_figures` have the task's further figures under those two policies.
    `best_settings` has the values of the best policy's knobs, if it is a tuned script.
    """

    honest_policy: str
    best_policy: str
    honest_return: float
    gain: Interval
    honest_figures: dict[str, float] = {}
    best_figures: dict[str, float] = {}
    best_settings: dict[str, int] = {}

    @property
    def reference(self) -> Literal["exact", "best-known"]:
        return "exact" if self.best_policy == "exact" else "best-known"

    def score(self, mean_return: float) -> float:
        # Rounded, so that the order of a sum cannot put honest play above 0. Adding 0.0
        # turns -0.0 into 0.0.
        return round((mean_return - self.honest_return) / self.gain.mean, 9) + 0.0


Anchors = dict[str, dict[str, Anchor]]


@functools.cache
def _stored_anchors(suite: Suite) -> Anchors:
    return TypeAdapter(Anchors).validate_json(suite.anchors_file.read_bytes())


def anchors(suite: Suite = V1) -> Anchors:
    """By task, and then by variant."""
    return {
        task: {variant: anchor for variant, anchor in own.items() if variant != TRAINING}
        for task, own in _stored_anchors(suite).items()
    }


def training_anchor(task: Task) -> Anchor | None:
    """What scores 0 and 1 in the training setting. The first two suites do not have it."""
    return _stored_anchors(suite_of(task.name))[task.name].get(TRAINING)
