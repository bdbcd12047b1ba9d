"""A rule as the solver sees it: its own states, or the cells of a grid of scores.

A score with too many values is cut into cells, one of whose edges is the ban line. A transition
then lists every cell in which a score of its own cell may land. The best and the worst of those
bracket the true rule, whether or not a higher score is better for the peer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repgym.agents.playbook import NoExactSolutionError
from repgym.envs.arrays import Floats, Integers, Masks, Records
from repgym.envs.bans.compiled import CompiledRule
from repgym.envs.core import compiled as compile_function
from repgym.envs.core import one_record
from repgym.envs.score_rules.exploration import TOO_MANY, Indices
from repgym.envs.score_rules.guard import RuleError
from repgym.envs.score_rules.interface import ABSENT, FIRST_FAULT
from repgym.envs.score_rules.table import FORMULA, changes_of, formula_of, next_score

# The most cells over which one cell's scores may spread in a step.
MAX_SPREAD = 4
# To make decay exact, a grid may have up to this many times the cells that were asked for.
MAX_OVERRUN = 3
# The range of a score is checked at this many points, and widened at most this often.
RANGE_POINTS, MAX_WIDENINGS = 257, 12

# From scores to their successors, `[scores, events]`.
Step = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell i has the scores above edge i and up to the next, each taken times `sign`.

    `lowest` and `highest` are the cells in which its scores may land, `[cells, events]`.
    """

    edges: Floats
    admitted: Masks
    lowest: Indices
    highest: Indices
    start: int
    resets: bool = False
    sign: float = 1.0


def cells_at(edges: Floats, scores: Any) -> Indices:
    return np.asarray(np.clip(np.searchsorted(edges, scores) - 1, 0, len(edges) - 2), np.int32)


def grid_of(compiled: CompiledRule, steps: int, cells: int) -> Grid:
    """A grid of about `cells` cells, over all the scores that `steps` steps can reach.

    Raises:
        NoExactSolutionError: If none fits. The message completes "It has too many states, and".
    """
    if compiled.rule.table is not None:
        return _of_table(compiled, steps, cells)
    try:
        return _of_code(compiled, cells)
    except (RuleError, TypeError, OverflowError) as failure:
        raise NoExactSolutionError(f"it fails on the scores of a grid: {failure}") from None


def _of_table(compiled: CompiledRule, steps: int, cells: int) -> Grid:
    table = compiled.rule.table
    assert table is not None
    terms, (low, high) = formula_of(table), compiled.score_range(steps)
    low = terms.line if terms.resets or terms.is_final else low  # Lower scores are all alike.
    packed = one_record(FORMULA, terms, {})
    changes = changes_of(table)

    def step(scores: Floats) -> Floats:
        following = np.empty((len(scores), len(changes)))
        _step_all(packed, changes, scores, following)
        following[scores <= terms.line] = following[scores <= terms.line][:, [ABSENT]]
        return following

    only_decays = not (table.reward or table.recovery) and high == terms.rest
    edges, aligned = _geometric_edges(terms, low, min(table.penalties.values()), cells)
    if not (only_decays and aligned):
        edges, aligned = _even_edges(terms.line, low, high, cells), 0
    lowest, highest = _successor_cells(edges, step)
    admitted = edges[:-1] >= terms.line
    is_decay = ~admitted[:, None] | (np.arange(len(changes)) < FIRST_FAULT)
    is_decay[aligned:] = False  # Aligned cells decay onto edges, where rounding would add a cell.
    exact = cells_at(edges, step((edges[:-1] + edges[1:]) / 2))
    lowest, highest = (np.where(is_decay, exact, each) for each in (lowest, highest))
    return Grid(edges, admitted, lowest, highest, int(cells_at(edges, terms.start)), terms.resets)


@compile_function
def _step_all(all_terms: Records, changes: Floats, scores: Floats, following: Floats) -> None:
    for row in range(len(scores)):
        for event in range(len(changes)):
            is_absent = event == ABSENT
            following[row, event] = next_score(all_terms[0], scores[row], changes[event], is_absent)


def _even_edges(line: float, low: float, high: float, cells: int) -> Floats:
    width = (max(high, line) - min(low, line)) / cells
    below, above = (max(1, math.ceil(span / width)) for span in (line - low, high - line))
    edges: Floats = line + width * np.arange(-below - 1, above + 1)
    return edges


