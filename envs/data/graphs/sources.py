"""From whatever the user has to an overlay."""

import os

from repgym.envs.data import formats
from repgym.envs.data.delimited import read_table
from repgym.envs.data.frames import frame_table, is_frame
from repgym.envs.data.graphs.edge_list import find_ends, table_overlay
from repgym.envs.data.graphs.gml import read_gml
from repgym.envs.data.graphs.graphml import read_graphml
from repgym.envs.data.graphs.listing import is_networkx, list_networkx, to_overlay
from repgym.envs.data.graphs.matrix_market import read_matrix_market
from repgym.envs.data.graphs.metis import read_metis
from repgym.envs.data.graphs.node_link import read_node_link
from repgym.envs.data.graphs.pajek import read_pajek
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.overlay import Overlay
from repgym.envs.data.peers import index_peers
from repgym.envs.data.records import read_records
from repgym.envs.data.table import Table
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath, TextFile

READERS = {
    "GraphML": read_graphml,
    "GML": read_gml,
    "Pajek": read_pajek,
    "Matrix Market": read_matrix_market,
}


def read_graph(path: FilePath, options: ReadOptions | None = None) -> Overlay:
    """Read an edge list, or a graph in any format that docs/data.md lists.

    Args:
        path: The file, which may be compressed.
        options: What it leaves open.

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
        options: What a file or a DataFrame leaves open.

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
    if is_networkx(source):
        origin = TextFile("The networkx graph", "", "")
        return to_overlay(
            list_networkx(source, origin), origin, f"networkx {type(source).__name__}"
        )
    if is_frame(source):
        return table_overlay(frame_table(source), ReadOptions.of(options))
    raise InputError(
        "a graph must be the path of a file, a networkx graph, a DataFrame or an Overlay, not "
        f"{type(source).__name__}."
    )


def open_graph(path: FilePath, options: ReadOptions) -> Overlay | Table:
    """The overlay of a file in a format for graphs, or else the file's table."""
    file = formats.open_data(path, options)
    if isinstance(file, Table):
        return file
    if found := formats.graph_format(file):
        return to_overlay(READERS[found](file), file, found)
    if formats.is_json(file):
        table, document = read_records(file)
        if not (isinstance(document.get("nodes"), list) and document["nodes"]):
            return table
        return to_overlay(read_node_link(table, find_ends(table, options)[0], document), table.file)
    if not options.columns and (listing := read_metis(file)):
        return to_overlay(listing, file, "METIS")

    def count_peers(part: Table) -> None:
        index_peers([part.columns[place] for place in find_ends(part, options)[0]])

    return read_table(file, options, 2, count_peers)
