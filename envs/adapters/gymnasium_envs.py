"""Gymnasium's single and vector interfaces: one seat among residents, in one world or many."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from repgym.envs.adapters.base import (
    Adapter,
    episode_summaries,
    one_seat_game,
    render_metadata,
    vector_summaries,
)
from repgym.envs.adapters.rows import LOCKSTEP, Seeds, VectorAdapter, is_list
from repgym.envs.arrays import Actions, Floats, Masks, Observations
from repgym.envs.errors import InputError, quote


class SingleSeatEnv(Adapter, gymnasium.Env[Observations, Actions]):
    """One world, seen from its only seat.

    Args:
        game: The game's name.
        render_mode: `ansi`, `rgb_array` or `human`.
        flat_masks: Make `info["action_mask"]` one `int8` array of every head's options, and not
            the tuple that `MultiDiscrete.sample` takes.
        flat_actions: Make the action one `Discrete` choice among all combinations of options.
        **parameters: The game's.

    Raises:
        InputError: If an argument is not allowed.
    """

    metadata = render_metadata()

    def __init__(
        self,
        game: str,
        render_mode: str | None = None,
        *,
        flat_masks: bool = False,
        flat_actions: bool = False,
        **parameters: Any,
    ) -> None:
        self._attach(
            one_seat_game(game, 1, None, parameters), render_mode, flat_masks, flat_actions
        )
        self.metadata = render_metadata()  # Gymnasium 1.2's vectors write their mode into it.
        self.observation_space = self.game.layout.observation_space()
        self.action_space = self.game.layout.action_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        self._check_options(options)
        observations = self.game.reset(self._seed_for_reset(seed))
        super().reset(seed=None if seed is None else int(seed))
        self._render_if_human()
        return observations[0, 0], self._info()

    def step(self, action: Actions) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        actions = self.game.layout.checked_actions(action, ())[None, None]
        observations, rewards, terminated, truncated = self.game.step(actions)
        self._render_if_human()
        info = self._info() if self.game.running else self._info() | episode_summaries(self.game)[0]
        return observations[0, 0], float(rewards[0, 0]), terminated, truncated, info

    def action_masks(self) -> Masks:
        """The seat's flat mask, as sb3-contrib expects it."""
        self.game.require_started()
        mask: Masks = self.game.action_masks()[0, 0]
        return mask

    def render(self) -> Any:
        return self._render_world(0)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        self._require_settable(name)  # Otherwise a wrapper would keep the value, unused.
        return super().set_wrapper_attr(name, value, force=force)

    def _info(self) -> dict[str, Any]:
        mask = self.game.action_masks()[0, 0]
        if self.flat_masks:
            return {"action_mask": mask.view(np.int8)}
        return {"action_mask": self.game.layout.split_mask(mask)}


