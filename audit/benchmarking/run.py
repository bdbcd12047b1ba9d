"""A benchmark, from its contestants to their standings and a report."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from repgym.agents import save_policy
from repgym.audit.benchmarking.plan import BenchmarkPlan, Slot, plan_benchmark
from repgym.audit.benchmarking.result import Benchmark, Standing, TaskRecord, published
from repgym.audit.benchmarking.statistics import THRESHOLDS
from repgym.audit.benchmarking.trial import Played, Trial, run_trial
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.storage.records import RESULT_FORMAT
from repgym.audit.storage.run_folder import TRIALS_FILE, RunFolder, run_at, slug
from repgym.audit.storage.study_folder import claim
from repgym.audit.studies.tables import csv_text
from repgym.audit.studies.variations import in_words
from repgym.envs.errors import InputError
from repgym.envs.files.stored import read_record, write_whole
from repgym.envs.files.text import FilePath
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor, Job, Local, checked_executor
from repgym.training.executors.progress import SILENT, Progress

# Trainers finish the rollout that they have begun.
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
        learners: A built-in learner's name, or a function from a `Practice` to a policy. Give one,
            a list, or a mapping that names them. With no contestant at all, PPO is scored.
        suite: `v1`, which is the default, or `v2`.
        policies: Policies that do not learn, given likewise. `reference` is each task's own.
        tasks: Names of tasks, games or skills. By default, all.
        seeds: How many trials of each task. By default, the suite's.
        seed: The one that theirs derive from.
        steps: Seat-steps for each trial. By default, the suite's.
        overrides: Values for `ppo.KEY`, which the built-in PPO learners take.

    Returns:
        Each contestant's scores, beside any published ones.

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
        standings = [Standing.of(name, own, plan.tasks) for name, own in trials.items()]
        result = Benchmark(
            command=plan.command("benchmark"),
            suite=plan.suite.name,
            seed=plan.seed,
            seeds=plan.seeds,
            steps=plan.steps,
            tasks=[TaskRecord.of(task) for task in plan.tasks],
            thresholds=[*THRESHOLDS],
            contestants=standings,
            published=published(plan.tasks),
            warnings=_warnings(plan, standings),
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
    slots = plan.slots
    with checked_executor(executor) or Local() as working:
        if folder:
            claim(folder, None, "benchmark", plan.keys, overwrite)
        recalled = (_recalled(folder, slot) if folder else None for slot in slots)
        trials = {place: trial for place, trial in enumerate(recalled) if trial is not None}
        left = [place for place in range(len(slots)) if place not in trials]
        jobs = (
            Job(partial(run_trial, *slots[place], plan.steps, plan.seed), None) for place in left
        )
        with closing(working.run("Running the trials", jobs, len(left), progress)) as ended:
            for done in ended:
                place, played = left[done.place], done.result()
                trials[place] = played.trial
                if folder:
                    _keep(folder, slots[place], played)
    found: dict[str, list[Trial]] = {contestant.name: [] for contestant in plan.contestants}
    for place, slot in enumerate(slots):
        found[slot.contestant.name].append(trials[place])
    return found, len(slots) - len(left)


def _keep(folder: RunFolder, slot: Slot, played: Played) -> None:
    if played.policy is not None:
        save_policy(policy_path(folder, slot), played.policy, slot.task.scenario().config.layout())
    write_whole(_trial_path(folder, slot), played.trial.model_dump_json())


def policy_path(folder: RunFolder, slot: Slot) -> Path:
    return folder.policy(f"{slug(slot.contestant.name)}/{slot.task.name}-{slot.number}")


def _trial_path(folder: RunFolder, slot: Slot) -> Path:
    return policy_path(folder, slot).with_suffix(".trial.json")


def _recalled(folder: RunFolder, slot: Slot) -> Trial | None:
    with suppress(InputError):
        trial = read_record(_trial_path(folder, slot), Trial, "a trial", RESULT_FORMAT)
        if trial.task == slot.task.name and trial.returns.keys() == slot.task.variants.keys():
            return trial
    return None


def _warnings(plan: BenchmarkPlan, standings: Sequence[Standing]) -> list[str]:
    found, suite = [], plan.suite
    if (chosen := len(plan.tasks)) < len(suite.tasks):
        found.append(f"These scores are of {chosen} of the suite's {len(suite.tasks)} tasks.")
    if plan.steps != suite.steps:
        found.append(f"Learners had {plan.steps:,} steps, and the suite gives {suite.steps:,}.")
    if plan.ppo_changes:
        found.append(f"PPO had {in_words(plan.ppo_changes)} in place of its defaults.")
    if plan.seeds < suite.seeds:
        found.append(f"With fewer than {suite.seeds} seeds, the intervals are not to be trusted.")
    for standing in standings:
        most = max(trial.steps or 0 for trial in standing.trials)
        if most > STEPS_ALLOWANCE * plan.steps:
            found.append(f"{standing.name} took up to {most:,} steps, which is over its budget.")
    return found


def _store(result: Benchmark, folder: RunFolder) -> None:
    from repgym.audit.benchmarking.page import benchmark_charts, benchmark_report

    tasks = {task.name: task for task in result.tasks}
    rows = [
        {
            "contestant": standing.name,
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
        for standing in result.contestants
        for trial in standing.trials
        for variant, anchor in tasks[trial.task].anchors.items()
    ]
    result.report, result.table = str(folder.report), str(folder.path / TRIALS_FILE)
    write_whole(folder.path / TRIALS_FILE, csv_text(rows))
    charts = benchmark_charts(result)
    folder.publish(result, benchmark_report(result, charts), charts)
