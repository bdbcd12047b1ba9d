"""The compiled backward induction, and the layout of the tables that it sweeps.

States are sorted so that those with equally many outcomes are together, and are then cut into
blocks. A block's outcomes are stored in lines, with one outcome for each of its states, so that no
branch depends on a state. A state's actions are stored in *slots*, the intended one first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Floats, Integers, Masks, Records
from repgym.envs.core import compiled, record, rule
from repgym.envs.tables.transitions import Targets, Transitions

BLOCK = 64
# Rounding must not turn a tie into misconduct.
TIE = 1e-12
# In place of a slot: take a new identity.
RESTART = -1
TERMS = record(integers="rounds steps hold restart_steps follows_plan", floats="restart_cost side")

Choices = NDArray[np.int8]


class Blocks(NamedTuple):
    """Transition tables, laid out for a sweep. Their targets are places in an array of values."""

    first_line: Integers  # For each block and slot, and last of all the number of lines.
    targets: Targets  # `[lines, BLOCK]`
    chances: Floats  # `[lines, BLOCK]`


class Payoffs(NamedTuple):
    """What a peer may do in a step, and what that earns. What is barred earns minus infinity."""

    rewards: Floats  # `[blocks, slots, BLOCK]`
    is_open: Masks  # `[blocks, slots]`: whether any state of the block may take that slot.
    restarts: Floats  # `[conditions, places of states]`: 0 for one that may restart under that.


class Nodes(NamedTuple):
    """What `Process` says of waits, spreads and restarts, with places for states."""

    exits: Targets  # `[waits, conditions]`
    drifts: Floats  # The powers of the drift, `[hold + 1, conditions, conditions]`.
    spreads: Targets  # `[alternatives, spreads]`
    starts: Targets  # For each condition.
    first_wait: int  # Its place.


class Decisions(NamedTuple):
    """What is done at each step. They have no rows if no plan is kept."""

    choices: Choices  # `[rounds, places of states and waits]`: a slot, or `RESTART`.
    fresh: Choices  # `[rounds, conditions]`: the slot that is taken after a restart.
    leaving: Integers  # `[rounds, conditions]`: when best to leave a wait that begins then.


class Scratch(NamedTuple):
    values: Floats  # `[2, places]`: of this step and the next.
    tried: Floats  # `[BLOCK]`
    history: Floats  # `[hold + 1, waits, conditions]`: a ring of the latest values of the exits.
    renewals: Floats  # `[steps, conditions]`: the value of a restart.


@compiled
def fill_blocks(tables: Transitions, rows: Integers, places: Targets, blocks: Blocks) -> None:
    """Copy the tables into zeroed lines. `rows` is `[states in their sorted order, slots]`."""
    for place in range(len(rows)):
        for slot in range(tables.actions):
            row, line = rows[place, slot], blocks.first_line[place // BLOCK * tables.actions + slot]
            for outcome in range(tables.first[row], tables.first[row + 1]):
                blocks.targets[line, place % BLOCK] = places[tables.targets[outcome]]
                blocks.chances[line, place % BLOCK] = tables.chances[outcome]
                line += 1


@rule
def try_slot(blocks: Blocks, segment: int, rewards: Floats, later: Floats, tried: Floats) -> None:
    """The value of one slot in each state of a block. Two lines at a time save half the stores."""
    line, end = blocks.first_line[segment], blocks.first_line[segment + 1]
    targets, chances = blocks.targets, blocks.chances
    if (end - line) % 2:
        for at in range(BLOCK):
            tried[at] = rewards[at] + chances[line, at] * later[targets[line, at]]
    else:
        for at in range(BLOCK):
            one = chances[line, at] * later[targets[line, at]]
            tried[at] = rewards[at] + one + chances[line + 1, at] * later[targets[line + 1, at]]
    for pair in range(line + 2 - (end - line) % 2, end, 2):
        for at in range(BLOCK):
            one = chances[pair, at] * later[targets[pair, at]]
            tried[at] += one + chances[pair + 1, at] * later[targets[pair + 1, at]]


@rule
def is_better(value: float, other: float) -> bool:
    return value > other * (1 + TIE if other > 0 else 1 - TIE)


@rule
def sweep(
    blocks: Blocks,
    payoffs: Payoffs,
    later: Floats,
    tried: Floats,
    follows_plan: bool,
    now: Floats,
    choices: Choices,
) -> None:
    """One step's values of all states. `choices` is empty if they are not kept."""
    count, slots = payoffs.is_open.shape
    for block in range(count):
        best, chosen = now[block * BLOCK :], choices[block * BLOCK :]
        for at in range(BLOCK):
            best[at] = -np.inf
        for slot in range(slots):
            if not payoffs.is_open[block, slot]:
                continue
            try_slot(blocks, block * slots + slot, payoffs.rewards[block, slot], later, tried)
            if follows_plan:
                for at in range(BLOCK):
                    best[at] = tried[at] if chosen[at] == slot else best[at]
                continue
            if len(choices):
                for at in range(BLOCK):
                    chosen[at] = slot if is_better(tried[at], best[at]) else chosen[at]
            for at in range(BLOCK):
                best[at] = max(best[at], tried[at])


