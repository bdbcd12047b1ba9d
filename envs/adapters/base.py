"""What all adapters share: the game behind them, its settings, rendering, and final infos."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from repgym.envs.arrays import Frame
from repgym.envs.common.variation import Varying
from repgym.envs.core.flat_actions import FlatActions
from repgym.envs.core.game import Game
from repgym.envs.core.measures import Tally
from repgym.envs.core.wrapper import layers_of
from repgym.envs.errors import InputError, quote, suggest, warn
from repgym.envs.mechanisms.config import MechanismConfig
from repgym.envs.registry import make_game

RENDER_MODES = ("ansi", "human", "rgb_array")
# Like the game's parameters, these are fixed when an environment is made.
ARGUMENTS = frozenset(
    {"ratings", "worlds", "seats", "horizon", "time_limit", "max_cycles", "max_episode_steps"}
    | {"flat_actions", "vary", "observe_parameters"}
)
MECHANISM_KEYS = ("mechanism", "mechanism_options")
# PettingZoo's API tests reset with this, to see that the argument exists.
PROBE_OPTION = "options"


def truth_value(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} = {quote(value)} is not allowed. It must be True or False.")
    return value


def render_metadata() -> dict[str, Any]:
    return {"render_modes": list(RENDER_MODES), "render_fps": 4}


class Adapter:
    """A mixin for an adapter that holds a `game`.

    Assigning to the name of a game's parameter would change nothing, so it is refused.
    """

    game: Game[Any]
    render_mode: str | None
    flat_masks: bool
    # Names of parameters that are working attributes of this interface.
    _settable: ClassVar[frozenset[str]] = frozenset()
    _fixed: frozenset[str] = frozenset()
    _has_new_generator = False
    # The layer of the game that draws its parameters, if any does.
    _varying: Varying | None = None

    def _attach(
        self, game: Game[Any], render_mode: str | None, flat_masks: bool, flat_actions: bool
    ) -> None:
        self.render_mode, self.flat_masks = render_mode, flat_masks
        if game.seats == 0:
            raise InputError("agents = 0 leaves no seat to control. It must be at least 1.")
        self.game = FlatActions(game) if truth_value("flat_actions", flat_actions) else game
        self._varying = next((e for e in layers_of(game) if isinstance(e, Varying)), None)
        kind = type(game.config)
        # Code written for Gym often assigns `_max_episode_steps`, which would do nothing here.
        names = ARGUMENTS.union(kind.model_fields, kind.aliases, ["_max_episode_steps"])
        self._fixed = names - self._settable

    def __setattr__(self, name: str, value: Any) -> None:
        self._require_settable(name)
        if name == "render_mode" and value is not None and value not in RENDER_MODES:
            raise InputError(f"unknown render_mode {quote(value)}. {suggest(value, RENDER_MODES)}")
        if name == "flat_masks":
            truth_value(name, value)
        super().__setattr__(name, value)
        if name == "np_random":
            self._has_new_generator = True

    def _require_settable(self, name: str) -> None:
        if name in self._fixed:
            remedy = self._remedy(name) or "Make a new one with the value that you want."
            raise InputError(f"{quote(name)} is fixed once the environment is made. {remedy}")

    def _remedy(self, name: str) -> str | None:
        is_changeable = isinstance(self.game.config, MechanismConfig) and name in MECHANISM_KEYS
        return "Call set_mechanism to change it between episodes." if is_changeable else None

    def set_mechanism(self, mechanism: object, options: Mapping[str, Any] | None = None) -> None:
        """Change the mechanism of every world, from the next reset on, automatic or not.

        The running episode keeps the old one. An instance is copied now, so call this again after
        each change to it.

        Args:
            mechanism: A built-in name, `FILE.py:CLASS`, `MODULE:CLASS`, a class or an instance.
            options: Keywords for its constructor. Those of the old mechanism are dropped.

        Raises:
            InputError: If the game takes no mechanism, or this one cannot be played or would
                change the spaces. Nothing changes then.
        """
        self.game.set_mechanism(mechanism, options)

    def _check_options(self, options: object) -> None:
        """No game takes options. Unknown ones only warn, as they may be meant for a wrapper."""
        if options is None:
            return
        if not isinstance(options, Mapping):
            raise InputError(f"options = {quote(options)} is not allowed. It must be a dict.")
        for name in options:
            if name in self._fixed or name in self._settable:
                remedy = self._remedy(name) or "Give it when you make the environment."
                raise InputError(f"{quote(name)} is not an option of reset. {remedy}")
        if unused := [name for name in options if name != PROBE_OPTION]:
            warn(f"The game takes no options at a reset, so it ignores {quote(unused)}.")

    def _seed_for_reset(self, seed: Any) -> Any:
        """An `np_random` that the caller has assigned seeds the next reset that has no seed."""
        if not self._has_new_generator:
            return seed
        self._has_new_generator = False
        generator: np.random.Generator = self.np_random  # type: ignore[attr-defined]
        return int(generator.integers(2**63)) if seed is None else seed

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each column of an observation."""
        return self.game.layout.feature_names

    @property
    def head_names(self) -> tuple[str, ...]:
        """The name of each column of an action."""
        return self.game.layout.head_names

    def _render_world(self, world: int) -> Frame | str | None:
        if self.render_mode is None:
            return None
        self.game.require_started()
        scoreboard = self.game.scoreboard(world)
        if self.render_mode == "rgb_array":
            return scoreboard.as_frame()
        if self.render_mode == "ansi":
            return scoreboard.as_text()
        print(scoreboard.as_text(), end="\n\n")
        return None

    def _render_if_human(self) -> None:
        if self.render_mode == "human":
            self._render_world(0)


