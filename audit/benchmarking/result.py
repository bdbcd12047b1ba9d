"""What a benchmark finds, with scores aggregated as Agarwal et al. (2021) advise.

An array of `scores` is shaped `[tasks, seeds]`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, TypeAdapter

from repgym.audit.benchmarking.suites import Anchor, anchors, suite_of
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.trial import Trial
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.storage.records import RESULT_FORMAT, Record, result_file
from repgym.envs.arrays import Floats
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath

RESAMPLES = 2000
THRESHOLDS = tuple(step / 20 for step in range(-5, 26))


def interquartile_mean(scores: Floats) -> Interval:
    """The mean of the middle half of all trials."""
    from scipy.stats import trim_mean

    return _bootstrapped(scores, lambda rows: np.reshape(trim_mean(rows, 0.25, axis=1), (-1, 1)))[0]


def clipped_mean(scores: Floats) -> Interval:
    """The mean of scores clipped to 0 and 1. It counts the failures that trimming drops."""
    return _bootstrapped(scores, lambda rows: rows.clip(0, 1).mean(axis=1, keepdims=True))[0]


def performance_profile(scores: Floats) -> list[Interval]:
    """The share of all trials that score above each of `THRESHOLDS`."""

    def shares(rows: Floats) -> Floats:
        return np.stack([(rows > level).mean(axis=-1) for level in THRESHOLDS], axis=-1)

    return _bootstrapped(scores, shares)


def _bootstrapped(scores: Floats, statistic: Callable[[Floats], Floats]) -> list[Interval]:
    """Resample the seeds within each task. `statistic` maps each row of scores to a row."""
    tasks, seeds = scores.shape
    figures = statistic(scores.reshape(1, -1))[0]
    if seeds < 2:
        return [Interval(mean=each, low=math.nan, high=math.nan) for each in figures]
    drawn = np.random.default_rng(0).integers(seeds, size=(RESAMPLES, tasks, seeds))
    resampled = scores[np.arange(tasks)[:, None], drawn].reshape(RESAMPLES, -1)
    lows, highs = np.percentile(statistic(resampled), (2.5, 97.5), axis=0)
    return [
        Interval(mean=mean, low=low, high=high)
        for mean, low, high in zip(figures, lows, highs, strict=True)
    ]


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
        derived = {
            "scenario": task.base,
            "overrides": {**task.pinned, **task.overrides},
            "reference": "exact" if is_exact else "best-known",
            "anchors": known,
        }
        return cls.model_validate(vars(task) | derived)


class ScoredTrial(Trial):
    """`score` is the mean of `scores`, which are by variant."""

    scores: dict[str, float]
    score: float


class ContestantScores(BaseModel):
    """`tasks` has each task's mean over seeds, and `profile` has a share for each threshold."""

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


def published(tasks: Sequence[Task]) -> list[ContestantScores]:
    """The reference learners' scores on these tasks, if the package holds their trials."""
    path = suite_of(tasks[0].name).reference_trials_file
    if not path.exists():
        return []
    known = TypeAdapter(dict[str, list[Trial]]).validate_json(path.read_bytes())
    return [ContestantScores.of(name, trials, tasks) for name, trials in known.items()]


def _scored(trial: Trial) -> ScoredTrial:
    known = anchors(suite_of(trial.task))[trial.task]
    scores = {variant: anchor.score(trial.returns[variant]) for variant, anchor in known.items()}
    return ScoredTrial(**dict(trial), scores=scores, score=float(np.mean([*scores.values()])))


class Benchmark(Record):
    """What a benchmark found.

    Attributes:
        suite: The suite's name and version.
        seed: The seed that the trials' seeds derive from.
        seeds: How many trials each task had.
        steps: A learner's budget in each trial, summed over seats.
        tasks: The tasks, with what scores 0 and 1 in each.
        thresholds: The scores at which each performance profile is taken.
        contestants: Their scores.
        published: The reference learners' published scores on the same tasks, if there are any.
        warnings: Why the scores cannot be compared with published ones, if they cannot.
        reused: How many trials were run by an earlier call.
        report: The report's path, if one was written.
        table: The CSV file's path, if one was written.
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
    contestants: list[ContestantScores]
    published: list[ContestantScores]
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
