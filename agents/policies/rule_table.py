"""Many lists of rules as arrays, so that one compiled call plays them all."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Actions, Floats, Integers, Observations
from repgym.envs.core import compiled, rule
from repgym.envs.core.memory import Events, memory_value

NO_COLUMN = NO_HEAD = -1
# The most rules that a search puts in a list, and the most conditions in a rule.
MAX_RULES, MAX_CLAUSES = 8, 4
# A head and one of its options.
Action = tuple[int, int]


class Clause(NamedTuple):
    """A `Condition` over numbered columns: a seat's features, and then its memory.

    It holds where `above < (column - phase) mod period - weight * other <= at_most`. A `period`
    of 0 leaves the column as it is.
    """

    column: int
    above: float = -math.inf
    at_most: float = math.inf
    period: int = 0
    phase: int = 0
    other: int = NO_COLUMN
    weight: float = 0.0


class NumberedRule(NamedTuple):
    """A `Rule` over numbered heads and columns."""

    head: int
    option: int
    clauses: tuple[Clause, ...] = ()

    @property
    def action(self) -> Action:
        return self.head, self.option


# Where two rules set one head, the later one wins.
RuleList = tuple[NumberedRule, ...]


class NumberedEnding(NamedTuple):
    """An `Ending` over numbered heads. By default, the rules go on for ever."""

    step: int = 2**62
    head: int = NO_HEAD
    option: int = 0


class Strategy(NamedTuple):
    """A list of rules, and how it ends. The empty one leaves every choice to the base policy."""

    rules: RuleList = ()
    ending: NumberedEnding = NumberedEnding()

    @property
    def heads(self) -> frozenset[int]:
        return frozenset(each.head for each in self.rules)

    def variants(self, lists: Iterable[RuleList]) -> "list[Strategy]":
        """Each of those lists, with this strategy's ending."""
        return [Strategy(rules, self.ending) for rules in lists]


class RuleTable:
    """Strategies, packed end to end. A seat's `strategy_index` says which of them it plays."""

    def __init__(self, strategies: Sequence[Strategy]) -> None:
        rules = [each for strategy in strategies for each in strategy.rules]
        clauses = [clause for each in rules for clause in each.clauses]
        self.max_rules = max(len(each.rules) for each in strategies)
        self._packed = (
            np.cumsum([0, *(len(each.rules) for each in strategies)]),
            np.cumsum([0, *(len(each.clauses) for each in rules)]),
            np.array([each.action for each in rules], dtype=np.int64).reshape(-1, 2),
            np.array(clauses, dtype=np.float64).reshape(-1, len(Clause._fields)),
            np.array([each.ending for each in strategies], dtype=np.int64),
        )

    def apply(
        self,
        strategy_index: Integers,
        step: int,
        features: Observations,
        events: Events,
        actions: Actions,
        uses: Integers | None = None,
    ) -> None:
        """Overwrite `actions` wherever a rule applies. Arrays are shaped `[worlds, seats, ...]`.

        `uses` has a count for each of `max_rules` rules, which rises where one changes an action.
        """
        if uses is None:
            uses = np.zeros((*strategy_index.shape, self.max_rules), dtype=np.int64)
        known = np.ascontiguousarray(features), *events
        decided_for = np.full(actions.shape[-1], -1)
        _apply(*self._packed, strategy_index, step, *known, actions, uses, decided_for)


@rule
def _column(
    features: Observations, counts: NDArray[np.int32], times: NDArray[np.int32], heads: int, at: int
) -> float:
    is_seen = at < len(features)
    return (
        float(features[at]) if is_seen else memory_value(counts, times, heads, at - len(features))
    )


@rule
def _holds(
    clause: Floats,
    features: Observations,
    counts: NDArray[np.int32],
    times: NDArray[np.int32],
    heads: int,
) -> bool:
    column, above, at_most, period = clause[0], clause[1], clause[2], clause[3]
    phase, other, weight = clause[4], clause[5], clause[6]
    value = _column(features, counts, times, heads, int(column))
    if period > 0:
        value -= phase + period * np.floor((value - phase) / period)
    if other >= 0:
        value -= weight * _column(features, counts, times, heads, int(other))
    # Features are in single precision, so a bound that is one of their values must be too.
    rounded = np.float32(value)
    is_above = above == -np.inf or rounded > np.float32(above)
    return bool(is_above and rounded <= np.float32(at_most))


@compiled
def _apply(
    first_rules: Integers,
    first_clauses: Integers,
    choices: Integers,
    clauses: Floats,
    endings: Integers,
    strategy_index: Integers,
    step: int,
    features: Observations,
    counts: NDArray[np.int32],
    times: NDArray[np.int32],
    heads: int,
    actions: Actions,
    uses: Integers,
    decided_for: Integers,
) -> None:
    """`decided_for` is scratch space for the latest seat in which each head has been set."""
    for world in range(actions.shape[0]):
        for seat in range(actions.shape[1]):
            own = strategy_index[world, seat]
            if step >= endings[own, 0]:
                if step == endings[own, 0] and endings[own, 1] != NO_HEAD:
                    actions[world, seat, endings[own, 1]] = endings[own, 2]
                continue
            known = features[world, seat], counts[world, seat], times[world, seat]
            place = world * actions.shape[1] + seat
            for row in range(first_rules[own + 1] - 1, first_rules[own] - 1, -1):
                head, option = choices[row, 0], choices[row, 1]
                if decided_for[head] == place:
                    continue
                for clause in range(first_clauses[row], first_clauses[row + 1]):
                    if not _holds(clauses[clause], known[0], known[1], known[2], heads):
                        break
                else:
                    uses[world, seat, row - first_rules[own]] += (
                        actions[world, seat, head] != option
                    )
                    actions[world, seat, head], decided_for[head] = option, place