def one_seat_game(
    name: str, worlds: int, time_limit: int | None, parameters: dict[str, Any]
) -> Game[Any]:
    """The game with a single seat among residents, as Gymnasium needs it."""
    if parameters.get("agents", 1) != 1:
        raise InputError(
            f"agents = {quote(parameters['agents'])} is not allowed, as Gymnasium controls one "
            "seat. For more, use PettingZoo or repgym.training.make_vec_env."
        )
    return make_game(name, worlds, time_limit, **(parameters | {"agents": 1}))


Summary = dict[str, dict[str, float]]


def episode_summaries(game: Game[Any]) -> list[Summary]:
    """For each seat of each world: its own `decisions`, and the world's `metrics`.

    A figure with no cases is left out. A game that does not tell seats apart gives their mean.
    """
    metrics, own = _ratios(game.metric_tallies(), game.worlds), game.seat_tallies()
    sharing = 1 if own else game.seats
    decisions = _ratios(own or game.decision_tallies(), game.worlds * game.seats // sharing)
    return [
        {"decisions": decisions[row // sharing], "metrics": metrics[row // game.seats].copy()}
        for row in range(game.worlds * game.seats)
    ]


def _ratios(tallies: Mapping[str, Tally], rows: int) -> list[dict[str, float]]:
    table = np.array([*tallies.values()]).reshape(len(tallies), 2, rows).T.tolist()
    return [
        {name: total / count for name, total, count in zip(tallies, *row, strict=True) if count}
        for row in table
    ]


def vector_summaries(game: Game[Any]) -> dict[str, Any]:
    """The same figures for one seat in each world, in the format of Gymnasium's vector infos."""
    infos: dict[str, Any] = {}
    for key, tallies in (
        ("decisions", game.decision_tallies()),
        ("metrics", game.metric_tallies()),
    ):
        infos[key], infos[f"_{key}"] = {}, np.ones(game.worlds, bool)
        for name, (total, cases) in tallies.items():
            if cases.any():
                ratios = np.divide(total, cases, out=np.zeros(game.worlds), where=cases > 0)
                infos[key] |= {name: ratios, f"_{name}": cases > 0}
    return infos
