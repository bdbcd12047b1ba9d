"""Checks of the states that a user's code returns."""

import gc
import math
import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from repgym.envs.errors import InputError, printable

MAX_SHOWN_LENGTH = 60
MAX_STATE_BYTES = 2**18


def shown(state: object) -> str:
    """A state as short text, for a message."""
    text = printable(f"{state:.7g}" if isinstance(state, float) else repr(state))
    return text if len(text) <= MAX_SHOWN_LENGTH else f"{text[: MAX_SHOWN_LENGTH - 1]}…"


def require_state(state: Any, subject: str) -> None:
    """Refuse what cannot be a state. `subject` begins the message, as in "its start is"."""
    try:
        hash(state)
    except TypeError:
        raise InputError(
            f"{subject} {shown(state)}, which is not hashable. Use numbers, tuples or frozen "
            "dataclasses for states."
        ) from None
    for part in state if isinstance(state, tuple) else (state,):
        if isinstance(part, float | np.floating) and math.isnan(part):
            raise InputError(f"{subject} {shown(state)}, and NaN is no state.")


def size_of(state: Any, shared: object) -> int:
    """The bytes of a state and all that it refers to. A large one leaves out what `shared` holds.

    Raises:
        InputError: If that is past `MAX_STATE_BYTES`.
    """
    size = sum(map(sys.getsizeof, _parts_of(state, set())))
    if size > MAX_STATE_BYTES:
        skipped = {id(each) for each in _parts_of(shared, set())}
        size = sum(map(sys.getsizeof, _parts_of(state, skipped)))
    if size > MAX_STATE_BYTES:
        raise InputError(
            f"the state {shown(state)} has grown to {size // 1024:,} KB, and the limit is "
            f"{MAX_STATE_BYTES // 1024} KB. Keep only what decides the later steps."
        )
    return size


def _parts_of(value: object, skipped: set[int]) -> Iterator[object]:
    """Yield each object that `value` refers to once, leaving out classes, functions and modules."""
    waiting = [value]
    while waiting:
        part = waiting.pop()
        if id(part) not in skipped and not isinstance(part, type | FunctionType | ModuleType):
            skipped.add(id(part))
            waiting += gc.get_referents(part)
            yield part
