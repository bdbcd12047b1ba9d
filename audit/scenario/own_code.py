"""A user's own mechanism in a scenario: the code that runs, and whether it is sound."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from repgym.audit.scenario.inputs import InputFile
from repgym.envs.core import GameConfig
from repgym.envs.errors import InputError
from repgym.envs.files.stored import write_whole
from repgym.envs.mechanisms.check import unforgotten_identity, require_sound
from repgym.envs.mechanisms.config import CodeConfig, MechanismConfig, Supplied
from repgym.envs.mechanisms.loading import load_mechanism
from repgym.envs.mechanisms.names import address_of
from repgym.envs.user_code import Code, code_at, code_of, read_source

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
