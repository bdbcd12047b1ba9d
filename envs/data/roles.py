"""Which column holds the rater, the rated, the score, the time and the amount."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from repgym.envs.arrays import Floats
from repgym.envs.data import headings
from repgym.envs.data.headings import END_ROLES, has_word, letters_of, role_of
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import Column, Table
from repgym.envs.data.values import (
    TIME_OF_DAY,
    holds_scores,
    is_number,
    looks_like_time,
    parse_numbers,
    parse_times,
)
from repgym.envs.errors import InputError, quote, suggest

REQUIRED_ROLES = (*END_ROLES, "score")
ROLES = (*REQUIRED_ROLES, "time", "amount")
# It gives no list to copy, since a list that does not fit the file would misread it.
NAME_THE_ROLES = (
    "Say what each column holds: set data.columns to one of rater, rated, score, time, amount or "
    'skip for each, with commas between, or name columns by their header, as in {score="stars"}.'
)
MAY_BE_INDEX = "there is no header, and column 1 may be an index that numbers the rows"
# Ids are not negative or fractional.
NOT_AN_ID = re.compile(r"^[-+−]|[.,]\d*[1-9](?!\d*E\+)")
# The usual scales end by 100, and -10 to 10 has the most grades of the small ones.
MAX_SCORE, MAX_GRADES = 100, 21
# Fewer rows may count up, or never repeat a value, by chance.
MIN_ROWS_FOR_PATTERN = 4
# Of all the values of two columns, the share that both hold if they are the ends of links.
SOME_OVERLAP, CLEAR_OVERLAP = 0.2, 0.4
MAX_COMPARED_COLUMNS = 30
# Years, and a spreadsheet's counts of days from 1954 to 2064.
CALENDARS = ((1970, 2100), (20_000, 60_000))
# From 2001 to 2033, in seconds or finer. Other long numbers are keys.
RECENT_TIME = re.compile(r"1\d{9}(?:\d{3}){0,3}(?:\.\d+)?|(?:19|20)\d{6}(?:\d{6})?")

# Words in the names of times: of the rating, of its trade, of a later event, and of something else.
RATING_TIME = re.compile(
    r"review(?:ed)?|rat(?:ing|ed)|feedback|comment|post(?:ed)?|submi\w+|written"
)
TRADE_TIME = re.compile(r"creat\w+|trade|transaction|tx|event|order|purchase|sale|block")
LATER_TIME = re.compile(r"answer\w*|repl\w+|respon\w+|updat\w+|modif\w+|deliver\w*|ship\w*")
UNRELATED_TIME = re.compile(
    r"join|birth|born|^dob$|signup|regist|since|account|expir|export|"
    r"(?:user|buyer|seller|customer|member|shop|store|product|item)creat"
)
COUNTER = re.compile(r"t|day|moment|round|step", re.IGNORECASE)
TIME_NAME = re.compile(r"date|time|[_ ](?:at|on)$", re.IGNORECASE)
CURRENCY = re.compile(
    r"(?i:usd|eur|gbp|chf|jpy|cny|inr|cad|aud|brl|mxn|krw|sek|pln|rub|btc|sats?|eth)"
)
AMOUNT_NAME = re.compile(
    r"(?:total)?(?:trade|order|sale|purchase|transaction|tx|item|payment)?"
    rf"(?:amount|price|total|(?<=\w)value)(?:paid)?(?:in)?{CURRENCY.pattern}?"
)

# The columns of each role. Only the time may have two: a date, and a time of day.
Places = dict[str, list[int]]


def assign_roles(table: Table, options: ReadOptions) -> tuple[Places, list[str]]:
    """The columns of each role, and a note on each inference. A role in doubt is refused."""
    places, notes = chosen_places(table, options), list[str]()
    source = f"the header {quote(','.join(table.names))}"
    if options.lists_roles:
        source = "data.columns"
        if len(options.columns) != len(table.columns):
            raise _wrong_count(table, options)
    elif has_names(table):
        notes = _fill_from_header(table, places, options)
    elif not set(REQUIRED_ROLES) <= places.keys():
        places = _roles_without_names(table) | places
        notes = ["The columns have no names, so their order and values gave their roles."]
    for role in ROLES:
        found = places.get(role, [])
        if role in REQUIRED_ROLES and not found:
            raise table.header_error(f"{source} has no column for the {role}. {NAME_THE_ROLES}")
        if len(found) > (2 if role == "time" else 1):
            listed = ", ".join(table.label(place) for place in found)
            cause = f"{source} has more than one column for the {role} ({listed})."
            raise table.header_error(f"{cause} {NAME_THE_ROLES}")
    return {role: places[role] for role in ROLES if places.get(role)}, notes


def has_names(table: Table) -> bool:
    """Whether it has a header that does more than number the columns."""
    return bool(table.names) and not headings.only_number_columns(table.names)


def chosen_places(table: Table, options: ReadOptions) -> Places:
    """The columns that the user has given each role. A role with none is to be left out."""
    columns, names = options.columns, table.names
    if not isinstance(columns, dict):
        if len(columns) > len(table.columns):
            raise _wrong_count(table, options)
        roles = [role_of(name) or name for name in columns]
        listed = {role: [i for i, held in enumerate(roles) if held == role] for role in ROLES}
        return listed if roles else {}
    places: Places = {}
    for role, name in columns.items():
        found = [i for i, each in enumerate(names) if each == name]
        found = found or [i for i, each in enumerate(names) if each.casefold() == name.casefold()]
        if name and not found:
            lack = f"no such column. {suggest(name, names)}" if names else "no header with it."
            raise table.file.error(None, f"data.columns names {quote(name)}, and there is {lack}")
        if name and found in places.values():
            raise table.file.error(None, f"data.columns gives {quote(name)} two roles.")
        places[role_of(role) or role] = found if name else []
    return places


def renamed(table: Table, chosen: Places) -> list[str]:
    """The header as if it used the user's roles. Other columns of these roles are called "id"."""
    names = ["id" if role_of(name) in chosen else name for name in table.names]
    for role, places in chosen.items():
        for place in (place for place in places if place < len(names)):
            names[place] = role if role_of(role) else "id"
    return names


