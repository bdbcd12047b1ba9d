"""Peers' ids, whether names or numbers."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data.numbers import TIDY
from repgym.envs.data.rows import FORMULA_ERRORS
from repgym.envs.data.table import Column, coded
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


def index_peers(columns: Sequence[Column]) -> tuple[list[str], list[Integers]]:
    """The distinct ids of two columns, and each column as indices into them."""
    others = itertools.filterfalse(str.isdecimal, itertools.chain(*(c.values for c in columns)))
    numbered = all(
        _whole_number(text) or text.casefold() in NO_VALUE | NO_NUMBER for text in others
    )
    # Most ids need no closer look.
    is_plain = str.isdecimal if numbered else str.isalnum
    ids, codes = coded(
        text if is_plain(text) and text.isascii() else _id(column, code, numbered)
        for column in columns
        for code, text in enumerate(column.values)
    )
    if len(ids) > MAX_PEERS:
        raise columns[0].file.error(None, f"more than the limit of {MAX_PEERS:,} peers.")
    first, second = np.split(codes, [len(columns[0].values)])
    return ids, [first[columns[0].codes], second[columns[1].codes]]


def _id(column: Column, code: int, numbered: bool) -> str:
    text = column.values[code]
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


def odd_ids(columns: Sequence[Column], ids: Sequence[str]) -> list[str]:
    """Notes on ids that look alike, and on a few words among numbers."""
    notes, seen, known = [], dict[str, str](), set(ids)
    for name in itertools.filterfalse(str.isascii, ids):
        if (garbled := name.encode(errors="replace").decode("cp1252", "replace")) in known:
            raise columns[0].file.error(
                None,
                f"the ids {quote(name)} and {quote(garbled)} are one name in two encodings. Save "
                "the whole file in one encoding.",
            )
    for name in ids:
        plain = unicodedata.normalize("NFKC", name).casefold().lstrip("0").rstrip(".")
        if (twin := seen.setdefault(plain, name)) != name:
            pair = f"{quote(twin)} and {quote(name)}"
            notes.append(f"Ids that look alike, such as {pair}, are different peers.")
            break
    words = [name for name in ids if not (name.isdecimal() or _whole_number(name))]
    if 0 < 3 * len(words) <= len(ids):
        lines = [c.line_of(c.values.index(words[0])) for c in columns if words[0] in c.values]
        where = f", on {columns[0].file.unit} {min(lines)}" if lines else ""
        notes.append(
            f"Ids that are not whole numbers, unlike the rest: {len(words):,}. Each was read as a "
            f"peer. The first is {quote(words[0])}{where}."
        )
    return notes
