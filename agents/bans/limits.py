"""The most misconduct that a rule lets through: its rates of faults, and its longest burst.

A rule whose states can be listed gets exact figures, and a score that fits a grid gets bounds. Of
any other rule, only what some simple play achieves is known.
"""

import functools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from repgym.agents.bans.chain import MAX_CELLS, Chain, chain_of_graph, chain_of_grid
from repgym.agents.bans.cycles import best_rate
from repgym.agents.bans.figures import Count, ban_for, until
from repgym.agents.bans.grid import Grid, grid_of, layers_of
from repgym.agents.playbook import Bounds, NoExactSolutionError
from repgym.envs.bans.compiled import CompiledRule
from repgym.envs.bans.features import faults_until_ban
from repgym.envs.score_rules.formula import Standing
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import ABSENT, FIRST_FAULT, GOOD
from repgym.envs.score_rules.table import MAX_VALUE, ScoreTable, formula_of

FOR_EVER = 10**12
# A grid has at most this many cells in all its layers, and is of no use with fewer in each.
MAX_GRID_STATES, MIN_CELLS = 2**17, 32
# A longer ban counts as this long, which keeps products within 64 bits.
LONGEST_BAN = 2**32
# A grid with layers is coarse, so simple plays are tried too unless its bounds are this close.
CLOSE = 0.9
# A simple play is followed for this many steps, and all a table's bursts together for so many.
PLAYED_STEPS, BURST_STEPS = 30_000, 300_000


@functools.lru_cache(maxsize=8)
def limits_of(compiled: CompiledRule, grid: int | None) -> "FaultLimits":
    return FaultLimits(compiled, max(MAX_CELLS, grid or 0))


