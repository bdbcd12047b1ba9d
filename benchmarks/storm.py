"""The exact solver beside the model checker Storm, on the same decision processes.

Both find the highest expected reward over a fixed number of steps, on one thread. Each starts from
its own sparse matrix, and repgym's time includes laying that out for its sweep.
"""

import sys
from collections.abc import Callable, Iterator

import numpy as np
import stormpy
from racing import against, print_table, race, spread
from stormpy.datastructures import SparseMatrixBuilder
from stormpy.models import SparseMdp, SparseModelComponents, SparseRewardModel, StateLabeling

from repgym.agents.exact.process import Moves, Process
from repgym.envs.tables.transitions import Transitions

SIZES, STEPS, ACTIONS = (10_000, 100_000, 1_000_000), 300, 3
MAX_DIFFERENCE = 1e-9


def process_with(states: int, reach: int, max_outcomes: int) -> Transitions:
    """Each action has from one to `max_outcomes` outcomes, within `reach` of its state."""
    generator, shape = np.random.default_rng(0), (states, ACTIONS, max_outcomes)
    offsets = generator.integers(1, 2 * reach // max_outcomes, shape).cumsum(axis=2) - reach
    targets = np.sort((np.arange(states)[:, None, None] + offsets) % states, axis=2)
    weights = generator.random(shape) + 0.1
    weights *= np.arange(max_outcomes) <= generator.integers(max_outcomes, size=(*shape[:2], 1))
    chances = weights / weights.sum(axis=2, keepdims=True)
    return Transitions.of_dense(targets, chances, generator.random((*shape[:2], 1)))


FAMILIES: dict[str, Callable[[int], Transitions]] = {
    "One or two outcomes, nearby": lambda states: process_with(states, 50, 2),
    "One to five outcomes, anywhere": lambda states: process_with(states, states // 2, 5),
}


def storm_solver(tables: Transitions) -> Callable[[], float]:
    rows, states = len(tables.first) - 1, tables.states
    builder = SparseMatrixBuilder[float](rows, states, len(tables.targets), True, True, states)
    first, targets, chances = (each.tolist() for each in tables[1:4])
    for row in range(rows):
        if row % ACTIONS == 0:
            builder.new_row_group(row)
        for outcome in range(first[row], first[row + 1]):
            builder.add_next_value(row, targets[outcome], chances[outcome])
    labels = StateLabeling(states)
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    paid = tables.expected(tables.rewards).ravel().tolist()
    rewards = {"paid": SparseRewardModel[float](optional_state_action_reward_vector=paid)}
    process = SparseMdp[float](SparseModelComponents[float](builder.build(), labels, rewards))
    (question,) = stormpy.parse_properties(f"Rmax=? [C<={STEPS}]")
    return lambda: stormpy.model_checking(process, question, only_initial_states=True).get_value(0)


def row(label: str, tables: Transitions) -> list[str]:
    solvers = {
        "Storm": storm_solver(tables),
        "repgym": lambda: Process(tables).value(STEPS, Moves(True)),
    }
    theirs, ours = (solve() for solve in solvers.values())
    if (difference := abs(ours - theirs)) > MAX_DIFFERENCE:
        sys.exit(f"{label}: Storm gives {theirs!r}, and repgym {ours!r}.")
    rates = race({name: lambda s=solve: bool(s()) for name, solve in solvers.items()}, turns=3)
    seconds = [spread(1 / each) for each in rates.values()]
    ratio = against(rates["Storm"] / rates["repgym"], 1, at_most=True)
    return [label, f"{tables.states:,}", *seconds, ratio, f"{difference:.0e}"]


def rows() -> Iterator[list[str]]:
    for label, family in FAMILIES.items():
        for states in SIZES:
            yield row(label, family(states))


def main() -> None:
    columns = ["Process", "States", "Storm, seconds", "repgym", "Ratio", "Difference in value"]
    print_table(f"The solver beside Storm {stormpy.__version__}", columns, rows())
