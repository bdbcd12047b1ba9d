"""JSON records as a table: an object on each line, or a list of objects."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from repgym.envs.data.table import Column, Table, check_table_size, coded
from repgym.envs.errors import quote
from repgym.envs.files.text import TextFile
from repgym.envs.limits import require_memory

GAP = re.compile(r"(?:\s++|(?:#|//).*+)*+")
LINK_KEYS = ("links", "edges", "channels")
MAX_KEYS = 200
# Small objects take many times the room of their text.
BYTES_PER_LETTER, BYTES_PER_VALUE = 2, 100


def read_records(file: TextFile) -> tuple[Table, dict[str, Any]]:
    """The records, with their keys as the header, and any object that holds their list."""
    lines, records = zip(*_values(file), strict=True)
    whole, form = records[0] if isinstance(records[0], dict) else {}, "JSON Lines"
    is_flat = whole and not any(isinstance(value, list | dict) for value in whole.values())
    if len(records) > 1 or is_flat:
        whole = {}
    else:
        lists = [key for key in LINK_KEYS if isinstance(whole.get(key), list)]
        lists = lists or [key for key, value in whole.items() if _is_records(value)]
        if len(lists) > 1:
            cause = f"this is JSON with the lists {quote(lists)}. Keep only the one to read."
            raise file.error(lines[0], cause)
        listed = whole[lists[0]] if lists else records[0]
        if lists and not listed:
            raise file.error(lines[0], f"the list {quote(lists[0])} is empty.")
        if _is_records(listed):
            file, records, lines = (
                replace(file, unit="record"),
                listed,
                (*range(1, len(listed) + 1),),
            )
        else:
            records = (None,)
        form = f"JSON, from the list {quote(lists[0])}" if lists else "JSON"
    keys: dict[str, Any] = {}
    for line, record in zip(lines, records, strict=True):
        if not (isinstance(record, dict) and record):
            raise file.error(
                line,
                "this is JSON, but its rows are not objects with a key for each column, such as "
                '{"source": 1, "target": 2}. Save it so, or as CSV.',
            )
        keys |= record
        if len(keys) > MAX_KEYS:
            raise file.error(line, f"the records are past the limit of {MAX_KEYS} keys.")
    check_table_size(file, len(records), len(keys))
    file, places = replace(file, notes=(f"Format: {form}.", *file.notes)), np.array(lines)
    cells = (coded(cell_text(record.get(key)) for record in records) for key in keys)
    return Table(
        file, [*keys], [Column(file, *each, places) for each in cells], [], lines[0]
    ), whole


def cell_text(value: Any) -> str:
    """A JSON value as a table would hold it. True is 1, and null is empty."""
    if isinstance(value, str):
        return value.strip()
    if value is None or isinstance(value, bool):
        return "" if value is None else str(int(value))
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return f"({', '.join(value)})"  # As a networkx node that is a tuple is named.
    return json.dumps(value)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _values(file: TextFile) -> Iterator[tuple[int, Any]]:
    """Each outermost value with its line. Numbers stay as text, so a long id loses no digits."""
    text, position, line, counted = file.text, 0, 1, 0
    needed = len(text) * BYTES_PER_LETTER + sum(map(text.count, ",[{")) * BYTES_PER_VALUE
    require_memory(needed, f"Reading {file.name}", "Use a smaller file.")

    def as_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):  # `json` would keep the last, and say nothing.
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise file.error(line, f"the JSON here has an object with {quote(key)} twice.")
        return found

    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=as_dict
    )
    while (gap := GAP.match(text, position)) and (start := gap.end()) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            value, position = decoder.raw_decode(text, start)
        except json.JSONDecodeError as failure:
            cause = failure.msg.removesuffix(" at").removesuffix(" starting")
            ends = cause.startswith("Unterminated") or not text[failure.pos :].strip()
            cut = " It may be cut short." * ends
            raise file.error(failure.lineno, f"not valid JSON ({cause}).{cut}") from None
        except RecursionError:
            raise file.error(line, "the JSON here is nested too deeply.") from None
        yield line, value
