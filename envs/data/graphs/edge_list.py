"""Edge lists: a link in each row, as SNAP, KONECT, networkx, Gephi and spreadsheets write them."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from repgym.envs.data import headings, roles
from repgym.envs.data.graphs.numbering import INTEGER, make_overlay, ranks_of
from repgym.envs.data.headings import named_ends, role_of
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.overlay import Overlay
from repgym.envs.data.peers import Ends, read_ends
from repgym.envs.data.table import KONECT, SAMPLE_ROWS, Column, Table, check_graph_size
from repgym.envs.data.values import is_number, looks_like_time
from repgym.envs.errors import InputError, quote

# It gives no list to copy, since a list that does not fit the file would give a wrong graph.
NAME_THE_ENDS = (
    "Say which columns are the ends: set data.columns to one of source, target or skip for each, "
    'with commas between, or name them by their header, as in {source="from", target="to"}.'
)
IF_ROWS_ARE_LINKS = "Only if each row is one link after all, name its two ends with data.columns."
ARROW = re.compile(r"[-<>=→]+")
FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*")
LIST_ITEM = re.compile(r"""[^\s,;|'"()\[\]{}]+""")
ZERO, BIT = re.compile(r"0(?:[.,]0*)?(?:e\+00)?"), re.compile(r"[01](?:[.,]0*)?(?:e\+00)?")


def table_overlay(table: Table, options: ReadOptions) -> Overlay:
    """The overlay whose links are a table's rows."""
    may_be_other = table.separator and not (options.columns or KONECT.match(table.file.text))
    if may_be_other:
        refuse_adjacency_matrix(table)
    places, notes = find_ends(table, options)
    if may_be_other:
        _refuse_adjacency_list(table, places)
        _refuse_wrong_ends(table, places)
    check_graph_size(table.file, None, edges=len(table))
    ends = read_ends(table, places, options)
    notes += [table.roles_note({places[0]: "source", places[1]: "target"}), *ends.notes]
    if not (options.columns or ends.users):
        notes += _check_stray_rows(table, ends)
    users, others = ends.ids[: ends.users], ends.ids[ends.users :]
    ranks = np.concatenate([ranks_of(users), len(users) + ranks_of(others)])
    is_text = table.separator and table.file.unit == "line"
    file = table.file.with_format("edge list") if is_text else table.file
    return make_overlay(file, ranks, [ends.sources, ends.targets], None, notes)


def find_ends(table: Table, options: ReadOptions) -> tuple[list[int], list[str]]:
    """The columns of the source and the target, and a note on any inference."""
    chosen = roles.chosen_places(table, options)
    if "rater" in chosen and "rated" in chosen:
        if not len(chosen["rater"]) == len(chosen["rated"]) == 1:
            raise table.file.error(None, "data.columns must name one source and one target.")
        return chosen["rater"] + chosen["rated"], []
    if KONECT.match(table.file.text):
        return [0, 1], []
    roles.check_header_width(table, NAME_THE_ENDS)
    if not roles.has_names(table):
        return _ends_without_header(table), []
    ends, reason = ends_under_header(table, roles.renamed(table, chosen))
    if len(ends) != 2:
        fault = f"the header {quote(','.join(table.names))} does not name one source and one target"
        raise table.header_error(f"{fault}. {NAME_THE_ENDS}")
    note = f"Took {' and '.join(map(table.label, ends))} for the ends, {reason}."
    return ends, [note] if len(table.names) > 2 else []


def ends_under_header(table: Table, names: Sequence[str]) -> tuple[list[int], str]:
    """The columns of the ends, which are two unless they are in doubt, and how they were found."""
    ends = possible_ends(names)
    if len(ends) > 2 and not named_ends(names):
        return roles.ends_by_shared_ids(names, table.columns), "by the ids that they share"
    return ends, "by their names"


def possible_ends(names: Sequence[str]) -> list[int]:
    """The columns that could hold the two ends, with the source first if the names say which."""
    names_one_end = any(role_of(name) in headings.END_ROLES for name in names)
    return named_ends(names) or [
        place
        for place, name in enumerate(names)
        if not (headings.describes_the_link(name) or role_of(name) == "score")
        and not (names_one_end and headings.has_word(headings.QUANTITY, name))
    ]


def _ends_without_header(table: Table) -> list[int]:
    """The first two, unless the values put a score, a time or a kind of link among them."""
    places, columns = roles.places_after_index(table), table.columns
    if not 2 <= len(places) <= 4:  # A source, a target, a weight and a time.
        raise table.error(
            f"there are {len(places)} columns and no header. An adjacency list or matrix must be "
            f"saved as an edge list. Otherwise: {NAME_THE_ENDS}",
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
    cause = "there is no header, and the first two columns may not be the ids."
    raise table.error(f"{cause} {NAME_THE_ENDS}")


def _share_ids(one: Column, other: Column) -> bool:
    return not set(one.values).isdisjoint(other.values)


def _is_sentence(first: Column, middle: Column, last: Column) -> bool:
    """Whether the rows are like "ann likes bo" or "1 -> 2", where the third column holds peers."""
    if all(map(ARROW.fullmatch, middle.values)):
        return True
    if not all(map(is_number, last.values)):
        return _share_ids(last, first) or _share_ids(last, middle)
    return len(middle.values) == 1 and not is_number(middle[0]) and _share_ids(last, first)


def _cannot_be_ids(column: Column) -> bool:
    return any(map(FRACTION.fullmatch, column.values)) or all(map(looks_like_time, column.values))


def _refuse_wrong_ends(table: Table, places: Sequence[int]) -> None:
    """Refuse ends that were guessed, if other columns fit far better."""
    if table.names and named_ends(table.names):
        return
    if 0 in places and roles.may_start_with_index(table):
        raise table.error(f"{roles.MAY_BE_INDEX}. {NAME_THE_ENDS}")
    ends = [table.columns[place] for place in places]
    for (other, column), end in itertools.product(enumerate(table.columns), places):
        # Weights have few values, and the numbers of rows never repeat.
        like_ids = other not in places and roles.MAX_GRADES < len(column.values) < len(table)
        if like_ids and roles.share_more_ids((column, table.columns[end]), than=ends):
            both = f"columns {min(other, end) + 1} and {max(other, end) + 1}"
            raise table.error(f"{both} share their ids, and may be the ends. {NAME_THE_ENDS}")


def refuse_adjacency_matrix(table: Table) -> None:
    """A matrix may have labels above it, beside it, or both."""
    if abs(len(table) - len(table.columns)) > 1:
        return
    rows = [table.row(index) for index in range(len(table))]
    is_labelled = [row[0] for row in rows] == table.names[1:]
    for top, left in ((0, 0), (1, 0), (0, 1), (1, 1)):
        cells = [row[left:] for row in rows[top:]]
        # Two rows of two values are too few to tell, unless their labels say so.
        if len(cells) < (2 if is_labelled else 3) or len(cells) != len(cells[0]):
            continue
        has_no_loops = all(ZERO.fullmatch(row[place]) for place, row in enumerate(cells))
        are_bits = all(BIT.fullmatch(cell) for row in cells for cell in row)
        if are_bits or ((is_labelled or has_no_loops) and all(map(is_number, cells[-1]))):
            cause = "this looks like an adjacency matrix. Save it as an edge list or Matrix Market."
            raise table.error(f"{cause} {IF_ROWS_ARE_LINKS}")


def _refuse_adjacency_list(table: Table, places: Sequence[int]) -> None:
    """Its rows have one width if all peers have as many neighbours, or one field lists them."""
    sources, targets = (table.columns[place] for place in places)
    if len(sources.values) < len(table):
        return
    peers = set(sources.values)
    lists = (LIST_ITEM.findall(text) for text in targets.values[:SAMPLE_ROWS] if text not in peers)
    has_lists = any(len(items) > 1 and peers.issuperset(items) for items in lists)
    has_colons = all(name.endswith(":") for name in peers)
    if has_lists or has_colons or (not table.names and _lists_neighbours(*table.columns)):
        cause = "this looks like an adjacency list, with a peer and its neighbours in each row."
        raise table.error(f"{cause} Save it as an edge list. {IF_ROWS_ARE_LINKS}")


def _lists_neighbours(first: Column, *others: Column) -> bool:
    """Whether the last column is as varied as ids are, and each row holds different peers."""
    if len(others) < 2 or 2 * len(others[-1].values) < len(first.values):
        return False
    places = {name: place for place, name in enumerate(first.values)}
    if not all(name in places for column in others for name in column.values):
        return False
    peers = [np.array([places[name] for name in c.values])[c.codes] for c in (first, *others)]
    return bool(np.diff(np.sort(peers, axis=0), axis=0).all())


def _check_stray_rows(table: Table, ends: Ends) -> list[str]:
    """Refuse what is more likely a typo, a footer, a header or counts. A weak doubt gets a note."""
    ids, sources, targets = ends[:3]
    is_word = np.array([INTEGER.fullmatch(name) is None for name in ids])
    rows = np.flatnonzero(is_word[sources] | is_word[targets])
    uses = np.bincount(np.concatenate([sources, targets]))
    if 0 < 3 * len(rows) <= len(table) and (uses[is_word] == 1).all():
        word = next(ids[end[rows[0]]] for end in (sources, targets) if is_word[end[rows[0]]])
        cause = f"the id {quote(word)} is not a whole number, unlike the others."
        advice = f"Correct it, or start the line with #. {IF_ROWS_ARE_LINKS}"
        raise table.error(f"{cause} {advice}", rows[0])
    if table.names or len(table) == 1:
        return []
    one, other, lines = ids[sources[0]], ids[targets[0]], table.columns[0].lines[:3]
    is_likely = len(table) >= roles.MIN_ROWS_FOR_PATTERN
    is_lone_word = is_word & (uses == 1)
    stands_alone = is_lone_word[sources] & is_lone_word[targets]
    if other == str(len(table) - 1) and one in (str(len(ids) - 1), str(len(ids))):
        doubt = "the numbers of nodes and edges"
    elif stands_alone[0]:
        doubt = "a header or a title, since it stands apart from the rest"
        is_likely &= stands_alone.sum() == 1 and not re.search(r"\d", "".join(table.row(0)))
        is_likely |= lines[1] - lines[0] > 1 == lines[-1] - lines[1]  # Only it has a gap below.
    else:
        return []
    link = f"a link between {quote(one)} and {quote(other)}"
    if is_likely:
        advice = f"Start it with # to skip it. {IF_ROWS_ARE_LINKS}"
        raise table.error(f"this could be {link}, or {doubt}. {advice}")
    return [f"Line {lines[0]} was read as {link}. If it is {doubt}, start it with #."]
