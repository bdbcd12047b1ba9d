"""Memory features: what a peer can work out for itself from what it has seen and done."""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Actions, Integers, Keys, Observations
from repgym.envs.core.compiler import compiled, rule
from repgym.envs.core.game import Game, Transition
from repgym.envs.core.layout import Layout
from repgym.envs.core.wrapper import GameWrapper
from repgym.envs.errors import InputError

# A seat remembers the times of this many of the latest occurrences of each event.
DEPTH = 8


@dataclass(frozen=True)
class MemoryFeature:
    """One column of a seat's memory.

    `departures` counts the steps in which the head `source` was not as intended. The other two
    kinds are the whole steps since such a departure, or since the feature `source` changed: the
    latest if `rank` is 1, the one before if it is 2. They are infinite until there was one.
    """

    kind: Literal["step", "departures", "since_departure", "since_change"]
    source: str = ""
    rank: int = 1

    @property
    def name(self) -> str:
        name = f"{self.kind}:{self.source}" if self.source else self.kind
        return name if self.rank == 1 else f"{name}:{self.rank}"

    @property
    def is_elapsed_time(self) -> bool:
        return self.kind.startswith("since")

    def records_actions_on(self, heads: Collection[str]) -> bool:
        """Whether it records the seat's own actions on one of these heads."""
        return "departure" in self.kind and self.source in heads


@functools.lru_cache(maxsize=64)
def memory_features(layout: Layout) -> tuple[MemoryFeature, ...]:
    """The columns of `Remembering.memory()` in a game with this layout. Rank 1 comes first."""
    features = [MemoryFeature("step")]
    features += [MemoryFeature("departures", head) for head in layout.head_names]
    for rank in range(1, DEPTH + 1):
        features += [MemoryFeature("since_departure", head, rank) for head in layout.head_names]
        features += [MemoryFeature("since_change", name, rank) for name in layout.feature_names]
    return tuple(features)


class Events(NamedTuple):
    """What seats remember. A memory feature is computed from this only when it is read.

    An event is a departure on a head, or a change of a feature.

    Attributes:
        counts: The current step, and then how often each event has happened, `[..., 1 + events]`.
        times: A ring buffer of the steps at which each event happened, `[..., events, DEPTH]`.
        heads: How many of the events are departures. They come first.
    """

    counts: NDArray[np.int32]
    times: NDArray[np.int32]
    heads: int

    def of(self, seats: Any) -> "Events":
        """The events of some seats, chosen by any NumPy index into `[worlds, seats]`."""
        return Events(self.counts[seats], self.times[seats], self.heads)

    def features(self, count: int | None = None) -> Observations:
        """The first `count` memory features, or all, in the order of `memory_features`."""
        *shape, events, _ = self.times.shape
        count = 1 + self.heads + events * DEPTH if count is None else count
        values = np.empty((*shape, count), dtype=np.float32)
        counts, times = self.counts.reshape(-1, 1 + events), self.times.reshape(-1, events, DEPTH)
        _recall(counts, times, self.heads, values.reshape(len(counts), count))
        return values


class Remembering(GameWrapper):
    """Keeps each seat's memory beside its observations, which stay as they are.

    It costs nothing until `events` or `memory` is first called, which must be before an episode's
    first step.
    """

    def __init__(self, game: Game[Any]) -> None:
        super().__init__(game)
        self._events: Events | None = None
        self._seen: Observations = np.zeros(0, dtype=np.float32)
        self._intended: Actions | None = None

    def events(self) -> Events:
        """What the seats remember. The next step changes it in place."""
        if self._events is None:
            if self.steps > 0:
                raise InputError("A policy that uses memory must ask for it at step 0 too.")
            self._events = self._empty_events(self.game.observe())
        return self._events

    def memory(self) -> Observations:
        """All memory features, `[worlds, seats, features]`."""
        return self.events().features()

    def _empty_events(self, observations: Observations) -> Events:
        self._seen = observations.copy()
        heads = len(self.layout.heads)
        events = heads + len(self.layout.features)
        counts = np.zeros((self.worlds, self.seats, 1 + events), dtype=np.int32)
        times = np.zeros((self.worlds, self.seats, events, DEPTH), dtype=np.int32)
        return Events(counts, times, heads)

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        observations, self._intended = self.game.reset_to(world_keys, episode), None
        if self._events is not None:
            self._events = self._empty_events(observations)
        return observations

    def _forked(self, rows: Integers) -> Self:
        fork = super()._forked(rows)
        fork._events = None if self._events is None else self._events.of(rows)
        return fork

    def _replace_keys(self, world_keys: Keys) -> None:
        self._intended = None  # The intended action may depend on a random draw.
        super()._replace_keys(world_keys)

    def intended_actions(self) -> Actions:
        if self._events is None:
            return self.game.intended_actions()
        if self._intended is None:
            self._intended = self.game.intended_actions()
        return self._intended.copy()

    def step(self, actions: Any) -> Transition:
        if self._events is None:
            return self._play(actions)
        self.require_running()
        intended = self.intended_actions() if self._intended is None else self._intended
        transition, self._intended = self._play(actions), None
        taken = np.ascontiguousarray(actions, dtype=np.int64)
        _remember(*self._events[:2], self._seen, transition.observations, taken, intended)
        return transition

    def _play(self, actions: Any) -> Transition:
        """Step the game. If a subclass alters the actions, seats still remember their own."""
        return self.game.step(actions)


def remembering(game: Game[Any]) -> Remembering:
    """The game itself if it keeps memory features, and otherwise a wrapper that does."""
    return game if isinstance(game, Remembering) else Remembering(game)


@rule
def memory_value(
    counts: NDArray[np.int32], times: NDArray[np.int32], heads: int, column: int
) -> float:
    """One memory feature of one seat."""
    if column <= heads:
        return float(counts[column])
    events = len(times)
    rank, event = (column - heads - 1) // events, (column - heads - 1) % events
    latest = counts[1 + event] - 1 - rank
    return np.inf if latest < 0 else float(counts[0] - times[event, latest % DEPTH])


@compiled
def _recall(
    counts: NDArray[np.int32], times: NDArray[np.int32], heads: int, values: Observations
) -> None:
    for seat in range(len(values)):
        for column in range(values.shape[1]):
            values[seat, column] = memory_value(counts[seat], times[seat], heads, column)


@compiled
def _remember(
    counts: NDArray[np.int32],
    times: NDArray[np.int32],
    seen: Observations,
    observations: Observations,
    actions: Actions,
    intended: Actions,
) -> None:
    heads = actions.shape[2]
    for world in range(counts.shape[0]):
        for seat in range(counts.shape[1]):
            own = counts[world, seat]
            own[0] += 1
            for event in range(times.shape[2]):
                if event < heads:
                    happened = actions[world, seat, event] != intended[world, seat, event]
                else:
                    value = observations[world, seat, event - heads]
                    happened = value != seen[world, seat, event - heads]
                    seen[world, seat, event - heads] = value
                if happened:
                    times[world, seat, event, own[1 + event] % DEPTH] = own[0]
                    own[1 + event] += 1
