"""The one place that builds the games which audits, learners and evaluations play."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from repgym.agents import Policy
from repgym.agents.policies.episode import turn_in
from repgym.agents.wrappers.opponents import FixedOpponents
from repgym.envs.core import Game, GameConfig, Transition
from repgym.envs.core.aftermath import Aftermath, with_aftermath
from repgym.envs.core.memory import Remembering, remembering

Wrap = Callable[[Game[Any]], Game[Any]]


@dataclass(frozen=True)
class GameFactory:
    """Builds batches of one game, with its wrappers in their right order.

    Args:
        game_type: The game.
        config: Its parameters.
        aftermath: The aftermath's share of the episode, for a game that can have one.
        wrap: Alters the game, as a planted flaw does.
        others: If given, this policy plays all the seats but `seats` of them.
        seats: How many seats `others` leaves to the caller.
    """

    game_type: type[Game[Any]]
    config: GameConfig
    aftermath: float = 0.0
    wrap: Wrap | None = None
    others: Policy | None = None
    seats: int = 1

    @property
    def played_config(self) -> GameConfig:
        """The parameters with any aftermath counted in, which is what an episode costs."""
        return with_aftermath(self.config, self.aftermath) or self.config

    def __call__(self, worlds: int = 1, needs_metrics: bool = True) -> Remembering:
        """A new batch of so many worlds. Unless it `needs_metrics`, its own may be incomplete.

        Raises:
            InputError: If it would not fit in memory.
        """
        played = self.played_config
        game = self.game_type(played, worlds)
        game.needs_metrics = needs_metrics
        if played is not self.config:
            game = Aftermath(game, self.config)
        if self.wrap is not None:
            game = self.wrap(game)
        if self.others is not None:
            game = FixedOpponents(game, self.others, self.seats)
        return remembering(game)


class HonestOnly(Remembering):
    """Plays the intended action in place of any misconduct, where no mask could rule that out."""

    def step(self, actions: Any) -> Transition:
        self.require_running()
        chosen = self.layout.checked_actions(actions, (self.worlds, self.seats))
        return super().step(turn_in(self, self._seen).without_misconduct(chosen))
