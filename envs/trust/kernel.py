"""A round of the trust game, in two kernels. The mechanism is asked between them."""

from repgym.envs.arrays import Actions, Floats, Integers, Masks, Records
from repgym.envs.common.trading import rules, state
from repgym.envs.core import Kernel, each_world, key_of_round, params_at, pick, substream, uniform
from repgym.envs.mechanisms.calls import NOBODY


@Kernel
def open_round(
    all_params: Records,
    worlds: Records,
    peers: Records,
    seats: Records,
    tickets: Integers,
    step: int,
    actions: Actions,
    replaced: Masks,
    requesters: Integers,
    shortlists: Integers,
) -> None:
    """Write which identities are `replaced`, and each request's requester and shortlist."""
    for row in each_world(len(worlds)):
        params, world = params_at(all_params, row), worlds[row]
        key = key_of_round(world.key, step)
        for index in range(replaced.shape[1]):
            peer = peers[row, index]
            if index < params.seats:
                action, allies = actions[row, index], rules.count_allies(params, index)
                rules.take_action(params, peer, seats[row, index], action, allies)
                replaced[row, index] = action[state.WHITEWASH] == 1
            else:
                replaced[row, index] = rules.resident_whitewashes(params, peer, index, key)
            if replaced[row, index]:
                rules.replace_identity(params, peer, step)
        for request in range(params.requests):
            requester = shortlists[row, request, 0] = NOBODY
            if uniform(substream(key, state.GOES_AHEAD), request) < params.trade_chance:
                requester = pick(substream(key, state.REQUESTERS), request, params.peers)
                offers = substream(substream(key, state.SHORTLISTS), request)
                rules.draw_shortlist(shortlists[row, request], requester, tickets, offers)
            requesters[row, request] = requester


@Kernel
def close_round(
    all_params: Records,
    worlds: Records,
    peers: Records,
    seats: Records,
    step: int,
    requesters: Integers,
    shortlists: Integers,
    trusts: Floats,
    ratings: Records,
    rewards: Floats,
) -> None:
    """Trade, and write one rating per request and one per seat. An unused one has no subject."""
    for row in each_world(len(worlds)):
        params, world = params_at(all_params, row), worlds[row]
        key = key_of_round(world.key, step)
        for request in range(params.requests):
            rating, requester = ratings[row, request], requesters[row, request]
            rating.rater, rating.subject = requester, NOBODY
            if requester == NOBODY:
                continue
            shortlist, trusted = shortlists[row, request], trusts[row, request]
            threshold = peers[row, requester].threshold
            explores = uniform(substream(key, state.EXPLORING), request) < params.exploration
            rating.subject = rules.pick_seller(
                params, world, seats[row], shortlist, trusted, threshold, explores
            )
            if rating.subject != NOBODY:
                rules.trade(params, world, peers[row], seats[row], rating, request, key)
        for index in range(params.seats):
            seat, stuffed = seats[row, index], ratings[row, params.requests + index]
            stuffed.rater, stuffed.subject, stuffed.value = index, NOBODY, 1.0
            if seat.rate_option >= state.STUFF:
                stuffed.subject = rules.ally_to_stuff(params, index, step)
            rules.finish_round(params, peers[row, index], seat)
            rewards[row, index] = seat.payoff
