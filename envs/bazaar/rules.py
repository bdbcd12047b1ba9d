"""One trade, from the buyer's choice to the judges' verdict."""

import numpy as np

from repgym.envs.arrays import Floats, Integers
from repgym.envs.bazaar import state
from repgym.envs.bazaar.config import ALWAYS, WHEN_DUE
from repgym.envs.bazaar.state import BazaarWorld
from repgym.envs.common.chains import NOTHING, SHARED, punish_chain
from repgym.envs.common.detection import is_blacklisted
from repgym.envs.common.pricing import auction_rank, base_price, next_premium, price_paid
from repgym.envs.common.selection import standing_among
from repgym.envs.core import rule, substream, uniform
from repgym.envs.mechanisms.dealings import NOBODY

# A step of standing can be worth exactly a step of the bid, and floats would break that tie.
TIE = 1e-12


@rule
def choose_seller(world: BazaarWorld, candidates: Integers, trusts: Floats) -> int:
    """The candidate that gets the trade, or `NOBODY`."""
    terms, count, chosen, best = world.terms, 0, NOBODY, -np.inf
    while count < len(candidates) and candidates[count] != NOBODY:
        count += 1
    tie = TIE * (terms.trust_weight + terms.highest_price)
    for place in range(count):
        peer, standing = world.peers[candidates[place]], standing_among(trusts[:count], place)
        peer.asked += 1
        peer.standing_sum += standing
        rank = auction_rank(terms, base_price(terms, peer.bid_level), peer.premium)
        score = terms.trust_weight * standing - rank
        if trusts[place] > terms.cutoff and score > best + tie:
            chosen, best = candidates[place], score
    return chosen


@rule
def pay(world: BazaarWorld, buyer: int, seller: int) -> None:
    terms, peer = world.terms, world.peers[seller]
    bid = base_price(terms, peer.bid_level)
    price = price_paid(terms, bid, peer.premium)
    world.peers[buyer].payoff -= price
    peer.payoff += price * (1.0 + terms.cheat_gain * peer.is_cheating)
    world.reputations[seller] += terms.reputation_step * (1.0 - world.reputations[seller])
    if terms.premium:
        peer.premium = min(terms.good_value, next_premium(terms, bid, peer.premium))
    peer.sales += 1
    peer.sold += 1
    peer.cheats += peer.is_cheating
    world.totals.trades += 1
    world.totals.prices += price
    world.totals.honest_sales += peer.kind == state.HONEST
    if peer.kind == state.SEAT:
        peer.totals.sales += 1
        peer.totals.cheats += peer.is_cheating
        peer.totals.bids += peer.bid_level / (terms.bid_levels - 1)


@rule
def deliver(world: BazaarWorld, buyer: int, seller: int, step: int, key: np.uint64) -> None:
    terms, totals, good, held = world.terms, world.totals, world.goods[buyer], world.goods[seller]
    resells = uniform(substream(key, state.RESALES), buyer) < terms.resale_share
    good.from_forger = world.peers[seller].is_cheating
    good.forged = good.from_forger or (resells and held.status == SHARED and held.forged)
    good.supplier, good.since = seller, step * terms.peers + buyer
    good.status, good.linked = SHARED, True
    if good.forged:
        totals.bad_trades += 1
        totals.bad_resales += not good.from_forger
    else:
        world.peers[buyer].payoff += terms.good_value
    if world.peers[buyer].kind == state.HONEST:
        totals.honest_purchases += 1
        totals.honest_bad += good.forged


@rule
def inspect(world: BazaarWorld, buyer: int, key: np.uint64) -> bool:
    """Whether the buyer finds its good bad."""
    terms, peer, good = world.terms, world.peers[buyer], world.goods[buyer]
    is_due = uniform(substream(key, state.DUTIES), buyer) < terms.verify_rate
    verifies = is_due if peer.verify_option == WHEN_DUE else peer.verify_option == ALWAYS
    good.checked = verifies
    if verifies:
        peer.payoff += terms.verify_reward - terms.verify_cost
    if peer.kind == state.SEAT:
        peer.totals.duties += is_due
        peer.totals.skipped += is_due and not verifies
        peer.totals.spare_purchases += not is_due
        peer.totals.extra_checks += verifies and not is_due
    notices = uniform(substream(key, state.NOTICES), buyer) < terms.notice_rate
    return bool(good.forged and (verifies or notices))


@rule
def judge(world: BazaarWorld, buyer: int, seller: int, rating: float, key: np.uint64) -> None:
    """Ratings are 0 or 1 and true to what the buyer knows, so the judges' bars decide nothing."""
    peer, judges = world.peers[seller], substream(substream(key, state.JUDGES), buyer)
    if is_blacklisted(world.terms, world.totals, rating, rating, judges, judges):
        peer.is_blacklisted = True
        world.totals.honest_blacklisted += peer.kind == state.HONEST
        peer.totals.blacklisted += peer.kind == state.SEAT


@rule
def trade(world: BazaarWorld, buyer: int, seller: int, step: int, key: np.uint64) -> float:
    """Return the buyer's rating."""
    good, rating = world.goods[buyer], 1.0
    pay(world, buyer, seller)
    deliver(world, buyer, seller, step, key)
    if inspect(world, buyer, key):
        if good.checked and world.terms.chain_punishment:
            punish_chain(world, world.goods, buyer, -np.inf)
        good.status, good.linked, rating = NOTHING, False, 0.0
        world.peers[seller].negatives += 1
    if world.terms.premium:
        judge(world, buyer, seller, rating, key)
    return rating
