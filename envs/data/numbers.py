"""Numbers as different countries and spreadsheets write them."""

import math
import re

import numpy as np

from repgym.envs.arrays import Floats
from repgym.envs.data.table import Column
from repgym.envs.errors import quote

MARKS = {"point": ".", "comma": ","}
# Minus signs and dashes that word processors put in, and spaces or apostrophes between thousands.
TIDY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
# Full-width digits and marks, as East Asian keyboards type them.
TIDY |= {ord(plain) + 0xFEE0: plain for plain in "0123456789+-.,"}
BY_DECIMAL_MARK = {
    decimal: re.compile(
        rf"[+-]?(?=[{decimal}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{decimal}]\d*)?"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, other in (".,", ",.")
}
PLAIN_LINES = re.compile(r"(?:-?\d{1,30}+(?:\.\d{1,30}+)?+\n)*+", re.ASCII)


def is_number(text: str) -> bool:
    """Whether either decimal mark makes it a number."""
    return _read(text, ".") is not None or _read(text, ",") is not None


def are_plain_numbers(values: list[str]) -> bool:
    """Whether all are as a program writes them. One match is far faster than one for each."""
    lines = "\n".join(values) + "\n"
    return lines.count("\n") == len(values) and PLAIN_LINES.fullmatch(lines) is not None


def parse_numbers(column: Column, what: str, decimal: str | None) -> Floats:
    """Each distinct value as a number. They share one decimal mark, which the user may name."""
    decimal = decimal or _decimal_mark(column, what)
    if decimal == "point" and are_plain_numbers(column.values):
        return np.array(column.values, dtype=float)
    numbers = [_read(text, MARKS[decimal]) for text in column.values]
    if None in numbers:
        text = column.values[code := numbers.index(None)]
        fault = f"written with the column's decimal {decimal}" if is_number(text) else "a number"
        raise column.error(code, f"the {what} {quote(text)} is not {fault}.")
    return np.array(numbers)


def _decimal_mark(column: Column, what: str) -> str:
    undecided = []
    for code, text in enumerate(column.values):
        if "." in text or "," in text:
            possible = [name for name, mark in MARKS.items() if _read(text, mark) is not None]
            if len(possible) == 1:
                return possible[0]
            if possible and (column.decimal_mark is None or column.decimal_mark not in text):
                undecided.append(code)
    if undecided:
        raise column.error(
            undecided[0],
            f"the {what} {quote(column.values[undecided[0]])} could be a decimal or a number in "
            "the thousands. Set data.decimal to point or comma.",
        )
    return "point"


def _read(text: str, mark: str) -> float | None:
    # A leading apostrophe is how spreadsheets keep a value as text.
    text = (text if text.isascii() else text.translate(TIDY)).removeprefix("'")
    if not BY_DECIMAL_MARK[mark].fullmatch(text):
        return None
    plain = text.replace("," if mark == "." else ".", "").replace(" ", "").replace("'", "")
    number = float(plain.replace(",", "."))
    return number if math.isfinite(number) else None
