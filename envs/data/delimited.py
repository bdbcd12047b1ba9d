"""Read the table in a text file. Every line is read, named in a note, or refused."""

import csv
import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from repgym.envs.data import headings
from repgym.envs.data.layout import (
    COMMENT,
    MAYBE_COMMENT,
    SEPARATORS,
    Layout,
    Row,
    check_comments,
    csv_lines,
    csv_reader,
    split_row,
    trimmed,
)
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import Column, Table, check_table_size
from repgym.envs.data.values import is_number
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_INPUT_BYTES, MAX_PEERS

CHUNK_ROWS = 2000
MAX_LINES_IN_NOTE, USUAL_TITLES = 5, 3

Check = Callable[[Table], object]


def read_table(
    file: TextFile, options: ReadOptions, min_columns: int, check: Check | None = None
) -> Table:
    """Split a file. `check` sees the first part of a very long one, and may refuse it early."""
    usual_limit = csv.field_size_limit(MAX_INPUT_BYTES)
    try:
        return _Reader(Layout(file, options, min_columns)).read(check)
    finally:
        csv.field_size_limit(usual_limit)


class _Reader:
    """Reads the rows below the header, and keeps account of the lines that are not rows."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.file = layout, layout.file
        self.titles = [row for row in layout.above if not row.may_be_comment]
        self.comments = [row for row in layout.above if row.may_be_comment]
        self.repeated_headers: list[Row] = []
        self.rows_like_comments: list[Row] = []
        self.continued_lines: list[int] = []
        self.row_lines = array("q")

    def read(self, check: Check | None) -> Table:
        import pyarrow

        above = self.layout.start - 1
        body = "".join(self.file.text.split("\n", above)[above:])
        line_count = body.count("\n") + (not body.endswith("\n"))
        check_table_size(self.file, line_count, self.layout.width)
        width, next_check = self.layout.width, MAX_PEERS // 2
        chunks: list[list[Any]] = [[] for _ in range(width)]
        for cells in self._chunks(body):
            for place, own in enumerate(chunks):
                own.append(pyarrow.array(cells[place::width], pyarrow.large_string()))
            if check and next_check < len(self.row_lines) < line_count / 3:
                check(self._table(chunks))
                next_check *= 2
        return self._table(chunks)

    def _chunks(self, body: str) -> Iterator[list[str]]:
        """The cells of the rows of data, row by row, in lists that fit in the processor's cache."""
        layout, width, start = self.layout, self.layout.width, self.layout.start
        line = start  # Where the row that is being split starts.

        def without_comments(lines: Iterator[str]) -> Iterator[str]:
            for number, text in enumerate(lines, start):
                may_be_comment = text[0] in " #%" and number == line and MAYBE_COMMENT.match(text)
                yield "\n" if may_be_comment and self._skips_as_comment(line, text) else text

        lines = csv_lines(body, layout.separator)
        if "#" in body or "%" in body:
            lines = without_comments(lines)
        # A quote that is left open in the last line takes in one more, and so gets checked.
        reader = csv_reader(chain(lines, ["\n"]), layout.separator)
        first_name = layout.names[0] if layout.names else None
        shortest = 1 if layout.allows_short_rows else width
        for first in reader:
            cells: list[str] = []
            for fields in chain([first], islice(reader, CHUNK_ROWS - 1)):
                next_line = start + reader.line_num
                if next_line - line > 1:
                    self._check_quoted_lines(line, next_line)
                while fields and not fields[-1].strip():
                    fields.pop()
                if fields and fields[0].strip() == first_name and trimmed(fields) == layout.names:
                    self._skip(self._row(line, fields), self.repeated_headers)
                elif shortest <= (count := len(fields)) <= width:
                    self.row_lines.append(line)
                    cells += fields if count == width else fields + [""] * (width - count)
                elif fields:
                    raise self._wrong_width(self._row(line, fields))
                line = next_line
            yield cells

    @cached_property
    def _lines(self) -> list[str]:
        return self.file.text.split("\n")

    def _row(self, line: int, fields: list[str]) -> Row:
        return Row(line, trimmed(fields), self._lines[line - 1].strip())

    def _skip(self, row: Row, skipped: list[Row]) -> None:
        skipped.append(row)
        check_comments(self.file, len(self.comments) + len(self.repeated_headers), row.line)

    def _skips_as_comment(self, line: int, text: str) -> bool:
        layout = self.layout
        fields = [] if COMMENT.match(text) else split_row(text, layout.separator)[0]
        row = Row(line, fields, text.strip())
        shortest = min(3, layout.width) if layout.names else layout.width
        if shortest <= len(fields) <= layout.width and (row.has_number or not layout.is_numeric):
            self.rows_like_comments.append(row)
            return False
        self._skip(row, self.comments)
        return True

    def _check_quoted_lines(self, line: int, next_line: int) -> None:
        """A stray quote takes in rows up to the next, which seldom stands at the end of a field."""
        mark, lines = SEPARATORS[self.layout.separator], self._lines[line - 1 : next_line - 1]
        numbers = [[*map(is_number, text.split(mark))] for text in lines]
        unpadded = re.sub(rf'" +(?={re.escape(mark)}|$)', '"', "\n".join(lines))
        try:
            split_row(unpadded, self.layout.separator, strict=True)
            # Lines that have numbers in the same places are rows.
            is_stray = len(lines) > 2 and len(numbers[0]) > 1 and numbers[:-1] == numbers[1:]
        except csv.Error:
            is_stray = True
        if is_stray:
            shown = quote(lines[0].strip(" "))
            raise self.file.error(line, f"a quote is opened and never closed in {shown}.")
        self.continued_lines += range(line + 1, next_line)

    def _wrong_width(self, row: Row) -> InputError:
        if any(map(headings.TOTAL.fullmatch, [row.text, *row.fields[:1]])):
            return self.file.error(row.line, f"{quote(row.text)} {headings.IS_TOTAL}")
        advice = "Quote any value that holds the separator, and start a title with #."
        advice += "" if self.layout.names else " Save an adjacency list as an edge list."
        counts = f"expected {self.layout.width} columns, and found {len(row.fields)}"
        return self.file.error(row.line, f"{counts} in {quote(row.text)}. {advice}")

    def _table(self, chunks: list[list[Any]]) -> Table:
        """Arrow finds the distinct values of a column several times faster than a dict does."""
        from pyarrow import compute, concat_arrays

        layout, lines = self.layout, np.array(self.row_lines)
        check_table_size(self.file, len(lines), layout.width)
        # Files with semicolons come from places that may write a thousand as "1.000".
        mark = None if layout.separator == "semicolon" else "."
        columns = []
        for own in chunks:
            coded = compute.utf8_trim_whitespace(concat_arrays(own)).dictionary_encode()
            codes = np.array(coded.indices, np.int64)
            columns.append(Column(self.file, coded.dictionary.tolist(), codes, lines, mark))
        while len(columns) > max(2, len(layout.names)) and columns[-1].values == [""]:
            columns.pop()
        self._refuse_ambiguous_lines(columns)
        file = replace(self.file, notes=(*self.file.notes, *self._notes(columns)))
        return Table(file, layout.names, columns, layout.header_line, layout.separator)

    def _refuse_ambiguous_lines(self, columns: list[Column]) -> None:
        """A row must not pass for a comment or a title, nor a comment for a row."""
        # Ids such as "#12" start most of the rows, or stand in the second column too.
        are_few = 0 < 2 * len(self.rows_like_comments) <= len(self.row_lines)
        if are_few and not any(text.startswith(("#", "%")) for text in columns[1].values):
            line, _, text = self.rows_like_comments[0]
            raise self.file.error(
                line,
                f"{quote(text)} could be a comment or a row of data. Put a space after the "
                f"{text[0]} to skip it, or quote the first value to keep it.",
            )
        if self.layout.names or not self.titles:
            return
        ids = {*columns[0].values, *columns[1].values}
        # This happens in a single column of names, of which a few hold a space.
        outnumber_rows = len(self.titles) > max(USUAL_TITLES, len(self.row_lines))
        for row in self.titles:
            mostly_numbers = 2 * sum(map(is_number, row.fields)) > len(row.fields)
            if outnumber_rows or mostly_numbers or ids.intersection(row.fields[:2]):
                raise self._wrong_width(row)

    def _notes(self, columns: list[Column]) -> Iterator[str]:
        layout, unit = self.layout, self.file.unit
        header = f"Header: {unit} {layout.header_line}." if layout.names else "No header."
        yield f"Separator: {layout.separator}. {header}" if unit == "line" else header
        yield from _skipped("title", self.titles)
        yield from _skipped("comment", self.comments)
        yield from _skipped("repeated header", self.repeated_headers)
        counts_up = all(column[0] == str(place) for place, column in enumerate(columns))
        if counts_up and len(columns) > 2 and not layout.names:
            first = self.row_lines[0]
            yield f"Line {first} was read as data. If it numbers the columns, delete it."
        if continued := self.continued_lines:
            count, first = len(continued), continued[0]
            yield f"Lines that continue a quoted value: {count:,}, from line {first}."


def _skipped(kind: str, rows: list[Row]) -> list[str]:
    named = [f"{row.line}: {quote(row.text)}" for row in rows[:MAX_LINES_IN_NOTE]]
    if len(rows) > len(named):
        named.append(f"and {len(rows) - len(named):,} more")
    lines = "lines" if len(rows) > 1 else "line"
    return [f"Skipped {len(rows):,} {kind} {lines} ({'; '.join(named)})."] if rows else []
