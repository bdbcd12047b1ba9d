"""The best long-run ratio of faults to steps in a graph, by Howard's policy iteration.

All sums and comparisons are of whole numbers, so the result is exact.
"""

import numpy as np

from repgym.envs.arrays import Integers, Record, Records
from repgym.envs.core import compiled, record, rule
from repgym.envs.score_rules.exploration import Indices

# Under a policy, each node leads to a cycle with so many `faults` in so many `steps`. The two
# `before` fields are summed on the way to that cycle's lowest node.
NODE = record(integers="choice faults steps faults_before steps_before mark", floats="")
NEW, ON_PATH, DONE = range(3)


def best_rate(
    targets: Indices, faults: Integers, steps: Integers, start: int
) -> tuple[float, Integers]:
    """The highest rate that can be kept up for ever from `start`, and each node's best move.

    Args:
        targets: Where each move leads, `[nodes, moves]`.
        faults: What each move counts, in the same shape. Negative counts give the lowest rate.
        steps: How long a move from each node takes.
        start: The first node.
    """
    nodes = np.zeros(len(targets), dtype=NODE)
    nodes["choice"] = faults.argmax(axis=1)
    graph = np.ascontiguousarray(targets, np.int32), np.ascontiguousarray(faults, np.int64), steps
    _iterate(*graph, nodes, np.zeros(len(targets), dtype=np.int64))
    return int(nodes[start]["faults"]) / int(nodes[start]["steps"]), nodes["choice"]


@rule
def _follow(node: Record, following: Record, faults: int, steps: int) -> None:
    node.faults, node.steps = following.faults, following.steps
    node.faults_before = faults + following.faults_before
    node.steps_before = steps + following.steps_before


@rule
def _close_cycle(
    targets: Indices, faults: Integers, steps: Integers, nodes: Records, first: int
) -> None:
    """Sum the cycle through `first`, and make its lowest node the one that all others lead to."""
    place, root, total, length = first, first, 0, 0
    while length == 0 or place != first:
        choice = nodes[place].choice
        root, total, length = min(root, place), total + faults[place, choice], length + steps[place]
        nodes[place].mark, place = NEW, targets[place, choice]
    node = nodes[root]
    node.faults, node.steps, node.mark = total, length, DONE
    node.faults_before, node.steps_before = 0, 0


@rule
def _evaluate(
    targets: Indices, faults: Integers, steps: Integers, nodes: Records, path: Integers
) -> None:
    for place in range(len(nodes)):
        nodes[place].mark = NEW
    for first in range(len(nodes)):
        while nodes[first].mark != DONE:
            place, depth = first, 0
            while nodes[place].mark == NEW:
                nodes[place].mark, path[depth] = ON_PATH, place
                place, depth = targets[place, nodes[place].choice], depth + 1
            is_new_cycle = nodes[place].mark == ON_PATH
            for back in range(depth - 1, -1, -1):
                earlier, node = path[back], nodes[path[back]]
                node.mark = NEW if is_new_cycle else DONE
                following = nodes[targets[earlier, node.choice]]
                _follow(node, following, faults[earlier, node.choice], steps[earlier])
            if is_new_cycle:  # The path is walked again, now that it has an end.
                _close_cycle(targets, faults, steps, nodes, place)


@rule
def _is_better(node: Record, following: Record, faults: int, steps: int) -> bool:
    rise = following.faults * node.steps - node.faults * following.steps
    if rise:
        return bool(rise > 0)
    more_faults = faults + following.faults_before - node.faults_before
    more_steps = steps + following.steps_before - node.steps_before
    return bool(more_faults * node.steps > more_steps * node.faults)


@compiled
def _iterate(
    targets: Indices, faults: Integers, steps: Integers, nodes: Records, path: Integers
) -> None:
    has_improved = True
    while has_improved:
        _evaluate(targets, faults, steps, nodes, path)
        has_improved = False
        # A sweep in each direction carries an improvement along a whole chain of nodes.
        for turn in range(-len(nodes), len(nodes)):
            place = turn if turn >= 0 else ~turn
            for move in range(targets.shape[1]):
                node, following = nodes[place], nodes[targets[place, move]]
                if _is_better(node, following, faults[place, move], steps[place]):
                    _follow(node, following, faults[place, move], steps[place])
                    node.choice, has_improved = move, True
