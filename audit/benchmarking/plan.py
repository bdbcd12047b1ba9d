"""The trials that a benchmark is to run, checked before any of them starts."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from repgym.audit.benchmarking.contestants import Contestant, entered
from repgym.audit.benchmarking.task import Task, chosen_tasks
from repgym.audit.benchmarking.versions import SUITES, V1, Suite, find_suite
from repgym.audit.scenario.keys import typed_text
from repgym.audit.scenario.settings import checked_seed
from repgym.audit.storage.identity import installed_digest
from repgym.envs.core.game import whole_number
from repgym.envs.errors import InputError, quote
from repgym.envs.settings import checked_mapping
from repgym.training.ppo_settings import PPOSettings

MAX_SEEDS, MAX_STEPS = 100, 10**11


class Slot(NamedTuple):
    """One trial to run."""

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
    suite: Suite = V1

    @property
    def slots(self) -> list[Slot]:
        return [
            Slot(contestant, task, number)
            for task in self.tasks
            for contestant in self.contestants
            for number in range(self.seeds)
        ]

    @property
    def keys(self) -> list[str]:
        """All that decides each trial."""
        shared = f"{installed_digest()} {self.suite.name} {self.seed} {self.steps}"
        return [f"{shared} {who.name} {who.digest} {task.name} {n}" for who, task, n in self.slots]

    @property
    def ppo_changes(self) -> dict[str, Any]:
        return {k: v for each in self.contestants for k, v in each.ppo.changes().items()}

    def command(self, verb: str) -> str:
        """It leaves out a contestant that was given as an object."""
        suite = self.suite
        words = ["repgym", verb, *(["--suite", suite.version] if suite is not V1 else [])]
        for each in self.contestants:
            words += [f"--{each.role}", each.given] if each.given else []
        for key, value in self.ppo_changes.items():
            words += ["--set", f"ppo.{key}={typed_text(value)}"]
        if len(self.tasks) < len(suite.tasks):
            words += ["--task", ",".join(task.name for task in self.tasks)]
        for option, default in (("seeds", suite.seeds), ("seed", 0), ("steps", suite.steps)):
            value = getattr(self, option)
            words += [f"--{option}", str(value)] if value != default else []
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
    contestants = [
        each.with_ppo(ppo) for each in entered(learners, policies) or entered("ppo", None)
    ]
    if ppo.changes() and all(each.ppo != ppo for each in contestants):
        raise InputError("The ppo settings are for a built-in PPO, and none is entered.")
    plan = BenchmarkPlan(
        tasks=chosen,
        seeds=_count("seeds", version.seeds if seeds is None else seeds, MAX_SEEDS),
        seed=checked_seed(0 if seed is None else seed),
        steps=_count("steps", version.steps if steps is None else steps, MAX_STEPS),
        contestants=contestants,
        suite=version,
    )
    for policy in (each for each in plan.contestants if each.role == "policy"):
        for task in plan.tasks:
            _require_fit(policy, task)
    return plan


def tasks_of(suite: Suite, patterns: str | Iterable[str] | None) -> list[Task]:
    """As `chosen_tasks`, whose error then says if another suite has them."""
    listed = [*patterns] if isinstance(patterns, Iterator) else patterns
    try:
        return chosen_tasks(suite.tasks, listed)
    except InputError as failure:
        other = next((each for each in SUITES if _has_tasks(each, listed)), None)
        if other is None:
            raise
        raise InputError(f"{failure} It is in another suite (--suite {other.version}).") from None


def _has_tasks(suite: Suite, patterns: str | Iterable[str] | None) -> bool:
    try:
        return bool(chosen_tasks(suite.tasks, patterns))
    except InputError:
        return False


def _ppo_settings(overrides: dict[str, Any]) -> PPOSettings:
    for key in overrides:
        if not key.startswith("ppo."):
            raise InputError(f"{quote(key)} cannot be set: the tasks are fixed. Only ppo.KEY can.")
    return PPOSettings.parse({key.removeprefix("ppo."): v for key, v in overrides.items()})


def _count(name: str, value: object, most: int) -> int:
    count = whole_number(name, value, least=1)
    if count > most:
        raise InputError(f"{name} = {count:,} is not allowed. It must be at most {most:,}.")
    return count


def _require_fit(policy: Contestant, task: Task) -> None:
    try:
        with policy.blamed_on(task):
            policy.fixed_policy(task, 0)
    except InputError as failure:
        raise InputError(f"{failure} To leave a task out, name the others (--task).") from failure