def check_header_width(table: Table, advice: str) -> None:
    if 0 < len(table.names) < len(table.columns):
        raise table.header_error(
            f"the rows have {len(table.columns)} columns, and the header names {len(table.names)}. "
            f"A value may hold the separator without quotes, or column 1 may be an index. {advice}",
        )


def _fill_from_header(table: Table, places: Places, options: ReadOptions) -> list[str]:
    """The names decide. The values fill in a role only where one column alone fits it."""
    check_header_width(table, NAME_THE_ROLES)
    names, columns, notes = renamed(table, places), table.columns, list[str]()
    named = {role: [i for i, name in enumerate(names) if role_of(name) == role] for role in ROLES}

    def assign(role: str, found: list[int], reason: str) -> None:
        if role not in places:
            places[role] = found
            inferred = (table.label(place) for place in found if place not in named[role])
            notes.extend(f"Took {name} for the {role}, {reason}." for name in inferred)

    by_name = headings.named_ends(names)
    ends = by_name or ends_by_shared_ids(names, columns)
    reason = "by its name" if by_name else "by its place and the ids that two columns share"
    for index, role in enumerate(END_ROLES):
        assign(role, [ends[index]] if len(ends) == 2 else named[role], reason)
    free = [i for i, name in enumerate(names) if not role_of(name) and i not in ends]
    assign("amount", _amount_columns(table, free), "by its name")
    free = [
        i for i in free if names[i].lower() == "label" or not headings.rules_out_score(names[i])
    ]
    # Beside "rating", a column such as "feedback" holds the words of the review.
    scores = [place for place in named["score"] if holds_scores(columns[place])] or named["score"]
    scores = [i for i in scores if names[i].lower() not in ("weight", "value")] or scores
    others = [i for i in free if holds_scores(columns[i]) and not _holds_times(table, i)]
    others = [i for i in others if not (i == 0 and _counts_rows(columns[0]))]
    if not scores and len(others) == 1 and len(table) > 1:  # One row shows nothing of a scale.
        numbers = _numbers_in(columns[others[0]])
        scores = others if numbers is None or np.abs(numbers).max() <= MAX_SCORE else []
    assign("score", scores, "since it alone holds scores")
    if "time" not in places and all(places[role] for role in REQUIRED_ROLES):
        free = named["time"] + [place for place in free if place not in places["score"]]
        inferred_any = not all(named[role] for role in REQUIRED_ROLES)
        assign("time", _time_columns(table, free, inferred_any, options), "by its name or order")
    return notes


def _amount_columns(table: Table, free: list[int]) -> list[int]:
    """The `free` columns that are best named as the amount. A total comes before a price."""
    ranks = {
        place: ("total" in name, not name.endswith("value"), bool(CURRENCY.fullmatch(name[-3:])))
        for place in free
        if AMOUNT_NAME.fullmatch(name := letters_of(table.names[place]))
        and table.columns[place].share(lambda text: re.search(r"\d", text)) > 0
    }
    return [place for place, rank in ranks.items() if rank == max(ranks.values())]


