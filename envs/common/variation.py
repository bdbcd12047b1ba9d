"""A game whose parameters are drawn anew for each episode."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from repgym.envs.arrays import Integers, Keys, Observations
from repgym.envs.common.game import SETTINGS_BY_BATCH, CompiledGame
from repgym.envs.core import Feature, Game, GameConfig, Layout, compiled, pick, substream
from repgym.envs.core.game import checked_keys
from repgym.envs.core.parameters import Drawn, value_of
from repgym.envs.core.wrapper import GameWrapper, layers_of
from repgym.envs.errors import InputError, quote

# Each setting of an outside game is first surveyed in trial episodes.
SETTINGS_OF_OUTSIDE_GAME = 16
# Of an episode's streams, the set-up has the first and the rounds all that follow.
STREAM = -1
# Batches of settings that were drawn before are kept up to this size, and not built again.
MAX_KEPT_BYTES = 2**28

Changes = Mapping[str, Any]
Build = Callable[[GameConfig, int], Game[Any]]


def max_settings(game_type: type[Game[Any]], config: GameConfig, fields: Collection[str]) -> int:
    """How many settings of these fields episodes are drawn from."""
    if issubclass(game_type, CompiledGame):
        return game_type.max_settings(config, fields)
    return SETTINGS_OF_OUTSIDE_GAME if game_type.is_outside else SETTINGS_BY_BATCH


@dataclass(frozen=True, eq=False)
class Variation:
    """The equally likely settings of one game, all checked beforehand.

    Attributes:
        changes: For each setting, the values of the config's fields that make it.
        configs: The settings.
        values: For each key that varies, its value in each setting, as objects.
        extremes: The ends of the ranges, and the settings in which the features reach farthest.
        layout: Its features' bounds cover them all.
    """

    changes: Sequence[Changes]
    configs: Sequence[GameConfig]
    values: Mapping[str, NDArray[Any]]
    extremes: Sequence[GameConfig]
    layout: Layout

    @classmethod
    def of(
        cls,
        game_type: type[Game[Any]],
        config: GameConfig,
        keys: Sequence[str],
        changes: Sequence[Changes],
        ends: Sequence[Changes],
    ) -> Self:
        """Check and prepare the settings. The `ends` of the ranges are covered, and not drawn.

        Raises:
            InputError: If one is not allowed, or has other seats, features or heads than the rest.
        """
        every = [config.replace(**each) for each in (*changes, *ends)]
        layouts = []
        for each in every:
            layouts.append(_layout_of(game_type, each))
            if difference := _difference(every[0], layouts[0], each, layouts[-1]):
                one, other = (_in_words(keys, setting) for setting in (every[0], each))
                raise InputError(
                    f"vary must leave the spaces as they are, and there are other {difference} "
                    f"with {one} than with {other}."
                )
        bounds = np.array([[(f.low, f.high) for f in each.features] for each in layouts])
        lowest, highest = bounds[..., 0].argmin(axis=0), bounds[..., 1].argmax(axis=0)
        features = (
            replace(layouts[low].features[column], high=layouts[high].features[column].high)
            for column, (low, high) in enumerate(zip(lowest, highest, strict=True))
        )
        largest = max(range(len(every)), key=lambda place: every[place].peer_count)
        places = {*lowest, *highest, largest, *range(len(changes), len(every))}
        configs = every[: len(changes)]
        values = {
            key: np.fromiter((value_of(each, key) for each in configs), object) for key in keys
        }
        layout = replace(layouts[0], features=tuple(features))
        return cls(changes, configs, values, [every[each] for each in sorted(places)], layout)

    @property
    def horizon(self) -> int:
        """The steps of the longest episode."""
        return max(each.horizon for each in (*self.configs, *self.extremes))


def _layout_of(game_type: type[Game[Any]], config: GameConfig) -> Layout:
    if issubclass(game_type, CompiledGame):
        return game_type.layout_of_setting(config)
    return config.layout()


def _difference(first: GameConfig, its_layout: Layout, other: GameConfig, layout: Layout) -> str:
    """What keeps two settings from sharing their spaces, if anything."""
    if first.seats != other.seats:
        return "numbers of seats"
    if (its_layout.head_names, its_layout.head_sizes) != (layout.head_names, layout.head_sizes):
        return "actions"
    if its_layout.feature_names != layout.feature_names:
        return "features"
    is_alike = map(_have_same_codes, its_layout.features, layout.features)
    return "" if all(is_alike) else "codes for a feature's values"


def _have_same_codes(one: Feature, other: Feature) -> bool:
    return all(a == b for a, b in zip(one.labels, other.labels, strict=False))


def _in_words(keys: Sequence[str], config: GameConfig) -> str:
    return ", ".join(f"{key} = {quote(value_of(config, key))}" for key in keys)


class Varying(GameWrapper):
    """Draws a setting for each episode, from the random stream of each world.

    Where the game cannot play several settings at once, all the worlds take the first one's draw.

    Args:
        build: Makes a batch, from one setting and a number of worlds.
        variation: The settings.
        worlds: How many to play at once.

    Attributes:
        drawn: Each world's setting in this episode.
    """

    def __init__(self, build: Build, variation: Variation, worlds: int) -> None:
        super().__init__(build(variation.configs[0], worlds))
        self._build, self.variation, self.layout = build, variation, variation.layout
        by_setting = zip(*variation.values.values(), strict=True)
        named = (dict(zip(variation.values, each, strict=True)) for each in by_setting)
        self._named = np.fromiter(named, object)
        self._table = self._settings_table()
        self._kept: dict[int, Game[Any]] = {}
        self._use(np.zeros(self.worlds, dtype=np.int64))

    @property
    def _plain(self) -> Any:
        *_, plain = layers_of(self.game)
        return plain

    def _settings_table(self) -> Any:
        plain, changes, configs = self._plain, self.variation.changes, self.variation.configs
        if not isinstance(plain, CompiledGame):
            return None
        if plain.config is not configs[0]:  # A wrapper has lengthened it, or seated more peers.
            configs = [plain.config.replace(**each) for each in changes]
        return plain.settings_table(configs, changes[0].keys())

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        picks = np.empty(self.worlds, dtype=np.int64)
        _draw(checked_keys(world_keys, self.worlds), episode, len(self._named), picks)
        if self._table is None:
            picks[:] = picks[0]
            if picks[0] != self.drawn.picks[0]:
                self._switch_to(picks[0])
        self._use(picks)
        return self.game.reset_to(world_keys, episode)

    def _switch_to(self, setting: int) -> None:
        plain = self._plain
        size = plain.worlds * plain.bytes_per_world(plain.config)
        if not plain.is_outside and (len(self._kept) + 1) * size <= MAX_KEPT_BYTES:
            self._kept[self.drawn.picks[0]] = self.game
        kept = self._kept.pop(setting, None)
        self.game = kept or self._build(self.variation.configs[setting], plain.worlds)
        self._plain.time_limit = plain.time_limit

    def _use(self, picks: Integers) -> None:
        self.drawn = Drawn(self.variation.values, picks)
        if self._table is not None:
            plain = self._plain
            plain.use_settings(self._table, picks)
            plain.drawn = self.drawn  # For residents that observe the parameters.

    def seat_parameters(self) -> list[dict[str, Any]]:
        """A new dict of the drawn values for each seat of each world."""
        return [*map(dict.copy, self._named.take(self.drawn.picks.repeat(self.seats)).tolist())]

    def _forked(self, rows: Integers) -> Self:
        if self._table is not None and not self.copies_worlds:
            raise InputError("This game is forked by replay, which vary does not allow.")
        fork = super()._forked(rows)
        fork._kept = {}
        fork._use(self.drawn.picks[rows])
        return fork

    def set_mechanism(self, mechanism: object, options: Mapping[str, Any] | None = None) -> None:
        raise InputError(
            "With vary, the settings are fixed once the environment is made. List the mechanisms "
            'as choices, as in vary={"mechanism": ["ebay", "beta"]}.'
        )

    @cached_property
    def _state_bounds(self) -> tuple[Observations, Observations]:
        every = [self._build(each, 1).state_space() for each in self.variation.extremes]
        size = max(len(each.low) for each in every)
        low = np.min([_padded(each.low, size) for each in every], axis=0)
        high = np.max([_padded(each.high, size) for each in every], axis=0)
        return low, high

    def state_space(self) -> "spaces.Box[np.float32]":
        return spaces.Box(*self._state_bounds, dtype=np.float32)

    def state(self) -> Observations:
        """Zeros stand for the peers that only a larger setting has."""
        return _padded(self.game.state(), len(self._state_bounds[0]))


def _padded(values: Observations, size: int) -> Observations:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, size - values.shape[-1])])


@compiled
def _draw(keys: Keys, episode: int, settings: int, picks: Integers) -> None:
    for world in range(len(keys)):
        picks[world] = pick(substream(substream(keys[world], episode), STREAM), 0, settings)
