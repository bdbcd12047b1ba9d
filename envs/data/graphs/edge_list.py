"""Edge lists: a link in each row, as SNAP, KONECT, networkx, Gephi and spreadsheets write them."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from repgym.envs.data import contents, roles
from repgym.envs.data.graphs import edge_checks
from repgym.envs.data.graphs.listing import Listing, check_size, ranks_of, to_overlay
from repgym.envs.data.headings import (
    END_ROLES,
    QUANTITY,
    describes_the_link,
    has_word,
    named_ends,
    names_only_places,
    role_of,
)
from repgym.envs.data.layout import KONECT
from repgym.envs.data.numbers import is_number
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.overlay import Overlay
from repgym.envs.data.sides import index_ends
from repgym.envs.data.table import Column, Table
from repgym.envs.data.times import looks_like_time
from repgym.envs.errors import InputError, quote

# It gives no list to copy, since a list that does not fit the file would give a wrong graph.
SAY_WHICH = (
    "Say which columns are the ends: set data.columns to one of source, target or skip for each, "
    'with commas between, or name them by their header, as in {source="from", target="to"}.'
)
ARROW = re.compile(r"[-<>=→]+")
FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*")
# A source, a target, a weight and a time.
MAX_UNNAMED = 4


def table_overlay(table: Table, options: ReadOptions) -> Overlay:
    """The overlay whose links are a table's rows."""
    is_told = options.columns or KONECT.match(table.file.text)
    if table.separator and not is_told:
        edge_checks.refuse_adjacency_matrix(table)
    places, inferred = find_ends(table, options)
    if table.separator and not is_told:
        edge_checks.refuse_adjacency_list(table, places)
        _refuse_wrong_ends(table, places)
    check_size(table.file, None, edges=len(table))
    names, ends, apart, id_notes = index_ends(table, places, options.ids)
    used = table.roles_note(dict(zip(places, ("source", "target"), strict=True)))
    notes = [*table.notes, *inferred, used, *id_notes]
    if apart:  # The sources come first.
        sides = [np.unique(end, return_inverse=True) for end in ends]
        sources, targets = (ranks_of([names[i] for i in ids])[rows] for ids, rows in sides)
        check_size(table.file, None, peers=(nodes := len(sides[0][0]) + len(sides[1][0])))
        listing = Listing(nodes, sources, targets + len(sides[0][0]), None, None, notes)
    else:
        if not options.columns:
            notes += edge_checks.check_stray_rows(table, names, ends)
        listing = Listing(len(names), ends[0], ends[1], names, None, notes)
    return to_overlay(
        listing, table.file, "edge list" if table.file.unit == "line" and table.separator else None
    )


def find_ends(table: Table, options: ReadOptions) -> tuple[list[int], list[str]]:
    """The columns of the source and the target, and a note on any inference."""
    chosen = roles.chosen_places(table, options)
    if "rater" in chosen and "rated" in chosen:
        if not len(chosen["rater"]) == len(chosen["rated"]) == 1:
            raise table.file.error(None, "data.columns must name one source and one target.")
        return chosen["rater"] + chosen["rated"], []
    if KONECT.match(table.file.text):
        return [0, 1], []
    roles.check_header_width(table, SAY_WHICH)
    if not table.names or names_only_places(table.names):
        return _unnamed_ends(table), []
    names = roles.renamed(table, chosen)
    ends, reason = possible_ends(names), "by their names"
    if len(ends) > 2 and not named_ends(names):
        ends, reason = contents.ends_by_contents(names, table.columns), "by the ids that they share"
    if len(ends) != 2:
        fault = f"the header {quote(','.join(table.names))} does not name one source and one target"
        raise table.file.error(table.header_line, f"{fault}. {SAY_WHICH}")
    one, other = (quote(table.names[place]) for place in ends)
    return ends, [f"Took {one} and {other} for the ends, {reason}."] if len(names) > 2 else []


def possible_ends(names: Sequence[str]) -> list[int]:
    """The columns that could hold the two ends, with the source first if the names say which."""
    names_one_end = any(role_of(name) in END_ROLES for name in names)
    others = (
        place
        for place, name in enumerate(names)
        if not (describes_the_link(name) or (names_one_end and has_word(QUANTITY, name)))
    )
    return named_ends(names) or [place for place in others if role_of(names[place]) != "score"]


def _unnamed_ends(table: Table) -> list[int]:
    """The first two, unless the values put a score, a time or a kind of link among them."""
    places, columns = roles.data_places(table), table.columns
    if not 2 <= len(places) <= MAX_UNNAMED:
        raise table.error(
            f"there are {len(places)} columns and no header. An adjacency list or matrix must be "
            f"saved as an edge list. Otherwise: {SAY_WHICH}",
        )
    if len(places) == 2:
        return places
    try:
        found = roles.roles_from_values(table)
        ends = found["rater"] + found["rated"]
    except InputError:
        ends = places[:2]
    first, second, third = (columns[place] for place in places[:3])
    displaced = [columns[place] for place in places[:2] if place not in ends]
    are_apart = not _share_ids(first, second)
    if displaced:
        fit_better = are_apart and _share_ids(columns[ends[0]], columns[ends[1]])
        if fit_better or all(map(_cannot_be_ids, displaced)):
            return ends
    elif not (are_apart and _is_sentence(first, second, third)):
        return ends
    raise table.error(
        f"there is no header, and the first two columns may not be the ids. {SAY_WHICH}"
    )


def _refuse_wrong_ends(table: Table, places: Sequence[int]) -> None:
    """Refuse ends that were guessed, if other columns fit far better."""
    if table.names and named_ends(table.names):
        return
    if 0 in places and contents.starts_with_row_ids(table):
        raise table.error(f"{roles.ROW_IDS}. {SAY_WHICH}")
    ends = [table.columns[place] for place in places]
    for (other, column), end in itertools.product(enumerate(table.columns), places):
        # Weights have few values, and the numbers of rows never repeat.
        varied = other not in places and contents.MAX_GRADES < len(column.values) < len(table)
        if varied and contents.match_better((column, table.columns[end]), ends):
            both = " and ".join(map(str, sorted((other + 1, end + 1))))
            raise table.error(f"columns {both} share their ids, and may be the ends. {SAY_WHICH}")


def _share_ids(one: Column, other: Column) -> bool:
    return not set(one.values).isdisjoint(other.values)


def _is_sentence(first: Column, middle: Column, last: Column) -> bool:
    """As in "ann likes bo" and "1 -> 2", where the third column holds peers."""
    if all(map(ARROW.fullmatch, middle.values)):
        return True
    if not all(map(is_number, last.values)):
        return _share_ids(last, first) or _share_ids(last, middle)
    return len(middle.values) == 1 and not is_number(middle.values[0]) and _share_ids(last, first)


def _cannot_be_ids(column: Column) -> bool:
    return any(map(FRACTION.fullmatch, column.values)) or all(map(looks_like_time, column.values))
