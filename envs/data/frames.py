"""Tables that are not delimited text: DataFrames, Parquet files, workbooks and JSON records."""

import csv
import hashlib
import io
import json
import re
import sys
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol, TypeGuard

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data.delimited import read_table
from repgym.envs.data.headings import is_known_header
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import SAMPLE_ROWS, Column, Table, check_table_size, factorize
from repgym.envs.errors import quote, suggest
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_INPUT_BYTES

FRAME_NAME = "<DataFrame>"
MAX_SHEET_ROWS, MAX_JSON_KEYS = 2**20, 200
SAVE_AGAIN = "Save it again as .xlsx, Parquet or CSV. Unpack it if it is an archive."
# In a cell's format, "[$" only opens the currency or the language.
FORMAT_CURRENCY = re.compile(r"(?<!\[)[$€£¥￥₹₩₽]|(?<=\[\$)[A-Z]{3}")
SPACE_OR_COMMENTS = re.compile(r"(?:\s++|(?:#|//).*+)*+")
NOT_RECORDS = (
    "this is JSON, but its rows are not objects with a key for each column, such as "
    '{"source": 1, "target": 2}. Save it so, or as CSV.'
)
LINK_KEYS = ("links", "edges", "channels")
# Small JSON objects take many times the memory of their text.
BYTES_PER_CHARACTER, BYTES_PER_VALUE = 2, 100


class DataFrame(Protocol):
    """A `pandas.DataFrame`."""

    @property
    def index(self) -> Any: ...

    def items(self) -> Any: ...


def is_frame(source: object) -> TypeGuard[DataFrame]:
    """It does not import pandas, since a caller that has a DataFrame has done that."""
    module = sys.modules.get("pandas")
    return module is not None and isinstance(source, module.DataFrame)


def frame_table(frame: DataFrame, file: TextFile | None = None) -> Table:
    """A frame's columns, and its index if that has a name or holds times. Rows count from 0."""
    series = [(str(name).strip(), column) for name, column in frame.items()]
    taken = {name for name, _ in series}
    for place, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(place)
        if name is None and level.dtype.kind == "M":
            series.append(("time", level))
        elif name is not None and str(name) not in taken:
            series.append((str(name), level))
    file = file or TextFile(FRAME_NAME, unit="row").with_format("pandas DataFrame")
    check_table_size(file, len(frame.index), len(series))
    names, cells = [name for name, _ in series], [_factorized(column) for _, column in series]
    if not file.sha256:
        digest = hashlib.sha256(repr(names).encode())
        for values, codes in cells:
            digest.update(repr(values).encode() + codes.astype("<i8").tobytes())
        file = replace(file, sha256=digest.hexdigest())
    lines = np.arange(len(frame.index))
    return Table(file, names, [Column(file, values, codes, lines) for values, codes in cells])


def _factorized(column: Any) -> tuple[list[str], Integers]:
    try:
        codes, distinct = column.factorize(use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # Lists and dicts have no hash.
        codes, distinct = column.astype(str).factorize(use_na_sentinel=False)
    pairs = zip(distinct, distinct.isna(), strict=True)
    values, merged = factorize("" if is_missing else _text(value) for value, is_missing in pairs)
    return values, merged[codes]


def _text(value: object) -> str:
    # One missing value turns a column of ids into floats. A float past 2**53 has lost digits, and
    # the exponent lets the readers see that.
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value)) if abs(float(value)) <= 2**53 else f"{value:.16E}"
    return str(int(value)) if isinstance(value, bool | np.bool_) else str(value).strip()


def parquet_table(file: TextFile, content: bytes) -> Table:
    """The table of a Parquet file, whose declared size is checked first."""
    import pandas as pd
    from pyarrow import parquet

    with file.library_errors("not a whole Parquet file ({}). " + SAVE_AGAIN):
        facts = parquet.read_metadata(io.BytesIO(content))
        check_table_size(file, facts.num_rows, facts.num_columns)
        groups = map(facts.row_group, range(facts.num_row_groups))
        file.check_bytes(sum(group.total_byte_size for group in groups))
        # As categories, a long text that many rows repeat is held once.
        frame = pd.read_parquet(io.BytesIO(content), read_dictionary=facts.schema.names)
    return frame_table(frame, file.with_format("Parquet"))


def workbook_table(file: TextFile, content: bytes, options: ReadOptions) -> Table:
    """The table on a sheet, which may have titles and totals as a text file does."""
    import openpyxl

    text, damaged = io.StringIO(), "not a whole workbook ({}). " + SAVE_AGAIN
    with file.library_errors(damaged), warnings.catch_warnings(action="ignore"):  # About styles.
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        file.check_bytes(sum(part.file_size for part in parts))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheet = _chosen_sheet(file, book.worksheets, options.sheet)
        writer = csv.writer(text, lineterminator="\n")
        for number, row in enumerate(sheet.iter_rows(), 1):
            writer.writerow(_cell_text(cell) for cell in row)
            if number > MAX_SHEET_ROWS or text.tell() > MAX_INPUT_BYTES:
                raise file.error(number, "the sheet is larger than a workbook's can be.")
    file = file.with_format(f"Excel workbook, from the sheet {quote(sheet.title)}")
    return read_table(replace(file, text=text.getvalue()), options.replace(separator="comma"), 2)


