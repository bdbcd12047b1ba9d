"""From rows to a table: which lines are titles, the header, comments and data."""

import itertools
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data.numbers import looks_like_number
from repgym.envs.data.rows import (
    COMMENT_MARKS,
    REMOVE_ROW,
    SAMPLE_LINES,
    TOTAL,
    UNIT,
    Row,
    RowReader,
    Run,
    find_separator,
    is_plain_comment,
    refuse_too_many_comments,
    sample_lines,
)
from repgym.envs.data.times import looks_like_time
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_EDGES, MAX_PEERS, require_memory

BYTES_PER_ROW = 250
MOST_LINES_NAMED = 5
USUAL_TITLES = 3
LETTER = re.compile(r"[^\W\d_]")

HeaderTest = Callable[[Sequence[str]], bool]


@dataclass(frozen=True, eq=False)
class CodedColumn:
    """Row `i` holds `values[codes[i]]`. Each distinct value is stored, and parsed, once."""

    file: TextFile
    values: list[str]
    codes: Integers
    lines: Integers

    def line_of(self, code: int) -> int:
        return int(self.lines[np.argmax(self.codes == code)])

    def error(self, code: int, cause: str) -> InputError:
        """An error at the first line that holds `values[code]`."""
        return self.file.error(self.line_of(code), cause)


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a file. Every other line that is not blank is named in `notes`."""

    file: TextFile
    separator: str
    header: Row | None
    columns: list[CodedColumn]
    lines: Integers
    notes: list[str]

    def error(self, cause: str) -> InputError:
        """An error at the first row of data."""
        return self.file.error(int(self.lines[0]), cause)

    def roles_note(self, roles: Mapping[int, str]) -> str:
        """What each column was read as, given the roles of those that were not skipped."""
        return f"Columns: {', '.join(roles.get(i, 'skip') for i in range(len(self.columns)))}."


@dataclass(frozen=True, eq=False)
class TableShape:
    """A table's shape, as its `opening` rows show it. The body is `opening[start:]`, then `rest`.

    Rows may have more or fewer fields than `width` only if the shape is `ragged`. `advice` ends
    the message about a row that does not fit.
    """

    opening: list[Row]
    rest: RowReader
    header: Row | None
    start: int
    width: int
    could_be_data: Callable[[Row], bool]
    ragged: bool = False
    advice: str = ""


def read_table(
    file: TextFile, least_columns: int, is_header: HeaderTest, separator: str | None = None
) -> Table:
    """Split a file whose rows hold a number. `is_header` recognises the caller's column names."""
    sample = sample_lines(file, with_digit=True)
    rows = RowReader(
        file, separator or find_separator(file, sample, least_columns, needs_number=True)
    )
    opening = opening_rows(rows)
    width = usual_width(file, _rows_with_numbers(file, opening), least_columns)
    header, start = numbered_header(opening, width) or _find_header(opening, width, is_header)
    width = max(width, len(header.fields)) if header else width
    return fill_table(TableShape(opening, rows, header, start, width, holds_a_number))


def fill_table(shape: TableShape, id_columns: Sequence[int] = ()) -> Table:
    """Read the body. It stops early if `id_columns` hold more peers than the limit."""
    file, separator, header = shape.rest.file, shape.rest.separator, shape.header
    line_count = file.text.count("\n")
    if line_count > MAX_EDGES + SAMPLE_LINES:
        raise file.error(None, f"{line_count:,} lines is past the limit of {MAX_EDGES:,} rows.")
    require_memory(line_count * BYTES_PER_ROW, f"Reading {file.name}", "Use a smaller file.")
    above = [
        row for row in shape.opening[: shape.start] if header is None or row.line != header.line
    ]

    body, next_count = _Body(shape), MAX_PEERS // 2
    rest = shape.rest.in_runs(shape.width, header)
    for part in itertools.chain(shape.opening[shape.start :], rest):
        if isinstance(part, Run):
            body.add_run(part)
        else:
            body.add(part)
        if len(body.lines) > next_count:
            body.refuse_too_many_peers(id_columns)
            next_count = len(body.lines) * 3 // 2
    columns = body.columns()
    if not columns:
        raise file.error(None, "there are no rows of data.")
    _refuse_broken_rows_as_titles(file, above, header, columns)

    notes = [
        f"Separator: {separator}. " + (f"Header: line {header.line}." if header else "No header.")
    ]
    if not header and separator != "space" and _only_counts(columns):
        notes.append(
            f"Line {body.lines[0]} was read as data. If it only numbers the columns, as pandas "
            "does, delete it."
        )
    notes += _skipped("title", [row for row in above if not row.marked])
    notes += _skipped("comment", [row for row in above if row.marked] + body.comments)
    notes += _skipped("repeated header", body.repeated_headers)
    return Table(file, separator, header, columns, columns[0].lines, [*file.notes, *notes])


