"""The peers that a flooded request reaches from each node of an overlay."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Integers, Masks
from repgym.envs.data.overlay import Overlay
from repgym.envs.errors import InputError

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
