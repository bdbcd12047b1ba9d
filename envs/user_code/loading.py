"""Load a user's code only if they named it, and once, so that what runs is what is stored."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from repgym.envs.errors import InputError
from repgym.envs.user_code import modules
from repgym.envs.user_code.fingerprint import fingerprint
from repgym.envs.user_code.modules import Source

_TRUSTED: ContextVar[frozenset[object] | None] = ContextVar("code that may run", default=None)


@contextmanager
def running_only(*places: str) -> Iterator[None]:
    """Within this block, only the code in these files or modules, which the user named, may run."""
    with _trusting(frozenset(map(_identity, places))):
        yield


def may_run(place: str) -> bool:
    """Whether the code in a file or a module may be run now."""
    trusted = _TRUSTED.get()
    return trusted is None or _identity(place) in trusted


@contextmanager
def running(place: str) -> Iterator[None]:
    """Wraps the loading of a file or a module. Code that may run may itself load any other.

    Raises:
        InputError: If it may not be run now.
    """
    if not may_run(place):
        raise InputError(
            f"{place} holds code, and only reading a scenario or a run never runs code. If you "
            "trust it, name it yourself: --set game=FILE.py:NAME for a game, and likewise for "
            "mechanism, rule, data.fitted_under or data.residents."
        )
    with _trusting(None):
        yield


@contextmanager
def _trusting(places: frozenset[object] | None) -> Iterator[None]:
    token = _TRUSTED.set(places)
    try:
        yield
    finally:
        _TRUSTED.reset(token)


def _identity(place: str) -> object:
    return os.path.realpath(os.path.expanduser(place))  # noqa: PTH111


Found = TypeVar("Found")


class Code(NamedTuple):
    """A user's code, as it was when it was read.

    Attributes:
        value: A module, a class or an instance.
        sources: Its files, with its own first.
        fingerprint: A digest of what the caller imported or made, which may differ from its files.
    """

    value: object
    sources: tuple[Source, ...]
    fingerprint: str = ""

    @property
    def content(self) -> bytes:
        """The bytes that distinguish it from any other version."""
        return b"".join(each.content for each in self.sources) + self.fingerprint.encode()

    def values(self) -> str:
        """A digest of the current values in a module, and in the user's modules that it imports."""
        used = modules.with_imports(self.value) if isinstance(self.value, ModuleType) else []
        return fingerprint([*map(_members, used)])


_READ: ContextVar[dict[object, Any] | None] = ContextVar("code already read", default=None)


@contextmanager
def reading_code_once() -> Iterator[None]:
    """Within this block or decorated function, no edit to code that has been read takes effect.

    Files that were run before it are run again, since the data that they read may have changed.

    Yields:
        Nothing.
    """
    if _READ.get() is None:
        modules.forget_modules()
    token = _READ.set(_already_read())
    try:
        yield
    finally:
        _READ.reset(token)


def load_code(place: str) -> Code:
    """Run a file or import a module. This raises whatever that code raises.

    Args:
        place: The path of a `.py` file, or a module's name.

    Returns:
        The module, with the files that it ran.

    Raises:
        InputError: If a scenario or a run is only being read, and the user has not named it.
    """

    def load() -> Code:
        module = modules.run_file(Path(place)) if _is_file(place) else modules.import_module(place)
        used = modules.with_imports(module)
        sources = tuple(filter(None, map(modules.source_of, used)))
        held = [_members(each) for each in used if modules.kept_source(each) is None]
        return Code(module, sources, fingerprint(held) if held else "")

    with running(place):
        return once(_key(place), load)


def code_at(place: str) -> Code:
    """Find code without running it.

    Args:
        place: The path of a `.py` file, or a module's name.

    Returns:
        What `load_code` has read there, or else any file of that name.

    Raises:
        InputError: If the file is unreadable or too large.
    """
    if _key(place) in _already_read() and may_run(place):
        return load_code(place)
    path = Path(place)
    is_there = _is_file(place) and os.path.isfile(path)  # noqa: PTH113
    return Code(None, (Source(path.stem, path, modules.read_source(path)),) if is_there else ())


def code_of(value: object) -> Code:
    """Read code that was given in Python.

    Args:
        value: A function, a class or an instance, or a tuple of them.

    Returns:
        The value, with its file and its fingerprint.
    """

    def read() -> Code:
        parts = [
            getattr(each, "func", each) for each in (value if type(value) is tuple else [value])
        ]
        homes = (sys.modules.get(getattr(each, "__module__", "")) for each in parts)
        own = {each: None for each in homes if each and modules.is_users_module(each)}
        return Code(value, tuple(filter(None, map(modules.source_of, own))), fingerprint(value))

    return once(id(value), read)


def _members(module: object) -> dict[str, object]:
    own = vars(module) if modules.is_users_module(module) else {}
    return {name: member for name, member in own.items() if not name.startswith("__")}


def _is_file(place: str) -> bool:
    return place.lower().endswith(".py")


def _key(place: str) -> object:
    return Path(place).absolute() if _is_file(place) else place


def _already_read() -> dict[object, Any]:
    read = _READ.get()
    return {} if read is None else read


def once(key: object, read: Callable[[], Found]) -> Found:
    """What `read` gave the first time for this key, within `reading_code_once`."""
    known = _already_read()
    if key not in known:
        known[key] = read()
    found: Found = known[key]
    return found
