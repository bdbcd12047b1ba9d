"""What a benchmark finds, with scores aggregated as Agarwal et al. (2021) advise.

An array of `scores` is shaped `[tasks, seeds]`.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter

from repgym.audit.benchmarking.curves import POINTS
from repgym.audit.benchmarking.suites import Anchor, Suite, anchors, suite_of
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.trial import Trial
from repgym.audit.benchmarking.tuned import TuningRecord, stored_tunings
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.storage.records import RESULT_FORMAT, Record, result_file
from repgym.envs.arrays import Floats
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath

RESAMPLES, CURVE_DECIMALS = 2000, 4
ALL, PUBLISHED = "all", " (published)"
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
    track: str = "attack"
    seats: int | None = None
    rivals: bool = False

    @classmethod
    def of(cls, task: Task) -> Self:
        known = _anchors_of(task.name)
        is_exact = all(each.reference == "exact" for each in known.values())
        derived = {
            "scenario": task.base,
            "overrides": {**task.pinned, **task.overrides},
            "reference": "exact" if is_exact else "best-known",
            "anchors": known,
            "seats": task.seats,
        }
        return cls.model_validate(vars(task) | derived)


def groups_of(tasks: Sequence[Task]) -> dict[str, list[str]]:
    """The sets of tasks that are scored together: all, each track, and by the number of seats."""
    groups = {ALL: [task.name for task in tasks]}
    tracks: dict[str, None] = dict.fromkeys(task.track for task in tasks)
    parts = {track: [task.name for task in tasks if task.track == track] for track in tracks}
    if len(tracks) == 1:
        parts = {"one seat": [task.name for task in tasks if task.seats == 1]}
    parts["several seats"] = [task.name for task in tasks if task.seats > 1]
    return groups | {name: own for name, own in parts.items() if 0 < len(own) < len(tasks)}


class ScoredTrial(Trial):
    """`score` is the mean of `scores`, which are by variant. `curve_scores` are of its curve."""

    scores: dict[str, float]
    score: float
    curve_scores: list[float | None] = Field(default_factory=list)


def scored(trial: Trial) -> ScoredTrial:
    known = _anchors_of(trial.task)
    scores = {variant: anchor.score(trial.returns[variant]) for variant, anchor in known.items()}
    points = zip(*(trial.curve.returns[each] for each in known), strict=True) if trial.curve else ()

    def mean_score(returns: Sequence[Any]) -> float | None:
        if None in returns:
            return None
        return round(fmean(map(Anchor.score, known.values(), returns)), CURVE_DECIMALS)

    return ScoredTrial(
        **dict(trial),
        scores=scores,
        score=float(np.mean([*scores.values()])),
        curve_scores=[*map(mean_score, points)],
    )


@functools.cache
def _anchors_of(task: str) -> dict[str, Anchor]:
    return anchors(suite_of(task))[task]


def curves_of(trials: Sequence[ScoredTrial]) -> Floats:
    """Their curves' scores, `[trials, points]`, with NaN where one is not known."""
    return np.array([each.curve_scores or [None] * POINTS for each in trials], dtype=float)


class GroupScores(BaseModel):
    """Scores over a set of tasks. `curve` has the interquartile mean as the budget is spent.

    A point of it is None unless every trial has that point.
    """

    iqm: Interval
    clipped_mean: Interval
    curve: list[Interval | None]

    @classmethod
    def of(cls, rows: Sequence[Sequence[ScoredTrial]]) -> Self:
        scores, curves = _scores_of(rows), np.array([*map(curves_of, rows)])
        points = np.moveaxis(curves, -1, 0)
        return cls(
            iqm=interquartile_mean(scores),
            clipped_mean=clipped_mean(scores),
            curve=[None if np.isnan(each).any() else interquartile_mean(each) for each in points],
        )


def _scores_of(rows: Iterable[Sequence[ScoredTrial]]) -> Floats:
    return np.array([[each.score for each in row] for row in rows])


