"""What the marketplace adds to a market's rules: amounts, buyers' payoffs and two-way ratings."""

import numpy as np

from repgym.envs.arrays import Actions, Integers, Record, Records
from repgym.envs.common.trading import rules as market
from repgym.envs.common.trading.state import CHEAT, RATE, STUFF, TRUTHFUL, WHITEWASH
from repgym.envs.core import pick, rule, substream, uniform
from repgym.envs.marketplace import state
from repgym.envs.marketplace.state import Tables
from repgym.envs.mechanisms.calls import NOBODY
from repgym.envs.mechanisms.interface import NEUTRAL


@rule
def take_action(
    params: Record, tables: Tables, peer: Record, seat: Record, action: Actions, allies: int
) -> None:
    market.take_action(params, peer, seat, action, allies)
    cheat, offer = tables.cheats[action[CHEAT]], tables.offers[action[state.SERVE]]
    seat.cheat_grade, seat.cheat_low, seat.cheat_high = cheat.grade, cheat.low, cheat.high
    seat.offer_low, seat.offer_high = offer.low, offer.high
    seat.retaliates = action[RATE] == state.RETALIATE
    seat.stuffs_dear = action[RATE] == state.STUFF_DEAR
    if seat.retaliates or seat.stuffs_dear:
        seat.rate_option = STUFF if seat.stuffs_dear and allies > 0 else TRUTHFUL
    if action[WHITEWASH]:
        seat.unheard = seat.reprisals = 0
        seat.turnover = seat.cheated_turnover = 0.0


@rule
def drop_decliners(params: Record, seats: Records, shortlist: Integers, amount: float) -> None:
    """Remove from the shortlist the seats that do not offer this amount."""
    kept = 0
    for index in range(len(shortlist)):
        seller, declines = shortlist[index], False
        if seller < params.seats:
            seat = seats[seller]
            declines = not seat.offer_low <= amount < seat.offer_high
            seat.choices.offered += 1
            seat.choices.declined += declines
        shortlist[kept] = seller
        kept += not declines
    for index in range(kept, len(shortlist)):
        shortlist[index] = NOBODY


@rule
def shortfall_of(params: Record, seats: Records, seller: int, amount: float) -> int:
    """The grades by which a seller cheats. This also adds the sale to a seat's turnover."""
    if seller >= params.seats:
        return 0
    seat = seats[seller]
    shortfall = seat.cheat_grade if seat.cheat_low <= amount < seat.cheat_high else 0
    cheated = amount if shortfall else 0.0
    seat.turnover += amount
    seat.cheated_turnover += cheated
    seat.choices.turnover += amount
    seat.choices.cheated_turnover += cheated
    return int(shortfall)


@rule
def charge_fee(
    params: Record, world: Record, peers: Records, seats: Records, peer: int, amount: float
) -> None:
    market.pay(params, peers, seats, peer, -params.fee_rate * amount)
    world.stats.fees += params.fee_rate * amount


@rule
def trade(
    params: Record,
    world: Record,
    peers: Records,
    seats: Records,
    rating: Record,
    request: int,
    key: np.uint64,
) -> None:
    """Carry out the trade between a rating's two peers, and fill in its value."""
    buyer, seller, amount = rating.rater, rating.subject, rating.amount
    shortfall = shortfall_of(params, seats, seller, amount)
    market.sell(params, peers, seats, seller, amount, shortfall)
    charge_fee(params, world, peers, seats, seller, amount)
    grade = max(0, market.drawn_grade(params, seller, request, key) - shortfall)
    failed = market.is_bad_grade(params, grade)
    market.count_trade(params, world.totals, buyer, seller, failed)
    payoff = (0.0 if failed else params.buyer_value * amount) - amount
    market.pay(params, peers, seats, buyer, payoff)
    if market.is_honest_resident(params, buyer):
        world.stats.honest_spent += amount
        world.stats.honest_lost += amount * failed
        world.stats.honest_payoffs += payoff
    rating.value = market.rate(params, seats, buyer, seller, grade) / (params.rating_grades - 1)


