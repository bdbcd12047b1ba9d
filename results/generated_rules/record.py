"""The record that a rule keeps of every peer, and that a seat keeps of itself."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from repgym.envs.arrays import Floats, Integers, Masks

FOR_GOOD = float("inf")


class Record:
    """What each identity did before this round, and in it. Arrays are `[worlds, peers]`.

    A complaint is any negative rating, and a fault is a sale that deserved one.

    Attributes:
        clock: The current round, from 0.
        streak: Good sales since the last fault.
        case_age: Rounds since the first fault, or 0 if there was none.
        complaints: How many the peer has filed.
        ban: Rounds for which nobody buys from the peer.
        featured: Rounds for which it is chosen before others.
        demoted: Rounds for which it is chosen after others.
        notes: A rule's own numbers for each identity, which start at 0.
        market: Its numbers for each world, `[worlds, 1]`, which outlast identities.
        good: Whether the peer made a good sale in this round. `bad` is for a fault.
        accused: Whether it got a complaint in this round, deserved or not.
        bought: Whether it rated a purchase in this round. `complained` is for a negative rating.
        partner: Whom it traded with in this round, if it did.
    """

    age: Floats
    faults: Floats
    purchases: Floats
    complained: Masks

    def __init__(self, worlds: int, peers: int) -> None:
        shape = worlds, peers
        self.clock = 0
        # One block for each kind of array, so that one call clears or counts down all of a kind.
        self._counts, self._timers = np.zeros((7, *shape)), np.zeros((3, *shape))
        self._events = np.zeros((5, *shape), dtype=bool)
        self.partner = np.zeros(shape, dtype=np.int64)
        self.notes: dict[str, Floats] = defaultdict(partial(np.zeros, shape))
        self.market: dict[str, Floats] = defaultdict(partial(np.zeros, (worlds, 1)))
        self._luck = np.zeros((worlds, 1), dtype=np.uint64)
        self._name_rows()

    def _name_rows(self) -> None:
        self.age, self.sales, self.faults, self.streak, self.case_age = self._counts[:5]
        self.purchases, self.complaints = self._counts[5:]
        self.ban, self.featured, self.demoted = self._timers
        self.good, self.bad, self.accused, self.bought, self.complained = self._events

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._name_rows()  # Copying and pickling part the rows from their blocks.

    @property
    def is_latecomer(self) -> Masks:
        """Whether the identity was registered after the market opened."""
        return self.age < self.clock

    @property
    def lied(self) -> Masks:
        """Whether the peer complained of a good sale in this round."""
        return self.complained & (self.of_partner(self.bad) <= 0)

    def suspend(self, who: Masks, rounds: ArrayLike) -> None:
        """Ban the peers in the mask `who` for the next `rounds`, unless they are out for longer."""
        np.maximum(self.ban, rounds, out=self.ban, where=who)

    def of_partner(self, values: Floats | Masks) -> Floats:
        """Return for each peer the entry of `values` that belongs to its partner."""
        return np.take_along_axis(values, self.partner, axis=1).astype(float)

    def draw_lot(self) -> Floats:
        """Return a number from 0 to 1 for each world. Call this once in every round.

        A mechanism is given no seed, so this hashes who has traded with whom. A seat sees none of
        its partners, so after a few rounds it cannot foresee the number.
        """
        trades = self.bought * (self.partner + 1) * 16 ** np.arange(self.age.shape[1])
        self._luck += trades.sum(axis=1, keepdims=True).astype(np.uint64)
        for _ in range(2):
            self._luck = (self._luck ^ self._luck >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
        return self._luck / 2.0**64

    def close_round(self, judge: "Judge") -> None:
        """Count down the timers, let `judge` see this round's events, and then add them up."""
        np.maximum(self._timers - 1, 0, out=self._timers)
        judge(self)
        self.clock += 1
        self.age += 1
        self.sales += self.good | self.bad
        self.faults += self.bad
        self.streak[:] = (self.streak + self.good) * ~self.bad
        self.case_age += self.faults > 0
        self.purchases += self.bought
        self.complaints += self.complained
        self._events[:] = False

    def forget(self, world: Integers, peer: Integers) -> None:
        """Give a blank record to each `peer` of the matching `world`."""
        if len(world):
            self._counts[:, world, peer] = self._timers[:, world, peer] = 0
            for note in self.notes.values():
                note[world, peer] = 0


# Ends a round: it sets timers and notes, given the round's events and the counts before them.
Judge = Callable[[Record], None]
# A yes or no for each peer, or one for all of them.
Condition = Callable[[Record], Masks | bool]
