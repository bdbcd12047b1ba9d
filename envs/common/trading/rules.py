"""A market's rules: kinds of peer, identities, sales, ratings, and the choice of a seller."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Record, Records
from repgym.envs.common.rules import standing_among
from repgym.envs.common.trading import state
from repgym.envs.core import pick, rule, substream, uniform
from repgym.envs.mechanisms.calls import NOBODY

# Trusts that differ by less than this share differ only by rounding.
ROUNDING = 1e-9


@rule
def is_malicious(params: Record, peer: int) -> bool:
    return bool(params.seats <= peer < params.seats + params.malicious)


@rule
def is_honest_resident(params: Record, peer: int) -> bool:
    return bool(peer >= params.seats + params.malicious)


@rule
def first_ally(params: Record, seat: int) -> int:
    return int(seat - seat % params.coalition)


@rule
def count_allies(params: Record, seat: int) -> int:
    return int(min(params.coalition, params.seats - first_ally(params, seat)) - 1)


@rule
def are_allies(params: Record, seat: int, peer: int) -> bool:
    return bool(peer < params.seats and first_ally(params, peer) == first_ally(params, seat))


@rule
def ally_to_stuff(params: Record, seat: int, step: int) -> int:
    """The ally that gets this step's fake rating. A seat takes its allies in turn."""
    first, allies = first_ally(params, seat), count_allies(params, seat)
    return first + (seat - first + 1 + step % allies) % (allies + 1)


@rule
def drawn_grade(params: Record, seller: int, request: int, round_key: np.uint64) -> int:
    """The grade of a service before any cheating. The upper half of the grades are good."""
    chance = params.malicious_quality if is_malicious(params, seller) else params.honest_quality
    bad_grades, grades = params.rating_grades // 2, substream(round_key, state.GRADES)
    if uniform(substream(round_key, state.QUALITIES), request) < chance:
        return int(bad_grades + pick(grades, request, params.rating_grades - bad_grades))
    return pick(grades, request, bad_grades)


@rule
def reported_grade(option: int, grade: int, best_grade: int, of_ally: bool) -> int:
    if option == state.LIE:
        return best_grade - grade
    if option == state.PRAISE or (option == state.COLLUDE and of_ally):
        return best_grade
    return 0 if option == state.BADMOUTH or option == state.COLLUDE else grade


@rule
def reset_seat_record(params: Record, seat: Record) -> None:
    seat.cheats = seat.ratings_given = seat.negatives_given = 0
    seat.trust, seat.standing, seat.refused = params.stranger_trust, 0.5, 0.0


@rule
def replace_identity(params: Record, peer: Record, step: int) -> None:
    peer.born = step
    peer.sales = peer.negatives = peer.streak = peer.bad_streak = 0
    peer.earnings -= params.identity_cost


@rule
def take_action(params: Record, peer: Record, seat: Record, action: Actions, allies: int) -> None:
    totals = seat.totals
    seat.cheat_grade, seat.rate_option = action[state.CHEAT], action[state.RATE]
    if allies == 0 and seat.rate_option >= state.STUFF:
        seat.rate_option = state.TRUTHFUL
    seat.sold, seat.payoff = 0, 0.0
    totals.allied_rounds += allies > 0
    if peer.sales > 0:  # An identity with no sales has no record to escape.
        totals.established_rounds += 1
        totals.whitewashes += action[state.WHITEWASH]
    if action[state.WHITEWASH]:
        reset_seat_record(params, seat)
        seat.payoff = -params.identity_cost


@rule
def resident_whitewashes(params: Record, peer: Record, index: int, round_key: np.uint64) -> bool:
    """Whether a malicious resident takes a new identity."""
    draw = uniform(substream(round_key, state.WHITEWASHES), index)
    return bool(peer.negatives > 0 and draw < params.malicious_whitewash_rate)


@rule
def record_shortlist(
    params: Record,
    totals: Record,
    seats: Records,
    shortlist: Integers,
    trusts: Floats,
    threshold: float,
) -> None:
    """Record how the shortlisted seats ranked, and count the honest residents that were refused."""
    for index in range(len(shortlist)):
        seller, refused = shortlist[index], trusts[index] <= threshold
        if seller < params.seats:
            seat = seats[seller]
            seat.asked += 1
            seat.trust_sum += trusts[index]
            seat.standing_sum += standing_among(trusts, index)
            seat.refusal_sum += refused
        elif is_honest_resident(params, seller):
            totals.honest_shortlistings += 1
            totals.honest_refused += refused
            totals.honest_excluded += refused or is_below_stranger(
                trusts[index], params.stranger_trust
            )


@rule
def pay(params: Record, peers: Records, seats: Records, peer: int, money: float) -> None:
    peers[peer].earnings += money
    if peer < params.seats:
        seats[peer].payoff += money


