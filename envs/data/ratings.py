"""Read a log of who rated whom. A row is read correctly or refused; none is dropped."""

import os
import re
from dataclasses import replace

import numpy as np

from repgym.envs.arrays import Floats, Integers
from repgym.envs.data import values
from repgym.envs.data.delimited import read_table
from repgym.envs.data.frames import DataFrame, frame_table, is_frame, json_table
from repgym.envs.data.headings import has_word, letters_of
from repgym.envs.data.log import RatingLog
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.peers import MISSING_NUMBER, index_peers, read_ends
from repgym.envs.data.roles import CURRENCY, assign_roles
from repgym.envs.data.sources import JSON_START, open_data
from repgym.envs.data.table import Column, Table
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import FilePath

RatingSource = FilePath | DataFrame | RatingLog

CURRENCY_SIGN = re.compile(
    rf"[A-Z]{{0,2}}[$€£¥￥₹₿₩₽円]|\b(?:[A-Z]{{3}}|kr|zł|{CURRENCY.pattern})\b"
)
CURRENCY_COLUMN = re.compile(r"\w*(?:currency|ccy)(?:code|id|iso|name)?|curr?")
MAX_AMOUNT = 10**15
SKIP_AMOUNTS = 'To do without amounts, set data.columns={amount=""}.'


def read_ratings(path: RatingSource, options: ReadOptions | None = None) -> RatingLog:
    """Read rows of rater, rated, score and perhaps time and amount. docs/data.md has the forms.

    Args:
        path: A file, a pandas DataFrame, or a log that is read already.
        options: How to read what the source leaves ambiguous.

    Returns:
        Every rating, in time order, with notes on how they were read.

    Raises:
        InputError: If the source is broken, ambiguous or past a limit.
    """
    options = ReadOptions.of(options)
    if isinstance(path, RatingLog):
        return path
    if is_frame(path):
        return log_of(frame_table(path), options)
    if not isinstance(path, str | os.PathLike):
        kind = type(path).__name__
        raise InputError(f"ratings must be the path of a file or a pandas DataFrame, not {kind}.")

    def count_peers(part: Table) -> None:
        places = assign_roles(part, options)[0]
        index_peers(part, places["rater"] + places["rated"])

    source = open_data(path, options)
    if isinstance(source, Table):
        return log_of(source, options)
    if JSON_START.match(source.text):
        return log_of(json_table(source)[0], options)
    return log_of(read_table(source, options, 3, count_peers), options)


def log_of(table: Table, options: ReadOptions) -> RatingLog:
    """The ratings in a table. A value or a column that is in doubt raises an `InputError`."""
    places, role_notes = assign_roles(table, options)
    roles = {place: role for role, found in places.items() for place in found}
    ids, rater, rated, users, id_notes = read_ends(
        table, places["rater"] + places["rated"], options
    )
    if users:
        ids = [f"user {name}" for name in ids[:users]] + [f"item {name}" for name in ids[users:]]
    [place] = places["score"]
    name = table.names[place] if place < len(table.names) else ""
    score, neutral, score_note = values.parse_scores(_filled(table, place, "score"), name, options)
    time, order, time_note = None, np.arange(len(table)), "No times, so the rows keep their order."
    if "time" in places:
        time, order, time_note = _times(table, places["time"], options)
    amount = _amounts(table, places["amount"][0], options)[order] if "amount" in places else None
    blanks = 0 if amount is None else np.isnan(amount).sum()
    pairs = np.sort(rater * len(ids) + rated)
    counts = {
        "Ratings with no amount": blanks,
        "Ratings of oneself": (rater == rated).sum(),
        "Further ratings of the same trader by the same rater": (np.diff(pairs) == 0).sum(),
    }
    notes = [*table.file.notes, table.roles_note(roles), *role_notes, *id_notes, score_note]
    notes += [time_note, *(f"{kind}, all kept: {n:,}." for kind, n in counts.items() if n)]
    rows = rater[order], rated[order], score[order], time
    amount = None if blanks == len(table) else amount
    return RatingLog(tuple(ids), *rows, neutral, tuple(notes), table.file.sha256, amount)


