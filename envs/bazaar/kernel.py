"""The kernels of the bazaar: an episode's set-up, one round, and the observations.

A round is played by two kernels, and the mechanism is asked between them.
"""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Masks, Observations, Records
from repgym.envs.bazaar import rules, state
from repgym.envs.bazaar.state import BazaarState, BazaarWorld, world_at
from repgym.envs.common.rules import SHARED
from repgym.envs.core import (
    Kernel,
    each_world,
    key_of_round,
    key_of_setup,
    params_at,
    rule,
    substream,
)
from repgym.envs.core.overlays import Places, degree, index_neighbours, place_peers
from repgym.envs.mechanisms.calls import NOBODY


@rule
def set_up(world: BazaarWorld, ends: Places, setup_key: np.uint64) -> None:
    params, moved = world.params, world.params.seats + world.params.malicious
    place_peers(world.network, ends, params.peers, moved, substream(setup_key, state.SEATING))
    for index in range(params.peers):
        peer = world.peers[index]
        if index < moved:
            peer.kind = state.SEAT if index < params.seats else state.MALICIOUS
        world.network.present[index] = True
        peer.standing, peer.offer = 0.5, params.max_initial_reputation
        world.reputations[index] = params.max_initial_reputation
    index_neighbours(world.network, params.peers, len(ends) // 2)


@Kernel
def start(all_params: Records, batch: BazaarState, ends: Places, keys: Keys, episode: int) -> None:
    """Give zeroed worlds their random key, their overlay and their peers."""
    for row in each_world(len(keys)):
        key = substream(keys[row], episode)
        batch.worlds[row].key = key
        set_up(world_at(all_params, batch, row), ends, key_of_setup(key))


@Kernel
def intend(all_params: Records, worlds: Records, step: int, actions: Actions) -> None:
    """Write the seats' intended bids. Their other heads stay at 0."""
    for row in each_world(len(worlds)):
        key = key_of_round(worlds[row].key, step)
        for index in range(actions.shape[1]):
            actions[row, index, state.BID] = rules.resident_bid(
                params_at(all_params, row), index, key
            )


@rule
def take_decisions(
    world: BazaarWorld, actions: Actions, replaced: Masks, step: int, key: np.uint64
) -> None:
    params = world.params
    for index in range(params.peers):
        peer = world.peers[index]
        peer.payoff, peer.sold = 0.0, 0
        if index < params.seats:
            rules.decide_as_seat(peer.totals, peer, actions[index])
        else:
            rules.decide_as_resident(params, peer, index, key)
        if peer.is_new or peer.is_blacklisted:
            rules.replace_identity(world, index, step, key)
        replaced[index] = peer.is_new
        peer.access = world.reputations[index] ** params.allocation_exponent


@Kernel
def open_round(all_params: Records, batch: BazaarState, step: int, actions: Actions) -> None:
    """Mark the identities that are new, and write each buyer's shortlist."""
    for row in each_world(len(actions)):
        world, key = world_at(all_params, batch, row), key_of_round(batch.worlds[row].key, step)
        take_decisions(world, actions[row], batch.replaced[row], step, key)
        for buyer in range(world.params.peers):
            rules.request(world, buyer, batch.shortlists[row, buyer], key)


@rule
def hold_market(
    world: BazaarWorld,
    shortlists: Integers,
    trusts: Floats,
    ratings: Records,
    step: int,
    key: np.uint64,
) -> None:
    for buyer in range(world.params.peers):
        rating = ratings[buyer]
        rating.rater = buyer
        rating.subject = rules.choose_seller(world, shortlists[buyer], trusts[buyer])
        if rating.subject != NOBODY:
            rating.value = rules.trade(world, buyer, rating.subject, step, key)
    for index in range(world.params.peers):
        rules.finish_round(world, index)


@Kernel
def close_round(all_params: Records, batch: BazaarState, step: int, rewards: Floats) -> None:
    """Trade, and write the seats' payoffs and the ratings. An unused rating has no subject."""
    for row in each_world(len(batch.worlds)):
        world, key = world_at(all_params, batch, row), key_of_round(batch.worlds[row].key, step)
        shortlists, trusts = batch.shortlists[row], batch.trusts[row]
        hold_market(world, shortlists, trusts, batch.ratings[row], step, key)
        for seat in range(world.params.seats):
            rewards[row, seat] = world.peers[seat].payoff
        if world.params.adaptive_offer:
            rules.set_offers(world, batch.recent_levels[row], step)


@Kernel
def observe(all_params: Records, batch: BazaarState, step: int, observations: Observations) -> None:
    """Write the observed features for the first peers of each world."""
    for row in each_world(len(observations)):
        world = world_at(all_params, batch, row)
        for index in range(observations.shape[1]):
            peer, good = world.peers[index], world.goods[index]
            features = (
                world.reputations[index],
                peer.premium,
                peer.standing,
                peer.offer,
                float(degree(world.network, index)),
                float(step - peer.born),
                float(peer.sales),
                float(peer.cheats),
                float(peer.negatives),
                float(peer.punishments),
                float(peer.sold),
                1.0 if good.status == SHARED and not good.checked else 0.0,
                float(peer.is_blacklisted),
            )
            for column, value in enumerate(features):
                observations[row, index, column] = value
