"""Memory features: what a peer can work out for itself from what it has seen and done."""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from repgym.envs.arrays import Actions, Keys, Observations
from repgym.envs.core.compiler import compiled
from repgym.envs.core.game import Game, Transition
from repgym.envs.core.layout import Layout
from repgym.envs.core.wrapper import GameWrapper
from repgym.envs.errors import InputError

# A seat remembers when each event happened, for this many of the latest.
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
        return ":".join(filter(None, [self.kind, self.source, str(self.rank) * (self.rank > 1)]))

    @property
    def is_elapsed_time(self) -> bool:
        return self.kind.startswith("since")

    def is_of_heads(self, heads: Collection[str]) -> bool:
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


class Remembering(GameWrapper):
    """Keeps each seat's memory features beside its observations, which stay as they are.

    It costs nothing until `memory` is first called, which must be before an episode's first step.

    Args:
        game: The game to remember.
    """

    def __init__(self, game: Game[Any]) -> None:
        super().__init__(game)
        self._memory: Observations | None = None
        self._seen: Observations = np.zeros(0, dtype=np.float32)
        self._intended: Actions | None = None

    def memory(self) -> Observations:
        """A read-only view, `[worlds, seats, memory features]`, which the next step changes.

        Raises:
            InputError: If the episode has run without anyone asking.
        """
        if self._memory is None:
            if self.steps > 0:
                raise InputError("A policy that uses memory must ask for it at step 0 too.")
            self._memory = self._blank(self.game.observe())
        view = self._memory.view()
        view.flags.writeable = False
        return view

    def _blank(self, observations: Observations) -> Observations:
        self._seen = observations.copy()
        starts = [np.inf if each.is_elapsed_time else 0 for each in memory_features(self.layout)]
        return np.tile(np.array(starts, dtype=np.float32), (self.worlds, self.seats, 1))

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        observations, self._intended = self.game.reset_to(world_keys, episode), None
        if self._memory is not None:
            self._memory = self._blank(observations)
        return observations

    def _redraw(self, world_keys: Keys) -> None:
        self._intended = None  # What is asked of a seat may be drawn.
        super()._redraw(world_keys)

    def intended_actions(self) -> Actions:
        if self._memory is None:
            return self.game.intended_actions()
        if self._intended is None:
            self._intended = self.game.intended_actions()
        return self._intended.copy()

    def step(self, actions: Any) -> Transition:
        if self._memory is None:
            return self._play(actions)
        self.require_running()
        intended = self.intended_actions() if self._intended is None else self._intended
        transition, self._intended = self._play(actions), None
        taken = np.ascontiguousarray(actions, dtype=np.int64)
        _remember(self._memory, self._seen, transition.observations, taken, intended)
        return transition

    def _play(self, actions: Any) -> Transition:
        """The step itself. A subclass may alter the actions, and seats remember what they chose."""
        return self.game.step(actions)


def remembering(game: Game[Any]) -> Remembering:
    """The game itself if it keeps memory features, and otherwise a wrapper that does."""
    return game if isinstance(game, Remembering) else Remembering(game)


@compiled
def _remember(
    memory: Observations,
    seen: Observations,
    observations: Observations,
    actions: Actions,
    intended: Actions,
) -> None:
    heads, features = actions.shape[2], seen.shape[2]
    first, events = 1 + heads, heads + features
    for world in range(memory.shape[0]):
        for seat in range(memory.shape[1]):
            row = memory[world, seat]
            for column in range(len(row)):
                row[column] += np.float32(column == 0 or column >= first)
            for event in range(events):
                if event < heads:
                    happened = actions[world, seat, event] != intended[world, seat, event]
                    row[1 + event] += happened
                else:
                    value = observations[world, seat, event - heads]
                    happened = value != seen[world, seat, event - heads]
                    seen[world, seat, event - heads] = value
                if happened:
                    for rank in range(DEPTH - 1, 0, -1):
                        row[first + rank * events + event] = row[
                            first + (rank - 1) * events + event
                        ]
                    row[first + event] = 0.0
