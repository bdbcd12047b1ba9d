"""Figures as people read them, in the terminal and in reports alike."""

import math
from collections.abc import Container, Iterable

from repgym.audit.evaluation.intervals import Interval

SIGNIFICANT_DIGITS = 4
MAX_DECIMALS = 6
# A difference below this share of a figure is rounding error.
NEGLIGIBLE = 1e-11
FLAW_WORDS = {"exploit": "misconduct pays", "locks-out-honest": "honest peers are locked out"}


def number(value: float, signed: bool = False, digits: int = SIGNIFICANT_DIGITS) -> str:
    """A figure with rounding error shown as 0. A signed one is a gain, which has no such error."""
    return payoff(0 if abs(value) < NEGLIGIBLE and not signed else value, signed, digits)


def payoff(value: float, signed: bool = False, digits: int = SIGNIFICANT_DIGITS) -> str:
    """A figure in the game's own unit, however small that is."""
    sign = "+" if signed else ""
    if value == 0:
        return "0"
    if 999.95 <= abs(value) < 1e12:
        return f"{value:{sign},.0f}"
    return f"{value:{sign}.{digits}g}"


def bounds(interval: Interval, signed: bool = False) -> str:
    if math.isnan(interval.low):
        return "no interval from one world"
    return " to ".join(dict.fromkeys(_figures(interval, signed)[1:]))


def is_constant(interval: Interval) -> bool:
    """Whether every world gave the same value, apart from rounding."""
    return interval.high - interval.low <= NEGLIGIBLE * abs(interval.mean)


def certainty(interval: Interval, signed: bool = False) -> str:
    """The interval, as a caption under its mean."""
    if is_constant(interval):
        return "The same in every world"
    if _is_too_narrow(interval):
        return "Its 95% interval is within the last digit"
    return f"95% interval: {bounds(interval, signed)}"


def estimate(interval: Interval, signed: bool = False) -> str:
    """The mean, and its interval unless every world agreed or it is too narrow to print."""
    mean = _figures(interval, signed)[0]
    if is_constant(interval) or _is_too_narrow(interval):
        return mean
    return f"{mean} ({bounds(interval, signed)})"


def _is_too_narrow(interval: Interval) -> bool:
    _, low, high = _figures(interval, False)
    return low == high and not math.isnan(interval.low)


def _figures(interval: Interval, signed: bool) -> list[str]:
    """The mean and both bounds, to two digits of the interval's width."""
    values, width = (interval.mean, interval.low, interval.high), interval.high - interval.low
    if not (width >= 10**-MAX_DECIMALS and abs(interval.mean) < 1e12):
        return [payoff(value, signed, MAX_DECIMALS) for value in values]
    decimals = min(MAX_DECIMALS, max(0, 1 - math.floor(math.log10(width))))
    return [f"{value:{'+' if signed else ''}z,.{decimals}f}" for value in values]


def score(interval: Interval) -> str:
    """A benchmark's score, to two decimals."""
    mean, low, high = (f"{each:z.2f}" for each in (interval.mean, interval.low, interval.high))
    return mean if low == high else f"{mean} ({low} to {high})"


def percent(share: float) -> str:
    """Rounded, but never to "0%" or "100%" unless it is that."""
    if min(abs(share), abs(share - 1)) < NEGLIGIBLE or 0.01 <= share <= 0.99:
        return f"{share:.0%}"
    return "under 1%" if share < 0.01 else "over 99%"


def precise_percent(share: float) -> str:
    return f"{number(100 * share, digits=3)}%"


def verdict_in_words(verdict: str | None, flaws: Iterable[str]) -> str:
    """A verdict with what breaks it, as in "broken (misconduct pays)"."""
    causes = ", and ".join(FLAW_WORDS[each] for each in flaws)
    return f"{verdict} ({causes})" if causes else verdict or "not solved"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def unused_name(stem: str, taken: Container[object]) -> str:
    """`stem`, with a number after it if that is taken."""
    name, copy = stem, 1
    while name in taken:
        copy += 1
        name = f"{stem} ({copy})"
    return name


def share_of(value: float, scale: float) -> str:
    """A gain as a signed share of the scale, or a dash if there is no scale."""
    return f"{value / scale:+z.1%}".replace("+0.0%", "0.0%") if scale else "–"
