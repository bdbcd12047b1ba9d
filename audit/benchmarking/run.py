"""Plan a benchmark's trials, check them before any starts, run them, and store the scores."""

import shlex
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from repgym.audit.benchmarking.contestants import Contestant, load_contestants
from repgym.audit.benchmarking.curves import POINTS, Log
from repgym.audit.benchmarking.result import (
    THRESHOLDS,
    Benchmark,
    ContestantScores,
    TaskRecord,
    groups_of,
    published,
    scored,
)
from repgym.audit.benchmarking.suites import SUITES, V1, Suite, find_suite
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.trial import Trial, TrialOutput, run_trial
from repgym.audit.benchmarking.tuned import stored_tunings
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.keys import typed_text
from repgym.audit.scenario.settings import checked_count, checked_seed
from repgym.audit.storage.identity import installed_digest
from repgym.audit.storage.records import RESULT_FORMAT
from repgym.audit.storage.run_folder import RunFolder, run_at, slug
from repgym.audit.storage.study_folder import claim
from repgym.audit.studies.variations import in_words
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.stored import read_record, write_whole
from repgym.envs.files.text import FilePath
from repgym.envs.settings import checked_mapping
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor, Job, Local, checked_executor
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.monitor import EventLog
from repgym.training.ppo_settings import PPOSettings

MAX_SEEDS, MAX_STEPS = 100, 10**11


class PlannedTrial(NamedTuple):
    """A trial to run. `number` says which of the task's seeds it has."""

    contestant: Contestant
    task: Task
    number: int

    @property
    def name(self) -> str:
        """That of its files."""
        return f"{slug(self.contestant.name)}/{self.task.name}-{self.number}"


