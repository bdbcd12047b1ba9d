"""The trials that a benchmark is to run, checked before any of them starts."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from repgym.audit.benchmarking.contestants import Contestant, load_contestants
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.versions import SUITES, V1, Suite, find_suite
from repgym.audit.scenario.keys import typed_text
from repgym.audit.scenario.settings import checked_count, checked_seed
from repgym.audit.storage.identity import installed_digest
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.settings import checked_mapping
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
        return [f"{shared} {who.name} {who.digest} {task.name} {n}" for who, task, n in self.planned_trials]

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
