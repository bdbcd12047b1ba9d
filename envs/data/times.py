"""Unix times and written dates, as seconds since 1970. A date with no zone is taken as UTC."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from repgym.envs.arrays import Floats
from repgym.envs.data.log import MIN_UNIX_TIME
from repgym.envs.data.numbers import are_plain_numbers, is_number, parse_numbers
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import Column
from repgym.envs.errors import quote

NUMERIC_DATE = re.compile(
    r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:,? +|T)(.+))?", re.ASCII
)
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:$|[T ]\d\d:)")
COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\d{6})?")
CLOCK = re.compile(r"\d\d?:\d\d.{0,18}")
ROUNDED = re.compile(r"\d(?:[.,]\d{1,5})?E\+\d\d")
UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
MAX_DATE_LENGTH = 64
ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


def looks_like_time(text: str) -> bool:
    """Whether it is a written date, or a number as large as a Unix time."""
    if is_number(text):
        return len(re.split(r"[.,]", text)[0]) >= 9 or COMPACT_DATE.fullmatch(text) is not None
    return bool(NUMERIC_DATE.fullmatch(text)) or _read_date(text, "mdy") is not None


def parse_times(column: Column, options: ReadOptions) -> tuple[Floats, str]:
    """Each distinct value in seconds, and a note on how they were read."""
    values = column.values
    if all(COMPACT_DATE.fullmatch(text) for text in values):
        values = [f"{text[:8]}T{text[8:] or '00'}" for text in values]
    if options.decimal != "comma" and are_plain_numbers(values):
        return _in_seconds(np.array(values, dtype=float))
    numeric = np.array([not ISO_DATE.match(text) and is_number(text) for text in values])
    seconds, note = np.zeros(len(values)), ""
    if numeric.any():
        for code in (code for code, text in enumerate(values) if ROUNDED.fullmatch(text)):
            raise column.error(
                code,
                f"the time {quote(values[code])} was rounded by a spreadsheet, which loses the "
                "order. Format the column as a number and save it again.",
            )
        counts = [text if number else "0" for text, number in zip(values, numeric, strict=True)]
        numbers = parse_numbers(replace(column, values=counts), "time", options.decimal)
        seconds, note = _in_seconds(numbers)
    if numeric.all():
        return seconds, note
    for code in np.flatnonzero(numeric & (seconds < MIN_UNIX_TIME)).tolist():
        raise column.error(code, f"the time {quote(values[code])} is a number among dates.")
    order = options.date_order or _date_order(column)
    in_order = f" in {ORDER_NAMES[order]} order" if order else ""
    for code in np.flatnonzero(~numeric).tolist():
        if (moment := _read_date(values[code], order or "mdy")) is None:
            fault = f"is not a Unix time or a whole, valid date{in_order}"
            raise column.error(code, f"the time {quote(values[code])} {fault}.")
        seconds[code] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return seconds, f"Times are dates{in_order}, in UTC where they name no zone."


def _in_seconds(counts: Floats) -> tuple[Floats, str]:
    if counts.max() < MIN_UNIX_TIME:
        return counts, "Times are too small for Unix times, so they give only the order."
    # Each value's size gives its unit, so logs that were joined from two sources still sort.
    per_second = np.array([*UNITS.values()])
    units = np.searchsorted(MIN_UNIX_TIME * per_second[1:], counts, side="right")
    names = sorted(name for index, name in enumerate(UNITS) if index in units)
    return counts / per_second[units], f"Times are Unix {' and '.join(names)}."


def _date_order(column: Column) -> str | None:
    """The one order that fits every date, or None if no date depends on it."""
    possible, doubtful = set(ORDER_NAMES), None
    for index, text in enumerate(column.values):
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
        raise column.error(
            doubtful,
            f"the date {quote(column.values[doubtful])} could be "
            f"{' or '.join(ORDER_NAMES[order] for order in sorted(possible))}, and no other date "
            f"decides it. Set data.date_order to {' or '.join(sorted(possible))}.",
        )
    return min(possible) if len(possible) < len(ORDER_NAMES) else None


def _calendar_day(match: re.Match[str], order: str) -> datetime | None:
    parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) not in (2, 4):
        return None
    if len(parts["y"]) == 2:  # POSIX's rule, which does not change with today's date.
        year += 2000 if year < 69 else 1900
    try:
        return datetime(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


def _read_date(text: str, order: str) -> datetime | None:
    if len(text) > MAX_DATE_LENGTH:
        return None
    if not ISO_DATE.match(text) and (match := NUMERIC_DATE.fullmatch(text)):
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
