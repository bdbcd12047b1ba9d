"""What PSRO's members earn against each other, by simulation."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, permutations, product

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.wrappers.lineups import Shuffled
from repgym.audit.evaluation.sample import Sample
from repgym.audit.studies.population.study import PopulationStudy
from repgym.envs.arrays import Floats
from repgym.envs.core import Transition
from repgym.training.checkpoint import Checkpoint, restoring

# With more seats, a table of every profile would be too large.
MAX_SEATS_IN_FULL = 4


def empty_table(seats: int) -> Floats:
    """It has an axis for each seat, or else one for a seat and one for all the others."""
    return np.zeros((0,) * (seats if seats <= MAX_SEATS_IN_FULL else 2))


def extended(study: PopulationStudy, table: Floats, members: Sequence[Policy]) -> Floats:
    """The table with the newest member's entries. All entries are from the same worlds."""
    newest, seats = len(members) - 1, study.config.seats
    sample = study.evaluator.sample("table", study.effort.test_worlds)
    path = study.folder.checkpoint(f"table-{newest}") if study.folder else None
    with restoring(path) as saved:
        if saved is not None:
            return saved.arrays["table"].reshape((len(members),) * table.ndim)
    table, indices, is_full = np.pad(table, (0, 1)), range(len(members)), table.ndim == seats
    every = (
        combinations_with_replacement(indices, seats)
        if is_full
        else ((one, *[rest] * (seats - 1)) for one, rest in product(indices, repeat=2))
    )
    profiles = [profile for profile in every if newest in profile]
    task = f"Playing {members[-1].name} against the others"
    with study.progress.task(task, len(profiles)) as advance:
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
    """The mean return of each member that has `seats`."""
    counts = list(seats.values())
    lineup = Shuffled("profile", [members[index] for index in seats], counts)
    totals = np.zeros(len(seats))

    def add(turn: Turn, transition: Transition) -> None:
        totals[:] += np.bincount(lineup.casting(turn).ravel(), transition.rewards.ravel())

    sample.watch(lineup, add)
    return dict(zip(seats, (totals / counts / sample.worlds).tolist(), strict=True))