def _filled(table: Table, place: int, what: str) -> Column:
    if "" in (column := table.columns[place]).values:
        raise column.error("", f"the {what} is missing.")
    return column


def _times(table: Table, places: list[int], options: ReadOptions) -> tuple[Floats, Integers, str]:
    """The times in order, the order of the rows, and a note."""
    columns = [_filled(table, place, "time") for place in places]
    column, *clocks = sorted(columns, key=lambda each: bool(values.TIME_OF_DAY.fullmatch(each[0])))
    for clock in clocks:  # Join each date with its time of day.
        if ":" in column[0] or not values.TIME_OF_DAY.fullmatch(clock[0]):
            cause = f"the columns {' and '.join(map(table.label, places))} could both be the time."
            raise table.error(cause + ' Name one with data.columns, as in {time="date"}.')
        count = len(clock.values)
        pairs, codes = np.unique(column.codes * count + clock.codes, return_inverse=True)
        joined = [f"{column.values[pair // count]} {clock.values[pair % count]}" for pair in pairs]
        column = replace(column, values=joined, codes=codes)
    seconds, note = values.parse_times(column, options)
    _refuse_cut_time(column)
    time = seconds[column.codes]
    if (np.diff(time) < 0).any():
        note += " The rows were not in time order, and are now sorted."
    order = np.argsort(time, kind="stable")
    return time[order], order, note


def _refuse_cut_time(time: Column) -> None:
    """A Unix time that has lost digits is still a number, and would sort its row first."""
    *earlier, last = time.values
    ends_the_file = last.isdecimal() and time.file.text.endswith(last)
    if not (earlier and ends_the_file and time.rows_with(last) == [len(time.codes) - 1]):
        return
    if all(values.looks_like_time(t) and len(last) < len(t.partition(".")[0]) for t in earlier):
        raise time.error(
            last,
            f"the file ends within the line, and its time {quote(last)} is shorter than the "
            "others. It may be cut short. If it is whole, add a line end.",
        )


def _amounts(table: Table, place: int, options: ReadOptions) -> Floats:
    """Each row's amount, which is NaN where it is blank."""
    column = table.columns[place]
    blank = np.array([text.casefold() in MISSING_NUMBER for text in column.values])
    texts = ["0" if is_blank else text for text, is_blank in zip(column.values, blank, strict=True)]
    if not values.are_plain_numbers(texts):
        signs = ["".join(CURRENCY_SIGN.findall(text)) for text in texts]
        _refuse_several_currencies(replace(column, values=signs))
        texts = [CURRENCY_SIGN.sub("", text).strip() or text for text in texts]
    # A column such as "price_usd" has been converted from the currency that another one names.
    if not any(has_word(CURRENCY, name) for name in table.names[place : place + 1]):
        for name, other in zip(table.names, table.columns, strict=False):
            if CURRENCY_COLUMN.fullmatch(letters_of(name)) or other.share(CURRENCY.fullmatch) > 0.5:
                _refuse_several_currencies(other)
    amounts = values.parse_numbers(replace(column, values=texts), "amount", options.decimal)
    for code in np.flatnonzero((amounts < 0) | (amounts > MAX_AMOUNT)):
        text = column.values[code]
        cause = f"the amount {quote(text)} is negative or too large."
        raise column.error(text, f"{cause} Leave it blank if it is unknown. {SKIP_AMOUNTS}")
    return np.where(blank, np.nan, amounts)[column.codes]


def _refuse_several_currencies(column: Column) -> None:
    named = [text for text in column.values if text.casefold() not in MISSING_NUMBER]
    for text in named:
        if text.casefold() != named[0].casefold():
            examples = f"{quote(named[0])} and {quote(text)}"
            cause = f"the amounts are in several currencies, such as {examples}."
            raise column.error(text, f"{cause} Convert them to one. {SKIP_AMOUNTS}")
