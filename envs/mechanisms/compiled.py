"""The base classes of the built-in mechanisms, and fast checks of a call's arguments."""

import copy
from abc import abstractmethod
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from repgym.envs.arrays import Floats, Integers
from repgym.envs.core import compiled
from repgym.envs.core.forks import rows_of
from repgym.envs.errors import InputError
from repgym.envs.mechanisms.interface import Mechanism
from repgym.envs.settings import Settings

Options = TypeVar("Options", bound=Settings)


class Forkable(Mechanism):
    """A mechanism that can be copied by world: each array but `_params` has a row for each."""

    def take(self, worlds: Integers) -> Self:
        """A copy that has only those worlds."""
        fork = copy.copy(self)
        state = {name: each for name, each in vars(self).items() if name != "_params"}
        vars(fork).update(
            {n: rows_of(each, worlds) for n, each in state.items()}, worlds=len(worlds)
        )
        return fork


class Checked(Forkable, Generic[Options]):
    """A mechanism with checks for its kernels' arguments.

    Its constructor's keywords are the fields of `options_type`. A call may list worlds in any
    order.
    """

    options_type: type[Options]
    worlds = peers = 0

    def __init__(self, **options: Any) -> None:
        self.options = self.options_type.parse(options)

    def reset(self, worlds: int, peers: int) -> None:
        self.worlds, self.peers = worlds, peers
        self._start()

    def forget(self, world: Integers, peer: Integers) -> None:
        if len(world) or len(peer):
            self._forget(*self._checked(world, peer))

    def _checked(self, world: Integers, *peers: Integers) -> list[Integers]:
        """Check the indices, since kernels do not check bounds."""
        if not self.worlds:
            raise InputError("there are no worlds yet. Call reset(worlds, peers) first.")
        columns = [np.ascontiguousarray(column, dtype=np.int64) for column in (world, *peers)]
        for place, column in enumerate(columns):
            kind, count = ("peer", self.peers) if place else ("world", self.worlds)
            if column.shape != (len(world),):
                raise InputError("worlds and peers must be flat arrays of one length.")
            if not are_below(column, count):
                outside = column[(column < 0) | (column >= count)][0]
                raise InputError(f"there is no {kind} {outside}. They run from 0 to {count - 1:,}.")
        return columns

    def _checked_ratings(
        self, world: Integers, rater: Integers, subject: Integers, value: Floats
    ) -> tuple[Integers, Integers, Integers, Floats]:
        world, rater, subject = self._checked(world, rater, subject)
        value = np.asarray(value, dtype=np.float64, order="C")
        if value.shape != world.shape or not are_ratings(value):
            raise InputError("each rating needs one value, from 0 to 1.")
        return world, rater, subject, value

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _forget(self, world: Integers, peer: Integers) -> None: ...


class Compiled(Checked[Options]):
    """A checked mechanism that takes no amounts. A peer's rating of itself is ignored."""

    def record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        world, rater, subject, value = self._checked_ratings(world, rater, subject, value)
        counts = rater != subject
        if counts.all():
            self._record(world, rater, subject, value)
        else:
            self._record(world[counts], rater[counts], subject[counts], value[counts])

    def trust(self, world: Integers, asker: Integers, subject: Integers) -> Floats:
        world, asker, subject = self._checked(world, asker, subject)
        answers = np.empty(len(world))
        self._trust(world, asker, subject, answers)
        return answers

    @abstractmethod
    def _record(
        self, world: Integers, rater: Integers, subject: Integers, value: Floats
    ) -> None: ...

    @abstractmethod
    def _trust(
        self, world: Integers, asker: Integers, subject: Integers, answers: Floats
    ) -> None: ...


class Runs(NamedTuple):
    """A call's rows, divided for threads so that no world has rows in two runs.

    Run r is the rows from `starts[r]` to `starts[r + 1]`.
    """

    starts: Integers

    @property
    def size(self) -> tuple[int, int]:
        """What `Kernel.run` takes: the runs, and the rows in a typical one."""
        count = len(self.starts) - 1
        return count, int(self.starts[count]) // count


def runs_of(world: Integers, worlds: int) -> Runs:
    """One run for each world if the rows are sorted by world, and otherwise a single run."""
    starts = np.empty(worlds + 1, dtype=np.int64)
    return Runs(starts if _find_starts(world, starts) else np.array([0, len(world)]))


@compiled
def _find_starts(world: Integers, starts: Integers) -> bool:
    reached = 0
    for row in range(len(world)):
        if world[row] < reached - 1:
            return False
        while reached <= world[row]:
            starts[reached] = row
            reached += 1
    for later in range(reached, len(starts)):
        starts[later] = len(world)
    return True


@compiled
def are_below(column: Integers, count: int) -> bool:
    """Whether every index is at least 0 and below `count`."""
    any_outside = False
    for row in range(len(column)):
        any_outside |= (column[row] < 0) | (column[row] >= count)
    return not any_outside


@compiled
def are_ratings(value: Floats) -> bool:
    fit = True
    for row in range(len(value)):
        fit &= (value[row] >= 0.0) & (value[row] <= 1.0)
    return fit
