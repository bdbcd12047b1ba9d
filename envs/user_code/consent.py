"""Keep a user's code from running while a scenario or a run is only read."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from repgym.envs.errors import InputError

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
