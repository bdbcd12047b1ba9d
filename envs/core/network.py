"""One world's overlay as compiled rules see it. A place is the index of a peer's node."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Masks
from repgym.envs.core.compiler import inlined_rule, rule
from repgym.envs.core.streams import pick

# Unsigned, so that compiled code need not check for negative indices.
Places = NDArray[np.uint32]


class Network(NamedTuple):
    """Arrays for a batch of worlds, or one row of each for a single world.

    `ends` holds both ends of each link in turn. `roster` lists the peers that are present, and the
    neighbours of p are `neighbours[starts[p]:starts[p + 1]]`.
    """

    present: Masks
    ends: Places
    roster: Places
    starts: Places
    neighbours: Places


def empty_networks(worlds: int, places: int, links: int) -> Network:
    return Network(
        present=np.zeros((worlds, places), dtype=bool),
        ends=np.zeros((worlds, 2 * links), dtype=np.uint32),
        roster=np.zeros((worlds, places), dtype=np.uint32),
        starts=np.zeros((worlds, places + 1), dtype=np.uint32),
        neighbours=np.zeros((worlds, 2 * links), dtype=np.uint32),
    )


def network_bytes(places: int, links: int) -> int:
    return 9 * places + 16 * links


@rule
def place_peers(network: Network, ends: Places, peers: int, seats: int, key: np.uint64) -> None:
    """Copy an overlay's link `ends`, with the seats moved to random nodes."""
    node_of, place_of = network.roster, network.starts  # Unused until `index_neighbours` runs.
    for place in range(peers):
        node_of[place] = place
    for seat in range(seats):
        other = seat + pick(key, seat, peers - seat)
        node_of[seat], node_of[other] = node_of[other], node_of[seat]
    for place in range(peers):
        place_of[node_of[place]] = place
    for end in range(len(ends)):
        network.ends[end] = place_of[ends[end]]


@rule
def index_neighbours(network: Network, places: int, links: int) -> None:
    """Rebuild the roster and the neighbour lists, from the links between present peers."""
    present, ends, starts = network.present, network.ends, network.starts
    for place in range(places + 1):
        starts[place] = 0
    for link in range(links):
        one, other = ends[2 * link], ends[2 * link + 1]
        if present[one] and present[other]:
            starts[one] += 1
            starts[other] += 1
    listed = 0
    for place in range(places):
        starts[place + 1] += starts[place]
        if present[place]:
            network.roster[listed] = place
            listed += 1
    # Each start now marks the end of its list. Filling backwards moves it to the beginning.
    for link in range(links - 1, -1, -1):
        one, other = ends[2 * link], ends[2 * link + 1]
        if present[one] and present[other]:
            starts[one] -= 1
            starts[other] -= 1
            network.neighbours[starts[one]] = other
            network.neighbours[starts[other]] = one


@rule
def degree(network: Network, place: int) -> int:
    return int(np.int64(network.starts[place + 1]) - np.int64(network.starts[place]))


@inlined_rule
def neighbours_of(network: Network, place: int) -> Places:
    return network.neighbours[network.starts[place] : network.starts[place + 1]]


@rule
def attach(network: Network, place: int, links: int, new_links: int, key: np.uint64) -> int:
    """Link a new peer by preferential attachment, and return the new number of links."""
    ends, added = network.ends, links
    for index in range(new_links):
        target, known = ends[pick(key, index, 2 * links)], False
        for link in range(links, added):
            known |= ends[2 * link + 1] == target
        if not known:
            ends[2 * added], ends[2 * added + 1] = place, target
            added += 1
    return added
