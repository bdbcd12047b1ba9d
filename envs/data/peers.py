"""The peers in a table's two columns of ids, and the rows there that name no peers."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data.headings import IS_TOTAL, ITEM, REMOVE_ROW, TOTAL, UNIT, name_matches
from repgym.envs.data.layout import FORMULA_ERRORS
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import HEAD_LENGTH, KONECT, Column, Table, check_graph_size, factorize
from repgym.envs.data.values import TO_ASCII, is_number
from repgym.envs.errors import quote
from repgym.envs.limits import MAX_PEERS

# Spreadsheets and data frames write the id 12 as "12.0", and 1200 as "1,200".
WHOLE_NUMBER = re.compile(r"'?(-?\d+)(?:[.,]0{1,2})?|([1-9]\d{0,2}(?:[,. \u00a0\u202f]\d{3})+)")
# NumPy's savetxt writes every number like this, unless it is told otherwise.
NUMPY_FLOAT = re.compile(r"\d\.\d{18}e\+(?:0\d|1[0-4])")
SCIENTIFIC = re.compile(r"(\d)(?:[.,](\d+))?E\+(\d+)")
FLOAT_DIGITS, INTEGER_DIGITS = 15, 18
MISSING = {"", "-", "n/a", "\\n", *FORMULA_ERRORS}
# The others could be names, so they count as missing only among numbers.
MISSING_NUMBER = MISSING | {"na", "nan", "null", "none", "?"}
FOOTER_ROWS = 3
# SNAP's and KONECT's comments on the size.
EDGE_COUNT = re.compile(
    r"(?m)^(?:# *Nodes: *\d+,?\s+Edges: *(\d{1,18})|% *(\d{1,18}) +\d+ +\d+) *$"
)
# If both columns drew on the same ids, one would hold the ten highest once in 500 logs.
MIN_ROWS_BEYOND, MIN_SHARE_BEYOND = 10, 0.1
MIN_RETURNED_RATINGS = 6
# If no row has two equal ids, two sets show only when there are this many items for each user.
ITEMS_PER_USER, MIN_USERS = 3, 10


class Ends(NamedTuple):
    """Each row's two peers, as indices into `ids`.

    If the columns are users and items, the first `users` ids are the users. Otherwise that is 0.
    """

    ids: list[str]
    sources: Integers
    targets: Integers
    users: int
    notes: list[str]


def read_ends(table: Table, places: Sequence[int], options: ReadOptions) -> Ends:
    """The peers in the columns at two places."""
    if table.separator:
        _check_against_comments(table)
        _refuse_units_and_totals(table, [table.columns[place] for place in places])
    ids, sources, targets = index_peers(table, places)
    notes = [*_notes_on_ids([table.columns[place] for place in places], ids)]
    ends = Ends(ids, sources, targets, 0, notes)
    evidence = "data.ids" if options.ids else _evidence_of_two_sets(table, places, ends)
    if options.ids == "shared" or not evidence:
        return ends
    notes.append(
        f"By {evidence}, the columns are two sets of ids, as when users rate items, so they are "
        "kept apart. If both number the same peers, set data.ids=shared."
    )
    users, sources = np.unique(sources, return_inverse=True)
    items, targets = np.unique(targets, return_inverse=True)
    check_graph_size(table.file, None, peers=len(users) + len(items))
    ids = [ids[i] for i in (*users, *items)]
    return Ends(ids, sources, targets + len(users), len(users), notes)


def index_peers(table: Table, places: Sequence[int]) -> tuple[list[str], Integers, Integers]:
    """The distinct ids of two columns, and each column as indices into them."""
    one, other = (table.columns[place] for place in places)
    unusual = itertools.filterfalse(str.isdecimal, one.values + other.values)
    are_numbers = all(_whole_number(text) or text.casefold() in MISSING_NUMBER for text in unusual)
    # Most ids need no closer look.
    is_plain = str.isdecimal if are_numbers else str.isalnum
    ids, codes = factorize(
        text if is_plain(text) and text.isascii() else _normal_id(column, text, are_numbers)
        for column in (one, other)
        for text in column.values
    )
    if len(ids) > MAX_PEERS:
        raise table.file.error(None, f"more than the limit of {MAX_PEERS:,} peers.")
    return ids, codes[one.codes], codes[len(one.values) + other.codes]


def _normal_id(column: Column, text: str, are_numbers: bool) -> str:
    if text.casefold() in (MISSING_NUMBER if are_numbers else MISSING):
        raise column.error(text, f"an id is missing{f' ({quote(text)})' if text else ''}.")
    if SCIENTIFIC.fullmatch(text) and not _whole_number(text):
        raise column.error(
            text,
            f"the id {quote(text)} was rounded by a spreadsheet, so different peers may share it. "
            "Format the column as text and save it again.",
        )
    if are_numbers and (number := _whole_number(text)):
        return number.translate(TO_ASCII)
    return unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\u00a0", " ")


def _whole_number(text: str) -> str | None:
    if match := WHOLE_NUMBER.fullmatch(text):
        return match[1] or re.sub(r"\D", "", match[2])
    if (match := SCIENTIFIC.fullmatch(text)) and len(match[3]) == 2:
        digits, size = match[1] + (match[2] or ""), int(match[3]) + 1
        # "1.02E+02" shows every digit of 102, and "1.02E+05" has lost three.
        if size <= min(len(digits), FLOAT_DIGITS) and not digits[size:].strip("0"):
            return digits[:size]
    if NUMPY_FLOAT.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return None


def _notes_on_ids(columns: Sequence[Column], ids: Sequence[str]) -> Iterator[str]:
    """Notes on ids that look alike, and on a few words among numbers."""
    file, seen, known = columns[0].file, dict[str, str](), set(ids)
    for name in itertools.filterfalse(str.isascii, ids):
        if (garbled := name.encode(errors="replace").decode("cp1252", "replace")) in known:
            cause = f"the ids {quote(name)} and {quote(garbled)} are one name in two encodings."
            raise file.error(None, f"{cause} Save the whole file in one encoding.")
    for name in ids:
        plain = unicodedata.normalize("NFKC", name).casefold().lstrip("0").rstrip(".")
        if (twin := seen.setdefault(plain, name)) != name:
            pair = f"{quote(twin)} and {quote(name)}"
            yield f"Ids that look alike, such as {pair}, are different peers."
            break
    words = [name for name in ids if not (name.isdecimal() or _whole_number(name))]
    if 0 < 3 * len(words) <= len(ids):
        rows = _rows_with(words[0], columns)
        where = f", on {file.unit} {columns[0].lines[min(rows)]}" if rows else ""
        yield (
            f"Ids that are not whole numbers, unlike the rest: {len(words):,}. Each was read as a "
            f"peer. The first is {quote(words[0])}{where}."
        )


def _rows_with(text: str, columns: Sequence[Column]) -> set[int]:
    return {row for column in columns for row in column.rows_with(text)}


def _check_against_comments(table: Table) -> None:
    """Refuse a file whose opening comments show that its rows are not all of its links."""
    file = table.file
    count = EDGE_COUNT.search(file.text, 0, HEAD_LENGTH)
    if count and (edges := int(count[1] or count[2])) > len(table):
        raise file.error(
            file.line_at(count.start()),
            f"this line declares {edges:,} edges, and the file has {len(table):,}. It may be cut "
            "short. If it is a sample, delete this line.",
        )
    konect = KONECT.match(file.text)
    if konect and konect[2] == "dynamic" and (removals := _rows_with("-1", table.columns[2:3])):
        cause = "this row removes a link, so the file is a history of changes."
        raise table.error(f"{cause} Save the links of one moment as an edge list.", min(removals))


def _refuse_units_and_totals(table: Table, ends: Sequence[Column]) -> None:
    def stands_alone(row: int, ids: list[str]) -> bool:
        """Whether no other row has these ids. Among numbers, only the words count."""
        words = [text for text in ids if text and not is_number(text)]
        counted = words if is_among_numbers(ids) else filter(None, ids)
        return all(_rows_with(text, ends) == {row} for text in counted)

    def is_among_numbers(ids: list[str]) -> bool:
        others = {text for end in ends for text in end.values}.difference(ids)
        return bool(others) and all(map(is_number, others))

    last, ids = len(table) - 1, [end[0] for end in ends]
    if last and table.names and not any(map(is_number, table.row(0))):
        unlike_ids = all(map(UNIT.fullmatch, ids)) or is_among_numbers(ids)
        if unlike_ids and stands_alone(0, ids):
            shown = quote(", ".join(table.row(0)))
            raise table.error(f"{shown} looks like a row of units or a second header. {REMOVE_ROW}")
    first_blanks = [row for end in ends for row in end.rows_with("")[:1]]
    for row in sorted({*first_blanks, *range(max(last + 1 - FOOTER_ROWS, 1), last + 1)}):
        ids = [end[row] for end in ends]
        if not all(ids):
            is_total = any(map(TOTAL.fullmatch, table.row(row))) or (row == last and not any(ids))
        else:  # A peer may be called "total", but then it or its partner likely has other rows.
            is_total = any(map(TOTAL.fullmatch, [*ids, " ".join(ids)])) and stands_alone(row, ids)
        if is_total:
            raise table.error(f"{quote(', '.join(table.row(row)))} {IS_TOTAL}", row)


def _evidence_of_two_sets(table: Table, places: Sequence[int], ends: Ends) -> str | None:
    """What shows that the columns are users and items, if anything does."""
    if konect := KONECT.match(table.file.text):
        return 'the comment "% bip"' if konect[1] == "bip" else None
    are_items = [name_matches(ITEM, name) for i, name in enumerate(table.names) if i in places]
    if sorted(are_items) == [False, True]:
        # Recommender libraries want these names, even for a log in which users rate users.
        return None if _is_mutual(ends) else "their names"
    ids, one, other = ends[:3]
    are_numbers = all(name.isdecimal() and len(name) <= INTEGER_DIGITS for name in ids)
    if len(table.columns) == 2 or not are_numbers:
        return None
    # Columns that are numbered separately end at different numbers, and are equal in a row as often
    # as chance has it. Peers hardly rate themselves, and often rate each other back.
    numbers = np.array([int(name) for name in ids])
    given, received = (np.bincount(end, minlength=len(ids)) for end in (one, other))
    raters, rated = numbers[given > 0], numbers[received > 0]
    beyond = numbers > min(raters.max(), rated.max())
    if (
        (given + received)[beyond].sum() < MIN_ROWS_BEYOND
        or beyond.sum() < MIN_SHARE_BEYOND * max(len(raters), len(rated))
        # Many programs list each link with its lower end first.
        or not ((numbers[one] < numbers[other]).any() and (numbers[one] > numbers[other]).any())
    ):
        return None
    equal, chance = int((one == other).sum()), float(given @ received) / len(one)
    by_chance = equal > 0 and min(chance / 4, chance - 3 * chance**0.5) <= equal <= 4 * chance + 3
    has_many_items = max(MIN_USERS, raters.max()) <= len(raters) <= len(rated) / ITEMS_PER_USER
    if not (by_chance or (has_many_items and 0 < chance < 3)) or _is_mutual(ends):
        return None
    evidence = "where their numbers end and how seldom a rating is returned"
    if by_chance:
        return evidence
    raise table.file.error(
        None,
        f"by {evidence}, the columns may be two sets of ids, as when users rate items. Set "
        "data.ids to separate if they are, or to shared if both number the same peers.",
    )


def _is_mutual(ends: Ends) -> bool:
    """Whether B rates A after A rates B far more often than their activity explains."""
    count = len(ends.ids)
    pairs = np.unique((ends.sources * count + ends.targets)[ends.sources != ends.targets])
    one, other = np.divmod(pairs, count)
    returned = np.isin(other * count + one, pairs, assume_unique=True).sum()
    given, received = (np.bincount(end, minlength=count) for end in (one, other))
    chance = np.minimum(1, given[other] * received[one] / max(len(pairs), 1)).sum()
    # Returned rows come in twos, which doubles the variance of their count.
    by_chance = 1.5 * chance + 3 * np.sqrt(2 * chance)
    return bool(returned >= MIN_RETURNED_RATINGS and returned > by_chance)
