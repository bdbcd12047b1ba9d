"""The kernels of the forgery game: an episode's set-up, one turn, and the observations."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Masks, Observations, Records
from repgym.envs.core import (
    Kernel,
    compiled,
    each_world,
    key_of_round,
    key_of_setup,
    pick,
    rule,
    substream,
    uniform,
)
from repgym.envs.core.overlays import Nodes
from repgym.envs.forgery import rules, state
from repgym.envs.forgery.config import REPORT, REQUEST
from repgym.envs.forgery.state import ForgeryState, ForgeryWorld, world_at


@rule
def set_up(world: ForgeryWorld, setup_key: np.uint64) -> None:
    params, node_of = world.params, world.node_of
    for node in range(params.peers):
        node_of[node], world.reputations[node] = node, params.initial_reputation
    for index in range(params.seats + params.malicious):
        other = index + pick(substream(setup_key, state.SEATING), index, params.peers - index)
        node_of[index], node_of[other] = node_of[other], node_of[index]
        peer = world.peers[node_of[index]]
        peer.kind = state.SEAT if index < params.seats else state.MALICIOUS
        peer.forge_rate = params.forge_rate
    for node in range(len(world.ranking)):
        world.ranking[node] = world.rank_of[node] = node
    rules.release_files(world, params.initial_files, setup_key)


@rule
def replace_identity(world: ForgeryWorld, node: int, step: int) -> None:
    peer = world.peers[node]
    world.reputations[node] = world.params.initial_reputation
    peer.born, peer.outranked = step, 0.0
    peer.uploads = peer.punishments = 0
    peer.payoff -= world.params.identity_cost


@rule
def open_turn(world: ForgeryWorld, actions: Actions, step: int) -> None:
    params = world.params
    for node in range(params.peers):
        peer = world.peers[node]
        peer.payoff = 0.0
        peer.last_uploads = peer.last_forgeries = peer.last_punishments = 0
        is_shut_out = world.reputations[node] < params.share_threshold
        if params.comeback and is_shut_out and peer.kind != state.SEAT:
            replace_identity(world, node, step)
    for seat in range(params.seats):
        node = world.node_of[seat]
        totals = world.peers[node].totals
        world.peers[node].forge_rate = actions[seat, state.CHEAT]
        world.peers[node].verify_option = actions[seat, state.VERIFY]
        totals.forging += actions[seat, state.CHEAT]
        totals.whitewashes += actions[seat, state.WHITEWASH]
        if actions[seat, state.WHITEWASH]:
            replace_identity(world, node, step)
            world.peers[node].liable_since = step
    rules.restore_ranking(world, params.peers)


@rule
def act(
    world: ForgeryWorld, node: int, reach: Nodes, reaches: Masks, key: np.uint64, step: int
) -> None:
    """One peer's turn, in which it either verifies a download or requests a file."""
    params, peer = world.params, world.peers[node]
    is_seat, is_drawn = peer.kind == state.SEAT, rules.draws_verification(params, node, key)
    checkable = peer.checkable if is_seat or is_drawn else 0
    verifies = checkable > 0 and (not is_seat or peer.verify_option != REQUEST)
    reports = found = False
    if verifies:
        resident_reports = uniform(substream(key, state.REPORTS), node) < params.report_rate
        reports = peer.verify_option == REPORT if is_seat else resident_reports
        found = rules.verify(world, node, reports, key)
    else:
        rules.request(world, node, reach, reaches, key, step)
    if is_seat and checkable > 0:
        totals = peer.totals
        totals.due_verifications += is_drawn
        totals.skipped += is_drawn and not verifies
        totals.verifications += verifies
        totals.found += found
        totals.unreported += found and not reports


@rule
def close_turn(world: ForgeryWorld, rewards: Floats) -> None:
    params = world.params
    for node in range(params.peers):
        rules.advance_downloads(world, node)
        world.peers[node].earnings += world.peers[node].payoff
    for seat in range(params.seats):
        node = world.node_of[seat]
        rewards[seat] = world.peers[node].payoff
        totals = world.peers[node].totals
        totals.uploads += world.peers[node].last_uploads
        totals.forgeries += world.peers[node].last_forgeries
        totals.excluded += world.reputations[node] < params.request_threshold


@Kernel
def start(all_params: Records, batch: ForgeryState, keys: Keys, episode: int) -> None:
    """Give zeroed worlds their random key, their peers and their first files."""
    for row in each_world(len(keys)):
        key = substream(keys[row], episode)
        batch.worlds[row].key = key
        set_up(world_at(all_params, batch, row), key_of_setup(key))


@Kernel
def advance(
    all_params: Records,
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
        world, episode_key = world_at(all_params, batch, row), batch.worlds[row].key
        peers, key = world.params.peers, key_of_round(episode_key, step)
        open_turn(world, actions[row], step)
        rules.release_files(world, world.params.new_files, key_of_setup(episode_key))
        first = pick(substream(key, state.FIRST_TO_ACT), 0, peers)
        for offset in range(peers):
            node = first + offset - (peers if first + offset >= peers else 0)  # Division is slow.
            reach = reached[reach_starts[node] : reach_starts[node + 1]]
            act(world, node, reach, reaches[node], key, step)
        close_turn(world, rewards[row])


@Kernel
def observe(
    all_params: Records, batch: ForgeryState, step: int, observations: Observations
) -> None:
    """Write the observed features."""
    for row in each_world(len(observations)):
        world = world_at(all_params, batch, row)
        params, key = world.params, key_of_round(batch.worlds[row].key, step)
        for seat in range(params.seats):
            node = world.node_of[seat]
            peer, reputation = world.peers[node], world.reputations[node]
            is_due = (peer.checkable > 0) & rules.draws_verification(params, node, key)
            features = (
                max(0.0, reputation),
                1.0 if reputation >= params.request_threshold else 0.0,
                1.0 if reputation >= params.share_threshold else 0.0,
                peer.outranked,
                float(step - peer.born),
                float(peer.downloads),
                float(peer.checkable),
                1.0 if is_due else 0.0,
                peer.forgeries_found / max(1, peer.verifications),
                float(peer.last_uploads),
                float(peer.last_forgeries),
                float(peer.last_punishments),
            )
            for column, value in enumerate(features):
                observations[row, seat, column] = value


@compiled
def mask(peers: Records, node_of: Integers, masks: Masks) -> None:
    """Allow the last two options, the ways to verify, only if a seat has something to verify."""
    for row in range(len(masks)):
        for seat in range(masks.shape[1]):
            masks[row, seat, -2] = masks[row, seat, -1] = peers[row, node_of[row, seat]].checkable
