"""Read a text file's table with pandas. Every line is read, named in a note, or refused."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data import headings
from repgym.envs.data.layout import (
    COMMENT,
    MAYBE_COMMENT,
    SEPARATORS,
    Layout,
    Row,
    check_comments,
    space_separated,
    split_row,
)
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import Column, Table, check_table_size
from repgym.envs.data.values import is_number
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_PEERS

if TYPE_CHECKING:
    from pandas import DataFrame

# pandas is fastest on parts that fit in the processor's cache.
CHUNK_ROWS = 2**15
MAX_LINES_IN_NOTE, USUAL_TITLES = 5, 3
# No text holds this character. It tells pandas to skip the rest of a line, unless that is quoted.
SKIP = "\x01"

Check = Callable[[Table], object]


def read_table(
    file: TextFile, options: ReadOptions, min_columns: int, check: Check | None = None
) -> Table:
    """Split a file. `check` sees the first part of a very long one, and may refuse it early."""
    return _Reader(Layout(file, options, min_columns)).read(check)


class _Reader:
    """Reads the rows below the header, and keeps account of the lines that are not rows.

    Its frames are indexed by the line at which a row starts, and have one spare column.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.file, self.mark = layout, layout.file, SEPARATORS[layout.separator]
        self.titles = [row for row in layout.above if not row.may_be_comment]
        self.comments = [row for row in layout.above if row.may_be_comment]
        self.repeated_headers: list[Row] = []
        self.rows_like_comments: list[Row] = []
        self.continued_lines: set[int] = set()
        # pandas would take the extra fields of a first row for an index, so a row of ours is first.
        above = layout.start - 1
        text = "\n".join(["first", *self.file.text.split("\n", above)[above:], ""])
        self.line_count = text.count("\n") - 1 - text.endswith("\n\n")
        check_table_size(self.file, self.line_count, layout.width)
        text = space_separated(text) if self.mark == " " else self._without_padding(text)
        self.content = (self._mark_comments(text) if "#" in text or "%" in text else text).encode()
        self.has_quotes = '"' in text
        has_blanks = any(blank in text for blank in " \t\v\f".replace(self.mark, ""))
        self.needs_trimming = self.has_quotes or has_blanks or not text.isascii()

    def read(self, check: Check | None) -> Table:
        parts, rows, next_check = [], 0, MAX_PEERS // 2
        for part in self._parts():
            parts.append(part)
            rows += len(part)
            if check and next_check < rows < self.line_count / 3:
                check(self._table(parts))
                next_check = 2 * rows
        return self._table(parts)

    def _without_padding(self, text: str) -> str:
        """Spreadsheets pad rows with empty fields. The spare column can take only one of them."""
        if not any(f"{self.mark}{end}\n" in text for end in ("", " ", '""')):
            return text
        mark, empty = re.escape(self.mark), '(?:""| *+)'
        first = f'{mark}(?<!{mark}{mark})(?<!{mark} {mark})(?<!{mark}""{mark})'
        return re.sub(f"(?m){first}(?:{empty}{mark})++{empty}$", "", text)

    def _mark_comments(self, text: str) -> str:
        layout, line, position = self.layout, self.layout.start - 1, 0
        shortest = min(3, layout.width) if layout.names else layout.width

        def marked(match: re.Match[str]) -> str:
            nonlocal line, position
            line, position = line + text.count("\n", position, match.end()), match.end()
            fields = [] if COMMENT.match(match[1]) else split_row(match[1], layout.separator)[0]
            row = Row(line, fields, self._lines[line - 1].strip())
            if shortest <= len(fields) <= layout.width and (
                row.has_number or not layout.is_numeric
            ):
                self.rows_like_comments.append(row)
                return match[0]
            self._skip(row, self.comments)
            return f"\n#{SKIP}{match[1]}"

        return re.sub(f"\n({MAYBE_COMMENT.pattern}.*)", marked, text)

    def _read_csv(self, **settings: Any) -> Any:
        import pandas as pd

        return pd.read_csv(
            io.BytesIO(self.content),
            sep=r"\s+" if self.mark == " " else self.mark,
            header=None,
            names=range(self.layout.width + 1),
            dtype=str,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            comment=SKIP,
            low_memory=False,
            **settings,
        )

    def _heights(self, frame: "DataFrame") -> Integers:
        """How many lines each row takes."""
        heights = np.ones(len(frame), dtype=np.int64)
        for _, cells in frame.items() if self.has_quotes else ():
            heights += cells.str.count("\n").to_numpy(np.int64)
        return heights

    def _parts(self) -> Iterator["DataFrame"]:
        """The rows of data, some thousands at a time."""
        from pandas.errors import ParserError

        line = self.layout.start - 1
        try:
            for frame in self._read_csv(chunksize=CHUNK_ROWS):
                heights = self._heights(frame)
                frame.index = line + np.cumsum(heights) - heights
                line += int(heights.sum())
                for start, height in np.column_stack([frame.index, heights])[heights > 1].tolist():
                    self._check_quoted_lines(start, start + height)
                if self.needs_trimming:
                    frame = frame.apply(lambda cells: cells.str.strip())
                yield self._data_rows(frame)
        except ParserError as failure:
            raise self._explained(failure) from None

    def _explained(self, failure: Exception) -> InputError:
        """pandas names an open quote by its row, from 0, and a long row by its "line", from 1."""
        if not (place := re.search(r"(row|line) (\d+)", str(failure))):
            return self.file.error(None, f"cannot be split into rows ({failure}).")
        is_open_quote = place[1] == "row"
        before = self._read_csv(nrows=int(place[2]) - (not is_open_quote))
        line = self.layout.start - 1 + int(self._heights(before).sum())
        return self._open_quote(line) if is_open_quote else self._wrong_width(self._row(line))

    def _data_rows(self, frame: "DataFrame") -> "DataFrame":
        names, width, filled = self.layout.names, self.layout.width, (frame != "").to_numpy()
        kept = filled.any(axis=1) & (frame.index >= self.layout.start)
        kept &= ~frame.index.isin([row.line for row in self.comments])
        if names and (frame[0] == names[0]).any():
            repeats = (frame == names + [""] * (width + 1 - len(names))).all(axis=1).to_numpy()
            for line in frame.index[repeats]:
                self._skip(self._row(line), self.repeated_headers)
            kept &= ~repeats
        is_short = ~(filled[:, width - 1] | self.layout.allows_short_rows)
        if (misfits := kept & (filled[:, width] | is_short)).any():
            raise self._wrong_width(self._row(frame.index[misfits][0]))
        return frame if kept.all() else frame[kept]

    @cached_property
    def _lines(self) -> list[str]:
        return self.file.text.split("\n")

    def _row(self, line: int) -> Row:
        text = self._lines[line - 1]
        return Row(line, split_row(text, self.layout.separator)[0], text.strip())

    def _skip(self, row: Row, skipped: list[Row]) -> None:
        skipped.append(row)
        check_comments(self.file, len(self.comments) + len(self.repeated_headers), row.line)

    def _unquoted(self, rows: list[Row]) -> list[Row]:
        """A line within a quoted value is neither a comment nor a row."""
        return [row for row in rows if row.line not in self.continued_lines]

    def _check_quoted_lines(self, line: int, next_line: int) -> None:
        """A stray quote takes in rows up to the next, which seldom stands at the end of a field."""
        lines = self._lines[line - 1 : next_line - 1]
        numbers = [[*map(is_number, text.split(self.mark))] for text in lines]
        unpadded = re.sub(rf'" +(?={re.escape(self.mark)}|$)', '"', "\n".join(lines))
        try:
            split_row(unpadded, self.layout.separator, strict=True)
            # Lines that have numbers in the same places are rows.
            is_stray = len(lines) > 2 and len(numbers[0]) > 1 and numbers[:-1] == numbers[1:]
        except csv.Error as failure:
            is_stray = "field limit" not in str(failure)
        if is_stray:
            raise self._open_quote(line)
        self.continued_lines.update(range(line + 1, next_line))

    def _open_quote(self, line: int) -> InputError:
        shown = quote(self._lines[line - 1].strip(" "))
        return self.file.error(line, f"a quote is opened and never closed in {shown}.")

    def _wrong_width(self, row: Row) -> InputError:
        if any(map(headings.TOTAL.fullmatch, [row.text, *row.fields[:1]])):
            return self.file.error(row.line, f"{quote(row.text)} {headings.IS_TOTAL}")
        advice = "Quote any value that holds the separator, and start a title with #."
        advice += "" if self.layout.names else " Save an adjacency list as an edge list."
        counts = f"expected {self.layout.width} columns, and found {len(row.fields)}"
        return self.file.error(row.line, f"{counts} in {quote(row.text)}. {advice}")

    def _table(self, parts: list["DataFrame"]) -> Table:
        import pandas as pd

        layout, frame = self.layout, pd.concat(parts).iloc[:, :-1]
        check_table_size(self.file, *frame.shape)
        lines = frame.index.to_numpy()
        # Files with semicolons come from places that may write a thousand as "1.000".
        mark = None if layout.separator == "semicolon" else "."
        coded: list[Any] = [cells.factorize() for _, cells in frame.items()]
        columns = [Column(self.file, texts.tolist(), codes, lines, mark) for codes, texts in coded]
        while len(columns) > max(2, len(layout.names)) and columns[-1].values == [""]:
            columns.pop()
        self._refuse_ambiguous_lines(columns)
        file = replace(self.file, notes=(*self.file.notes, *self._notes(columns)))
        return Table(file, layout.names, columns, layout.header_line, layout.separator)

    def _refuse_ambiguous_lines(self, columns: list[Column]) -> None:
        """A row must not pass for a comment or a title, nor a comment for a row."""
        # Ids such as "#12" start most of the rows, or stand in the second column too.
        count, like_comments = len(columns[0].lines), self._unquoted(self.rows_like_comments)
        are_few = 0 < 2 * len(like_comments) <= count
        if are_few and not any(text.startswith(("#", "%")) for text in columns[1].values):
            line, _, text = like_comments[0]
            raise self.file.error(
                line,
                f"{quote(text)} could be a comment or a row of data. Put a space after the "
                f"{text[0]} to skip it, or quote the first value to keep it.",
            )
        if self.layout.names or not self.titles:
            return
        ids = {*columns[0].values, *columns[1].values}
        # This happens in a single column of names, of which a few hold a space.
        outnumber_rows = len(self.titles) > max(USUAL_TITLES, count)
        for row in self.titles:
            mostly_numbers = 2 * sum(map(is_number, row.fields)) > len(row.fields)
            if outnumber_rows or mostly_numbers or ids.intersection(row.fields[:2]):
                raise self._wrong_width(row)

    def _notes(self, columns: list[Column]) -> Iterator[str]:
        layout, unit = self.layout, self.file.unit
        header = f"Header: {unit} {layout.header_line}." if layout.names else "No header."
        yield f"Separator: {layout.separator}. {header}" if unit == "line" else header
        yield from _skipped("title", self.titles)
        yield from _skipped("comment", self._unquoted(self.comments))
        yield from _skipped("repeated header", self.repeated_headers)
        counts_up = all(column[0] == str(place) for place, column in enumerate(columns))
        if counts_up and len(columns) > 2 and not layout.names:
            first = columns[0].lines[0]
            yield f"Line {first} was read as data. If it numbers the columns, delete it."
        if continued := self.continued_lines:
            count, first = len(continued), min(continued)
            yield f"Lines that continue a quoted value: {count:,}, from line {first}."


def _skipped(kind: str, rows: list[Row]) -> list[str]:
    named = [f"{row.line}: {quote(row.text)}" for row in rows[:MAX_LINES_IN_NOTE]]
    if len(rows) > len(named):
        named.append(f"and {len(rows) - len(named):,} more")
    lines = "lines" if len(rows) > 1 else "line"
    return [f"Skipped {len(rows):,} {kind} {lines} ({'; '.join(named)})."] if rows else []
