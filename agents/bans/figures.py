"""What engineers ask of a ban rule. None of it depends on a payoff."""

from contextlib import suppress

import numpy as np

from repgym.agents.bans.chain import Chain, chain_of, gridded
from repgym.agents.bans.cycles import most_faults
from repgym.agents.bans.grid import grid_of
from repgym.agents.bans.induction import ban_chance
from repgym.agents.playbook import Bounds, NoExactSolutionError, TradeOff
from repgym.envs.bans.compiled import CompiledRule
from repgym.envs.bans.config import BansConfig
from repgym.envs.score_rules.interface import ABSENT, GOOD
from repgym.envs.score_rules.table import formula_of

# A grid has this many cells times steps, within these limits.
GRID_WORK, MIN_CELLS, MAX_CELLS = 16_000_000, 512, 16_384


def cells_for(config: BansConfig, steps: int) -> int:
    return config.grid or min(MAX_CELLS, max(MIN_CELLS, GRID_WORK // steps))


def honest_ban_chance(config: BansConfig) -> Bounds:
    """The chance that intended play is refused at least once in an episode."""
    chain = chain_of(config.compiled(), config.horizon, cells_for(config, config.horizon))
    low = ban_chance(chain, config, -1.0)
    return Bounds(low, low if chain.edges is None else ban_chance(chain, config, 1.0))


def tolerated_fault_rate(config: BansConfig) -> Bounds | None:
    """The highest share of steps that can be faults for ever, attending always, without a ban.

    None if that is not known, as where a count in the rule's state grows without end.
    """
    compiled = config.compiled()
    if (found := compiled.exploration) is not None and found.depth is None:
        successors = np.where(found.is_held, len(found.states), found.successors)[..., None]
        chain = Chain(successors, found.admitted, np.zeros(0, np.int32), 0, 0)
        return Bounds(*[_most_faults(chain, compiled, 0)] * 2)
    if (share := _balance(compiled)) is not None:
        return Bounds(share, share)
    table = compiled.rule.table
    if table and table.reward and table.max_score is None and table.half_life is None:
        return None
    with suppress(NoExactSolutionError):
        grid = grid_of(compiled, 10**12, max(MAX_CELLS, config.grid or 0))
        events = [GOOD, compiled.fault]
        ends = (each[grid.admitted][:, events] for each in (grid.lowest, grid.highest))
        if all((np.diff(each, axis=0) >= 0).all() for each in ends):  # A higher score is safer.
            chain = gridded(grid, compiled.rule.hold)
            return Bounds(_most_faults(chain, compiled, 0), _most_faults(chain, compiled, -1))
    return None


def _balance(compiled: CompiledRule) -> float | None:
    """For a table without a half-life: faults take off what good steps and recovery add.

    That takes room above the line for one of each, all of it where recovery is in full.
    """
    table = compiled.rule.table
    if table is None or table.half_life is not None:
        return None
    terms, penalty = formula_of(table), table.penalties[compiled.fault_name]
    if terms.floor > terms.line:
        return 1.0
    top = terms.rest - terms.recovery if terms.recovery else terms.ceiling
    if top - terms.line <= penalty + table.reward + terms.recovery:
        return None
    return float(min(1.0, (table.reward + terms.recovery) / (table.reward + penalty)))


def _most_faults(chain: Chain, compiled: CompiledRule, alternative: int) -> float:
    """A newcomer that is refused at first waits until it is admitted."""
    successors, start = chain.successors[..., alternative], chain.start
    for _ in chain.admitted:
        if chain.admitted[start]:
            moves = successors[:, [GOOD, compiled.fault]]
            return most_faults(moves, chain.admitted, start) or 0.0
        start = int(successors[start, ABSENT])
    return 0.0


def _trade_off(config: BansConfig) -> tuple[Bounds, Bounds]:
    chance, rate = honest_ban_chance(config), tolerated_fault_rate(config)
    if rate is None:
        raise NoExactSolutionError(
            "The rule's states have no end, so the share of faults that it tolerates for ever is "
            "not known. Give its counts a limit."
        )
    return rate, chance


TRADE_OFF = TradeOff(
    figures={
        "tolerated_fault_rate": "Share of steps that can be faults for ever, without a ban",
        "honest_ban_chance": "Chance that an honest peer is banned in an episode",
    },
    measure=_trade_off,
    table="rule",
)
