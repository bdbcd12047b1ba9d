"""The two ways to continue from some of a batch's worlds: copy their rows, or replay them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Actions, Integers, Keys
from repgym.envs.core.layout import Layout


def rows_of(state: Any, rows: Integers) -> Any:
    """Copy some rows of an array, or of each array in a named tuple. Other values are shared."""
    if isinstance(state, np.ndarray):
        return state.take(rows, axis=0)
    if isinstance(state, tuple) and hasattr(state, "_fields"):
        return type(state)(*(rows_of(part, rows) for part in state))
    return state


class History:
    """An episode so far: its first keys, each step's actions, and the new keys of each fork."""

    def __init__(self, world_keys: Keys | None = None) -> None:
        self._first_keys = np.zeros(0, dtype=np.uint64) if world_keys is None else world_keys
        self._events: list[NDArray[Any]] = []

    def add_step(self, actions: Actions, layout: Layout) -> None:
        self._events.append(actions.astype(np.min_scalar_type(max(layout.head_sizes))))

    def add_keys(self, world_keys: Keys) -> None:
        self._events.append(world_keys)

    def replay(self, game: Any, rows: Integers, episode: int) -> None:
        """Replay the worlds `rows` in `game`, which has one world for each of them."""
        game.reset_to(self._first_keys[rows], episode)
        for event in self._events:
            if event.ndim == 1:
                game._replace_keys(event[rows])
            else:
                game.step(event[rows].astype(np.int64))
