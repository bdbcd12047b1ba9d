"""The whitewash game's rules.

First come the formulas of Gupta and Singh and of the other newcomer policies. Then come the parts
of a round: who leaves and joins, the exchange of service, and each node's estimate and offer.
"""

import numpy as np

from repgym.envs.arrays import Actions, Record
from repgym.envs.common.rules import adaptive_offer, reaches, whitewash_level
from repgym.envs.core import pick, rule, substream, uniform
from repgym.envs.core.overlays import Network, attach, degree, index_neighbours, neighbours_of
from repgym.envs.whitewash import state
from repgym.envs.whitewash.state import WhitewashWorld

# The paper judges newcomers by their reputation after this many rounds.
JUDGED_AGE = 3
# In gossip each place has two masses: what it holds, and what it is sent.
HELD, SENT = range(2)


@rule
def is_legitimate(reputation: float, floor: float, ceiling: float) -> bool:
    """Whether a peer that leaves with this reputation is above suspicion of whitewashing."""
    return reaches(reputation, (floor + ceiling) / 2.0)


@rule
def grant_chance_of(params: Record, reputation: float) -> float:
    """The chance that a request is granted (equation 3)."""
    is_served = reputation >= params.service_threshold
    return float(reputation**params.allocation_exponent) if is_served else 0.0


@rule
def expected_growth(relative_degree: float, growth_factor: float, as_printed: bool) -> float:
    """The share by which a neighbourhood should have grown: G − 1 (equation 22, or its repair)."""
    if as_printed:
        return relative_degree * growth_factor - 1.0
    return relative_degree * (growth_factor - 1.0)


@rule
def min_offer_taken(honesty: float, price: float, exponent: float) -> float:
    """The lowest offer at which a resident whitewashes, given its honesty (equation 1)."""
    return honesty if price == 0.0 else float((honesty**exponent + price) ** (1.0 / exponent))


@rule
def updated_stranger_ratio(ratio: float, gave: float, received: float, memory: float) -> float:
    """Feldman's ratio of the service that strangers give to the service that they receive."""
    consumed = memory / (1.0 + ratio)
    return min(memory, (consumed * ratio + gave) / (consumed + received))


@rule
def offer_of(params: Record, node: Record, ceiling: float) -> float:
    if params.policy == state.ADAPTIVE:
        return adaptive_offer(node.level, node.peak, params.min_initial_reputation, ceiling)
    if params.policy == state.FELDMAN:
        return min(ceiling, float(node.stranger_ratio ** (1.0 / params.allocation_exponent)))
    if params.policy == state.FIXED and params.fixed_offer != state.AT_CEILING:
        return float(params.fixed_offer)
    return 0.0 if params.policy == state.DISTRUST else ceiling


@rule
def offer_for(world: WhitewashWorld, place: int, hosts: int, round_key: np.uint64) -> float:
    """The offer to a new identity at this place, by a random host among the first `hosts` peers."""
    if world.params.on_overlay and place < world.population.places:
        around = neighbours_of(world.network, place)
        if len(around):
            drawn = pick(substream(round_key, state.HOSTS), place, len(around))
            return float(world.offers[around[drawn]])
    listed = pick(substream(round_key, state.HOSTS), place, hosts)
    no_gaps = world.params.departure_rate == 0.0  # Then skip the roster, whose look-up is slow.
    return float(world.offers[listed if no_gaps else world.network.roster[listed]])


@rule
def set_reputation(params: Record, peer: Record, reputation: float) -> None:
    if reputation != peer.reputation:
        peer.reputation = reputation
        peer.grant_chance = grant_chance_of(params, reputation)


@rule
def take_identity(params: Record, peer: Record, reputation: float, entry: int) -> None:
    set_reputation(params, peer, reputation)
    peer.entry, peer.age = entry, 0
    peer.provided = peer.requested = 0.0
    peer.payoff = -params.identity_price


@rule
def occupy_place(world: WhitewashWorld, place: int, honesty: float, step: int) -> None:
    """Put a new person, with a new node, in an empty place during round `step`."""
    params, peer, node = world.params, world.peers[place], world.nodes[place]
    world.network.present[place] = True
    world.population.size += 1
    world.population.changed = True
    peer.honesty = honesty
    peer.min_offer = min_offer_taken(honesty, params.identity_price, params.allocation_exponent)
    peer.attempts = peer.successes = 0
    peer.share = state.BY_PROTOCOL
    node.stranger_ratio, node.size, node.level = 1.0, 0.0, 0.0
    node.peak = world.population.ceiling
    for slot in range(params.peak_window):
        world.recent_levels[place, slot] = 0.0
    world.recent_levels[place, (step + params.peak_window - 1) % params.peak_window] = node.peak