def _geometric_edges(terms: Any, low: float, penalty: float, cells: int) -> tuple[Floats, int]:
    """Cells that narrow towards the resting score, so that decay moves a whole number of cells.

    Within one `penalty` of that score they are even. It also gives how many of the lowest cells
    decay exactly into another, which is 0 if no such grid is small enough.
    """
    gap = terms.rest - terms.line
    if not (0 < terms.kept < 1 and gap > 0):
        return np.zeros(0), 0
    rate, above = -math.log(terms.kept), math.log(max(1, gap / penalty))
    below = math.log(max(1, (terms.rest - low) / gap))
    if (per_step := cells * rate / (below + above + 1)) < 1 / MAX_OVERRUN:
        return np.zeros(0), 0
    width = rate / (per_step := max(1, round(per_step)))
    powers = np.arange(math.ceil(below / width) + 1, -math.ceil(above / width) - 1, -1)
    edges = terms.rest - gap * np.exp(width * powers)
    edges[powers[0]] = terms.line
    even = np.linspace(edges[-1], terms.rest, math.ceil(1 / width) + 1)
    return np.append(edges, even[1:]), max(0, len(edges) - 1 - per_step)


def _successor_cells(edges: Floats, step: Step) -> tuple[Indices, Indices]:
    one, other = (cells_at(edges, step(e)) for e in (np.nextafter(edges[:-1], np.inf), edges[1:]))
    return np.minimum(one, other), np.maximum(one, other)


def _of_code(compiled: CompiledRule, cells: int) -> Grid:
    """Assumes that the rule has no jump within a cell, and checks that where it can."""
    rule, found = compiled.rule, compiled.exploration
    assert found is not None
    kinds = {type(each) for each in found.states}
    if not (kinds <= {int, float, np.float64} and kinds != {int}):
        raise NoExactSolutionError("a grid needs a state that is one float.")
    seen = np.array(found.states, dtype=np.float64)
    sign = 1.0 if found.admitted[seen.argmax()] else -1.0
    seen *= sign

    def admits(score: float) -> bool:
        return rule.admits(sign * score)

    def step(scores: Floats) -> Floats:
        events, rows = range(len(rule.events)), []
        for score in scores.tolist():
            asked = events if admits(score) else [ABSENT] * len(events)
            rows.append([rule.step(sign * score, event) for event in asked])
        return sign * np.array(rows, dtype=np.float64)

    low, high = _closed_range(float(seen.min()), float(seen.max()), step)
    if admits(low) and not admits(high):  # No explored score was banned, so the guess was wrong.
        sign, seen, low, high = -sign, -seen, -high, -low
    line = _ban_line(low, high, admits)
    edges = _even_edges(line, low, high, cells)

    def within_range(scores: Floats) -> Floats:
        return step(np.clip(scores, low, high))

    lowest, highest = _successor_cells(edges, within_range)
    admitted, middles = edges[:-1] >= line, (edges[:-1] + edges[1:]) / 2
    is_inside, is_tried = (low <= middles) & (middles <= high), found.depths < (found.depth or 1e9)
    checked = np.concatenate([middles[is_inside], seen[is_tried]])
    reached = np.concatenate([step(middles[is_inside]), seen[found.successors[is_tried]]])
    own, landed = cells_at(edges, checked), cells_at(edges, reached)
    if [*map(admits, checked.tolist())] != admitted[own].tolist():
        raise NoExactSolutionError("a grid needs one ban line, with all beyond it refused.")
    is_bracketed = (lowest[own] <= landed).all() and (landed <= highest[own]).all()
    is_closed = low <= reached.min() and reached.max() <= high
    if not (is_bracketed and is_closed) or (highest - lowest).max() >= MAX_SPREAD:
        raise NoExactSolutionError("a grid needs a step with no jump between nearby scores.")
    start = int(cells_at(edges, seen[0]))
    return Grid(edges, admitted, lowest, highest, start, sign=sign)


