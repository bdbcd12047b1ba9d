"""What engineers ask of a ban rule: the faults that it tolerates, and whom it bans for how long.

None of it depends on a payoff.
"""

import functools
import math
from contextlib import suppress
from typing import Any

import numpy as np

from repgym.agents.bans.chain import Chain, chain_of, chain_of_grid, grid_of
from repgym.agents.bans.induction import ban_chance
from repgym.agents.playbook import Bounds, NoExactSolutionError, TradeOff
from repgym.envs.arrays import Floats, Integers, Masks
from repgym.envs.bans.compiled import CompiledRule
from repgym.envs.bans.config import BansConfig
from repgym.envs.score_rules.exploration import Indices
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import ABSENT, FIRST_FAULT, GOOD
from repgym.envs.score_rules.table import ScoreTable, changes_of, formula_of, next_score

# Policy iteration takes a smaller improvement than this for rounding.
SLACK = 1e-9


def _max_mean_cycle(successors: Indices, admitted: Masks, start: int) -> float | None:
    """The highest share of faults that a peer can keep up for ever, or None if a ban must come.

    That is a maximum mean cycle, which Howard's policy iteration finds.

    Args:
        successors: `[states, 2]`, after a good step and after a fault. A higher index is a ban.
        admitted: For each state.
        start: An admitted state.
    """
    from scipy import sparse
    from scipy.sparse import csgraph

    size = len(admitted)
    is_safe = admitted[:, None] & np.append(admitted, False)[np.minimum(successors, size)]
    links = np.nonzero(is_safe)[0], successors[is_safe]
    graph = sparse.csr_array((np.ones(len(links[0])), links), shape=(size, size))
    component = csgraph.connected_components(graph, connection="strong")[1]
    is_safe &= component[:, None] == component[np.minimum(successors, size - 1)]
    reached = csgraph.breadth_first_order(graph, start, return_predecessors=False)
    kept = np.sort(reached[is_safe[reached].any(axis=1)])
    if not len(kept):
        return None
    is_safe, states = is_safe[kept], np.arange(len(kept))
    onward = np.where(is_safe, np.searchsorted(kept, successors[kept]), states[:, None])
    choice = is_safe[:, 1].astype(np.int64)
    while True:
        rate, bias = _gain_and_bias(onward[states, choice], choice)
        other, reached_by_other = 1 - choice, onward[states, 1 - choice]
        rise = rate[reached_by_other] - rate
        switches = is_safe[states, other] & (rise > 0)
        if not switches.any():
            is_better = other - rate + bias[reached_by_other] > bias + SLACK
            switches = is_safe[states, other] & (rise == 0) & is_better
        if not switches.any():
            return float(rate.max())
        choice = np.where(switches, other, choice)


def _gain_and_bias(onward: Integers, faults: Integers) -> tuple[Floats, Floats]:
    """For each state: the share of faults on the cycle that it leads to, and its bias."""
    states, doublings = np.arange(len(onward)), len(onward).bit_length()
    lowest, far = states, onward
    for _ in range(doublings):
        lowest, far = np.minimum(lowest, lowest[far]), far[far]
    root = lowest[far]
    is_root = root == states
    steps, total, far = 1 * ~is_root, faults * ~is_root, np.where(is_root, states, onward)
    for _ in range(doublings):
        steps, total, far = steps + steps[far], total + total[far], far[far]
    rate: Floats = ((faults + total[onward]) / (1 + steps[onward]))[root]
    return rate, total - rate * steps


# A grid has this many cells times steps, within these limits.
GRID_WORK, MIN_CELLS, MAX_CELLS = 16_000_000, 512, 16_384


