"""What follows an episode whose time limit is no part of the game."""

import math
from typing import Any

import numpy as np

from repgym.envs.arrays import Floats, Keys, Observations
from repgym.envs.core.config import GameConfig
from repgym.envs.core.game import Game, Transition
from repgym.envs.core.measures import Tally
from repgym.envs.core.wrapper import GameWrapper
from repgym.envs.errors import InputError

Tallies = dict[str, Tally]


def with_aftermath(config: GameConfig, share: float) -> GameConfig | None:
    """The parameters of the same game with its aftermath as part of the episode.

    Args:
        config: The game's parameters.
        share: The aftermath's length, as a share of the episode's.

    Returns:
        None if there is no aftermath: `share` is 0, or the game cannot be lengthened that far.
    """
    try:
        return config.lengthened(math.ceil(share * config.horizon)) if share > 0 else None
    except InputError:
        return None


class Aftermath(GameWrapper):
    """Ends at the usual horizon, and then plays on as intended when asked what that earns.

    Rewards, metrics and decisions are those of the episode alone.

    Args:
        game: The lengthened game.
        config: The parameters before lengthening, which give the horizon and the layout.
    """

    def __init__(self, game: Game[Any], config: GameConfig) -> None:
        super().__init__(game)
        self.config, self.horizon, self.layout = config, config.horizon, config.layout()
        self.steps, self.running = 0, False
        self._played: tuple[Floats, Tallies, Tallies, Tallies] | None = None

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        observations = self.game.reset_to(world_keys, episode)
        self.steps, self.running, self._played = 0, True, None
        return observations

    def step(self, actions: Any) -> Transition:
        self.require_running()
        transition = self.game.step(actions)
        self.steps += 1
        self.running = self.steps < self.horizon
        return transition._replace(truncated=not self.running)

    def aftermath_returns(self) -> Floats:
        if self.running:
            raise InputError("The aftermath comes after the episode, which is still running.")
        if self._played is None:
            game, earned = self.game, np.zeros((self.worlds, self.seats))
            tallies = game.metric_tallies(), game.decision_tallies(), game.seat_tallies()
            needed, game.needs_metrics = game.needs_metrics, False
            while game.running:
                earned += game.step(game.intended_actions()).rewards
            game.needs_metrics = needed
            self._played = (earned, *tallies)
        return self._played[0].copy()

    def metric_tallies(self) -> dict[str, Tally]:
        return self._played[1] if self._played else self.game.metric_tallies()

    def decision_tallies(self) -> dict[str, Tally]:
        return self._played[2] if self._played else self.game.decision_tallies()

    def seat_tallies(self) -> dict[str, Tally]:
        return self._played[3] if self._played else self.game.seat_tallies()
