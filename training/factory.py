"""Builds the games that audits, learners and evaluations play, and limits their steps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from repgym.agents import Policy
from repgym.agents.policies.base import turn_in
from repgym.agents.wrappers.opponents import FixedOpponents
from repgym.envs.core import Game, GameConfig, Transition
from repgym.envs.core.game import seed_keys
from repgym.envs.core.lifetime import Aftermath, AftermathPlan, Veteran, plan_aftermath, play_record
from repgym.envs.core.memory import Remembering, remembering
from repgym.envs.core.wrapper import GameWrapper

Wrap = Callable[[Game[Any]], Game[Any]]
# Limits on the pool of veterans' records that a search's episodes share.
MAX_POOL_WORLDS, MAX_POOL_PEERS = 1024, 16_384


@dataclass(frozen=True)
class GameFactory:
    """Builds batches of one game, with its wrappers in the right order.

    Args:
        game_type: The game.
        config: Its parameters.
        aftermath: The aftermath's length as a share of the episode, if the game can have one.
        wrap: A wrapper that alters the game, such as a planted flaw.
        others: If given, this policy plays the seats that the caller does not.
        seats: How many seats the caller plays, if there are `others`.
        record: The steps of intended play before each episode, which make its seats veterans.
        pool_seed: If given, episodes share a pool of records from this seed, where that saves work.
    """

    game_type: type[Game[Any]]
    config: GameConfig
    aftermath: float = 0.0
    wrap: Wrap | None = None
    others: Policy | None = None
    seats: int = 1
    record: int = 0
    pool_seed: int | None = None

    @cached_property
    def span(self) -> AftermathPlan:
        """The steps of an episode and of its aftermath."""
        return plan_aftermath(self.game_type, self.config, self.aftermath)

    @cached_property
    def _lifetime_config(self) -> GameConfig:
        played = self.span.played
        whole = played.lengthened(self.record) if self.record else played
        assert whole is not None, "only a game that can be lengthened has veterans"
        return whole

    @cached_property
    def _pool(self) -> Game[Any] | None:
        if not self.record or self.pool_seed is None:
            return None
        worlds = max(2, min(MAX_POOL_WORLDS, MAX_POOL_PEERS // self._lifetime_config.capacity))
        game = self.game_type(self._lifetime_config, worlds)
        keys = seed_keys(self.pool_seed, worlds)
        return play_record(game, keys, 0, self.record) if game.copies_worlds else None

    @property
    def played_config(self) -> GameConfig:
        """The parameters with a horizon that covers every step that an episode has to simulate."""
        return self.span.played if self._pool else self._lifetime_config

    def __call__(self, worlds: int = 1, needs_metrics: bool = True) -> Remembering:
        """Build a batch. Without `needs_metrics` it may skip work that only its metrics need.

        Raises:
            InputError: If it would not fit in memory.
        """
        game, span = self.game_type(self._lifetime_config, worlds), self.span
        game.needs_metrics = needs_metrics
        if self.record:
            game = Veteran(game, span.played, self.record, self._pool)
        if span.aftermath:
            game = Aftermath(game, self.config, span.episode)
        if self.wrap is not None:
            game = self.wrap(game)
        if self.others is not None:
            game = FixedOpponents(game, self.others, self.seats)
        return remembering(game)


class HonestOnly(Remembering):
    """Replaces misconduct by the intended action, in games where masking a head is too coarse."""

    def step(self, actions: Any) -> Transition:
        self.require_running()
        chosen = self.layout.checked_actions(actions, (self.worlds, self.seats))
        return super().step(turn_in(self, self._seen).without_misconduct(chosen))


class OutOfStepsError(Exception):
    """The next step of a batch would pass the limit."""


@dataclass
class StepLimit:
    """The seat-steps that may be played, and those that have been."""

    steps: int
    taken: int = 0

    def applied_to(self, game_type: type[Game[Any]]) -> type[Game[Any]]:
        """A subclass of the game whose batches all count their steps against this limit."""
        # A wrapper, such as a game among residents, has fewer seats than the game that it steps.
        method = "step" if issubclass(game_type, GameWrapper) else "_advance"

        def counted(game: Game[Any], actions: Any) -> Any:
            if self.taken + game.worlds * game.seats > self.steps:
                raise OutOfStepsError
            self.taken += game.worlds * game.seats
            return getattr(game_type, method)(game, actions)

        return type(game_type.__name__, (game_type,), {method: counted})