def _time_columns(
    table: Table, free: list[int], inferred_any: bool, options: ReadOptions
) -> list[int]:
    """The `free` columns that are best named as the time, or else one by which rows are sorted."""
    names, columns = table.names, table.columns
    free = [i for i in free if not UNRELATED_TIME.search(letters_of(names[i]))]
    times = [i for i in free if role_of(names[i]) or _holds_times(table, i)]
    clocks = [i for i in times if columns[i].share(TIME_OF_DAY.fullmatch) == 1]
    dates = [i for i in times if i not in clocks]
    early = [i for i in dates if not has_word(LATER_TIME, names[i])]
    of_trade = [i for i in early if has_word(TRADE_TIME, names[i]) or COUNTER.fullmatch(names[i])]
    of_rating = [i for i in early if has_word(RATING_TIME, names[i])]
    named = [i for i in dates if role_of(names[i]) and i not in of_trade]
    created = [i for i in of_trade if role_of(names[i])]
    if found := named or of_rating or created or of_trade:
        # Beside a written date, a Unix time is the same moment with more detail.
        unix = [i for i in found if columns[i].share(RECENT_TIME.fullmatch) == 1]
        found = unix if len(unix) == 1 and found == of_rating else found
        return found + clocks if len(found) == len(clocks) == 1 else found
    dates += [i for i in free if COUNTER.fullmatch(names[i]) and columns[i].share(is_number) == 1]
    if not (dates := [i for i in dates if "" not in columns[i].values]):
        return [i for i in clocks if role_of(names[i])]
    if len(dates) == 1:
        steps = np.diff(parse_times(columns[dates[0]], options)[0][columns[dates[0]].codes])
        is_last_of_four = early == [3] and len(names) == 4
        if (steps >= 0).all() or (steps <= 0).all() or (is_last_of_four and inferred_any):
            return dates
    name = table.label(dates[0])
    raise table.header_error(
        f"{name} holds times, and may not be when the rating was given. Set data.columns="
        f'{{time={name}}} to sort by it, or {{time=""}} to keep the order of the rows.',
    )


def _holds_times(table: Table, place: int) -> bool:
    """Whether a column's values, and its name if they are numbers, are those of times."""
    column, name = table.columns[place], table.names[place]
    if column.share(is_number) < 1:
        return _mostly_times(column) or column.share(TIME_OF_DAY.fullmatch) == 1
    if COUNTER.fullmatch(name) or TIME_NAME.search(name):
        return not _why_not_times(column)
    return column.share(RECENT_TIME.fullmatch) > 0.5


def _roles_without_names(table: Table) -> Places:
    if may_start_with_index(table):
        raise _ambiguous(table, MAY_BE_INDEX)
    places = roles_from_values(table)
    for place in places["time"]:
        if reason := _why_not_times(table.columns[place]):
            cause = f"column {place + 1} has no name and {reason}, so it may not be the time"
            raise _ambiguous(table, cause)
    return places


def places_after_index(table: Table) -> list[int]:
    """All the columns, except a first one that the header calls an index."""
    has_index = table.names and headings.name_matches(headings.INDEX, table.names[0])
    return list(range(1 if has_index else 0, len(table.columns)))


def roles_from_values(table: Table) -> Places:
    """The usual order, unless the values clearly put the time or the score elsewhere."""
    columns, places = table.columns, places_after_index(table)
    if len(places) > 4:
        index = ", of which the first may be an index" if _counts_rows(columns[0]) else ""
        raise _ambiguous(table, f"there are {len(places)} columns and no header{index}")
    if len(places) < 3:
        raise _ambiguous(table, "apart from any index, there are only 2 of the 3 columns needed")
    like_times, time = [place for place in places if _mostly_times(columns[place])], []
    if len(places) == 4:
        if len(like_times) > 1 and places[-1] not in like_times:
            raise _ambiguous(table, "more than one column could be the time")
        last = set(columns[places[-1]].values)
        if table.separator == "comma" and {"5"} <= last <= {"0", "5", "25", "75"}:
            raise _ambiguous(table, "the last column could be times, or the decimals of the scores")
        time = like_times if len(like_times) == 1 else places[-1:]
        places.remove(time[0])
    if [place for place in like_times if place in places] == places[-1:]:
        cause = f"column {places[-1] + 1} holds times, which leaves none for the score"
        raise _ambiguous(table, cause)
    places.remove(score := _score_column(table, places))
    return {"rater": places[:1], "rated": places[1:], "score": [score], "time": time}


