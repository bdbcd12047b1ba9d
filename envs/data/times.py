"""Unix times and written dates, as seconds since 1970. A date with no zone is taken as UTC."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from repgym.envs.data.log import LEAST_UNIX_TIME
from repgym.envs.data.numbers import BadValueError, are_plain_numbers, is_number, parse_numbers
from repgym.envs.data.options import ReadOptions
from repgym.envs.errors import quote

NUMERIC_DATE = re.compile(
    r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:,? +|T)(.+))?", re.ASCII
)
COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\d{6})?")
ROUNDED = re.compile(r"\d(?:[.,]\d{1,5})?E\+\d\d")
UNITS = (("nanoseconds", 1e9), ("microseconds", 1e6), ("milliseconds", 1e3))
LONGEST_DATE = 64
ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


def looks_like_time(text: str) -> bool:
    """Whether it is a written date, or a number as large as a Unix time."""
    if is_number(text):
        whole_digits = len(re.split(r"[.,]", text)[0])
        return whole_digits >= 9 or COMPACT_DATE.fullmatch(text) is not None
    return bool(NUMERIC_DATE.fullmatch(text)) or _read_date(text, "mdy") is not None


def parse_times(
    values: Sequence[str], options: ReadOptions, usual_mark: str | None
) -> tuple[list[float], list[str]]:
    """The values in seconds, and notes on how they were read."""
    if all(COMPACT_DATE.fullmatch(text) for text in values):
        values = [f"{text[:8]}T{text[8:] or '00'}" for text in values]
    if are_plain_numbers(values):
        numbers, number_note = _parse_counts(values, options, usual_mark, are_plain=True)
        return numbers, [number_note]
    numeric = [*map(is_number, values)]
    # Each reader gets a harmless stand-in for the other's values, which keeps the indices.
    counts = [text if number else "0" for text, number in zip(values, numeric, strict=True)]
    _refuse_rounded(counts)
    numbers, number_note = _parse_counts(counts, options, usual_mark)
    if all(numeric):
        return numbers, [number_note]
    dates, notes = _parse_dates(
        ["1970-01-01" if number else text for text, number in zip(values, numeric, strict=True)],
        options.date_order,
    )
    for index, number in enumerate(numeric):
        if number and numbers[index] < LEAST_UNIX_TIME:
            raise BadValueError(index, f"the time {quote(values[index])} is a number among dates.")
        if number:
            dates[index] = numbers[index]
    return dates, notes


def _refuse_rounded(values: Sequence[str]) -> None:
    for index, text in enumerate(values):
        if "E" in text and ROUNDED.fullmatch(text):
            raise BadValueError(
                index,
                f"the time {quote(text)} was rounded by a spreadsheet, which loses the order. "
                "Format the column as a number and save it again.",
            )


def _parse_counts(
    values: Sequence[str], options: ReadOptions, usual_mark: str | None, are_plain: bool = False
) -> tuple[list[float], str]:
    numbers = parse_numbers(values, "time", options.decimal, usual_mark, are_plain)
    if max(numbers) < LEAST_UNIX_TIME:
        return numbers, "Times are too small for Unix times, so they give only the order."
    # Each value's size gives its unit, so logs that were joined from two sources still sort.
    known = dict([("seconds", 1.0), *reversed(UNITS)])
    counts, per_second = np.array(numbers), np.array([*known.values()])
    units = np.searchsorted(LEAST_UNIX_TIME * per_second[1:], counts, side="right")
    names = sorted(name for index, name in enumerate(known) if index in units)
    return (counts / per_second[units]).tolist(), f"Times are Unix {' and '.join(names)}."


def _parse_dates(values: Sequence[str], chosen: str | None) -> tuple[list[float], list[str]]:
    order = chosen or _date_order(values)
    seconds = []
    for index, text in enumerate(values):
        moment = _read_date(text, order or "mdy")
        if moment is None:
            raise BadValueError(
                index,
                f"the time {quote(text)} is not a Unix time or a whole, valid date"
                f"{f' in {ORDER_NAMES[order]} order' if order else ''}.",
            )
        seconds.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    in_order = f" in {ORDER_NAMES[order]} order" if order else ""
    return seconds, [f"Times are dates{in_order}, in UTC where they name no zone."]


def _date_order(values: Sequence[str]) -> str | None:
    """The one order that fits every date, or None if no date depends on it."""
    possible, doubtful = set(ORDER_NAMES), None
    for index, text in enumerate(values):
        match = NUMERIC_DATE.fullmatch(text)
        if match is None or len(match[1]) == 4:
            continue
        readings = {order: _calendar_day(match, order) for order in possible}
        fitting = {order for order, day in readings.items() if day}
        if match[2] == "." and "dmy" in fitting:  # No country that uses dots puts the month first.
            fitting = {"dmy"}
        if match[2] == "/" and fitting != {"ymd"}:
            fitting.discard("ymd")
        possible = fitting or possible  # A date that fits no order is reported when it is read.
        if doubtful is None and len({readings[order] for order in fitting}) > 1:
            doubtful = index
    if len(possible) > 1 and doubtful is not None:
        raise BadValueError(
            doubtful,
            f"the date {quote(values[doubtful])} could be "
            f"{' or '.join(ORDER_NAMES[order] for order in sorted(possible))}, and no other date "
            f"decides it. Set data.date_order to {' or '.join(sorted(possible))}.",
        )
    return min(possible) if len(possible) < len(ORDER_NAMES) else None


def _calendar_day(match: re.Match[str], order: str) -> datetime | None:
    parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) not in (2, 4):
        return None
    if len(parts["y"]) == 2:
        year += (
            2000 if year < 69 else 1900
        )  # POSIX's rule, which does not change with today's date.
    try:
        return datetime(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


def _read_date(text: str, order: str) -> datetime | None:
    if len(text) > LONGEST_DATE:
        return None
    if match := NUMERIC_DATE.fullmatch(text):
        day = _calendar_day(match, order)
        if day is None or not match[5]:
            return day
        text = f"{day.date().isoformat()} {match[5]}"
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return _read_spelled_date(text)


def _read_spelled_date(text: str) -> datetime | None:
    """dateutil fills in what a date leaves out. Two different fillings show whether it did."""
    # To dateutil "GMT+2" is two hours behind, as in POSIX. People mean two hours ahead.
    text = re.sub(r"(?:GMT|UTC)(?=[+-]\d)", "", text)
    try:
        first, second = (
            parser.parse(text, default=filling, tzinfos=_offset_of_zone)
            for filling in (datetime(2000, 1, 1), datetime(2004, 3, 2))
        )
        first.utcoffset()
    except (ValueError, OverflowError):
        return None
    return first if first == second else None


def _offset_of_zone(name: str | None, offset: int | None) -> int | None:
    """An abbreviation such as CST or IST names several zones, so only offsets are taken."""
    if name and offset is None:
        raise ValueError(f"unknown time zone {name}")
    return offset
