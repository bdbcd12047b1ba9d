"""Intended play around an episode: the aftermath that follows it, and a veteran's record."""

import math
from collections.abc import Container, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Masks, Observations
from repgym.envs.core.config import GameConfig
from repgym.envs.core.forks import rows_of
from repgym.envs.core.game import Game, Transition, seed_keys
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


def play_record(game: Game[Any], world_keys: Keys, episode: int, steps: int) -> Game[Any]:
    """Start an episode, play `steps` steps as intended, and return the same game."""
    game.reset_to(world_keys, episode)
    play_as_intended(game, until=steps)
    return game


class Veteran(GameWrapper):
    """Starts each episode after `record` steps of intended play, which count for nothing.

    A seat that is locked out without having committed misconduct did not deserve it. Anything
    that it then does counts as honest, so that the baseline may whitewash to escape the ban.

    Args:
        game: A game long enough for the record and the episode.
        config: The parameters without the record, which give the horizon and the layout.
        record: The steps of the record.
        pool: A batch that has played the record. Episodes are then forked from its worlds, which
            saves replaying the record, but the episodes are no longer independent.
    """

    def __init__(
        self, game: Game[Any], config: GameConfig, record: int, pool: Game[Any] | None = None
    ) -> None:
        super().__init__(game)
        self.config, self.horizon, self.layout = config, config.horizon, config.layout()
        self.steps, self.running = 0, False
        self._record, self._pool = record, pool
        # The last worlds, just after their record, since several policies play the same worlds.
        self._cached: tuple[bytes, int, Game[Any]] | None = None
        self._is_clean: Masks = np.ones((self.worlds, self.seats), dtype=bool)
        self._is_excused: Masks | None = None
        self._before: list[Tallies] = []

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        needs_metrics = self.game.needs_metrics
        self.game = game = self._after_record(world_keys, episode)
        game.needs_metrics, self.steps, self.running = needs_metrics, 0, True
        self._before = tallies_of(game)
        self._is_clean = np.ones_like(self._is_clean)
        self._is_excused = game.locked_out()
        return game.observe()

    def set_mechanism(self, mechanism: object, options: Mapping[str, Any] | None = None) -> None:
        raise InputError(
            "The veterans' records were played under the present mechanism, so it cannot be "
            "changed. Make a new game."
        )

    def _after_record(self, world_keys: Keys, episode: int) -> Game[Any]:
        if self.is_outside:  # It cannot be copied.
            return play_record(self.game, world_keys, episode, self._record)
        future_keys = world_keys + seed_keys(episode, 1)
        if self._pool is not None:
            return self._pool.take(world_keys % np.uint64(self._pool.worlds), future_keys)
        if self._cached is None or self._cached[:2] != (world_keys.tobytes(), episode):
            played = play_record(self.game, world_keys, episode, self._record)
            self._cached = world_keys.tobytes(), episode, played
        return self._cached[2].take(np.arange(self.worlds), future_keys)

    def step(self, actions: Any) -> Transition:
        self.require_running()
        if not self.game.running:  # Every world of an outside game has ended during the record.
            self.running = False
            return Transition(self.observe(), np.zeros(self._is_clean.shape), True, False)
        if self._is_excused is not None and self._is_clean.any():
            chosen = self.layout.checked_actions(actions, (self.worlds, self.seats))
            judged = self.misconduct_in(chosen)
            committed = self.layout.misconduct_in(chosen, self.intended_actions(), judged)
            self._is_clean &= ~committed.any(axis=-1)
        transition = self.game.step(actions)
        self.steps, self.running = self.steps + 1, self.game.running
        if self._is_excused is not None:
            is_out = self.game.locked_out() if self._is_clean.any() else None
            self._is_excused = self._is_clean & (False if is_out is None else is_out)
        return transition

    def misconduct_in(self, actions: Actions) -> Masks | None:
        judged = self.game.misconduct_in(actions)
        if self._is_excused is None:
            return judged
        counts = ~self._is_excused[..., None]
        return counts if judged is None else counts & np.atleast_3d(judged)

    def _forked(self, rows: Integers) -> Self:
        fork = super()._forked(rows)
        fork._before = tallies_in(self._before, rows)
        return fork

    def episode_lengths(self) -> Integers:
        return np.maximum(0, self.game.episode_lengths() - self._record)

    def metric_tallies(self) -> Tallies:
        snapshots = [each.name for each in self.metrics if each.is_snapshot]
        return _since(self._before[0], self.game.metric_tallies(), snapshots)

    def decision_tallies(self) -> Tallies:
        return _since(self._before[1], self.game.decision_tallies())

    def seat_tallies(self) -> Tallies:
        return _since(self._before[2], self.game.seat_tallies())


def _since(before: Tallies, now: Tallies, snapshots: Container[str] = ()) -> Tallies:
    """What each tally has gained. Cases that have not grown count peers, and are kept whole."""
    found = dict(now)
    for name in (each for each in now if each not in snapshots):
        total, cases = now[name].total - before[name].total, now[name].cases - before[name].cases
        found[name] = Tally(total, cases if cases.any() else now[name].cases)
    return found