def cells_for(config: BansConfig, steps: int) -> int:
    return config.grid or min(MAX_CELLS, max(MIN_CELLS, GRID_WORK // steps))


def honest_ban_chance(config: BansConfig) -> Bounds:
    """The chance that intended play is refused at lowest once in an episode."""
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
        return Bounds(*[_max_fault_share(chain, compiled, 0)] * 2)
    if (share := _balanced_share(compiled)) is not None:
        return Bounds(share, share)
    table = compiled.rule.table
    if table and table.reward and table.max_score is None and table.half_life is None:
        return None
    with suppress(NoExactSolutionError):
        grid = grid_of(compiled, 10**12, max(MAX_CELLS, config.grid or 0))
        events = [GOOD, compiled.fault]
        ends = (each[grid.admitted][:, events] for each in (grid.lowest, grid.highest))
        if all((np.diff(each, axis=0) >= 0).all() for each in ends):  # A higher score is safer.
            chain = chain_of_grid(grid, compiled.rule.hold)
            return Bounds(
                _max_fault_share(chain, compiled, 0), _max_fault_share(chain, compiled, -1)
            )
    return None


def _balanced_share(compiled: CompiledRule) -> float | None:
    """For a table without a half-life: faults take off what good steps and recovery add.

    That needs room above the ban line for one of each, within the range of full recovery.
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


def _max_fault_share(chain: Chain, compiled: CompiledRule, alternative: int) -> float:
    """A newcomer that is refused at first waits until it is admitted."""
    successors, start = chain.successors[..., alternative], chain.start
    for _ in chain.admitted:
        if chain.admitted[start]:
            moves = successors[:, [GOOD, compiled.fault]]
            return _max_mean_cycle(moves, chain.admitted, start) or 0.0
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


# A rule in code is followed for up to this many steps.
MAX_CALLS = 1_000_000
# A table is followed for this many steps, and from there on in closed form.
SINGLE_STEPS = 2000

# None stands for never. Text, as in "more than 1,000,000", is all that could be found out.
Count = int | str | None


@functools.lru_cache(maxsize=32)
def ban_for(rule: GuardedRule, fault: int) -> dict[str, Any]:
    """The figures `faults_to_ban`, `ban_steps` and `ban_seconds`, each a `Count`."""
    steps: Count
    faults, state = _until(rule, rule.start, fault, admitted=False)
    if isinstance(faults, int):
        state, held = state if rule.table and type(state) is tuple else (state, 0)
        waited = _until(rule, state, ABSENT, admitted=True)[0]
        steps = held + waited if isinstance(waited, int) else waited
    else:
        steps = faults and "unknown"
    seconds: float | str | None = steps if rule.step_seconds else None
    if rule.step_seconds and isinstance(steps, int):
        seconds = steps * rule.step_seconds
    elif rule.step_seconds and steps and isinstance(faults, int):
        seconds = f"more than {MAX_CALLS * rule.step_seconds:,.0f}"
    figures = {"faults_to_ban": faults, "ban_steps": steps, "ban_seconds": seconds}
    return {"fault": rule.events[fault], **figures}


def bans_by_fault(rule: GuardedRule) -> list[dict[str, Any]]:
    return [dict(ban_for(rule, fault)) for fault in range(FIRST_FAULT, len(rule.events))]


def _until(rule: GuardedRule, state: Any, event: int, admitted: bool) -> tuple[Count, Any]:
    """How often the event must repeat until `admits` gives `admitted`, and the state then."""
    count, marked = 0, state
    while rule.admits(state) != admitted:
        if rule.table is None and count == MAX_CALLS:
            return f"more than {MAX_CALLS:,}", state
        if rule.table and count >= SINGLE_STEPS:
            if (skipped := _skip_ahead(rule.table, state, event)) is None:
                return None, state
            count, state = count + skipped[0], skipped[1]
        before, state, count = state, rule.step(state, event), count + 1
        if state in (before, marked):
            return None, state
        if count & (count - 1) == 0:  # Brent's method finds a cycle of any length.
            marked = state
    return count, state


def _skip_ahead(table: ScoreTable, score: float, event: int) -> tuple[int, float] | None:
    """Skip ahead, to the last step before the ban line or a change in the score's formula.

    Between the line, the resting score and its limits, a step is x -> kept * x + drift. None if
    the score settles first.
    """
    terms, change = formula_of(table), float(changes_of(table)[event])
    if (following := next_score(terms, score, change, event == ABSENT)) == score:
        return None
    is_rising = following > score
    # Below this score a step recovers the full amount. Recovery stops at the resting score.
    in_full = terms.rest - terms.recovery / max(terms.kept, 1e-300)
    if in_full < score < terms.rest:
        return 0, score
    drift = change + terms.recovery * (score <= in_full)
    bends = [terms.line, terms.rest, in_full, terms.floor]
    ahead = [each for each in bends if (each >= score if is_rising else each <= score)]
    end = min(ahead, default=math.inf) if is_rising else max(ahead, default=-math.inf)
    if math.isinf(end):
        return None
    if terms.kept == 1:
        steps = max(0, math.ceil((end - score) / (drift or math.inf)) - 2)
        return steps, score + steps * drift
    limit = terms.rest + drift / (1 - terms.kept)
    if (left := (end - limit) / (score - limit or math.inf)) <= 0:
        return None
    steps = max(0, math.ceil(math.log(left) / math.log(terms.kept or 1e-300)) - 2)
    return steps, limit + (score - limit) * terms.kept**steps


def duration(steps: int, step_seconds: float | None) -> str:
    """In hours, minutes and seconds, if the rule gives a step's length."""
    if step_seconds is None or not math.isfinite(seconds := steps * step_seconds):
        return f"{steps:,} step{'s' * (steps != 1)}"
    if seconds < 120:
        return f"{seconds:.3g} s"
    hours, rest = divmod(round(seconds), 3600)
    parts = zip((hours, *divmod(rest, 60)), ("h", "min", "s"), strict=True)
    return " ".join(f"{count:,} {unit}" for count, unit in parts if count)


def ban_in_words(rule: GuardedRule, fault: int) -> str:
    """Empty if a newcomer is refused from the start."""
    ban = ban_for(rule, fault)
    kind = f" ({rule.events[fault]})" * (len(rule.faults) > 1)
    count, steps = ban["faults_to_ban"], ban["ban_steps"]
    if count is None:
        return f"No run of faults{kind} bans a newcomer."
    if isinstance(count, str):
        return f"{MAX_CALLS:,} faults{kind} in a row do not ban a newcomer, and no more were tried."
    if isinstance(steps, str):
        length = f"more than {duration(MAX_CALLS, rule.step_seconds)}"
    else:
        length = "good" if steps is None else duration(steps, rule.step_seconds)
    faults = f"One fault{kind} bans" if count == 1 else f"{count:,} faults{kind} in a row ban"
    return f"{faults} a newcomer for {length}." if count else ""
