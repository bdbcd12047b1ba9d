"""One episode's set-up, and a round in two halves. The mechanism is asked between them."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Masks, Record, Records
from repgym.envs.bazaar import state
from repgym.envs.bazaar.config import NEVER
from repgym.envs.bazaar.rules import choose_seller, trade
from repgym.envs.bazaar.state import BazaarState, BazaarWorld, world_at
from repgym.envs.common.offers import adaptive_offer, whitewash_level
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
from repgym.envs.core.network import Places, degree, index_neighbours, lay_out, neighbours_of
from repgym.envs.mechanisms.dealings import NOBODY


@rule
def set_up(world: BazaarWorld, ends: Places, setup_key: np.uint64) -> None:
    terms, moved = world.terms, world.terms.seats + world.terms.malicious
    lay_out(world.network, ends, terms.peers, moved, substream(setup_key, state.SEATING))
    for index in range(terms.peers):
        peer = world.peers[index]
        if index < moved:
            peer.kind = state.SEAT if index < terms.seats else state.MALICIOUS
        world.network.present[index] = True
        peer.standing, peer.offer = 0.5, terms.max_initial_reputation
        world.reputations[index] = terms.max_initial_reputation
    index_neighbours(world.network, terms.peers, len(ends) // 2)


@Kernel
def start(all_terms: Records, batch: BazaarState, ends: Places, keys: Keys, episode: int) -> None:
    """Fill zeroed worlds."""
    for row in each_world(len(keys)):
        key = substream(keys[row], episode)
        batch.worlds[row].key = key
        set_up(world_at(all_terms, batch, row), ends, key_of_setup(key))


@rule
def resident_bid(terms: Record, index: int, key: np.uint64) -> int:
    return pick(substream(key, state.BIDS), index, terms.bid_levels)


@Kernel
def intend(all_terms: Records, worlds: Records, step: int, actions: Actions) -> None:
    """Write the seats' intended bids. Their other heads stay at 0."""
    for row in each_world(len(worlds)):
        key = key_of_round(worlds[row].key, step)
        for index in range(actions.shape[1]):
            actions[row, index, state.BID] = resident_bid(all_terms[0], index, key)


@rule
def decide_as_seat(totals: Record, peer: Record, action: Actions) -> None:
    peer.is_new, peer.is_cheating = action[state.WHITEWASH], action[state.CHEAT]
    peer.verify_option, peer.bid_level = action[state.VERIFY], action[state.BID]
    if not peer.is_blacklisted:
        totals.free_rounds += 1
        totals.whitewashes += peer.is_new


@rule
def decide_as_resident(terms: Record, peer: Record, index: int, key: np.uint64) -> None:
    peer.is_new, peer.bid_level = False, resident_bid(terms, index, key)
    if peer.kind == state.MALICIOUS:
        sheds = uniform(substream(key, state.SHEDDING), index) < terms.malicious_whitewash_rate
        peer.is_new, peer.verify_option = sheds and peer.negatives > 0, NEVER
        peer.is_cheating = uniform(substream(key, state.CHEATS), index) < terms.malicious_cheat_rate


@rule
def replace_identity(world: BazaarWorld, index: int, step: int, key: np.uint64) -> None:
    terms, peer, links = world.terms, world.peers[index], degree(world.network, index)
    offer = terms.max_initial_reputation
    if links:
        host = neighbours_of(world.network, index)[pick(substream(key, state.OFFERS), index, links)]
        offer = world.peers[host].offer
    world.reputations[index] = offer
    peer.born, peer.liable_since = step, step * terms.peers
    peer.is_new, peer.is_blacklisted = True, False
    peer.sales = peer.cheats = peer.negatives = peer.punishments = 0
    peer.premium, peer.standing = 0.0, 0.5
    peer.payoff -= terms.identity_cost
    world.totals.identities += 1
    world.totals.offers_taken += offer


@rule
def request(world: BazaarWorld, buyer: int, candidates: Integers, key: np.uint64) -> None:
    found, neighbours = 0, neighbours_of(world.network, buyer)
    chance = world.terms.request_rate * world.peers[buyer].access
    if len(neighbours) and uniform(substream(key, state.REQUESTS), buyer) < chance:
        first = pick(substream(key, state.APPROACHES), buyer, len(neighbours))
        access = substream(substream(key, state.ACCESS), buyer)
        for approach in range(min(len(candidates), len(neighbours))):
            neighbour = neighbours[(first + approach) % len(neighbours)]
            if uniform(access, approach) < world.peers[neighbour].access:
                candidates[found] = neighbour
                found += 1
    for place in range(found, len(candidates)):
        candidates[place] = NOBODY


