"""The registry of games by name and version, which also feeds PettingZoo's and Gymnasium's."""

import pkgutil
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import gymnasium
import pettingzoo

from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.user_code import cause_of
from repgym.envs.user_code.model import Model, is_model

if TYPE_CHECKING:
    from repgym.envs.core.config import Preset
    from repgym.envs.core.game import Game

# The adapters load Numba, so the libraries are given only their names.
PARALLEL_ENV = "repgym.envs.adapters.pettingzoo_envs:ParallelGame"
AEC_ENV = "repgym.envs.adapters.pettingzoo_envs:aec_game"
SINGLE_ENV = "repgym.envs.adapters.gymnasium_envs:SingleSeatEnv"
VECTOR_ENV = "repgym.envs.adapters.gymnasium_envs:SingleSeatVectorEnv"
GAME_OF_MODEL = "repgym.envs.models.game:game_of"
ENTRY_POINTS = "repgym.games"

# A name or a place, the class of a game, or a model.
GameSource: TypeAlias = "str | type[Game[Any]] | type[Model] | Model"


@dataclass(frozen=True)
class Registration:
    """A game's class, which is imported only when it is needed."""

    name: str
    version: int
    entry_point: GameSource

    @cached_property
    def loaded(self) -> "type[Game[Any]]":
        given, subject = self.entry_point, f"The game {self.name}_v{self.version}"
        if (found := as_game(resolved(subject, given), self.name, self.version)) is None:
            raise InputError(f"{subject} is {quote(given)}, which is not a subclass of Game.")
        return found


def is_game(given: object) -> bool:
    """Whether it is the class of a game, or a model."""
    from repgym.envs.core.game import Game

    return is_model(given) or (isinstance(given, type) and issubclass(given, Game))


def as_game(given: Any, name: str = "", version: int = 0) -> "type[Game[Any]] | None":
    """The class of a game or of a model's game, which gets this name. None for anything else."""
    if is_model(given):
        given = pkgutil.resolve_name(GAME_OF_MODEL)(given, name, version)
    return given if is_game(given) else None


def resolved(subject: str, given: object) -> object:
    """What `module:NAME` stands for, or else the object itself. An error starts with `subject`."""
    try:
        return pkgutil.resolve_name(given) if isinstance(given, str) else given
    except (Exception, SystemExit) as failure:
        raise InputError(f"{subject} cannot be loaded: {cause_of(failure)}.") from failure


_GAMES: dict[str, Registration] = {}


def register(name: str, version: int, entry_point: GameSource) -> None:
    """Make a game known to repgym, PettingZoo and Gymnasium.

    Its class lists its scenarios in `presets`, and its scripts and solver in `playbook`. An
    installed package needs no call: it lists `NAME_vN = "module:Class"` in the entry point group
    `repgym.games`.

    Args:
        name: The game's `name`.
        version: Its `version`. A change of rules takes a new one.
        entry_point: The class, a `Model`, or `module:Class`, which is imported when it is needed.
    """
    versioned = f"{name}_v{version}"
    _GAMES[versioned] = Registration(name, version, entry_point)
    zoo_id, arguments = f"repgym/{name}-v{version}", {"game": versioned}
    pettingzoo.register("parallel", zoo_id, PARALLEL_ENV, kwargs=arguments)
    pettingzoo.register("aec", zoo_id, AEC_ENV, kwargs=arguments)
    gym_id = f"repgym/{name.capitalize()}-v{version}"
    gymnasium.register(gym_id, SINGLE_ENV, vector_entry_point=VECTOR_ENV, kwargs=arguments)


def register_installed() -> None:
    """Register other packages' games without importing them. A name that is taken is skipped."""
    entries = []
    for each in metadata.entry_points(group=ENTRY_POINTS):
        if match := re.fullmatch(r"(.*?)(?:[_-]v(\d+))?", each.name):
            entries.append((match[1], int(match[2] or 0), each.value))
    for name, version, place in sorted(entries):
        if f"{name}_v{version}" not in _GAMES:
            with suppress(Exception):  # The libraries refuse some names, which repgym still takes.
                register(name, version, place)