@rule
def add_newcomer(
    world: WhitewashWorld, place: int, hosts: int, round_key: np.uint64, step: int
) -> None:
    occupy_place(world, place, uniform(substream(round_key, state.HONESTY), place), step)
    offer = offer_for(world, place, hosts, round_key)
    take_identity(world.params, world.peers[place], offer, state.ARRIVED)


@rule
def report_departure(world: WhitewashWorld, place: int) -> bool:
    """Tell the neighbours of a departure if it is legitimate, and return whether it is."""
    floor, ceiling = world.params.min_initial_reputation, world.population.ceiling
    if not is_legitimate(world.peers[place].reputation, floor, ceiling):
        return False
    for neighbour in neighbours_of(world.network, place):
        world.reports[neighbour] -= 1.0
    return True


@rule
def play_seats(world: WhitewashWorld, actions: Actions, round_key: np.uint64) -> None:
    params = world.params
    last = params.serve_levels - 1
    for seat in range(params.seats):
        peer, option = world.peers[seat], actions[seat, state.SERVE]
        peer.entry, peer.payoff = state.STAYED, 0.0
        peer.share = (last - (option - 1)) / last if option else state.BY_PROTOCOL
        totals = world.seat_totals[seat]
        totals.off_protocol += option > 0
        if actions[seat, state.WHITEWASH] and not params.permanent_identities:
            offer = offer_for(world, seat, world.population.size, round_key)
            totals.whitewashes += 1
            totals.hidden_whitewashes += report_departure(world, seat)
            totals.offers_taken += 0.0 if params.order == state.ATTEMPTS_FIRST else offer
            take_identity(params, peer, offer, state.WHITEWASHED)


@rule
def maybe_whitewash(world: WhitewashWorld, place: int, hosts: int, round_key: np.uint64) -> None:
    """A resident tries to whitewash with a chance of successes over attempts (equation 37)."""
    peer = world.peers[place]
    if peer.attempts and (
        peer.successes == 0
        or uniform(substream(round_key, state.TRIES), place) >= peer.successes / peer.attempts
    ):
        return
    if world.params.order != state.OFFER_FIRST:
        if peer.min_offer > world.population.ceiling:  # No offer could tempt it.
            return
        peer.tried = 1
        if world.params.residents_can_hide:
            report_departure(world, place)
    peer.attempts += 1
    if world.params.order != state.ATTEMPTS_FIRST:
        accept_if_enough(world, place, offer_for(world, place, hosts, round_key))


@rule
def accept_if_enough(world: WhitewashWorld, place: int, offer: float) -> None:
    """A resident that has tried to whitewash goes through with it if the offer is enough."""
    peer = world.peers[place]
    if offer >= peer.min_offer:
        peer.successes += 1
        peer.share = 0.0
        if world.params.residents_can_hide and not peer.tried:
            report_departure(world, place)
        take_identity(world.params, peer, offer, state.WHITEWASHED)


@rule
def apply_new_offers(world: WhitewashWorld, round_key: np.uint64) -> None:
    """Under `attempts-first`, give those that joined or tried the offers that were just set."""
    for place in world.network.roster[: world.population.size]:
        peer, offer = world.peers[place], offer_for(world, place, world.population.size, round_key)
        if peer.entry != state.STAYED:
            set_reputation(world.params, peer, offer)
            if place < world.params.seats:
                world.seat_totals[place].offers_taken += offer
        elif peer.tried:
            accept_if_enough(world, place, offer)


@rule
def play_residents(world: WhitewashWorld, hosts: int, round_key: np.uint64, step: int) -> None:
    params, population, present = world.params, world.population, world.network.present
    departures = substream(round_key, state.DEPARTURES)
    arrivals = substream(round_key, state.ARRIVALS)
    for place in range(params.seats, population.places):
        peer = world.peers[place]
        peer.entry, peer.payoff, peer.share, peer.tried = state.STAYED, 0.0, state.BY_PROTOCOL, 0
        may_leave = params.departure_rate > 0.0 and present[place] and population.size > 1
        if may_leave and uniform(departures, place) < params.departure_rate:
            report_departure(world, place)
            present[place] = False
            population.size -= 1
            population.changed = True
        if not present[place]:
            if uniform(arrivals, place) < params.arrival_rate:
                add_newcomer(world, place, hosts, round_key, step)
        elif not params.permanent_identities:
            maybe_whitewash(world, place, hosts, round_key)


