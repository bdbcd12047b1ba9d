"""A sparse table of what one peer keeps about another, for compiled mechanisms.

Each world appends its pairs to its own row. A hash finds one pair, and linked lists give all the
live pairs about a subject or by a rater, among some ended ones, from the highest index down. Growth
moves no pair, so a sum over a list does not depend on the table's capacity, nor therefore on the
other worlds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Integers, Records
from repgym.envs.core import Kernel, rule
from repgym.envs.core.streams import FIRST_MULTIPLIER, INCREMENT

# Ends a list, and marks an empty slot. Pair 0 of a world is never used, and so is never live.
NO_PAIR = 0
# Stands for the next pair, in one that has been taken off that list.
UNLISTED = -1
FIRST_CAPACITY = 16
# Reading a world's pairs in order is about this many times as quick as following a list.
ORDERED_SPEEDUP = 8
LINKS = ("rater", "subject", "next_about", "next_by", "is_live")


class PairTable(NamedTuple):
    """A pair that is not live holds nothing: whoever makes it live sets all its fields."""

    pairs: Records  # [worlds, capacity]
    slots: NDArray[np.int32]  # [worlds, 2 × capacity], a power of two
    first_about: NDArray[np.int32]  # [worlds, peers]
    first_by: NDArray[np.int32]  # [worlds, peers]
    used: Integers  # [worlds]


def pair_record(integers: str = "", floats: str = "") -> np.dtype[np.void]:
    """The type of a pair, from the names of the mechanism's own fields."""
    fields = [(name, "i4") for name in (*LINKS, *integers.split())]
    return np.dtype(fields + [(name, "f8") for name in floats.split()], align=True)


def empty_table(kind: np.dtype[np.void], worlds: int = 0, peers: int = 0) -> PairTable:
    return PairTable(
        pairs=np.zeros((worlds, FIRST_CAPACITY), dtype=kind),
        slots=np.zeros((worlds, 2 * FIRST_CAPACITY), dtype=np.int32),
        first_about=np.zeros((worlds, peers), dtype=np.int32),
        first_by=np.zeros((worlds, peers), dtype=np.int32),
        used=np.zeros(worlds, dtype=np.int64),
    )


def emptied(table: PairTable, worlds: int, peers: int) -> PairTable:
    """At the same sizes it keeps its room, so that each episode need not grow it again."""
    if table.first_by.shape != (worlds, peers):
        return empty_table(table.pairs.dtype, worlds, peers)
    for array in (table.slots, table.first_about, table.first_by, table.used):
        array.fill(0)
    return table


def with_room(table: PairTable, world: Integers) -> PairTable:
    """The table, or a larger copy, with room for a new pair for each entry of `world`."""
    most = min(fullest(table.used, world), table.first_by.shape[1] ** 2)
    if most < table.pairs.shape[1]:
        return table
    pairs = widened(table.pairs, most)
    slots = np.zeros((len(pairs), 2 * pairs.shape[1]), dtype=np.int32)
    larger = table._replace(pairs=pairs, slots=slots)
    _fill_slots.serial(larger)
    return larger


def fullest(used: Integers, world: Integers) -> int:
    """The most that any world will have used, after one more for each entry of `world`."""
    return int((used + np.bincount(world, minlength=len(used))).max())


def widened(rows: Records, last: int) -> Records:
    """A copy whose rows reach index `last`, and are a power of two long."""
    wider = np.zeros((len(rows), 1 << last.bit_length()), dtype=rows.dtype)
    # NumPy copies records field by field, and bytes much faster.
    wider.view(np.uint8)[:, : rows[0].nbytes] = rows.view(np.uint8)
    return wider


@rule
def _slot_of(table: PairTable, world: int, rater: int, subject: int) -> int:
    """The slot that holds the pair, or the empty one where it belongs."""
    mask = table.slots.shape[1] - 1
    mixed = (np.uint64(rater) * FIRST_MULTIPLIER ^ np.uint64(subject)) * INCREMENT
    slot = np.int64(mixed >> np.uint64(32)) & mask
    while table.slots[world, slot] != NO_PAIR:
        pair = table.pairs[world, table.slots[world, slot]]
        if pair.rater == rater and pair.subject == subject:
            break
        slot = (slot + 1) & mask
    return int(slot)