@rule
def _restart(allowed: Floats, renewal: float, now: Floats, choices: Choices) -> None:
    if len(choices):
        for place in range(len(allowed)):
            is_taken = is_better(renewal + allowed[place], now[place])
            choices[place] = RESTART if is_taken else choices[place]
    for place in range(len(allowed)):
        now[place] = max(now[place], renewal + allowed[place])


@rule
def _best_leaving(
    nodes: Nodes, renewals: Floats, step: int, end: int, condition: int
) -> tuple[float, int]:
    """The value and the step of the best restart during a wait that begins at `step`."""
    best, when = -np.inf, step
    for other in range(step, end):
        value = 0.0
        for then in range(len(nodes.starts)):
            value += nodes.drifts[other - step, condition, then] * renewals[other, then]
        if value > best:
            best, when = value, other
    return best, when


@rule
def _wait(
    nodes: Nodes,
    scratch: Scratch,
    hold: int,
    step: int,
    restart_steps: int,
    now: Floats,
    choices: Choices,
    decisions: Decisions,
) -> None:
    """The values of the waits that begin at this step."""
    (waits, conditions), ring = nodes.exits.shape, len(scratch.history)
    kept, released = scratch.history[step % ring], scratch.history[(step + hold) % ring]
    for condition in range(conditions):
        end = min(restart_steps, step + hold)
        renewal, when = _best_leaving(nodes, scratch.renewals, step, end, condition)
        for wait in range(waits):
            kept[wait, condition], waited = now[nodes.exits[wait, condition]], 0.0
            for then in range(conditions):
                waited += nodes.drifts[hold, condition, then] * released[wait, then]
            place = nodes.first_wait + wait * conditions + condition
            now[place] = max(waited, renewal)
            if len(choices):
                choices[place] = RESTART if is_better(renewal, waited) else 0
                decisions.leaving[step, condition] = when


@rule
def spread(spreads: Targets, side: float, values: Floats) -> None:
    """The last places get the best or, for a `side` of -1, the worst of their alternatives."""
    own = values[len(values) - spreads.shape[1] :]
    for node in range(len(own)):
        own[node] = side * max(side * values[spreads[0, node]], side * values[spreads[-1, node]])
    for other in range(1, len(spreads) - 1):
        for node in range(len(own)):
            own[node] = side * max(side * own[node], side * values[spreads[other, node]])


@compiled
def induct(
    all_terms: Records,
    blocks: Blocks,
    in_episode: Payoffs,
    in_aftermath: Payoffs,
    nodes: Nodes,
    scratch: Scratch,
    decisions: Decisions,
) -> None:
    """Go from the last step to the first, whose values end in row 0 of `scratch.values`."""
    terms, side = all_terms[0], all_terms[0].side
    spread(nodes.spreads, side, scratch.values[terms.steps % 2])
    for step in range(terms.steps - 1, -1, -1):
        now, later = scratch.values[step % 2], scratch.values[1 - step % 2]
        payoffs = in_episode if step < terms.rounds else in_aftermath
        has_plan = step < len(decisions.choices)
        choices = decisions.choices[step * has_plan, : len(now) * has_plan]
        follows_plan = has_plan and terms.follows_plan != 0
        sweep(blocks, payoffs, later, scratch.tried, follows_plan, now, choices)
        choices = choices[: len(choices) * (not follows_plan)]
        if step < terms.restart_steps:
            for condition, start in enumerate(nodes.starts):
                renewal = scratch.renewals[step, condition] = now[start] - terms.restart_cost
                if len(choices):
                    decisions.fresh[step, condition] = choices[start]
                _restart(payoffs.restarts[condition], renewal, now, choices)
        if len(nodes.exits):
            _wait(nodes, scratch, terms.hold, step, terms.restart_steps, now, choices, decisions)
        spread(nodes.spreads, side, now)
