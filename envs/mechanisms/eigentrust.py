"""EigenTrust (Kamvar, Schlosser and Garcia-Molina 2003), kept up to date incrementally.

A peer that trusts no one follows p, as the restart does. So t is x/Σx, where x = seed + (1 − a)Cᵀx
and such peers' rows are empty. Each peer holds the part of its x that it has `passed` on, and a
part that is `pending`. A rating disturbs only the pending parts of those whom its rater trusts, and
they are passed on when the world is next asked about, until what is left is within the tolerance.
"""

from typing import Any

import numpy as np
from pydantic import Field

from repgym.envs.arrays import Floats, Integers, Record, Records
from repgym.envs.core import Kernel, one_record, record, rule
from repgym.envs.limits import MAX_PEERS
from repgym.envs.mechanisms import pairs
from repgym.envs.mechanisms.compiled import Compiled
from repgym.envs.mechanisms.interface import NEUTRAL
from repgym.envs.mechanisms.pairs import NO_PAIR, PairTable
from repgym.envs.settings import Settings

# `balance` is good ratings less bad ones, and 0 once forgotten. Above 0, the rater trusts.
OPINION = pairs.pair_record(integers="balance")
# A peer `is_reached` if a chain of trust leads to it from a seed. `trusted` counts those whom it
# trusts, and `given` is the sum of their balances.
PEER = record(integers="is_seed is_reached next_waiting trusted given", floats="passed pending")
WORLD = record(integers="founders is_settled has_lost_trust", floats="total")
PARAMS = record(integers="", floats="damping pending_share")
NOBODY = -1
# A reached peer must have trust above 0, even if the iteration stops before any arrives.
MIN_TRUST = 1e-30


class EigenTrustOptions(Settings):
    pretrusted: int = Field(
        default=3,
        ge=0,
        le=MAX_PEERS,
        description="The number of founders, who are trusted from the start. They are the "
        "highest-numbered peers, and at most half of all. With 0, all peers start alike.",
    )
    pretrust_weight: float = Field(
        default=0.15, ge=0.01, le=1, description="Share of trust that returns to the founders (a)."
    )
    exploration: float = Field(
        default=0.1, ge=0, le=1, description="Chance of choosing a seller that has no trust."
    )
    tolerance: float = Field(
        default=1e-4,
        ge=1e-12,
        le=0.1,
        description="Bound on the total error in all peers' trust, which sums to 1.",
    )


