"""A rule as the solver sees it: its own states, or the cells of a grid of scores.

On a grid, a transition lists every cell in which a score of its own cell may land. The best and the
worst of those bracket the true rule, whether or not a higher score is better for the peer.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from repgym.agents.bans.grid import Grid, grid_of
from repgym.agents.playbook import NoExactSolutionError
from repgym.envs.arrays import Floats, Integers, Masks
from repgym.envs.bans.compiled import CompiledRule
from repgym.envs.score_rules.exploration import TOO_MANY, Indices

# States times steps. The best response takes a byte for each.
MAX_WORK = 300_000_000

# Unsigned, so that a kernel need not test for an index from the end.
Targets = NDArray[np.uint32]


@dataclass(frozen=True, eq=False)
class Chain:
    """States, followed by one gate for each state at which a held ban ends.

    Attributes:
        successors: `[states, events, alternatives]`. A gate stands for a ban that has just begun.
        admitted: For each state.
        gates: The state at which each lets the peer out.
        hold: The steps that that takes.
        start: A newcomer's state.
        edges: On a grid, cell i has the scores above edge i and up to the next, times `sign`.
        sign: -1 for a rule in which a high score is banned.
    """

    successors: Indices
    admitted: Masks
    gates: Indices
    hold: int
    start: int
    edges: Floats | None = None
    sign: float = 1.0

    @cached_property
    def by_event(self) -> tuple[Targets, Integers]:
        """The successors as `[events, alternatives, states]`, and how many each event needs."""
        targets = np.ascontiguousarray(self.successors.transpose(1, 2, 0), dtype=np.uint32)
        is_new = (targets != np.roll(targets, 1, axis=1)).any(axis=2)
        return targets, np.maximum(1, (is_new * np.arange(1, is_new.shape[1] + 1)).max(axis=1))


def chain_of(compiled: CompiledRule, steps: int, cells: int) -> Chain:
    """The rule's own states if so many steps reach few enough, and otherwise about so many cells.

    Raises:
        NoExactSolutionError: If it has too many states, and no grid fits it.
    """
    found, hold = compiled.exploration, compiled.rule.hold
    if found is not None and compiled.form(steps) == "tables":
        count = found.within(steps)
        if count * steps <= MAX_WORK:
            # The farthest states are reached only as the play ends, so where they lead is idle.
            successors = np.minimum(found.successors[:count], count - 1)[..., None]
            is_held = found.is_held[:count, :, None]
            return _gated(successors, is_held, found.admitted[:count], hold, 0)
        size = f"{count:,} states over {steps:,} steps, past {MAX_WORK:,} for their product"
    else:
        size = TOO_MANY
    try:
        return on_a_grid(compiled, steps, cells)
    except NoExactSolutionError as failure:
        raise NoExactSolutionError(f"The rule has {size}, and {failure}") from None


def on_a_grid(compiled: CompiledRule, steps: int, cells: int) -> Chain:
    if cells * steps > MAX_WORK:
        raise NoExactSolutionError(
            f"grid = {cells:,} over {steps:,} steps is past {MAX_WORK:,} for their product. Lower "
            "grid or rounds."
        )
    return gridded(grid_of(compiled, steps, cells), compiled.rule.hold)


def gridded(grid: Grid, hold: int) -> Chain:
    spread = np.arange((grid.highest - grid.lowest).max() + 1)
    successors = np.minimum(grid.lowest[..., None] + spread, grid.highest[..., None])
    is_held = grid.admitted[:, None, None] & ~grid.admitted[successors] & (hold > 0)
    if grid.resets:
        successors = np.where(is_held, grid.start, successors)
    return _gated(successors, is_held, grid.admitted, hold, grid.start, grid.edges, grid.sign)


def _gated(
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
