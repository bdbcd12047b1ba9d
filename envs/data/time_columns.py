"""Which columns under a header say when a rating was given."""

import re
from collections.abc import Sequence

import numpy as np

from repgym.envs.data.contents import doubt_about_order, mostly_times
from repgym.envs.data.headings import has_word, letters_of, role_of
from repgym.envs.data.numbers import is_number
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import Column, Table
from repgym.envs.data.times import CLOCK, parse_times
from repgym.envs.errors import quote

# Words in the names of times: of the rating, of its trade, of a later event, and of no event.
OF_THE_RATING = re.compile(
    r"review(?:ed)?|rat(?:ing|ed)|feedback|comment|post(?:ed)?|submi\w+|written"
)
OF_THE_TRADE = re.compile(r"creat\w+|trade|transaction|tx|event|order|purchase|sale|block")
OF_A_LATER_EVENT = re.compile(r"answer\w*|repl\w+|respon\w+|updat\w+|modif\w+|deliver\w*|ship\w*")
OF_NO_EVENT = re.compile(
    r"join|birth|born|^dob$|signup|regist|since|account|expir|export|"
    r"(?:user|buyer|seller|customer|member|shop|store|product|item)creat"
)
COUNTER = re.compile(r"t|day|moment|round|step", re.IGNORECASE)
NAMES_A_TIME = re.compile(r"date|time|[_ ](?:at|on)$", re.IGNORECASE)
# From 2001 to 2033, in seconds or finer. Other long numbers are keys.
RECENT = re.compile(r"1\d{9}(?:\d{3}){0,3}(?:\.\d+)?|(?:19|20)\d{6}(?:\d{6})?")


def holds_times(column: Column, name: str) -> bool:
    """Whether a column's values, and its name if they are numbers, are those of times."""
    if column.share(is_number) < 1:
        return mostly_times(column) or column.share(CLOCK.fullmatch) == 1
    is_named = COUNTER.fullmatch(name) or NAMES_A_TIME.search(name)
    return not doubt_about_order(column) if is_named else column.share(RECENT.fullmatch) > 0.5


def time_columns(
    table: Table, free: Sequence[int], is_whole: bool, options: ReadOptions
) -> list[int]:
    """The `free` columns whose names fit best, or else one that the rows follow.

    A header `is_whole` if it names the other roles. A column that is in doubt is refused.
    """
    names, columns = table.names, table.columns
    free = [i for i in free if not OF_NO_EVENT.search(letters_of(names[i]))]
    timely = [i for i in free if role_of(names[i]) or holds_times(columns[i], names[i])]
    clocks = [i for i in timely if columns[i].share(CLOCK.fullmatch) == 1]
    dates = [i for i in timely if i not in clocks]
    early = [i for i in dates if not has_word(OF_A_LATER_EVENT, names[i])]
    of_trade = [i for i in early if has_word(OF_THE_TRADE, names[i]) or COUNTER.fullmatch(names[i])]
    of_rating = [i for i in early if has_word(OF_THE_RATING, names[i])]
    named = [i for i in dates if role_of(names[i]) and i not in of_trade]
    created = [i for i in of_trade if role_of(names[i])]
    if found := named or of_rating or created or of_trade:
        # Beside a written date, a Unix time is the same moment with more detail.
        unix = [i for i in found if columns[i].share(RECENT.fullmatch) == 1]
        found = unix if len(unix) == 1 and found == of_rating else found
        return found + clocks if len(found) == len(clocks) == 1 else found
    dates += [i for i in free if COUNTER.fullmatch(names[i]) and columns[i].share(is_number) == 1]
    if not (dates := [i for i in dates if "" not in columns[i].values]):
        return [i for i in clocks if role_of(names[i])]
    if len(dates) == 1:
        steps = np.diff(parse_times(columns[dates[0]], options)[0][columns[dates[0]].codes])
        is_last_of_four = early == [3] and len(names) == 4 and not is_whole
        if (steps >= 0).all() or (steps <= 0).all() or is_last_of_four:
            return dates
    name = quote(names[dates[0]])
    raise table.file.error(
        table.header_line,
        f"{name} holds times, and may not be when the rating was given. Set data.columns="
        f'{{time={name}}} to sort by it, or {{time=""}} to keep the order of the rows.',
    )
