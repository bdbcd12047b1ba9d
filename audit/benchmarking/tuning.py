"""Choose a learner's settings by successive halving, on the tasks' training settings alone."""

import hashlib
import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, FiniteFloat

import repgym
from repgym.audit.benchmarking.contestants import Contestant, load_contestants
from repgym.audit.benchmarking.run import MAX_STEPS, applicable_tasks, tasks_of
from repgym.audit.benchmarking.suites import find_suite
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.trial import train
from repgym.audit.benchmarking.tuned import TunedCandidate, TunedLearner, TuningRecord
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.settings import checked_count, checked_seed
from repgym.audit.storage.identity import installed_digest
from repgym.audit.storage.records import RESULT_FORMAT
from repgym.envs.arrays import Floats
from repgym.envs.errors import InputError, quote
from repgym.envs.files.stored import read_record, write_whole
from repgym.envs.files.text import FilePath, checked_path
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor, Job, Local, checked_executor
from repgym.training.executors.progress import SILENT, Progress

# Each round divides its trials among the candidates that are left, and the better half go on.
CANDIDATES, ROUNDS, TRIALS_PER_ROUND = 8, 3, 16
# Candidates are compared on this share of a test's number of worlds, in the training setting.
WORLDS_SHARE = 0.25


class TuningTrial(BaseModel):
    """What a candidate's policy earned in a training setting, and all the steps that it took."""

    format_version: int = RESULT_FORMAT
    mean_return: FiniteFloat
    steps: int


@reading_code_once()
@with_shared_arguments
def tune_learner(
    learner: Any,
    choices: Mapping[str, Sequence[Any]] | None = None,
    *,
    suite: str | None = None,
    tasks: str | Iterable[str] | None = None,
    steps: int | None = None,
    seed: int | None = None,
    cache: FilePath | None = None,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> TunedLearner:
    """Tune a learner as the reference learners are: 8 candidates in 48 trials, and no variant.

    Args:
        learner: A function of a `Practice` and of keywords, or a reference learner's name.
        choices: The values that each keyword may take. If they make more than 8 candidates, 8 are
            drawn. A reference learner has its own.
        suite: `v1`, which is the default, `v2` or `v3`.
        tasks: Names of tasks, games, skills or tracks. By default, all.
        steps: The budget of each trial, summed over seats. By default, the suite's.
        seed: The seed that the draws and the trials' seeds derive from.
        cache: A folder that keeps each finished trial, so that a second call does only the rest.

    Returns:
        The learner with its best settings, which `benchmark` takes.

    Raises:
        InputError: If an argument cannot be used, or the learner fails.
    """
    version, found = find_suite(suite), load_contestants(learner, None)
    if len(found) != 1:
        raise InputError(f"Give one learner to tune, and not {len(found)}.")
    contestant, seed = found[0], checked_seed(0 if seed is None else seed)
    rng = np.random.default_rng(seed)
    order = applicable_tasks(tasks_of(version, tasks), found)
    order = [order[index].for_training() for index in rng.permutation(len(order))]
    entrants = [contestant.with_settings(each) for each in _candidates(contestant, choices, rng)]
    steps = checked_count("steps", version.steps if steps is None else steps, MAX_STEPS)
    folder = None if cache is None else checked_path(cache)
    if folder is not None and os.path.lexists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder}: this is a file, and the cache needs a folder.")
    with checked_executor(executor) or Local() as working:
        halving = _Halving(entrants, order, steps, seed, folder, progress, working)
        ranked = halving.run()
    record = TuningRecord(
        suite=version.name,
        candidates=[each for _, each in ranked],
        steps=sum(each.steps for each in halving.results.values()),
        version=repgym.__version__,
    )
    return TunedLearner(contestant.given or contestant.source, ranked[0][0].settings, record)


