"""Rows that are no data, such as units and totals, and rows that a file has lost."""

import re
from collections.abc import Sequence

import numpy as np

from repgym.envs.data.headings import IS_TOTAL, REMOVE_ROW, TOTAL, UNIT
from repgym.envs.data.layout import HEAD_LENGTH, KONECT
from repgym.envs.data.numbers import is_number
from repgym.envs.data.table import Column, Table
from repgym.envs.errors import quote

FOOTER_ROWS = 3
# SNAP's and KONECT's comments on the size.
EDGE_COUNT = re.compile(
    r"^(?:# *Nodes: *\d+,?\s+Edges: *(\d{1,18})|% *(\d{1,18}) +\d+ +\d+) *$", re.M
)


def refuse_extra_rows(table: Table, places: Sequence[int]) -> None:
    """Refuse a row of units or of totals in a file. `places` are the columns of ids."""
    if not table.separator:
        return
    _refuse_against_comments(table)
    ends, last = [table.columns[place] for place in places], len(table) - 1
    first = [end[0] for end in ends]
    if last and table.names and not any(map(is_number, table.row(0))):
        unlike_ids = all(map(UNIT.fullmatch, first)) or _others_are_numbers(ends, 0)
        if unlike_ids and not any(_comes_again(text, ends, 0) for text in first if text):
            shown = quote(", ".join(table.row(0)))
            raise table.error(f"{shown} looks like a row of units or a second header. {REMOVE_ROW}")
    blank = [int(np.argmax(end.codes == end.values.index(""))) for end in ends if "" in end.values]
    for row in sorted({*blank, *range(max(last + 1 - FOOTER_ROWS, 1), last + 1)}):
        ids = [end[row] for end in ends]
        if not all(ids):
            is_total = any(map(TOTAL.fullmatch, table.row(row))) or (row == last and not any(ids))
        else:  # A peer may be called "total", but then it or its partner likely has other rows.
            is_total = any(map(TOTAL.fullmatch, [*ids, " ".join(ids)])) and (
                _others_are_numbers(ends, row) or not any(_comes_again(t, ends, row) for t in ids)
            )
        if is_total:
            raise table.error(f"{quote(', '.join(table.row(row)))} {IS_TOTAL}", row)


def _refuse_against_comments(table: Table) -> None:
    """Refuse a file whose opening comments show that its rows are not its links."""
    file = table.file
    count = EDGE_COUNT.search(file.text, 0, HEAD_LENGTH)
    if count and (edges := int(count[1] or count[2])) > len(table):
        raise file.error(
            file.line_at(count.start()),
            f"this line declares {edges:,} edges, and the file has {len(table):,}. It may be cut "
            "short. If it is a sample, delete this line.",
        )
    if (konect := KONECT.match(file.text)) and konect[2] == "dynamic":
        for column in (column for column in table.columns[2:3] if "-1" in column.values):
            raise column.error(
                column.values.index("-1"),
                "this row removes a link, so the file is a history of changes. Save the links "
                "of one moment as an edge list.",
            )


def _comes_again(text: str, ends: Sequence[Column], row: int) -> bool:
    holders = (end.codes == end.values.index(text) for end in ends if text in end.values)
    return any(holds.sum() > holds[row] for holds in holders)


def _others_are_numbers(ends: Sequence[Column], row: int) -> bool:
    own = [end[row] for end in ends]
    others = {text for end in ends for text in end.values}.difference(own)
    if not others or not all(map(is_number, others)):
        return False
    return not any(_comes_again(text, ends, row) for text in own if text and not is_number(text))