class FaultLimits:
    """The figures of one rule. Each takes the number of the kind of fault that it counts."""

    def __init__(self, compiled: CompiledRule, cells: int) -> None:
        self._compiled, self._rule, self._cells = compiled, compiled.rule, cells
        self._graph = graph = compiled.exploration
        if graph is not None and graph.depth is not None:  # Count no fault that was not tried.
            self._graph = replace(graph, admitted=graph.admitted & (graph.depths < graph.depth))
        self._is_listed = self._graph is not None and self._graph.depth is None
        self._terms: Any = self._rule.table and formula_of(self._rule.table)
        self.tolerated = functools.cache(self._tolerated)
        self.sustained = functools.cache(self._sustained)
        self.longest_burst = functools.cache(self._longest_burst)

    @cached_property
    def _grid(self) -> Grid | None:
        table, layers = self._rule.table, layers_of(self._compiled)
        cells = self._cells if layers == 1 else min(self._cells, MAX_GRID_STATES // layers)
        if not (self._is_listed or cells < MIN_CELLS or (table and _banks_for_ever(table))):
            with suppress(NoExactSolutionError):
                return grid_of(self._compiled, FOR_EVER, cells)
        return None

    @cached_property
    def _chain(self) -> Chain:
        """The grid, or else as many of the states as are known."""
        hold = min(self._terms.hold, LONGEST_BAN) if self._terms else 0
        if self._grid is not None:
            return chain_of_grid(self._grid, hold)
        assert self._graph is not None
        return chain_of_graph(self._graph, len(self._graph.states), hold)

    def _is_monotone(self, events: Any, cells: Any) -> bool:
        """Whether, on the grid and among those cells, a higher score is always safer."""
        if self._grid is None or self._rule.table is not None:
            return self._grid is not None
        ends = (each[cells][:, events] for each in (self._grid.lowest, self._grid.highest))
        return all((np.diff(each, axis=0) >= 0).all() for each in ends)

    def _tolerated(self, fault: int) -> Bounds | None:
        """The highest share of faults for ever, attending and never banned. None if unknown."""
        if self._is_listed:
            return Bounds(*[_rate_without_a_ban(self._chain, fault, 0)] * 2)
        if (share := _balanced_share(self._rule, fault)) is not None:
            return Bounds(share, share)
        if self._grid and self._is_monotone([GOOD, fault], self._grid.admitted):
            return Bounds(*(_rate_without_a_ban(self._chain, fault, side) for side in (0, -1)))
        return None

    def _sustained(self, fault: int) -> Bounds:
        """The highest share of faults for ever, by any use of events and with bans sat out."""
        table = self._compiled.formula_table
        if self._is_listed:
            return Bounds(*[_highest_rate(self._chain, fault)] * 2)
        if table is not None and (capped := _capped(table, self._rule.events[fault])):
            return self._of(capped).sustained(fault)
        lows, high = [_balanced_share(self._rule, fault) or 0.0], _most_by_keys(self._rule, fault)
        if self._terms and self._terms.memory > 1:
            high = min(high, self._never_forgetting._most_with_a_pause(fault, self._terms.memory))
        if self._grid is not None:
            high = min(high, _highest_rate(self._chain, fault))
            lows.append(_sure_rate(self._chain, fault))
        is_coarse = layers_of(self._compiled) > 1 and max(lows) < CLOSE * high
        if self._grid is None or is_coarse:
            lows += _played_rates(self._rule, fault)
        if self._grid is None and self._graph is not None:
            lows.append(_highest_rate(self._chain, fault))
        if table is not None and self._terms.resets:
            ban = ban_for(self._rule, fault)
            if isinstance(count := ban["faults_to_ban"], int):
                lows.append(count / (count + ban["ban_steps"]))
        return Bounds(min(max(lows), high), high)

    def _of(self, table: ScoreTable) -> "FaultLimits":
        return FaultLimits(CompiledRule(GuardedRule(self._rule.name, table), None), self._cells)

    @cached_property
    def _never_forgetting(self) -> "FaultLimits":
        """The same table without the states that count an absence, so that its grid is finer."""
        assert self._rule.table is not None
        return self._of(self._rule.table.replace(forget_after=None))

    def _most_with_a_pause(self, fault: int, pause: int) -> float:
        """An upper bound on the sustained rate, if a new record can be had in so many steps."""
        if not (self._is_listed or self._grid):
            return 1.0
        chain, (targets, faults, steps) = self._chain, _all_moves(self._chain, fault)
        may_pause = np.append(chain.admitted | (not self._terms.is_final), chain.gates < 0)
        pauses = np.where(may_pause, len(targets), targets[:, GOOD])
        targets = np.pad(np.column_stack([targets, pauses]), ((0, 1), (0, 0)))
        targets[-1] = chain.start
        steps = np.append(steps, min(pause - 1, LONGEST_BAN))  # The move to it takes one too.
        return best_rate(targets, np.pad(faults, (0, 1)), steps, chain.start)[0]

    def _longest_burst(self, fault: int) -> Count:
        """The faults in a row that ban a peer in the best state that it can reach."""
        first: Count = ban_for(self._rule, fault)["faults_to_ban"]
        table = self._rule.table
        if not isinstance(first, int):
            return first
        if self._is_listed:
            return self._longest_in_graph(fault)
        if table is not None and table.window_seconds is None:
            return _longest_of_table(self._rule, fault, first)
        if table is not None and not table.reward and self._terms.period == 1:
            return first
        veteran, has_settled = self._veteran
        counts = [until(self._rule, veteran, fault, admitted=False)[0]]
        counts += [self._longest_in_graph(fault), first]
        for count in counts:
            if not isinstance(count, int):
                return count
        longest = max(count for count in counts if isinstance(count, int))
        return longest if has_settled and self._is_good_best(fault) else f"at least {longest:,}"

    def _longest_in_graph(self, fault: int) -> int | None:
        assert self._graph is not None
        most = len(self._graph.states) + 1
        longest = int(faults_until_ban(self._graph, fault, most).max())
        return None if longest == most else longest

    @cached_property
    def _veteran(self) -> tuple[Any, bool]:
        """The state after a long good record, and whether that no longer changes."""
        rule, state = self._rule, self._rule.start
        for _ in range(PLAYED_STEPS):
            before, state = state, rule.step(state, GOOD if rule.admits(state) else ABSENT)
            if state == before:
                return state, True
        return state, False

    def _is_good_best(self, fault: int) -> bool:
        """Whether no record can stand more faults than that of good steps alone."""
        if (grid := self._grid) is None or (grid.highest > grid.highest[:, [GOOD]]).any():
            return False
        return self._is_monotone([GOOD], slice(None)) and self._is_monotone([fault], grid.admitted)


def _rate_without_a_ban(chain: Chain, fault: int, alternative: int) -> float:
    """A newcomer that is refused at first waits until it is admitted."""
    successors, start, banned = chain.successors[..., alternative], chain.start, len(chain.admitted)
    for _ in chain.admitted:
        if chain.admitted[start]:
            break
        start = int(successors[start, ABSENT])
    is_safe = np.append(chain.admitted, False)
    targets = np.minimum(np.append(successors[:, [GOOD, fault]], [[banned] * 2], axis=0), banned)
    targets[~is_safe] = banned
    faults = is_safe[:, None] * np.array([0, 1])
    return best_rate(targets, faults, np.ones(len(targets), dtype=np.int64), start)[0]


def _timed_graph(chain: Chain, fault: int) -> tuple[Any, Any, Any]:
    """The targets and faults of each state and gate, by event, and the steps that each takes."""
    exits = chain.gates[:, None, None] + np.zeros_like(chain.successors[0])
    targets = np.concatenate([chain.successors, exits])
    faults = np.zeros(targets.shape[:2], dtype=np.int64)
    faults[: len(chain.admitted), fault] = chain.admitted
    return targets, faults, np.repeat([1, chain.hold], [len(chain.admitted), len(chain.gates)])


def _all_moves(chain: Chain, fault: int) -> tuple[Any, Any, Any]:
    """On a grid, the peer also chooses the cell in which it lands, which gives an upper bound."""
    targets, faults, steps = _timed_graph(chain, fault)
    return targets.reshape(len(targets), -1), faults.repeat(targets.shape[2], axis=1), steps


def _highest_rate(chain: Chain, fault: int) -> float:
    return best_rate(*_all_moves(chain, fault), chain.start)[0]


def _sure_rate(chain: Chain, fault: int) -> float:
    """What the best play for the lowest cells keeps up, in whichever cells it lands."""
    targets, faults, steps = _timed_graph(chain, fault)
    played = np.arange(len(targets)), best_rate(targets[..., 0], faults, steps, chain.start)[1]
    losses = -faults[played][:, None].repeat(targets.shape[2], axis=1)
    return abs(best_rate(targets[played], losses, steps, chain.start)[0])


def _played_rates(rule: GuardedRule, fault: int) -> Iterator[float]:
    """The rates of simple plays: the fault at every chance, or another event where it would ban."""
    for other in (fault, GOOD, ABSENT, *range(FIRST_FAULT + len(rule.faults), len(rule.events))):
        state, faults, steps = rule.start, 0, 0
        marked = state, faults, steps
        for count in range(1, PLAYED_STEPS):
            if rule.hold and type(state) is tuple:
                state, steps = state[0], steps + state[1]
            else:
                event = fault if rule.admits(state) else ABSENT
                following = rule.step(state, event)
                if event == fault != other and not rule.admits(following):
                    event, following = other, rule.step(state, other)
                state, faults, steps = following, faults + (event == fault), steps + 1
            if state == marked[0]:
                yield (faults - marked[1]) / (steps - marked[2])
                break
            if count & (count - 1) == 0:  # Brent's method finds a cycle of any length.
                marked = state, faults, steps


def _banks_for_ever(table: ScoreTable) -> bool:
    return bool(table.reward) and table.max_score is None and formula_of(table).kept == 1


def _capped(table: ScoreTable, fault: str) -> ScoreTable | None:
    """A table with the same rates and fewer scores, if there is one.

    Without decay, the rewards that a peer banks buy no more faults later than they would at once.
    """
    terms = formula_of(table)
    cap = max(terms.start, terms.rest) + 2 * (table.penalties[fault] + table.reward)
    if not table.reward or terms.kept < 1 or terms.ceiling <= cap or cap > MAX_VALUE:
        return None
    return table.replace(max_score=cap)


def _balanced_share(rule: GuardedRule, fault: int) -> float | None:
    """The tolerated rate of a table that does not decay, where that follows from its keys.

    Faults take off what good steps and recovery add, if there is room above the ban line for one of
    each. A window with no reward holds one fault less than bans.
    """
    if (table := rule.table) is None or (terms := formula_of(table)).kept < 1:
        return None
    penalty = table.penalties[rule.events[fault]]
    if terms.floor > terms.line or not penalty:
        return 1.0
    if terms.window:
        if table.reward or terms.period > 1:
            return None
        count = ban_for(rule, fault)["faults_to_ban"]
        return 1.0 if count is None else (count - 1) / terms.window if type(count) is int else None
    top = terms.rest - terms.recovery if terms.recovery else terms.ceiling
    if top - terms.line <= penalty + table.reward * terms.period + terms.recovery:
        return None
    regained = table.reward + terms.recovery / terms.period
    return float(min(1.0, regained / (table.reward + penalty)))


def _most_by_keys(rule: GuardedRule, fault: int) -> float:
    """An upper bound on a table's sustained rate. It is 1 where its keys give no better one.

    A record allows some faults at first, and then a share of the steps. A new one takes a `pause`.
    """
    table = rule.table
    if table is None or (share := _balanced_share(rule, fault)) in (None, 1.0):
        return 1.0
    assert share is not None
    terms, penalty = formula_of(table), table.penalties[rule.events[fault]]
    pauses = [terms.memory, terms.hold * terms.resets]
    if terms.window:
        faults = ban_for(rule, fault)["faults_to_ban"]
        if terms.hold >= terms.window:
            pauses.append(terms.hold)
        elif not (terms.resets or terms.is_final):  # It may come back as the first fault expires.
            share = faults / (terms.window + 1)
    elif terms.floor > terms.line - terms.most and not (terms.resets or terms.is_final):
        return 1.0  # The floor forgives a part of the fault that bans.
    else:
        faults = (terms.start - terms.line + penalty) / (table.reward + penalty) / (1 - share)
    rates = [faults / (faults + pause) for pause in pauses if pause]
    if table.forgetting:  # That takes a step in which it is still admitted.
        rates.append((faults - 1) / faults)
    return float(max([share, *rates]))


def _longest_of_table(rule: GuardedRule, fault: int, first: int) -> Count:
    """No record is better than that of good steps alone, which moves steadily towards a limit."""
    table = rule.table
    assert table is not None
    terms = formula_of(table)
    if _banks_for_ever(table):
        return None
    if terms.kept < 1:
        limit = terms.rest + terms.period * table.reward / (1 - terms.kept)
    else:
        limit = terms.ceiling if table.reward else terms.rest if terms.recovery else terms.start
    states = []
    for state in (table.start, Standing(min(limit, terms.ceiling), terms.period - 1).state):
        for _ in range(terms.period):
            if rule.admits(state):
                states.append(state)
                state = rule.step(state, GOOD)
    stride = 1 + len(states) * first // BURST_STEPS if terms.period > 1 else 1
    counts = [until(rule, state, fault, admitted=False)[0] for state in states[::stride]]
    if None in counts:
        return None
    longest = max(count for count in counts if isinstance(count, int))
    return longest if stride == 1 else f"at least {longest:,}"
