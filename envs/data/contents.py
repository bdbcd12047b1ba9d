"""What a column's values say about its role."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from repgym.envs.arrays import Floats
from repgym.envs.data.headings import END_ROLES, QUANTITY, describes_the_link, has_word, role_of
from repgym.envs.data.numbers import is_number, parse_numbers
from repgym.envs.data.table import Column, Table
from repgym.envs.data.times import looks_like_time
from repgym.envs.errors import InputError

# Ids are not negative or fractional.
SIGNED = re.compile(r"^[-+−]|[.,]\d*[1-9](?!\d*E\+)")
# The widest usual scale is -10 to 10.
MAX_GRADES = 21
# Fewer rows may count up, or never repeat a value, by chance.
MIN_COUNTED_ROWS = 4
# Of all the values of two columns, the share that both hold if they are the ends of links.
SOME_OVERLAP, CLEAR_OVERLAP = 0.2, 0.4
MAX_COMPARED = 30
# Years, and a spreadsheet's counts of days from 1954 to 2064.
CALENDARS = ((1970, 2100), (20_000, 60_000))


def mostly_times(column: Column) -> bool:
    """Whether it holds dates, or numbers as large as Unix times."""
    return column.share(looks_like_time) > 0.5


def numbers_in(column: Column) -> Floats | None:
    """Each row's number, or None if a value is not one. It is for judging a column's role."""
    for decimal in ("point", "comma"):
        with suppress(InputError):
            return parse_numbers(column, "", decimal)[column.codes]
    return None


def counts_rows(column: Column) -> bool:
    """Whether it runs 0, 1, 2 or 1, 2, 3 down all the rows."""
    values = column.values
    if not (len(values) == len(column.codes) >= MIN_COUNTED_ROWS and values[0] in ("0", "1")):
        return False
    return all(text == str(number) for number, text in enumerate(values, int(values[0])))


def doubt_about_order(column: Column) -> str | None:
    """Why numbers that are too small for Unix times may not be times at all, or None."""
    if mostly_times(column) or (numbers := numbers_in(column)) is None or len(numbers) == 1:
        return None
    distinct = np.unique(numbers)
    if np.isin(distinct, (0, 1)).all():
        return "holds only 0 and 1, as a label does"
    if any(low <= distinct[0] and distinct[-1] <= high for low, high in CALENDARS):
        return None
    never_repeats = len(distinct) == len(numbers)
    if distinct[0] < 0 or not (never_repeats or len(distinct) > 2):
        return "holds few or negative values, as a label or a second score does"
    is_ranking = never_repeats and distinct[0] <= 1 and (np.diff(distinct) == 1).all()
    if is_ranking or (np.diff(numbers) >= 0).all():
        return None
    return "holds small numbers that do not rise from row to row"


def starts_with_row_ids(table: Table) -> bool:
    """Whether, with no header, the first column may number the rows and the next two the peers."""
    if table.names or len(table.columns) < 3:
        return False
    first, second, third = table.columns[:3]
    if not len(first.values) == len(table) >= MIN_COUNTED_ROWS:
        return False
    if counts_rows(first) and not (second.share(is_number) or third.share(is_number)):
        return True
    # Weights and scores share a few values with small ids by chance.
    if not (counts_rows(first) or len(third.values) > MAX_GRADES) or mostly_times(first):
        return False
    return match_better((second, third), (first, second))


def match_better(pair: Sequence[Column], than: Sequence[Column]) -> bool:
    """Whether two columns share their values as ends do, and far more than two others."""
    part, count = overlap(*pair)
    return count > 2 and part >= max(CLEAR_OVERLAP, 2 * overlap(*than)[0])


def overlap(one: Column, other: Column) -> tuple[float, int]:
    """The share and the number of their values that both hold."""
    both = len(set(one.values).intersection(other.values) - {""})
    return both / (len(one.values) + len(other.values) - both), both


def ends_by_contents(names: Sequence[str], columns: Sequence[Column]) -> list[int]:
    """The two columns that hold the same ids, with the rater first, or none if that is in doubt."""
    roles = [role_of(name) for name in names]
    named = [place for place, role in enumerate(roles) if role in END_ROLES]
    free = [
        place
        for place, name in enumerate(names)
        if not (roles[place] or describes_the_link(name) or has_word(QUANTITY, name))
        and _could_be_ids(columns[place])
    ]
    pairs = [(*named, place) for place in free] if named else [*itertools.combinations(free, 2)]
    if len(named) > 1 or len(free) > MAX_COMPARED or not pairs:
        return []
    overlaps = {pair: overlap(columns[pair[0]], columns[pair[1]]) for pair in pairs}
    best = max(pairs, key=overlaps.__getitem__)
    part, count = overlaps.pop(best)
    # The ends usually come first, so there they need only be no worse than another pair.
    margin = 1 if best == pairs[0] else 2
    has_rival = any(
        (set(pair).isdisjoint(best) and its_part >= SOME_OVERLAP) or margin * its_count > count
        for pair, (its_part, its_count) in overlaps.items()
    )
    if part < SOME_OVERLAP or has_rival:
        return []
    return list(best[::-1] if named and roles[named[0]] == "rated" else best)


def _could_be_ids(column: Column) -> bool:
    signed = column.share(lambda text: is_number(text) and SIGNED.search(text))
    dated = column.share(lambda text: not is_number(text) and looks_like_time(text)) > 0.5
    return len(column.values) > 1 and not (signed or dated or counts_rows(column))
