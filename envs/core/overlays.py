"""Games on an overlay: their parameters, the links as rules see them, and a request's reach."""

import functools
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, InstanceOf, model_validator
from pydantic.json_schema import SkipJsonSchema

from repgym.envs.arrays import Integers, Masks
from repgym.envs.core.compiler import inlined_rule, rule
from repgym.envs.core.config import GameConfig
from repgym.envs.core.streams import pick
from repgym.envs.data.graphs import as_overlay
from repgym.envs.data.overlay import Overlay
from repgym.envs.errors import InputError
from repgym.envs.limits import MAX_EDGES, MAX_PEERS, require_memory

Topology = Literal["scale-free", "regular", "random", "small-world", "given"]
GIVEN = "given"
NETWORKX_BYTES_PER_LINK = 500


class OverlayConfig(GameConfig):
    """The parameters of a game that is played on an overlay.

    Attributes:
        graph: A path, a networkx graph or an `Overlay`. It is data, so `model_dump` leaves it out.
    """

    peers: int = Field(
        default=1000, ge=2, le=MAX_PEERS, description="Peers at the start, seats included."
    )
    topology: Topology = Field(
        default="scale-free", description="The overlay to generate. A graph sets it to given."
    )
    links_per_peer: int = Field(
        default=3,
        ge=1,
        le=1000,
        description="Links that each peer brings, so half the mean degree (m).",
    )
    rewiring: float = Field(
        default=0.1, ge=0, le=1, description="Chance that a small world's link is moved."
    )
    topology_seed: int = Field(
        default=0, ge=0, le=2**32 - 1, description="Picks the generated overlay."
    )
    graph: Annotated[SkipJsonSchema[InstanceOf[Overlay] | None], Field(exclude=True)] = None

    @model_validator(mode="before")
    @classmethod
    def _read_graph(cls, values: Any) -> Any:
        if not isinstance(values, dict) or values.get("graph") is None:
            return values
        overlay = as_overlay(values["graph"])
        return cls.parameters_from_graph(overlay) | values | {"graph": overlay}

    @model_validator(mode="after")
    def _fits_graph(self) -> Self:
        if self.graph is None:
            return self
        for key, value in (("peers", self.graph.nodes), ("topology", GIVEN)):
            if getattr(self, key) != value:
                raise ValueError(
                    f"{key} = {getattr(self, key)} does not go with a graph of {self.graph}. "
                    "Leave out one of them."
                )
        return self

    @model_validator(mode="after")
    def _links_fit(self) -> Self:
        if self.topology != GIVEN and self.peers * self.links_per_peer > MAX_EDGES:
            raise ValueError(
                f"{self.peers:,} peers with links_per_peer = {self.links_per_peer} is past the "
                f"limit of {MAX_EDGES:,} links."
            )
        return self

    @classmethod
    def parameters_from_graph(cls, overlay: Overlay) -> dict[str, Any]:
        """The parameters that a real overlay determines."""
        return {"peers": overlay.nodes, "topology": GIVEN, "graph": overlay}

    @property
    def peer_count(self) -> int:
        return self.peers

    @property
    def given_overlay(self) -> Overlay | None:
        return self.graph

    @property
    def overlay(self) -> Overlay:
        """The overlay that every world starts from."""
        if self.topology == GIVEN:
            return self._required_graph()
        return _generated(
            self.topology, self.peers, self.links_per_peer, self.rewiring, self.topology_seed
        )

    @property
    def max_initial_links(self) -> int:
        """An upper bound on the initial number of links, known without generating the overlay."""
        if self.topology == GIVEN:
            return len(self._required_graph().links)
        return self.peers * self.links_per_peer

    def _required_graph(self) -> Overlay:
        if self.graph is None:
            raise InputError(f'topology = "{GIVEN}" needs a graph. Give one with --graph.')
        return self.graph


