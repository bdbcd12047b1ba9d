"""A user's own function or Stable-Baselines3 model, as a policy."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import Any

import numpy as np

from repgym.agents.policies.base import Policy, Turn
from repgym.agents.policies.generators import borrowed_generators
from repgym.agents.policies.preprocessing import Preprocessor
from repgym.agents.policies.trained_model import TrainedModel
from repgym.envs.arrays import Actions, Observations
from repgym.envs.core import Layout
from repgym.envs.errors import InputError, quote


class FunctionPolicy(Policy):
    """A function from one observation to one action, or from rows of them to rows of actions."""

    def __init__(self, function: Callable[[Observations], Any], name: str, layout: Layout) -> None:
        self.function, self.name, self.description = function, name, "Your own function."
        # Try it on a number of rows that cannot be mistaken for the features or the heads.
        rows = len(layout.features) + len(layout.heads) + 1
        trial = np.tile(layout.observation_space().low, (rows, 1))
        try:
            self.takes_rows = np.shape(function(trial.copy())) == (rows, len(layout.heads))
        except (IndexError, TypeError, ValueError):
            self.takes_rows = False
        if not self.takes_rows:
            _checked(name, layout, function(trial[0]), ())

    def act(self, turn: Turn) -> Actions:
        rows = _rows(turn)
        actions = self.function(rows) if self.takes_rows else [self.function(row) for row in rows]
        return _checked(self.name, turn.layout, actions, (len(rows),)).reshape(turn.intended.shape)


class ModelPolicy(Policy):
    """Anything with SB3's `predict`, played with the masks or the state that it takes."""

    def __init__(self, model: Any, name: str, layout: Layout) -> None:
        trained = model if isinstance(model, TrainedModel) else TrainedModel(model)
        self.model, self._is_greedy = trained.model, trained.deterministic
        self.name = name if self._is_greedy else f"{name}, sampled"
        how = "played greedily" if self._is_greedy else "with sampled actions"
        self.description = f"Your own {type(self.model).__name__} model, {how}."
        self._prepared = Preprocessor(trained.fitted(name, layout), len(layout.features))
        self._shape = trained.shape or (-1,)
        parameters = inspect.signature(self.model.predict).parameters
        self._takes = set(parameters)
        # A predict that hands its keywords on to SB3's would otherwise sample.
        if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            self._takes.add("deterministic")
        if not self._is_greedy and "deterministic" not in self._takes:
            raise InputError(f"{quote(name)} cannot sample: its predict takes no deterministic.")
        self._state: Any = None
        self._last: tuple[Turn, Actions] | None = None

    def act(self, turn: Turn) -> Actions:
        if self._last is None or self._last[0] is not turn:  # An LSTM must see a turn once.
            self._last = (turn, self._predict(turn))
        return self._last[1].copy()

    def _predict(self, turn: Turn) -> Actions:
        rows = self._prepared(_rows(turn), turn.step)
        rows = rows.reshape(len(rows), *self._shape)
        extras: dict[str, Callable[[], Any]] = {
            "state": lambda: self._state if turn.step else None,
            "episode_start": lambda: np.full(len(rows), turn.step == 0),
            "action_masks": lambda: turn.allowed().reshape(len(rows), -1),
            "deterministic": lambda: self._is_greedy,
        }
        given = {name: value() for name, value in extras.items() if name in self._takes}
        with nullcontext() if self._is_greedy else _drawing_from(turn.dice("model")):
            actions, self._state = self.model.predict(rows, **given)
        return _checked(self.name, turn.layout, actions, (len(rows),)).reshape(turn.intended.shape)


@contextmanager
def _drawing_from(rng: np.random.Generator) -> Iterator[None]:
    """A model samples from the global generators, so seed them, and then put them back."""
    seed = int(rng.integers(2**32))
    with borrowed_generators(seed), ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            gpus = torch.cuda.default_generators  # There are none until a model has used one.
            for generator in (torch.default_generator, *gpus):
                stack.callback(generator.set_state, generator.get_state())
                generator.manual_seed(seed)
        yield


def _rows(turn: Turn) -> Observations:
    """A copy, since the user's code may write to it."""
    return turn.observations.reshape(-1, turn.observations.shape[-1]).copy()


def _checked(name: str, layout: Layout, actions: Any, rows: tuple[int, ...]) -> Actions:
    with suppress(ValueError):
        if len(layout.heads) == 1 and np.shape(actions) == rows:  # As for a `Discrete` space.
            actions = np.expand_dims(actions, -1)
    try:
        return layout.checked_actions(actions, rows)
    except InputError as failure:
        raise InputError(f"The policy {quote(name)}: {failure}") from None
