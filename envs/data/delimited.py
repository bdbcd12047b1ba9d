"""A text file's table, which pandas splits. Every line is read, named in a note, or refused."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data.headings import IS_TOTAL, TOTAL
from repgym.envs.data.layout import Layout, find_layout
from repgym.envs.data.numbers import is_number
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.rows import (
    COMMENT,
    MARKED,
    SEPARATORS,
    between_spaces,
    check_comments,
    split,
)
from repgym.envs.data.table import Column, Table, check_table_size
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_PEERS

if TYPE_CHECKING:
    from pandas import DataFrame

# pandas is fastest on parts that fit in the processor's cache.
CHUNK_ROWS = 2**15
MAX_LINES_NAMED, USUAL_TITLES = 5, 3
# No text holds this code. It tells pandas to skip the rest of a line, unless that is in quotes.
SKIP = "\x01"
OPEN_QUOTE = "a quote is opened and never closed in {}."


def read_table(
    file: TextFile, options: ReadOptions, min_columns: int, check: Callable[[Table], object]
) -> Table:
    """Split a file. `check` sees the first part of a very long one, and may refuse it early."""
    body = _Body(find_layout(file, options, min_columns))
    parts, rows, next_check = [], 0, MAX_PEERS // 2
    for part in body.parts():
        parts.append(part)
        rows += len(part)
        if next_check < rows < body.line_count / 3:
            check(body.table(parts))
            next_check = 2 * rows
    return body.table(parts)


class _Body:
    """The lines below the header. Its frames are indexed by the line at which a row starts."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.file, self.mark = layout, layout.file, SEPARATORS[layout.separator]
        self.comments = [row.line for row in layout.above if row.is_marked]
        self.repeated_headers: list[int] = []
        self.marked_rows: list[int] = []
        self.quoted_lines: set[int] = set()
        self._lines: list[str] = []
        # pandas would take the extra fields of a first row for an index, so ours comes first.
        text = "\n".join(
            ["first", *self.file.text.split("\n", layout.start - 1)[layout.start - 1 :], ""]
        )
        self.line_count = text.count("\n") - 1 - text.endswith("\n\n")
        check_table_size(self.file, self.line_count, layout.width)
        if layout.separator == "space":
            text = between_spaces(text)
        else:  # Spreadsheets pad rows with empty fields. One spare column takes the last of them.
            mark, empty = re.escape(self.mark), '(?:""| *+)'
            first = f'{mark}(?<!{mark}{mark})(?<!{mark} {mark})(?<!{mark}""{mark})'
            if any(f"{self.mark}{end}\n" in text for end in ("", " ", '""')):
                text = re.sub(f"(?m){first}(?:{empty}{mark})++{empty}$", "", text)
        self.content = (self._flag_comments(text) if "#" in text or "%" in text else text).encode()
        self.has_quotes = '"' in text
        self.has_spaces = (
            self.has_quotes
            or not text.isascii()
            or any(space in text and space != self.mark for space in " \t\v\f")
        )

    def _flag_comments(self, text: str) -> str:
        line, position = self.layout.start - 1, 0

        def flagged(match: re.Match[str]) -> str:
            nonlocal line, position
            line, position = line + text.count("\n", position, match.end()), match.end()
            fields = [] if COMMENT.match(match[1]) else split(match[1], self.layout.separator)[0]
            has_numbers = any(map(is_number, fields)) or not self.layout.is_numeric
            shortest = min(3, self.layout.width) if self.layout.header else self.layout.width
            if has_numbers and shortest <= len(fields) <= self.layout.width:
                self.marked_rows.append(line)
                return match[0]
            self.comments.append(line)
            check_comments(self.file, len(self.comments), line)
            return f"\n#{SKIP}{match[1]}"

        return re.sub(f"\n({MARKED.pattern})", flagged, text)

    def _read(self, **settings: Any) -> Any:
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

    def parts(self) -> Iterator["DataFrame"]:
        """The rows of data, some thousands at a time."""
        from pandas.errors import ParserError

        line = self.layout.start - 1
        try:
            for frame in self._read(chunksize=CHUNK_ROWS):
                heights = self._heights(frame)
                frame.index = line + np.cumsum(heights) - heights
                line += int(heights.sum())
                for start, height in np.column_stack([frame.index, heights])[heights > 1].tolist():
                    self._refuse_stray_quote(start, height)
                    self.quoted_lines.update(range(start + 1, start + height))
                if self.has_spaces:
                    frame = frame.apply(lambda cells: cells.str.strip())
                yield self._data_rows(frame)
        except ParserError as failure:
            if not (place := re.search(r"(row|line) (\d+)", str(failure))):
                raise self.file.error(None, f"cannot be split into rows ({failure}).") from None
            is_open = place[1] == "row"  # pandas counts rows from 0, and lines from 1.
            before = self._read(nrows=int(place[2]) - (not is_open))
            line = self.layout.start - 1 + int(self._heights(before).sum())
            if is_open:
                raise self.file.error(line, OPEN_QUOTE.format(quote(self._text(line)))) from None
            raise self._misfit(line) from None

    def _data_rows(self, frame: "DataFrame") -> "DataFrame":
        header, width, filled = self.layout.header, self.layout.width, (frame != "").to_numpy()
        kept = filled.any(axis=1) & (frame.index >= self.layout.start)
        kept &= ~frame.index.isin(self.comments)
        if header and (frame[0] == header.fields[0]).any():
            repeats = (frame == header.fields + [""] * (width + 1 - len(header.fields))).all(axis=1)
            self.repeated_headers += frame.index[repeats].tolist()
            check_comments(self.file, len(self.comments) + len(self.repeated_headers), None)
            kept &= ~repeats.to_numpy()
        misfits = kept & (filled[:, width] | ~(filled[:, width - 1] | self.layout.may_be_short))
        if misfits.any():
            raise self._misfit(frame.index[misfits][0])
        return frame if kept.all() else frame[kept]

    def _text(self, line: int, count: int = 1) -> str:
        self._lines = self._lines or self.file.text.split("\n")
        return "\n".join(self._lines[line - 1 : line - 1 + count]).strip(" ")

    def _refuse_stray_quote(self, line: int, height: int) -> None:
        """It swallows rows up to the next quote, which seldom stands at the end of a field."""
        first, *rest = (text := self._text(line, height)).split("\n")
        numbers = [[*map(is_number, each.split(self.mark))] for each in (first, *rest)]
        unpadded = re.sub(rf'" +(?={re.escape(self.mark)}|$)', '"', text)
        try:
            split(unpadded, self.layout.separator, strict=True)
            is_stray = len(rest) > 1 and len(numbers[0]) > 1 and numbers[:-1] == numbers[1:]
        except csv.Error as failure:
            is_stray = "field limit" not in str(failure)
        if is_stray:
            raise self.file.error(line, OPEN_QUOTE.format(quote(first)))

    def _misfit(self, line: int) -> InputError:
        text, layout = self._text(line), self.layout
        fields = split(text, layout.separator)[0]
        if any(map(TOTAL.fullmatch, [text, *fields[:1]])):
            return self.file.error(line, f"{quote(text)} {IS_TOTAL}")
        advice = "Quote any value that holds the separator, and start a title with #."
        advice += "" if layout.header else " Save an adjacency list as an edge list."
        found = f"found {len(fields)} in {quote(text)}"
        return self.file.error(line, f"expected {layout.width} columns, and {found}. {advice}")

    def table(self, parts: list["DataFrame"]) -> Table:
        import pandas as pd

        frame, layout, header = pd.concat(parts).iloc[:, :-1], self.layout, self.layout.header
        check_table_size(self.file, *frame.shape)
        lines, names = frame.index.to_numpy(), header.fields if header else []
        # Files with semicolons come from places that may write a thousand as "1.000".
        mark = None if layout.separator == "semicolon" else "."
        found: list[Any] = [cells.factorize() for _, cells in frame.items()]
        columns = [Column(self.file, texts.tolist(), codes, lines, mark) for codes, texts in found]
        while len(columns) > max(2, len(names)) and columns[-1].values == [""]:
            columns.pop()
        titles = [row.line for row in layout.above if not row.is_marked]
        self._refuse_doubtful_lines(columns, [] if header else titles)
        heading = f"Header: {self.file.unit} {header.line}." if header else "No header."
        notes = [f"Separator: {layout.separator}. " * (self.file.unit == "line") + heading]
        notes += self._skipped("title", titles)
        notes += self._skipped("comment", sorted({*self.comments} - self.quoted_lines))
        notes += self._skipped("repeated header", self.repeated_headers)
        if (
            not header
            and all(column[0] == str(i) for i, column in enumerate(columns))
            and len(columns) > 2
        ):
            notes.append(f"Line {lines[0]} was read as data. If it numbers the columns, delete it.")
        if self.quoted_lines:
            count, first = len(self.quoted_lines), min(self.quoted_lines)
            notes.append(f"Lines that continue a quoted value: {count:,}, from line {first}.")
        header_line = header.line if header else None
        return Table(self.file, names, columns, notes, header_line, layout.separator)

    def _refuse_doubtful_lines(self, columns: list[Column], titles: list[int]) -> None:
        """A row must not pass for a comment or a title, nor a comment for a row."""
        marked = [line for line in self.marked_rows if line not in self.quoted_lines]
        # Ids such as "#12" start most of the rows, or stand in the second column too.
        are_few = 0 < 2 * len(marked) <= len(columns[0].lines)
        if are_few and not any(text.startswith(("#", "%")) for text in columns[1].values):
            text = self._text(marked[0])
            raise self.file.error(
                marked[0],
                f"{quote(text)} could be a comment or a row of data. Put a space after the "
                f"{text[0]} to skip it, or quote the first value to keep it.",
            )
        known = {*columns[0].values, *columns[1].values} if titles else set()
        # As in a single column of names, of which a few hold a space.
        outnumber_rows = len(titles) > max(USUAL_TITLES, len(columns[0].lines))
        for row in (row for row in self.layout.above if row.line in titles):
            mostly_numbers = 2 * sum(map(is_number, row.fields)) > len(row.fields)
            if outnumber_rows or mostly_numbers or known.intersection(row.fields[:2]):
                raise self._misfit(row.line)

    def _skipped(self, kind: str, lines: list[int]) -> list[str]:
        if not lines:
            return []
        texts = self.file.text.split("\n", max(lines[:MAX_LINES_NAMED]))
        named = "; ".join(f"{n}: {quote(texts[n - 1].strip())}" for n in lines[:MAX_LINES_NAMED])
        more = f"; and {len(lines) - MAX_LINES_NAMED:,} more" * (len(lines) > MAX_LINES_NAMED)
        return [f"Skipped {len(lines):,} {kind} line{'s' * (len(lines) > 1)} ({named}{more})."]