@rule
def grow(world: WhitewashWorld, places: int, hosts: int, round_key: np.uint64, step: int) -> None:
    """Add places, each with a newcomer, until there are `places`."""
    population, links = world.population, substream(round_key, state.LINKS)
    for place in range(population.places, places):
        population.links = attach(
            world.network,
            place,
            population.links,
            world.params.links_per_peer,
            substream(links, place),
        )
        add_newcomer(world, place, hosts, round_key, step)
    population.places = places


@rule
def grant_chance_at(world: WhitewashWorld, place: int) -> float:
    """The chance that the protocol grants a peer's request. An untracked peer has reputation μ."""
    is_tracked = place < world.params.tracked_places
    return float(world.peers[place].grant_chance if is_tracked else world.params.protocol_share)


@rule
def update_protocol_share(world: WhitewashWorld) -> float:
    """Update what the protocol asks and who follows it. Returns the others' service, per peer."""
    population = world.population
    chances, fixed_shares, cooperators = 0.0, 0.0, 0
    for place in world.network.roster[: population.size]:
        peer = world.peers[place]
        chances += grant_chance_at(world, place)
        if peer.share == state.BY_PROTOCOL or place >= world.params.tracked_places:
            cooperators += 1
        else:
            fixed_shares += peer.share
    population.protocol_share = chances / population.size
    population.cooperating = cooperators / population.size
    return float(fixed_shares / population.size)


@rule
def granted_share(chance: float, requests: int, key: np.uint64) -> float:
    granted = 0
    for request in range(requests):
        granted += uniform(key, request) < chance
    return granted / requests


@rule
def record_service(params: Record, peer: Record) -> None:
    """Reputation is service provided over service requested (equations 2 and 9)."""
    peer.provided = params.reputation_memory * peer.provided + peer.given
    peer.requested = params.reputation_memory * peer.requested + peer.load
    peer.age += 1
    if peer.load > 0.0:
        set_reputation(params, peer, peer.provided / peer.requested)


@rule
def load_of(network: Network, place: int) -> float:
    """The service that a peer is asked for, if each peer divides one unit among its neighbours."""
    load = 0.0
    for neighbour in neighbours_of(network, place):
        load += 1.0 / degree(network, neighbour)
    return load


@rule
def ask_neighbours(world: WhitewashWorld, place: int) -> None:
    """Write a peer's load, and the shares that it would serve and receive."""
    peer, around = world.peers[place], neighbours_of(world.network, place)
    due = granted = 0.0
    for neighbour in around:
        other = world.peers[neighbour]
        due += grant_chance_at(world, neighbour) / degree(world.network, neighbour)
        granted += peer.grant_chance if other.share == state.BY_PROTOCOL else other.share
    peer.load = load_of(world.network, place)
    peer.served = due / peer.load if len(around) else 0.0
    peer.received = granted / max(1, len(around))


@rule
def exchange_service(world: WhitewashWorld, round_key: np.uint64) -> None:
    params, population = world.params, world.population
    given_to_all = update_protocol_share(world) if params.tracked_places else 0.0
    for place in world.network.roster[: population.size * params.on_overlay]:
        ask_neighbours(world, place)
    for place in world.network.roster[: population.size]:
        peer = world.peers[place]
        if not params.on_overlay:
            peer.load, peer.served = 1.0, population.protocol_share
            peer.received = population.cooperating * peer.grant_chance + given_to_all
        served = peer.served if peer.share == state.BY_PROTOCOL else peer.share
        received = peer.received
        if params.requests:
            to_it = substream(substream(round_key, state.GIVEN), place)
            by_it = substream(substream(round_key, state.RECEIVED), place)
            served = granted_share(served, params.requests, to_it)
            received = granted_share(received, params.requests, by_it)
        peer.served, peer.given, peer.received = served, served * peer.load, received
        peer.payoff += received - peer.given + (params.service_bonus if received > 0.0 else 0.0)
        record_service(params, peer)


@rule
def learn_ceiling(world: WhitewashWorld) -> None:
    reputations, judged = 0.0, 0
    for place in world.network.roster[: world.population.size]:
        if world.peers[place].age == JUDGED_AGE:
            reputations += world.peers[place].reputation
            judged += 1
    if judged:
        world.population.ceiling = max(world.params.min_initial_reputation, reputations / judged)


