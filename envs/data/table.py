"""A table of text, from whatever source."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.errors import InputError
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_EDGES, require_memory

SAMPLE_VALUES = 50
BYTES_PER_CELL = 60


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` holds `values[codes[i]]`. Each distinct value is stored, and parsed, once.

    `decimal_mark` settles a number such as "1.250". It is None if the file suggests no mark.
    """

    file: TextFile
    values: list[str]
    codes: Integers
    lines: Integers
    decimal_mark: str | None = "."

    def __getitem__(self, row: int) -> str:
        return self.values[int(self.codes[row])]

    def line_of(self, code: int) -> int:
        return int(self.lines[np.argmax(self.codes == code)])

    def error(self, code: int, cause: str) -> InputError:
        """An error at the first line that holds `values[code]`."""
        return self.file.error(self.line_of(code), cause)

    def share(self, test: Callable[[str], object]) -> float:
        """The share of the first distinct values that pass `test`. Blanks do not count."""
        sample = [bool(test(text)) for text in self.values[:SAMPLE_VALUES] if text]
        return sum(sample) / max(len(sample), 1)


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a source. `names` is its header, or empty. `notes` name all other lines."""

    file: TextFile
    names: list[str]
    columns: list[Column]
    notes: list[str]
    header_line: int | None = None
    separator: str = ""

    def __len__(self) -> int:
        return len(self.columns[0].lines)

    def row(self, index: int) -> list[str]:
        return [column[index] for column in self.columns]

    def error(self, cause: str, row: int = 0) -> InputError:
        return self.file.error(int(self.columns[0].lines[row]), cause)

    def roles_note(self, roles: Mapping[int, str]) -> str:
        """What each column was read as, given the roles of those that were not skipped."""
        return f"Columns: {', '.join(roles.get(i, 'skip') for i in range(len(self.columns)))}."


def coded(texts: Iterable[str]) -> tuple[list[str], Integers]:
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
    require_memory(rows * columns * BYTES_PER_CELL, f"Reading {file.name}", "Use a smaller file.")
