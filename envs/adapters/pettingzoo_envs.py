"""PettingZoo's Parallel and AEC interfaces, and the constructors that each game's module offers."""

from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from repgym.envs.adapters.base import Adapter, episode_summaries, render_metadata
from repgym.envs.arrays import Actions, Frame, Masks, Observations
from repgym.envs.core.game import Game, whole_number
from repgym.envs.core.wrapper import layers_of
from repgym.envs.errors import InputError, quote
from repgym.envs.registry import make_game

Infos = dict[str, dict[str, Any]]


class ParallelGame(Adapter, ParallelEnv[str, Observations, Any]):
    """One world whose seats act at once. Every seat stays until the episode ends.

    Args:
        game: The game's name, or an existing game with one world.
        render_mode: `ansi`, `rgb_array` or `human`.
        max_cycles: A limit that truncates.
        flat_masks: Make `info["action_mask"]` one `int8` array of every head's options, as TorchRL
            needs for unequal heads, and not the tuple that `MultiDiscrete.sample` takes.
        flat_actions: Make the action one `Discrete` choice among all combinations of options.
        **parameters: The game's.

    Raises:
        InputError: If an argument is not allowed.
    """

    _settable = frozenset({"agents", "max_cycles"})
    _np_random: np.random.Generator | None = None
    _seed: int | None = None
    # The seed of the first reset, if that is given none.
    first_seed: int | None = None

    def __init__(
        self,
        game: str | Game[Any],
        render_mode: str | None = None,
        max_cycles: int | None = None,
        *,
        flat_masks: bool = False,
        flat_actions: bool = False,
        **parameters: Any,
    ) -> None:
        if not isinstance(game, Game):
            game = make_game(game, 1, max_cycles, **parameters)
        elif game.worlds != 1 or parameters or max_cycles is not None:
            raise InputError("A game that is made already needs one world, and takes no settings.")
        self._attach(game, render_mode, flat_masks, flat_actions)
        self.metadata = render_metadata() | {
            "name": self.game.versioned_name(),
            "is_parallelizable": True,
        }
        self.possible_agents = [f"{self.game.seat_name}_{seat}" for seat in range(self.game.seats)]
        self.agents = []
        layout = self.game.layout
        self.observation_spaces = {
            name: layout.observation_space() for name in self.possible_agents
        }
        self.action_spaces = {name: layout.action_space() for name in self.possible_agents}
        self.state_space = self.game.state_space()

    @property
    def max_cycles(self) -> int:
        """The step at which an episode is cut short: the game's horizon, unless a limit is set.

        A new limit applies at once, and None removes it. It cannot lengthen the game.
        """
        return self.game.time_limit or self.game.horizon

    @max_cycles.setter
    def max_cycles(self, limit: int | None) -> None:
        *_, game = layers_of(self.game)
        game.time_limit = None if limit is None else whole_number("max_cycles", limit, least=1)

    @property
    def np_random(self) -> np.random.Generator:
        """A generator for wrappers, which `reset` seeds. Drawing from it leaves the game alone."""
        if self._np_random is None:
            self._np_random = np.random.default_rng(self._seed)
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observations], Infos]:
        self._check_options(options)
        if seed is None and self.game.episode < 0 and not self._has_new_generator:
            seed = self.first_seed
        observations = self.game.reset(self._seed_for_reset(seed))
        if seed is not None:
            self._seed, self._np_random = seed, None
        self.agents = list(self.possible_agents)
        self._render_if_human()
        return self._by_agent(observations[0]), self._infos()

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observations], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents and not actions and self.game.episode >= 0:
            return {}, {}, {}, {}, {}  # Wrappers step once more after the end.
        observations, rewards, terminated, truncated = self.game.step([self._in_order(actions)])
        infos = self._infos()
        if terminated or truncated:
            self.agents = []
            for info, summary in zip(infos.values(), episode_summaries(self.game), strict=True):
                info.update(summary)
        self._render_if_human()
        return (
            self._by_agent(observations[0]),
            self._by_agent(rewards.tolist()[0]),
            dict.fromkeys(self.possible_agents, terminated),
            dict.fromkeys(self.possible_agents, truncated),
            infos,
        )

    def action_masks(self) -> dict[str, Masks]:
        """Each seat's flat mask, as sb3-contrib expects it."""
        self.game.require_started()
        return self._by_agent(self.game.action_masks()[0])

    def state(self) -> Observations:
        self.game.require_started()
        state: Observations = self.game.state()[0]
        return state

    def render(self) -> Frame | str | None:
        return self._render_world(0)

    def _by_agent(self, values: Any) -> dict[str, Any]:
        # Not strict: exhausting an array's iterator raises, which costs more than a small step.
        return dict(zip(self.possible_agents, values))  # noqa: B905

    def _infos(self) -> Infos:
        masks = self.game.action_masks()[0]
        rows = masks.view(np.int8) if self.flat_masks else self.game.layout.split_masks(masks)
        pairs = zip(self.possible_agents, rows)  # noqa: B905
        infos: Infos = {agent: {"action_mask": row} for agent, row in pairs}
        if self._varying is not None:
            for info, drawn in zip(infos.values(), self._varying.seat_parameters(), strict=True):
                info["parameters"] = drawn
        return infos

    def _in_order(self, actions: Mapping[str, Any]) -> list[Any]:
        if not isinstance(actions, (dict, Mapping)):
            raise InputError("Actions must be a dict with one action for each agent.")
        if actions.keys() != self.action_spaces.keys():
            unknown = [agent for agent in actions if agent not in self.action_spaces]
            if unknown:
                raise InputError(f"There is no agent {quote(unknown[0])}. See possible_agents.")
            missing = next(agent for agent in self.possible_agents if agent not in actions)
            raise InputError(f'No action for "{missing}". Every agent acts at every step.')
        return [actions[agent] for agent in self.possible_agents]


