"""The kernels of a model's game: an episode's set-up, and one step."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Keys, Masks, Record, Records
from repgym.envs.core import Kernel, each_world, key_of_round, record, rule, substream, uniform
from repgym.envs.core.records import extended
from repgym.envs.models.compiled import Facts
from repgym.envs.tables.transitions import Transitions

# `state` is a row of the tables, and the shifts are `Joined`'s. From `misconducts` on are totals.
PEER = extended(
    np.dtype([("key", "u8")]),
    record(
        integers="state chance_shift reward_shift action misbehaved misconducts lockouts",
        floats="earnings harm",
    ),
)


@Kernel
def start(peers: Records, keys: Keys, episode: int) -> None:
    """Make newcomers of zeroed peers."""
    for row in each_world(len(peers)):
        peers[row, 0].key = substream(keys[row], episode)


@rule
def outcome_of(tables: Transitions, peer: Record, action: int, draw: float) -> int:
    """The first outcome at which the chances, summed, pass the draw."""
    row = peer.state * tables.actions + action
    outcome, last = np.int64(tables.first[row]), np.int64(tables.first[row + 1]) - 1
    shift = peer.chance_shift
    while outcome < last and draw >= tables.chances[np.uint64(outcome + shift)]:
        draw -= tables.chances[np.uint64(outcome + shift)]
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
            outcome = outcome_of(tables, peer, action, draw)
            peer.state = tables.targets[outcome]
            reward = tables.rewards[np.uint64(outcome + peer.reward_shift)]
            peer.earnings += reward
            if is_seat:
                rewards[row, 0] = reward


@Kernel
def fill_draws(peers: Records, step: int, draws: Floats) -> None:
    """This step's first draws, the very first of them last, for a model that is in no tables."""
    for row in each_world(len(peers)):
        key = key_of_round(peers[row, 0].key, step)
        for index in range(draws.shape[1]):
            draws[row, -1 - index] = uniform(key, index)
