"""What a benchmark finds, in the form that `result.json` stores."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel

from repgym.audit.benchmarking.anchors import Anchor, anchors, baselines
from repgym.audit.benchmarking.statistics import (
    clipped_mean,
    interquartile_mean,
    performance_profile,
)
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.trial import Trial
from repgym.audit.benchmarking.versions import suite_of
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.storage.records import RESULT_FORMAT, Record, result_file
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath


class TaskRecord(BaseModel):
    """A task, and what its scores are measured from. `reference` says what scores 1."""

    name: str
    skill: str
    description: str
    scenario: str
    overrides: dict[str, Any]
    hidden: list[str]
    variants: dict[str, dict[str, Any]]
    reference: Literal["exact", "best-known"]
    anchors: dict[str, Anchor]

    @classmethod
    def of(cls, task: Task) -> Self:
        known = anchors(suite_of(task.name))[task.name]
        is_exact = all(each.reference == "exact" for each in known.values())
        reference = "exact" if is_exact else "best-known"
        told = {"scenario": task.base, "reference": reference, "anchors": known}
        overrides = {**task.pinned, **task.overrides}
        return cls.model_validate(vars(task) | told | {"overrides": overrides})


class ScoredTrial(Trial):
    """`score` is the mean of `scores`, which are by variant."""

    scores: dict[str, float]
    score: float


class Standing(BaseModel):
    """One contestant. `tasks` has each one's mean over seeds, and `profile` goes by threshold."""

    name: str
    iqm: Interval
    clipped_mean: Interval
    tasks: dict[str, Interval]
    profile: list[Interval]
    trials: list[ScoredTrial]

    @classmethod
    def of(cls, name: str, trials: Sequence[Trial], tasks: Sequence[Task]) -> Self:
        """Trials of other tasks are left out."""
        rows = {t.name: [_scored(each) for each in trials if each.task == t.name] for t in tasks}
        scores = np.array([[each.score for each in row] for row in rows.values()])
        return cls(
            name=name,
            iqm=interquartile_mean(scores),
            clipped_mean=clipped_mean(scores),
            tasks=dict(zip(rows, map(mean_interval, scores), strict=True)),
            profile=performance_profile(scores),
            trials=[each for row in rows.values() for each in row],
        )


def published(tasks: Sequence[Task]) -> list[Standing]:
    """The baselines that come with the suite, on these tasks."""
    known = baselines(suite_of(tasks[0].name))
    return [Standing.of(name, trials, tasks) for name, trials in known.items()]


def _scored(trial: Trial) -> ScoredTrial:
    known = anchors(suite_of(trial.task))[trial.task]
    scores = {variant: anchor.score(trial.returns[variant]) for variant, anchor in known.items()}
    return ScoredTrial(**dict(trial), scores=scores, score=float(np.mean([*scores.values()])))


class Benchmark(Record):
    """What a benchmark found.

    Attributes:
        suite: Its name and version.
        seed: The one that the trials' seeds derive from.
        seeds: Trials of each task.
        steps: Seat-steps for each trial.
        tasks: The tasks, with what scores 0 and 1 in each.
        thresholds: The scores at which each performance profile is taken.
        contestants: Their scores.
        published: The published baselines' scores on the same tasks.
        warnings: Why the scores cannot be compared with published ones, if they cannot.
        reused: How many trials were run by an earlier call.
        report: The report's path, if one was written.
        table: The CSV's path, likewise.
    """

    shown = ("suite", "warnings", "report")
    listed = ("contestants", "name", "iqm", "clipped_mean")

    kind: Literal["benchmark"] = "benchmark"
    suite: str
    seed: int
    seeds: int
    steps: int
    tasks: list[TaskRecord]
    thresholds: list[float]
    contestants: list[Standing]
    published: list[Standing]
    warnings: list[str]
    reused: int
    report: str | None = None
    table: str | None = None


def load_benchmark(run: FilePath) -> Benchmark:
    """Open a stored benchmark. This runs no code.

    Args:
        run: The run's folder, or its `result.json`.

    Returns:
        Its result.

    Raises:
        InputError: If it is damaged, holds no benchmark, or has a newer format.
    """
    return read_record(result_file(run), Benchmark, "a benchmark", RESULT_FORMAT)
