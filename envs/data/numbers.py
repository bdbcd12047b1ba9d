"""Numbers as different countries and spreadsheets write them."""

import math
import re
from collections.abc import Sequence

from repgym.envs.errors import quote

MARKS = {"point": ".", "comma": ","}
# Minus signs and dashes that word processors put in, and spaces or apostrophes between thousands.
TIDY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
# Full-width digits and marks, as East Asian keyboards type them.
TIDY |= {ord(plain) + 0xFEE0: plain for plain in "0123456789+-.,"}
ANY_NUMBER = re.compile(r"[+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
BY_DECIMAL_MARK = {
    decimal: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, other in (".,", ",.")
}
PLAIN_LINES = re.compile(r"(?:-?\d{1,30}+(?:\.\d{1,30}+)?+\n)*+", re.ASCII)


class BadValueError(ValueError):
    """`values[index]` cannot be read. The caller knows its line."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def looks_like_number(text: str) -> bool:
    return text.isdecimal() or ANY_NUMBER.fullmatch(_tidy(text)) is not None


def is_number(text: str) -> bool:
    """Whether either decimal mark makes it a number. "08.11.2010" only looks like one."""
    return looks_like_number(text) and any(_read(text, mark) is not None for mark in ".,")


def are_plain_numbers(values: Sequence[str]) -> bool:
    """Whether all are as a program writes them. One match is far faster than one for each."""
    lines = "\n".join(values) + "\n"
    return lines.count("\n") == len(values) and PLAIN_LINES.fullmatch(lines) is not None


def parse_numbers(
    values: Sequence[str],
    what: str,
    decimal: str | None,
    usual_mark: str | None,
    are_plain: bool = False,
) -> list[float]:
    """Read values that share one decimal mark. A caller may know that they `are_plain`.

    The values decide between the marks where they can. Where they cannot, as with "1.250",
    `usual_mark` does, if it is the mark that they hold.
    """
    mark = MARKS[decimal] if decimal else _decimal_mark(values, what, usual_mark)
    if mark == "." and (are_plain or are_plain_numbers(values)):
        return list(map(float, values))
    numbers = []
    for index, text in enumerate(values):
        number = _read(text, mark)
        if number is None:
            name = next(name for name in MARKS if MARKS[name] == mark)
            fault = (
                f"is not written with the column's decimal {name}"
                if is_number(text)
                else "is not a number"
            )
            raise BadValueError(index, f"the {what} {quote(text)} {fault}.")
        numbers.append(number)
    return numbers


def _decimal_mark(values: Sequence[str], what: str, usual_mark: str | None) -> str:
    undecided = []
    for index, text in enumerate(values):
        if "." in text or "," in text:
            possible = [mark for mark in ".," if _read(text, mark) is not None]
            if len(possible) == 1:
                return possible[0]
            if possible:
                undecided.append(index)
    for index in undecided:
        if usual_mark is None or usual_mark not in values[index]:
            raise BadValueError(
                index,
                f"the {what} {quote(values[index])} could be a decimal or a number in the "
                "thousands. Set data.decimal to point or comma.",
            )
    return usual_mark or "."


def _tidy(text: str) -> str:
    # A leading apostrophe is how spreadsheets keep a value as text.
    return (text if text.isascii() else text.translate(TIDY)).removeprefix("'")


def _read(text: str, mark: str) -> float | None:
    text = _tidy(text)
    if not BY_DECIMAL_MARK[mark].fullmatch(text):
        return None
    plain = text.replace("," if mark == "." else ".", "").replace(" ", "").replace("'", "")
    try:
        number = float(plain.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
