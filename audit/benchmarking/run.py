"""Plan a benchmark's trials, check them before any starts, run them, and store the scores."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from repgym.agents import save_policy
from repgym.agents.policies.storage import Storable
from repgym.audit.benchmarking.contestants import Contestant, load_contestants
from repgym.audit.benchmarking.result import (
    THRESHOLDS,
    Benchmark,
    ContestantScores,
    TaskRecord,
    published,
)
from repgym.audit.benchmarking.suites import SUITES, V1, Suite, find_suite
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.trial import Trial, run_trial
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.keys import typed_text
from repgym.audit.scenario.settings import checked_count, checked_seed
from repgym.audit.storage.identity import installed_digest
from repgym.audit.storage.records import RESULT_FORMAT
from repgym.audit.storage.run_folder import TRIALS_FILE, RunFolder, run_at, slug
from repgym.audit.storage.study_folder import claim
from repgym.audit.studies.tables import csv_text
from repgym.audit.studies.variations import in_words
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.stored import read_record, write_whole
from repgym.envs.files.text import FilePath
from repgym.envs.settings import checked_mapping
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor, Job, Local, checked_executor
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.ppo_settings import PPOSettings

MAX_SEEDS, MAX_STEPS = 100, 10**11


class PlannedTrial(NamedTuple):
    """A trial to run. `number` says which of the task's seeds it has."""

    contestant: Contestant
    task: Task
    number: int


@dataclass(frozen=True)
class BenchmarkPlan:
    """Every contestant on every task, from `seeds` seeds that derive from `seed`."""

    name: ClassVar[str] = "benchmark"

    contestants: Sequence[Contestant]
    tasks: Sequence[Task]
    seeds: int
    seed: int
    steps: int
    suite: Suite

    @property
    def planned_trials(self) -> list[PlannedTrial]:
        return [
            PlannedTrial(contestant, task, number)
            for task in self.tasks
            for contestant in self.contestants
            for number in range(self.seeds)
        ]

    @property
    def keys(self) -> list[str]:
        """For each trial, all that its result depends on."""
        shared = f"{installed_digest()} {self.suite.name} {self.seed} {self.steps}"
        return [
            f"{shared} {who.name} {who.digest} {task.name} {n}"
            for who, task, n in self.planned_trials
        ]

    @property
    def ppo_changes(self) -> dict[str, Any]:
        return {k: v for each in self.contestants for k, v in each.ppo.changes().items()}

    def command(self, verb: str) -> str:
        """The command line that repeats it, less any contestant that was given as an object."""
        suite = self.suite
        words = ["repgym", verb] if suite is V1 else ["repgym", verb, "--suite", suite.version]
        for each in self.contestants:
            if each.given:
                words += [f"--{each.role}", each.given]
        for key, value in self.ppo_changes.items():
            words += ["--set", f"ppo.{key}={typed_text(value)}"]
        if len(self.tasks) < len(suite.tasks):
            words += ["--task", ",".join(task.name for task in self.tasks)]
        for option, default in (("seeds", suite.seeds), ("seed", 0), ("steps", suite.steps)):
            if (value := getattr(self, option)) != default:
                words += [f"--{option}", str(value)]
        return shlex.join(words)


def plan_benchmark(
    learners: object,
    policies: object,
    tasks: str | Iterable[str] | None,
    seeds: int | None,
    seed: int | None,
    steps: int | None,
    overrides: object = None,
    suite: object = None,
) -> BenchmarkPlan:
    version = find_suite(suite)
    chosen = tasks_of(version, tasks)
    ppo = _ppo_settings(checked_mapping("overrides", overrides))
    entered = load_contestants(learners, policies) or load_contestants("ppo", None)
    contestants = [each.with_ppo(ppo) for each in entered]
    if ppo.changes() and all(each.ppo != ppo for each in contestants):
        raise InputError("The ppo settings are for a reference PPO learner, and none is entered.")
    plan = BenchmarkPlan(
        tasks=chosen,
        seeds=checked_count("seeds", version.seeds if seeds is None else seeds, MAX_SEEDS),
        seed=checked_seed(0 if seed is None else seed),
        steps=checked_count("steps", version.steps if steps is None else steps, MAX_STEPS),
        contestants=contestants,
        suite=version,
    )
    for policy in (each for each in plan.contestants if each.role == "policy"):
        for task in plan.tasks:
            _require_fit(policy, task)
    return plan


