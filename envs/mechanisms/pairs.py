"""A sparse table of what one peer keeps about another, for compiled mechanisms.

Each world appends its pairs to its own row. A hash table finds one pair. Linked lists give all the
pairs about a subject or by a rater, from the highest index down, and may include pairs that are no
longer live. Growing the table moves no pair, so a sum over a list does not depend on the table's
capacity, nor therefore on the other worlds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Integers, Records
from repgym.envs.core import Kernel, rule
from repgym.envs.core.streams import FIRST_MULTIPLIER, INCREMENT

# Ends a list, and marks an empty slot. Pair 0 of a world is never used, and so is never live.
NO_PAIR = 0
# The link of a pair that is not on that list.
UNLISTED = -1
FIRST_CAPACITY = 16
# Reading a world's pairs in order is about this many times as quick as following a list.
ORDERED_SPEEDUP = 8
LINKS = ("rater", "subject", "next_about", "next_by", "is_live")


class PairTable(NamedTuple):
    """The pairs of all worlds. Code that makes a pair live must set all its fields."""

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
    """An empty table. At the same sizes the arrays are reused, so they need not grow again."""
    if table.first_by.shape != (worlds, peers):
        return empty_table(table.pairs.dtype, worlds, peers)
    for array in (table.slots, table.first_about, table.first_by, table.used):
        array.fill(0)
    return table


def with_room(table: PairTable, world: Integers) -> PairTable:
    """The table, or a larger copy, with room for a new pair for each entry of `world`."""
    most = min(max_used(table.used, world), table.first_by.shape[1] ** 2)
    if most < table.pairs.shape[1]:
        return table
    pairs = widened(table.pairs, most)
    slots = np.zeros((len(pairs), 2 * pairs.shape[1]), dtype=np.int32)
    larger = table._replace(pairs=pairs, slots=slots)
    _fill_slots.serial(larger)
    return larger


def max_used(used: Integers, world: Integers) -> int:
    """The highest count in `used`, after adding one for each entry of `world`."""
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
    """The pair's index, or `NO_PAIR`. In both cases, check `is_live` before reading it."""
    return int(table.slots[world, _slot_of(table, world, rater, subject)])


@rule
def _insert(firsts: NDArray[np.int32], nexts: NDArray[np.int32], peer: int, index: int) -> None:
    """Put a pair on the peer's linked list, which stays sorted from the highest index down."""
    before, after = NO_PAIR, firsts[peer]
    while after > index:
        before, after = after, nexts[after]
    nexts[index] = after
    if before == NO_PAIR:
        firsts[peer] = index
    else:
        nexts[before] = index


@rule
def enter(table: PairTable, world: int, rater: int, subject: int) -> int:
    """The pair's index. A new pair is on no list, and needs a call of `with_room` first."""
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
    """As `enter`, and puts the pair on both its lists. A new pair is not yet live."""
    index = enter(table, world, rater, subject)
    if table.pairs[world, index].next_about == UNLISTED:
        _insert(table.first_about[world], table.pairs[world].next_about, subject, index)
    if table.pairs[world, index].next_by == UNLISTED:
        _insert(table.first_by[world], table.pairs[world].next_by, rater, index)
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
def prefetch_world(table: PairTable, worlds: Integers, row: int) -> None:
    """Read a world's pairs into the processor's cache, if many questions about it start here."""
    world, last = worlds[row], row + table.first_about.shape[1] // ORDERED_SPEEDUP
    if (row > 0 and worlds[row - 1] == world) or last >= len(worlds):
        return
    for later in range(row, last + 1):
        if worlds[later] != world:
            return
    live = 0
    for pair in table.pairs[world, : table.used[world] + 1]:
        live += pair.is_live
    table.pairs[world, NO_PAIR].rater = live  # Unread, but it stops the loop being dropped.


@rule
def starts_a_group(worlds: Integers, askers: Integers, row: int) -> bool:
    """Whether the row starts a group: consecutive questions by one asker, which share some work."""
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
