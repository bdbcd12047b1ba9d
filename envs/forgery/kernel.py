"""One episode's set-up and one turn of the forgery game."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Masks, Records
from repgym.envs.core import (
    Kernel,
    each_world,
    key_of_round,
    key_of_setup,
    pick,
    rule,
    substream,
    uniform,
)
from repgym.envs.core.reach import Nodes
from repgym.envs.forgery import ranking, state
from repgym.envs.forgery.config import REPORT, REQUEST
from repgym.envs.forgery.rules import (
    advance_downloads,
    is_called_to_verify,
    release_files,
    request,
    verify,
)
from repgym.envs.forgery.state import ForgeryState, ForgeryWorld, world_at


@rule
def set_up(world: ForgeryWorld, setup_key: np.uint64) -> None:
    terms, node_of = world.terms, world.node_of
    for node in range(terms.peers):
        node_of[node], world.reputations[node] = node, terms.initial_reputation
    for index in range(terms.seats + terms.malicious):
        other = index + pick(substream(setup_key, state.SEATING), index, terms.peers - index)
        node_of[index], node_of[other] = node_of[other], node_of[index]
        peer = world.peers[node_of[index]]
        peer.kind = state.SEAT if index < terms.seats else state.MALICIOUS
        peer.forge_rate = terms.forge_rate
    for node in range(len(world.ranking)):
        world.ranking[node] = world.rank_of[node] = node
    release_files(world, terms.initial_files, setup_key)


@rule
def replace_identity(world: ForgeryWorld, node: int, step: int) -> None:
    peer = world.peers[node]
    world.reputations[node] = world.terms.initial_reputation
    peer.born, peer.outranked = step, 0.0
    peer.uploads = peer.punishments = 0
    peer.payoff -= world.terms.identity_cost


@rule
def open_turn(world: ForgeryWorld, actions: Actions, step: int) -> None:
    terms = world.terms
    for node in range(terms.peers):
        peer = world.peers[node]
        peer.payoff = 0.0
        peer.last_uploads = peer.last_forgeries = peer.last_punishments = 0
        is_shut_out = world.reputations[node] < terms.share_threshold
        if terms.comeback and is_shut_out and peer.kind != state.SEAT:
            replace_identity(world, node, step)
    for seat in range(terms.seats):
        node = world.node_of[seat]
        totals = world.peers[node].totals
        world.peers[node].forge_rate = actions[seat, state.CHEAT]
        world.peers[node].verify_option = actions[seat, state.VERIFY]
        totals.forging += actions[seat, state.CHEAT]
        totals.whitewashes += actions[seat, state.WHITEWASH]
        if actions[seat, state.WHITEWASH]:
            replace_identity(world, node, step)
            world.peers[node].liable_since = step
    ranking.restore(world, terms.peers)


@rule
def act(
    world: ForgeryWorld, node: int, reach: Nodes, reaches: Masks, key: np.uint64, step: int
) -> None:
    terms, peer = world.terms, world.peers[node]
    is_seat, is_called = peer.kind == state.SEAT, is_called_to_verify(terms, node, key)
    checkable = peer.checkable if is_seat or is_called else 0
    verifies = checkable > 0 and (not is_seat or peer.verify_option != REQUEST)
    reports = found = False
    if verifies:
        by_habit = uniform(substream(key, state.REPORTS), node) < terms.report_rate
        reports = peer.verify_option == REPORT if is_seat else by_habit
        found = verify(world, node, reports, key)
    else:
        request(world, node, reach, reaches, key, step)
    if is_seat and checkable > 0:
        totals = peer.totals
        totals.duties += is_called
        totals.skipped += is_called and not verifies
        totals.verifications += verifies
        totals.found += found
        totals.unreported += found and not reports


@rule
def close_turn(world: ForgeryWorld, rewards: Floats) -> None:
    terms = world.terms
    for node in range(terms.peers):
        advance_downloads(world, node)
        world.peers[node].earnings += world.peers[node].payoff
    for seat in range(terms.seats):
        node = world.node_of[seat]
        rewards[seat] = world.peers[node].payoff
        totals = world.peers[node].totals
        totals.uploads += world.peers[node].last_uploads
        totals.forgeries += world.peers[node].last_forgeries
        totals.excluded += world.reputations[node] < terms.request_threshold


@Kernel
def start(all_terms: Records, batch: ForgeryState, keys: Keys, episode: int) -> None:
    """Give zeroed worlds their stream, their peers and their first files."""
    for row in each_world(len(keys)):
        key = substream(keys[row], episode)
        batch.worlds[row].key = key
        set_up(world_at(all_terms, batch, row), key_of_setup(key))


@Kernel
def advance(
    all_terms: Records,
    batch: ForgeryState,
    reach_starts: Integers,
    reached: Nodes,
    reaches: Masks,
    step: int,
    actions: Actions,
    rewards: Floats,
) -> None:
    """Play one turn in every world, and write the seats' payoffs."""
    for row in each_world(len(actions)):
        world, episode_key = world_at(all_terms, batch, row), batch.worlds[row].key
        peers, key = world.terms.peers, key_of_round(episode_key, step)
        open_turn(world, actions[row], step)
        release_files(world, world.terms.new_files, key_of_setup(episode_key))
        first = pick(substream(key, state.FIRST_TO_ACT), 0, peers)
        for offset in range(peers):
            node = first + offset - (peers if first + offset >= peers else 0)  # Division is slow.
            reach = reached[reach_starts[node] : reach_starts[node + 1]]
            act(world, node, reach, reaches[node], key, step)
        close_turn(world, rewards[row])