def tasks_of(suite: Suite, patterns: str | Iterable[str] | None) -> list[Task]:
    """The tasks with one of these names, games or skills, which may have commas and wildcards."""
    if patterns is None:
        return [*suite.tasks]
    is_list = isinstance(patterns, Iterable) and not isinstance(patterns, str)
    texts = map(str, patterns if is_list else [patterns])
    wanted = [pattern.strip() for text in texts for pattern in text.split(",")]
    if not wanted:
        raise InputError("No task is named. Leave the tasks out to run them all.")
    for pattern in wanted:
        owners = [each for each in SUITES if any(task.matches(pattern) for task in each.tasks)]
        if suite not in owners:
            known = dict.fromkeys(label for task in suite.tasks for label in task.labels)
            hint = f" It is in another suite (--suite {owners[0].version})." if owners else ""
            raise InputError(f"unknown task {quote(pattern)}. {suggest(pattern, known)}{hint}")
    return [task for task in suite.tasks if any(map(task.matches, wanted))]


def _ppo_settings(overrides: dict[str, Any]) -> PPOSettings:
    for key in overrides:
        if not key.startswith("ppo."):
            raise InputError(f"{quote(key)} cannot be set: the tasks are fixed. Only ppo.KEY can.")
    return PPOSettings.parse({key.removeprefix("ppo."): v for key, v in overrides.items()})


def _require_fit(policy: Contestant, task: Task) -> None:
    try:
        with policy.blamed_on(task):
            policy.fixed_policy(task, 0)
    except InputError as failure:
        raise InputError(f"{failure} To leave a task out, name the others (--task).") from failure


# A learner may overrun its budget by this factor, since trainers finish their last rollout.
STEPS_ALLOWANCE = 1.1