@functools.lru_cache(maxsize=8)
def _generated(
    topology: str, peers: int, links_per_peer: int, rewiring: float, seed: int
) -> Overlay:
    import networkx as nx

    require_memory(
        peers * links_per_peer * NETWORKX_BYTES_PER_LINK,
        f"Generating an overlay of {peers:,} peers",
        "Use fewer peers or links.",
    )
    graph: nx.Graph[int]
    if peers <= (links_per_peer if topology == "scale-free" else 2 * links_per_peer + 1):
        graph = nx.complete_graph(peers)
    elif topology == "scale-free":
        graph = nx.barabasi_albert_graph(peers, links_per_peer, seed)
    elif topology == "regular":
        graph = _regular(peers, 2 * links_per_peer, seed)
    elif topology == "random":
        graph = nx.gnm_random_graph(peers, peers * links_per_peer, seed)
    else:
        graph = nx.watts_strogatz_graph(peers, 2 * links_per_peer, rewiring, seed)
    links = np.sort(np.array(graph.edges, dtype=np.int32), axis=1)
    links = links[np.lexsort(links.T[::-1])]
    links.flags.writeable = False  # Every game with these parameters shares it.
    return Overlay(peers, links)


def _regular(peers: int, degree: int, seed: int) -> Any:
    import networkx as nx

    # networkx pairs links at random until they fit, which a dense graph's almost never do.
    if 2 * degree > peers:
        return nx.complement(nx.random_regular_graph(peers - 1 - degree, peers, seed))
    return nx.random_regular_graph(degree, peers, seed)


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


MAX_REACH = 200_000_000
# Nodes are expanded in blocks, sized to fit this many entries even if far denser than the median.
BLOCK_ENTRIES = 2**24
SAMPLED_NODES = 64
# A dense table of who reaches whom is built if at least one pair in this many does.
WIDE = 4

# Unsigned, so that compiled code need not check for negative indices.
Nodes = NDArray[np.uint32]


class Reach(NamedTuple):
    """Node n reaches `peers[starts[n]:starts[n + 1]]`, in rising order, and not itself."""

    starts: Integers
    peers: Nodes


@functools.lru_cache(maxsize=2)
def reach_within(overlay: Overlay, hops: int) -> Reach:
    from scipy import sparse

    nodes, (one, other) = overlay.nodes, overlay.links.T
    linked = sparse.csr_array((np.ones(len(one), dtype=bool), (one, other)), shape=(nodes, nodes))
    step = sparse.csr_array(linked + linked.T + sparse.eye_array(nodes, dtype=bool))

    def from_nodes(sources: Integers) -> tuple[Integers, Nodes]:
        reached = step[sources]
        for _ in range(hops - 1):
            reached = reached @ step
        reached.sort_indices()
        counts = np.diff(reached.indptr).astype(np.int64)
        others = reached.indices[reached.indices != sources.repeat(counts)]
        return counts - 1, others.astype(np.uint32)

    def require_within_limit(entries: float) -> None:
        if entries > MAX_REACH:
            raise InputError(
                f"With hops = {hops}, the requests of {overlay} reach more than the limit of "
                f"{MAX_REACH:,} peers in all. Lower hops, or use a smaller overlay."
            )

    # The estimate is halved, so that a sample refuses only overlays far past the limit.
    sample = np.linspace(0, nodes - 1, 2 * SAMPLED_NODES + 1).astype(np.int64)[1::2]
    typical = float(np.median(from_nodes(sample)[0]))
    require_within_limit(typical * nodes / 2)
    size = max(1, min(nodes, BLOCK_ENTRIES // (16 * int(typical + 1))))
    blocks, total = [], 0
    for first in range(0, nodes, size):
        blocks.append(from_nodes(np.arange(first, min(nodes, first + size))))
        total += len(blocks[-1][1])
        require_within_limit(total)
    counts, peers = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return Reach(np.concatenate([[0], counts.cumsum()]), peers)


@functools.lru_cache(maxsize=2)
def dense_reach(overlay: Overlay, hops: int) -> Masks:
    """Whether each node reaches each other. It has no columns if few pairs do."""
    starts, peers = reach_within(overlay, hops)
    if WIDE * len(peers) < overlay.nodes**2:
        return np.zeros((overlay.nodes, 0), dtype=bool)
    reaches = np.zeros((overlay.nodes, overlay.nodes), dtype=bool)
    for node in range(overlay.nodes):
        reaches[node, peers[starts[node] : starts[node + 1]]] = True
    return reaches
