"""Read an overlay from a graph file in any usual format, or take it from networkx."""

import os
import sys

from repgym.envs.data import sources
from repgym.envs.data.delimited import read_table
from repgym.envs.data.frames import frame_table, is_frame, json_table
from repgym.envs.data.graphs import formats
from repgym.envs.data.graphs.edge_list import find_ends, table_overlay
from repgym.envs.data.graphs.formats import overlay_file
from repgym.envs.data.graphs.numbering import networkx_overlay
from repgym.envs.data.graphs.pajek_metis import read_metis, read_pajek
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.overlay import Overlay
from repgym.envs.data.peers import index_peers
from repgym.envs.data.table import Table
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath, TextFile

__all__ = ["as_overlay", "overlay_file", "read_graph"]

READERS = {
    "GraphML": formats.read_graphml,
    "GML": formats.read_gml,
    "Pajek": read_pajek,
    "Matrix Market": formats.read_matrix_market,
}


def read_graph(path: FilePath, options: ReadOptions | None = None) -> Overlay:
    """Read an edge list, or a graph in any format that docs/data.md lists.

    Args:
        path: The file, which may be compressed.
        options: How to read what the file leaves ambiguous.

    Returns:
        Its overlay, with notes on how it was read.

    Raises:
        InputError: If the file is broken, ambiguous, past a limit, or has no links.
    """
    found = open_graph(path, options := ReadOptions.of(options))
    return found if isinstance(found, Overlay) else table_overlay(found, options)


def as_overlay(source: object, options: ReadOptions | None = None) -> Overlay:
    """Make an overlay of whatever holds a graph.

    Args:
        source: An overlay, the path of a graph file, a networkx graph or a DataFrame of links.
        options: How to read what a file or a DataFrame leaves ambiguous.

    Returns:
        The overlay, with notes on how it was read.

    Raises:
        InputError: If the source is of another type, broken, ambiguous, past a limit, or has no
            links.
    """
    if isinstance(source, Overlay):
        return source
    if isinstance(source, str | os.PathLike):
        return read_graph(source, options)
    if is_frame(source):
        return table_overlay(frame_table(source), ReadOptions.of(options))
    kind, networkx = type(source).__name__, sys.modules.get("networkx")
    if networkx and isinstance(source, networkx.Graph):  # A caller that has one has imported it.
        origin = TextFile("The networkx graph").with_format(f"networkx {kind}")
        return networkx_overlay(origin, source)
    raise InputError(
        "a graph must be the path of a file, a networkx graph, a DataFrame or an Overlay, not "
        f"{kind}."
    )


def open_graph(path: FilePath, options: ReadOptions) -> Overlay | Table:
    """The overlay of a file in a format for graphs, or else the file's table."""
    file = sources.open_data(path, options)
    if isinstance(file, Table):
        return file
    if sources.JSON_START.match(file.text):
        table, document = json_table(file)
        if isinstance(document.get("nodes"), list) and document["nodes"]:
            return formats.read_node_link(table, find_ends(table, options)[0], document)
        return table
    if found := sources.graph_format(file):
        return READERS[found](file.with_format(found))
    if not options.columns and (overlay := read_metis(file.with_format("METIS"))):
        return overlay
    return read_table(file, options, 2, lambda part: index_peers(part, find_ends(part, options)[0]))
