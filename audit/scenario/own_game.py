"""A game that is not registered: a class that was given in Python, or one named by its file."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

from repgym.envs.core import Game
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.mechanisms.names import CLASS_NAME, MODULE_NAME, with_full_path
from repgym.envs.registry import auditable_game, game_names
from repgym.envs.user_code import Code, code_of, load_code
from repgym.envs.user_code.modules import blamed

# Stands for the file of a game that no file's top level holds.
IN_PYTHON = "<python>"


class FoundGame(NamedTuple):
    """A game's class. One that is not registered has an `address`, and the `code` that made it."""

    kind: type[Game[Any]]
    address: str = ""
    code: Code = Code(None, ())


def is_game(given: object) -> bool:
    return isinstance(given, type) and issubclass(given, Game)


def names_code(name: object) -> bool:
    """Whether it is `FILE.py:NAME` or `MODULE:NAME`."""
    place, _, attribute = name.rpartition(":") if isinstance(name, str) else ("", "", "")
    is_place = place.lower().endswith(".py") or place == IN_PYTHON or MODULE_NAME.fullmatch(place)
    return bool(is_place and CLASS_NAME.fullmatch(attribute))


def find_game(given: Any, folder: Path = Path()) -> FoundGame:
    """A class, a registered name, or an address, whose code this runs. Paths start at `folder`."""
    if is_game(given):
        given.require_declarations()
        name = given.versioned_name()
        if name in game_names() and auditable_game(name) is given:
            return FoundGame(given)
        code = code_of(given.code or given)
        return FoundGame(given, _address_of(given, code), code._replace(value=None))
    if not names_code(given):
        return FoundGame(auditable_game(given))
    if given.startswith(IN_PYTHON):
        raise InputError("its game was made in Python. Give it again, as the key game.")
    address = with_full_path(given, folder)
    place, _, attribute = address.rpartition(":")
    with blamed(f"The game {given}"):
        code = load_code(place)
    members = vars(code.value)
    if not is_game(members.get(attribute)):
        games = [name for name, each in members.items() if is_game(each) and hasattr(each, "name")]
        hint = suggest(attribute, games) if games else "Make one with repgym.envs.from_pettingzoo."
        raise InputError(f"{place} has no game {quote(attribute)}. {hint}")
    members[attribute].require_declarations()
    return FoundGame(members[attribute], address, code._replace(value=None))


def _address_of(kind: type, code: Code) -> str:
    for source in code.sources:
        for name, member in vars(sys.modules[source.name]).items():
            if member is kind:
                return f"{source.path.as_posix()}:{name}"
    return f"{IN_PYTHON}:game"
