"""Numbers, scores and times, as different countries and spreadsheets write them."""

import math
import re
from dataclasses import replace
from datetime import datetime
from itertools import compress

import numpy as np
from dateutil import parser

from repgym.envs.arrays import Floats
from repgym.envs.data.log import MIN_UNIX_TIME
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import Column
from repgym.envs.errors import quote

DECIMAL_MARKS = {"point": ".", "comma": ","}
# Minus signs and dashes that word processors put in, and spaces or apostrophes between thousands.
TO_ASCII = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")
# Full-width digits and marks, as East Asian keyboards type them.
TO_ASCII |= str.maketrans("０１２３４５６７８９＋－．，", "0123456789+-.,")
NUMBER_WITH_MARK = {
    decimal: re.compile(
        rf"[+-]?(?=[{decimal}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{decimal}]\d*)?"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, other in (".,", ",.")
}
PLAIN_NUMBER_LINES = re.compile(r"(?:-?\d{1,30}+(?:\.\d{1,30}+)?+\n)*+", re.ASCII)

OPINIONS = {
    2: "excellent,great,very good,very positive,very satisfied",
    1: "positive,pos,good,satisfied,like,liked,up,upvote,thumbs up,trust,recommended,+,👍",
    0: "neutral,neu,mixed,average,fair,ok,okay",
    -1: "negative,neg,bad,poor,dissatisfied,unsatisfied,dislike,disliked,down,downvote,thumbs down,"
    "distrust,not recommended,👎",
    -2: "terrible,awful,very bad,very poor,very negative,very dissatisfied",
}
SCORE_OF_OPINION = {word: score for score, words in OPINIONS.items() for word in words.split(",")}
# Yes and no answer any question, so they count only in a column that is known to hold the score.
SCORE_OF_WORD = SCORE_OF_OPINION | {"yes": 1, "true": 1, "no": -1, "false": -1}
STARS = re.compile(r"([\d.,]+) ?(?:stars?|(?:/|out of) ?5(?: stars)?)|([★⭐]{1,5})☆*", re.I)
# The highest score of each usual scale.
SCALES = (1, 2, 3, 5, 7, 10, 100)
# Fewer ratings need not reach the top of their scale, and may well be mostly negative.
MIN_ROWS_TO_CHECK_SCALE = 20

NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:,? +|T)(.+))?", re.A)
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:$|[T ]\d\d:)")
COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\d{6})?")
TIME_OF_DAY = re.compile(r"\d\d?:\d\d.{0,18}")
ROUNDED_TIME = re.compile(r"\d(?:[.,]\d{1,5})?E\+\d\d")
TIME_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
EPOCH, MAX_DATE_LENGTH = datetime(1970, 1, 1), 64
DATE_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


def is_number(text: str) -> bool:
    """Whether either decimal mark makes it a number."""
    return _number(text, ".") is not None or _number(text, ",") is not None


def are_plain_numbers(values: list[str]) -> bool:
    """Whether all are as a program writes them. One match is far faster than one for each."""
    lines = "\n".join(values) + "\n"
    return lines.count("\n") == len(values) and PLAIN_NUMBER_LINES.fullmatch(lines) is not None


def parse_numbers(column: Column, what: str, decimal: str | None) -> Floats:
    """Each distinct value as a number. They share one decimal mark, which the user may name."""
    decimal = decimal or _decimal_mark(column, what)
    if decimal == "point" and are_plain_numbers(column.values):
        return np.array(column.values, dtype=float)
    numbers = [_number(text, DECIMAL_MARKS[decimal]) for text in column.values]
    if None in numbers:
        text = column.values[numbers.index(None)]
        fault = f"written with the column's decimal {decimal}" if is_number(text) else "a number"
        raise column.error(text, f"the {what} {quote(text)} is not {fault}.")
    return np.array(numbers)


def _decimal_mark(column: Column, what: str) -> str:
    ambiguous = []
    for text in (text for text in column.values if "." in text or "," in text):
        possible = [name for name, mark in DECIMAL_MARKS.items() if _number(text, mark) is not None]
        if len(possible) == 1:
            return possible[0]
        if possible and (column.decimal_mark is None or column.decimal_mark not in text):
            ambiguous.append(text)
    if ambiguous:
        cause = f"the {what} {quote(ambiguous[0])} could be a decimal or a number in the thousands."
        raise column.error(ambiguous[0], f"{cause} Set data.decimal to point or comma.")
    return "point"