class ContestantScores(BaseModel):
    """One contestant's scores. It has an aggregate only if it applies to all of its tasks.

    Attributes:
        name: Its name.
        iqm: The interquartile mean of all trials.
        clipped_mean: Their mean, with each clipped to 0 and 1.
        tasks: Each task's mean over seeds.
        profile: The share of trials above each of the result's `thresholds`.
        trials: Each trial, with its returns, its counted steps and its curve.
        groups: The scores of each of the result's `groups`, such as a track.
        skills: The interquartile mean of each skill.
        figures: For a task with further figures, their means over variants, and its own `return`.
        not_applicable: The tasks that it cannot be run on.
        settings: What its learner was given.
        tuning: How those were chosen, if they were tuned.
    """

    name: str
    iqm: Interval | None
    clipped_mean: Interval | None
    tasks: dict[str, Interval]
    profile: list[Interval]
    trials: list[ScoredTrial]
    groups: dict[str, GroupScores] = {}
    skills: dict[str, Interval] = {}
    figures: dict[str, dict[str, Interval]] = {}
    not_applicable: list[str] = []
    settings: dict[str, Any] = {}
    tuning: TuningRecord | None = None

    @classmethod
    def of(
        cls,
        name: str,
        trials: Sequence[Trial],
        tasks: Sequence[Task],
        settings: dict[str, Any] | None = None,
        tuning: TuningRecord | None = None,
    ) -> Self:
        """Trials of other tasks are left out."""
        every = {t.name: [scored(each) for each in trials if each.task == t.name] for t in tasks}
        rows = {task: row for task, row in every.items() if row}

        def whole(groups: Mapping[str, Sequence[str]]) -> dict[str, list[list[ScoredTrial]]]:
            fitting = (group for group, own in groups.items() if rows.keys() >= {*own})
            return {group: [rows[task] for task in groups[group]] for group in fitting}

        groups = {group: GroupScores.of(own) for group, own in whole(groups_of(tasks)).items()}
        skills = whole(
            {t.skill: [own.name for own in tasks if own.skill == t.skill] for t in tasks}
        )
        overall = groups.get(ALL)
        return cls(
            name=name,
            iqm=overall.iqm if overall else None,
            clipped_mean=overall.clipped_mean if overall else None,
            tasks=dict(zip(rows, map(mean_interval, _scores_of(rows.values())), strict=True)),
            profile=performance_profile(_scores_of(rows.values())) if overall else [],
            trials=[each for row in rows.values() for each in row],
            groups=groups,
            skills={skill: interquartile_mean(_scores_of(own)) for skill, own in skills.items()},
            figures={task: _figures_of(row) for task, row in rows.items() if row[0].figures},
            not_applicable=[task for task in every if task not in rows],
            settings=settings or {},
            tuning=tuning,
        )


def _figures_of(trials: Sequence[Trial]) -> dict[str, Interval]:
    by_trial = [
        [{"return": each.returns[variant]} | own for variant, own in each.figures.items()]
        for each in trials
    ]
    return {
        name: mean_interval(np.array([fmean(own[name] for own in each) for each in by_trial]))
        for name in by_trial[0][0]
    }


def published_trials(suite: Suite) -> dict[str, list[Trial]]:
    """By reference learner, the trials that the package holds."""
    path = suite.reference_trials_file
    if not path.exists():
        return {}
    return TypeAdapter(dict[str, list[Trial]]).validate_json(path.read_bytes())


def published(tasks: Sequence[Task]) -> list[ContestantScores]:
    """The reference learners' scores on these tasks, if the package holds their trials."""
    suite, found = suite_of(tasks[0].name), []
    tunings = stored_tunings(suite)
    for name, trials in published_trials(suite).items():
        tuning = tunings.get(name)
        scores = ContestantScores.of(name, trials, tasks, tuning.settings if tuning else {}, tuning)
        for trial in scores.trials:
            trial.curve = None  # Its scores are enough, and a result stays small.
        if scores.trials:
            found.append(scores)
    return found


class Benchmark(Record):
    """What a benchmark found.

    Attributes:
        suite: The suite's name and version.
        seed: The seed that the trials' seeds derive from.
        seeds: How many trials each task had.
        steps: A learner's budget in each trial, summed over seats.
        tasks: The tasks, with what scores 0 and 1 in each.
        groups: The tasks of each set that is scored together, such as a track.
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
    groups: dict[str, list[str]] = Field(default_factory=dict)
    thresholds: list[float]
    contestants: list[ContestantScores]
    published: list[ContestantScores]
    warnings: list[str]
    reused: int
    report: str | None = None
    table: str | None = None

    @property
    def entries(self) -> dict[str, ContestantScores]:
        """The contestants by name, and then the published learners that none of them repeats."""
        found = {each.name: each for each in self.contestants}
        for each in self.published:
            own = found.get(each.name)
            if own is None or (own.tasks, own.settings) != (each.tasks, each.settings):
                found.setdefault(each.name + PUBLISHED, each)
        return found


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
