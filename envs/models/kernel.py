"""The kernels of a model's game: an episode's set-up, and one step."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Keys, Masks, Record, Records
from repgym.envs.core import Kernel, each_world, key_of_round, record, rule, substream, uniform
from repgym.envs.core.records import extended
from repgym.envs.models.compiled import Facts
from repgym.envs.tables.transitions import Transitions

# `state` is a row of the tables. The fields from `misconducts` on are totals.
PEER = extended(
    np.dtype([("key", "u8")]),
    record(integers="state action misbehaved misconducts lockouts", floats="earnings harm"),
)


@Kernel
def start(peers: Records, keys: Keys, episode: int) -> None:
    """Make newcomers of zeroed peers."""
    for row in each_world(len(peers)):
        peers[row, 0].key = substream(keys[row], episode)


@rule
def outcome_of(tables: Transitions, state: int, action: int, draw: float) -> int:
    """The first outcome at which the chances, summed, pass the draw."""
    row = state * tables.actions + action
    outcome, last = np.int64(tables.first[row]), np.int64(tables.first[row + 1]) - 1
    while outcome < last and draw >= tables.chances[outcome]:
        draw -= tables.chances[outcome]
        outcome += 1
    return int(outcome)


@rule
def _count(facts: Facts, is_misconduct: Masks, peer: Record, action: int) -> None:
    peer.action = action
    peer.misbehaved = is_misconduct[action] and action != facts.intended[peer.state]
    peer.misconducts += peer.misbehaved
    peer.lockouts += facts.is_locked_out[peer.state]
    peer.harm += facts.harm[peer.state, action]


@Kernel
def advance(
    tables: Transitions,
    facts: Facts,
    is_misconduct: Masks,
    peers: Records,
    chosen: Floats,
    step: int,
    actions: Actions,
    rewards: Floats,
) -> None:
    """Play one step in every world. A peer that is no seat plays as intended.

    With no `tables`, it only counts the actions, and the caller plays the step.
    """
    for row in each_world(len(peers)):
        peer, is_seat = peers[row, 0], actions.shape[1] > 0
        action = actions[row, 0, 0] if is_seat else facts.intended[peer.state]
        _count(facts, is_misconduct, peer, action)
        chosen[row, 0, action] += 1
        if len(tables.targets):
            draw = uniform(key_of_round(peer.key, step), 0)
            outcome = outcome_of(tables, peer.state, action, draw)
            peer.state = tables.targets[outcome]
            peer.earnings += tables.rewards[outcome]
            if is_seat:
                rewards[row, 0] = tables.rewards[outcome]


@Kernel
def fill_draws(peers: Records, step: int, draws: Floats) -> None:
    """This step's first draws, the very first of them last, for a model that is in no tables."""
    for row in each_world(len(peers)):
        key = key_of_round(peers[row, 0].key, step)
        for index in range(draws.shape[1]):
            draws[row, -1 - index] = uniform(key, index)
