"""Stable-Baselines3's vector interface over a batch of worlds, and a callback that logs it."""

import time
import warnings
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvStepReturn,
    tile_images,
)

from repgym.envs.adapters.base import episode_summaries, render_metadata
from repgym.envs.adapters.rows import (
    SHARED_ATTRIBUTES,
    Seeds,
    VectorAdapter,
    checked_seeds,
    is_list,
)
from repgym.envs.arrays import Observations
from repgym.envs.core import Game, Transition
from repgym.envs.core.game import whole_number
from repgym.envs.errors import InputError, quote

MAX_TILED_WORLDS = 16


class SharedVecEnv(VecEnv):
    """A `VecEnv` whose rows share one object, and have no environments of their own."""

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name)] * len(self._rows(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"The rows share one game, so their {quote(attr_name)} cannot be set.")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False] * len(self._rows(indices))

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        every = range(self.num_envs)
        if indices is None:
            return list(every)
        chosen = [indices] if isinstance(indices, int | np.integer) else list(indices)
        if not all(-self.num_envs <= index < self.num_envs for index in chosen):
            raise IndexError(f"indices = {quote(chosen)} go past the {self.num_envs:,} rows.")
        return [every[index] for index in chosen]


class SeatVecEnv(VectorAdapter, SharedVecEnv):
    """One row for each seat: row `world * seats + seat`. Ended episodes reset at once.

    Args:
        game: The batch of worlds.
        render_mode: `ansi`, `rgb_array` or `human`.
        flat_masks: Put each row's `int8` mask in its info, as `action_mask`.
        flat_actions: Make the action one `Discrete` choice among all combinations of options.

    Raises:
        InputError: If an argument is not allowed, or the game has no seats.
    """

    def __init__(
        self,
        game: Game[Any],
        render_mode: str | None = None,
        flat_masks: bool = False,
        flat_actions: bool = False,
    ) -> None:
        self._attach(game, render_mode, flat_masks, flat_actions)
        layout = self.game.layout
        super().__init__(
            game.worlds * game.seats, layout.observation_space(), layout.action_space()
        )
        self._fixed |= {"num_envs"}
        self.metadata = render_metadata()
        self._next_seed: int | Seeds | None = None
        self._actions: Any = None
        self._returns = np.zeros(self.num_envs)
        self._parameters: list[dict[str, Any]] = []
        self._shared_infos: list[dict[str, Any]] = []
        self._started = time.time()

    def seed(self, seed: int | Seeds | None = None) -> Sequence[int | None]:
        """Seed the next reset.

        Args:
            seed: One seed, which gives each world a stream of its own, or a list with one for
                each world, which then plays as a single environment would from that seed. With
                None, the streams continue.

        Returns:
            The seed of each row.

        Raises:
            InputError: If a seed is not a whole number, or a list does not fit the worlds.
        """
        if not is_list(seed):
            self._next_seed = one = None if seed is None else whole_number("seed", seed, least=0)
            return [one] * self.num_envs
        self._next_seed = checked_seeds(seed, self.game.worlds)
        return [each for each in self._next_seed for _ in range(self.game.seats)]

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Check the options of the next reset. No game takes any, so each gives a warning.

        Args:
            options: A mapping, or one for each row.

        Raises:
            InputError: If an option names a parameter of the game.
        """
        for each in options if isinstance(options, list | tuple) else [options]:
            self._check_options(each)

    def reset(self) -> Observations:
        """Start a new episode in every world.

        Returns:
            The observations, `[rows, features]`.
        """
        observations = self._reset_worlds(self._next_seed)
        self._next_seed = None
        self._returns[:] = 0
        if self._varying is not None:
            self._parameters[:] = self._varying.seat_parameters()
            self._shared_infos.clear()
        if self.flat_masks or self._varying is not None:
            self.reset_infos = self._infos()
        return observations.reshape(self.num_envs, -1)

    def step_async(self, actions: Any) -> None:
        """Take the actions of the next step.

        Args:
            actions: `[rows, heads]` or, with `flat_actions`, `[rows]`.

        Raises:
            InputError: If they have another shape, or an option does not exist.
        """
        # This bypasses the check in `__setattr__`, which would slow the steps of a small batch.
        vars(self)["_actions"] = self.game.layout.checked_actions(actions, (self.num_envs,))

    def step_wait(self) -> VecEnvStepReturn:
        """Play the actions that `step_async` took.

        Returns:
            The observations, rewards, dones and infos, each with one entry for each row.
        """
        transition = self.game.step(self._actions.reshape(self.game.worlds, self.game.seats, -1))
        rewards = transition.rewards.reshape(-1)
        observations = transition.observations.reshape(self.num_envs, -1)
        np.add(self._returns, rewards, out=self._returns)
        infos = self._infos(transition.done)
        if transition.done:
            self._add_endings(infos, transition, observations)
            # A pending seed is for the caller's next reset, and not for this automatic one.
            pending, self._next_seed = self._next_seed, None
            observations, self._next_seed = self.reset(), pending
        dones = np.full(self.num_envs, transition.done)
        return observations, rewards.astype(np.float32), dones, infos

    def _add_endings(
        self, infos: list[dict[str, Any]], last: Transition, observations: Observations
    ) -> None:
        elapsed, steps = round(time.time() - self._started, 6), self.game.steps
        rows = zip(observations, self._returns.tolist(), episode_summaries(self.game), strict=True)
        for info, (observation, total, summary) in zip(infos, rows, strict=True):
            info["terminal_observation"], info["TimeLimit.truncated"] = observation, last.truncated
            info["episode"] = {"r": total, "l": steps, "t": elapsed}
            info.update(summary)

    def _infos(self, is_last: bool = False) -> list[dict[str, Any]]:
        infos: list[dict[str, Any]]
        if self._varying is None:
            infos = [{} for _ in range(self.num_envs)]
        elif is_last or self.flat_masks:
            infos = [{"parameters": drawn} for drawn in self._parameters]
        else:
            # New dicts at every step would keep the garbage collector busy. So an episode's steps
            # share theirs, until the caller adds to one.
            if sum(map(len, self._shared_infos)) != self.num_envs:
                self._shared_infos[:] = [{"parameters": drawn} for drawn in self._parameters]
            infos = self._shared_infos.copy()
        if self.flat_masks:
            for info, mask in zip(infos, self.action_masks().view(np.int8), strict=True):
                info["action_mask"] = mask
        return infos

    def render(self, mode: str | None = None) -> Any:
        """Show the game.

        Args:
            mode: None, or the `render_mode`.

        Returns:
            A tiled picture of the first worlds, or the first world's table.
        """
        if self.render_mode is None or mode not in (None, self.render_mode):
            return super().render(mode)
        if self.render_mode != "rgb_array":
            return self._render_world(0)
        worlds = range(min(self.game.worlds, MAX_TILED_WORLDS))
        frames: list[Any] = [self._render_world(world) for world in worlds]
        return tile_images(frames)

    def get_images(self) -> Sequence[Any]:
        """Draw every world. Only the mode `rgb_array` has pictures.

        Returns:
            For each row, its world's picture or None.
        """
        if self.render_mode != "rgb_array":
            warnings.warn(f"The render mode is {self.render_mode}, not rgb_array.", stacklevel=2)
            return [None] * self.num_envs
        frames = map(self._render_world, range(self.game.worlds))
        return [frame for frame in frames for _ in range(self.game.seats)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each row's attribute or, if rows have none of that name, the vector's own.

        Args:
            attr_name: Its name.
            indices: The rows. By default, all.

        Returns:
            One value for each of those rows.

        Raises:
            AttributeError: If neither has it.
        """
        if attr_name in SHARED_ATTRIBUTES or (
            attr_name in vars(self) and not hasattr(self.envs[0], attr_name)
        ):
            return super().get_attr(attr_name, indices)
        return [getattr(self.envs[row], attr_name) for row in self._rows(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of some rows.

        Args:
            attr_name: `render_mode`, `flat_masks`, or a name of your own.
            value: What each of those rows gets.
            indices: The rows. By default, all.

        Raises:
            InputError: If the name is fixed, as the game's parameters are, or if all rows share
                it and only some are named.
        """
        rows = self._rows(indices)
        self._set_rows(attr_name, rows, [value] * len(rows))

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """Call a method of some rows.

        Args:
            method_name: Such as `action_masks` or `render`.
            *arguments: Passed to the method.
            indices: The rows. By default, all.
            **keywords: Passed to the method.

        Returns:
            One result for each of those rows.

        Raises:
            AttributeError: If a single environment has no such method.
            InputError: If it is `reset` or `step`, which one row cannot do alone.
        """
        return self._call_rows(method_name, self._rows(indices), arguments, keywords)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Whether some rows act as if they had a wrapper.

        Args:
            wrapper_class: The wrapper.
            indices: The rows. By default, all.

        Returns:
            For each row, True only for `Monitor`. The rows keep its records of episodes, so SB3
            reports true returns even behind a wrapper that rescales rewards.
        """
        return [wrapper_class is Monitor] * len(self._rows(indices))


class GameLogger(BaseCallback):
    """Logs `decisions/NAME` and `metrics/NAME` after each rollout in which episodes ended.

    Each is the mean over those episodes in which it is defined. It reads the infos, so it works
    behind any wrapper that passes them on.
    """

    def _on_training_start(self) -> None:
        self._values: dict[str, list[float]] = defaultdict(list)

    def _on_step(self) -> bool:
        for row in np.flatnonzero(self.locals["dones"]):
            info = self.locals["infos"][row]
            for group in ("decisions", "metrics"):
                for name, value in info.get(group, {}).items():
                    self._values[f"{group}/{name}"].append(value)
        return True

    def _on_rollout_end(self) -> None:
        for tag, values in self._values.items():
            self.logger.record(tag, fmean(values))
        self._values.clear()