def game_names() -> list[str]:
    """List the registered games.

    Returns:
        Each as `name_vN`, the built-in ones first.
    """
    return list(_GAMES)


def game_type(name: str) -> "type[Game[Any]]":
    """Find a registered game.

    Args:
        name: `name_vN`, or `name` for its newest version.

    Returns:
        Its class.

    Raises:
        InputError: If there is no such game, or it cannot be imported.
    """
    known = _by_name()
    if not isinstance(name, str) or name not in known:
        raise InputError(f"unknown game {quote(name)}. {suggest(name, known)}")
    return known[name].loaded


def _by_name() -> dict[str, Registration]:
    newest = {entry.name: entry for entry in sorted(_GAMES.values(), key=lambda e: e.version)}
    return newest | _GAMES


def auditable_game(name: str) -> "type[Game[Any]]":
    """As `game_type`, but the class must be complete, and registered under its own name."""
    kind = game_type(name)
    kind.require_declarations()
    if kind.versioned_name() not in _GAMES or game_type(kind.versioned_name()) is not kind:
        raise InputError(
            f"The game {name} calls itself {kind.versioned_name()}. Give its class the name and "
            "the version that it is registered under."
        )
    return kind


def scenarios(games: list[str] | None = None) -> "Iterator[tuple[str, type[Game[Any]], Preset]]":
    """Each named scenario of each game that loads. A name that is taken becomes `GAME_vN/NAME`."""
    taken = set()
    for game in games or [*_GAMES]:
        with suppress(InputError):
            kind = auditable_game(game)
            for name, preset in kind.scenarios().items():
                yield f"{game}/{name}" if name in taken else name, kind, preset
                taken.add(name)


def is_built_in(game: str) -> bool:
    """Whether this versioned name stands for the game that comes with repgym."""
    place = f"repgym.envs.{game.rpartition('_v')[0]}.game:"
    return game in _GAMES and str(_GAMES[game].entry_point).startswith(place)


def find_scenario(name: str) -> "tuple[type[Game[Any]], Preset] | None":
    """Find a scenario by name, importing few games. A game's name gives its first scenario."""
    likely = f"{name.partition('-')[0]}_v0"  # Built-in scenarios are named after their games.
    listed = chain(scenarios([likely]) if is_built_in(likely) else (), scenarios())
    found = next(((kind, preset) for own, kind, preset in listed if own == name), None)
    if found is None and name in _by_name():
        kind = auditable_game(name)
        return kind, next(iter(kind.scenarios().values()))
    return found


def presets() -> "dict[str, tuple[type[Game[Any]], Preset]]":
    """Every named scenario with its game."""
    return {name: (kind, preset) for name, kind, preset in scenarios()}


def faults() -> dict[str, str]:
    """For each registered game that cannot be audited, the reason."""
    found = {}
    for name in [*_GAMES]:
        try:
            auditable_game(name)
        except InputError as failure:
            found[name] = str(failure)
    return found


def make_game(
    name: GameSource, worlds: int = 1, time_limit: int | None = None, **parameters: Any
) -> "Game[Any]":
    """Make a batch of worlds of a game.

    Args:
        name: `name_vN`, or `name` for its newest version, or a game's class, or a `Model`.
        worlds: How many to play at once.
        time_limit: The step at which to truncate an episode, if before its horizon.
        **parameters: The fields of the game's config. `ratings`, a file or a DataFrame, takes some
            from a rating log.

    Returns:
        The game, which needs a `reset`.

    Raises:
        InputError: If there is no such game, an argument is not allowed, or memory is short.
    """
    kind = as_game(name) or game_type(cast(str, name))
    ratings = parameters.pop("ratings", None)
    if ratings is not None:
        from repgym.envs.data.ratings import read_ratings

        measured = kind.fit(read_ratings(ratings), parameters).parameters
        kind.config_type.check_overrides(measured, parameters)
        parameters = measured | parameters
    game = kind(kind.config_type.parse(parameters), worlds, time_limit)
    if game.worlds > 1:
        game.config.require_separate_worlds()
    return game
