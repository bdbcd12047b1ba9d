"""The bazaar's rules: decisions, identities, one trade from choice to verdict, and offers."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Record
from repgym.envs.bazaar import state
from repgym.envs.bazaar.config import ALWAYS, NEVER, WHEN_DUE
from repgym.envs.bazaar.state import BazaarWorld
from repgym.envs.common.rules import (
    NOTHING,
    SHARED,
    adaptive_offer,
    auction_rank,
    base_price,
    is_blacklisted,
    next_premium,
    price_paid,
    punish_chain,
    standing_among,
    whitewash_level,
)
from repgym.envs.core import pick, rule, substream, uniform
from repgym.envs.core.overlays import degree, neighbours_of
from repgym.envs.mechanisms.calls import NOBODY

# A better standing can exactly offset a higher bid, and rounding must not break that tie.
TIE = 1e-12


@rule
def resident_bid(params: Record, index: int, key: np.uint64) -> int:
    return pick(substream(key, state.BIDS), index, params.bid_levels)


@rule
def decide_as_seat(totals: Record, peer: Record, action: Actions) -> None:
    peer.is_new, peer.is_cheating = action[state.WHITEWASH], action[state.CHEAT]
    peer.verify_option, peer.bid_level = action[state.VERIFY], action[state.BID]
    if not peer.is_blacklisted:
        totals.unblacklisted_rounds += 1
        totals.whitewashes += peer.is_new


@rule
def decide_as_resident(params: Record, peer: Record, index: int, key: np.uint64) -> None:
    peer.is_new, peer.bid_level = False, resident_bid(params, index, key)
    if peer.kind == state.MALICIOUS:
        whitewash_draw = uniform(substream(key, state.WHITEWASHES), index)
        cheat_draw = uniform(substream(key, state.CHEATS), index)
        peer.is_new = whitewash_draw < params.malicious_whitewash_rate and peer.negatives > 0
        peer.is_cheating, peer.verify_option = cheat_draw < params.malicious_cheat_rate, NEVER


@rule
def replace_identity(world: BazaarWorld, index: int, step: int, key: np.uint64) -> None:
    params, peer, links = world.params, world.peers[index], degree(world.network, index)
    offer = params.max_initial_reputation
    if links:
        host = neighbours_of(world.network, index)[pick(substream(key, state.OFFERS), index, links)]
        offer = world.peers[host].offer
    world.reputations[index] = offer
    peer.born, peer.liable_since = step, step * params.peers
    peer.is_new, peer.is_blacklisted = True, False
    peer.sales = peer.cheats = peer.negatives = peer.punishments = 0
    peer.premium, peer.standing = 0.0, 0.5
    peer.payoff -= params.identity_cost
    world.totals.identities += 1
    world.totals.offers_taken += offer


@rule
def request(world: BazaarWorld, buyer: int, shortlist: Integers, key: np.uint64) -> None:
    """Fill in the buyer's shortlist, which is all `NOBODY` if it does not buy in this round."""
    found, neighbours = 0, neighbours_of(world.network, buyer)
    chance = world.params.request_rate * world.peers[buyer].access
    if len(neighbours) and uniform(substream(key, state.REQUESTS), buyer) < chance:
        first = pick(substream(key, state.APPROACHES), buyer, len(neighbours))
        access = substream(substream(key, state.ACCESS), buyer)
        for approach in range(min(len(shortlist), len(neighbours))):
            neighbour = neighbours[(first + approach) % len(neighbours)]
            if uniform(access, approach) < world.peers[neighbour].access:
                shortlist[found] = neighbour
                found += 1
    for place in range(found, len(shortlist)):
        shortlist[place] = NOBODY


@rule
def choose_seller(world: BazaarWorld, shortlist: Integers, trusts: Floats) -> int:
    """The seller on the shortlist that gets the trade, or `NOBODY`."""
    params, count, chosen, best = world.params, 0, NOBODY, -np.inf
    while count < len(shortlist) and shortlist[count] != NOBODY:
        count += 1
    tie = TIE * (params.trust_weight + params.highest_price)
    for place in range(count):
        peer, standing = world.peers[shortlist[place]], standing_among(trusts[:count], place)
        peer.asked += 1
        peer.standing_sum += standing
        rank = auction_rank(params, base_price(params, peer.bid_level), peer.premium)
        score = params.trust_weight * standing - rank
        if trusts[place] > params.cutoff and score > best + tie:
            chosen, best = shortlist[place], score
    return chosen