@rule
def keeps_silent(
    params: Record, seller: Record, rating: Record, request: int, key: np.uint64
) -> bool:
    """Whether a buyer withholds its negative rating."""
    is_feared = params.fears_anyone or seller.retaliations > 0
    could_answer = params.feedback == state.MUTUAL and is_feared
    is_afraid = uniform(substream(key, state.SILENCES), request) < params.silence_rate
    return bool(could_answer and is_afraid and rating.rater >= params.seats)


@rule
def retaliates(params: Record, seats: Records, seller: int, request: int, key: np.uint64) -> bool:
    """Whether a seller retaliates for the negative rating that it has just seen."""
    if seller >= params.seats:
        return bool(uniform(substream(key, state.RETALIATIONS), request) < params.retaliation_rate)
    seat = seats[seller]
    seat.choices.answerable += 1
    seat.choices.retaliations += seat.retaliates
    return bool(seat.retaliates)


@rule
def exchange_ratings(
    params: Record,
    world: Record,
    peers: Records,
    seats: Records,
    ratings: Records,
    request: int,
    key: np.uint64,
) -> None:
    """The buyer may withhold `ratings[0]`, and the seller may answer in `ratings[1]`."""
    rating = ratings[0]
    buyer, seller, is_negative = rating.rater, rating.subject, rating.value < NEUTRAL
    world.stats.due += is_negative
    if is_negative and keeps_silent(params, peers[seller], rating, request, key):
        rating.subject, is_negative = NOBODY, False
        world.stats.withheld += 1
    elif seller < params.seats:
        seats[seller].unheard += 1
    if params.feedback == state.ONE_WAY:
        return
    is_answered = False
    if is_negative and params.feedback == state.MUTUAL:
        is_answered = retaliates(params, seats, seller, request, key)
    peers[seller].retaliations += is_answered
    if is_answered or uniform(substream(key, state.RETURNS), request) < params.return_rate:
        set_rating(ratings[1], seller, buyer, 1.0 - is_answered, rating.amount, state.OF_PURCHASE)


@rule
def set_rating(
    rating: Record, rater: int, subject: int, value: float, amount: float, kind: int
) -> None:
    rating.rater, rating.subject, rating.value = rater, subject, value
    rating.amount, rating.kind = amount, kind


@rule
def fake_trade(
    params: Record,
    world: Record,
    peers: Records,
    seats: Records,
    ratings: Records,
    index: int,
    step: int,
) -> None:
    """A seat buys from an ally, who hands the money back. The seat pays the fee."""
    ally = market.ally_to_stuff(params, index, step)
    amount = params.max_amount if seats[index].stuffs_dear else params.min_amount
    charge_fee(params, world, peers, seats, index, amount)
    set_rating(ratings[0], index, ally, 1.0, amount, state.FAKE)
    if params.feedback != state.ONE_WAY:
        set_rating(ratings[1], ally, index, 1.0, amount, state.FAKE)


@rule
def receive_rating(
    params: Record, peers: Records, seats: Records, rating: Record, step: int
) -> None:
    """Put a rating on its subject's record, or drop it if that identity has gone since."""
    subject, is_negative = rating.subject, rating.value < NEUTRAL
    if peers[subject].born > step - params.rating_delay:
        rating.subject = NOBODY
    elif rating.kind == state.OF_SALE:
        market.record_rating(params, peers, seats, subject, is_negative)
        if subject < params.seats:
            seats[subject].unheard -= 1
    elif subject < params.seats:
        seats[subject].reprisals += is_negative


@rule
def count_rating(stats: Record, peers: Records, pairs: Records, rating: Record) -> None:
    """Count a rating as a log would show it. `pairs` is a hash table with linear probing."""
    rater, subject, is_negative = rating.rater, rating.subject, rating.value < NEUTRAL
    key, way = 1 + min(rater, subject) * len(peers) + max(rater, subject), int(rater < subject)
    place = pick(np.uint64(key), 0, len(pairs))
    while pairs[place].key != key and pairs[place].key != 0:
        place = (place + 1) & (len(pairs) - 1)
    pair = pairs[place]
    back = pair.rated[1 - way]
    stats.ratings += 1
    stats.negatives += is_negative
    stats.reciprocated += (back > 0) + back * (pair.rated[way] == 0)
    stats.retaliations += is_negative and pair.negative[1 - way] > 0
    pair.key = key
    pair.rated[way] += 1
    pair.negative[way] += is_negative
    peers[rater].given += 1
    peers[subject].received += 1
