"""A rule as the solver sees it: its own states, or the cells of a grid of scores."""

from dataclasses import dataclass

import numpy as np

from repgym.agents.bans.grid import Grid, grid_of, layers_of
from repgym.agents.exact.process import MAX_WORK
from repgym.agents.playbook import NoExactSolutionError
from repgym.envs.arrays import Masks
from repgym.envs.bans.compiled import CompiledRule
from repgym.envs.bans.config import MAX_CELLS as MAX_GRID_STATES
from repgym.envs.bans.config import BansConfig
from repgym.envs.score_rules.exploration import TOO_MANY, Indices, RuleGraph

# An automatic grid has this many cells times steps, within these limits on its cells. One with
# several layers may have fewer in each.
GRID_WORK, MIN_CELLS, MAX_CELLS, MIN_CELLS_IN_LAYER = 16_000_000, 512, 16_384, 64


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
    grid: Grid | None = None  # If its states are cells.

    def with_spreads(self) -> tuple[Indices, Indices]:
        """One target for each state and event, and the distinct lists of several alternatives.

        Such a list is a target too, and is numbered after the gates.
        """
        nodes, targets = len(self.admitted) + len(self.gates), self.successors[..., 0].copy()
        is_spread = (self.successors != targets[..., None]).any(axis=2)
        lists, places = self.successors[is_spread], np.zeros(is_spread.sum(), dtype=np.int64)
        for column in lists.T:  # Much faster than np.unique by rows.
            _, firsts, places = np.unique(places * nodes + column, True, True)
        targets[is_spread] = nodes + places
        return targets, lists[firsts]


def cells_for(config: BansConfig, steps: int) -> int:
    """The cells in each layer of the grid for a play of this many steps."""
    layers = layers_of(config.compiled())
    fewest = max(MIN_CELLS_IN_LAYER, MIN_CELLS // layers)
    return config.grid or min(MAX_CELLS, max(fewest, GRID_WORK // (steps * layers)))


def most_cells(compiled: CompiledRule, steps: int, copies: int) -> int:
    """The most that a layer may have, where the solver has so many copies of each state."""
    return min(MAX_WORK // (steps * copies), MAX_GRID_STATES) // layers_of(compiled)


def chain_of(compiled: CompiledRule, steps: int, cells: int, copies: int) -> Chain:
    """The rule's own states if `steps` reach few enough of them, and otherwise a grid of `cells`.

    The solver has `copies` of each state, one for each condition that a peer can be in.

    Raises:
        NoExactSolutionError: If it has too many states, and no grid fits it.
    """
    found, hold = compiled.exploration, compiled.rule.hold
    if found is not None and compiled.form(steps) == "tables":
        count = found.within(steps)
        if (total := count * copies) * steps <= MAX_WORK:
            return chain_of_graph(found, count, hold)
        size = f"{total:,} states over {steps:,} steps, past {MAX_WORK:,} for their product"
    else:
        size = TOO_MANY
    try:
        return _on_a_grid(compiled, steps, cells, copies)
    except NoExactSolutionError as failure:
        raise NoExactSolutionError(f"The rule has {size}, and {failure}") from None


def chain_of_graph(found: RuleGraph, count: int, hold: int) -> Chain:
    """The first `count` states. The last are reached as play ends, so they may lead anywhere."""
    successors = np.minimum(found.successors[:count], count - 1)[..., None]
    return _with_gates(successors, found.is_held[:count, :, None], found.admitted[:count], hold, 0)


def _on_a_grid(compiled: CompiledRule, steps: int, cells: int, copies: int) -> Chain:
    if cells <= most_cells(compiled, steps, copies):
        return chain_of_grid(grid_of(compiled, steps, cells), compiled.rule.hold)
    if (layers := layers_of(compiled)) * copies == 1:
        raise NoExactSolutionError(
            f"grid = {cells:,} over {steps:,} steps is past {MAX_WORK:,} for their product. Lower "
            "grid or rounds."
        )
    raise NoExactSolutionError(
        f"grid = {cells:,} over {steps:,} steps is too large, since ticks, forget_after, bursts "
        f"and outages give each cell {layers * copies:,} states. Lower grid or rounds"
        f"{', or raise step_seconds' * (layers > 1)}."
    )


def chain_of_grid(grid: Grid, hold: int) -> Chain:
    spread = np.arange((grid.highest - grid.lowest).max() + 1)
    successors = np.minimum(grid.lowest[..., None] + spread, grid.highest[..., None])
    is_held = grid.admitted[:, None, None] & ~grid.admitted[successors] & (hold > 0)
    if grid.resets:
        successors = np.where(is_held, grid.start, successors)
    return _with_gates(successors, is_held, grid.admitted, hold, grid.start, grid)


def _with_gates(
    successors: Indices,
    is_held: Masks,
    admitted: Masks,
    hold: int,
    start: int,
    grid: Grid | None = None,
) -> Chain:
    gates, places = np.unique(successors[is_held], return_inverse=True)
    successors = np.array(successors, dtype=np.int32)
    successors[is_held] = len(admitted) + places
    return Chain(successors, admitted.copy(), gates.astype(np.int32), hold, start, grid)
