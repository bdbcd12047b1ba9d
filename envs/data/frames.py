"""Tables that are not text: a pandas DataFrame, a Parquet file, and a sheet of a workbook."""

import csv
import hashlib
import io
import itertools
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol, TypeGuard

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data.delimited import read_table
from repgym.envs.data.headings import is_known_header
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.rows import SAMPLE_ROWS
from repgym.envs.data.table import Column, Table, check_table_size, coded
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.packing import check_bytes
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_INPUT_BYTES

FRAME_NAME = "<DataFrame>"
MAX_SHEET_ROWS = 2**20
# In a cell's format, "[$" only opens the currency or the language.
FORMAT_CURRENCY = re.compile(r"(?<!\[)[$€£¥￥₹₩₽]|(?<=\[\$)[A-Z]{3}")


class DataFrame(Protocol):
    """A `pandas.DataFrame`."""

    @property
    def index(self) -> Any: ...

    def items(self) -> Any: ...


def is_frame(source: object) -> TypeGuard[DataFrame]:
    """Whoever holds a DataFrame has imported pandas, so this need not."""
    module = sys.modules.get("pandas")
    return module is not None and isinstance(source, module.DataFrame)


def frame_table(frame: DataFrame, file: TextFile | None = None) -> Table:
    """A frame's columns, and its index if that has a name or holds times. Rows count from 0."""
    series = [(str(name).strip(), column) for name, column in frame.items()]
    levels = [(name, frame.index.get_level_values(i)) for i, name in enumerate(frame.index.names)]
    series += [
        ("time" if name is None else str(name), level)
        for name, level in levels
        if (level.dtype.kind == "M" if name is None else str(name) not in dict(series))
    ]
    check_table_size(file or TextFile(FRAME_NAME, "", ""), len(frame.index), len(series))
    names, cells = [name for name, _ in series], [_coded(column) for _, column in series]
    if file is None:
        digest = hashlib.sha256(repr(names).encode())
        for values, codes in cells:
            digest.update(repr(values).encode() + codes.astype("<i8").tobytes())
        file = TextFile(
            FRAME_NAME, "", digest.hexdigest(), ("Format: pandas DataFrame.",), unit="row"
        )
    lines = np.arange(len(frame.index))
    return Table(file, names, [Column(file, values, codes, lines) for values, codes in cells], [])


def parquet_table(file: TextFile, content: bytes) -> Table:
    """The table of a Parquet file, whose declared size is checked first."""
    import pandas as pd
    from pyarrow import parquet

    with _opening(file, "Parquet file"):
        facts = parquet.read_metadata(io.BytesIO(content))
        check_table_size(file, facts.num_rows, facts.num_columns)
        size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        check_bytes(file.name, size, MAX_INPUT_BYTES)
        # As categories, a long text that many rows repeat is held once.
        frame = pd.read_parquet(io.BytesIO(content), read_dictionary=facts.schema.names)
    return frame_table(frame, replace(file, notes=("Format: Parquet.",)))


def workbook_table(file: TextFile, content: bytes, options: ReadOptions) -> Table:
    """The table on a sheet, which may have titles and totals as a text file does."""
    import openpyxl

    text = io.StringIO()
    with _opening(file, "workbook"), warnings.catch_warnings(action="ignore"):  # About styles.
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        check_bytes(file.name, sum(part.file_size for part in parts), MAX_INPUT_BYTES)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheet = _chosen_sheet(file, book.worksheets, options.sheet)
        writer = csv.writer(text, lineterminator="\n")
        for number, row in enumerate(sheet.iter_rows(), 1):
            writer.writerow(_cell_text(cell) for cell in row)
            if number > MAX_SHEET_ROWS or text.tell() > MAX_INPUT_BYTES:
                raise file.error(number, "the sheet is larger than a workbook's can be.")
    notes = (f"Format: Excel workbook, from the sheet {quote(sheet.title)}.",)
    file = replace(file, text=text.getvalue(), notes=notes)
    return read_table(file, options.replace(separator="comma"), 2, lambda _: None)


def _chosen_sheet(file: TextFile, sheets: list[Any], chosen: str | None) -> Any:
    """The one that the user names, or the only one with a known header, or with anything."""
    named, ranks = {sheet.title: sheet for sheet in sheets}, {}
    for name, sheet in named.items():
        sheet.reset_dimensions()  # Many programs declare a wrong size.
        top = [
            [*map(str, filter(None, row))] for row in itertools.islice(sheet.values, SAMPLE_ROWS)
        ]
        ranks[name] = any(map(is_known_header, top)), any(top), sheet.sheet_state == "visible"
    if chosen is not None and chosen not in named:
        raise file.error(None, f"there is no sheet {quote(chosen)}. {suggest(chosen, named)}")
    best = [chosen] if chosen else [name for name in named if ranks[name] == max(ranks.values())]
    if len(best) > 1 and ranks[best[0]][1]:
        raise file.error(None, f"the workbook has the sheets {quote(best)}. Set data.sheet to one.")
    return named[best[0]]


@contextmanager
def _opening(file: TextFile, what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as failure:  # The libraries raise errors of many kinds on damaged bytes.
        advice = "Save it again as .xlsx, Parquet or CSV. Unpack it if it is an archive."
        raise file.error(None, f"not a whole {what} ({quote(str(failure))}). {advice}") from None


def _cell_text(cell: Any) -> str:
    """On one line, and with the currency that the spreadsheet shows."""
    if cell.value is None:
        return ""
    sign = FORMAT_CURRENCY.search(cell.number_format) if cell.data_type == "n" else None
    text = " ".join(_text(cell.value).splitlines()).removesuffix(" 00:00:00")
    return f"{text} {sign[0]}" if sign else text


def _coded(column: Any) -> tuple[list[str], Integers]:
    try:
        codes, distinct = column.factorize(use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # Lists and dicts have no hash.
        codes, distinct = column.astype(str).factorize(use_na_sentinel=False)
    pairs = zip(distinct, distinct.isna(), strict=True)
    values, merged = coded("" if is_missing else _text(value) for value, is_missing in pairs)
    return values, merged[codes]


def _text(value: object) -> str:
    # One missing value turns a column of ids into floats. A float past 2**53 has lost digits,
    # which this form shows to the readers.
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value)) if abs(float(value)) <= 2**53 else f"{value:.16E}"
    return str(int(value)) if isinstance(value, bool | np.bool_) else str(value).strip()