def _number(text: str, mark: str) -> float | None:
    # A leading apostrophe is how spreadsheets keep a value as text.
    text = (text if text.isascii() else text.translate(TO_ASCII)).removeprefix("'")
    if not NUMBER_WITH_MARK[mark].fullmatch(text):
        return None
    plain = text.replace("," if mark == "." else ".", "").replace(" ", "").replace("'", "")
    number = float(plain.replace(",", "."))
    return number if math.isfinite(number) else None


def is_opinion(text: str) -> bool:
    """Whether it is a score in words or stars."""
    return _word(text) in SCORE_OF_OPINION or STARS.fullmatch(text) is not None


def holds_scores(column: Column) -> bool:
    return column.share(lambda text: is_number(text) or is_opinion(text)) >= 0.5


def parse_scores(column: Column, name: str, options: ReadOptions) -> tuple[Floats, float, str]:
    """Each row's score, the neutral score, and a note. `name` is the column's in the header."""
    neutral = options.neutral
    if column.share(lambda text: _word(text) in SCORE_OF_WORD) > column.share(is_number):
        words = [_word(text) for text in column.values]
        for text in column.values:
            if _word(text) not in SCORE_OF_WORD:
                advice = "such as positive, neutral or negative. Use those, or numbers throughout."
                raise column.error(text, f"the score {quote(text)} is not a known word, {advice}")
        scores = np.array([SCORE_OF_WORD[word] for word in words], dtype=float)
        listed = ", ".join(f"{word} is {SCORE_OF_WORD[word]}" for word in dict.fromkeys(words))
        return scores[column.codes], neutral or 0.0, f"Scores are words: {listed}."
    stars = [STARS.fullmatch(text) for text in column.values]
    if are_stars := all(stars):
        column = replace(column, values=[each[1] or str(len(each[2])) for each in stars if each])
    score = parse_numbers(column, "score", options.decimal)[column.codes]
    if neutral is None:
        neutral = _middle_of_scale(column, score, are_stars or "star" in name.lower())
    scale = f"Scores run from {score.min():g} to {score.max():g}"
    return score, neutral, f"{scale}. Those below {neutral:g}, which is data.neutral, are negative."


def _word(text: str) -> str:
    return re.sub(r"[\s_-]+", " ", text.casefold()).rstrip(".!\ufe0f")


def _middle_of_scale(column: Column, score: Floats, are_stars: bool) -> float:
    """The middle of the smallest usual scale that holds the scores."""
    low, high = score.min(), score.max()
    if low < 0:
        return 0.0
    if high <= 1 and not (are_stars and low == 1):
        return 0.5
    if are_stars and high <= 5:
        return 3.0
    top = next((top for top in SCALES if high <= top), 0)
    starts_at_one = top == 5 or (low >= 1 and 0 < top < 100)
    middle = (top + 1) / 2 if starts_at_one else top / 2
    # Counts and weights are mostly small, and ratings are mostly good.
    fits = top and high >= 0.8 * top and (score < middle).mean() <= 0.75
    if fits or len(score) < MIN_ROWS_TO_CHECK_SCALE:
        return middle
    raise column.file.error(
        None,
        f"the scores run from {low:g} to {high:g} with a median of {np.median(score):g}, which "
        "shows no usual scale. Set data.neutral to the score below which a rating is negative.",
    )


def looks_like_time(text: str) -> bool:
    """Whether it is a written date, or a number as large as a Unix time."""
    if is_number(text):
        return len(re.split(r"[.,]", text)[0]) >= 9 or COMPACT_DATE.fullmatch(text) is not None
    return bool(NUMERIC_DATE.fullmatch(text)) or _date(text, "mdy") is not None