@dataclass(frozen=True)
class BenchmarkPlan:
    """Every contestant on every task that it applies to, from `seeds` seeds.

    Those derive from `seed`. `ppo_changes` are what the user set of the reference PPO learners.
    """

    name: ClassVar[str] = "benchmark"

    contestants: Sequence[Contestant]
    tasks: Sequence[Task]
    seeds: int
    seed: int
    steps: int
    suite: Suite
    ppo_changes: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def planned_trials(self) -> list[PlannedTrial]:
        return [
            PlannedTrial(contestant, task, number)
            for task in self.tasks
            for contestant in self.contestants
            if contestant.applies_to(task)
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
    ppo = _ppo_changes(checked_mapping("overrides", overrides))
    entered = load_contestants(learners, policies) or load_contestants("ppo", None)
    if ppo and not any(each.reference and each.reference.is_ppo for each in entered):
        raise InputError("The ppo settings are for a reference PPO learner, and none is entered.")
    plan = BenchmarkPlan(
        tasks=applicable_tasks(chosen, entered),
        seeds=checked_count("seeds", version.seeds if seeds is None else seeds, MAX_SEEDS),
        seed=checked_seed(0 if seed is None else seed),
        steps=checked_count("steps", version.steps if steps is None else steps, MAX_STEPS),
        contestants=[_as_tuned(each, version, ppo) for each in entered],
        suite=version,
        ppo_changes=ppo,
    )
    for policy in (each for each in plan.contestants if each.role == "policy"):
        for task in plan.tasks:
            _require_fit(policy, task)
    return plan


def tasks_of(suite: Suite, patterns: str | Iterable[str] | None) -> list[Task]:
    """The tasks with one of these names, games, skills or tracks, with commas and wildcards."""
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


def applicable_tasks(tasks: Sequence[Task], contestants: Sequence[Contestant]) -> list[Task]:
    """The tasks that some contestant applies to. Each must apply to one."""
    for each in contestants:
        if each.reference and not any(map(each.applies_to, tasks)):
            raise InputError(
                f"{each.name} needs a task with {each.reference.needs}, and none of these is one."
            )
    return [task for task in tasks if any(each.applies_to(task) for each in contestants)]


def _as_tuned(contestant: Contestant, suite: Suite, ppo: Mapping[str, Any]) -> Contestant:
    """A reference learner gets the settings that were tuned for the suite, and then the user's."""
    if (reference := contestant.reference) is None:
        return contestant
    if contestant.tuning is None and (tuning := stored_tunings(suite).get(contestant.source)):
        contestant = contestant.with_settings(tuning.settings, tuning)
    return contestant.with_settings(ppo) if reference.is_ppo else contestant


def _ppo_changes(overrides: dict[str, Any]) -> dict[str, Any]:
    for key in overrides:
        if not key.startswith("ppo."):
            raise InputError(f"{quote(key)} cannot be set: the tasks are fixed. Only ppo.KEY can.")
    given = {key.removeprefix("ppo."): value for key, value in overrides.items()}
    return PPOSettings.parse(given).model_dump(mode="json", include={*given})


def _require_fit(policy: Contestant, task: Task) -> None:
    try:
        with policy.blamed_on(task):
            policy.fixed_policy(task, 0)
    except InputError as failure:
        raise InputError(f"{failure} To leave a task out, name the others (--task).") from failure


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
        learners: A reference learner's name, a function from a `Practice` to a policy, or what
            `tune_learner` returns. Give one, a list, or a mapping that names them. With no learner
            and no policy, PPO is scored.
        suite: `v1`, which is the default, `v2` or `v3`.
        policies: Policies that do not learn, given likewise. `reference` is each task's
            reference policy.
        tasks: Names of tasks, games, skills or tracks. By default, all.
        seeds: How many trials of each task. By default, the suite's.
        seed: The seed that the trials' seeds derive from.
        steps: A learner's budget in each trial, summed over seats. By default, the suite's.
        overrides: Values for `ppo.KEY`, which the reference PPO learners take in place of
            their tuned settings.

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
        scores = [
            ContestantScores.of(who.name, own, plan.tasks, who.plain_settings, who.tuning)
            for who, own in zip(plan.contestants, trials.values(), strict=True)
        ]
        result = result_of(plan, scores, _warnings(plan, scores), reused)
        if folder:
            from repgym.audit.benchmarking.page import publish  # It loads Matplotlib.

            publish(result, folder)
    return result


def result_of(
    plan: BenchmarkPlan, scores: list[ContestantScores], warnings: list[str], reused: int
) -> Benchmark:
    return Benchmark(
        command=plan.command("benchmark"),
        suite=plan.suite.name,
        seed=plan.seed,
        seeds=plan.seeds,
        steps=plan.steps,
        tasks=[TaskRecord.of(task) for task in plan.tasks],
        groups=groups_of(plan.tasks),
        thresholds=[*THRESHOLDS],
        contestants=scores,
        published=published(plan.tasks),
        warnings=warnings,
        reused=reused,
    )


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
                index, output = missing[done.place], done.result()
                trials[index] = output.trial
                if folder:
                    _save_trial(folder, planned_trials[index], output)
    by_contestant: dict[str, list[Trial]] = {each.name: [] for each in plan.contestants}
    for planned, found in zip(planned_trials, trials, strict=True):
        assert found is not None
        by_contestant[planned.contestant.name].append(found)
    return by_contestant, len(planned_trials) - len(missing)


def _save_trial(folder: RunFolder, planned: PlannedTrial, output: TrialOutput) -> None:
    """The trial's own file comes last, since it marks the others complete."""
    output.stored.save(policy_path(folder, planned), planned.task.scenario().config.layout())
    logs = folder.logs(planned.name)
    shutil.rmtree(logs, ignore_errors=True)  # An interrupted attempt may have left some.
    log = EventLog(logs)
    for steps, scalars in sorted([*output.log, *_curve_log(output.trial)], key=lambda e: e[0]):
        log.write(steps, scalars)
    write_whole(_trial_path(folder, planned), output.trial.model_dump_json())


def _curve_log(trial: Trial) -> Log:
    assert trial.curve is not None
    columns = {
        "benchmark/score": scored(trial).curve_scores,
        "benchmark/training_return": trial.curve.training_returns,
        **{f"variants/{name}": returns for name, returns in trial.curve.returns.items()},
    }
    return [
        (steps, {tag: value for tag, own in columns.items() if (value := own[point]) is not None})
        for point, steps in enumerate(trial.curve.steps)
    ]


def policy_path(folder: RunFolder, planned: PlannedTrial) -> Path:
    return folder.policy(planned.name)


def _trial_path(folder: RunFolder, planned: PlannedTrial) -> Path:
    return policy_path(folder, planned).with_suffix(".trial.json")


def _load_trial(folder: RunFolder, planned: PlannedTrial) -> Trial | None:
    with suppress(InputError):
        trial = read_record(_trial_path(folder, planned), Trial, "a trial", RESULT_FORMAT)
        if _is_whole(trial, planned.task):
            return trial
    return None


def _is_whole(trial: Trial, task: Task) -> bool:
    if trial.task != task.name or (curve := trial.curve) is None:
        return False
    figures = {variant: {*task.figures} for variant in task.variants if task.figures}
    lengths = {len(curve.steps), len(curve.training_returns), *map(len, curve.returns.values())}
    return (
        trial.returns.keys() == curve.returns.keys() == task.variants.keys()
        and {variant: {*own} for variant, own in trial.figures.items()} == figures
        and lengths == {POINTS}
    )


def _warnings(plan: BenchmarkPlan, scores: Sequence[ContestantScores]) -> list[str]:
    found, suite = [], plan.suite
    if (chosen := len(plan.tasks)) < len(suite.tasks):
        found.append(f"These scores are of {chosen} of the suite's {len(suite.tasks)} tasks.")
    if plan.steps != suite.steps:
        found.append(f"Learners had {plan.steps:,} steps, and the suite gives {suite.steps:,}.")
    if plan.ppo_changes:
        found.append(f"PPO had {in_words(plan.ppo_changes)} in place of its own settings.")
    if plan.seeds < suite.seeds:
        found.append(f"With fewer than {suite.seeds} seeds, the intervals are not to be trusted.")
    tunable = (each for each in plan.contestants if each.reference and each.reference.choices)
    if untuned := ", ".join(each.name for each in tunable if each.tuning is None):
        found.append(f"No tuned settings are published for {untuned}, so the defaults were used.")
    for who, own in zip(plan.contestants, scores, strict=True):
        if who.reference and own.not_applicable:
            found.append(
                f"{who.name} needs {who.reference.needs}, which {len(own.not_applicable)} of these "
                "tasks lack, so it has no overall score."
            )
        told = dict.fromkeys(each for trial in own.trials for each in trial.warnings)
        found += [f"{who.name} {each}" for each in told]
    return found