class EigenTrust(Compiled[EigenTrustOptions]):
    """A peer's share of the trust that flows from the founders along good ratings."""

    options_type = EigenTrustOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.exploration = self.options.exploration
        restart = self.options.pretrust_weight
        # Pending parts of size e will add at most e/a to x, and scaling at most doubles an error.
        derived = {"damping": 1 - restart, "pending_share": self.options.tolerance * restart / 2}
        self._params = one_record(PARAMS, self.options, derived)
        self._table = pairs.empty_table(OPINION)

    def _start(self) -> None:
        self._table = pairs.emptied(self._table, self.worlds, self.peers)
        self._worlds = np.zeros(self.worlds, dtype=WORLD)
        self._peers = np.zeros((self.worlds, self.peers), dtype=PEER)
        founders = min(self.options.pretrusted, self.peers // 2)
        self._worlds["founders"] = founders
        for name in ("is_seed", "is_reached", "pending"):
            self._peers[name][:, self.peers - founders if founders else 0 :] = 1

    def _run(self, compiled: Kernel, *arguments: Any) -> None:
        compiled.serial(self._params, self._table, self._worlds, self._peers, *arguments)

    def _record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        self._table = pairs.with_room(self._table, world)
        self._run(_rate, world, rater, subject, value)

    def _forget(self, world: Integers, peer: Integers) -> None:
        self._run(_drop, world, peer)

    def _trust(self, world: Integers, asker: Integers, subject: Integers, answers: Floats) -> None:
        self._run(_answer, world, subject, answers)


@rule
def _spread(table: PairTable, peers: Records, world: int, rater: int, amount: float) -> None:
    """Share out an amount among those whom the rater trusts."""
    if peers[world, rater].given == 0 or amount == 0.0:
        return
    unit = amount / peers[world, rater].given
    index = table.first_by[world, rater]
    while index != NO_PAIR:
        pair = table.pairs[world, index]
        peers[world, pair.subject].pending += unit * max(pair.balance, 0)
        index = pair.next_by


@rule
def _reach_from(table: PairTable, peers: Records, world: int, start: int) -> None:
    """Mark all peers that `start` leads to. The stack is linked, since rules cannot allocate."""
    peers[world, start].is_reached, peers[world, start].next_waiting = True, NOBODY
    waiting = start
    while waiting != NOBODY:
        index, waiting = table.first_by[world, waiting], peers[world, waiting].next_waiting
        while index != NO_PAIR:
            pair = table.pairs[world, index]
            subject = peers[world, pair.subject]
            if pair.balance > 0 and not subject.is_reached:
                subject.is_reached, subject.next_waiting, waiting = True, waiting, pair.subject
            index = pair.next_by


@rule
def _set_balance(
    params: Record,
    table: PairTable,
    worlds: Records,
    peers: Records,
    world: int,
    index: int,
    new: int,
) -> None:
    """Take back what the rater has passed on, and pass it on again in the new proportions."""
    pair = table.pairs[world, index]
    rater, before, after = peers[world, pair.rater], max(pair.balance, 0), max(new, 0)
    if before == after:
        pair.balance = new
        return
    _spread(table, peers, world, pair.rater, -params.damping * rater.passed)
    pair.balance = new
    rater.given += after - before
    rater.trusted += (after > 0) - (before > 0)
    _spread(table, peers, world, pair.rater, params.damping * rater.passed)
    if rater.is_reached:
        worlds[world].is_settled = False
        if after == 0:
            worlds[world].has_lost_trust = True
        elif params.damping > 0.0 and not peers[world, pair.subject].is_reached:
            _reach_from(table, peers, world, pair.subject)


@rule
def _clear_the_unreached(params: Record, table: PairTable, peers: Records, world: int) -> None:
    """Set unreached peers' trust to exactly 0, which exploration looks for."""
    count = peers.shape[1]
    for index in range(count):
        peers[world, index].is_reached = peers[world, index].is_seed
    for index in range(count):
        if peers[world, index].is_seed and params.damping > 0.0:
            _reach_from(table, peers, world, index)
    for index in range(count):
        if not peers[world, index].is_reached:
            _spread(table, peers, world, index, -params.damping * peers[world, index].passed)
    for index in range(count):
        if not peers[world, index].is_reached:
            peers[world, index].passed = peers[world, index].pending = 0.0


@rule
def _settle(params: Record, table: PairTable, peers: Records, world: int) -> float:
    """Pass on pending parts until they are within the tolerance, and return Σx."""
    while True:
        total, pending, work = 0.0, 0.0, 0
        for index in range(peers.shape[1]):
            peer = peers[world, index]
            total += peer.passed + peer.pending
            pending += abs(peer.pending) * (peer.trusted > 0)  # Others pass nothing on.
            work += peer.trusted
        if pending <= params.pending_share * total or work == 0:
            return total
        # Skip peers with little pending for each link. At least one is above this bound.
        least = 0.5 * pending / work
        for index in range(peers.shape[1] - 1, -1, -1):  # Trust flows down from the founders.
            peer = peers[world, index]
            if abs(peer.pending) * (peer.trusted > 0) > least * peer.trusted:
                amount, peer.pending = peer.pending, 0.0
                peer.passed += amount
                _spread(table, peers, world, index, params.damping * amount)


@rule
def _end_founder(worlds: Records, peers: Records, world: int, founder: int) -> None:
    """Remove a founder. When the last has gone, every peer becomes a seed."""
    peers[world, founder].is_seed = False
    worlds[world].founders -= 1
    worlds[world].has_lost_trust = True
    if worlds[world].founders == 0:
        for index in range(peers.shape[1]):
            peer = peers[world, index]
            peer.is_seed, peer.is_reached, peer.passed, peer.pending = True, True, 0.0, 1.0


@Kernel
def _answer(
    all_params: Records,
    table: PairTable,
    worlds: Records,
    peers: Records,
    asked_in: Integers,
    subjects: Integers,
    answers: Floats,
) -> None:
    for row in range(len(asked_in)):
        world, subject = worlds[asked_in[row]], peers[asked_in[row], subjects[row]]
        if not world.is_settled:
            if world.has_lost_trust:
                _clear_the_unreached(all_params[0], table, peers, asked_in[row])
            world.total = _settle(all_params[0], table, peers, asked_in[row])
            world.is_settled, world.has_lost_trust = True, False
        share = (subject.passed + subject.pending) / world.total
        answers[row] = max(share, MIN_TRUST) if subject.is_reached else 0.0


@Kernel
def _rate(
    all_params: Records,
    table: PairTable,
    worlds: Records,
    peers: Records,
    rated_in: Integers,
    raters: Integers,
    subjects: Integers,
    values: Floats,
) -> None:
    for row in range(len(rated_in)):
        if values[row] != NEUTRAL:
            world = rated_in[row]
            index = pairs.place(table, world, raters[row], subjects[row])
            pair = table.pairs[world, index]
            if not pair.is_live:
                pair.is_live, pair.balance = True, 0
            balance = pair.balance + (1 if values[row] > NEUTRAL else -1)
            _set_balance(all_params[0], table, worlds, peers, world, index, balance)


@Kernel
def _drop(
    all_params: Records,
    table: PairTable,
    worlds: Records,
    peers: Records,
    left_in: Integers,
    leavers: Integers,
) -> None:
    for row in range(len(left_in)):
        params, world, leaver = all_params[0], left_in[row], leavers[row]
        peer = peers[world, leaver]
        _spread(table, peers, world, leaver, -params.damping * peer.passed)
        peer.passed = 0.0
        index = table.first_by[world, leaver]
        while index != NO_PAIR:
            _set_balance(params, table, worlds, peers, world, index, 0)
            index = table.pairs[world, index].next_by
        index = table.first_about[world, leaver]
        while index != NO_PAIR:
            _set_balance(params, table, worlds, peers, world, index, 0)
            index = table.pairs[world, index].next_about
        if peer.is_seed and worlds[world].founders:
            _end_founder(worlds, peers, world, leaver)
        peer.pending = 1.0 if peer.is_seed else 0.0
        if peer.is_reached:
            worlds[world].is_settled = False
