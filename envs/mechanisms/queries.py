"""The last query of each asker about each subject, for Sun's mechanism.

Nearly every question writes an entry that is not in the processor's cache. To save a second miss,
entries are stored in the hash table itself, and a large table becomes a dense array of all pairs.
"""

from typing import NamedTuple

import numpy as np

from repgym.envs.arrays import Integers, Records
from repgym.envs.core import Kernel, rule
from repgym.envs.core.streams import INCREMENT
from repgym.envs.mechanisms.pairs import max_used

# `pair` encodes the asker and the subject. `identities` is how often both had changed identity, so
# a query is out of date once that count has risen.
QUERY = np.dtype(
    [("pair", "i8"), ("step", "i4"), ("identities", "i4"), ("recommended", "f8")], align=True
)
EMPTY = 0
# With up to `MAX_DENSE_PAIRS` pairs, a table becomes dense once it needs this share of them.
DENSE_SHARE, MAX_DENSE_PAIRS = 1 / 3, 2**16


class QueryTable(NamedTuple):
    """A row is either dense, with a place for every pair, or a hash table."""

    queries: Records  # [worlds, places]
    used: Integers  # [worlds]
    peers: int


def empty_queries(worlds: int = 0, peers: int = 0) -> QueryTable:
    return QueryTable(np.zeros((worlds, 1), dtype=QUERY), np.zeros(worlds, dtype=np.int64), peers)


def emptied(table: QueryTable, worlds: int, peers: int) -> QueryTable:
    """An empty table. At the same sizes the arrays are reused, so they need not grow again."""
    if (len(table.used), table.peers) != (worlds, peers):
        return empty_queries(worlds, peers)
    table.queries.view(np.uint8).fill(0)
    table.used.fill(0)
    return table


def with_room(table: QueryTable, world: Integers) -> QueryTable:
    """The table, or a larger copy, with room for a new query for each entry of `world`."""
    places, every_pair = table.queries.shape[1], table.peers**2
    if places == every_pair or (needed := 2 * max_used(table.used, world) + 1) <= places:
        return table
    places = 1 << needed.bit_length()
    if places >= every_pair * (DENSE_SHARE if every_pair <= MAX_DENSE_PAIRS else 1):
        places = every_pair
    larger = QueryTable(np.zeros((len(table.used), places), dtype=QUERY), table.used, table.peers)
    _move.serial(table, larger)
    return larger


@rule
def _pair_of(table: QueryTable, asker: int, subject: int) -> int:
    return 1 + asker * table.peers + subject


@rule
def _place_of(table: QueryTable, world: int, pair: int) -> int:
    places = table.queries.shape[1]
    if places == table.peers * table.peers:
        return pair - 1
    place = np.int64((np.uint64(pair) * INCREMENT) >> np.uint64(32)) & (places - 1)
    while (table.queries[world, place].pair != EMPTY) & (table.queries[world, place].pair != pair):
        place = (place + 1) & (places - 1)
    return int(place)


@rule
def find(table: QueryTable, world: int, asker: int, subject: int) -> int:
    """The place of the pair's query, or the empty one where it belongs."""
    return _place_of(table, world, _pair_of(table, asker, subject))


@rule
def enter(table: QueryTable, world: int, asker: int, subject: int) -> int:
    """As `find`, and claims the place for the pair. It needs a call of `with_room` first."""
    place = find(table, world, asker, subject)
    if table.queries.shape[1] != table.peers * table.peers:
        table.used[world] += table.queries[world, place].pair == EMPTY
    table.queries[world, place].pair = _pair_of(table, asker, subject)
    return place


@Kernel
def _move(table: QueryTable, larger: QueryTable) -> None:
    for world in range(len(table.used)):
        for query in table.queries[world]:
            if query.pair != EMPTY:
                larger.queries[world, _place_of(larger, world, query.pair)] = query
