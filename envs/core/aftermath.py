"""What follows an episode whose time limit is no part of the game."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from repgym.envs.arrays import Floats, Integers, Keys, Observations
from repgym.envs.core.config import GameConfig
from repgym.envs.core.forks import rows_of
from repgym.envs.core.game import Game, Transition
from repgym.envs.core.measures import Tally
from repgym.envs.core.wrapper import GameWrapper
from repgym.envs.errors import InputError

Tallies = dict[str, Tally]


class AftermathPlan(NamedTuple):
    """The lengths of an episode and of its aftermath. `played` is a game long enough for both.

    If the game cannot be lengthened, the aftermath takes the episode's last steps, and
    `is_cut_from_episode` is true.
    """

    played: GameConfig
    episode: int
    aftermath: int
    is_cut_from_episode: bool = False


def longer(config: GameConfig, steps: int) -> GameConfig | None:
    """The same game with `steps` more steps, or None if it cannot be lengthened that far."""
    try:
        return config.lengthened(steps)
    except InputError:
        return None


def plan_aftermath(game_type: type[Game[Any]], config: GameConfig, share: float) -> AftermathPlan:
    """Make room for an aftermath of `share` of the episode, unless the game ends by its rules."""
    horizon = config.horizon
    if share == 0 or not game_type.is_truncated(config):
        return AftermathPlan(config, horizon, 0)
    if played := longer(config, math.ceil(share * horizon) + config.feedback_delay):
        return AftermathPlan(played, horizon, played.horizon - horizon)
    steps = min(horizon - 1, math.ceil(round(horizon * share / (1 + share), 6)))
    return AftermathPlan(config, horizon - steps, steps, is_cut_from_episode=steps > 0)


def play_as_intended(game: Game[Any], until: float = math.inf) -> Floats:
    """Play up to step `until` or the end, skipping costly metrics. Return each seat's earnings."""
    earned = np.zeros((game.worlds, game.seats))
    needed, game.needs_metrics = game.needs_metrics, False
    while game.running and game.steps < until:
        earned += game.step(game.intended_actions()).rewards
    game.needs_metrics = needed
    return earned


def tallies_of(game: Game[Any]) -> list[Tallies]:
    """The game's current metric, decision and seat tallies, in that order."""
    return [game.metric_tallies(), game.decision_tallies(), game.seat_tallies()]


def tallies_in(kept: list[Tallies], rows: Integers) -> list[Tallies]:
    """Select some worlds from the result of `tallies_of`."""
    return [{name: rows_of(tally, rows) for name, tally in each.items()} for each in kept]


class Aftermath(GameWrapper):
    """Ends the episode early. `aftermath_returns` plays the remaining steps as intended.

    Rewards, metrics and decisions are those of the episode alone.

    Args:
        game: A game long enough for the episode and its aftermath.
        config: The parameters before any lengthening, which give the layout.
        horizon: The episode's steps. By default, those of `config`.
    """

    def __init__(self, game: Game[Any], config: GameConfig, horizon: int | None = None) -> None:
        super().__init__(game)
        self.config, self.horizon, self.layout = config, horizon or config.horizon, config.layout()
        self.steps, self.running = 0, False
        self._earned: Floats | None = None
        self._tallies: list[Tallies] = []

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        observations = self.game.reset_to(world_keys, episode)
        self.steps, self.running, self._earned, self._tallies = 0, True, None, []
        return observations

    def step(self, actions: Any) -> Transition:
        self.require_running()
        transition = self.game.step(actions)
        self.steps += 1
        self.running = self.game.running and self.steps < self.horizon
        if self.running or not self.game.running:
            return transition
        return transition._replace(truncated=True)

    def _forked(self, rows: Integers) -> Self:
        fork = super()._forked(rows)
        fork._tallies = tallies_in(self._tallies, rows)
        return fork

    def aftermath_returns(self) -> Floats:
        if self.running:
            raise InputError("The aftermath comes after the episode, which is still running.")
        if self._earned is None:
            self._tallies = tallies_of(self.game)
            self._earned = play_as_intended(self.game)
        return self._earned.copy()

    def metric_tallies(self) -> Tallies:
        return self._tallies[0] if self._tallies else self.game.metric_tallies()

    def decision_tallies(self) -> Tallies:
        return self._tallies[1] if self._tallies else self.game.decision_tallies()

    def seat_tallies(self) -> Tallies:
        return self._tallies[2] if self._tallies else self.game.seat_tallies()
