"""What the Gymnasium and Stable-Baselines3 vectors share: a batch seen as a list of rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NoReturn, TypeGuard

import gymnasium
import numpy as np

from repgym.envs.adapters.base import Adapter, render_metadata
from repgym.envs.arrays import Actions, Masks, Observations
from repgym.envs.core.game import Game, seed_keys, whole_number
from repgym.envs.core.streams import INCREMENT
from repgym.envs.errors import InputError, quote

Seeds = Sequence[int | None]
# The attributes that a caller may set, but only for all rows at once.
SHARED_ATTRIBUTES = ("render_mode", "flat_masks")
LOCKSTEP = "The worlds advance in lockstep"


class VectorAdapter(Adapter):
    """A mixin for a vector with one row for each seat of each world."""

    num_envs: int
    # The seed of the last seeded reset, or one for each world.
    _seeded_with: Any = None

    @cached_property
    def envs(self) -> "list[SubEnv]":
        """A view of each row, in place of the environments that the libraries' vectors hold."""
        return [SubEnv(self, index) for index in range(self.num_envs)]

    def action_masks(self) -> Masks:
        """One flat mask for each row."""
        self.game.require_started()
        return self.game.action_masks().reshape(self.num_envs, -1)

    def _reset_worlds(self, seed: Any) -> Observations:
        """One seed gives each world a stream of its own. A list seeds each as if it were alone."""
        if is_list(seed):
            self._seeded_with = checked_seeds(seed, self.game.worlds)
            observations = _reset_each(self.game, self._seeded_with)
        else:
            observations = self.game.reset(seed)
            if seed is None:
                return observations
            self._seeded_with = seed
        for row in vars(self).get("envs", ()):
            row.seed_generator()
        return observations

    def _call_rows(
        self, name: str, rows: Sequence[int], arguments: Sequence[Any], keywords: dict[str, Any]
    ) -> list[Any]:
        if name == "action_masks" and not (arguments or keywords):  # Asked for at every step.
            return list(self.action_masks()[rows])
        if name == "set_mechanism" and len(set(rows)) == self.num_envs:
            self.set_mechanism(*arguments, **keywords)
            return [None] * len(rows)
        return [getattr(self.envs[row], name)(*arguments, **keywords) for row in rows]

    def _set_rows(self, name: str, rows: Sequence[int], values: Sequence[Any]) -> None:
        if name not in SHARED_ATTRIBUTES:
            for row, value in zip(rows, values, strict=True):
                setattr(self.envs[row], name, value)
        elif len(set(rows)) == self.num_envs and all(value == values[0] for value in values):
            setattr(self, name, values[0])
        else:
            raise _shared_attribute_error(name)


class SubEnv(gymnasium.Env[Observations, Actions]):
    """One row of a vector. It can be read and given attributes, and cannot be played alone."""

    metadata = render_metadata()

    def __init__(self, vector: VectorAdapter, index: int) -> None:
        vars(self).update(_vector=vector, _index=index, _world=index // vector.game.seats)
        self.seed_generator()

    def seed_generator(self) -> None:
        """Seed `np_random` as Gymnasium's vector would. No game draws from it."""
        seed = self._vector._seeded_with
        if seed is not None:
            seed = seed[self._world] if is_list(seed) else seed + self._index
        if seed is not None:
            super().reset(seed=int(seed))

    def __getattr__(self, name: str) -> Any:
        if name in ("observation_space", "action_space"):
            return getattr(self._vector.game.layout, name)()
        if name in ("game", "feature_names", "head_names", "flat_masks"):
            return getattr(self._vector, name)
        raise AttributeError(f"The rows have no attribute or method {quote(name)}.")

    def __setattr__(self, name: str, value: Any) -> None:
        self._vector._require_settable(name)
        if name in SHARED_ATTRIBUTES:
            raise _shared_attribute_error(name)
        if not name.startswith("_") and name not in vars(self) and hasattr(self, name):
            raise InputError(f"The rows share one game, so their {quote(name)} cannot be set.")
        super().__setattr__(name, value)

    @property
    def render_mode(self) -> str | None:  # type: ignore[override]
        mode: str | None = self._vector.render_mode
        return mode

    @property
    def spec(self) -> Any:  # type: ignore[override]
        return getattr(self._vector, "spec", None)

    def reset(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(f"{LOCKSTEP}, so a row cannot reset alone. Call the vector's reset.")

    def step(self, action: Actions) -> NoReturn:
        raise InputError(f"{LOCKSTEP}, so a row cannot step alone. Call the vector's step.")

    def set_mechanism(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError("The rows share one game, so call set_mechanism for all of them at once.")

    def action_masks(self) -> Masks:
        """The row's flat mask."""
        mask: Masks = self._vector.action_masks()[self._index]
        return mask

    def render(self) -> Any:
        return self._vector._render_world(self._world)


def is_list(seed: object) -> TypeGuard[Seeds]:
    return isinstance(seed, list | tuple | range) or (
        isinstance(seed, np.ndarray) and seed.ndim > 0
    )


def checked_seeds(seeds: Seeds, worlds: int) -> list[int | None]:
    if len(seeds) != worlds:
        raise InputError(
            f"A list of seeds must have one for each of the {worlds:,} worlds. "
            f"It has {len(seeds):,}."
        )
    return [None if seed is None else whole_number("seed", seed, least=0) for seed in seeds]


def _reset_each(game: Game[Any], seeds: Seeds) -> Observations:
    keys = np.concatenate([seed_keys(seed, 1) for seed in seeds])
    if game.episode >= 0:
        # The worlds share an episode number, which restarts at 0. A world without a seed gets
        # the key whose episode 0 is the next episode of its old key.
        moved = game.world_keys + np.full(game.worlds, game.episode + 1, np.uint64) * INCREMENT
        keys = np.where([seed is None for seed in seeds], moved, keys)
    return game.reset_to(keys.astype(np.uint64))


def _shared_attribute_error(name: str) -> InputError:
    return InputError(f"The rows share one game, so set {quote(name)} alike for all or none.")