def _score_column(table: Table, places: list[int]) -> int:
    columns, usual = table.columns, places[-1]
    possible = [place for place in places if holds_scores(columns[place])]
    # Ids are not negative, fractional or opinions, and there are more of them than grades.
    not_ids = [i for i in possible if any(map(NOT_AN_ID.search, columns[i].values))]
    not_ids += [i for i in possible if not columns[i].share(is_number)]
    if usual in not_ids or not possible:
        return usual
    if len(possible) == 1 or len(not_ids) == 1:
        return (not_ids or possible)[0]
    graded = [place for place in possible if len(columns[place].values) <= MAX_GRADES]
    if usual not in (graded or possible):
        raise _ambiguous(table, "there is no header, and more than one column could be the score")
    return usual


def _mostly_times(column: Column) -> bool:
    return column.share(looks_like_time) > 0.5


def _numbers_in(column: Column) -> Floats | None:
    """Each row's number with either decimal mark, or None if a value is not a number."""
    for decimal in ("point", "comma"):
        with suppress(InputError):
            return parse_numbers(column, "", decimal)[column.codes]
    return None


def _counts_rows(column: Column) -> bool:
    """Whether it runs 0, 1, 2 or 1, 2, 3 down all the rows."""
    values = column.values
    if not (len(values) == len(column.codes) >= MIN_ROWS_FOR_PATTERN and values[0] in ("0", "1")):
        return False
    return all(text == str(number) for number, text in enumerate(values, int(values[0])))


def _why_not_times(column: Column) -> str | None:
    """Why numbers that are too small for Unix times may not be times at all, or None."""
    if _mostly_times(column) or (numbers := _numbers_in(column)) is None or len(numbers) == 1:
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


def may_start_with_index(table: Table) -> bool:
    """Whether, with no header, the first column may number the rows and the next two the peers."""
    if table.names or len(table.columns) < 3:
        return False
    first, second, third = table.columns[:3]
    if not len(first.values) == len(table) >= MIN_ROWS_FOR_PATTERN:
        return False
    if _counts_rows(first) and not (second.share(is_number) or third.share(is_number)):
        return True
    # Weights and scores share a few values with small ids by chance.
    if not (_counts_rows(first) or len(third.values) > MAX_GRADES) or _mostly_times(first):
        return False
    return share_more_ids((second, third), than=(first, second))


def share_more_ids(pair: Sequence[Column], than: Sequence[Column]) -> bool:
    """Whether two columns share their values as the ends of links do, far more than two others."""
    share, count = _overlap(*pair)
    return count > 2 and share >= max(CLEAR_OVERLAP, 2 * _overlap(*than)[0])


def _overlap(one: Column, other: Column) -> tuple[float, int]:
    """The share and the number of their values that both hold."""
    both = len(set(one.values).intersection(other.values) - {""})
    return both / (len(one.values) + len(other.values) - both), both


def ends_by_shared_ids(names: Sequence[str], columns: Sequence[Column]) -> list[int]:
    """The two columns that hold the same ids, with the rater first, or none if that is in doubt."""
    roles = [role_of(name) for name in names]
    named = [place for place, role in enumerate(roles) if role in END_ROLES]
    free = [
        i
        for i, name in enumerate(names)
        if not (roles[i] or headings.describes_the_link(name) or has_word(headings.QUANTITY, name))
        and _could_be_ids(columns[i])
    ]
    pairs = [(*named, place) for place in free] if named else [*itertools.combinations(free, 2)]
    if len(named) > 1 or len(free) > MAX_COMPARED_COLUMNS or not pairs:
        return []
    overlaps = {pair: _overlap(columns[pair[0]], columns[pair[1]]) for pair in pairs}
    best = max(pairs, key=overlaps.__getitem__)
    best_share, best_count = overlaps.pop(best)
    # The ends usually come first, so there they need only be no worse than another pair.
    margin = 1 if best == pairs[0] else 2
    for pair, (share, count) in overlaps.items():
        if (set(pair).isdisjoint(best) and share >= SOME_OVERLAP) or margin * count > best_count:
            return []
    if best_share < SOME_OVERLAP:
        return []
    return list(best[::-1] if named and roles[named[0]] == "rated" else best)


def _could_be_ids(column: Column) -> bool:
    has_scores = column.share(lambda text: is_number(text) and NOT_AN_ID.search(text))
    has_dates = column.share(lambda text: not is_number(text) and looks_like_time(text)) > 0.5
    return len(column.values) > 1 and not (has_scores or has_dates or _counts_rows(column))


def _wrong_count(table: Table, options: ReadOptions) -> InputError:
    counts = f"{len(table.columns)} columns, and data.columns names {len(options.columns)}"
    return table.error(f"there are {counts}.")


def _ambiguous(table: Table, cause: str) -> InputError:
    return table.error(f"{cause}. {NAME_THE_ROLES}")
