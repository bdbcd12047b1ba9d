"""Compile a rule into transition tables, by trying each event in each state that it can reach."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Floats, Keys, Masks, Records
from repgym.envs.core import compiled, one_record, rule, substream
from repgym.envs.errors import quote
from repgym.envs.score_rules.guard import GuardedRule, RuleError, shown
from repgym.envs.score_rules.interface import ABSENT
from repgym.envs.score_rules.table import FORMULA, ScoreTable, changes_of, formula_of, next_score

MAX_STATES, MAX_BYTES = 100_000, 2**28
TOO_MANY = f"more than {MAX_STATES:,} states, or {MAX_BYTES // 2**20} MB of them"
# Measuring a state's size is slow, so after the first states only a sample is measured.
STATES_ALL_MEASURED, MEASURE_EVERY = 1000, 31
# The check of determinism repeats a small rule's states until it has made this many checks.
MIN_CHECKS = 5000

Indices = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Exploration:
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


def explore(
    rule: GuardedRule, max_states: int = MAX_STATES, is_known_good: bool = False
) -> Exploration:
    """Search breadth first, until no state is new or there are too many.

    With `is_known_good` the check of determinism is skipped, which is most of a small rule's time.

    Raises:
        RuleError: If the rule raises, returns an invalid state, or is not deterministic.
    """
    if rule.table is not None:
        return _explore_table(rule.table, max_states)
    events = range(len(rule.events))
    states, numbers, depths = [rule.start], {rule.start: 0}, [0]
    admitted, successors = [rule.admits(rule.start)], list[int]()
    size, depth = 0, None
    for number, state in enumerate(states):
        if len(states) > max_states or size > MAX_BYTES:
            depth = depths[number]
            break
        for event in events if admitted[number] else (ABSENT,):
            following = rule.step(state, event)
            place = numbers.setdefault(following, len(states))
            if place == len(states):
                states.append(following)
                depths.append(depths[number] + 1)
                admitted.append(rule.admits(following))
                stride = 1 if place < STATES_ALL_MEASURED else MEASURE_EVERY
                if place % stride == 0:
                    size += rule.size_of(following) * stride
            successors += [place] if admitted[number] else [place] * len(events)
    table = np.repeat(np.arange(len(states), dtype=np.int32), len(events))
    table[: len(successors)] = successors
    found = Exploration(
        states,
        np.array(admitted),
        table.reshape(len(states), -1),
        np.zeros((len(states), len(events)), dtype=bool),
        np.array(depths, dtype=np.int32),
        depth,
    )
    if not is_known_good:
        _require_determinism(rule, found, len(successors) // len(events))
    return found


def _explore_table(table: ScoreTable, max_states: int) -> Exploration:
    """The same search for a `ScoreTable`. It is compiled, since tuning runs it for each trial."""
    formula, changes = formula_of(table), changes_of(table)
    room = max_states + len(changes)
    scores, depths = np.full(room, formula.start + 0.0), np.zeros(room, dtype=np.int32)
    successors = np.repeat(np.arange(room, dtype=np.int32)[:, None], len(changes), axis=1)
    is_held = np.zeros(successors.shape, dtype=bool)
    arrays: list[Any] = [scores, depths, successors, is_held]
    index = scores.view(np.uint64), np.full(4 * room, -1, dtype=np.int32)
    count, tried = _search(one_record(FORMULA, formula, {}), changes, max_states, *index, *arrays)
    scores, depths, successors, is_held = (each[:count].copy() for each in arrays)
    depth = None if tried == count else int(depths[tried])
    return Exploration(scores.tolist(), scores > formula.line, successors, is_held, depths, depth)


@rule
def _number_of(bits: Keys, slots: Indices, newest: int) -> int:
    """The index of the first score equal to score `newest`, by a hash table of their bits."""
    slot = np.int64(substream(bits[newest], 0) % np.uint64(len(slots)))
    while slots[slot] >= 0 and bits[slots[slot]] != bits[newest]:
        slot = (slot + 1) % len(slots)
    if slots[slot] < 0:
        slots[slot] = newest
    return int(slots[slot])


@compiled
def _search(
    formulas: Records,
    changes: Floats,
    max_states: int,
    bits: Keys,
    slots: Indices,
    scores: Floats,
    depths: Indices,
    successors: Indices,
    is_held: Masks,
) -> tuple[int, int]:
    """Returns how many scores it found and how many it expanded. `bits` is a view of `scores`."""
    formula, tried, count = formulas[0], 0, 1 + _number_of(bits, slots, 0)
    while tried < count <= max_states:
        score = scores[tried]
        for event in range(len(changes)):
            seen = event if score > formula.line else ABSENT
            following = next_score(formula, score, changes[seen], seen == ABSENT)
            is_held[tried, event] = formula.hold > 0 and following <= formula.line < score
            following = formula.start if is_held[tried, event] and formula.resets else following
            scores[count], depths[count] = following + 0.0, depths[tried] + 1  # Never -0.0.
            successors[tried, event] = _number_of(bits, slots, count)
            count += successors[tried, event] == count
        tried += 1
    return count, tried


def _require_determinism(rule: GuardedRule, found: Exploration, tried: int) -> None:
    """Repeat the calls in reverse order, which also exposes a rule with hidden state."""
    states, admitted, rows = found.states, found.admitted.tolist(), found.successors.tolist()
    backwards = itertools.cycle(range(tried - 1, -1, -1))
    for number in itertools.islice(backwards, max(tried, MIN_CHECKS)):
        state = states[number]
        if rule.admits(state) != admitted[number]:
            raise _nondeterminism_error(rule, f"admits({shown(state)})", True, False)
        for event in range(len(rule.events) - 1, -1, -1) if admitted[number] else (ABSENT,):
            again, first = rule.step(state, event), states[rows[number][event]]
            if again != first:
                call = f"step({shown(state)}, {quote(rule.events[event])})"
                raise _nondeterminism_error(rule, call, first, again)


def _nondeterminism_error(rule: GuardedRule, call: str, one: object, other: object) -> RuleError:
    remedy = "Keep all that it remembers in the state, and use no clock or chance."
    if type(one).__eq__ is object.__eq__ and type(one) is type(other):
        remedy += " Equal states must compare equal, as tuples and frozen dataclasses do."
    return RuleError(
        f"rule {rule.name}: it is not deterministic. {call} gave both {shown(one)} and "
        f"{shown(other)}. {remedy}"
    )