@rule
def sell(
    params: Record, peers: Records, seats: Records, seller: int, price: float, shortfall: int
) -> None:
    """Pay the seller, who cheats by `shortfall` grades."""
    earned = price * (1.0 + params.cheat_gain * shortfall / (params.rating_grades - 1))
    pay(params, peers, seats, seller, earned)
    peers[seller].sales += 1
    if seller < params.seats:
        seat = seats[seller]
        seat.sold += 1
        seat.cheats += shortfall > 0
        seat.totals.sales += 1
        seat.totals.cheats += shortfall > 0


@rule
def is_bad_grade(params: Record, grade: int) -> bool:
    """Whether a service of this grade has failed, or a rating of this grade is negative."""
    return bool(grade < params.rating_grades // 2)


@rule
def count_trade(params: Record, totals: Record, buyer: int, seller: int, failed: bool) -> None:
    totals.trades += 1
    totals.successes += not failed
    totals.malicious_sales += is_malicious(params, seller)
    if is_honest_resident(params, buyer):
        totals.honest_purchases += 1
        totals.honest_failures += failed


@rule
def record_rating(
    params: Record, peers: Records, seats: Records, seller: int, negative: bool
) -> None:
    """Put the rating of a sale on the seller's record."""
    peers[seller].negatives += negative
    peers[seller].streak = 0 if negative else peers[seller].streak + 1
    peers[seller].bad_streak = peers[seller].bad_streak + 1 if negative else 0
    if seller < params.seats:
        seats[seller].totals.negatives += negative


@rule
def rate(params: Record, seats: Records, rater: int, seller: int, grade: int) -> int:
    """The grade that the rater reports."""
    best_grade = params.rating_grades - 1
    if rater >= params.seats:
        lies = params.malicious_raters_lie and is_malicious(params, rater)
        return int(best_grade - grade) if lies else grade
    of_ally = are_allies(params, rater, seller)
    reported = reported_grade(seats[rater].rate_option, grade, best_grade, of_ally)
    seats[rater].ratings_given += 1
    seats[rater].negatives_given += 2 * reported < best_grade
    seats[rater].totals.ratings += 1
    seats[rater].totals.false_ratings += reported != grade
    return reported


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
    buyer, seller = rating.rater, rating.subject
    shortfall = seats[seller].cheat_grade if seller < params.seats else 0
    sell(params, peers, seats, seller, params.price, shortfall)
    grade = max(0, drawn_grade(params, seller, request, key) - shortfall)
    count_trade(params, world.totals, buyer, seller, is_bad_grade(params, grade))
    reported = rate(params, seats, buyer, seller, grade)
    rating.value = reported / (params.rating_grades - 1)
    record_rating(params, peers, seats, seller, is_bad_grade(params, reported))


@rule
def pick_seller(
    params: Record,
    world: Record,
    seats: Records,
    shortlist: Integers,
    trusts: Floats,
    threshold: float,
    explores: bool,
) -> int:
    """The peer that gets a request's trade, or `NOBODY`."""
    world.totals.requests += 1
    record_shortlist(params, world.totals, seats, shortlist, trusts, threshold)
    chosen = choose_by_trust(trusts, threshold, explores)
    return NOBODY if chosen == NOBODY else int(shortlist[chosen])


@rule
def finish_round(params: Record, peer: Record, seat: Record) -> None:
    """Charge a seat for any fake rating, and average what this round's buyers thought of it."""
    totals = seat.totals
    if seat.rate_option >= state.STUFF:
        seat.ratings_given += 1
        seat.payoff -= params.stuffing_cost
        peer.earnings -= params.stuffing_cost
        totals.stuffed += 1
    if seat.asked:
        seat.trust = seat.trust_sum / seat.asked
        seat.standing = seat.standing_sum / seat.asked
        seat.refused = seat.refusal_sum / seat.asked
        totals.shortlistings += seat.asked
        seat.asked = 0
        seat.trust_sum = seat.standing_sum = seat.refusal_sum = 0.0


@rule
def draw_shortlist(shortlist: Integers, requester: int, tickets: Integers, key: np.uint64) -> None:
    """Fill the shortlist with other peers, all different, by drawing entries of `tickets`."""
    found, draw = 0, 0
    while found < len(shortlist):
        peer = tickets[pick(key, draw, len(tickets))]
        is_new = peer != requester
        for earlier in range(found):
            is_new &= shortlist[earlier] != peer
        shortlist[found] = peer
        found, draw = found + is_new, draw + 1


@rule
def choose_by_trust(trusts: Floats, threshold: float, explores: bool) -> int:
    """The chosen seller's index on the shortlist, or `NOBODY` if all are refused."""
    best = NOBODY
    for index in range(len(trusts)):
        if trusts[index] > threshold:
            if explores and trusts[index] <= 0.0:
                return index
            if best == NOBODY or trusts[index] > trusts[best]:
                best = index
    return best


@rule
def is_below_stranger(trust: float, stranger_trust: float) -> bool:
    return trust < stranger_trust - ROUNDING * abs(stranger_trust)
