"""Self-play: all seats learn at once, each from its own reward."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from repgym.agents import Intended, Policy, load_policy, save_policy
from repgym.agents.wrappers.lineups import Population
from repgym.agents.wrappers.masking import Named
from repgym.audit.population.result import PopulationResult
from repgym.audit.population.run import (
    PopulationRun,
    members_of,
    population_scenario,
    run_population,
    welfare_effects,
)
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import ScenarioSource, load_scenario
from repgym.audit.scenario.settings import checked_count
from repgym.audit.search.learner_jobs import in_folder
from repgym.audit.search.starting import Start, find_start
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import FilePath
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor, Inline
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.learners import checked_learner, learn
from repgym.training.monitor import CHECKS, EventLog, member_tag
from repgym.training.task import TrainingTask

MAX_POLICIES = 16
LEARNER = "self-play"


@reading_code_once()
@with_shared_arguments
def self_play(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    policies: str | int | None = None,
    start: object = None,
    iterations: int = 4,
    deviations: bool = True,
    learner: str = "ppo",
    budget: str | None = None,
    seed: int | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> PopulationResult:
    """Train every seat at once with PPO, and measure the population on the way.

    Args:
        policies: `shared`, `separate` for one in each seat, or how many the seats share. By
            default `shared`, or as many as `start` has.
        start: A population or one policy to go on from, or its run or its file. The scenario may
            have changed since, but not its features or its heads.
        iterations: At how many points to measure.
        deviations: Whether to look for a best response at each point, to bound NashConv. At
            the last point, the audit's whole search looks too.
        learner: The learner that trains those responses.
        executor: Where the search for deviations runs. By default, in local processes.

    Returns:
        Welfare, decisions and NashConv at each point, and each policy as it plays at the end.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    resolved = population_scenario(load_scenario(scenario, overrides, seed=seed, budget=budget))
    begun = find_start(resolved, start, out)
    if policies is None:
        policies = len(begun.members) if begun and len(begun.members) > 1 else "shared"
    count, responder = _policy_count(policies, resolved.config.seats), checked_learner(learner)
    iterations = checked_count("iterations", iterations, CHECKS)
    flags = ["--policies", str(policies), "--iterations", str(iterations)]
    flags += ["--learner", responder] if deviations else ["--no-deviations"]
    if begun is not None:  # Refuse it now, before anything is written.
        _task(PopulationRun(resolved, None, SILENT, responder, Inline()), count, begun)
    work = partial(
        _train_and_measure, count=count, iterations=iterations, deviations=deviations, start=begun
    )
    job = ["selfplay", *flags]
    return run_population(
        work, resolved, job, responder, out, overwrite, resume, progress, executor, begun
    )


def _task(run: PopulationRun, count: int, start: Start | None) -> TrainingTask:
    task = run.task(LEARNER, 1, Intended(), self_play=count)
    return start.begin(task, run.scenario) if start else task


def _train_and_measure(
    run: PopulationRun, count: int, iterations: int, deviations: bool, start: Start | None
) -> dict[str, Any]:
    stages = _stages(run, _task(run, count, start), iterations)
    first = Named(start.policy, "start", "The stored policies.") if start else Intended()
    last, points = stages[-1], [first, *stages]
    responses: list[list[Policy]] = [[] for _ in points]
    if deviations:
        tasks = [run.response_task(number, each) for number, each in enumerate(points[:-1])]
        responses = [[each] for each in run.trained(tasks)]
        responses.append(run.search(iterations, last))
        if count > 1:  # A seat may also deviate to another member's policy.
            responses[-1] += last.members
    measured = [run.measure(at, each, responses[at]) for at, each in enumerate(points)]
    members = members_of(last, run.sample(iterations), run.progress)
    effects = welfare_effects(last, run.sample(iterations), run.progress)
    if run.folder is not None:
        log = EventLog(run.folder.logs(LEARNER))
        for place, member in enumerate(members):
            rules = [rule.text for rule in member.rules]
            log.write_text(0, f"{member_tag(place)}/rules", [member.strategy, *rules])
    return {"iterations": measured, "policies": members, "welfare_effects": effects}


def _policy_count(policies: str | int, seats: int) -> int:
    counts = {str(count): count for count in range(MAX_POLICIES + 1)}
    count = (counts | {"shared": 1, "separate": seats}).get(str(policies), 0)
    if not 1 <= count <= min(seats, MAX_POLICIES):
        raise InputError(
            f"policies = {quote(policies)} is not allowed with {seats:,} seats. It must be "
            f'"shared", a number up to {min(seats, MAX_POLICIES)}, or "separate" with at most '
            f"{MAX_POLICIES} seats."
        )
    return count


def _stages(run: PopulationRun, task: TrainingTask, iterations: int) -> list[Population]:
    """The population at evenly spaced points of training. An interrupted run may have stored it."""
    folder, layout, count = run.folder, run.config.layout(), task.self_play
    suffixes = [f"-{member}" for member in range(count)] if count > 1 else [""]
    names = [[f"iteration-{n}{suffix}" for suffix in suffixes] for n in range(1, iterations + 1)]
    stages: Sequence[Sequence[Policy]]
    if folder is not None and folder.policy(names[-1][-1]).with_suffix(".json").exists():
        stages = [[load_policy(folder.policy(name), layout) for name in row] for row in names]
    else:
        checks = learn(in_folder(task, folder), run.progress).stages
        places = [math.ceil(n * (len(checks) - 1) / iterations) for n in range(1, iterations + 1)]
        stages = trained = [
            [replace(policy, name=name) for policy, name in zip(checks[place], row, strict=True)]
            for place, row in zip(places, names, strict=True)
        ]
        if folder is not None:
            for policy in chain(*trained):
                save_policy(folder.policy(policy.name), policy, layout)
    return [Population(f"iteration-{at}", stage) for at, stage in enumerate(stages, start=1)]
