"""PSRO's table of payoffs: filling it by simulation, and solving it for an equilibrium."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, permutations, product

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.wrappers.lineups import Shuffled
from repgym.audit.evaluation.sample import Sample
from repgym.audit.studies.population.study import PopulationRun
from repgym.envs.arrays import Floats
from repgym.envs.core import Transition
from repgym.training.checkpoint import Checkpoint, restoring

# With more seats, a table of every profile would be too large.
MAX_SEATS_IN_FULL = 4
# A smaller share than this is the optimiser's rounding.
MIN_SHARE = 1e-5
NEGLIGIBLE_REGRET = 1e-7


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
        totals[:] += np.bincount(lineup.casting(turn).ravel(), transition.rewards.ravel())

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
