"""Whether a file is a rating log or a graph."""

from typing import Literal

from repgym.envs.data import headings, roles
from repgym.envs.data.graphs import edge_list, open_graph, read_graph
from repgym.envs.data.log import RatingLog
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.overlay import Overlay
from repgym.envs.data.ratings import log_of, read_ratings
from repgym.envs.data.table import KONECT, Table
from repgym.envs.data.values import holds_scores
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath

Kind = Literal["graph", "ratings"]


def read_data(
    path: FilePath, options: ReadOptions | None = None, kind: Kind | None = None
) -> Overlay | RatingLog:
    """Read a rating log or a graph. A broken log never becomes a graph.

    Args:
        path: The file, which may be compressed.
        options: How to read what the file leaves ambiguous.
        kind: Which of the two it is. By default, its shape decides.

    Returns:
        The overlay or the log, with notes on how it was read.

    Raises:
        InputError: If the file is broken, ambiguous or past a limit.
    """
    options = ReadOptions.of(options)
    if kind:
        return read_graph(path, options) if kind == "graph" else read_ratings(path, options)
    found = open_graph(path, options)
    if isinstance(found, Overlay):
        return found
    if _has_no_score(found, options):
        return edge_list.table_overlay(found, options)
    try:
        return log_of(found, options)
    except InputError as failure:
        raise InputError(f"{failure} If this is a graph, add --as graph.") from None


def _has_no_score(table: Table, options: ReadOptions) -> bool:
    if {"rater", "rated", "score"}.intersection(options.columns):
        return False
    if options.lists_roles or len(table.columns) == 2 or KONECT.match(table.file.text):
        return True
    if not table.names:
        return False
    if not roles.has_names(table):
        edge_list.refuse_adjacency_matrix(table)
        return len(edge_list.possible_ends(table.names)) == 2
    names = roles.renamed(table, roles.chosen_places(table, options))
    if any(headings.role_of(name) == "score" for name in names):
        return False
    if any(headings.has_word(headings.CHANNEL, name) for name in names):
        return True
    ends, _ = edge_list.ends_under_header(table, names)
    if len(ends) != 2 or any(table.names[place].lower().startswith("rate") for place in ends):
        return False
    others = (i for i, name in enumerate(names) if not headings.rules_out_score(name))
    return not any(holds_scores(table.columns[i]) for i in others if i not in ends)