@rule
def find(table: PairTable, world: int, rater: int, subject: int) -> int:
    """The pair's index, or `NO_PAIR`. Either way, `is_live` says whether it holds anything."""
    return int(table.slots[world, _slot_of(table, world, rater, subject)])


@rule
def _list_about(table: PairTable, world: int, index: int) -> None:
    pairs = table.pairs[world]
    before, after = NO_PAIR, table.first_about[world, pairs[index].subject]
    while after > index:
        before, after = after, pairs[after].next_about
    pairs[index].next_about = after
    if before == NO_PAIR:
        table.first_about[world, pairs[index].subject] = index
    else:
        pairs[before].next_about = index


@rule
def _list_by(table: PairTable, world: int, index: int) -> None:
    pairs = table.pairs[world]
    before, after = NO_PAIR, table.first_by[world, pairs[index].rater]
    while after > index:
        before, after = after, pairs[after].next_by
    pairs[index].next_by = after
    if before == NO_PAIR:
        table.first_by[world, pairs[index].rater] = index
    else:
        pairs[before].next_by = index


@rule
def enter(table: PairTable, world: int, rater: int, subject: int) -> int:
    """The pair's index. If it is new it is on no list, and `with_room` must have allowed it."""
    slot = _slot_of(table, world, rater, subject)
    if table.slots[world, slot] == NO_PAIR:
        table.used[world] += 1
        table.slots[world, slot] = table.used[world]
        pair = table.pairs[world, table.used[world]]
        pair.rater, pair.subject, pair.is_live = rater, subject, False
        pair.next_about = pair.next_by = UNLISTED
    return int(table.slots[world, slot])


@rule
def place(table: PairTable, world: int, rater: int, subject: int) -> int:
    """The same, on both its lists. If it is new it is not yet live."""
    index = enter(table, world, rater, subject)
    if table.pairs[world, index].next_about == UNLISTED:
        _list_about(table, world, index)
    if table.pairs[world, index].next_by == UNLISTED:
        _list_by(table, world, index)
    return index


@rule
def drop_peer(table: PairTable, world: int, peer: int) -> None:
    """End every pair about or by the peer, and empty its lists. Its next identity reuses them."""
    about, by = table.first_about[world, peer], table.first_by[world, peer]
    table.first_about[world, peer] = table.first_by[world, peer] = NO_PAIR
    while about != NO_PAIR:
        pair = table.pairs[world, about]
        about, pair.next_about, pair.is_live = pair.next_about, UNLISTED, False
    while by != NO_PAIR:
        pair = table.pairs[world, by]
        by, pair.next_by, pair.is_live = pair.next_by, UNLISTED, False


@rule
def fetch_world(table: PairTable, worlds: Integers, row: int) -> None:
    """Read a world's pairs into the processor's cache, if many of its questions begin here."""
    world, last = worlds[row], row + table.first_about.shape[1] // ORDERED_SPEEDUP
    if (row > 0 and worlds[row - 1] == world) or last >= len(worlds):
        return
    for later in range(row, last + 1):
        if worlds[later] != world:
            return
    live = 0
    for pair in table.pairs[world, : table.used[world] + 1]:
        live += pair.is_live
    table.pairs[world, NO_PAIR].rater = live  # Nothing reads this, but it keeps the loop alive.


@rule
def starts_a_turn(worlds: Integers, askers: Integers, row: int) -> bool:
    """A turn is a run of questions by one asker, for which its own pairs need reading only once."""
    return bool(row == 0 or worlds[row] != worlds[row - 1] or askers[row] != askers[row - 1])


@Kernel
def drop_peers(table: PairTable, world: Integers, peer: Integers) -> None:
    for row in range(len(world)):
        drop_peer(table, world[row], peer[row])


@Kernel
def _fill_slots(table: PairTable) -> None:
    for world in range(len(table.used)):
        for index in range(1, table.used[world] + 1):
            pair = table.pairs[world, index]
            table.slots[world, _slot_of(table, world, pair.rater, pair.subject)] = index
