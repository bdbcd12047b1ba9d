"""Environments that are kept for use again, and closed once no one can use them."""

import weakref
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any


def close(env: Any) -> None:
    if callable(closing := getattr(env, "close", None)):
        closing()


class Pool:
    """The environments that are `free`. It closes them when its last holder is gone.

    A holder is gone when it is garbage, or when the program ends. A copy of a pool is empty.
    """

    def __init__(self) -> None:
        self.free: list[Any] = []
        self._holders: dict[int, Callable[[], Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Pool, ()

    def hold(self, holder: object, in_use: list[Any] | None = None) -> None:
        """Keep the environments open for `holder`. Those then `in_use` come back when it goes."""
        if (key := id(holder)) not in self._holders:
            self._holders[key] = weakref.finalize(holder, self._drop, key, in_use)

    def release(self, holder: object) -> None:
        """Let a holder go now."""
        if (drop := self._holders.get(id(holder))) is not None:
            drop()

    def _drop(self, key: int, in_use: list[Any] | None) -> None:
        del self._holders[key]
        if in_use:
            self.free += in_use
            in_use.clear()
        with ExitStack() as closing:  # One that fails to close must not keep the others open.
            while self.free and not self._holders:
                closing.callback(close, self.free.pop())