class SingleSeatVectorEnv(VectorAdapter, VectorEnv[Observations, Actions, Any]):
    """One seat in each of `num_envs` worlds, which all end on the same step.

    Args:
        game: The game's name.
        num_envs: How many worlds.
        render_mode: `ansi`, `rgb_array` or `human`.
        max_episode_steps: A limit that truncates.
        autoreset_mode: When ended worlds reset: any `AutoresetMode`, or its value.
        flat_masks: Make `info["action_mask"]` an `int8` array, as the sync vector's then is. It
            is otherwise boolean.
        flat_actions: Make the action one `Discrete` choice among all combinations of options.
        **parameters: The game's.

    Raises:
        InputError: If an argument is not allowed.
    """

    metadata = render_metadata() | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        game: str,
        num_envs: int = 1,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        flat_masks: bool = False,
        flat_actions: bool = False,
        **parameters: Any,
    ) -> None:
        self.metadata, self.autoreset_mode = render_metadata(), autoreset_mode
        self.num_envs = num_envs
        batch = one_seat_game(game, num_envs, max_episode_steps, parameters)
        self._attach(batch, render_mode, flat_masks, flat_actions)
        self._fixed |= {"num_envs"}
        self.single_observation_space = self.game.layout.observation_space()
        self.single_action_space = self.game.layout.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When ended worlds reset."""
        mode: AutoresetMode = self.metadata["autoreset_mode"]
        return mode

    @autoreset_mode.setter
    def autoreset_mode(self, mode: AutoresetMode | str) -> None:
        try:
            self.metadata["autoreset_mode"] = AutoresetMode(mode)
        except ValueError:
            modes = ", ".join(quote(each.value) for each in AutoresetMode)
            raise InputError(
                f"autoreset_mode = {quote(mode)} is not allowed. It must be one of {modes}."
            ) from None

    def reset(
        self, *, seed: int | Seeds | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode in every world.

        Args:
            seed: One seed, which gives each world a stream of its own, or a list with one for
                each world, which then plays as a single environment would from that seed. A world
                whose seed is None continues its stream.
            options: Only a `reset_mask` that selects every world.

        Returns:
            The observations and the infos.

        Raises:
            InputError: If the seeds do not fit, or the options select some worlds or name one of
                the game's parameters.
        """
        if isinstance(options, Mapping) and "reset_mask" in options:
            options = dict(options)
            mask = options.pop("reset_mask")
            if np.shape(mask) not in ((), (self.num_envs,)) or not np.all(mask):
                raise InputError(f"{LOCKSTEP}, so reset_mask must select them all.")
        self._check_options(options)
        observations = self._reset_worlds(self._seed_for_reset(seed))
        first: Any = seed[0] if is_list(seed) else seed
        super().reset(seed=None if first is None else int(first))
        self._render_if_human()
        return observations[:, 0], self._infos()

    def step(self, actions: Actions) -> tuple[Observations, Floats, Masks, Masks, dict[str, Any]]:
        game = self.game
        game.require_started()
        if game.running or self.autoreset_mode is not AutoresetMode.NEXT_STEP:
            actions = game.layout.checked_actions(actions, (self.num_envs,))
            observations, rewards, terminated, truncated = game.step(actions[:, None])
            truncated = truncated or game.steps == game.time_limit  # As `TimeLimit` does.
        else:
            observations, rewards = game.reset(), np.zeros((self.num_envs, 1))
            terminated = truncated = False
        self._render_if_human()
        infos = self._infos() if game.running else self._infos() | vector_summaries(game)
        if not game.running and self.autoreset_mode is AutoresetMode.SAME_STEP:
            infos = self._for_all(
                final_obs=np.fromiter(observations[:, 0], object, self.num_envs), final_info=infos
            )
            observations = game.reset()
            self._render_if_human()
            infos |= self._infos()
        return (
            observations[:, 0],
            rewards[:, 0],
            np.full(self.num_envs, terminated),
            np.full(self.num_envs, truncated),
            infos,
        )

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode in (None, "human"):
            self._render_if_human()
            return None
        return tuple(self._render_world(world) for world in range(self.num_envs))

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Call a method of each world's environment, or read an attribute of it.

        Args:
            name: Such as `action_masks`, `render` or `feature_names`.
            *arguments: The method's.
            **keywords: The method's.

        Returns:
            One result for each world.

        Raises:
            AttributeError: If a single environment has no such name.
            InputError: If it is `reset` or `step`, which one world cannot do alone.
        """
        if callable(getattr(self.envs[0], name)):
            return tuple(self._call_rows(name, range(self.num_envs), arguments, keywords))
        return tuple(getattr(row, name) for row in self.envs)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call` with no arguments, as in Gymnasium's own vectors."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute of each world's environment.

        Args:
            name: `render_mode`, `flat_masks`, or a name of your own.
            values: One value for all, or a list or tuple with one for each world.

        Raises:
            InputError: If the name is fixed, as the game's parameters are, or the values do not
                fit the worlds.
        """
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(
                f"A list of values for {quote(name)} must have one for each of the "
                f"{self.num_envs:,} worlds. It has {len(values):,}."
            )
        self._set_rows(name, range(self.num_envs), values)

    def _infos(self) -> dict[str, Any]:
        masks = self.game.action_masks()[:, 0]
        return {
            "action_mask": masks.view(np.int8) if self.flat_masks else masks,
            "_action_mask": np.ones(self.num_envs, bool),
        }

    def _for_all(self, **infos: Any) -> dict[str, Any]:
        """Add the `_key` flags that tell Gymnasium that every world has each info."""
        return infos | {f"_{key}": np.ones(self.num_envs, bool) for key in infos}