@rule
def refresh_network(world: WhitewashWorld) -> None:
    """Bring the neighbour lists up to date, after peers have come or gone."""
    population, network = world.population, world.network
    index_neighbours(network, population.places, population.links)
    population.mean_degree = network.starts[population.places] / population.size
    for place in range(population.places):
        total = 0
        for neighbour in neighbours_of(network, place):
            total += degree(network, neighbour)
        world.nodes[place].neighbour_degrees = total
    population.changed = False


@rule
def complete_reports(world: WhitewashWorld) -> None:
    """Add arrivals to each node's report, and subtract the growth that it expects.

    Legitimate departures have already been subtracted.
    """
    params, population = world.params, world.population
    for place in range(population.places):
        node, links = world.nodes[place], degree(world.network, place)
        if world.peers[place].entry != state.STAYED or world.peers[place].tried:
            for neighbour in neighbours_of(world.network, place):
                world.reports[neighbour] += 1.0
        growth_factor = node.growth_factor if params.gossip_steps else population.growth_factor
        if links and (params.paper_growth or growth_factor != 1.0):
            mean_degree = node.mean_degree if params.gossip_steps else population.mean_degree
            relative_degree = node.neighbour_degrees / links / mean_degree
            growth = expected_growth(relative_degree, growth_factor, params.paper_growth)
            world.reports[place] -= node.degree * growth
        node.degree = links


@rule
def update_stranger_ratios(world: WhitewashWorld) -> None:
    for place in world.network.roster[: world.population.size]:
        gave, received, seen = 0.0, 0.0, False
        for neighbour in neighbours_of(world.network, place):
            peer = world.peers[neighbour]
            if peer.entry != state.STAYED:
                gave, received, seen = gave + peer.given, received + peer.received, True
        if seen:
            node = world.nodes[place]
            node.stranger_ratio = updated_stranger_ratio(
                node.stranger_ratio, gave, received, world.params.stranger_memory
            )


@rule
def set_offers(world: WhitewashWorld, step: int) -> None:
    params, population = world.params, world.population
    slot = step % params.peak_window
    for place in world.network.roster[: population.size]:
        node, reports = world.nodes[place], 0.0
        for neighbour in neighbours_of(world.network, place):
            reports += world.reports[neighbour]
        node.level = whitewash_level(reports, node.neighbour_degrees)
        world.recent_levels[place, slot] = node.level
        peak = 0.0
        for earlier in range(params.peak_window):
            peak = max(peak, world.recent_levels[place, earlier])
        node.peak = peak
        world.offers[place] = offer_of(params, node, population.ceiling)
    for place in range(population.places):
        world.reports[place] = 0.0


@rule
def set_mass(mass: Record, count: float, links: float, weight: float) -> None:
    mass.count, mass.degree, mass.weight = count, links, weight


@rule
def add_mass(mass: Record, other: Record) -> None:
    set_mass(mass, mass.count + other.count, mass.degree + other.degree, mass.weight + other.weight)


@rule
def push_halves(world: WhitewashWorld, key: np.uint64) -> None:
    """One step of gossip: each peer sends half of its mass to a random neighbour."""
    roster, masses = world.network.roster[: world.population.size], world.masses
    for place in roster:
        neighbours, held = neighbours_of(world.network, place), masses[place, HELD]
        if len(neighbours):
            set_mass(held, held.count / 2.0, held.degree / 2.0, held.weight / 2.0)
            add_mass(masses[neighbours[pick(key, place, len(neighbours))], SENT], held)
    for place in roster:
        add_mass(masses[place, HELD], masses[place, SENT])
        set_mass(masses[place, SENT], 0.0, 0.0, 0.0)


@rule
def gossip(world: WhitewashWorld, key: np.uint64) -> None:
    """Push-sum gossip, by which each node estimates the network's size and mean degree."""
    roster = world.network.roster[: world.population.size]
    anchor = roster[0]
    for place in roster:
        set_mass(world.masses[place, HELD], 1.0, float(degree(world.network, place)), 0.0)
        if degree(world.network, place) > degree(world.network, anchor):
            anchor = place
    world.masses[anchor, HELD].weight = 1.0
    for step in range(world.params.gossip_steps):
        push_halves(world, substream(key, step))
    for place in roster:
        node, held = world.nodes[place], world.masses[place, HELD]
        size = held.count / held.weight if held.weight > 0.0 else 0.0
        node.growth_factor = size / node.size if size > 0.0 and node.size > 0.0 else 1.0
        node.size, node.mean_degree = size, held.degree / held.count
