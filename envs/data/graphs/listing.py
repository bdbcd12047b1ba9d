"""A graph as its source lists it, and the one way in which that becomes an overlay."""

import itertools
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from repgym.envs.arrays import Integers
from repgym.envs.data.frames import FRAME_NAME
from repgym.envs.data.overlay import Overlay
from repgym.envs.errors import quote
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_EDGES, MAX_PEERS, require_memory

if TYPE_CHECKING:
    import networkx

# Python refuses to convert thousands of digits, so such an id is a name.
WHOLE_NUMBER = re.compile(r"-?[0-9]{1,1000}")
BYTES_PER_PEER, BYTES_PER_EDGE = 300, 100
# What networkx takes while it parses a file, for each of its characters.
BYTES_PER_LETTER = 25


@dataclass(frozen=True, eq=False)
class Listing:
    """Edge `i` runs from node `sources[i]` to node `targets[i]`, counted from 0.

    `names` gives the nodes' order. It is None if they are in order already. `directed` is None if
    the source does not say.
    """

    nodes: int
    sources: ArrayLike
    targets: ArrayLike
    names: Sequence[str] | None = None
    directed: bool | None = None
    notes: Sequence[str] = ()


def check_size(file: TextFile, line: int | None, peers: int = 0, edges: int = 0) -> None:
    """Refuse a size, declared or reached, that is past a limit or would not fit in memory."""
    for count, limit, what in ((peers, MAX_PEERS, "peers"), (edges, MAX_EDGES, "edges")):
        if count > limit:
            raise file.error(line, f"{count:,} {what} is past the limit of {limit:,}.")
    needed = peers * BYTES_PER_PEER + edges * BYTES_PER_EDGE
    require_memory(needed, f"Reading {file.name}", "Use a smaller graph.")


def check_room_to_parse(file: TextFile) -> None:
    """Refuse a file that networkx could not hold in memory."""
    needed = len(file.text) * BYTES_PER_LETTER
    require_memory(needed, f"Reading {file.name}", "Save the graph as an edge list.")


def count_in(text: str) -> int | None:
    """The number that a run of digits stands for."""
    return int(text) if text.isdecimal() and len(text) <= 100 else None


def is_networkx(source: object) -> TypeGuard["networkx.Graph[Any]"]:
    """Whoever holds such a graph has imported networkx, so this need not."""
    module = sys.modules.get("networkx")
    return module is not None and isinstance(source, module.Graph)


def list_networkx(
    graph: "networkx.Graph[Any]", file: TextFile, notes: Sequence[str] = ()
) -> Listing:
    """List a graph of any class, with nodes of any type."""
    check_size(file, None, len(graph), graph.number_of_edges())
    index = {node: place for place, node in enumerate(graph)}
    ends = np.fromiter(map(index.get, itertools.chain.from_iterable(graph.edges())), np.int64)
    names = [_name(node) for node in index]
    return Listing(len(index), ends[0::2], ends[1::2], names, graph.is_directed(), notes)


def added_nodes(names: Sequence[str]) -> list[str]:
    """A note on the nodes that only edges name."""
    first = f"The first is {quote(names[0])}." if names else ""
    return [f"Nodes added because an edge names them: {len(names):,}. {first}"] if names else []


def names_from_labels(labels: Sequence[str | None]) -> list[str] | None:
    """Labels name the nodes only if each node has its own. networkx keeps its names there."""
    names = [label for label in labels if label is not None]
    return names if len(set(names)) == len(labels) else None


def to_overlay(listing: Listing, file: TextFile, format_name: str | None = None) -> Overlay:
    """Number the peers, drop direction and self-loops, merge repeats, and note each."""
    nodes = listing.nodes
    sources, targets = np.asarray(listing.sources, np.int64), np.asarray(listing.targets, np.int64)
    if listing.names is not None:
        ranks = ranks_of(listing.names)
        sources, targets = ranks[sources], ranks[targets]
    apart = sources != targets
    loops = len(apart) - int(apart.sum())
    if loops == len(apart):
        found = f"{loops:,} self-loop{'s' * (loops > 1)}" if loops else "no edges"
        raise file.error(None, f"the graph has {found}, and no link between two peers.")
    sources, targets = sources[apart], targets[apart]
    # The lowest bit holds the direction, so one sort finds both kinds of repeat.
    pairs = np.minimum(sources, targets) * nodes + np.maximum(sources, targets)
    arcs = _without_repeats(np.sort(2 * pairs + (sources > targets)))
    pairs = _without_repeats(arcs // 2)
    links = np.stack(np.divmod(pairs, nodes), axis=1).astype(np.int32)
    links.setflags(write=False)  # The digest is cached.

    repeats, reverses = len(sources) - len(pairs), len(arcs) - len(pairs)
    isolated = int((np.bincount(links.ravel(), minlength=nodes) == 0).sum())
    direction = {
        True: "The graph is directed. Direction is dropped, so every link runs both ways.",
        False: "The graph is undirected, so there is no direction to drop.",
        None: "Any direction is dropped, so every link runs both ways.",
    }
    notes = (
        *([f"Format: {format_name}."] if format_name else []),
        *file.notes,
        *listing.notes,
        f"Edges listed: {len(apart):,}. Any weights are ignored.",
        direction[listing.directed],
        f"Self-loops dropped: {loops:,}.",
        f"Repeated edges merged: {repeats:,}"
        + (f", of which {reverses:,} ran the other way." if reverses else "."),
        f"Isolated nodes kept: {isolated:,}.",
    )
    is_file = file.sha256 and file.name != FRAME_NAME
    path, sha256 = (file.name, file.sha256) if is_file else ("", "")
    return Overlay(nodes, links, notes, path, sha256, loops, repeats)


def ranks_of(names: Sequence[str]) -> Integers:
    """Each name's place in order: as numbers if all are whole numbers, and otherwise as text."""
    order = sorted(range(len(names)), key=names.__getitem__)
    if all(map(WHOLE_NUMBER.fullmatch, names)):
        order.sort(key=list(map(int, names)).__getitem__)
    ranks = np.empty(len(names), dtype=np.int64)
    ranks[order] = np.arange(len(names))
    return ranks


def _without_repeats(ordered: Integers) -> Integers:
    return ordered[np.concatenate(([True], ordered[1:] != ordered[:-1]))]


def _name(node: object) -> str:
    """Text that is the same in every run. Nodes with the same text keep the graph's order."""
    if isinstance(node, str):
        return node
    if isinstance(node, float | np.floating) and float(node).is_integer():
        return str(int(node))
    if isinstance(node, tuple):
        return f"({', '.join(map(_name, node))})"
    if isinstance(node, frozenset):  # Its own text follows the hashes, which change between runs.
        return f"{{{', '.join(sorted(map(_name, node)))}}}"
    text = str(node)
    return "" if " at 0x" in text else text  # So does an object's address.
