"""Which column holds the rater, the rated, the score, the time and the amount."""

import numpy as np

from repgym.envs.data import contents, headings
from repgym.envs.data.amounts import amount_columns
from repgym.envs.data.contents import MAX_GRADES, SIGNED, mostly_times
from repgym.envs.data.headings import END_ROLES, named_ends, role_of
from repgym.envs.data.numbers import is_number
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.scores import holds_scores
from repgym.envs.data.table import Table
from repgym.envs.data.time_columns import holds_times, time_columns
from repgym.envs.errors import InputError, quote, suggest

NEEDED = (*END_ROLES, "score")
ROLES = (*NEEDED, "time", "amount")
# It gives no list to copy, since a list that does not fit the file would misread it.
SAY_WHICH = (
    "Say what each column holds: set data.columns to one of rater, rated, score, time, amount or "
    'skip for each, with commas between, or name columns by their header, as in {score="stars"}.'
)
ROW_IDS = "there is no header, and column 1 may be an index that numbers the rows"
MAX_SCORE = 100

# The columns of each role. Only the time may have two: a date, and a time of day.
Places = dict[str, list[int]]


def chosen_places(table: Table, options: ReadOptions) -> Places:
    """The columns that the user has given each role. A role with none is to be left out."""
    columns, names = options.columns, table.names
    if not isinstance(columns, dict):
        if len(columns) > len(table.columns):
            raise _wrong_count(table, options)
        roles = [role_of(name) or name for name in columns]
        return {
            role: [i for i, held in enumerate(roles) if held == role] for role in ROLES if roles
        }
    places: Places = {}
    for role, name in columns.items():
        found = [i for i, each in enumerate(names) if each == name]
        found = found or [i for i, each in enumerate(names) if each.casefold() == name.casefold()]
        if name and not found:
            lack = f"no such column. {suggest(name, names)}" if names else "no header with it."
            raise table.file.error(None, f"data.columns names {quote(name)}, and there is {lack}")
        if name and any(found == others for others in places.values()):
            raise table.file.error(None, f"data.columns gives {quote(name)} two roles.")
        places[role_of(role) or role] = found if name else []
    return places


def renamed(table: Table, chosen: Places) -> list[str]:
    """The header as if it used the user's roles. Other columns of these roles become mere ids."""
    names = ["id" if role_of(name) in chosen else name for name in table.names]
    for role, places in chosen.items():
        for place in (place for place in places if place < len(names)):
            names[place] = role if role_of(role) else "id"
    return names


def assign_roles(table: Table, options: ReadOptions) -> tuple[Places, list[str]]:
    """The columns of each role, and a note on each inference. A role in doubt is refused."""
    places, notes = chosen_places(table, options), list[str]()
    if options.columns and not isinstance(options.columns, dict):
        if len(options.columns) != len(table.columns):
            raise _wrong_count(table, options)
    elif table.names and not headings.names_only_places(table.names):
        notes = _fill_from_header(table, places, options)
    elif not set(NEEDED) <= places.keys():
        places = _roles_without_names(table) | places
        notes = ["The columns have no names, so their order and values gave their roles."]
    for role in ROLES:
        found = places.get(role, [])
        too_many = len(found) > (2 if role == "time" else 1)
        if too_many or (role in NEEDED and not found):
            by_user = options.columns and not isinstance(options.columns, dict)
            source = "data.columns" if by_user else f"the header {quote(','.join(table.names))}"
            count = (
                f"more than one column for the {role}" if too_many else f"no column for the {role}"
            )
            listed = ", ".join(quote(name) for i, name in enumerate(table.names) if i in found)
            cause = f"{source} has {count}{f' ({listed})' if listed else ''}. {SAY_WHICH}"
            raise table.file.error(table.header_line, cause)
    return {role: places[role] for role in ROLES if places.get(role)}, notes


def check_header_width(table: Table, advice: str) -> None:
    if 0 < len(table.names) < len(table.columns):
        raise table.file.error(
            table.header_line,
            f"the rows have {len(table.columns)} columns, and the header names {len(table.names)}. "
            f"A value may hold the separator without quotes, or column 1 may be an index. {advice}",
        )


