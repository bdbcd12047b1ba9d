"""Fit small decision trees to what a policy does, and read them as rules."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.policies.rule_table import Clause, NumberedRule
from repgym.agents.policies.rule_text import RuleWriter, flags_in
from repgym.agents.policies.rules import Rule
from repgym.agents.policies.sight import Sight, seen
from repgym.envs.arrays import Actions, Integers, Masks, Observations
from repgym.envs.core import Layout
from repgym.envs.core.memory import memory_features
from repgym.envs.limits import MAX_STEPS

MAX_ROWS = 100_000
AS_BASE = -1
# A tree cannot take the infinite time since an event that has not happened.
NEVER = np.float32(10 * MAX_STEPS)
# A split must remove this share of all disagreement, or it is not worth reading.
MIN_IMPROVEMENT = 0.01

Path = tuple[Clause, ...]
Outcome = TypeVar("Outcome")


class Recording(Policy):
    """Plays a policy, and records a random sample of its choices beside those of `base`.

    With `seats`, the record is of those alone.
    """

    def __init__(
        self,
        policy: Policy,
        base: Policy,
        sight: Sight,
        rows: int,
        remembers: bool = False,
        seats: Sequence[int] | None = None,
    ) -> None:
        self.policy, self.base, self.sight, self.remembers = policy, base, sight, remembers
        self.name, self.description = policy.name, policy.description
        self._kept_share, self._seats = MAX_ROWS / rows, seats
        self._parts: list[tuple[Observations, Actions, Actions, Masks]] = []

    def act(self, turn: Turn) -> Actions:
        actions = self.policy.act(turn)
        kept = turn.dice("recording").random(actions.shape[:-1]) < self._kept_share
        if self._seats is not None:
            kept &= np.isin(np.arange(kept.shape[1]), self._seats)
        observations, usual = seen(turn.observations, self.sight), self.base.act(turn)
        states = observations[kept]
        if self.remembers:
            latest = sum(each.rank == 1 for each in memory_features(turn.layout))
            states = np.hstack([states, np.minimum(turn.events().of(kept).features(latest), NEVER)])
        self._parts.append((states, actions[kept], usual[kept], turn.allowed()[kept]))
        return actions

    def choices(self, layout: Layout, head: int) -> tuple[Observations, Integers, Integers]:
        """Where the head had a choice: what was seen, the option taken, and that of `base`."""
        observations, chosen, usual, allowed = map(np.concatenate, zip(*self._parts, strict=True))
        allowed = allowed[:, layout.head_spans[head]]
        free = allowed.sum(axis=1) > 1
        return observations[free], chosen[free, head], usual[free, head]


def distil(
    recording: Recording, layout: Layout, leaves: int, step_name: str = "step"
) -> list[Rule]:
    """The rules of one tree for each head, with at most `leaves` leaves."""
    rules = []
    for head in range(len(layout.heads)):
        observations, chosen, usual = recording.choices(layout, head)
        if (chosen != usual).any():
            writer = RuleWriter(layout, recording.sight, step_name, flags_in(observations, layout))
            branches = _branches(observations, chosen, usual, leaves)
            lines = (
                NumberedRule(head, option, path) for path, option in branches if option != AS_BASE
            )
            rules += writer.rules(tuple(lines), overriding=False)
    return rules


def _branches(
    observations: Observations, chosen: Integers, usual: Integers, leaves: int
) -> list[tuple[Path, int]]:
    # A row is labelled by its option if the policy ever deviates to that option, or else AS_BASE.
    deviations = np.unique(chosen[chosen != usual])
    labels = np.where(np.isin(chosen, deviations), chosen, AS_BASE)
    shares = np.unique(labels, return_counts=True)[1] / len(labels)

    def commonest(rows: Masks) -> int:
        options, counts = np.unique(labels[rows], return_counts=True)
        option = int(options[counts.argmax()])
        return option if (usual[rows] != option).any() else AS_BASE

    impurity = 1 - (shares**2).sum()
    return leaves_of("Classifier", observations, labels, impurity, leaves, commonest)


def leaves_of(
    kind: str,
    observations: Observations,
    targets: Any,
    impurity: float,
    leaves: int,
    outcome: Callable[[Masks], Outcome],
) -> list[tuple[Path, Outcome]]:
    """Fit a tree, and give the `outcome` of each leaf's rows. Leaves that agree are merged.

    `kind` is "Classifier" or "Regressor", and `impurity` that of all the targets.
    """
    import sklearn.tree

    tree = getattr(sklearn.tree, f"DecisionTree{kind}")(
        max_leaf_nodes=leaves, min_impurity_decrease=MIN_IMPROVEMENT * impurity, random_state=0
    )
    nodes = tree.fit(observations, targets).tree_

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
