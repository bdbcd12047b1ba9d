"""PSRO: grow a set of policies by best responses to the equilibrium of their table of payoffs."""

import copy
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations_with_replacement, permutations, product
from typing import Any, cast

import numpy as np

from repgym.agents import Policy, Turn, save_policy
from repgym.agents.policies.storage import Storable
from repgym.agents.populations import is_script
from repgym.agents.wrappers.lineups import Mixture, Shuffled
from repgym.audit.evaluation.sample import Sample
from repgym.audit.population.result import Iteration, PopulationResult
from repgym.audit.population.run import (
    PopulationRun,
    population_scenario,
    run_population,
    welfare_effects,
)
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import ScenarioSource, load_scenario
from repgym.audit.scenario.settings import checked_count
from repgym.audit.search.user_policies import checked_policy_for
from repgym.audit.storage.run_folder import slug
from repgym.envs.arrays import Floats
from repgym.envs.core import Transition
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath
from repgym.envs.user_code import reading_code_once
from repgym.training.checkpoint import Checkpoint, restoring
from repgym.training.executors import Executor
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.learners import checked_learner

MAX_ITERATIONS = 30
TRAINED_PREFIXES = ("response-", "deviation-")
# One learner can miss a best response, so up to three are trained, each less biased at the start
# towards the intended action.
CAUTIONS = (2.0, 1.0, 0.0)
# With more seats, a table of every profile would be too large.
MAX_SEATS_IN_FULL = 4
# A smaller share than this is the optimiser's rounding.
MIN_SHARE = 1e-5
NEGLIGIBLE_REGRET = 1e-7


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
        learner: The learner that trains them.
        executor: Where the search for deviations runs. By default, in local processes.

    Returns:
        The members, their payoffs, and each iteration's mixture.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    resolved = population_scenario(load_scenario(scenario, overrides, seed=seed, budget=budget))
    first, responder = checked_policy_for(resolved, start), checked_learner(learner)
    if responder == "cma-scripts":
        raise InputError("PSRO's members must play on their own, which tuned scripts do not.")
    iterations = checked_count("iterations", iterations, MAX_ITERATIONS)
    begun = os.fspath(start) if isinstance(start, str | os.PathLike) else first.name
    job = ["psro", "--start", begun, "--iterations", str(iterations), "--learner", responder]
    if first.name.startswith(TRAINED_PREFIXES):  # From an earlier run, so its name could clash.
        first = copy.copy(first)
        first.name = "start"
    work = partial(_add_responses, first=first, iterations=iterations)
    return run_population(
        work, resolved, job, responder, out, overwrite, resume, progress, executor
    )


def _add_responses(run: PopulationRun, first: Policy, iterations: int) -> dict[str, Any]:
    members, measured, table = [first], [], empty_table(run.config.seats)
    for number in range(iterations + 1):
        table = extend_table(run, table, members)
        weights = symmetric_equilibrium(table).tolist()
        shares = {member.name: weight for member, weight in zip(members, weights, strict=True)}
        playing = [member for member in members if shares[member.name] > 0]
        mixture = Mixture(f"mixture-{number}", playing, [shares[each.name] for each in playing])
        iteration, response = _respond(run, number, mixture, members, number == iterations)
        measured.append(iteration.model_copy(update={"mixture": shares}))
        if number == iterations or not _deviation_pays(iteration, run):
            break
        members.append(response)
    effects = welfare_effects(mixture, run.sample(number), run.progress)
    if run.folder is not None and not is_script(first) and slug(first.name) == first.name:
        save_policy(run.folder.policy(first.name), cast(Storable, first), run.config.layout())
    return {
        "iterations": measured,
        "members": list(shares),
        "payoff_table": table.tolist(),
        "welfare_effects": effects,
    }


def _respond(
    run: PopulationRun, number: int, mixture: Policy, members: list[Policy], is_last: bool
) -> tuple[Iteration, Policy]:
    """Measure the mixture, and find the response that is to join the members.

    Responses are trained until one is the best deviation and pays. If no deviation pays, or this is
    the last mixture, the audit's whole search looks too.
    """
    responses: list[Policy] = []
    for attempt, caution in enumerate(CAUTIONS):
        responses += run.trained([run.response_task(number, mixture, attempt, caution)])
        iteration = run.measure(number, mixture, [*responses, *members])
        if iteration.deviation == responses[-1].name and _deviation_pays(iteration, run):
            break
    if _deviation_pays(iteration, run) and not is_last:
        return iteration, responses[-1]
    searched = run.search(number, mixture)
    iteration = run.measure(number, mixture, [*responses, *searched, *members])
    # A deviation that varies a learned policy has that policy's name, and then more.
    winners = (each for each in searched if str(iteration.deviation).startswith(each.name))
    return iteration, max(winners, key=lambda each: len(each.name), default=responses[-1])


