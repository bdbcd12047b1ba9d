"""Whether the two columns of ids number the same peers, or users and the items that they rate."""

from collections.abc import Sequence

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.data.extra_rows import refuse_extra_rows
from repgym.envs.data.headings import ITEM, is_like
from repgym.envs.data.layout import KONECT
from repgym.envs.data.peers import index_peers, odd_ids
from repgym.envs.data.table import Table

# If both columns drew on the same ids, one would hold the ten highest once in 500 logs.
MIN_ROWS_BEYOND, MIN_SHARE_BEYOND = 10, 0.1
MIN_RETURNED = 6
# With no row in which both ids are equal, only a catalogue this much larger than its users shows.
CATALOGUE_RATIO, MIN_USERS = 3, 10
MAX_DIGITS = 18


def index_ends(
    table: Table, places: Sequence[int], chosen: str | None
) -> tuple[list[str], list[Integers], bool, list[str]]:
    """The distinct ids of two columns, each as indices, whether they are two sets, and notes."""
    refuse_extra_rows(table, places)
    columns = [table.columns[place] for place in places]
    ids, ends = index_peers(columns)
    notes = odd_ids(columns, ids)
    items = [is_like(ITEM, name) for place, name in enumerate(table.names) if place in places]
    signs = None
    if chosen:
        signs = "data.ids" if chosen == "separate" else None
    elif konect := KONECT.match(table.file.text):
        signs = 'the comment "% bip"' if konect[1] == "bip" else None
    elif sorted(items) == [False, True]:
        # Recommender libraries want these names, even for a log in which users rate users.
        signs = None if _is_mutual(ends[0], ends[1], len(ids)) else "their names"
    elif len(table.columns) > 2 and (strength := _numbered_apart(ids, *ends)):
        signs = "where their numbers end and how seldom a row is returned"
        if strength == "doubtful":
            raise table.file.error(
                None,
                f"by {signs}, the columns may be two sets of ids, as when users rate items. Set "
                "data.ids to separate if they are, or to shared if both number the same peers.",
            )
    if signs:
        notes.append(
            f"By {signs}, the columns are two sets of ids, as when users rate items, so they are "
            "kept apart. If both number the same peers, set data.ids=shared."
        )
    return ids, ends, signs is not None, notes


def _is_mutual(one: Integers, other: Integers, count: int) -> bool:
    """Whether B rates A after A rates B far more often than their activity explains."""
    pairs = np.unique((one * count + other)[one != other])
    one, other = np.divmod(pairs, count)
    returned = np.isin(other * count + one, pairs, assume_unique=True).sum()
    given, received = (np.bincount(end, minlength=count) for end in (one, other))
    chance = np.minimum(1, given[other] * received[one] / max(len(pairs), 1)).sum()
    # Returned rows come in twos, which doubles the variance of their count.
    return bool(returned >= MIN_RETURNED and returned > 1.5 * chance + 3 * np.sqrt(2 * chance))


def _numbered_apart(names: Sequence[str], one: Integers, other: Integers) -> str | None:
    """How strong the signs are that each column is numbered by itself, or None.

    Then they end at different numbers, and are equal in a row as often as chance has it. Peers
    hardly rate themselves, and often rate each other back.
    """
    if not all(name.isdecimal() and len(name) <= MAX_DIGITS for name in names):
        return None
    numbers = np.array([int(name) for name in names])
    uses = [np.bincount(end, minlength=len(names)) for end in (one, other)]
    raters, rated = (numbers[used > 0] for used in uses)
    beyond = numbers > min(raters.max(), rated.max())
    if (
        (uses[0] + uses[1])[beyond].sum() < MIN_ROWS_BEYOND
        or beyond.sum() < MIN_SHARE_BEYOND * max(len(raters), len(rated))
        # Many programs list each link with its lower end first.
        or not ((numbers[one] < numbers[other]).any() and (numbers[one] > numbers[other]).any())
    ):
        return None
    equal, chance = int((one == other).sum()), float(uses[0] @ uses[1]) / len(one)
    is_catalogue = (
        max(MIN_USERS, raters.max()) <= len(raters) <= len(rated) / CATALOGUE_RATIO
        and 0 < chance < 3
    )
    by_chance = equal > 0 and min(chance / 4, chance - 3 * chance**0.5) <= equal <= 4 * chance + 3
    if not (by_chance or is_catalogue) or _is_mutual(one, other, len(names)):
        return None
    return "clear" if by_chance else "doubtful"