@rule
def take_decisions(
    world: BazaarWorld, actions: Actions, replaced: Masks, step: int, key: np.uint64
) -> None:
    terms = world.terms
    for index in range(terms.peers):
        peer = world.peers[index]
        peer.payoff, peer.sold = 0.0, 0
        if index < terms.seats:
            decide_as_seat(peer.totals, peer, actions[index])
        else:
            decide_as_resident(terms, peer, index, key)
        if peer.is_new or peer.is_blacklisted:
            replace_identity(world, index, step, key)
        replaced[index] = peer.is_new
        peer.access = world.reputations[index] ** terms.allocation_exponent


@Kernel
def open_round(all_terms: Records, batch: BazaarState, step: int, actions: Actions) -> None:
    """Mark the identities that are new, and write each buyer's candidates."""
    for row in each_world(len(actions)):
        world, key = world_at(all_terms, batch, row), key_of_round(batch.worlds[row].key, step)
        take_decisions(world, actions[row], batch.replaced[row], step, key)
        for buyer in range(world.terms.peers):
            request(world, buyer, batch.candidates[row, buyer], key)


@rule
def settle(world: BazaarWorld, index: int) -> None:
    peer, floor = world.peers[index], world.terms.min_initial_reputation
    world.reputations[index] = max(floor, world.reputations[index])
    peer.earnings += peer.payoff
    if peer.asked:
        peer.standing = peer.standing_sum / peer.asked
    world.totals.penalties += peer.last_punishments
    if peer.kind == state.HONEST:
        world.totals.honest_penalties += peer.last_punishments
    if peer.kind == state.SEAT:
        peer.totals.turns += peer.asked
        peer.totals.penalties += peer.last_punishments
    peer.asked, peer.standing_sum, peer.last_punishments, peer.report = 0, 0.0, 0, 0


@rule
def set_offers(world: BazaarWorld, recent_levels: Floats, step: int) -> None:
    terms, network = world.terms, world.network
    for index in range(terms.peers):
        if world.peers[index].is_new:
            for neighbour in neighbours_of(network, index):
                world.peers[neighbour].report += 1
    for index in range(terms.peers):
        reports, degrees, peak = 0.0, 0, 0.0
        for neighbour in neighbours_of(network, index):
            reports += world.peers[neighbour].report
            degrees += degree(network, neighbour)
        level = whitewash_level(reports, degrees)
        recent_levels[index, step % terms.peak_window] = level
        for earlier in range(terms.peak_window):
            peak = max(peak, recent_levels[index, earlier])
        world.peers[index].offer = adaptive_offer(
            level, peak, terms.min_initial_reputation, terms.max_initial_reputation
        )


@rule
def hold_market(
    world: BazaarWorld,
    candidates: Integers,
    trusts: Floats,
    ratings: Records,
    step: int,
    key: np.uint64,
) -> None:
    for buyer in range(world.terms.peers):
        rating = ratings[buyer]
        rating.rater = buyer
        rating.subject = choose_seller(world, candidates[buyer], trusts[buyer])
        if rating.subject != NOBODY:
            rating.value = trade(world, buyer, rating.subject, step, key)
    for index in range(world.terms.peers):
        settle(world, index)


@Kernel
def close_round(all_terms: Records, batch: BazaarState, step: int, rewards: Floats) -> None:
    """Write the seats' payoffs, and a rating for each buyer. With no trade it has no subject."""
    for row in each_world(len(batch.worlds)):
        world, key = world_at(all_terms, batch, row), key_of_round(batch.worlds[row].key, step)
        candidates, trusts = batch.candidates[row], batch.trusts[row]
        hold_market(world, candidates, trusts, batch.ratings[row], step, key)
        for seat in range(world.terms.seats):
            rewards[row, seat] = world.peers[seat].payoff
        if world.terms.adaptive_offer:
            set_offers(world, batch.recent_levels[row], step)