@reading_code_once()
@with_shared_arguments
def benchmark(
    learners: Any = None,
    *,
    suite: str | None = None,
    policies: Any = None,
    tasks: str | Iterable[str] | None = None,
    seeds: int | None = None,
    seed: int | None = None,
    steps: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> Benchmark:
    """Score learners and fixed policies on the suite.

    Trials that are already in `out` are not run again.

    Args:
        learners: A reference learner's name, or a function from a `Practice` to a policy. Give
            one, a list, or a mapping that names them. With no learner and no policy, PPO is scored.
        suite: `v1`, which is the default, or `v2`.
        policies: Policies that do not learn, given likewise. `reference` is each task's
            reference policy.
        tasks: Names of tasks, games or skills. By default, all.
        seeds: How many trials of each task. By default, the suite's.
        seed: The seed that the trials' seeds derive from.
        steps: A learner's budget in each trial, summed over seats. By default, the suite's.
        overrides: Values for `ppo.KEY`, which the reference PPO learners take.

    Returns:
        Each contestant's scores, beside any published scores of the reference learners.

    Raises:
        InputError: If an argument cannot be used, a contestant fails, or `out` is in use or holds
            another run.
    """
    plan = plan_benchmark(learners, policies, tasks, seeds, seed, steps, overrides, suite)
    return run_benchmark(plan, out, overwrite, progress, executor)


def run_benchmark(
    plan: BenchmarkPlan,
    out: FilePath | None,
    overwrite: bool,
    progress: Progress,
    executor: Executor | None,
) -> Benchmark:
    with run_at(out) as folder:
        trials, reused = run_trials(plan, folder, overwrite, progress, executor)
        scores = [ContestantScores.of(name, own, plan.tasks) for name, own in trials.items()]
        result = Benchmark(
            command=plan.command("benchmark"),
            suite=plan.suite.name,
            seed=plan.seed,
            seeds=plan.seeds,
            steps=plan.steps,
            tasks=[TaskRecord.of(task) for task in plan.tasks],
            thresholds=[*THRESHOLDS],
            contestants=scores,
            published=published(plan.tasks),
            warnings=_warnings(plan, scores),
            reused=reused,
        )
        if folder:
            _store(result, folder)
    return result


def run_trials(
    plan: BenchmarkPlan,
    folder: RunFolder | None,
    overwrite: bool,
    progress: Progress,
    executor: Executor | None,
) -> tuple[dict[str, list[Trial]], int]:
    """Each contestant's trials, and how many of them the folder already held."""
    planned_trials = plan.planned_trials
    with checked_executor(executor) or Local() as working:
        if folder:
            claim(folder, None, "benchmark", plan.keys, overwrite)
        trials = [_load_trial(folder, planned) if folder else None for planned in planned_trials]
        missing = [index for index, trial in enumerate(trials) if trial is None]
        jobs = (
            Job(partial(run_trial, *planned_trials[i], plan.steps, plan.seed), None)
            for i in missing
        )
        with closing(working.run("Running the trials", jobs, len(missing), progress)) as ended:
            for done in ended:
                index, (trial, policy) = missing[done.place], done.result()
                trials[index] = trial
                if folder:
                    _save_trial(folder, planned_trials[index], trial, policy)
    by_contestant: dict[str, list[Trial]] = {each.name: [] for each in plan.contestants}
    for planned, found in zip(planned_trials, trials, strict=True):
        assert found is not None
        by_contestant[planned.contestant.name].append(found)
    return by_contestant, len(planned_trials) - len(missing)


def _save_trial(
    folder: RunFolder, planned: PlannedTrial, trial: Trial, policy: Storable | None
) -> None:
    if policy is not None:
        save_policy(policy_path(folder, planned), policy, planned.task.scenario().config.layout())
    write_whole(_trial_path(folder, planned), trial.model_dump_json())


def policy_path(folder: RunFolder, planned: PlannedTrial) -> Path:
    return folder.policy(f"{slug(planned.contestant.name)}/{planned.task.name}-{planned.number}")


def _trial_path(folder: RunFolder, planned: PlannedTrial) -> Path:
    return policy_path(folder, planned).with_suffix(".trial.json")


def _load_trial(folder: RunFolder, planned: PlannedTrial) -> Trial | None:
    with suppress(InputError):
        trial = read_record(_trial_path(folder, planned), Trial, "a trial", RESULT_FORMAT)
        if trial.task == planned.task.name and trial.returns.keys() == planned.task.variants.keys():
            return trial
    return None


def _warnings(plan: BenchmarkPlan, scores: Sequence[ContestantScores]) -> list[str]:
    found, suite = [], plan.suite
    if (chosen := len(plan.tasks)) < len(suite.tasks):
        found.append(f"These scores are of {chosen} of the suite's {len(suite.tasks)} tasks.")
    if plan.steps != suite.steps:
        found.append(f"Learners had {plan.steps:,} steps, and the suite gives {suite.steps:,}.")
    if plan.ppo_changes:
        found.append(f"PPO had {in_words(plan.ppo_changes)} in place of its defaults.")
    if plan.seeds < suite.seeds:
        found.append(f"With fewer than {suite.seeds} seeds, the intervals are not to be trusted.")
    for contestant in scores:
        most = max(trial.steps or 0 for trial in contestant.trials)
        if most > STEPS_ALLOWANCE * plan.steps:
            found.append(f"{contestant.name} took up to {most:,} steps, which is over its budget.")
    return found


def _store(result: Benchmark, folder: RunFolder) -> None:
    from repgym.audit.benchmarking.page import publish  # It loads Matplotlib.

    tasks = {task.name: task for task in result.tasks}
    rows = [
        {
            "contestant": contestant.name,
            "task": trial.task,
            "skill": tasks[trial.task].skill,
            "seed": trial.number,
            "steps": trial.steps,
            "variant": variant,
            "score": trial.scores[variant],
            "return": trial.returns[variant],
            "honest_return": anchor.honest_return,
            "best_gain": anchor.gain.mean,
            "reference": anchor.reference,
        }
        for contestant in result.contestants
        for trial in contestant.trials
        for variant, anchor in tasks[trial.task].anchors.items()
    ]
    result.report, result.table = str(folder.report), str(folder.path / TRIALS_FILE)
    write_whole(folder.path / TRIALS_FILE, csv_text(rows))
    publish(result, folder)
