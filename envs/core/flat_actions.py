"""A game's heads as one choice among all their combinations, as DQN needs."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from repgym.envs.arrays import Actions, Masks
from repgym.envs.core.game import Game, Transition
from repgym.envs.core.layout import Head, Layout
from repgym.envs.core.wrapper import GameWrapper
from repgym.envs.errors import InputError

MAX_FLAT_ACTIONS = 10_000


@dataclass(frozen=True)
class FlatLayout(Layout):
    """One head, whose options are the combinations of other heads'. The last of those runs fastest.

    Attributes:
        original: The layout with those heads.
    """

    original: Layout = field(kw_only=True)

    @classmethod
    def of(cls, layout: Layout) -> "FlatLayout":
        """Combine a layout's heads.

        Raises:
            InputError: If they have more than `MAX_FLAT_ACTIONS` combinations.
        """
        if (count := math.prod(layout.head_sizes)) > MAX_FLAT_ACTIONS:
            raise InputError(
                f"flat_actions would make {count:,} actions of the {len(layout.heads)} heads, and "
                f"the limit is {MAX_FLAT_ACTIONS:,}. Give the heads fewer options, or leave it out."
            )
        options = map(", ".join, product(*(head.options for head in layout.heads)))
        head = Head("action", tuple(options), misconduct=True, partly_honest=True)
        return cls(layout.features, (head,), note=layout.note, original=layout)

    @cached_property
    def _combinations(self) -> Actions:
        return np.array([*np.ndindex(self.original.head_sizes)], dtype=np.int64)

    def unflattened(self, actions: Actions) -> Actions:
        """Checked actions, `[..., 1]`, as options of the original heads."""
        return self._combinations.take(actions[..., 0], axis=0)

    def flattened(self, actions: Actions) -> Actions:
        """Options of the original heads, as actions shaped `[..., 1]`."""
        flat = np.ravel_multi_index(tuple(np.moveaxis(actions, -1, 0)), self.original.head_sizes)
        return np.asarray(flat, dtype=np.int64)[..., None]

    def flattened_masks(self, masks: Masks) -> Masks:
        """A combination applies if each of its options does."""
        columns = self._combinations + [span.start for span in self.original.head_spans]
        found: Masks = np.logical_and.reduce([masks.take(each, axis=-1) for each in columns.T])
        return found

    def action_space(self) -> "spaces.Discrete[np.int64]":  # type: ignore[override]
        return self._noted(spaces.Discrete(self.head_sizes[0]))

    def split_mask(self, mask: Masks) -> NDArray[np.int8]:  # type: ignore[override]
        return mask.astype(np.int8)

    def split_masks(self, masks: Masks) -> Iterator[NDArray[np.int8]]:  # type: ignore[override]
        return iter(masks.view(np.int8))

    def checked_actions(self, actions: Any, rows: tuple[int, ...]) -> Actions:
        with suppress(ValueError):  # Ragged actions are reported below.
            if np.shape(actions) == rows:
                actions = np.asarray(actions)[..., None]
        return super().checked_actions(actions, rows)


class FlatActions(GameWrapper):
    """Takes one number for each seat, and plays the combination of options that it stands for.

    Raises:
        InputError: If the heads have too many combinations.
    """

    layout: FlatLayout

    def __init__(self, game: Game[Any]) -> None:
        super().__init__(game)
        self.layout = FlatLayout.of(game.layout)

    def step(self, actions: Any) -> Transition:
        self.require_running()
        chosen = self.layout.checked_actions(actions, (self.worlds, self.seats))
        return self.game.step(self.layout.unflattened(chosen))

    def action_masks(self) -> Masks:
        return self.layout.flattened_masks(self.game.action_masks())

    def intended_actions(self) -> Actions:
        return self.layout.flattened(self.game.intended_actions())

    def misconduct_in(self, actions: Actions) -> Masks:
        game, options = self.game, self.layout.unflattened(actions)
        judged = game.misconduct_in(options)
        found = game.layout.misconduct_in(options, game.intended_actions(), judged)
        return np.asarray(found.any(axis=-1))
