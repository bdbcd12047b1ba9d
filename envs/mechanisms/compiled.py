"""What the compiled mechanisms share: validated options, and arguments that are safe to index."""

import copy
from abc import abstractmethod
from typing import Any, Generic, Self, TypeVar

import numpy as np

from repgym.envs.arrays import Floats, Integers
from repgym.envs.core.forks import rows_of
from repgym.envs.errors import InputError
from repgym.envs.mechanisms.interface import Mechanism
from repgym.envs.mechanisms.rows import are_below, are_ratings
from repgym.envs.settings import Settings

Options = TypeVar("Options", bound=Settings)


class ByWorld(Mechanism):
    """A mechanism whose arrays, but for its `_terms`, have a row for each world."""

    def take(self, worlds: Integers) -> Self:
        """A copy that has only those worlds."""
        fork = copy.copy(self)
        state = {name: each for name, each in vars(self).items() if name != "_terms"}
        vars(fork).update(
            {n: rows_of(each, worlds) for n, each in state.items()}, worlds=len(worlds)
        )
        return fork


class Compiled(ByWorld, Generic[Options]):
    """Keywords are the fields of `options_type`. A peer's rating of itself is ignored.

    Worlds may come in any order.
    """

    options_type: type[Options]
    worlds = peers = 0

    def __init__(self, **options: Any) -> None:
        self.options = self.options_type.parse(options)

    def reset(self, worlds: int, peers: int) -> None:
        self.worlds, self.peers = worlds, peers
        self._start()

    def record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        world, rater, subject = self._checked(world, rater, subject)
        value = np.asarray(value, dtype=np.float64, order="C")
        if value.shape != world.shape or not are_ratings(value):
            raise InputError("each rating needs one value, from 0 to 1.")
        counts = rater != subject
        if counts.all():
            self._record(world, rater, subject, value)
        else:
            self._record(world[counts], rater[counts], subject[counts], value[counts])

    def forget(self, world: Integers, peer: Integers) -> None:
        if len(world) or len(peer):
            self._forget(*self._checked(world, peer))

    def trust(self, world: Integers, asker: Integers, subject: Integers) -> Floats:
        world, asker, subject = self._checked(world, asker, subject)
        answers = np.empty(len(world))
        self._trust(world, asker, subject, answers)
        return answers

    def _checked(self, world: Integers, *peers: Integers) -> list[Integers]:
        """Kernels do not check bounds."""
        if not self.worlds:
            raise InputError("there are no worlds yet. Call reset(worlds, peers) first.")
        columns = [np.ascontiguousarray(column, dtype=np.int64) for column in (world, *peers)]
        for place, column in enumerate(columns):
            kind, count = ("peer", self.peers) if place else ("world", self.worlds)
            if column.shape != (len(world),):
                raise InputError("worlds and peers must be flat arrays of one length.")
            if not are_below(column, count):
                stray = column[(column < 0) | (column >= count)][0]
                raise InputError(f"there is no {kind} {stray}. They run from 0 to {count - 1:,}.")
        return columns

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _record(
        self, world: Integers, rater: Integers, subject: Integers, value: Floats
    ) -> None: ...

    @abstractmethod
    def _forget(self, world: Integers, peer: Integers) -> None: ...

    @abstractmethod
    def _trust(
        self, world: Integers, asker: Integers, subject: Integers, answers: Floats
    ) -> None: ...
