"""The premium game's rules: ratings, demand, the residents' play, the auction and the sales."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Record, Records
from repgym.envs.common.rules import (
    AS_MATCHES,
    auction_rank,
    base_price,
    is_blacklisted,
    newcomer_price,
    next_premium,
    price_paid,
)
from repgym.envs.core import key_of_round, pick, rule, substream, uniform
from repgym.envs.premium import state
from repgym.envs.premium.state import BID, CHEAT, HONEST, MALICIOUS, MARGINS, NO_GOODS, WHITEWASH

# A price of 1 − 0.8 must cover a cost of 0.2, which in floats it does not.
ROUNDING_SLACK = 1 - 1e-12


@rule
def extra_matches(price: float, premium: float, draw: float) -> float:
    """A whole number of extra clients whose payments equal the premium on average."""
    return float(np.floor(premium / price + draw))


@rule
def rating_given(params: Record, quality: float, draw: float) -> float:
    """The rating, from 0 to 1, of a badmouthing, advertising, silent or truthful client."""
    if draw < params.badmouthing_share:
        return 0.0
    if draw < params.badmouthing_share + params.advertising_share + params.silent_share:
        return 1.0
    return quality


@rule
def is_silent(params: Record, draw: float) -> bool:
    liars = params.badmouthing_share + params.advertising_share
    return bool(liars <= draw < liars + params.silent_share)


@rule
def demand(params: Record, market: Record) -> float:
    """The chance that a client comes to the market."""
    return max(0.0, float(1.0 - params.abandonment * market.distrust))


@rule
def is_last_sale(provider: Record, rounds_left: int) -> bool:
    """Whether a sale now would be the provider's last, which theorem 1 does not cover."""
    if provider.sales_left == 0 or rounds_left == 0:
        return False
    return bool(rounds_left == 1 or (provider.sales_left == 1 and provider.kind != NO_GOODS))


@rule
def resident_bid_level(params: Record, provider: Record, draw: float) -> int:
    """The lowest bid that covers cost plus margin.

    If there is none, it bids the highest if that covers its cost, and otherwise abstains.
    """
    asked = provider.production_cost + draw * params.resident_margin * params.highest_price
    counted_premium = provider.premium if params.residents_undercut else 0.0
    for level in range(params.bid_levels):
        if price_paid(params, base_price(params, level), counted_premium) >= asked * ROUNDING_SLACK:
            return level
    best_price = price_paid(params, params.highest_price, provider.premium)
    if best_price >= provider.production_cost * ROUNDING_SLACK:
        return int(params.bid_levels - 1)
    return int(params.bid_levels)


@rule
def intended_play(
    params: Record, provider: Record, index: int, round_key: np.uint64, rounds_left: int
) -> tuple[int, int]:
    """The cheat grade and bid level of an honest resident."""
    if provider.sales_left == 0 or provider.kind == NO_GOODS:
        return 0, int(params.bid_levels if params.is_market else 0)
    grade = params.worst_grade if is_last_sale(provider, rounds_left) else 0
    if not params.is_market:
        return int(grade), 0
    draw = uniform(substream(round_key, MARGINS), index)
    return int(grade), resident_bid_level(params, provider, draw)


@rule
def resident_play(
    params: Record, provider: Record, index: int, round_key: np.uint64, rounds_left: int
) -> tuple[int, int]:
    """The cheat grade and bid level of a resident of any kind."""
    if provider.kind == NO_GOODS:
        return int(params.worst_grade), 0
    grade, level = intended_play(params, provider, index, round_key, rounds_left)
    return int(params.worst_grade if provider.kind == MALICIOUS else grade), level


@rule
def beats(first: Record, second: Record) -> bool:
    if first.rank != second.rank:
        return bool(first.rank < second.rank)
    return bool(first.lottery < second.lottery)


