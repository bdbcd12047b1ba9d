"""Wrap a score rule, so that any fault in its code raises an error that names the cause."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import cloudpickle
import numpy as np

from repgym.envs.errors import InputError, quote
from repgym.envs.score_rules.interface import ABSENT, EVENTS, GOOD
from repgym.envs.score_rules.table import MAX_VALUE, ScoreTable, formula_of, require_kinds
from repgym.envs.tables.states import require_state, shown, size_of
from repgym.envs.user_code.modules import blamed

METHODS = {"step": "state, event", "admits": "state"}
# No episode outlasts a ban of this many steps, and a float32 feature still counts them exactly.
MAX_HOLD = 2**23
# A state's size is checked once in this many calls.
CALLS_PER_CHECK = 251
FAULTS_COMPARED = 100


class RuleError(InputError):
    """A rule's code is at fault. Any exception that it raised is the `__cause__`."""


class GuardedRule:
    """A score rule whose calls are checked, and whose events are numbered.

    Attributes:
        table: The rule, if it is a table.
        hold: The steps for which a table's ban freezes its score, up to `MAX_HOLD`.
        faults: What each kind is worth to a cheater.
        harmless: The events that are no fault, which are numbered after the faults.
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
            require_state(self.start, "its start is")
            self.faults = _faults_of(inner)
            self.harmless = self.table.harmless if self.table else _events_of(inner, self.faults)
            self.step_seconds = _seconds_of(inner)
        self.events = (*EVENTS, *self.faults, *self.harmless)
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
                require_state(following, "{call} returned")
                self._calls += 1
        except BaseException as failure:  # Entering the context costs as much as a small call.
            call = f"step({shown(state)}, {quote(self.events[event])})"
            with self.blamed(call):
                if isinstance(failure, InputError):
                    raise InputError(str(failure).replace("{call}", call, 1)) from None
                raise
        if self._calls == CALLS_PER_CHECK:
            self._calls = 0
            with self.blamed("measuring a state"):
                size_of(following, self)
        return following

    def treated_alike(self, fault: int) -> str | None:
        """A harmless event that a newcomer's run of this fault cannot be told from, if any."""
        state, alike = self.start, [GOOD, ABSENT]
        for _ in range(FAULTS_COMPARED):
            if not (alike and self.admits(state)):
                return None
            following = self.step(state, fault)
            alike = [each for each in alike if self.step(state, each) == following]
            state = following
        return self.events[alike[0]] if alike else None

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


def _faults_of(inner: Any) -> dict[str, float]:
    given = getattr(inner, "faults", ("fault",))
    if isinstance(given, Sequence) and not isinstance(given, str):
        given = dict.fromkeys(given, 1.0)
    if not isinstance(given, Mapping):
        raise InputError(
            f'its faults are {shown(given)}. They must be a dict, as in {{"late": 1, "wrong": 5}}.'
        )
    require_kinds("faults", given)
    return {name: float(worth) for name, worth in given.items()}


def _events_of(inner: Any, faults: Mapping[str, float]) -> tuple[str, ...]:
    given = getattr(inner, "events", ())
    if not isinstance(given, Collection):  # The rule uses that name for something else.
        return ()
    if isinstance(given, str) or not all(isinstance(each, str) for each in given):
        raise InputError(f'its events are {shown(given)}. They must be names, as in ["reconnect"].')
    names = sorted(given) if isinstance(given, set | frozenset) else given
    others = dict.fromkeys((each for each in names if each not in (*EVENTS, *faults)), 0)
    require_kinds("events", others, noun="event")
    return (*others,)


def _seconds_of(inner: Any) -> float | None:
    seconds = getattr(inner, "step_seconds", None)
    if seconds is not None and not (isinstance(seconds, int | float) and 0 < seconds <= MAX_VALUE):
        raise InputError(f"its step_seconds is {shown(seconds)}, and must be a number above 0.")
    return None if seconds is None else float(seconds)