def _closed_range(low: float, high: float, step: Step) -> tuple[float, float]:
    """Widen a range until no step leaves it."""
    for _ in range(MAX_WIDENINGS):
        if not math.isfinite(high - low):
            break
        reached, room = step(np.linspace(low, high, RANGE_POINTS)), (high - low) / 4
        if low <= reached.min() and reached.max() <= high:
            return low, high
        low = float(reached.min()) - room if reached.min() < low else low
        high = float(reached.max()) + room if reached.max() > high else high
    raise NoExactSolutionError("a grid needs a score that stays within a range.")


def _ban_line(low: float, high: float, admits: Callable[[float], bool]) -> float:
    """The highest score that is refused, by bisection."""
    if admits(low):
        return low - (high - low) / RANGE_POINTS
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if admits(middle) else (middle, high)
    return low


# States times steps. The best response takes a byte for each.
MAX_WORK = 300_000_000

# Unsigned, so that a kernel need not test for an index from the end.
Targets = NDArray[np.uint32]


@dataclass(frozen=True, eq=False)
class Chain:
    """A rule's transitions. After its states come its *gates*, which stand for timed bans.

    A transition into a gate begins a ban. After `hold` steps the peer is in that gate's state.
    """

    successors: Indices  # `[states, events, alternatives]`
    admitted: Masks  # For each state.
    gates: Indices  # The state in which each gate's ban ends.
    hold: int  # The length of a timed ban.
    start: int  # A newcomer's state.
    edges: Floats | None = None  # Those of its `Grid`, if its states are cells.
    sign: float = 1.0  # -1 for a rule in which a high score is banned.

    @cached_property
    def by_event(self) -> tuple[Targets, Integers]:
        """The successors as `[events, alternatives, states]`, and how many each event needs."""
        targets = np.ascontiguousarray(self.successors.transpose(1, 2, 0), dtype=np.uint32)
        is_new = (targets != np.roll(targets, 1, axis=1)).any(axis=2)
        return targets, np.maximum(1, (is_new * np.arange(1, is_new.shape[1] + 1)).max(axis=1))


def chain_of(compiled: CompiledRule, steps: int, cells: int) -> Chain:
    """The rule's own states if `steps` reach few enough of them, and otherwise a grid of `cells`.

    Raises:
        NoExactSolutionError: If it has too many states, and no grid fits it.
    """
    found, hold = compiled.exploration, compiled.rule.hold
    if found is not None and compiled.form(steps) == "tables":
        count = found.within(steps)
        if count * steps <= MAX_WORK:
            # The farthest states are reached only as the play ends, so their successors are unused.
            successors = np.minimum(found.successors[:count], count - 1)[..., None]
            is_held = found.is_held[:count, :, None]
            return _with_gates(successors, is_held, found.admitted[:count], hold, 0)
        size = f"{count:,} states over {steps:,} steps, past {MAX_WORK:,} for their product"
    else:
        size = TOO_MANY
    try:
        return _on_a_grid(compiled, steps, cells)
    except NoExactSolutionError as failure:
        raise NoExactSolutionError(f"The rule has {size}, and {failure}") from None


def _on_a_grid(compiled: CompiledRule, steps: int, cells: int) -> Chain:
    if cells * steps > MAX_WORK:
        raise NoExactSolutionError(
            f"grid = {cells:,} over {steps:,} steps is past {MAX_WORK:,} for their product. Lower "
            "grid or rounds."
        )
    return chain_of_grid(grid_of(compiled, steps, cells), compiled.rule.hold)


def chain_of_grid(grid: Grid, hold: int) -> Chain:
    spread = np.arange((grid.highest - grid.lowest).max() + 1)
    successors = np.minimum(grid.lowest[..., None] + spread, grid.highest[..., None])
    is_held = grid.admitted[:, None, None] & ~grid.admitted[successors] & (hold > 0)
    if grid.resets:
        successors = np.where(is_held, grid.start, successors)
    return _with_gates(successors, is_held, grid.admitted, hold, grid.start, grid.edges, grid.sign)


def _with_gates(
    successors: Indices,
    is_held: Masks,
    admitted: Masks,
    hold: int,
    start: int,
    edges: Floats | None = None,
    sign: float = 1.0,
) -> Chain:
    gates, places = np.unique(successors[is_held], return_inverse=True)
    successors = np.array(successors, dtype=np.int32)
    successors[is_held] = len(admitted) + places
    return Chain(successors, admitted.copy(), gates.astype(np.int32), hold, start, edges, sign)