@rule
def enter_offer(providers: Records, winners: Integers, count: int, places: int, index: int) -> int:
    """Enter provider `index` among `count` winners of at most `places`. Returns the new count.

    The winners are a heap whose root is the worst of them.
    """
    offer = providers[index]
    if count < places:
        place = count
        while place > 0 and beats(providers[winners[(place - 1) // 2]], offer):
            winners[place] = winners[(place - 1) // 2]
            place = (place - 1) // 2
        winners[place] = index
        return count + 1
    if count == 0 or not beats(offer, providers[winners[0]]):
        return count
    place = 0
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and beats(providers[winners[child]], providers[winners[child + 1]]):
            child += 1
        if not beats(offer, providers[winners[child]]):
            break
        winners[place] = winners[child]
        place = child
    winners[place] = index
    return count


@rule
def kind_of(params: Record, index: int) -> int:
    """Seats come first, then malicious residents, those with no goods, and honest ones."""
    if index < params.seats:
        return HONEST if params.seats_have_goods else NO_GOODS
    if index < params.seats + params.malicious:
        return MALICIOUS
    return NO_GOODS if index < params.seats + params.malicious + params.no_goods else HONEST


@rule
def replace_identity(params: Record, provider: Record) -> None:
    provider.age = 0
    provider.premium = 0.0
    provider.payoff -= params.identity_cost


@rule
def clients_arriving(params: Record, market: Record, round_key: np.uint64) -> int:
    chance = demand(params, market)
    if chance == 1.0:
        return int(params.clients)
    arrivals, count = substream(round_key, state.ARRIVALS), 0
    for client in range(params.clients):
        count += uniform(arrivals, client) < chance
    return count


@rule
def makes_offer(params: Record, provider: Record) -> bool:
    """False if it abstains, or if it has no goods and will not cheat."""
    can_deliver = provider.kind != NO_GOODS or provider.cheat_grade > 0
    return bool(can_deliver and provider.bid_level < params.bid_levels)


@rule
def take_seat_action(params: Record, totals: Record, provider: Record, action: Actions) -> None:
    whitewash, level = action[WHITEWASH], action[BID]
    provider.cheat_grade, provider.bid_level = action[CHEAT], level
    totals.rounds += 1
    if provider.age > 0:  # A fresh identity has no record to escape, so it is not counted.
        totals.established_rounds += 1
        totals.whitewashes += whitewash
    if whitewash:
        replace_identity(params, provider)
    if makes_offer(params, provider):
        totals.offers += 1
        totals.bids += base_price(params, level) / params.highest_price


@rule
def shortfall(params: Record, provider: Record) -> float:
    """How far the service falls short of the promise, from 0 to 1."""
    return 1.0 if provider.kind == NO_GOODS else float(provider.cheat_grade / params.worst_grade)


@rule
def pay_winner(params: Record, world: Record, provider: Record, draw: float) -> None:
    bid = base_price(params, provider.bid_level)
    price = price_paid(params, bid, provider.premium)
    services = 1.0
    if params.payment == AS_MATCHES:
        services += extra_matches(price, provider.premium, draw)
    payment = services * price
    saved = 0.0 if provider.kind == NO_GOODS else params.cheat_gain * shortfall(params, provider)
    provider.payoff += payment * (1.0 + saved) - services * provider.production_cost
    world.market.clearing_bid = max(world.market.clearing_bid, bid)
    world.totals.bids += bid
    world.totals.payments += payment
    world.totals.premiums += payment - newcomer_price(params, bid)
    world.totals.losses += payment * shortfall(params, provider)


@rule
def client_kind(clients: Records, round_key: np.uint64, index: int) -> int:
    return pick(substream(round_key, state.CLIENT_KINDS), index, len(clients))


@rule
def judge_sales(
    params: Record,
    clients: Records,
    world: Record,
    providers: Records,
    winners: Integers,
    step: int,
) -> None:
    """Rate each sale, and let the detector with fixed error rates judge the rating."""
    round_key = key_of_round(world.key, step)
    for index in winners:
        provider, client = providers[index], clients[client_kind(clients, round_key, index)]
        quality = 1.0 - shortfall(params, provider)
        rater_type = uniform(substream(round_key, state.RATERS), index)
        rating = rating_given(params, quality, rater_type)
        thresholds = substream(substream(round_key, state.THRESHOLDS), index)
        errors = substream(substream(round_key, state.ERRORS), index)
        provider.blacklisted = is_blacklisted(
            client, world.totals, quality, rating, thresholds, errors
        )


@rule
def count_sale(world: Record, provider: Record, is_seat: bool, last: bool) -> None:
    cheated, totals = provider.cheat_grade > 0, world.totals
    totals.sales += 1
    totals.last_sales += last
    totals.cheated_sales += cheated
    totals.cheats_blacklisted += provider.blacklisted and cheated
    totals.honest_blacklisted += provider.blacklisted and not cheated
    if not is_seat:
        return
    seat_totals = provider.totals
    seat_totals.sales += 1
    seat_totals.blacklisted += provider.blacklisted
    if last:
        seat_totals.last_sales += 1
        seat_totals.last_cheats += cheated
    elif provider.age == 0:
        seat_totals.fresh_sales += 1
        seat_totals.fresh_cheats += cheated
    else:
        seat_totals.established_sales += 1
        seat_totals.established_cheats += cheated


@rule
def finish_sale(params: Record, market: Record, provider: Record, last: bool) -> None:
    """Take one service from the stock, and age the identity, or replace it if it is blacklisted."""
    provider.sold = 1
    if provider.kind != NO_GOODS:
        provider.sales_left -= 1
        market.sellers -= provider.sales_left == 0
    if provider.blacklisted and not last:
        replace_identity(params, provider)
    else:
        bid = base_price(params, provider.bid_level)
        provider.premium = next_premium(params, bid, provider.premium)
        provider.age += 1


@rule
def hold_auction(
    params: Record,
    world: Record,
    providers: Records,
    actions: Actions,
    winners: Integers,
    step: int,
) -> int:
    """Collect every provider's decisions. Fills `winners`, and returns how many there are."""
    round_key = key_of_round(world.key, step)
    lottery = substream(round_key, state.LOTTERY)
    places, count = clients_arriving(params, world.market, round_key), 0
    for index in range(len(providers)):
        provider = providers[index]
        provider.payoff, provider.sold, provider.blacklisted = 0.0, 0, 0
        if provider.sales_left == 0:
            continue
        if index < params.seats:
            take_seat_action(params, provider.totals, provider, actions[index])
        else:
            provider.cheat_grade, provider.bid_level = resident_play(
                params, provider, index, round_key, params.rounds - step
            )
        if makes_offer(params, provider):
            bid = base_price(params, provider.bid_level)
            provider.rank = auction_rank(params, bid, provider.premium)
            provider.lottery = uniform(lottery, index)
            count = enter_offer(providers, winners, count, places, index)
    return count


@rule
def settle_sales(
    params: Record, world: Record, providers: Records, winners: Integers, step: int
) -> None:
    """Pay the winners, who have already been judged, and update the clients' distrust."""
    matches, market = substream(key_of_round(world.key, step), state.MATCHES), world.market
    market.clearing_bid, shortfalls = 0.0, 0.0
    for index in winners:
        provider = providers[index]
        last = is_last_sale(provider, params.rounds - step)
        pay_winner(params, world, provider, uniform(matches, index))
        count_sale(world, provider, index < params.seats, last)
        shortfalls += shortfall(params, provider)
        finish_sale(params, market, provider, last)
    if len(winners):
        kept = params.client_memory ** len(winners)
        market.distrust = kept * market.distrust + (1.0 - kept) * shortfalls / len(winners)


@rule
def add_to_earnings(params: Record, providers: Records, rewards: Floats) -> None:
    for index in range(len(providers)):
        provider = providers[index]
        provider.earnings += provider.payoff
        if index < params.seats:
            rewards[index] = provider.payoff
