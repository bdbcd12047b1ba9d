"""A user's own game, mechanism or rule: finding its code, checking it, and recording it."""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from repgym.audit.scenario.inputs import InputFile
from repgym.envs.core import Game, GameConfig
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.stored import write_whole
from repgym.envs.mechanisms.check import require_sound, unforgotten_identity
from repgym.envs.mechanisms.config import CodeConfig, MechanismConfig, Supplied
from repgym.envs.mechanisms.loading import load_mechanism
from repgym.envs.mechanisms.names import CLASS_NAME, MODULE_NAME, address_of, with_full_path
from repgym.envs.registry import as_game, auditable_game, game_names, is_game
from repgym.envs.user_code import Code, code_at, code_of, load_code, read_source
from repgym.envs.user_code.model import is_model
from repgym.envs.user_code.modules import blamed

# Stands for the file of a game that no file's top level holds.
IN_PYTHON = "<python>"


class FoundGame(NamedTuple):
    """A game's class. One that is not registered has an `address`, and the `code` that made it."""

    kind: type[Game[Any]]
    address: str = ""
    code: Code = Code(None, ())


def names_code(name: object) -> bool:
    """Whether it is `FILE.py:NAME` or `MODULE:NAME`."""
    place, _, attribute = name.rpartition(":") if isinstance(name, str) else ("", "", "")
    is_place = place.lower().endswith(".py") or place == IN_PYTHON or MODULE_NAME.fullmatch(place)
    return bool(is_place and CLASS_NAME.fullmatch(attribute))


def find_game(given: Any, folder: Path = Path()) -> FoundGame:
    """A class, a model, a registered name, or an address from `folder`, whose code this runs."""
    if (kind := as_game(given)) is not None:
        kind.require_declarations()
        name = kind.versioned_name()
        if name in game_names() and auditable_game(name) is kind:
            return FoundGame(kind)
        code = code_of(kind.code or kind)
        return FoundGame(kind, _address_of(given, kind, code), code._replace(value=None))
    if not names_code(given):
        return FoundGame(auditable_game(given))
    if given.startswith(IN_PYTHON):
        raise InputError("its game was made in Python. Give it again, as the key game.")
    address = with_full_path(given, folder)
    place, _, attribute = address.rpartition(":")
    with blamed(f"The game {given}"):
        code = load_code(place)
    members = vars(code.value)
    if (kind := as_game(members.get(attribute))) is None:
        games = [
            name
            for name, each in members.items()
            if is_model(each) or (is_game(each) and hasattr(each, "name"))
        ]
        hint = "Derive a class from repgym.envs.Model, or call repgym.envs.from_pettingzoo."
        if hasattr(members.get(attribute), "admits"):
            hint = f"It looks like a ban rule. Give the scenario bans, with --set rule={given}."
        elif hasattr(members.get(attribute), "trust"):
            hint = f"It looks like a mechanism. Give a scenario, with --set mechanism={given}."
        elif games and attribute not in members:
            hint = suggest(attribute, games)
        raise InputError(f"{place} has no game {quote(attribute)}. {hint}")
    kind.require_declarations()
    return FoundGame(kind, address, code._replace(value=None))


def _address_of(given: object, kind: type[Game[Any]], code: Code) -> str:
    for source in code.sources:
        for name, member in vars(sys.modules[source.name]).items():
            if member is given or (is_model(member) and member is kind.code):
                return f"{source.path.as_posix()}:{name}"
    return f"{IN_PYTHON}:game"


# A run keeps copies of the code under these names, as a record. Nothing ever runs them.
ROLES = ("game", "mechanism", "rule")
OWN_FILE, IMPORTS, FINGERPRINT = "{}.py.txt", "{}.imports", ".{}.sha256"
MAY_BE_NEWER = "Your program had already imported code, so what ran may be older than this file."


def own_mechanism(config: GameConfig) -> str | None:
    """The name of the user's code that playing this game would run."""
    return config.own_code if isinstance(config, CodeConfig) else None


def is_withheld(config: GameConfig) -> bool:
    """Whether it names a mechanism or a rule whose code may not be run now."""
    return isinstance(config, CodeConfig) and config.is_withheld


def portable(config: GameConfig) -> GameConfig:
    """The same game with the user's mechanism loaded into it, for a worker that lacks the file."""
    if not isinstance(config, CodeConfig) or config.own_code is None:
        return config
    if not isinstance(source := config.code_source, str):
        return config
    loaded = load_mechanism(source, config.code_key)
    return config.model_copy(update={"supplied": Supplied(config.own_code, loaded)})


def code_key(config: GameConfig) -> str:
    """The parameter that may name a user's code."""
    return config.code_key if isinstance(config, CodeConfig) else "mechanism"


def mechanism_code(config: GameConfig) -> Code:
    """What decides the mechanism beside its name and options. This runs nothing."""
    if is_withheld(config):
        return Code(None, ())
    if isinstance(config, CodeConfig) and (source := config.code_source) is not None:
        if config.own_code and isinstance(source, str):
            return code_at(address_of(source).place)
        if config.own_code or not isinstance(source, str | type):
            return code_of(source)
    return Code(None, ())


def code_inputs(codes: Mapping[str, Code]) -> list[InputFile]:
    return [
        InputFile(
            role=role,
            path=str(source.path),
            sha256=hashlib.sha256(source.content).hexdigest(),
            summary=f"{len(source.content.splitlines()):,} lines of Python",
            parameters=[] if role == "game" else [role],
            notes=[MAY_BE_NEWER] if code.fingerprint else [],
        )
        for role, code in codes.items()
        for source in code.sources
    ]


def store_code(codes: Mapping[str, Code], run: Path) -> None:
    for name, _, content in _records(codes):
        write_whole(run / name, content)


def require_same_code(codes: Mapping[str, Code], run: Path) -> None:
    """Refuse to go on with a run that other code began."""
    for name, subject, content in _records(codes):
        if (run / name).exists() and read_source(run / name) != content:
            remedy = f"Restore it from {name} there" if name.endswith(".txt") else "Restore it"
            raise InputError(
                f"{run}: {subject} has changed since that run began. {remedy}, or choose another "
                "folder."
            )


def _records(codes: Mapping[str, Code]) -> Iterator[tuple[str, str, bytes]]:
    """Each file that a run keeps: its name, what it is a record of, and its content."""
    for role, code in codes.items():
        for place, (name, path, content) in enumerate(code.sources):
            inner = f"{IMPORTS.format(role)}/{OWN_FILE.format(name)}"
            yield inner if place else OWN_FILE.format(role), path.name, content
        if code.fingerprint:
            subject = f"the {role}'s code, or a value that it uses,"
            yield FINGERPRINT.format(role), subject, code.fingerprint.encode()


def mechanism_warnings(config: GameConfig) -> list[str]:
    """Raise an `InputError` if the mechanism cannot be played, or is unsound.

    One that recognises a new identity is played as it is, since a real system may do so too.
    """
    if not isinstance(config, MechanismConfig) or config.mechanism is None:
        return []
    if config.own_code is None:
        config.make_mechanism()  # Its options may be wrong.
        return []
    fault = unforgotten_identity(require_sound(config.code_source, config.mechanism_options))
    return [f"This result assumes that your system can do the same: {fault}"] if fault else []
