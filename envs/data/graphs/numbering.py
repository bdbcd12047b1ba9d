"""From the nodes and edges that a source lists to an overlay."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from repgym.envs.arrays import Integers
from repgym.envs.data.frames import FRAME_NAME
from repgym.envs.data.overlay import Overlay
from repgym.envs.data.table import check_graph_size
from repgym.envs.files.text import TextFile

# Python refuses to convert thousands of digits, so such an id is a name.
INTEGER = re.compile(r"-?[0-9]{1,1000}")
DIRECTION_NOTES = {
    True: "The graph is directed. Direction is dropped, so every link runs both ways.",
    False: "The graph is undirected, so there is no direction to drop.",
    None: "Any direction is dropped, so every link runs both ways.",
}


def make_overlay(
    file: TextFile, ranks: Integers, ends: ArrayLike, directed: bool | None, notes: Sequence[str]
) -> Overlay:
    """Drop direction and self-loops, merge repeated edges, and note each change.

    Node `i` becomes peer `ranks[i]`. `ends` has a row of sources and a row of targets. `directed`
    is None if the source does not say.
    """
    nodes, (sources, targets) = len(ranks), ranks[np.asarray(ends, np.int64)]
    is_link = sources != targets
    loops = len(is_link) - int(is_link.sum())
    if loops == len(is_link):
        found = f"{loops:,} self-loop{'s' if loops > 1 else ''}" if loops else "no edges"
        raise file.error(None, f"the graph has {found}, and no link between two peers.")
    sources, targets = sources[is_link], targets[is_link]
    # The lowest bit holds the direction, so one sort finds both kinds of repeat.
    pairs = np.minimum(sources, targets) * nodes + np.maximum(sources, targets)
    arcs = _without_repeats(np.sort(2 * pairs + (sources > targets)))
    pairs = _without_repeats(arcs // 2)
    links = np.stack(np.divmod(pairs, nodes), axis=1).astype(np.int32)
    links.setflags(write=False)  # The digest is cached.

    repeats, reverses = len(sources) - len(pairs), len(arcs) - len(pairs)
    isolated = int((np.bincount(links.ravel(), minlength=nodes) == 0).sum())
    reversed_note = f", of which {reverses:,} ran the other way" if reverses else ""
    changes = (
        f"Edges listed: {len(is_link):,}. Any weights are ignored.",
        DIRECTION_NOTES[directed],
        f"Self-loops dropped: {loops:,}.",
        f"Repeated edges merged: {repeats:,}{reversed_note}.",
        f"Isolated nodes kept: {isolated:,}.",
    )
    path, sha256 = (file.name, file.sha256) if file.sha256 and file.name != FRAME_NAME else ("", "")
    return Overlay(nodes, links, (*file.notes, *notes, *changes), path, sha256, loops, repeats)


def networkx_overlay(
    file: TextFile, graph: Any, notes: Sequence[str] = (), labels: Sequence[str] | None = None
) -> Overlay:
    """For a graph of any class, with nodes of any type. Any `labels` name the nodes."""
    check_graph_size(file, None, len(graph), graph.number_of_edges())
    index = {node: place for place, node in enumerate(graph)}
    ends = np.fromiter(map(index.get, itertools.chain.from_iterable(graph.edges())), np.int64)
    ranks = ranks_of(labels or [_name(node) for node in index])
    return make_overlay(file, ranks, ends.reshape(-1, 2).T, graph.is_directed(), notes)


def ranks_of(names: Sequence[str]) -> Integers:
    """Each name's place in order: as numbers if all are whole numbers, and otherwise as text."""
    order = sorted(range(len(names)), key=names.__getitem__)
    if all(map(INTEGER.fullmatch, names)):
        order.sort(key=list(map(int, names)).__getitem__)
    return np.argsort(order)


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
    return "" if " at 0x" in text else text  # An object's address changes between runs too.