def _candidates(
    contestant: Contestant, choices: object, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """A reference learner's first candidate is its defaults."""
    if (reference := contestant.reference) is None:
        return _drawn(_checked(choices), CANDIDATES, rng)
    if choices is not None or not reference.choices:
        problem = "has its own choices" if reference.choices else "has no settings to tune"
        raise InputError(f"The reference learner {contestant.name} {problem}.")
    return [{}, *_drawn(reference.choices, CANDIDATES - 1, rng)]


def _checked(choices: object) -> Mapping[str, Sequence[Any]]:
    def is_entry(key: object, values: object) -> bool:
        return isinstance(key, str) and isinstance(values, list | tuple | range) and bool(values)

    if isinstance(choices, Mapping) and all(itertools.starmap(is_entry, choices.items())):
        if math.prod(map(len, choices.values())) > 1:
            return choices
        raise InputError("choices leaves nothing to choose. Give a keyword at least two values.")
    raise InputError(
        f"choices = {quote(choices)} is not allowed. It must give each keyword a list of values, "
        'as in {"learning_rate": [0.001, 0.003]}.'
    )


def _drawn(
    choices: Mapping[str, Sequence[Any]], count: int, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """All combinations or, if they are more than `count`, some that use each value about evenly."""
    sizes = [len(values) for values in choices.values()]
    rows: dict[tuple[int, ...], None] = {}
    if math.prod(sizes) <= count:
        rows = dict.fromkeys(itertools.product(*map(range, sizes)))
    while len(rows) < min(count, math.prod(sizes)):
        spread = (rng.choice(size, min(size, count), replace=False) for size in sizes)
        columns = [rng.permutation(np.resize(each, count)).tolist() for each in spread]
        rows |= dict.fromkeys(zip(*columns, strict=True))
    return [
        {key: values[index] for (key, values), index in zip(choices.items(), row, strict=True)}
        for row in itertools.islice(rows, count)
    ]


def leads(returns: Floats) -> Floats:
    """The share of its rivals that each row beats, over the columns. A tie counts as half.

    Tasks have unlike scales, and their anchors are of the variants, so only the order is used.
    """
    wins = (1 + np.sign(returns[:, None] - returns[None, :])) / 2
    shares: Floats = (wins.sum(axis=1).mean(axis=1) - 0.5) / (len(returns) - 1)
    return shares


@dataclass
class _Halving:
    """The candidates play the same cases. Case n is the nth task, in turn, with its own seed."""

    entrants: Sequence[Contestant]
    tasks: Sequence[Task]
    steps: int
    seed: int
    cache: Path | None
    progress: Progress
    executor: Executor

    def __post_init__(self) -> None:
        self.results: dict[tuple[int, int], TuningTrial] = {}

    def run(self) -> list[tuple[Contestant, TunedCandidate]]:
        """The best first. Of equal candidates, the earlier stays ahead."""
        live, cases = [*range(len(self.entrants))], 0
        standings: dict[int, TunedCandidate] = {}
        for number in range(1, ROUNDS + 1):
            cases += TRIALS_PER_ROUND // len(live)
            self._play(f"Tuning, round {number} of {ROUNDS}", itertools.product(live, range(cases)))
            returns = [[self.results[i, case].mean_return for case in range(cases)] for i in live]
            for index, lead in zip(live, leads(np.array(returns)), strict=True):
                settings = self.entrants[index].plain_settings
                standings[index] = TunedCandidate(settings=settings, trials=cases, lead=lead)
            order = sorted(standings, key=lambda i: (-standings[i].trials, -standings[i].lead))
            live = order[: max(2, math.ceil(len(live) / 2))]
        return [(self.entrants[index], standings[index]) for index in order]

    def _play(self, title: str, wanted: Iterable[tuple[int, int]]) -> None:
        missing = []
        for key in wanted:
            if key not in self.results and self.cache is not None:
                with suppress(InputError):
                    path = self._path(self.cache, *key)
                    self.results[key] = read_record(path, TuningTrial, "a trial", RESULT_FORMAT)
            if key not in self.results:
                missing.append(key)
        jobs = (Job(partial(_try, *self._case(*key))) for key in missing)
        with closing(self.executor.run(title, jobs, len(missing), self.progress)) as ended:
            for done in ended:
                key = missing[done.place]
                self.results[key] = trial = done.result()
                if self.cache is not None:
                    write_whole(self._path(self.cache, *key), trial.model_dump_json())

    def _case(self, index: int, case: int) -> tuple[Contestant, Task, int, int]:
        seed = derived_seed(self.seed, f"tuning {case}")
        return self.entrants[index], self.tasks[case % len(self.tasks)], self.steps, seed

    def _path(self, cache: Path, index: int, case: int) -> Path:
        contestant, task, steps, seed = self._case(index, case)
        key = f"{installed_digest()} {contestant.digest} {steps} {seed}"
        return cache / f"{task.name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"


def _try(
    contestant: Contestant,
    task: Task,
    steps: int,
    seed: int,
    folder: Path | None,
    progress: Progress,
) -> TuningTrial:
    with contestant.blamed_on(task), progress.task(f"Tuning on {task.name}", 1) as advance:
        trained = train(contestant, task, steps, seed, None)
        returns = task.play(None, trained.policy, derived_seed(seed, "comparing"), WORLDS_SHARE)
        advance(1)
    compared = len(returns) * task.seats * task.scenario().config.horizon
    return TuningTrial(mean_return=float(returns.mean()), steps=(trained.steps or 0) + compared)
