"""The exchange of service in a round, and the reputations that follow from it."""

import numpy as np

from repgym.envs.arrays import Record
from repgym.envs.core import rule, substream, uniform
from repgym.envs.core.network import Network, degree, neighbours_of
from repgym.envs.whitewash import state
from repgym.envs.whitewash.identities import set_reputation
from repgym.envs.whitewash.state import WhitewashWorld

# The paper judges newcomers by their reputation after this many rounds.
PROVEN_AGE = 3


@rule
def claim_at(world: WhitewashWorld, place: int) -> float:
    """What the protocol owes a peer. One that is not followed is the paper's, with reputation μ."""
    is_followed = place < world.terms.followed_places
    return float(world.peers[place].claim if is_followed else world.terms.protocol_share)


@rule
def follow_reputations(world: WhitewashWorld) -> float:
    """Update the protocol share and who follows it. Returns what fixed shares give each peer."""
    society = world.society
    claims, fixed_shares, cooperators = 0.0, 0.0, 0
    for place in world.network.roster[: society.size]:
        peer = world.peers[place]
        claims += claim_at(world, place)
        if peer.share == state.BY_PROTOCOL or place >= world.terms.followed_places:
            cooperators += 1
        else:
            fixed_shares += peer.share
    society.protocol_share = claims / society.size
    society.cooperating = cooperators / society.size
    return float(fixed_shares / society.size)


@rule
def granted_share(chance: float, requests: int, key: np.uint64) -> float:
    granted = 0
    for request in range(requests):
        granted += uniform(key, request) < chance
    return granted / requests


@rule
def record_service(terms: Record, peer: Record) -> None:
    """Reputation is service provided over service requested (equations 2 and 9)."""
    peer.provided = terms.reputation_memory * peer.provided + peer.given
    peer.requested = terms.reputation_memory * peer.requested + peer.load
    peer.age += 1
    if peer.load > 0.0:
        set_reputation(terms, peer, peer.provided / peer.requested)


@rule
def load_of(network: Network, place: int) -> float:
    """What it is asked for, if each peer divides its unit among its neighbours."""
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
        due += claim_at(world, neighbour) / degree(world.network, neighbour)
        granted += peer.claim if other.share == state.BY_PROTOCOL else other.share
    peer.load = load_of(world.network, place)
    peer.served = due / peer.load if len(around) else 0.0
    peer.received = granted / max(1, len(around))


@rule
def exchange_service(world: WhitewashWorld, round_key: np.uint64) -> None:
    terms, society = world.terms, world.society
    given_to_all = follow_reputations(world) if terms.followed_places else 0.0
    for place in world.network.roster[: society.size * terms.on_overlay]:
        ask_neighbours(world, place)
    for place in world.network.roster[: society.size]:
        peer = world.peers[place]
        if not terms.on_overlay:
            peer.load, peer.served = 1.0, society.protocol_share
            peer.received = society.cooperating * peer.claim + given_to_all
        served = peer.served if peer.share == state.BY_PROTOCOL else peer.share
        received = peer.received
        if terms.requests:
            to_it = substream(substream(round_key, state.GIVEN), place)
            by_it = substream(substream(round_key, state.RECEIVED), place)
            served = granted_share(served, terms.requests, to_it)
            received = granted_share(received, terms.requests, by_it)
        peer.served, peer.given, peer.received = served, served * peer.load, received
        peer.payoff += received - peer.given + (terms.service_bonus if received > 0.0 else 0.0)
        record_service(terms, peer)


@rule
def learn_ceiling(world: WhitewashWorld) -> None:
    reputations, proven = 0.0, 0
    for place in world.network.roster[: world.society.size]:
        if world.peers[place].age == PROVEN_AGE:
            reputations += world.peers[place].reputation
            proven += 1
    if proven:
        world.society.ceiling = max(world.terms.min_initial_reputation, reputations / proven)
