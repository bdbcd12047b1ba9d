"""METIS: the numbers of nodes and edges, then each node's neighbours on a line of its own.

It has no mark, and if every node has two to four neighbours it has the shape of an edge list. What
shows it is that each link is listed at both of its ends.
"""

import re
from array import array

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data.formats import has_extension
from repgym.envs.data.graphs.listing import Listing, check_size, count_in
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_EDGES

SIZES = re.compile(
    r"(?:[ \t]*+(?:[%#].*+)?\n)*+[ \t]*+"
    r"([1-9]\d{0,17})[ \t]+(\d{1,18})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,3}))?)?[ \t]*\n"
)
# In fewer, the rows of an edge list may mirror each other by chance.
MIN_MIRRORED = 8
MOSTLY = 0.8


def read_metis(file: TextFile) -> Listing | None:
    """The graph, or None if the file is something else. Edge lists use METIS's extensions too."""
    if not (sizes := SIZES.match(file.text)):
        return None
    nodes, edges, line = int(sizes[1]), int(sizes[2]), file.line_at(sizes.end() - 1)
    body, named = file.text[sizes.end() :], has_extension(file, "graph|metis")
    # This spares nearly every edge list the work below.
    filled = body.rstrip().count("\n") + 1 - body.count("%")
    if not named and not nodes / 2 <= filled <= 2 * nodes + 1:
        return None
    rows = [text for text in body.removesuffix("\n").split("\n") if text.lstrip()[:1] != "%"]
    if sum(map(bool, map(str.strip, rows))) == nodes:  # No blank line stands for a lone node.
        rows = [text for text in rows if text.strip()]
    arcs = _arcs(rows, nodes, sizes[3] or "", int(sizes[4] or 1))
    if arcs is None:
        return None
    sources, targets = arcs
    size = max(int(targets.max()) + 1, len(rows))
    mirrored = np.isin(targets * size + sources, sources * size + targets) & (sources != targets)
    if mirrored.all() and len(sources) == 2 * edges and (named or nodes <= len(rows) + 1):
        check_size(file, line, nodes, edges)
        note = f"Line {line} gives the sizes, and each later line the neighbours of one node."
        once = sources < targets
        return Listing(nodes, sources[once], targets[once], None, False, [note])
    checkable = mirrored[targets < len(rows)]
    # A path that is listed backwards mirrors itself too, but its middle row names its own number.
    mostly = checkable.sum() >= MIN_MIRRORED and checkable.mean() >= MOSTLY
    if mostly and (sources != targets).all():
        raise file.error(
            line,
            f"this looks like a METIS adjacency list of {nodes:,} nodes and {edges:,} edges, but "
            "its lines do not list each of those edges at both ends. It may be cut short.",
        )
    return None


def _arcs(rows: list[str], nodes: int, form: str, weights: int) -> tuple[Integers, Integers] | None:
    """Each row's number with each neighbour that it lists, counted from 0."""
    has_size, has_weights, weighs_edges = (digit == "1" for digit in form.zfill(3))
    start, step = has_size + has_weights * weights, 1 + weighs_edges
    sources, targets = array("q"), array("q")
    for row, text in enumerate(rows):
        for field in text.split()[start::step]:
            neighbour = count_in(field)
            if not neighbour or neighbour > min(nodes, MAX_EDGES):
                return None
            sources.append(row)
            targets.append(neighbour - 1)
    return (np.array(sources), np.array(targets)) if sources else None