def _chosen_sheet(file: TextFile, sheets: list[Any], chosen: str | None) -> Any:
    """The one that the user names, or the only one with a known header, or with any content."""
    named, ranks = {sheet.title: sheet for sheet in sheets}, {}
    for name, sheet in named.items():
        sheet.reset_dimensions()  # Many programs declare a wrong size.
        top = [[*map(str, filter(None, row))] for row in islice(sheet.values, SAMPLE_ROWS)]
        ranks[name] = any(map(is_known_header, top)), any(top), sheet.sheet_state == "visible"
    if chosen is not None and chosen not in named:
        raise file.error(None, f"there is no sheet {quote(chosen)}. {suggest(chosen, named)}")
    best = [chosen] if chosen else [name for name in named if ranks[name] == max(ranks.values())]
    if len(best) > 1 and ranks[best[0]][1]:
        raise file.error(None, f"the workbook has the sheets {quote(best)}. Set data.sheet to one.")
    return named[best[0]]


def _cell_text(cell: Any) -> str:
    """On one line, and with the currency that the spreadsheet shows."""
    if cell.value is None:
        return ""
    sign = FORMAT_CURRENCY.search(cell.number_format) if cell.data_type == "n" else None
    text = " ".join(_text(cell.value).splitlines()).removesuffix(" 00:00:00")
    return f"{text} {sign[0]}" if sign else text


def json_table(file: TextFile) -> tuple[Table, dict[str, Any]]:
    """The records, with their keys as the header, and any object that holds their list."""
    lines, records = zip(*_json_values(file), strict=True)
    document, form = records[0] if isinstance(records[0], dict) else {}, "JSON Lines"
    is_flat = document and not any(isinstance(value, list | dict) for value in document.values())
    if len(records) > 1 or is_flat:
        document = {}
    else:
        lists = [key for key in LINK_KEYS if isinstance(document.get(key), list)]
        lists = lists or [key for key, value in document.items() if _is_records(value)]
        if len(lists) > 1:
            cause = f"this is JSON with the lists {quote(lists)}. Keep only the one to read."
            raise file.error(lines[0], cause)
        records = document[lists[0]] if lists else records[0]
        if lists and not records:
            raise file.error(lines[0], f"the list {quote(lists[0])} is empty.")
        if not _is_records(records):
            raise file.error(lines[0], NOT_RECORDS)
        file, lines = replace(file, unit="record"), tuple(range(1, len(records) + 1))
        form = f"JSON, from the list {quote(lists[0])}" if lists else "JSON"
    keys: dict[str, Any] = {}
    for line, record in zip(lines, records, strict=True):
        if not (isinstance(record, dict) and record):
            raise file.error(line, NOT_RECORDS)
        keys |= record
        if len(keys) > MAX_JSON_KEYS:
            raise file.error(line, f"the records are past the limit of {MAX_JSON_KEYS} keys.")
    check_table_size(file, len(records), len(keys))
    file, places = file.with_format(form), np.array(lines)
    cells = (factorize(json_text(record.get(key)) for record in records) for key in keys)
    columns = [Column(file, values, codes, places) for values, codes in cells]
    return Table(file, [*keys], columns, lines[0]), document


def json_text(value: Any) -> str:
    """A JSON value as a table would hold it. True is 1, and null is empty."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return f"({', '.join(value)})"  # This is the name of a networkx node that is a tuple.
    if isinstance(value, list | dict):
        return json.dumps(value)
    return "" if value is None else _text(value)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _json_values(file: TextFile) -> Iterator[tuple[int, Any]]:
    """Each outermost value with its line. Numbers stay as text, so a long id loses no digits."""
    text, position, line, counted = file.text, 0, 1, 0
    values = sum(map(text.count, ",[{"))
    file.require_memory(len(text) * BYTES_PER_CHARACTER + values * BYTES_PER_VALUE)

    def as_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):  # `json` would keep the last, and say nothing.
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise file.error(line, f"the JSON here has an object with {quote(key)} twice.")
        return found

    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=as_dict
    )
    while (gap := SPACE_OR_COMMENTS.match(text, position)) and (start := gap.end()) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            value, position = decoder.raw_decode(text, start)
        except json.JSONDecodeError as failure:
            cause = failure.msg.removesuffix(" at").removesuffix(" starting")
            at_end = cause.startswith("Unterminated") or not text[failure.pos :].strip()
            hint = " It may be cut short." if at_end else ""
            raise file.error(failure.lineno, f"not valid JSON ({cause}).{hint}") from None
        except RecursionError:
            raise file.error(line, "the JSON here is nested too deeply.") from None
        yield line, value
