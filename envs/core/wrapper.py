"""The base class for anything that alters a game."""

import copy
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from gymnasium import spaces

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Masks, Observations
from repgym.envs.core.config import GameConfig
from repgym.envs.core.game import Game, Seed, Transition
from repgym.envs.core.measures import Tally
from repgym.envs.core.scoreboard import OverlayPicture, Scoreboard


class _OfInnerGame:
    """An attribute that is the inner game's until the wrapper sets its own."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, wrapper: "GameWrapper | None", owner: type) -> Any:
        return self if wrapper is None else getattr(wrapper.game, self._name)


class GameWrapper(Game[GameConfig]):
    """A game that passes everything on to another. A subclass overrides what it alters.

    Every episode starts through `reset_to`, so that is the one method to override for a fresh
    start. An attribute that the wrapper does not set is the inner game's. `take` forks the inner
    game, and those of the wrapper's own arrays that have a row for each world.

    Args:
        game: The game to wrap, which may be a wrapper itself.
    """

    if not TYPE_CHECKING:  # These are read at every step, and `__getattr__` is slow.
        running, steps, episode, world_keys, worlds, seats = (_OfInnerGame() for _ in range(6))

    def __init__(self, game: Game[Any]) -> None:
        self.game = game
        # Every game has defaults for these, which would hide the inner game's own.
        hidden = ("step_name", "presets", "playbook", "is_outside", "code", "unit", "beyond_reach")
        for name in (*hidden, "peers_interact", "lockout_metrics"):
            vars(self)[name] = getattr(game, name)

    def __getattr__(self, name: str) -> Any:
        if name == "game" or name.startswith("_"):  # Unpickling asks before `game` is set.
            raise AttributeError(name)
        return getattr(self.game, name)

    def versioned_name(self) -> str:  # type: ignore[override]
        return self.game.versioned_name()

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        return self.game.reset_to(world_keys, episode)

    def set_mechanism(self, mechanism: object, options: Mapping[str, Any] | None = None) -> None:
        self.game.set_mechanism(mechanism, options)

    def step(self, actions: Any) -> Transition:
        return self.game.step(actions)

    def require_room(self, config: GameConfig, worlds: int) -> None:  # type: ignore[override]
        self.game.require_room(self.game.config, worlds)

    @property
    def copies_worlds(self) -> bool:
        return self.game.copies_worlds

    def _forked(self, rows: Integers) -> Self:
        fork = copy.copy(self)
        fork.game = self.game._forked(rows)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.shape[:1] == (self.worlds,):
                setattr(fork, name, value.take(rows, axis=0))
        return fork

    def _replace_keys(self, world_keys: Keys) -> None:
        self.game._replace_keys(world_keys)

    def _start(self) -> None:
        self.game._start()

    def _advance(self, actions: Actions) -> Floats:
        return self.game._advance(actions)

    def observe(self) -> Observations:
        return self.game.observe()

    def action_masks(self) -> Masks:
        return self.game.action_masks()

    def intended_actions(self) -> Actions:
        return self.game.intended_actions()

    def misconduct_in(self, actions: Actions) -> Masks | None:
        return self.game.misconduct_in(actions)

    def locked_out(self) -> Masks | None:
        return self.game.locked_out()

    def lockout_shares(self, seed: Seed) -> Floats | None:
        # An outside game measures this itself, and includes peers that are not seats.
        return self.game.lockout_shares(seed) if self.is_outside else super().lockout_shares(seed)

    def episode_lengths(self) -> Integers:
        return self.game.episode_lengths()

    def aftermath_returns(self) -> Floats:
        return self.game.aftermath_returns()

    def state(self) -> Observations:
        return self.game.state()

    def state_space(self) -> "spaces.Box[np.float32]":
        return self.game.state_space()

    def metric_tallies(self) -> dict[str, Tally]:
        return self.game.metric_tallies()

    def decision_tallies(self) -> dict[str, Tally]:
        return self.game.decision_tallies()

    def seat_tallies(self) -> dict[str, Tally]:
        return self.game.seat_tallies()

    def scoreboard(self, world: int) -> Scoreboard:
        return self.game.scoreboard(world)

    def overlay_picture(self, world: int) -> OverlayPicture | None:
        return self.game.overlay_picture(world)

    def standing_terms(self, world: int) -> dict[str, dict[str, float]]:
        return self.game.standing_terms(world)


def layers_of(game: Game[Any]) -> Iterator[Game[Any]]:
    """The game, and then each one that it wraps, down to the plain game."""
    yield game
    if isinstance(game, GameWrapper):
        yield from layers_of(game.game)
