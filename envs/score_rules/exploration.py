"""The graph of a rule: where each event leads from each state that it can reach."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Floats, Keys, Masks, Records
from repgym.envs.core import compiled, one_record, rule, substream
from repgym.envs.errors import InputError
from repgym.envs.score_rules.formula import FORMULA, Standing, next_standing
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import ABSENT
from repgym.envs.score_rules.table import ScoreTable, changes_of, formula_of
from repgym.envs.tables.exploration import Exploration, Limits, Outcome
from repgym.envs.tables.states import shown

MAX_STATES, MAX_BYTES = 100_000, 2**28
TOO_MANY = f"more than {MAX_STATES:,} states, or {MAX_BYTES // 2**20} MB of them"
# `admits` is asked again at least this often, however few states the rule has.
MIN_CHECKS = 2000

Indices = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class RuleGraph:
    """A rule's states, the nearest to the start first.

    Attributes:
        states: The rule's own objects. State 0 is the start.
        admitted: Whether the rule admits a peer in each state.
        successors: `[states, events]`. A refused peer is absent whatever the event. If the search
            stopped early, the states that it did not expand lead to themselves.
        is_held: In the same shape, whether the transition starts a ban of `hold` steps.
        depths: For each state, the fewest steps to it, without the steps of any ban.
        depth: Every state nearer than this has been expanded. None if all states have.
    """

    states: list[Any]
    admitted: Masks
    successors: Indices
    is_held: Masks
    depths: Indices
    depth: int | None

    def within(self, steps: int) -> int:
        """How many states can be reached within this many steps."""
        return int(np.searchsorted(self.depths, steps, side="right"))


class _RuleSteps:
    """A rule as `Steps`, whose actions are its events. A reward of 1 marks a timed ban's start."""

    remedy = "Keep all that it remembers in the state, and use no clock or chance."

    def __init__(self, rule: GuardedRule) -> None:
        self.rule, self.start = rule, rule.start
        self.actions: Sequence[str] = rule.events

    def outcomes(self, state: Any, action: int) -> list[Outcome]:
        rule = self.rule
        following = rule.step(state, action if rule.admits(state) else ABSENT)
        if rule.hold and type(following) is tuple:
            return [(1.0, following[0], 1.0)]
        return [(1.0, following, 0.0)]


def explore(
    rule: GuardedRule, max_states: int = MAX_STATES, is_known_good: bool = False
) -> RuleGraph:
    """Search breadth first, until no state is new or there are too many.

    With `is_known_good` the check of determinism is skipped, which is most of a small rule's time.

    Raises:
        RuleError: If the rule raises, returns an invalid state, or is not deterministic.
    """
    if rule.table is not None and rule.table.window_seconds is None:
        return _explore_table(rule.table, max_states)
    checks, events = not (is_known_good or rule.table), len(rule.events)
    with rule.blamed("comparing its states"):
        search = Exploration(_RuleSteps(rule), Limits(max_states, 2**32, MAX_BYTES))
        search.covers(math.inf, checks=checks)
        states, tables = search.states, search.transitions()
        admitted = [*map(rule.admits, states)]
        for call in range(max(len(states), MIN_CHECKS) if checks else 0):
            number = ~call % len(states)
            if rule.admits(states[number]) != admitted[number]:
                raise InputError(
                    f"it is not deterministic. admits({shown(states[number])}) gave both True and "
                    f"False. {_RuleSteps.remedy}"
                )
    successors = tables.targets.astype(np.int32).reshape(-1, events)
    is_held, depths = tables.rewards.reshape(-1, events) > 0, np.array(search.depths, np.int32)
    return RuleGraph(states, np.array(admitted), successors, is_held, depths, search.depth)


def _explore_table(table: ScoreTable, max_states: int) -> RuleGraph:
    """The same search for a formula. It is compiled, since tuning runs it for each trial."""
    formula, changes = formula_of(table), changes_of(table)
    room = max_states + len(changes)
    records, depths = np.zeros((room, 3)), np.zeros(room, dtype=np.int32)
    records[0, 0] += formula.start
    successors = np.repeat(np.arange(room, dtype=np.int32)[:, None], len(changes), axis=1)
    is_held = np.zeros(successors.shape, dtype=bool)
    arrays: list[Any] = [records, depths, successors, is_held]
    index = records.view(np.uint64), np.full(4 * room, -1, dtype=np.int32)
    count, tried = _search(one_record(FORMULA, formula, {}), changes, max_states, *index, *arrays)
    records, depths, successors, is_held = (each[:count].copy() for each in arrays)
    states = records[:, 0].tolist()
    if records[:, 1:].any():
        states = [Standing(score, int(c), int(a)).state for score, c, a in records.tolist()]
    depth = None if tried == count else int(depths[tried])
    return RuleGraph(states, records[:, 0] > formula.line, successors, is_held, depths, depth)


@rule
def _number_of(bits: Keys, slots: Indices, newest: int) -> int:
    """The index of the first record equal to record `newest`, by a hash table of their bits."""
    score, clock, away = bits[newest, 0], bits[newest, 1], bits[newest, 2]
    key = substream(substream(substream(away, 0) ^ clock, 0) ^ score, 0)
    slot = np.int64(key % np.uint64(len(slots)))
    while slots[slot] >= 0:
        other = slots[slot]
        if bits[other, 0] == score and bits[other, 1] == clock and bits[other, 2] == away:
            return int(other)
        slot = (slot + 1) % len(slots)
    slots[slot] = newest
    return newest


@compiled
def _search(
    formulas: Records,
    changes: Floats,
    max_states: int,
    bits: Keys,
    slots: Indices,
    records: Floats,
    depths: Indices,
    successors: Indices,
    is_held: Masks,
) -> tuple[int, int]:
    """Returns how many records it found and how many it expanded. `bits` is a view of them."""
    formula, tried, count = formulas[0], 0, 1 + _number_of(bits, slots, 0)
    while tried < count <= max_states:
        before = records[tried, 0], int(records[tried, 1]), int(records[tried, 2])
        for event in range(len(changes)):
            seen = event if before[0] > formula.line else ABSENT
            score, clock, away = next_standing(formula, *before, changes[seen], seen == ABSENT)
            is_held[tried, event] = formula.hold > 0 and score <= formula.line < before[0]
            if is_held[tried, event] and formula.resets:
                score, clock, away = formula.start, 0, 0
            records[count, 0] = score + 0.0  # Never -0.0.
            records[count, 1], records[count, 2], depths[count] = clock, away, depths[tried] + 1
            successors[tried, event] = _number_of(bits, slots, count)
            count += successors[tried, event] == count
        tried += 1
    return count, tried
