"""A digest of code and values as Python holds them, which is the same in every process."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from repgym.envs.user_code.modules import is_users_module

PLAIN = (type(None), bool, int, float, complex, str, bytes)


def fingerprint(value: object, ignored: tuple[type, ...] = ()) -> str:
    """A digest of the value, and of the user's functions, classes and data that it uses.

    A library's code counts by its name. A value that is nested too deeply gets a random digest.
    The state of an instance of an `ignored` class does not count.
    """
    try:
        return _Walk(ignored).digest(value, frozenset())
    except RecursionError:
        return os.urandom(32).hex()


class _Walk:
    def __init__(self, ignored: tuple[type, ...]) -> None:
        self._ignored = ignored
        # The values are held so that no id is used twice.
        self._seen: dict[int, tuple[object, str]] = {}

    def digest(self, value: object, names: frozenset[str]) -> str:
        """`names` are those that the code which uses the value could look up in it."""
        if type(value) in PLAIN:
            return _hashed(value if isinstance(value, bytes) else ascii(value).encode())
        if isinstance(value, self._ignored):
            return type(value).__name__
        if isinstance(value, ModuleType):  # Each user of a module may take other names from it.
            used = sorted(names & vars(value).keys()) if is_users_module(value) else []
            parts = (self.digest(vars(value)[name], names - {name}) for name in used)
            return _hashed(repr([value.__name__, *parts]).encode())
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "within itself"
            if isinstance(value, FunctionType):
                names = frozenset(_names_in(value.__code__))
            digests = [self.digest(part, names) for part in _parts(value, names)]
            in_order = sorted(digests) if isinstance(value, set | frozenset) else digests
            self._seen[id(value)] = value, _hashed(repr([type(value).__name__, in_order]).encode())
        return self._seen[id(value)][1]


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _parts(value: Any, names: frozenset[str]) -> list[Any]:
    if type(value) in (tuple, list, set, frozenset):
        return [*value]
    if type(value) is dict:
        return [*value.items()]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, type | FunctionType) and _is_from_a_library(value):
        return [value.__module__, value.__qualname__]
    if isinstance(value, FunctionType):
        used = {name: value.__globals__[name] for name in sorted(names & value.__globals__.keys())}
        cells = [cell.cell_contents for cell in value.__closure__ or () if cell != CellType()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, used, cells]
    if isinstance(value, type):
        members = vars(value).items()
        return [value.__bases__, *(pair for pair in members if _is_written(*pair))]
    if isinstance(value, property):
        return [value.fget]
    for inner in ("__func__", "py_func", "__wrapped__"):  # A method, or a decorated function.
        if inspect.getattr_static(value, inner, None) is not None:
            return [getattr(value, inner), getattr(value, "__self__", None)]
    try:
        reduced = value.__reduce_ex__(4)
        return [[*part] if isinstance(part, Iterator) else part for part in reduced]
    except Exception:  # Such as a lock or an open file.
        return [type(value), getattr(value, "__dict__", None)]


def _is_written(name: str, member: object) -> bool:
    """Whether the user wrote a class's member. Python adds some only once the class is used."""
    return isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))


def _is_from_a_library(code: type | FunctionType) -> bool:
    module = sys.modules.get(code.__module__)
    is_named_there = getattr(module, code.__qualname__.partition(".")[0], None) is not None
    is_users = code.__module__ == "__main__" or is_users_module(module)
    return is_named_there and not is_users and "<locals>" not in code.__qualname__


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
