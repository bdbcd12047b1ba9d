"""The base class of the built-in games, which keep their state in arrays and step it by kernels."""

import copy
from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from repgym.envs.arrays import Floats, Integers, Keys, Observations, Records
from repgym.envs.core import Decision, Feature, Game, Kernel, Layout, PeerRow, Scoreboard, box
from repgym.envs.core.forks import rows_of
from repgym.envs.core.game import Config
from repgym.envs.core.measures import Tally, pooled
from repgym.envs.mechanisms.guard import Guarded

# How many settings episodes are drawn from, if each world has its own and if a batch shares one.
SETTINGS_BY_WORLD, SETTINGS_BY_BATCH = 1024, 128


def misconduct(name: str, phrase: str, *, never: str, head: str = "") -> Decision:
    """A `Decision` that is misconduct, and that an episode's timeline marks."""
    return Decision(name, phrase, "misconduct", is_event=True, never=never, head=head)


class CompiledGame(Game[Config]):
    """A game whose kernels all take the same leading arguments, which it keeps in `_arrays`."""

    # The kernel that writes observations. It takes `_arrays`, the step, and the array to fill.
    observer: ClassVar[Kernel]
    # The scoreboard's headings, for the cells of `_row`.
    columns: ClassVar[tuple[str, ...]]
    # What `state()` adds to each peer's observation, from `_hidden`.
    hidden_features: ClassVar[tuple[Feature, ...]] = ()
    # The attributes that have a row for each world.
    per_world: ClassVar[tuple[str, ...]]
    # The parameters that may differ among the worlds, since only `_constants_of` carries them.
    varies_by_world: ClassVar[Collection[str]] = ()
    mechanism: Guarded | None = None
    _arrays: tuple[Any, ...]

    def __init__(self, config: Config, worlds: int = 1, time_limit: int | None = None) -> None:
        super().__init__(config, worlds, time_limit)
        # The cost of one world's step, counted in peers. It decides whether threads are used.
        self._work = config.peer_count

    @classmethod
    def _can_vary(cls, config: Config, keys: Collection[str]) -> bool:
        # A user's subclass may read these parameters from its config.
        return cls.__module__.startswith("repgym.") and {*keys} <= {*cls.varies_by_world}

    @classmethod
    def max_settings(cls, config: Config, keys: Collection[str]) -> int:
        """How many settings of these parameters can be prepared in about a second."""
        return SETTINGS_BY_WORLD if cls._can_vary(config, keys) else SETTINGS_BY_BATCH

    @classmethod
    def layout_of_setting(cls, config: Config) -> Layout:
        """The layout of one of many settings, which a game may have a quicker way to."""
        return config.layout()

    def settings_table(self, configs: Sequence[Config], keys: Collection[str]) -> Any:
        """Prepare settings that differ in `keys`, or give None if the worlds must share one."""
        if not self._can_vary(self.config, keys):
            return None
        by_constant = zip(*map(self._constants_of, configs), strict=True)
        return [np.concatenate(each, dtype=each[0].dtype) for each in by_constant]

    def use_settings(self, table: Any, picks: Integers) -> None:
        """Give each world the setting of `settings_table` that is at its pick."""
        self._use_constants(*(each.take(picks, axis=0) for each in table))

    def _constants_of(self, config: Config) -> tuple[Records, ...]:
        """The arrays that kernels read with `params_at`, each with the one entry of this config."""
        raise NotImplementedError

    def _use_constants(self, *constants: Records) -> None:
        self._arrays = (*constants, *self._arrays[len(constants) :])

    @property
    def copies_worlds(self) -> bool:
        # A user's subclass may keep state that is not listed in `per_world`.
        is_built_in = type(self).__module__.startswith("repgym.envs.")
        return is_built_in and (self.mechanism is None or self.mechanism.copies_worlds)

    def _forked(self, rows: Integers) -> Self:
        if not self.copies_worlds:
            return super()._forked(rows)
        fork = copy.copy(self)
        fork.worlds, fork.mechanism = len(rows), self.mechanism and self.mechanism.take(rows)
        taken = {}
        for name in ("world_keys", *self.per_world):
            taken[id(getattr(self, name))] = vars(fork)[name] = rows_of(getattr(self, name), rows)
        fork._arrays = tuple(taken.get(id(each), each) for each in self._arrays)
        return fork

    def _replace_keys(self, world_keys: Keys) -> None:
        super()._replace_keys(world_keys)
        if (streams := self._keyed_records()) is not None:
            streams["key"].T[...] = world_keys

    def _keyed_records(self) -> Records | None:
        """The records whose `key` seeds the draws of each step. None if only the set-up draws."""
        return None

    def _run(self, kernel: Kernel, *arguments: Any) -> None:
        kernel.run(self.worlds, self._work, *self._arrays, *arguments)

    def _play(self, kernel: Kernel, *arguments: Any) -> Floats:
        """Run a kernel whose last argument takes the seats' payoffs, and return those."""
        rewards = np.empty((self.worlds, self.seats))
        kernel.run(self.worlds, self._work, *self._arrays, *arguments, rewards)
        return rewards

    def _observe_first(self, peers: int) -> Observations:
        """The observations of the first `peers` peers, whether or not they are seats."""
        observations = self._empty_observations(peers)
        self.observer.run(self.worlds, peers, *self._arrays, self.steps, observations)
        return observations

    def observe(self) -> Observations:
        return self._observe_first(self.seats)

    def decision_tallies(self) -> dict[str, Tally]:
        return pooled(self.seat_tallies())

    def _hidden(self) -> tuple[Records, ...]:
        """For each of `hidden_features`, its values, `[worlds, peers]`."""
        return ()

    def _state_of(self, *columns: Records) -> Observations:
        """Join arrays shaped `[worlds, peers]` or `[worlds, peers, features]` into a state."""
        rows = np.concatenate([np.atleast_3d(each) for each in columns], axis=-1, dtype=np.float32)
        return rows.reshape(self.worlds, -1)

    def state(self) -> Observations:
        return self._state_of(self._observe_first(self.config.peer_count), *self._hidden())

    def state_space(self) -> "spaces.Box[np.float32]":
        return box((*self.layout.features, *self.hidden_features), copies=self.config.peer_count)

    @abstractmethod
    def _row(self, world: int, index: int) -> PeerRow:
        """One peer's line of the scoreboard."""

    def scoreboard(self, world: int) -> Scoreboard:
        return self._scoreboard_of(world, self.columns, self._row)
