"""The parameters of a game that is played on an overlay, and the overlays that they generate."""

import functools
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, model_validator
from pydantic.json_schema import SkipJsonSchema

from repgym.envs.core.config import GameConfig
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
