"""A field's value as people write it: a number, a flag, or a duration in any of its forms."""

import math
import re
from collections.abc import Mapping
from typing import Any

from repgym.envs.gossip.score.names import Field
from repgym.envs.gossip.score.params import TITLES, Implementation
from repgym.envs.gossip.score.validation import MAX_COUNT, MAX_SECONDS

NANOS = 10**9
DECIMAL = r"(?:\d[\d_]*+\.?\d*+|\.\d++)"
NUMBER = re.compile(rf"[-+]?{DECIMAL}(?:[eE][-+]?\d+)?", re.ASCII)
PART = re.compile(rf"({DECIMAL})\s*+([^\W\d_]++)\s*+")
FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
# The units of Go's ParseDuration and of Rust's humantime, where "M" is a month, in nanoseconds.
UNITS = {
    name: size
    for names, size in {
        "ns nsec nanos": 1,
        "us µs μs usec": 10**3,
        "ms msec millis": 10**6,
        "s sec secs second seconds": NANOS,
        "m min mins minute minutes": 60 * NANOS,
        "h hr hrs hour hours": 3600 * NANOS,
        "d day days": 86_400 * NANOS,
        "w week weeks": 604_800 * NANOS,
    }.items()
    for name in names.split()
}
# How many of an implementation's units make a second. Rust writes no duration as a bare number.
PER_SECOND: Mapping[Implementation, int] = {"go": NANOS, "js": 1000}
# A bare number past these was surely meant in another unit.
MIN_NANOSECONDS, MAX_MILLISECONDS = 10**6, 10**9
GIVE_A_UNIT = 'Write it with its unit, as in "12s" or "500ms".'


def as_number(given: object) -> float | None:
    """A finite number, which may be written as text. None for anything else."""
    if isinstance(given, str) and NUMBER.fullmatch(given := given.strip()):
        given = float(given.replace("_", ""))
    if isinstance(given, bool) or not isinstance(given, int | float):
        return None
    return float(given) if abs(given) < 2**1024 - 2**970 else None


def read_value(field: Field, given: object, style: Implementation | None) -> Any:
    """Read a field's value.

    Args:
        field: Which one.
        given: What the user wrote.
        style: Whose unit a duration has if it is a bare number. None stands for seconds.

    Returns:
        A flag, a whole number, or a float, which for a duration is in seconds.

    Raises:
        ValueError: With the end of a sentence that begins with the field and its value.
    """
    if field.kind == "flag":
        if (flag := FLAGS.get(str(given).lower())) is None:
            raise ValueError("is not allowed. It must be true or false.")
        return flag
    if field.kind == "duration":
        if not abs(seconds := _seconds(given, style)) <= MAX_SECONDS:
            raise ValueError(f"is past the limit of {MAX_SECONDS:g} seconds.")
        return seconds
    if (number := as_number(given)) is None:
        hint = " Write decimals with a point, and thousands with no mark." * ("," in str(given))
        raise ValueError(f"is not allowed. It must be a finite number.{hint}")
    if field.kind == "number":
        return number
    if not (number.is_integer() and 0 <= number <= MAX_COUNT):
        raise ValueError(f"is not allowed. It must be a whole number from 0 to {MAX_COUNT:,}.")
    return int(number)


def _seconds(given: object, style: Implementation | None) -> float:
    if (number := as_number(given)) is not None:
        return _bare_seconds(number, style)
    if isinstance(given, Mapping) and "secs" in given and given.keys() <= {"secs", "nanos"}:
        given = [given["secs"], given.get("nanos", 0)]
    if isinstance(given, list) and len(given) == 2:  # Serde also takes the two as a list.
        whole, nanos = map(as_number, given)
        if whole is not None and nanos is not None and min(whole, nanos) >= 0:
            return (whole * NANOS + nanos) / NANOS
    if isinstance(given, str):
        text = given.strip().removeprefix("-")
        is_whole = re.fullmatch(f"(?:{PART.pattern})++", text)
        parts = PART.findall(text) if is_whole else []
        if parts and all(unit in UNITS for _, unit in parts):
            nanos = sum(float(size.replace("_", "")) * UNITS[unit] for size, unit in parts)
            return math.copysign(round(nanos, 0) / NANOS, -1 if "-" in given else 1)
    raise ValueError(f"is not a duration. {GIVE_A_UNIT}")


def _bare_seconds(number: float, style: Implementation | None) -> float:
    if style is None or number == 0:
        return number
    if style not in PER_SECOND:
        raise ValueError(f"has no unit, and Rust's names imply none. {GIVE_A_UNIT}")
    if abs(number) < MIN_NANOSECONDS if style == "go" else abs(number) >= MAX_MILLISECONDS:
        unit = "nanoseconds" if style == "go" else "milliseconds"
        raise ValueError(
            f"would be in {unit} under {TITLES[style]}'s names, which is hardly what is meant. "
            f"{GIVE_A_UNIT}"
        )
    return number / PER_SECOND[style]


def written_value(field: Field, value: Any, style: Implementation, like: object = None) -> Any:
    """A value as an implementation's file holds it.

    Args:
        field: Whose value it is.
        value: A duration is in seconds.
        style: The implementation.
        like: One of the file's own values of this kind, whose form a duration takes.

    Returns:
        Plain data that `read_value` reads back, to the nanosecond.
    """
    if field.kind != "duration":
        # Go's threshold for P6 is an int, which would refuse 5.0.
        is_whole = type(value) is float and value.is_integer() and abs(value) < 2**53
        return int(value) if is_whole and style != "rust" else value
    nanos = round(value * NANOS)
    if isinstance(like, list):
        return [*divmod(nanos, NANOS)]
    if isinstance(like, str) and as_number(like) is None:
        return duration_text(nanos)
    if isinstance(like, Mapping) or style == "rust":
        return dict(zip(("secs", "nanos"), divmod(nanos, NANOS), strict=True))
    if style == "go":
        return duration_text(nanos) if 0 < abs(nanos) < MIN_NANOSECONDS else nanos
    millis = nanos / 10**6 if nanos % 10**6 else nanos // 10**6
    return millis if abs(millis) < MAX_MILLISECONDS else duration_text(nanos)


def duration_text(nanos: int) -> str:
    """A whole number of one unit, which Go and humantime both read."""
    unit = next(each for each in ("s", "ms", "us", "ns") if nanos % UNITS[each] == 0)
    return f"{nanos // UNITS[unit]}{unit}"
