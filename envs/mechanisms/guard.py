"""Wrap a mechanism, so that any fault in its code raises an error that names the cause."""

import inspect
import math
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, Self

import cloudpickle
import numpy as np

from repgym.envs.arrays import Floats, Integers
from repgym.envs.errors import InputError, quote
from repgym.envs.mechanisms.interface import Mechanism, MessageCounts
from repgym.envs.user_code.modules import blamed

OPERATIONS = {
    "reset": "worlds, peers",
    "record": "world, rater, subject, value",
    "forget": "world, peer",
    "trust": "world, asker, subject",
}


class MechanismError(InputError):
    """A mechanism's code is at fault. Any exception that it raised is the `__cause__`."""


def blamed_on(name: str, doing: str, noun: str = "mechanism") -> AbstractContextManager[None]:
    return blamed(f"{noun} {name}", doing, MechanismError)


class Guarded(Mechanism):
    """A mechanism whose calls are checked. A user's mechanism gets copies of its arguments.

    It is pickled with its class's code if a worker process could not import that. Its methods that
    take an `amount` are named in `amount_methods`. A game without amounts gives them 1.
    """

    def __init__(self, name: str, inner: Any) -> None:
        self.require_operations(name, inner)
        self.name, self.inner = name, inner
        self._copy = None if type(inner).__module__.startswith(f"{__package__}.") else True
        self._worlds, self._has_clock = 0, _member(name, inner, "pass_time") is not None
        self.cutoff, self.exploration = self.read_settings()
        self.amount_methods = {
            each for each in ("record", "trust") if _takes_amount(getattr(inner, each))
        }

    @staticmethod
    def require_operations(name: str, given: object) -> None:
        for operation, arguments in OPERATIONS.items():
            method = _member(name, given, operation)
            if not callable(method) or getattr(method, "__isabstractmethod__", False):
                raise MechanismError(
                    f"mechanism {name}: it has no method {operation}(self, {arguments})."
                )

    def read_settings(self) -> tuple[float | None, float]:
        """The mechanism's `cutoff` and `exploration` now. A game reads them only once."""
        cutoff = _member(self.name, self.inner, "cutoff")
        if cutoff is not None:
            cutoff = self._number("cutoff", cutoff, -math.inf, math.inf, "a number or None")
        chance = _member(self.name, self.inner, "exploration", 0.0)
        return cutoff, self._number("exploration", chance, 0, 1, "a chance from 0 to 1")

    def _number(self, attribute: str, value: Any, low: float, high: float, allowed: str) -> float:
        with blamed_on(self.name, f"its {attribute}"):
            if isinstance(value, int | float | np.integer | np.floating) and low <= value <= high:
                return float(value)
            raise InputError(f"its {attribute} is {quote(value)}, and must be {allowed}.")

    def __getstate__(self) -> dict[str, Any]:
        with blamed_on(self.name, "pickling it"):
            return vars(self) | {"inner": cloudpickle.dumps(self.inner)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, inner=cloudpickle.loads(state["inner"]))

    @property
    def copies_worlds(self) -> bool:
        """Only a built-in mechanism is known to keep a row for each world."""
        return self._copy is None and hasattr(self.inner, "take")

    def take(self, worlds: Integers) -> Self:
        """A copy that has only those worlds."""
        fork = object.__new__(type(self))  # A plain copy would pickle the mechanism.
        vars(fork).update(vars(self), inner=self.inner.take(worlds), _worlds=len(worlds))
        return fork

    def _call(self, operation: str, *arguments: Any, amount: Floats | None = None) -> Any:
        try:
            if operation not in self.amount_methods:
                return getattr(self.inner, operation)(*arguments)
            amount = np.ones(len(arguments[0])) if amount is None else np.array(amount, np.float64)
            return getattr(self.inner, operation)(*arguments, amount=amount)
        except BaseException:  # Entering the context costs as much as a small call.
            with blamed_on(self.name, f"{operation}()"):
                raise

    def _indices(self, *arrays: Integers) -> list[Integers]:
        return [np.array(array, dtype=np.int64, copy=self._copy) for array in arrays]

    def reset(self, worlds: int, peers: int) -> None:
        self._worlds = worlds
        self._call("reset", worlds, peers)

    def record(
        self,
        world: Integers,
        rater: Integers,
        subject: Integers,
        value: Floats,
        amount: Floats | None = None,
    ) -> None:
        value = np.array(value, dtype=np.float64, copy=self._copy)
        self._call("record", *self._indices(world, rater, subject), value, amount=amount)

    def forget(self, world: Integers, peer: Integers) -> None:
        self._call("forget", *self._indices(world, peer))

    def trust(
        self, world: Integers, asker: Integers, subject: Integers, amount: Floats | None = None
    ) -> Floats:
        answer = self._call("trust", *self._indices(world, asker, subject), amount=amount)
        values = self._as_floats("trust", answer, (len(subject),), "one number for each question")
        if not np.isfinite(values).all():
            at = int(np.isfinite(values).argmin())
            found = "NaN" if np.isnan(values[at]) else "infinity"
            found = "a masked value" if np.ma.getmaskarray(answer)[at] else found
            raise MechanismError(
                f"mechanism {self.name}: trust() gave {found} for world {world[at]}, asker "
                f"{asker[at]} and subject {subject[at]}. Look for a division by zero, as for a "
                "peer with no ratings."
            )
        return values

    def _as_floats(self, method: str, answer: Any, shape: tuple[int, ...], wanted: str) -> Floats:
        """A masked value becomes NaN, since `asarray` would give whatever lies beneath it."""
        try:
            values = answer if type(answer) is np.ndarray else np.ma.asarray(answer)
        except ValueError:
            values = np.empty(0, dtype=object)
        except Exception:
            with blamed_on(self.name, f"making an array of what {method}() returned"):
                raise
        numeric = values.dtype.kind in "iubf"
        if not numeric or values.shape != shape:
            found = f"shape {values.shape}" if numeric else f"{type(answer).__name__}, not numbers"
            raise MechanismError(
                f"mechanism {self.name}: {method}() must return {wanted}, so shape {shape}. It "
                f"returned {found}."
            )
        floats: Floats = values.astype(np.float64)
        return floats if type(floats) is np.ndarray else np.asarray(np.ma.filled(floats, np.nan))

    def pass_time(self, seconds: float) -> None:
        if self._has_clock:
            self._call("pass_time", seconds)

    def message_counts(self) -> MessageCounts | None:
        if _member(self.name, self.inner, "message_counts") is None:
            return None
        if (answer := self._call("message_counts")) is None:
            return None
        wanted = "the messages sent and those saved, for each world"
        counts = self._as_floats("message_counts", answer, (2, self._worlds), wanted)
        if not (np.isfinite(counts) & (counts >= 0)).all():
            raise MechanismError(
                f"mechanism {self.name}: message_counts() gave a count that is NaN, masked, "
                "infinite or negative."
            )
        return MessageCounts(*counts)


def _takes_amount(method: Any) -> bool:
    try:
        return "amount" in inspect.signature(method).parameters
    except (TypeError, ValueError):  # A compiled method may have no signature.
        return False


def _member(name: str, owner: object, member: str, default: Any = None) -> Any:
    """As `getattr`, but a property that raises `AttributeError` does not count as missing."""
    with blamed_on(name, f"its {member}"):
        if isinstance(inspect.getattr_static(owner, member, None), property | cached_property):
            return getattr(owner, member)
        return getattr(owner, member, default)
