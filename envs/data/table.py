"""A table of text from any source, and the limits on its size."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_EDGES, MAX_PEERS

# How much is looked at to judge a file: its first characters and rows, and a column's first values.
HEAD_LENGTH, SAMPLE_ROWS, SAMPLE_VALUES = 2**16, 500, 50
BYTES_PER_CELL, BYTES_PER_PEER, BYTES_PER_EDGE = 60, 300, 100
# The first line of a file from the KONECT collection: the kind of graph, and the kind of weights.
KONECT = re.compile(r"\s*%[ \t]*(sym|asym|bip)[ \t]+(\w+)")


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` holds `values[codes[i]]`. Each distinct value is stored, and parsed, once.

    `decimal_mark` decides a number such as "1.250". It is None if the file suggests no mark.
    """

    file: TextFile
    values: list[str]
    codes: Integers
    lines: Integers
    decimal_mark: str | None = "."

    def __getitem__(self, row: int) -> str:
        return self.values[int(self.codes[row])]

    def rows_with(self, text: str) -> list[int]:
        code = self.values.index(text) if text in self.values else -1
        return np.flatnonzero(self.codes == code).tolist()

    def error(self, text: str, cause: str) -> InputError:
        """An error at the first line that holds this value."""
        return self.file.error(int(self.lines[self.rows_with(text)[0]]), cause)

    def share(self, test: Callable[[str], object]) -> float:
        """The share of the first distinct values that pass `test`. Blanks do not count."""
        sample = [bool(test(text)) for text in self.values[:SAMPLE_VALUES] if text]
        return sum(sample) / max(len(sample), 1)


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a source. `names` is its header, or empty.

    The file's notes name all other lines. Only a table that was split from text has a `separator`.
    """

    file: TextFile
    names: list[str]
    columns: list[Column]
    header_line: int | None = None
    separator: str = ""

    def __len__(self) -> int:
        return len(self.columns[0].lines)

    def row(self, index: int) -> list[str]:
        return [column[index] for column in self.columns]

    def label(self, place: int) -> str:
        """What messages call a column: its name in quotes, or else its number."""
        return quote(self.names[place]) if place < len(self.names) else str(place + 1)

    def error(self, cause: str, row: int = 0) -> InputError:
        return self.file.error(int(self.columns[0].lines[row]), cause)

    def header_error(self, cause: str) -> InputError:
        return self.file.error(self.header_line, cause)

    def roles_note(self, roles: Mapping[int, str]) -> str:
        """What each column was read as, given the roles of those that were not skipped."""
        return f"Columns: {', '.join(roles.get(i, 'skip') for i in range(len(self.columns)))}."


def factorize(texts: Iterable[str]) -> tuple[list[str], Integers]:
    """The distinct texts in the order in which they come, and each text's index among them."""
    index: dict[str, int] = {}
    codes = np.fromiter((index.setdefault(text, len(index)) for text in texts), np.int64)
    return list(index), codes


def check_table_size(file: TextFile, rows: int, columns: int) -> None:
    """Refuse a table that is empty or past the limit, or would not fit in memory."""
    if not (rows and columns):
        raise file.error(None, "there are no rows of data.")
    if rows > MAX_EDGES:
        raise file.error(None, f"{rows:,} rows is past the limit of {MAX_EDGES:,} rows.")
    file.require_memory(rows * columns * BYTES_PER_CELL)


def check_graph_size(file: TextFile, line: int | None, peers: int = 0, edges: int = 0) -> None:
    """Refuse a size, declared or reached, that is past a limit or would not fit in memory."""
    for count, limit, what in ((peers, MAX_PEERS, "peers"), (edges, MAX_EDGES, "edges")):
        if count > limit:
            raise file.error(line, f"{count:,} {what} is past the limit of {limit:,}.")
    file.require_memory(peers * BYTES_PER_PEER + edges * BYTES_PER_EDGE, "Use a smaller graph.")
