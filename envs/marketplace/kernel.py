"""The marketplace's kernels: one round, and the features that it adds to a market's.

A round is played by two kernels, and the mechanism is asked between them.
"""

from repgym.envs.arrays import Actions, Floats, Integers, Masks, Observations, Records
from repgym.envs.common.trading import rules as market
from repgym.envs.common.trading import state as market_state
from repgym.envs.core import Kernel, each_world, key_of_round, params_at, pick, substream, uniform
from repgym.envs.marketplace import rules, state
from repgym.envs.marketplace.state import Tables
from repgym.envs.mechanisms.calls import NOBODY


@Kernel
def open_round(
    all_params: Records,
    worlds: Records,
    peers: Records,
    seats: Records,
    tables: Tables,
    step: int,
    actions: Actions,
    replaced: Masks,
    requesters: Integers,
    shortlists: Integers,
    amounts: Floats,
) -> None:
    """Write which identities are `replaced`, and each request's peers and amount."""
    for row in each_world(len(worlds)):
        params, key = params_at(all_params, row), key_of_round(worlds[row].key, step)
        for index in range(replaced.shape[1]):
            peer = peers[row, index]
            if index < params.seats:
                action, allies = actions[row, index], market.count_allies(params, index)
                rules.take_action(params, tables, peer, seats[row, index], action, allies)
                replaced[row, index] = action[market_state.WHITEWASH] == 1
            else:
                replaced[row, index] = market.resident_whitewashes(params, peer, index, key)
            if replaced[row, index]:
                market.replace_identity(params, peer, step)
                peer.retaliations = 0
        for request in range(params.requests):
            buyer = shortlists[row, request, 0] = NOBODY
            if uniform(substream(key, market_state.GOES_AHEAD), request) < params.trade_chance:
                buyers, shortlist = tables.buyer_tickets, shortlists[row, request]
                buyer = buyers[pick(substream(key, market_state.REQUESTERS), request, len(buyers))]
                drawn = pick(substream(key, state.AMOUNTS), request, len(tables.amounts))
                amounts[row, request] = tables.amounts[drawn]
                offers = substream(substream(key, market_state.SHORTLISTS), request)
                market.draw_shortlist(shortlist, buyer, tables.seller_tickets, offers)
                rules.drop_decliners(params, seats[row], shortlist, amounts[row, request])
            requesters[row, request] = buyer


@Kernel
def close_round(
    all_params: Records,
    worlds: Records,
    peers: Records,
    seats: Records,
    pairs: Records,
    step: int,
    requesters: Integers,
    shortlists: Integers,
    amounts: Floats,
    trusts: Floats,
    given: Records,
    arriving: Records,
    rewards: Floats,
) -> None:
    """Trade, write this round's ratings to `given`, and apply those that are `arriving`.

    With no delay the two are one array. It has one or two entries for each request, and then for
    each seat's fake trade.
    """
    for row in each_world(len(worlds)):
        params, world = params_at(all_params, row), worlds[row]
        key, per_trade = key_of_round(world.key, step), 1 + (params.feedback != state.ONE_WAY)
        for place in range(given.shape[1]):
            given[row, place].subject = NOBODY
        for request in range(params.requests):
            buyer, count = requesters[row, request], 0
            if buyer == NOBODY:
                continue
            while count < shortlists.shape[2] and shortlists[row, request, count] != NOBODY:
                count += 1
            shortlist, trusted = shortlists[row, request, :count], trusts[row, request, :count]
            explores = uniform(substream(key, market_state.EXPLORING), request) < params.exploration
            seller = market.pick_seller(
                params, world, seats[row], shortlist, trusted, peers[row, buyer].threshold, explores
            )
            if seller != NOBODY:
                own = given[row, per_trade * request :]
                rules.set_rating(own[0], buyer, seller, 0.0, amounts[row, request], state.OF_SALE)
                rules.trade(params, world, peers[row], seats[row], own[0], request, key)
                rules.exchange_ratings(params, world, peers[row], seats[row], own, request, key)
        for index in range(params.seats):
            if seats[row, index].rate_option >= market_state.STUFF:
                own = given[row, per_trade * (params.requests + index) :]
                rules.fake_trade(params, world, peers[row], seats[row], own, index, step)
            market.finish_round(params, peers[row, index], seats[row, index])
            rewards[row, index] = seats[row, index].payoff
        for place in range(given.shape[1]):
            if given[row, place].subject != NOBODY:
                rules.count_rating(world.stats, peers[row], pairs[row], given[row, place])
            if arriving[row, place].subject != NOBODY:
                rules.receive_rating(params, peers[row], seats[row], arriving[row, place], step)


@Kernel
def observe(
    all_params: Records, worlds: Records, peers: Records, seats: Records, observations: Observations
) -> None:
    """Write the features that follow those of every market."""
    for row in each_world(len(worlds)):
        for index in range(seats.shape[1]):
            peer, seat = peers[row, index], seats[row, index]
            features = (
                seat.turnover,
                seat.cheats / max(1, peer.sales),
                seat.cheated_turnover / seat.turnover if seat.turnover else 0.0,
                float(seat.unheard),
                float(peer.retaliations),
                float(seat.reprisals),
            )
            for column, value in enumerate(features):
                observations[row, index, observations.shape[2] - len(features) + column] = value
