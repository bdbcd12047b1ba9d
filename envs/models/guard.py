"""Wrap a user's model, so that any fault in its code raises an error that names the call."""

import inspect
import numbers
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NoReturn

import numpy as np

from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.models.chance import (
    MAX_OUTCOMES,
    ROUNDING,
    ChanceError,
    DrawnAnswers,
    EveryAnswer,
)
from repgym.envs.tables.exploration import Outcome, PastLimitError, call_in_words
from repgym.envs.tables.states import require_state, shown
from repgym.envs.user_code.model import Model
from repgym.envs.user_code.modules import blamed

MAX_ACTIONS = 100
# Larger rewards would overflow where returns are squared.
MAX_REWARD = 1e100
OPTIONAL_METHODS = ("observe", "intended", "locked_out", "harm")
SEQUENCES = tuple, list


class GuardedModel:
    """A model whose declarations and calls are checked, and whose actions are numbered.

    Attributes:
        is_misconduct: For each action, whether it is misconduct wherever it is not intended.
        defined: Those of the optional methods that the model has.
    """

    remedy = "Keep all that it remembers in the state, and draw only from chance."

    def __init__(self, name: str, make: Callable[[], Model]) -> None:
        self.name = name
        with self.blamed("making it"):
            self.inner = inner = make()
            self.defined = {each for each in ("step", *OPTIONAL_METHODS) if _defines(inner, each)}
            if "step" not in self.defined:
                raise InputError("it has no method step(self, state, action, chance).")
            if not hasattr(inner, "start") or inspect.isroutine(inner.start):
                raise InputError("it needs an attribute start, which is a newcomer's state.")
            self.start = inner.start
            require_state(self.start, "its start is")
            self.actions: Sequence[str] = names_in(inner, "actions", '("work", "fake")')
            if not 2 <= len(self.actions) <= MAX_ACTIONS:
                raise InputError(f"it needs 2 to {MAX_ACTIONS} actions, not {len(self.actions):,}.")
            self.is_misconduct = self._misconduct()
        self._numbers = {action: number for number, action in enumerate(self.actions)}
        self._chance = EveryAnswer()

    def _misconduct(self) -> list[bool]:
        if self.inner.misconduct is None:
            return [True] * len(self.actions)
        forbidden = names_in(self.inner, "misconduct", '("fake",)')
        for name in (each for each in forbidden if each not in self.actions):
            hint = suggest(name, self.actions)
            raise InputError(f"its misconduct has {quote(name)}, which is no action. {hint}")
        if "intended" not in self.defined and self.actions[0] in forbidden:
            raise InputError(
                f"its first action, {quote(self.actions[0])}, is the intended one, and so cannot "
                "be misconduct. Put an honest action first, or define intended(self, state)."
            )
        return [action in forbidden for action in self.actions]

    def blamed(self, doing: str = "") -> AbstractContextManager[None]:
        return blamed(f"The model {self.name}", doing)

    def _blame(self, call: str, failure: BaseException) -> NoReturn:
        """Entering `blamed` costs as much as a small call, so it is entered only to raise."""
        with self.blamed(call):
            raise InputError(f"{call} {failure}") if type(failure) is ChanceError else failure

    def outcomes(self, state: Any, action: int) -> Sequence[Outcome]:
        """All that may follow an action, by calling `step` with each answer of `chance`."""
        chance, name, found = self._chance, self.actions[action], []
        try:
            following, reward = self._step(state, name, chance)
            if not chance.path:
                return [(1.0, following, reward)]
            found.append((total := chance.probability, following, reward))
            while chance.advance():
                if len(found) == MAX_OUTCOMES:
                    raise PastLimitError
                following, reward = self._step(state, name, chance)
                found.append((chance.probability, following, reward))
                total += chance.probability
        except PastLimitError:
            self._chance, call = EveryAnswer(), call_in_words(state, name)
            raise PastLimitError(f"more than {MAX_OUTCOMES:,} outcomes of {call}") from None
        except BaseException:
            self._chance = EveryAnswer()
            raise
        if abs(total - 1) > 10 * ROUNDING:
            raise InputError(
                f"it is not deterministic. {call_in_words(state, name)} made other draws when it "
                f"was called again, so its chances sum to {total:.6g}. {self.remedy}"
            )
        return found

    def drawn_step(self, state: Any, action: int, draws: list[float]) -> tuple[Any, float]:
        """One step, for a model that is in no tables."""
        following, reward = self._step(state, self.actions[action], DrawnAnswers(draws))
        try:
            require_state(following, "returned the state")
        except InputError as fault:
            self._blame(call_in_words(state, self.actions[action]), ChanceError(fault))
        return following, reward

    def _step(self, state: Any, action: str, chance: Any) -> tuple[Any, float]:
        try:
            result = self.inner.step(state, action, chance)
        except PastLimitError:
            raise
        except BaseException as failure:
            self._blame(call_in_words(state, action), failure)
        if not (isinstance(result, SEQUENCES) and len(result) == 2 and _is_amount(result[1])):
            self._refuse(call_in_words(state, action), result, "the next state and a finite reward")
        return result[0], float(result[1])

    def _refuse(self, call: str, result: Any, wanted: str, hint: str = "") -> NoReturn:
        with self.blamed():
            raise InputError(f"{call} returned {shown(result)}. It must return {wanted}.{hint}")

    def _ask(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self.inner, method)(*arguments)
        except BaseException as failure:
            self._blame(f"{method}({', '.join(map(shown, arguments))})", failure)

    def observe(self, state: Any) -> Any:
        return self._ask("observe", state) if "observe" in self.defined else state

    def intended(self, state: Any) -> int:
        answer = self._ask("intended", state)
        if not (isinstance(answer, str) and answer in self._numbers):
            hint = f" {suggest(answer, self.actions)}"
            self._refuse(f"intended({shown(state)})", answer, "the name of an action", hint)
        return self._numbers[answer]

    def locked_out(self, state: Any) -> bool:
        answer = self._ask("locked_out", state)
        if not isinstance(answer, numbers.Real | np.bool_):
            self._refuse(f"locked_out({shown(state)})", answer, "True or False")
        return bool(answer)

    def harm(self, state: Any, action: int) -> float:
        answer = self._ask("harm", state, self.actions[action])
        if not _is_amount(answer):
            call = f"harm({shown(state)}, {quote(self.actions[action])})"
            self._refuse(call, answer, "a finite number")
        return float(answer)


def _defines(model: Model, method: str) -> bool:
    own = getattr(model, method)
    if not callable(own):
        raise InputError(f"its attribute {method} hides the method of that name. Rename it.")
    return getattr(own, "__func__", own) is not getattr(Model, method)


def _is_amount(value: Any) -> bool:
    is_number = type(value) in (float, int) or isinstance(value, numbers.Real | np.bool_)
    return is_number and bool(-MAX_REWARD <= value <= MAX_REWARD)


def names_in(model: Model, attribute: str, example: str) -> tuple[str, ...]:
    """An attribute that lists different names. A single name may stand alone."""
    given = getattr(model, attribute, None)
    listed = [given] if isinstance(given, str) else given
    is_unordered = isinstance(listed, set | frozenset)
    is_list = isinstance(listed, Sequence) or (is_unordered and attribute == "misconduct")
    names = tuple(listed or ()) if is_list else ()
    if not (names and all(isinstance(each, str) and each.strip() for each in names)):
        raise InputError(f"its {attribute} are {shown(given)}, and must be names, as in {example}.")
    for name in (each for place, each in enumerate(names) if each in names[:place]):
        raise InputError(f"its {attribute} have {quote(name)} twice.")
    return names
