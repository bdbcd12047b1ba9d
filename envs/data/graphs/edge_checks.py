"""Tables that would pass for an edge list, and give the wrong graph."""

import re
from collections.abc import Sequence

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data.graphs.listing import WHOLE_NUMBER
from repgym.envs.data.numbers import is_number
from repgym.envs.data.rows import SAMPLE_ROWS
from repgym.envs.data.table import Column, Table
from repgym.envs.errors import quote

SETTLE = "Only if each row is one link after all, name its two ends with data.columns."
LIST_ITEM = re.compile(r"""[^\s,;|'"()\[\]{}]+""")
ZERO, BIT = re.compile(r"0(?:[.,]0*)?(?:e\+00)?"), re.compile(r"[01](?:[.,]0*)?(?:e\+00)?")
# Among fewer rows, the first may well stand alone or look like counts.
MIN_TELLING_ROWS = 4


def refuse_adjacency_matrix(table: Table) -> None:
    """It may have labels above it, beside it, or both."""
    if not -1 <= len(table) - len(table.columns) <= 1:
        return
    rows = [table.row(index) for index in range(len(table))]
    is_labelled = [row[0] for row in rows] == table.names[1:]
    for top, left in ((0, 0), (1, 0), (0, 1), (1, 1)):
        cells = [row[left:] for row in rows[top:]]
        # Two rows of two values are too few to tell, unless their labels say so.
        if len(cells) < (2 if is_labelled else 3) or len(cells) != len(cells[0]):
            continue
        hollow = is_labelled or all(ZERO.fullmatch(row[place]) for place, row in enumerate(cells))
        are_bits = all(BIT.fullmatch(cell) for row in cells for cell in row)
        if are_bits or (hollow and all(map(is_number, cells[-1]))):
            cause = "this looks like an adjacency matrix. Save it as an edge list or Matrix Market."
            raise table.error(f"{cause} {SETTLE}")


def refuse_adjacency_list(table: Table, places: Sequence[int]) -> None:
    """Its rows are even too if all peers have as many neighbours, or one field holds them all."""
    sources, targets = (table.columns[place] for place in places)
    if len(sources.values) < len(table):
        return
    even = not table.names and _lists_neighbours(table.columns[0], table.columns[1:])
    if even or _holds_lists(targets, sources) or all(name[-1:] == ":" for name in sources.values):
        raise table.error(
            "this looks like an adjacency list, with a peer and its neighbours in each row. Save "
            f"it as an edge list. {SETTLE}",
        )


def _holds_lists(targets: Column, sources: Column) -> bool:
    peers = set(sources.values)
    lists = (LIST_ITEM.findall(text) for text in targets.values[:SAMPLE_ROWS] if text not in peers)
    return any(len(items) > 1 and peers.issuperset(items) for items in lists)


def _lists_neighbours(first: Column, others: Sequence[Column]) -> bool:
    """Whether the last column is as varied as ids are, and each row holds different peers."""
    if len(others) < 2 or 2 * len(others[-1].values) < len(first.values):
        return False
    places = {name: place for place, name in enumerate(first.values)}
    if not all(name in places for column in others for name in column.values):
        return False
    peers = [np.array([places[name] for name in c.values])[c.codes] for c in (first, *others)]
    return bool(np.diff(np.sort(peers, axis=0), axis=0).all())


def check_stray_rows(table: Table, names: Sequence[str], ends: Sequence[Integers]) -> list[str]:
    """Refuse what is more likely a typo, a footer, a header or counts. A weak doubt gets a note."""
    named = np.array([WHOLE_NUMBER.fullmatch(name) is None for name in names])
    rows = np.flatnonzero(named[ends[0]] | named[ends[1]])
    uses = np.bincount(np.concatenate(ends))
    if 0 < 3 * len(rows) <= len(table) and (uses[named] == 1).all():
        name = next(names[end[rows[0]]] for end in ends if named[end[rows[0]]])
        raise table.error(
            f"the id {quote(name)} is not a whole number, unlike the others. Correct it, or start "
            f"the line with #. {SETTLE}",
            rows[0],
        )
    if table.names or len(table) == 1:
        return []
    one, other = (names[end[0]] for end in ends)
    lines, is_likely = table.columns[0].lines[:3], len(table) >= MIN_TELLING_ROWS
    alone = (uses[ends[0]] == 1) & (uses[ends[1]] == 1) & named[ends[0]] & named[ends[1]]
    if other == str(len(table) - 1) and one in (str(len(names) - 1), str(len(names))):
        doubt = "the numbers of nodes and edges"
    elif alone[0]:
        doubt = "a header or a title, since it stands apart from the rest"
        is_likely = is_likely and alone.sum() == 1 and not re.search(r"\d", "".join(table.row(0)))
        is_likely = is_likely or lines[1] - lines[0] > 1 == lines[-1] - lines[1]
    else:
        return []
    link = f"a link between {quote(one)} and {quote(other)}"
    if is_likely:
        raise table.error(f"this could be {link}, or {doubt}. Start it with # to skip it. {SETTLE}")
    return [f"Line {lines[0]} was read as {link}. If it is {doubt}, start it with #."]
