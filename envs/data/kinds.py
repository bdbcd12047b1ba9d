"""Whether a file is a rating log or a graph."""

from typing import Literal

from repgym.envs.data import headings
from repgym.envs.data.contents import ends_by_contents
from repgym.envs.data.graphs.edge_checks import refuse_adjacency_matrix
from repgym.envs.data.graphs.edge_list import possible_ends, table_overlay
from repgym.envs.data.graphs.sources import open_graph, read_graph
from repgym.envs.data.layout import KONECT
from repgym.envs.data.log import RatingLog
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.overlay import Overlay
from repgym.envs.data.ratings import log_of, read_ratings
from repgym.envs.data.roles import chosen_places, renamed
from repgym.envs.data.scores import holds_scores
from repgym.envs.data.table import Table
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath

Kind = Literal["graph", "ratings"]


def read_data(
    path: FilePath, options: ReadOptions | None = None, kind: Kind | None = None
) -> Overlay | RatingLog:
    """Read a rating log or a graph. A broken log never becomes a graph.

    Args:
        path: The file, which may be compressed.
        options: What it leaves open.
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
        return table_overlay(found, options)
    try:
        return log_of(found, options)
    except InputError as failure:
        raise InputError(f"{failure} If this is a graph, add --as graph.") from None


def _has_no_score(table: Table, options: ReadOptions) -> bool:
    if {"rater", "rated", "score"}.intersection(options.columns):
        return False
    is_listed = options.columns and not isinstance(options.columns, dict)
    if is_listed or len(table.columns) == 2 or KONECT.match(table.file.text):
        return True
    if not table.names or headings.names_only_places(table.names):
        if table.names:
            refuse_adjacency_matrix(table)
        return bool(table.names) and len(possible_ends(table.names)) == 2
    names = renamed(table, chosen_places(table, options))
    if any(headings.role_of(name) == "score" for name in names):
        return False
    if any(headings.has_word(headings.CHANNEL, name) for name in names):
        return True
    ends = possible_ends(names)
    if len(ends) > 2 and not headings.named_ends(names):
        ends = ends_by_contents(names, table.columns)
    others = (i for i, name in enumerate(names) if i not in ends and not headings.is_no_score(name))
    has_raters = any(table.names[place].lower().startswith("rate") for place in ends)
    return len(ends) == 2 and not (
        has_raters or any(holds_scores(table.columns[i]) for i in others)
    )