def _only_counts(columns: list[CodedColumn]) -> bool:
    """Whether the first row is "0,1,2", or is "0,1" and those ids have no other row."""
    if any(column.values[0] != str(place) for place, column in enumerate(columns)):
        return False
    others = ((c.codes[1:] == 0).any() or {"0", "1"}.intersection(c.values[1:]) for c in columns)
    return len(columns) > 2 or not any(others)


def opening_rows(rows: RowReader) -> list[Row]:
    """Enough rows to see the table's shape, however many comments come first."""
    opening, unmarked = [], 0
    for row in rows:
        opening.append(row)
        unmarked += not is_plain_comment(row.text)
        refuse_too_many_comments(rows.file, len(opening) - unmarked, row.line)
        if unmarked >= SAMPLE_LINES:
            break
    if not opening:
        raise rows.file.error(None, "the file is empty.")
    return opening


def holds_a_number(row: Row) -> bool:
    return not is_plain_comment(row.text) and any(map(looks_like_number, row.fields))


def _rows_with_numbers(file: TextFile, opening: list[Row]) -> list[Row]:
    candidates = [row for row in opening if holds_a_number(row)]
    if not candidates:
        last = opening[-1]
        raise file.error(
            last.line,
            f"no rows of data; no line up to {quote(last.text)} has a number in a column.",
        )
    return candidates


def usual_width(file: TextFile, candidates: list[Row], least_columns: int) -> int:
    # In a tie the later width wins, since titles come first.
    widths = Counter(len(row.fields) for row in reversed(candidates))
    wide_enough = [width for width, _ in widths.most_common() if width >= least_columns]
    if not wide_enough:
        row = candidates[0]
        raise file.error(
            row.line,
            f"{quote(row.text)} has {len(row.fields)} of the {least_columns} columns needed. "
            "Separate them with commas, semicolons, tabs or spaces.",
        )
    return wide_enough[0]


def numbered_header(opening: list[Row], width: int) -> tuple[Row, int] | None:
    """A header such as ",0,1" or "0,1,2", which pandas gives to columns that have no names.

    It comes with the index of the row after it. Without the empty name of an index it could be a
    row of data, so the rows below must differ from it.
    """
    rows = [
        (i, row) for i, row in enumerate(opening) if len(row.fields) == width and not row.marked
    ]
    if len(rows) < 2:
        return None
    index, top = rows[0]
    names = top.fields[not top.fields[0] :]
    if len(names) < 2 or names != [*map(str, range(len(names)))]:
        return None
    columns = list(zip(*(row.fields for _, row in rows[1:]), strict=True))
    holds_words = any(not any(map(looks_like_number, column)) for column in columns)
    holds_times = width == 4 and all(map(looks_like_time, columns[3]))
    # Ids that began with 0 and 1 would come again, or go on with 2.
    other_ids = width > 2 and {"0", "1", "2"}.isdisjoint(columns[0] + columns[1])
    differs = holds_words or holds_times or other_ids
    return (top, index + 1) if names != top.fields or differs else None


