"""Plans for a peer that cannot tell some states apart, and where a plan takes a peer.

The best such plan is NP-hard to find, so these are only good ones. Their values are exact. Each
round of improvement goes backward, and gives all the states that look alike the action that does
best on average, weighted by how often the last plan visited them.
"""

import numpy as np

from repgym.agents.exact.induction import (
    BLOCK,
    Blocks,
    Choices,
    Payoffs,
    is_better,
    sweep,
    try_slot,
)
from repgym.agents.exact.process import Moves, Plan, Process
from repgym.envs.arrays import Floats, Integers
from repgym.envs.core import compiled, rule

# In each round, the chance that the last plan takes a random action, so that it visits more states.
TREMBLES = (1.0, 0.1, 0.01, 1e-6, 1e-6)
# Visits are kept for each step or, past this many numbers, summed over several steps.
MAX_VISITS = 2**23
# A state that is never visited still has this weight.
MIN_WEIGHT = 1e-200


def visits_of(process: Process, plan: Plan, steps: int) -> Floats:
    """How many of its first `steps` steps a plan is expected to spend in each state."""
    visits = np.zeros((1, plan.decisions.choices.shape[1]))
    payoffs = process.payoffs(Moves(True), process.rewards)
    _add_visits(process, payoffs, plan.decisions.choices[:steps], 0.0, visits)
    found: Floats = visits[0, process.places]
    return found


def plan_on_views(
    process: Process,
    views: Integers,
    rounds: int,
    moves: Moves,
    aftermath: int,
    later_moves: Moves,
    enough: float,
) -> tuple[float, Plan]:
    """A plan whose action depends only on the step and the view, and its expected return.

    The process must have no waits, spreads or restarts.

    Args:
        process: It begins in state 0.
        views: What the peer observes in each state, as numbers from 0. States of one view must
            have the same intended action and the same moves.
        rounds: The steps of the episode.
        moves: What the peer may do in them.
        aftermath: How many steps follow.
        later_moves: What it may do in those.
        enough: Stop at a plan that earns this much.
    """
    steps = rounds + aftermath
    payoffs = [process.payoffs(each, process.rewards) for each in (moves, later_moves)]
    plan = process.blank_plan(rounds if later_moves.actions is None else steps)
    size, best = plan.decisions.choices.shape[1], (-np.inf, plan)
    by_place = np.full(size, views.max() + 1)  # Padding has a view of its own.
    by_place[process.places] = views
    votes = np.zeros((views.max() + 2, process.tables.actions))
    for tremble in TREMBLES:
        visits = np.full((max(1, min(plan.rounds, MAX_VISITS // size)), size), MIN_WEIGHT)
        _add_visits(process, payoffs[0], plan.decisions.choices, tremble, visits)
        plan, values = process.blank_plan(plan.rounds), np.zeros((2, size))
        arrays = by_place, visits, votes, values, np.zeros(BLOCK), plan.decisions.choices
        _improve(process.blocks, payoffs[0], payoffs[1], rounds, steps, *arrays)
        if (value := float(values[0, process.places[0]])) > best[0]:
            best = value, plan
        if value >= enough:
            break
    return best[0], best[1].first(rounds)


def _add_visits(
    process: Process, payoffs: Payoffs, choices: Choices, tremble: float, visits: Floats
) -> None:
    shares = np.zeros((2, choices.shape[1]))
    shares[0, process.places[0]] = 1
    is_open = payoffs.rewards > -np.inf
    at_random = tremble * is_open / np.maximum(1, is_open.sum(axis=1, keepdims=True))
    _go_forward(process.blocks, at_random, 1 - tremble, choices, shares, np.zeros(BLOCK), visits)


@compiled
def _go_forward(
    blocks: Blocks,
    at_random: Floats,
    as_planned: float,
    choices: Choices,
    shares: Floats,
    flows: Floats,
    visits: Floats,
) -> None:
    count, slots, _ = at_random.shape
    for step in range(len(choices)):
        now, later = shares[step % 2], shares[1 - step % 2]
        row = step * len(visits) // len(choices)
        for place in range(len(now)):
            now[place] *= now[place] > MIN_WEIGHT  # Subnormal numbers are very slow.
            visits[row, place] += now[place]
            later[place] = 0
        for segment in range(count * slots):
            block, slot, is_used = segment // slots, segment % slots, False
            for at in range(BLOCK):
                place = block * BLOCK + at
                chance = at_random[block, slot, at] + as_planned * (choices[step, place] == slot)
                flows[at] = now[place] * chance
                is_used |= flows[at] > 0
            for line in range(blocks.first_line[segment], blocks.first_line[segment + 1] * is_used):
                for at in range(BLOCK):
                    later[blocks.targets[line, at]] += flows[at] * blocks.chances[line, at]


@rule
def _choose_by_vote(
    blocks: Blocks,
    payoffs: Payoffs,
    views: Integers,
    weights: Floats,
    later: Floats,
    tried: Floats,
    votes: Floats,
    choices: Choices,
) -> None:
    count, slots = payoffs.is_open.shape
    for view in range(len(votes)):
        for slot in range(slots):
            votes[view, slot] = 0
    for block in range(count):
        for slot in range(slots):
            try_slot(blocks, block * slots + slot, payoffs.rewards[block, slot], later, tried)
            for at in range(BLOCK):
                votes[views[block * BLOCK + at], slot] += weights[block * BLOCK + at] * tried[at]
    for place in range(len(choices)):
        own, best = votes[views[place]], 0
        for slot in range(1, slots):
            best = slot if is_better(own[slot], own[best]) else best
        choices[place] = best


@compiled
def _improve(
    blocks: Blocks,
    in_episode: Payoffs,
    in_aftermath: Payoffs,
    rounds: int,
    steps: int,
    views: Integers,
    visits: Floats,
    votes: Floats,
    values: Floats,
    tried: Floats,
    choices: Choices,
) -> None:
    for step in range(steps - 1, -1, -1):
        now, later = values[step % 2], values[1 - step % 2]
        payoffs, has_plan = in_episode if step < rounds else in_aftermath, step < len(choices)
        chosen = choices[step * has_plan, : len(now) * has_plan]
        if has_plan:
            weights = visits[step * len(visits) // len(choices)]
            _choose_by_vote(blocks, payoffs, views, weights, later, tried, votes, chosen)
        sweep(blocks, payoffs, later, tried, has_plan, now, chosen)
