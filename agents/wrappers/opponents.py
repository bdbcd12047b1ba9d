"""A game in which a fixed policy plays most of the seats."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from repgym.agents.policies.base import Policy, Turn, turn_in
from repgym.envs.arrays import Actions, Floats, Integers, Keys, Masks, Observations
from repgym.envs.core import Game, Transition
from repgym.envs.core.forks import History
from repgym.envs.core.memory import remembering
from repgym.envs.core.wrapper import GameWrapper

CONFORM = -1


class Conforming(Policy):
    """In a `FixedOpponents`, leaves every choice to the policy of the other seats."""

    name = "conforming"
    description = "Plays as the other seats' policy would."

    def act(self, turn: Turn) -> Actions:
        return np.full_like(turn.intended, CONFORM)


class FixedOpponents(GameWrapper):
    """Leaves the caller `seats` of a game's seats, which differ by world and by episode.

    `others` plays the rest. Tallies and pictures are those of the whole game.
    """

    def __init__(self, game: Game[Any], others: Policy, seats: int = 1) -> None:
        super().__init__(remembering(game))
        # A copy, since a policy with a memory can play only one batch at a time.
        self.others, self.seats = copy.deepcopy(others), seats
        self._places = np.zeros((self.worlds, seats), dtype=np.int64)
        self._seen: Observations = np.zeros(0, dtype=np.float32)
        self._history, self._is_judged = History(), False

    def _own(self, array: NDArray[Any]) -> NDArray[Any]:
        return array[np.arange(self.worlds)[:, None], self._places]

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        self._seen = self.game.reset_to(world_keys, episode)
        self._places, self._history = self._seated(), History(world_keys)
        self._is_judged = self.game.misconduct_in(self.game.intended_actions()) is not None
        return self.observe()

    @property
    def copies_worlds(self) -> bool:
        return False  # The others' policy may have a memory, so a fork must replay the episode.

    def _forked(self, rows: Integers) -> Self:
        fork = super()._forked(rows)
        fork.others = copy.deepcopy(self.others)
        if np.array_equal(rows, np.arange(self.worlds)):
            fork._history = copy.deepcopy(self._history)
        else:
            self._history.replay(fork, rows, self.episode)
        return fork

    def _replace_keys(self, world_keys: Keys) -> None:
        super()._replace_keys(world_keys)
        self._history.add_keys(world_keys)
        self._seen = self.game.observe()

    def _seated(self) -> Integers:
        # From the key alone, so that worlds with the same key also have the same seats.
        first = (self.world_keys % self.game.seats).astype(np.int64)[:, None] + self.episode
        spread = np.arange(self.seats) * self.game.seats // self.seats
        return (first + spread) % self.game.seats

    def step(self, actions: Any) -> Transition:
        self.require_running()
        everyone = self.others.act(turn_in(self.game, self._seen))
        own = np.where(actions == CONFORM, self._own(everyone), actions)
        own = self.layout.checked_actions(own, (self.worlds, self.seats))
        everyone[np.arange(self.worlds)[:, None], self._places] = own
        self._history.add_step(own, self.layout)
        played = self.game.step(everyone)
        self._seen = played.observations
        return played._replace(observations=self.observe(), rewards=self._own(played.rewards))

    def observe(self) -> Observations:
        return self._own(self._seen)

    def action_masks(self) -> Masks:
        return self._own(self.game.action_masks())

    def intended_actions(self) -> Actions:
        return self._own(self.game.intended_actions())

    def misconduct_in(self, actions: Actions) -> Masks | None:
        if not self._is_judged:
            return None
        everyone = self.game.intended_actions()
        rows = np.arange(self.worlds)[:, None], self._places
        everyone[rows] = np.where(actions == CONFORM, everyone[rows], actions)
        judged = self.game.misconduct_in(everyone)
        return None if judged is None else self._own(judged)

    def locked_out(self) -> Masks | None:
        found = self.game.locked_out()
        return None if found is None else self._own(found)

    def aftermath_returns(self) -> Floats:
        return self._own(self.game.aftermath_returns())
