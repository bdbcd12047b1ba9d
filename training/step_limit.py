"""Count every seat-step that a learner plays, and stop it at a limit."""

from dataclasses import dataclass
from typing import Any

from repgym.envs.arrays import Actions, Floats
from repgym.envs.core import Game


class OutOfStepsError(Exception):
    """The next step of a batch would pass the limit."""


@dataclass
class StepLimit:
    """The seat-steps that may be played, and those that have been."""

    steps: int
    taken: int = 0

    def applied_to(self, game_type: type[Game[Any]]) -> type[Game[Any]]:
        """A subclass of the game whose batches all count their steps against this limit."""

        def advance(game: Game[Any], actions: Actions) -> Floats:
            if self.taken + game.worlds * game.seats > self.steps:
                raise OutOfStepsError
            self.taken += game.worlds * game.seats
            return game_type._advance(game, actions)

        return type(game_type.__name__, (game_type,), {"_advance": advance})