@rule
def pay(world: BazaarWorld, buyer: int, seller: int) -> None:
    params, peer = world.params, world.peers[seller]
    bid = base_price(params, peer.bid_level)
    price = price_paid(params, bid, peer.premium)
    world.peers[buyer].payoff -= price
    peer.payoff += price * (1.0 + params.cheat_gain * peer.is_cheating)
    world.reputations[seller] += params.reputation_step * (1.0 - world.reputations[seller])
    if params.premium:
        peer.premium = min(params.good_value, next_premium(params, bid, peer.premium))
    peer.sales += 1
    peer.sold += 1
    peer.cheats += peer.is_cheating
    world.totals.trades += 1
    world.totals.prices += price
    world.totals.honest_sales += peer.kind == state.HONEST
    if peer.kind == state.SEAT:
        peer.totals.sales += 1
        peer.totals.cheats += peer.is_cheating
        peer.totals.bids += peer.bid_level / (params.bid_levels - 1)


@rule
def deliver(world: BazaarWorld, buyer: int, seller: int, step: int, key: np.uint64) -> None:
    params, totals, good, held = world.params, world.totals, world.goods[buyer], world.goods[seller]
    resells = uniform(substream(key, state.RESALES), buyer) < params.resale_share
    good.from_forger = world.peers[seller].is_cheating
    good.forged = good.from_forger or (resells and held.status == SHARED and held.forged)
    good.supplier, good.since = seller, step * params.peers + buyer
    good.status, good.linked = SHARED, True
    if good.forged:
        totals.bad_trades += 1
        totals.bad_resales += not good.from_forger
    else:
        world.peers[buyer].payoff += params.good_value
    if world.peers[buyer].kind == state.HONEST:
        totals.honest_purchases += 1
        totals.honest_bad += good.forged


@rule
def inspect(world: BazaarWorld, buyer: int, key: np.uint64) -> bool:
    """Whether the buyer finds its good bad."""
    params, peer, good = world.params, world.peers[buyer], world.goods[buyer]
    is_due = uniform(substream(key, state.VERIFYING_DUE), buyer) < params.verify_rate
    verifies = is_due if peer.verify_option == WHEN_DUE else peer.verify_option == ALWAYS
    good.checked = verifies
    if verifies:
        peer.payoff += params.verify_reward - params.verify_cost
    if peer.kind == state.SEAT:
        peer.totals.due_verifications += is_due
        peer.totals.skipped += is_due and not verifies
        peer.totals.purchases_not_due += not is_due
        peer.totals.extra_checks += verifies and not is_due
    notices = uniform(substream(key, state.NOTICES), buyer) < params.notice_rate
    return bool(good.forged and (verifies or notices))


@rule
def judge(world: BazaarWorld, buyer: int, seller: int, rating: float, key: np.uint64) -> None:
    """Ratings here are truthful and 0 or 1, so the judges' thresholds make no difference."""
    peer, judges = world.peers[seller], substream(substream(key, state.JUDGES), buyer)
    if is_blacklisted(world.params, world.totals, rating, rating, judges, judges):
        peer.is_blacklisted = True
        world.totals.honest_blacklisted += peer.kind == state.HONEST
        peer.totals.blacklisted += peer.kind == state.SEAT


@rule
def trade(world: BazaarWorld, buyer: int, seller: int, step: int, key: np.uint64) -> float:
    """Carry out one trade, and return the buyer's rating."""
    good, rating = world.goods[buyer], 1.0
    pay(world, buyer, seller)
    deliver(world, buyer, seller, step, key)
    if inspect(world, buyer, key):
        if good.checked and world.params.chain_punishment:
            punish_chain(world, world.goods, buyer, -np.inf)
        good.status, good.linked, rating = NOTHING, False, 0.0
        world.peers[seller].negatives += 1
    if world.params.premium:
        judge(world, buyer, seller, rating, key)
    return rating


@rule
def finish_round(world: BazaarWorld, index: int) -> None:
    peer, floor = world.peers[index], world.params.min_initial_reputation
    world.reputations[index] = max(floor, world.reputations[index])
    peer.earnings += peer.payoff
    if peer.asked:
        peer.standing = peer.standing_sum / peer.asked
    world.totals.penalties += peer.last_punishments
    if peer.kind == state.HONEST:
        world.totals.honest_penalties += peer.last_punishments
    if peer.kind == state.SEAT:
        peer.totals.shortlistings += peer.asked
        peer.totals.penalties += peer.last_punishments
    peer.asked, peer.standing_sum, peer.last_punishments, peer.report = 0, 0.0, 0, 0


@rule
def set_offers(world: BazaarWorld, recent_levels: Floats, step: int) -> None:
    params, network = world.params, world.network
    for index in range(params.peers):
        if world.peers[index].is_new:
            for neighbour in neighbours_of(network, index):
                world.peers[neighbour].report += 1
    for index in range(params.peers):
        reports, degrees, peak = 0.0, 0, 0.0
        for neighbour in neighbours_of(network, index):
            reports += world.peers[neighbour].report
            degrees += degree(network, neighbour)
        level = whitewash_level(reports, degrees)
        recent_levels[index, step % params.peak_window] = level
        for earlier in range(params.peak_window):
            peak = max(peak, recent_levels[index, earlier])
        world.peers[index].offer = adaptive_offer(
            level, peak, params.min_initial_reputation, params.max_initial_reputation
        )
