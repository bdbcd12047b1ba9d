"""A grid for a score with too many values to list.

The score is cut into cells, one of whose edges is the ban line. A transition
then lists every cell in which a score of its own cell may land. The best and the worst of those
bracket the true rule, whether or not a higher score is better for the peer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from repgym.agents.playbook import NoExactSolutionError
from repgym.envs.arrays import Floats, Integers, Masks, Records
from repgym.envs.bans.compiled import CompiledRule
from repgym.envs.core import compiled as compile_function
from repgym.envs.core import one_record
from repgym.envs.score_rules.exploration import Indices
from repgym.envs.score_rules.formula import FORMULA, next_standing
from repgym.envs.score_rules.guard import RuleError
from repgym.envs.score_rules.interface import ABSENT
from repgym.envs.score_rules.table import changes_of, formula_of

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

    `lowest` and `highest` are the cells in which its scores may land, `[cells, events]`. A table
    that counts steps has a layer of those cells for each count: `away * period + clock`.
    """

    edges: Floats
    admitted: Masks
    lowest: Indices
    highest: Indices
    start: int
    resets: bool = False
    sign: float = 1.0
    period: int = 1

    def cells_of(self, scores: Any, clocks: Any, aways: Any, is_admitted: Masks) -> Integers:
        """The cells of peers that observe these numbers."""
        # An observation is rounded, which may take a score on the line across it.
        lowest = self.admitted.argmax() * is_admitted
        cells = np.maximum(cells_at(self.edges, self.sign * scores), lowest)
        layers = (aways * self.period + clocks).astype(np.int64)
        return np.asarray(layers * (len(self.edges) - 1) + cells)


def layers_of(compiled: CompiledRule) -> int:
    """How many layers of cells the rule's grid has."""
    if compiled.formula_table is None:
        return 1
    terms = formula_of(compiled.formula_table)
    return int(terms.period * max(1, terms.memory))


def cells_at(edges: Floats, scores: Any) -> Indices:
    return np.asarray(np.clip(np.searchsorted(edges, scores) - 1, 0, len(edges) - 2), np.int32)


def grid_of(compiled: CompiledRule, steps: int, cells: int) -> Grid:
    """A grid of about `cells` cells, over all the scores that `steps` steps can reach.

    Raises:
        NoExactSolutionError: If none fits. The message completes "It has too many states, and".
    """
    if compiled.formula_table is not None:
        return _of_table(compiled, steps, cells)
    if compiled.rule.table is not None:
        raise NoExactSolutionError(
            "no grid fits a window. A longer tick_seconds or step_seconds gives it fewer."
        )
    try:
        return _of_code(compiled, cells)
    except (RuleError, TypeError, OverflowError) as failure:
        raise NoExactSolutionError(f"it fails on the scores of a grid: {failure}") from None


def _of_table(compiled: CompiledRule, steps: int, cells: int) -> Grid:
    table = compiled.rule.table
    assert table is not None
    terms, (low, high) = formula_of(table), compiled.score_range(steps)
    low = terms.line if terms.resets or terms.is_final else low  # Lower scores are all alike.
    only_decays = not (table.reward or table.recovery) and high == terms.rest
    edges, aligned = _geometric_edges(terms, low, terms.least, cells)
    if not (only_decays and aligned):
        edges, aligned = _even_edges(terms.line, low, high, cells), 0
    packed, changes, layers = one_record(FORMULA, terms, {}), changes_of(table), layers_of(compiled)

    shape = layers, len(edges) - 1, len(changes)
    reached = np.zeros(shape, dtype=np.int32)

    def landing(scores: Floats) -> Indices:
        following = np.empty(shape)
        _step_all(packed, changes, scores, following, reached)
        return cells_at(edges, following)

    ends = landing(np.nextafter(edges[:-1], np.inf)), landing(edges[1:])
    admitted = edges[:-1] >= terms.line
    # Where a score only decays onto an edge, or stays as it is, rounding would add a cell.
    is_between_ticks = np.arange(layers) % terms.period < terms.period - 1
    is_exact = is_between_ticks[:, None] | (np.arange(len(admitted)) < aligned)
    is_exact = is_exact[..., None] & (~admitted[:, None] | (changes == 0))
    exact = landing((edges[:-1] + edges[1:]) / 2)
    lowest, highest = (
        (np.where(is_exact, exact, each) + reached * shape[1]).reshape(-1, len(changes))
        for each in (np.minimum(*ends), np.maximum(*ends))
    )
    start, admitted = int(cells_at(edges, terms.start)), np.tile(admitted, layers)
    return Grid(edges, admitted, lowest, highest, start, terms.resets, period=terms.period)


@compile_function
def _step_all(
    all_terms: Records, changes: Floats, scores: Floats, following: Floats, reached: Indices
) -> None:
    """Fill in the next score and the next layer, `[layers, scores, events]`.

    A ban for good leads to layer 0, but is alike in all. So the highest layer that was met is kept.
    """
    terms = all_terms[0]
    for layer in range(len(following)):
        clock, away = layer % terms.period, layer // terms.period
        for row in range(len(scores)):
            for event in range(len(changes)):
                seen = event if scores[row] > terms.line else ABSENT
                after = next_standing(
                    terms, scores[row], clock, away, changes[seen], seen == ABSENT
                )
                following[layer, row, event] = after[0]
                onward = after[2] * terms.period + after[1]
                reached[layer, row, event] = max(reached[layer, row, event], onward)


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
