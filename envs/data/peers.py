"""Peers' ids, whether names or numbers."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data.numbers import TIDY
from repgym.envs.data.rows import FORMULA_ERRORS
from repgym.envs.data.table import CodedColumn
from repgym.envs.errors import quote
from repgym.envs.limits import MAX_PEERS

# Spreadsheets and data frames write the id 12 as "12.0", and 1200 as "1,200".
WHOLE_NUMBER = re.compile(r"'?(-?\d+)(?:[.,]0{1,2})?|([1-9]\d{0,2}(?:[,. \u00a0\u202f]\d{3})+)")
# NumPy's savetxt writes every number like this, unless it is told otherwise.
NUMPY_FLOAT = re.compile(r"\d\.\d{18}e\+(?:0\d|1[0-4])")
ROUNDED = re.compile(r"(\d)(?:[.,](\d+))?E\+(\d+)")
# A float holds no more digits than these.
EXACT_DIGITS = 15
NO_VALUE = {"", "-", "n/a", "\\n", *FORMULA_ERRORS}
# Each of these could be a name, so it counts as missing only among numbers.
NO_NUMBER = {"na", "nan", "null", "none", "?"}


def index_peers(
    columns: Sequence[CodedColumn],
) -> tuple[tuple[str, ...], list[Integers], list[str]]:
    """The distinct ids of all the columns, each column as indices into them, and notes."""
    everything = [text for column in columns for text in column.values]
    numbered = all(
        _whole_number(text) or text.casefold() in NO_VALUE | NO_NUMBER
        for text in itertools.filterfalse(str.isdecimal, everything)
    )
    index: dict[str, int] = {}
    indices = []
    for column in columns:
        ids = (_id(column, code, numbered) for code in range(len(column.values)))
        by_code = np.array([index.setdefault(name, len(index)) for name in ids], dtype=np.int64)
        indices.append(by_code[column.codes])
    if len(index) > MAX_PEERS:
        raise columns[0].file.error(
            None, f"{len(index):,} peers is past the limit of {MAX_PEERS:,}."
        )
    return tuple(index), indices, [*_look_alikes(index), *_stray_words(columns, index)]


def _id(column: CodedColumn, code: int, numbered: bool) -> str:
    text = column.values[code]
    if text.isdecimal():
        return text.translate(TIDY) if numbered and not text.isascii() else text
    if text.casefold() in NO_VALUE or (numbered and text.casefold() in NO_NUMBER):
        raise column.error(code, f"an id is missing{f' ({quote(text)})' if text else ''}.")
    if ROUNDED.fullmatch(text) and not _whole_number(text):
        raise column.error(
            code,
            f"the id {quote(text)} was rounded by a spreadsheet, so different peers may share it. "
            "Format the column as text and save it again.",
        )
    if numbered and (number := _whole_number(text)):
        return number.translate(TIDY)
    return unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\u00a0", " ")


def _whole_number(text: str) -> str | None:
    if match := WHOLE_NUMBER.fullmatch(text):
        return match[1] or re.sub(r"\D", "", match[2])
    if (match := ROUNDED.fullmatch(text)) and len(match[3]) == 2:
        digits, size = match[1] + (match[2] or ""), int(match[3]) + 1
        # "1.02E+02" shows every digit of 102, and "1.02E+05" has lost three.
        if size <= min(len(digits), EXACT_DIGITS) and not digits[size:].strip("0"):
            return digits[:size]
    if NUMPY_FLOAT.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return None


def _stray_words(columns: Sequence[CodedColumn], ids: dict[str, int]) -> list[str]:
    """Among numbers, a word is more likely a typo or a stand-in for many peers than a peer."""
    words = [name for name in ids if not (name.isdecimal() or _whole_number(name))]
    if not 0 < 3 * len(words) <= len(ids):
        return []
    word = words[0]
    lines = (c.line_of(c.values.index(word)) for c in columns if word in c.values)
    where = f", on {columns[0].file.unit} {line}" if (line := min(lines, default=0)) else ""
    return [
        f"Ids that are not whole numbers, unlike the rest: {len(words):,}. Each was read as a "
        f"peer. The first is {quote(word)}{where}."
    ]


def _look_alikes(ids: dict[str, int]) -> list[str]:
    seen: dict[str, str] = {}
    for name in ids:
        twin = seen.setdefault(
            unicodedata.normalize("NFKC", name).casefold().lstrip("0").rstrip("."), name
        )
        if twin != name:
            return [
                f"Ids that look alike, such as {quote(twin)} and {quote(name)}, are different "
                "peers."
            ]
    return []
