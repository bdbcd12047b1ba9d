"""Read a log of who rated whom. A row is read correctly or refused; none is dropped."""

import os
from dataclasses import replace

import numpy as np

from repgym.envs.arrays import Floats, Integers
from repgym.envs.data import formats
from repgym.envs.data.amounts import parse_amounts
from repgym.envs.data.delimited import read_table
from repgym.envs.data.frames import DataFrame, frame_table, is_frame
from repgym.envs.data.graphs.listing import check_size
from repgym.envs.data.log import RatingLog
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.peers import index_peers
from repgym.envs.data.records import read_records
from repgym.envs.data.roles import assign_roles
from repgym.envs.data.scores import parse_scores
from repgym.envs.data.sides import index_ends
from repgym.envs.data.table import Column, Table
from repgym.envs.data.times import CLOCK, looks_like_time, parse_times
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import FilePath

RatingSource = FilePath | DataFrame | RatingLog


def read_ratings(path: RatingSource, options: ReadOptions | None = None) -> RatingLog:
    """Read rows of rater, rated, score and perhaps time and amount. docs/data.md has the forms.

    Args:
        path: A file, a pandas DataFrame, or a log that is read already.
        options: What the source leaves open.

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
        raise InputError(
            f"ratings must be the path of a file or a pandas DataFrame, not {type(path).__name__}."
        )

    def count_peers(part: Table) -> None:
        places = assign_roles(part, options)[0]
        index_peers([part.columns[place] for place in places["rater"] + places["rated"]])

    source = formats.open_data(path, options)
    if isinstance(source, Table):
        return log_of(source, options)
    if formats.is_json(source):
        return log_of(read_records(source)[0], options)
    return log_of(read_table(source, options, 3, count_peers), options)


def log_of(table: Table, options: ReadOptions) -> RatingLog:
    """The ratings in a table. A value or a column that is in doubt raises an `InputError`."""
    places, role_notes = assign_roles(table, options)
    roles = {place: role for role, found in places.items() for place in found}
    traders, (rater, rated), apart, id_notes = index_ends(
        table, places["rater"] + places["rated"], options.ids
    )
    if apart:
        (users, rater), (items, rated) = (np.unique(e, return_inverse=True) for e in (rater, rated))
        check_size(table.file, None, peers=len(users) + len(items))
        traders = [f"user {traders[i]}" for i in users] + [f"item {traders[i]}" for i in items]
        rated = rated + len(users)
    place = places["score"][0]
    name = "".join(table.names[place : place + 1])
    score, neutral, score_note = parse_scores(_filled(table.columns[place], "score"), name, options)
    notes = [*table.file.notes, *table.notes, table.roles_note(roles), *role_notes, *id_notes]
    time, order, amount = None, np.arange(len(table)), None
    if "time" in places:
        time, order, time_note = _times(table, places["time"], options)
    notes += [score_note, "No times, so the rows keep their order." if time is None else time_note]
    if "amount" in places:
        amount, amount_notes = parse_amounts(table, places["amount"][0], options.decimal)
        amount, notes = None if np.isnan(amount).all() else amount[order], notes + amount_notes
    notes += _oddities(rater, rated)
    rows = rater[order], rated[order], score[order], time
    return RatingLog(tuple(traders), *rows, neutral, tuple(notes), table.file.sha256, amount)


def _filled(column: Column, what: str) -> Column:
    if "" in column.values:
        raise column.error(column.values.index(""), f"the {what} is missing.")
    return column


def _times(table: Table, places: list[int], options: ReadOptions) -> tuple[Floats, Integers, str]:
    """The times in order, the order of the rows, and a note."""
    columns = [_filled(table.columns[place], "time") for place in places]
    column, *clocks = sorted(columns, key=lambda each: bool(CLOCK.fullmatch(each.values[0])))
    for clock in clocks:
        if ":" in column.values[0] or not CLOCK.fullmatch(clock.values[0]):
            one, other = (quote(table.names[i]) if table.names else i + 1 for i in places)
            raise table.error(
                f"the columns {one} and {other} could both be the time. Name one with "
                'data.columns, as in {time="date"}.'
            )
        pairs, codes = np.unique(
            column.codes * len(clock.values) + clock.codes, return_inverse=True
        )
        days, hours = np.divmod(pairs, len(clock.values))
        values = [f"{column.values[d]} {clock.values[h]}" for d, h in zip(days, hours, strict=True)]
        column = replace(column, values=values, codes=codes)
    seconds, note = parse_times(column, options)
    _refuse_cut_time(column)
    time = seconds[column.codes]
    if (np.diff(time) < 0).any():
        note += " The rows were not in time order, and are now sorted."
    order = np.argsort(time, kind="stable")
    return time[order], order, note


def _refuse_cut_time(time: Column) -> None:
    """A Unix time that has lost digits is still a number, and would sort its row first."""
    *earlier, last = time.values
    is_last_row_alone = time.line_of(len(earlier)) == time.lines[-1]
    if not (earlier and is_last_row_alone and last.isdecimal() and time.file.text.endswith(last)):
        return
    if all(looks_like_time(text) and len(last) < len(text.partition(".")[0]) for text in earlier):
        raise time.error(
            len(earlier),
            f"the file ends within the line, and its time {quote(last)} is shorter than the "
            "others. It may be cut short. If it is whole, add a line end.",
        )


def _oddities(rater: Integers, rated: Integers) -> list[str]:
    pairs = np.sort(rater * (rated.max() + 1) + rated)
    counts = {
        "Ratings of oneself": int((rater == rated).sum()),
        "Further ratings of the same trader by the same rater": int((np.diff(pairs) == 0).sum()),
    }
    return [f"{kind}, all kept: {count:,}." for kind, count in counts.items() if count]
