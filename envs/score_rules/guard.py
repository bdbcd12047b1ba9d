"""Wrap a score rule, so that any fault in its code raises an error that names the cause."""

import gc
import inspect
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from repgym.envs.errors import InputError, printable, quote
from repgym.envs.score_rules.interface import EVENTS
from repgym.envs.score_rules.table import MAX_VALUE, ScoreTable, formula_of, require_faults
from repgym.envs.user_code.modules import blamed

METHODS = {"step": "state, event", "admits": "state"}
MAX_SHOWN_LENGTH = 60
# No episode outlasts a ban of this many steps, and a float32 feature still counts them exactly.
MAX_HOLD = 2**23
# A state's size is checked once in `CALLS_PER_CHECK` calls.
MAX_STATE_BYTES, CALLS_PER_CHECK = 2**18, 251


class RuleError(InputError):
    """A rule's code is at fault. Any exception that it raised is the `__cause__`."""


def shown(state: object) -> str:
    """A state as short text, for a message."""
    text = printable(f"{state:.7g}" if isinstance(state, float) else repr(state))
    return text if len(text) <= MAX_SHOWN_LENGTH else f"{text[: MAX_SHOWN_LENGTH - 1]}…"


class GuardedRule:
    """A score rule whose calls are checked, and whose events are numbered.

    Attributes:
        table: The rule, if it is a table.
        hold: The steps for which a table's ban freezes its score, up to `MAX_HOLD`.
        faults: What each kind is worth to a cheater.
        step_seconds: None if the rule does not say.
    """

    def __init__(self, name: str, inner: Any) -> None:
        self.name, self.inner = name, inner
        self.table = inner if type(inner) is ScoreTable else None
        self.hold: int = min(formula_of(self.table).hold, MAX_HOLD) if self.table else 0
        with self.blamed("reading its members"):
            for method, arguments in METHODS.items():
                if not callable(getattr(inner, method, None)):
                    raise InputError(f"it has no method {method}(self, {arguments}).")
            if not hasattr(inner, "start") or inspect.isroutine(inner.start):
                raise InputError("it needs an attribute start, which is a newcomer's state.")
            self.start = inner.start
            _require_state(self.start, "its start is")
            self.faults = _faults_of(inner)
            self.step_seconds = _seconds_of(inner)
        self.events = (*EVENTS, *self.faults)
        self._calls = 0

    def __getstate__(self) -> bytes:
        with self.blamed("pickling it"):
            return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def blamed(self, doing: str) -> AbstractContextManager[None]:
        return blamed(f"rule {self.name}", doing, RuleError)

    def step(self, state: Any, event: int) -> Any:
        try:
            following = self.inner.step(state, self.events[event])
            if type(following) is not int:
                _require_state(following, "{call} returned")
                self._calls += 1
        except BaseException as failure:  # Entering the context costs as much as a small call.
            call = f"step({shown(state)}, {quote(self.events[event])})"
            with self.blamed(call):
                if isinstance(failure, InputError):
                    raise InputError(str(failure).replace("{call}", call, 1)) from None
                raise
        if self._calls == CALLS_PER_CHECK:
            self._calls = 0
            self.size_of(following)
        return following

    def size_of(self, state: Any) -> int:
        """The bytes of a state and all that it refers to, apart from the rule's own objects.

        Raises:
            RuleError: If that is past `MAX_STATE_BYTES`.
        """
        size = sum(map(sys.getsizeof, _parts_of(state, set())))
        if size > MAX_STATE_BYTES:
            shared = {id(each) for each in _parts_of((self.inner, self.start), set())}
            size = sum(map(sys.getsizeof, _parts_of(state, shared)))
        if size > MAX_STATE_BYTES:
            raise RuleError(
                f"rule {self.name}: the state {shown(state)} has grown to {size // 1024:,} KB, and "
                f"the limit is {MAX_STATE_BYTES // 1024} KB. Keep only what decides a ban."
            )
        return size

    def admits(self, state: Any) -> bool:
        try:
            answer = self.inner.admits(state)
        except BaseException:
            with self.blamed(f"admits({shown(state)})"):
                raise
        if answer is True or answer is False:
            return answer
        if isinstance(answer, int | np.bool_ | np.integer) and answer in (0, 1):
            return bool(answer)
        raise RuleError(
            f"rule {self.name}: admits({shown(state)}) returned {shown(answer)}. It must return "
            "True or False."
        )


def _parts_of(value: object, skipped: set[int]) -> Iterator[object]:
    """Yield each object that `value` refers to once, leaving out classes, functions and modules."""
    waiting = [value]
    while waiting:
        part = waiting.pop()
        if id(part) not in skipped and not isinstance(part, type | FunctionType | ModuleType):
            skipped.add(id(part))
            waiting += gc.get_referents(part)
            yield part


def _require_state(state: Any, subject: str) -> None:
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


def _faults_of(inner: Any) -> dict[str, float]:
    given = getattr(inner, "faults", ("fault",))
    if isinstance(given, Sequence) and not isinstance(given, str):
        given = dict.fromkeys(given, 1.0)
    if not isinstance(given, Mapping):
        raise InputError(
            f'its faults are {shown(given)}. They must be a dict, as in {{"late": 1, "wrong": 5}}.'
        )
    require_faults("faults", given)
    return {name: float(worth) for name, worth in given.items()}


def _seconds_of(inner: Any) -> float | None:
    seconds = getattr(inner, "step_seconds", None)
    if seconds is not None and not (isinstance(seconds, int | float) and 0 < seconds <= MAX_VALUE):
        raise InputError(f"its step_seconds is {shown(seconds)}, and must be a number above 0.")
    return None if seconds is None else float(seconds)