def _fill_from_header(table: Table, places: Places, options: ReadOptions) -> list[str]:
    """The names decide. The values fill in a role only where one column alone fits it."""
    check_header_width(table, SAY_WHICH)
    names, columns, notes = renamed(table, places), table.columns, list[str]()
    named = {role: [i for i, name in enumerate(names) if role_of(name) == role] for role in ROLES}

    def settle(role: str, found: list[int], reason: str) -> None:
        if role not in places:
            places[role] = found
            inferred = (table.names[place] for place in found if place not in named[role])
            notes.extend(f"Took {quote(name)} for the {role}, {reason}." for name in inferred)

    by_name = named_ends(names)
    ends = by_name or contents.ends_by_contents(names, columns)
    reason = "by its name" if by_name else "by its place and the ids that two share"
    for index, role in enumerate(END_ROLES):
        settle(role, [ends[index]] if len(ends) == 2 else named[role], reason)
    free = [i for i, name in enumerate(names) if not role_of(name) and i not in ends]
    settle("amount", amount_columns(table, free), "by its name")
    free = [i for i in free if names[i].lower() == "label" or not headings.is_no_score(names[i])]
    # Beside "rating", a column such as "feedback" holds the words of the review.
    scores = [place for place in named["score"] if holds_scores(columns[place])] or named["score"]
    scores = [i for i in scores if names[i].lower() not in ("weight", "value")] or scores
    others = [i for i in free if holds_scores(columns[i]) and not holds_times(columns[i], names[i])]
    others = [i for i in others if not (i == 0 and contents.counts_rows(columns[0]))]
    if not scores and len(others) == 1 and len(table) > 1:  # One row shows nothing of a scale.
        numbers = contents.numbers_in(columns[others[0]])
        scores = others if numbers is None or np.abs(numbers).max() <= MAX_SCORE else []
    settle("score", scores, "since it alone holds scores")
    if "time" not in places and all(places[role] for role in NEEDED):
        free = named["time"] + [place for place in free if place not in places["score"]]
        is_whole = all(named[role] for role in NEEDED)
        settle("time", time_columns(table, free, is_whole, options), "by its name or order")
    return notes


def _roles_without_names(table: Table) -> Places:
    if contents.starts_with_row_ids(table):
        raise _ambiguous(table, ROW_IDS)
    places = roles_from_values(table)
    for place in places["time"]:
        if doubt := contents.doubt_about_order(table.columns[place]):
            cause = f"column {place + 1} has no name and {doubt}, so it may not be the time"
            raise _ambiguous(table, cause)
    return places


def data_places(table: Table) -> list[int]:
    """All the columns but a first that the header calls an index."""
    has_index = table.names and headings.is_like(headings.INDEX, table.names[0])
    return list(range(bool(has_index), len(table.columns)))


def roles_from_values(table: Table) -> Places:
    """The usual order, unless the values clearly put the time or the score elsewhere."""
    columns, places = table.columns, data_places(table)
    if len(places) > 4:
        index = ", of which the first may be an index" * contents.counts_rows(columns[0])
        raise _ambiguous(table, f"there are {len(places)} columns and no header{index}")
    if len(places) < 3:
        raise _ambiguous(table, "apart from any index, there are only 2 of the 3 columns needed")
    timely, time = [place for place in places if mostly_times(columns[place])], []
    if len(places) == 4:
        if len(timely) > 1 and places[-1] not in timely:
            raise _ambiguous(table, "more than one column could be the time")
        last = set(columns[places[-1]].values)
        if table.separator == "comma" and {"5"} <= last <= {"0", "5", "25", "75"}:
            raise _ambiguous(table, "the last column could be times, or the decimals of the scores")
        time = timely[-1:] if len(timely) == 1 else places[-1:]
        places.remove(time[0])
    if [place for place in timely if place in places] == places[-1:]:
        raise _ambiguous(
            table, f"column {places[-1] + 1} holds times, which leaves none for the score"
        )
    places.remove(score := _score_column(table, places))
    return {"rater": places[:1], "rated": places[1:], "score": [score], "time": time}


def _score_column(table: Table, places: list[int]) -> int:
    columns, usual = table.columns, places[-1]
    numeric = [place for place in places if holds_scores(columns[place])]
    # Ids are not negative, fractional or opinions, and there are more of them than grades.
    signed = [i for i in numeric if any(map(SIGNED.search, columns[i].values))]
    signed += [i for i in numeric if not columns[i].share(is_number)]
    if usual in signed or not numeric:
        return usual
    if len(numeric) == 1 or len(signed) == 1:
        return (signed or numeric)[0]
    narrow = [place for place in numeric if len(columns[place].values) <= MAX_GRADES]
    if usual not in numeric or (narrow and usual not in narrow):
        raise _ambiguous(table, "there is no header, and more than one column could be the score")
    return usual


def _wrong_count(table: Table, options: ReadOptions) -> InputError:
    counts = f"{len(table.columns)} columns, and data.columns names {len(options.columns)}"
    return table.error(f"there are {counts}.")


def _ambiguous(table: Table, cause: str) -> InputError:
    return table.error(f"{cause}. {SAY_WHICH}")