def _find_header(opening: list[Row], width: int, is_header: HeaderTest) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the first row of the body."""
    full = (i for i, row in enumerate(opening) if len(row.fields) == width and holds_a_number(row))
    first, second = next(full), next(full, None)
    # One row that looks like data may be a title, as "Exported 8 May 2024" is between spaces.
    for index, row in reversed(list(enumerate(opening[: first if second is None else second]))):
        names = without_mark(row)
        fits = len(names.fields) == width or not row.marked
        if fits and not any(map(looks_like_number, names.fields)) and is_header(names.fields):
            if index > first and not _is_prose(opening[first]):
                break
            return names, index + 1

    def could_be_header(index: int) -> bool:
        row = opening[max(index, 0)]
        return index >= 0 and not (row.marked or len(row.fields) < width or holds_a_number(row))

    if not could_be_header(first - 1):
        return None, first
    is_units = all(map(UNIT.fullmatch, opening[first - 1].fields[:2]))
    start = first - 1 if is_units and could_be_header(first - 2) else first
    return opening[start - 1], start


def _is_prose(row: Row) -> bool:
    return bool(LETTER.search(row.fields[0]))


def without_mark(row: Row) -> Row:
    """A header may be written as a comment."""
    if not row.marked:
        return row
    first = row.fields[0].lstrip("".join(COMMENT_MARKS) + " ")
    keeps_column = first or not is_plain_comment(row.text)
    return row._replace(fields=[first, *row.fields[1:]] if keeps_column else row.fields[1:])


class _Body:
    """Gathers the rows below the header, and refuses any that do not fit."""

    def __init__(self, shape: TableShape) -> None:
        self.shape, self.file = shape, shape.rest.file
        self.header, self.width = shape.header, shape.width
        self.comments: list[Row] = []
        self.repeated_headers: list[Row] = []
        self._marked: list[Row] = []
        self.lines = array("q")
        self._codes = [array("q") for _ in range(self.width)]
        # Looking up a new value gives it the next code.
        self._values: list[dict[str, int]] = [
            defaultdict(itertools.count().__next__) for _ in range(self.width)
        ]

    def add(self, row: Row) -> None:
        fields = row.fields
        if row.marked and (len(fields) != self.width or not self.shape.could_be_data(row)):
            self._skip(row, self.comments)
            return
        if self.header and fields == self.header.fields:
            self._skip(row, self.repeated_headers)
            return
        if row.marked:
            self._marked.append(row)
        if len(fields) != self.width:
            fields = self._padded(row)
        self.lines.append(row.line)
        for field, codes, values in zip(fields, self._codes, self._values, strict=True):
            codes.append(values[field])

    def _skip(self, row: Row, kind: list[Row]) -> None:
        kind.append(row)
        above = max(self.shape.start - bool(self.header), 0)
        count = above + len(self.comments) + len(self.repeated_headers)
        refuse_too_many_comments(self.file, count, row.line)

    def add_run(self, run: Run) -> None:
        self.lines.frombytes(np.arange(run.lines.start, run.lines.stop, dtype=np.int64).tobytes())
        for place, (codes, values) in enumerate(zip(self._codes, self._values, strict=True)):
            found = map(values.__getitem__, run.fields[place :: self.width])
            codes.frombytes(np.fromiter(found, np.int64, len(run.lines)).tobytes())

    def refuse_too_many_peers(self, id_columns: Sequence[int]) -> None:
        ids = [self._values[place] for place in id_columns]
        if sum(map(len, ids)) > MAX_PEERS and len(set().union(*ids)) > MAX_PEERS:
            raise self.file.error(
                self.lines[-1], f"the rows up to here are past the limit of {MAX_PEERS:,} peers."
            )

    def _padded(self, row: Row) -> list[str]:
        """Under a header, last columns may be empty. The caller refuses those that it needs."""
        missing = self.width - len(row.fields)
        if self.shape.ragged or (missing > 0 and self.header):
            return row.fields[: self.width] + [""] * missing
        if TOTAL.fullmatch(row.fields[0]) or TOTAL.fullmatch(row.text):
            raise self.file.error(
                row.line, f"{quote(row.text)} looks like a total or summary row. {REMOVE_ROW}"
            )
        hint = "" if missing > 0 else " Quote any value that holds the separator."
        raise self.file.error(
            row.line,
            f"expected {self.width} columns, and found {len(row.fields)} in "
            f"{quote(row.text)}.{self.shape.advice or hint}",
        )

    def columns(self) -> list[CodedColumn]:
        marks_start_ids = any(v.startswith(COMMENT_MARKS) for c in self._values[1:2] for v in c)
        if self._marked and not marks_start_ids:
            row = self._marked[0]
            raise self.file.error(
                row.line,
                f"{quote(row.text)} could be a comment or a row of data. Put a space after the "
                f"{row.text[0]} to skip it, or quote the first value to keep it.",
            )
        lines = np.array(self.lines, dtype=np.int64)
        return [
            CodedColumn(self.file, list(values), np.array(codes, dtype=np.int64), lines)
            for values, codes in zip(self._values, self._codes, strict=True)
            if values
        ]


def _refuse_broken_rows_as_titles(
    file: TextFile, above: list[Row], header: Row | None, columns: list[CodedColumn]
) -> None:
    """With no header, a damaged first row must not pass for a title."""
    if header is not None:
        return
    known = {*columns[0].values, *columns[1].values} if above else set()
    titles = [row for row in above if not row.marked]
    # As in a single column of names, of which a few hold a space.
    outnumber_rows = len(titles) > max(USUAL_TITLES, len(columns[0].lines))
    for row in titles:
        mostly_numbers = 2 * sum(map(looks_like_number, row.fields)) > len(row.fields)
        if outnumber_rows or mostly_numbers or known.intersection(row.fields[:2]):
            raise file.error(
                row.line,
                f"expected {len(columns)} columns, and found {len(row.fields)} in "
                f"{quote(row.text)}. If it is a title, start it with #.",
            )


def _skipped(kind: str, rows: list[Row]) -> list[str]:
    if not rows:
        return []
    named = "; ".join(f"{row.line}: {quote(row.text)}" for row in rows[:MOST_LINES_NAMED])
    more = f"; and {len(rows) - MOST_LINES_NAMED:,} more" if len(rows) > MOST_LINES_NAMED else ""
    return [f"Skipped {len(rows):,} {kind} line{'s' * (len(rows) > 1)} ({named}{more})."]