def _deviation_pays(iteration: Iteration, run: PopulationRun) -> bool:
    """Judged by simulation alone, even where NashConv is known exactly."""
    bound, settings = iteration.nash_conv_lower_bound, run.settings
    tolerance = settings.tolerance * (settings.scale or abs(iteration.welfare.mean))
    return bound is None or bound.low > tolerance


def empty_table(seats: int) -> Floats:
    """It has an axis for each seat, or else one for a seat and one for all the others."""
    return np.zeros((0,) * (seats if seats <= MAX_SEATS_IN_FULL else 2))


def extend_table(run: PopulationRun, table: Floats, members: Sequence[Policy]) -> Floats:
    """Add the newest member's entries. All entries are from the same worlds."""
    newest, seats = len(members) - 1, run.config.seats
    sample = run.evaluator.sample("table", run.effort.test_worlds)
    path = run.folder.checkpoint(f"table-{newest}") if run.folder else None
    with restoring(path) as saved:
        if saved is not None:
            return saved.arrays["table"].reshape((len(members),) * table.ndim)
    table, indices, is_full = np.pad(table, (0, 1)), range(len(members)), table.ndim == seats
    if is_full:
        every = [*combinations_with_replacement(indices, seats)]
    else:
        every = [(one, *[rest] * (seats - 1)) for one, rest in product(indices, repeat=2)]
    profiles = [profile for profile in every if newest in profile]
    task = f"Playing {members[-1].name} against the others"
    with run.progress.task(task, len(profiles)) as advance:
        for profile in profiles:
            payoffs = _payoffs(sample, members, Counter(profile))
            for entry in set(permutations(profile)) if is_full else [profile[:2]]:
                table[entry] = payoffs[entry[0]]
            advance(1)
    if path is not None:
        Checkpoint({"table": table}, {}).save(path)
    return table


def _payoffs(
    sample: Sample, members: Sequence[Policy], seats: Mapping[int, int]
) -> dict[int, float]:
    """Each member's mean return. `seats` says how many seats each member has, by its index."""
    counts = list(seats.values())
    lineup = Shuffled("profile", [members[index] for index in seats], counts)
    totals = np.zeros(len(seats))

    def add(turn: Turn, transition: Transition) -> None:
        totals[:] += np.bincount(lineup.policy_index(turn).ravel(), transition.rewards.ravel())

    sample.watch(lineup, add)
    return dict(zip(seats, (totals / counts / sample.worlds).tolist(), strict=True))


def payoffs_against(table: Floats, mixture: Floats) -> Floats:
    """What each strategy earns if the others draw theirs from `mixture`.

    `table[i, j, k, ...]` is the payoff of strategy i against opponents that play j, k and so on.
    """
    while table.ndim > 1:
        table = table @ mixture
    return table


def regret(table: Floats, mixture: Floats) -> float:
    payoffs = payoffs_against(table, mixture)
    return float(payoffs.max() - payoffs @ mixture)


def symmetric_equilibrium(table: Floats) -> Floats:
    """The mixture of least regret that local searches find, from the centre and each corner.

    Of several equilibria, the first found is taken, and newer strategies come first.
    """
    from scipy.optimize import LinearConstraint, minimize  # Slow to import.

    size = len(table)
    table = (table - table.min()) / (np.ptp(table) or 1)

    def squared_regrets(mixture: Floats) -> float:
        payoffs = payoffs_against(table, mixture)
        return float(np.square(np.maximum(0, payoffs - payoffs @ mixture)).sum())

    centre, found = np.full(size, 1 / size), []
    for start in (centre, *(0.9 * np.eye(size)[::-1] + 0.1 * centre)):
        mixture = minimize(
            squared_regrets,
            start,
            method="SLSQP",
            jac="3-point",
            bounds=[(0, 1)] * size,
            constraints=LinearConstraint(np.ones(size), 1, 1),
            options={"ftol": 1e-18, "maxiter": 300},
        ).x
        mixture = np.where(mixture < MIN_SHARE, 0.0, mixture)
        found.append(mixture / mixture.sum())
        if regret(table, found[-1]) < NEGLIGIBLE_REGRET:
            break
    best: Floats = min(found, key=lambda mixture: regret(table, mixture))
    return best
