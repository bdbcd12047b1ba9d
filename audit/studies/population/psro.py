"""PSRO: grow a set of policies by best responses to the equilibrium among them."""

import copy
import os
from collections.abc import Mapping
from typing import Any

from repgym.agents import Policy, save_policy
from repgym.agents.populations import is_script
from repgym.agents.wrappers.lineups import Mixture
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import ScenarioSource, load_scenario
from repgym.audit.scenario.settings import checked_count
from repgym.audit.search.entries import rehearsed
from repgym.audit.storage.run_folder import RunFolder, slug
from repgym.audit.studies.population.members import welfare_effects
from repgym.audit.studies.population.meta_solver import symmetric_equilibrium
from repgym.audit.studies.population.payoff_table import empty_table, extended
from repgym.audit.studies.population.result import Iteration, PopulationResult
from repgym.audit.studies.population.study import PopulationStudy, run_in, seated
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.learners import checked_learner

MAX_ITERATIONS = 30
TRAINED = ("response-", "deviation-")
# One learner can miss a response that exists, so a mixture meets this many, each bolder.
CAUTIONS = (2.0, 1.0, 0.0)


@reading_code_once()
@with_shared_arguments
def psro(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    start: object = "intended",
    iterations: int = 8,
    learner: str = "ppo",
    budget: str | None = None,
    seed: int | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> PopulationResult:
    """Look for an equilibrium, by adding a best response to a table of payoffs in each iteration.

    It stops early once three responses to one mixture, and then the audit's whole search, show no
    NashConv above the tolerance.

    Args:
        start: The first policy: a `Policy`, a name, a file, an SB3 model or a function.
        iterations: The most responses to add.
        learner: What learns them.
        executor: Where the search for deviations runs. By default, in local processes.

    Returns:
        The members, their payoffs, and each iteration's mixture.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    resolved = seated(load_scenario(scenario, overrides, seed=seed, budget=budget))
    first, responder = rehearsed(resolved, start), checked_learner(learner)
    if responder == "cma-scripts":
        raise InputError("PSRO's members must play on their own, which tuned scripts do not.")
    iterations = checked_count("iterations", iterations, MAX_ITERATIONS)
    begun = os.fspath(start) if isinstance(start, str | os.PathLike) else first.name
    flags = ["--start", begun, "--iterations", str(iterations)]
    flags += ["--learner", responder]
    if first.name.startswith(TRAINED):  # It is from an earlier run, and must keep apart.
        first = copy.copy(first)
        first.name = "start"

    def work(folder: RunFolder | None, working: Executor) -> PopulationResult:
        study, members, measured = (
            PopulationStudy(resolved, folder, progress, responder, working),
            [first],
            [],
        )
        table = empty_table(resolved.config.seats)
        for number in range(iterations + 1):
            table = extended(study, table, members)
            weights = symmetric_equilibrium(table).tolist()
            shares = {member.name: weight for member, weight in zip(members, weights, strict=True)}
            playing = [member for member in members if shares[member.name] > 0]
            mixture = Mixture(f"mixture-{number}", playing, [shares[each.name] for each in playing])
            iteration, response = _challenge(study, number, mixture, members, number == iterations)
            measured.append(iteration.model_copy(update={"mixture": shares}))
            if number == iterations or _is_quiet(iteration, study):
                break
            members.append(response)
        found: dict[str, Any] = {"members": list(shares), "payoff_table": table.tolist()}
        found["welfare_effects"] = welfare_effects(mixture, study.sample(number), progress)
        if folder is not None and not is_script(first) and slug(first.name) == first.name:
            save_policy(folder.policy(first.name), first, resolved.config.layout())  # type: ignore[arg-type]
        return study.result("psro", flags, iterations=measured, **found)

    return run_in(out, resolved, ["psro", *flags], overwrite, resume, work, executor)


def _challenge(
    study: PopulationStudy, number: int, mixture: Policy, members: list[Policy], is_last: bool
) -> tuple[Iteration, Policy]:
    """Train responses until one is the best deviation and pays, and return the last.

    If none does, or this is the last mixture, the audit's whole search looks too.
    """
    responses: list[Policy] = []
    for attempt, caution in enumerate(CAUTIONS):
        responses += study.trained([study.response_task(number, mixture, attempt, caution)])
        iteration = study.measure(number, mixture, [*responses, *members])
        if iteration.deviation == responses[-1].name and not _is_quiet(iteration, study):
            break
    if not (is_last or _is_quiet(iteration, study)):
        return iteration, responses[-1]
    searched = study.search(number, mixture)
    iteration = study.measure(number, mixture, [*responses, *searched, *members])
    winners = (each for each in searched if str(iteration.deviation).startswith(each.name))
    return iteration, max(winners, key=lambda each: len(each.name), default=responses[-1])


def _is_quiet(iteration: Iteration, study: PopulationStudy) -> bool:
    """By simulation alone, even where NashConv is known exactly."""
    bound, settings = iteration.nash_conv_lower_bound, study.settings
    tolerance = settings.tolerance * (settings.scale or abs(iteration.welfare.mean))
    return bound is not None and not bound.low > tolerance
