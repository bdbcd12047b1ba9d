"""Small decision trees, read as the conditions of rules."""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from repgym.agents.policies.rule_table import Clause
from repgym.envs.arrays import Floats, Integers, Masks, Observations

# In place of an option: do what the base policy does.
AS_BASE = -1
# A split must remove this share of all disagreement, or it is not worth reading.
MIN_IMPROVEMENT = 0.01

Path = tuple[Clause, ...]
Outcome = TypeVar("Outcome")


def branches_of(
    observations: Observations,
    chosen: Integers,
    usual: Integers,
    leaves: int,
    weights: Floats | None = None,
) -> list[tuple[Path, int]]:
    """The conditions and the option of each leaf of a tree that predicts the `chosen` options."""
    # A row is labelled by its option if the policy ever deviates to that option, or else AS_BASE.
    deviations = np.unique(chosen[chosen != usual])
    labels = np.where(np.isin(chosen, deviations), chosen, AS_BASE)
    counted = np.ones(len(labels)) if weights is None else weights
    shares = np.bincount(labels - AS_BASE, counted / counted.sum())

    def commonest(rows: Masks) -> int:
        option = AS_BASE + int(np.bincount(labels[rows] - AS_BASE, counted[rows]).argmax())
        return option if (usual[rows] != option).any() else AS_BASE

    impurity = max(0.0, 1 - (shares**2).sum())
    return leaves_of("Classifier", observations, labels, impurity, leaves, commonest, weights)


def leaves_of(
    kind: str,
    observations: Observations,
    targets: Any,
    impurity: float,
    leaves: int,
    outcome: Callable[[Masks], Outcome],
    weights: Floats | None = None,
) -> list[tuple[Path, Outcome]]:
    """Fit a tree, and give the `outcome` of each leaf's rows. Leaves that agree are merged.

    `kind` is "Classifier" or "Regressor", and `impurity` that of all the targets.
    """
    import sklearn.tree

    tree = getattr(sklearn.tree, f"DecisionTree{kind}")(
        max_leaf_nodes=leaves, min_impurity_decrease=MIN_IMPROVEMENT * impurity, random_state=0
    )
    nodes = tree.fit(observations, targets, weights).tree_

    def walk(node: int, rows: Masks, path: Path) -> Iterator[tuple[Path, Outcome]]:
        if nodes.children_left[node] < 0:
            yield path, outcome(rows)
            return
        column = int(nodes.feature[node])
        values = observations[:, column]
        left = values <= nodes.threshold[node]
        cut = _roundest(values[rows & left].max(), values[rows & ~left].min())
        found = [
            *walk(nodes.children_left[node], rows & left, _narrowed(path, column, at_most=cut)),
            *walk(nodes.children_right[node], rows & ~left, _narrowed(path, column, above=cut)),
        ]
        yield from found if len({each for _, each in found}) > 1 else [(path, found[0][1])]

    return list(walk(0, np.ones(len(targets), dtype=bool), ()))


def _roundest(below: np.float32, above: np.float32) -> float:
    """A number with few digits that is at least `below` and less than `above`."""
    first = -math.ceil(math.log10(max(abs(float(below)), abs(float(above)), 1)))
    for decimals in range(0 if below == round(below) else first, 10):
        for value in (float(below), (float(below) + float(above)) / 2):
            if below <= np.float32(cut := round(value, decimals)) < above:
                return cut
    return float(below)


def _narrowed(path: Path, column: int, **bound: Any) -> Path:
    if all(clause.column != column for clause in path):
        path = (*path, Clause(column))
    return tuple(each._replace(**bound) if each.column == column else each for each in path)