def _forwarded(name: str) -> Any:
    """A property that reads and sets the attribute on the underlying parallel environment."""
    return property(
        lambda self: getattr(self.unwrapped, name),
        lambda self, value: setattr(self.unwrapped, name, value),
    )


class _ForwardedSettings:
    max_cycles = _forwarded("max_cycles")
    np_random = _forwarded("np_random")
    render_mode = _forwarded("render_mode")
    flat_masks = _forwarded("flat_masks")


class TurnTakingGame(_ForwardedSettings, parallel_to_aec_wrapper[str, Observations, Actions]):
    """Collects one action from each seat in turn, then plays the step."""

    env: ParallelGame

    def __init__(self, parallel: ParallelGame) -> None:
        super().__init__(parallel)
        self.game = parallel.game
        self.feature_names = parallel.feature_names
        self.head_names = parallel.head_names

    def observe(self, agent: str) -> Observations:
        observation: Observations = super().observe(agent)  # type: ignore[no-untyped-call]
        return observation.copy()

    def step(self, action: Any) -> None:
        agent = self.agent_selection
        if not (self.terminations[agent] or self.truncations[agent]):
            # Checked now, so the error reaches the seat at fault. Copied, as it is played later.
            action = self.game.layout.checked_actions(action, ()).copy()
        super().step(action)

    def set_mechanism(self, mechanism: object, options: Mapping[str, Any] | None = None) -> None:
        """As for the parallel environment, from the next reset on."""
        self.env.set_mechanism(mechanism, options)

    def action_masks(self) -> Masks:
        """The flat mask of the seat whose turn it is."""
        return self.env.action_masks()[self.agent_selection]


class OrderedGame(_ForwardedSettings, OrderEnforcingWrapper[str, Observations, Any]):
    """PettingZoo's usual outer wrapper, except that it refuses assignments to parameters."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "env" and "env" in vars(self):
            cast(ParallelGame, self.unwrapped)._require_settable(name)
        object.__setattr__(self, name, value)

    def last(self, observe: bool = True) -> Any:
        # The inherited method is slow, as it looks up five attributes through __getattr__.
        has_started = cast(TurnTakingGame, self.env).game.episode >= 0
        return self.env.last(observe) if has_started else super().last(observe)

    def __str__(self) -> str:
        return str(self.env)


def aec_game(game: str, **arguments: Any) -> AECEnv[str, Observations, Any]:
    """The game as an AEC environment. It takes the arguments of `ParallelGame`."""
    return OrderedGame(TurnTakingGame(ParallelGame(game, **arguments)))


DOCSTRING = """Make `{game}` as a PettingZoo environment whose seats act {when}.

Args:
    render_mode: `ansi`, `rgb_array` or `human`.
    max_cycles: A limit that truncates.
    flat_masks: Make `info["action_mask"]` one `int8` array, and not one for each head.
    flat_actions: Make the action one `Discrete` choice among all combinations of options.
    **parameters: The fields of the game's config.

Returns:
    One world, which needs a `reset`.

Raises:
    InputError: If an argument is not allowed.
"""


def constructors(game: str) -> tuple[partial[Any], partial[ParallelGame]]:
    """The `env` and the `parallel_env` of the game with this versioned name."""
    env, parallel_env = partial(aec_game, game), partial(ParallelGame, game)
    env.__doc__ = DOCSTRING.format(game=game, when="in turn")
    parallel_env.__doc__ = DOCSTRING.format(game=game, when="at once")
    return env, parallel_env
