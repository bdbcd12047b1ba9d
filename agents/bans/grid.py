"""Cut a score with too many values into cells, one of whose edges is the ban line."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from repgym.agents.playbook import NoExactSolutionError
from repgym.envs.arrays import Floats, Masks, Records
from repgym.envs.bans.compiled import CompiledRule
from repgym.envs.core import compiled as compile_function
from repgym.envs.core import one_record
from repgym.envs.score_rules.exploration import Indices
from repgym.envs.score_rules.guard import RuleError
from repgym.envs.score_rules.interface import ABSENT, FIRST_FAULT
from repgym.envs.score_rules.table import FORMULA, changes_of, formula_of, next_score

# The most cells over which one cell's scores may spread in a step.
WIDEST_SPREAD = 4
# A grid on which decay is exact is worth this many times the cells that were asked for.
MAX_OVERRUN = 3
PROBES, WIDENINGS = 257, 12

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
    """About so many cells, for all that so many steps can reach.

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
    low = terms.line if terms.resets or terms.is_final else low  # How far below is then idle.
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
    lowest, highest = _landings(edges, step)
    admitted = edges[:-1] >= terms.line
    is_decay = ~admitted[:, None] | (np.arange(len(changes)) < FIRST_FAULT)
    is_decay[aligned:] = False  # The others land on edges, where rounding would add a cell.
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
    """Cells that narrow towards the score at rest, a whole number of them to a step of decay.

    Within one `penalty` of it they are even. The count is of the lowest cells, each of which decay
    takes exactly into another, and is 0 if no such grid is small enough.
    """
    gap = terms.rest - terms.line
    if not (0 < terms.kept < 1 and gap > 0):
        return np.zeros(0), 0
    rate, above = -math.log(terms.kept), math.log(max(1, gap / penalty))
    below = math.log(max(1, (terms.rest - low) / gap))
    if (to_a_step := cells * rate / (below + above + 1)) < 1 / MAX_OVERRUN:
        return np.zeros(0), 0
    width = rate / (to_a_step := max(1, round(to_a_step)))
    powers = np.arange(math.ceil(below / width) + 1, -math.ceil(above / width) - 1, -1)
    edges = terms.rest - gap * np.exp(width * powers)
    edges[powers[0]] = terms.line
    even = np.linspace(edges[-1], terms.rest, math.ceil(1 / width) + 1)
    return np.append(edges, even[1:]), max(0, len(edges) - 1 - to_a_step)


def _landings(edges: Floats, step: Step) -> tuple[Indices, Indices]:
    one, other = (cells_at(edges, step(e)) for e in (np.nextafter(edges[:-1], np.inf), edges[1:]))
    return np.minimum(one, other), np.maximum(one, other)


def _of_code(compiled: CompiledRule, cells: int) -> Grid:
    """This takes the rule to have no jump within a cell, and checks that where it can."""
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

    lowest, highest = _landings(edges, within_range)
    admitted, middles = edges[:-1] >= line, (edges[:-1] + edges[1:]) / 2
    is_inside, is_tried = (low <= middles) & (middles <= high), found.depths < (found.depth or 1e9)
    checked = np.concatenate([middles[is_inside], seen[is_tried]])
    reached = np.concatenate([step(middles[is_inside]), seen[found.successors[is_tried]]])
    own, landed = cells_at(edges, checked), cells_at(edges, reached)
    if [*map(admits, checked.tolist())] != admitted[own].tolist():
        raise NoExactSolutionError("a grid needs one ban line, with all beyond it refused.")
    is_bracketed = (lowest[own] <= landed).all() and (landed <= highest[own]).all()
    is_closed = low <= reached.min() and reached.max() <= high
    if not (is_bracketed and is_closed) or (highest - lowest).max() >= WIDEST_SPREAD:
        raise NoExactSolutionError("a grid needs a step with no jump between nearby scores.")
    start = int(cells_at(edges, seen[0]))
    return Grid(edges, admitted, lowest, highest, start, sign=sign)


def _closed_range(low: float, high: float, step: Step) -> tuple[float, float]:
    """Widen a range until no step leaves it."""
    for _ in range(WIDENINGS):
        if not math.isfinite(high - low):
            break
        reached, room = step(np.linspace(low, high, PROBES)), (high - low) / 4
        if low <= reached.min() and reached.max() <= high:
            return low, high
        low = float(reached.min()) - room if reached.min() < low else low
        high = float(reached.max()) + room if reached.max() > high else high
    raise NoExactSolutionError("a grid needs a score that stays within a range.")


def _ban_line(low: float, high: float, admits: Callable[[float], bool]) -> float:
    """The highest score that is refused, by bisection."""
    if admits(low):
        return low - (high - low) / PROBES
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if admits(middle) else (middle, high)
    return low
