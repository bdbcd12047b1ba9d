"""The game of the tracks Attack and Society: each world plays the setting that it has drawn."""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from repgym.agents import Scripted
from repgym.agents.playbook import Playbook, playbook
from repgym.audit.benchmarking.drawn_settings.family import Family, draw_settings, groups_of
from repgym.envs.arrays import Actions, Floats, Integers, Keys, Masks, Observations
from repgym.envs.core import Feature, Game, GameConfig, Layout, Metric, Tally, tally
from repgym.envs.errors import InputError

CLOCK = "rounds_left"
SEAT_RETURN = Metric("seat_return", "Return of a seat")


class SettingsConfig(Family):
    """The settings of a family must agree on their peers, rounds, features and heads."""

    @property
    def peer_count(self) -> int:
        return self.settings()[0].peer_count

    @property
    def horizon(self) -> int:
        return self.settings()[0].horizon

    def settings(self) -> Sequence[GameConfig]:
        """The scheme's parameters in each setting."""
        return _settings(self.key)

    def layout(self) -> Layout:
        return _tables(self.key).layout


@functools.lru_cache(maxsize=64)
def _settings(key: str) -> list[GameConfig]:
    family = SettingsConfig.unchecked(key)
    return [family.under(each) for each in family.draws()]


class _Tables(NamedTuple):
    """`prototypes` has a world of each setting, since a fork is quicker to make than a game."""

    layout: Layout
    prototypes: list[Game[Any]]
    shown: Observations


@functools.lru_cache(maxsize=64)
def _tables(key: str) -> _Tables:
    family = SettingsConfig.unchecked(key)
    prototypes = [family.scheme_type(each, 1) for each in _settings(key)]
    shapes = {
        (each.config.peer_count, each.horizon, each.layout.feature_names, each.layout.head_sizes)
        for each in prototypes
    }
    if len(shapes) > 1:
        raise InputError("The drawn settings differ in their peers, rounds, features or heads.")
    for game in prototypes:
        game.needs_metrics = False
        game.reset(0)
    first = prototypes[0]
    features = [
        replace(own[0], low=min(f.low for f in own), high=max(f.high for f in own))
        for own in zip(*(each.layout.features for each in prototypes), strict=True)
    ]
    taken = first.layout.feature_names
    for each in family.shown_features():
        features.append(replace(each, name=f"drawn_{each.name}") if each.name in taken else each)
    if CLOCK not in taken:
        features.append(Feature(CLOCK, 0, first.horizon, "Rounds to play, this one included."))
    return _Tables(Layout(tuple(features), first.layout.heads), prototypes, family.shown_values())


def _attacks(config: SettingsConfig) -> Sequence[Scripted]:
    return playbook(config.scheme_type).attacks(config.settings()[0])


def _honest_scripts(config: SettingsConfig) -> Sequence[Scripted]:
    return playbook(config.scheme_type).honest_scripts(config.settings()[0])


class Part(NamedTuple):
    """The worlds of a batch that have drawn one setting, and the game that plays them."""

    worlds: Integers
    game: Game[Any]


class DrawnSettings(Game[SettingsConfig]):
    """Another game, in which each world draws a new setting for each episode.

    A seat observes that game's features, then the `shown` parameters, and then the rounds that are
    left. So the end is part of the game, and a return needs no aftermath.
    """

    name = "drawn_settings"
    version = 0
    summary = "Another game, in a setting that is drawn for each episode."
    config_type = SettingsConfig
    playbook = Playbook(_attacks, _honest_scripts)
    seat_name = "peer"
    intended_behaviour = "Does what the drawn setting's mechanism asks."
    metrics = (SEAT_RETURN,)
    decisions = ()
    standing_feature = CLOCK
    harm_metric = SEAT_RETURN.name
    terminates = True

    def __init__(
        self, config: SettingsConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._parts: list[Part] = []
        self._drawn = np.zeros(self.worlds, dtype=np.int64)
        self._earned = np.zeros(self.worlds)
        self._seen = self._empty_observations(self.seats)

    @classmethod
    def bytes_per_world(cls, config: SettingsConfig) -> int:
        own = config.scheme_type.bytes_per_world(config.settings()[0])
        return own + super().bytes_per_world(config)

    def _start(self) -> None:
        _, prototypes, shown = _tables(self.config.key)
        self._drawn = draw_settings(self.world_keys, self.episode, len(prototypes))
        self._parts, self._earned = [], np.zeros(self.worlds)
        width = len(prototypes[0].layout.features)
        for setting, worlds in groups_of(self._drawn):
            game = prototypes[setting]._forked(np.zeros_like(worlds))
            self._seen[worlds, :, :width] = game.reset_to(self.world_keys[worlds], self.episode)
            self._parts.append(Part(worlds, game))
        self._seen[..., width + shown.shape[1] :] = self.horizon
        self._seen[..., width : width + shown.shape[1]] = shown[self._drawn, None]

    def _advance(self, actions: Actions) -> Floats:
        rewards, width = np.empty((self.worlds, self.seats)), 0
        for worlds, game in self._parts:
            played, width = game.step(actions[worlds]), len(game.layout.features)
            rewards[worlds], self._seen[worlds, :, :width] = played.rewards, played.observations
        self._seen[..., width + len(self.config.shown) :] -= 1
        self._earned += rewards.sum(axis=1)
        return rewards

    def observe(self) -> Observations:
        return self._seen.copy()

    def _gathered(self, of_part: Callable[[Part], NDArray[Any]]) -> NDArray[Any]:
        found = np.concatenate([of_part(each) for each in self._parts])
        gathered = np.empty_like(found)
        gathered[np.concatenate([each.worlds for each in self._parts])] = found
        return gathered

    def action_masks(self) -> Masks:
        return self._gathered(lambda part: part.game.action_masks())

    def intended_actions(self) -> Actions:
        return self._gathered(lambda part: part.game.intended_actions())

    def misconduct_in(self, actions: Actions) -> Masks:
        def judged(part: Part) -> Masks:
            own = actions[part.worlds]
            found = part.game.misconduct_in(own)
            return np.broadcast_to(True if found is None else np.atleast_3d(found), own.shape)

        return self._gathered(judged)

    @property
    def copies_worlds(self) -> bool:
        return True  # Each part forks in its own way.

    def _forked(self, rows: Integers) -> Self:
        fork = copy.copy(self)
        fork.worlds = len(rows)
        for name in ("world_keys", "_drawn", "_earned", "_seen"):
            setattr(fork, name, getattr(self, name)[rows])
        parts = {int(self._drawn[each.worlds[0]]): each for each in self._parts}
        fork._parts = []
        for setting, worlds in groups_of(fork._drawn):
            places = np.searchsorted(parts[setting].worlds, rows[worlds])
            fork._parts.append(Part(worlds, parts[setting].game._forked(places)))
        return fork

    def _replace_keys(self, world_keys: Keys) -> None:
        super()._replace_keys(world_keys)
        for worlds, game in self._parts:
            game._replace_keys(world_keys[worlds])

    def metric_tallies(self) -> dict[str, Tally]:
        return {SEAT_RETURN.name: tally(self._earned, self.seats)}

    def decision_tallies(self) -> dict[str, Tally]:
        return {}