def parse_times(column: Column, options: ReadOptions) -> tuple[Floats, str]:
    """Each distinct value in seconds since 1970, and a note. A date with no zone is in UTC."""
    values = column.values
    if all(map(COMPACT_DATE.fullmatch, values)):
        values = [f"{text[:8]}T{text[8:] or '00'}" for text in values]
        column = replace(column, values=values)
    if options.decimal != "comma" and are_plain_numbers(values):
        return _in_seconds(np.fromiter(map(float, values), float))
    numeric = np.array([not ISO_DATE.match(text) and is_number(text) for text in values])
    seconds, note = np.zeros(len(values)), ""
    if numeric.any():
        for text in filter(ROUNDED_TIME.fullmatch, values):
            cause = f"the time {quote(text)} was rounded by a spreadsheet, which loses the order."
            raise column.error(text, f"{cause} Format the column as a number and save it again.")
        counts = [text if number else "0" for text, number in zip(values, numeric, strict=True)]
        numbers = parse_numbers(replace(column, values=counts), "time", options.decimal)
        seconds, note = _in_seconds(numbers)
    if numeric.all():
        return seconds, note
    for text in compress(values, numeric & (seconds < MIN_UNIX_TIME)):
        raise column.error(text, f"the time {quote(text)} is a number among dates.")
    order = options.date_order or _date_order(column)
    in_order = f" in {DATE_ORDERS[order]} order" if order else ""
    for code, text in compress(enumerate(values), ~numeric):
        if (moment := _date(text, order or "mdy")) is None:
            fault = f"is not a Unix time or a whole, valid date{in_order}"
            raise column.error(text, f"the time {quote(text)} {fault}.")
        seconds[code] = moment.timestamp() if moment.tzinfo else (moment - EPOCH).total_seconds()
    return seconds, f"Times are dates{in_order}, in UTC where they name no zone."


def _in_seconds(counts: Floats) -> tuple[Floats, str]:
    if counts.max() < MIN_UNIX_TIME:
        return counts, "Times are too small for Unix times, so they give only the order."
    # Each value's size gives its unit, so logs that were joined from two sources still sort.
    per_second = np.array([*TIME_UNITS.values()])
    units = np.searchsorted(MIN_UNIX_TIME * per_second[1:], counts, side="right")
    names = sorted(name for index, name in enumerate(TIME_UNITS) if index in units)
    return counts / per_second[units], f"Times are Unix {' and '.join(names)}."


def _date_order(column: Column) -> str | None:
    """The one order that fits every date, or None if no date depends on it."""
    possible, ambiguous = set(DATE_ORDERS), ""
    for match in map(NUMERIC_DATE.fullmatch, column.values):
        if match is None or len(match[1]) == 4:
            continue
        readings = {order: _calendar_day(match, order) for order in possible}
        fitting = {order for order, day in readings.items() if day}
        if match[2] == "." and "dmy" in fitting:  # No country that uses dots puts the month first.
            fitting = {"dmy"}
        if match[2] == "/" and fitting != {"ymd"}:
            fitting.discard("ymd")
        possible = fitting or possible  # A date that fits no order is reported when it is read.
        if not ambiguous and len({readings[order] for order in fitting}) > 1:
            ambiguous = match[0]
    if len(possible) > 1 and ambiguous:
        orders = " or ".join(DATE_ORDERS[order] for order in sorted(possible))
        cause = f"the date {quote(ambiguous)} could be {orders}, and no other date decides it."
        advice = f"Set data.date_order to {' or '.join(sorted(possible))}."
        raise column.error(ambiguous, f"{cause} {advice}")
    return min(possible) if len(possible) < len(DATE_ORDERS) else None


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


def _date(text: str, order: str) -> datetime | None:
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
        return _spelled_date(text)


def _spelled_date(text: str) -> datetime | None:
    """dateutil fills in what a date leaves out. Two different defaults show whether it did."""
    # To dateutil "GMT+2" is two hours behind, as in POSIX. People mean two hours ahead.
    text = re.sub(r"(?:GMT|UTC)(?=[+-]\d)", "", text)
    try:
        first = parser.parse(text, default=datetime(2000, 1, 1), tzinfos=_offset_of_zone)
        second = parser.parse(text, default=datetime(2004, 3, 2), tzinfos=_offset_of_zone)
        first.utcoffset()
    except (ValueError, OverflowError):
        return None
    return first if first == second else None


def _offset_of_zone(name: str | None, offset: int | None) -> int | None:
    """An abbreviation such as CST or IST names several zones, so only offsets are taken."""
    if name and offset is None:
        raise ValueError(f"unknown time zone {name}")
    return offset
