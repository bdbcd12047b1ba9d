"""What an environment shows a learner of a game, so that its policy can be shown the same."""

import functools
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from repgym.agents.policies.base import Policy, Turn, as_intended_on
from repgym.agents.policies.sight import Sight, remembered_layout, seen, seen_layout
from repgym.envs.arrays import Actions, Masks, Observations
from repgym.envs.core import Feature, Layout
from repgym.envs.core.flat_actions import FlatLayout
from repgym.envs.core.layout import NOTE, highest_bounds
from repgym.envs.core.memory import Events
from repgym.envs.errors import InputError, quote, suggest


class ObservedParameter(BaseModel):
    """A parameter as features: its number or, if it has `choices`, a flag for each of them."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    key: str
    low: float = 0
    high: float = 1
    choices: tuple[str, ...] = ()

    @classmethod
    def of(cls, key: str, values: list[Any]) -> Self:
        """For a parameter that takes these values."""
        if not all(isinstance(each, Real) for each in values):
            return cls(key=key, choices=tuple(dict.fromkeys(map(str, values))))
        low, high = np.array([[min(values)], [max(values)]], dtype=np.float32)
        return cls(key=key, low=low.item(), high=highest_bounds(low, high).item())

    def features(self, taken: tuple[str, ...]) -> list[Feature]:
        """Its features, with other names than those that are `taken`."""
        if self.choices:
            return [Feature(f"{self.key}={each}", 0, 1, "1 if so.") for each in self.choices]
        name = f"{self.key} (parameter)" if self.key in taken else self.key
        return [Feature(name, self.low, self.high, "The episode's value of this parameter.")]

    def columns(self, values: NDArray[Any]) -> Observations:
        """Its features at each of these values, `[values, features]`."""
        if not self.choices:
            if not isinstance(values[0], Real):
                raise InputError(
                    f"The policy observes {self.key}, which is no number in this scenario. Use the "
                    "scenario that it was trained on."
                )
            return values.astype(np.float32)[:, None]
        texts = [*map(str, values)]
        for unknown in {*texts} - {*self.choices}:
            raise InputError(
                f"The policy observes {self.key}, and was not trained with {quote(unknown)}. "
                + suggest(unknown, self.choices)
            )
        return np.equal.outer(texts, self.choices).astype(np.float32)


class View(BaseModel):
    """How a learner sees and plays a game. The default is the plain game.

    Attributes:
        sight: What a seat knows of its allies.
        memory_steps: If it sees memory features, the highest value that they take.
        parameters: Those that it sees, after all other features.
        hidden: The features that always read as their lowest value.
        barred: The heads on which it plays as intended, whatever it chooses.
        flat_actions: Whether it chooses among the combinations of all heads' options.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    sight: Sight = "own"
    memory_steps: int = Field(default=0, ge=0, le=10**12)
    parameters: tuple[ObservedParameter, ...] = ()
    hidden: tuple[str, ...] = ()
    barred: tuple[str, ...] = ()
    flat_actions: bool = False

    def layout(self, plain: Layout) -> Layout:
        """The layout that the learner meets. Its spaces carry this view as their note."""
        layout = seen_layout(plain, self.sight)
        if self.memory_steps:
            layout = remembered_layout(plain, self.sight, self.memory_steps)
        added = [f for each in self.parameters for f in each.features(layout.feature_names)]
        layout = Layout((*layout.features, *added), plain.heads, note=self.model_dump_json())
        return FlatLayout.of(layout) if self.flat_actions else layout

    def observations(
        self, plain: Observations, events: Events | None, columns: Observations | None
    ) -> Observations:
        """Add what the learner also sees. `columns` has the parameters' features, seat by seat."""
        observations = seen(plain, self.sight)
        if events is not None:
            latest = 1 + events.heads + events.times.shape[-2]
            memory = np.minimum(events.features(latest), self.memory_steps)
            observations = np.concatenate([observations, memory], axis=-1)
        return observations if columns is None else _joined(observations, columns)

    def masks(self, plain: Layout, masks: Masks, intended: Actions) -> Masks:
        """The masks with only the intended option left on each barred head."""
        masks = masks.copy()
        for index in map(plain.head_index, self.barred):
            options = np.arange(plain.head_sizes[index])
            masks[..., plain.head_spans[index]] = intended[..., [index]] == options
        return masks


def _joined(observations: Observations, columns: Observations) -> Observations:
    """Concatenate each seat's two rows. Short rows copy much faster as bytes."""
    worlds, seats, width = observations.shape
    row = _row_type(width, columns.shape[1])
    wider = np.empty(worlds * seats, dtype=row)
    wider["own"] = np.ascontiguousarray(observations, dtype=np.float32).ravel().view(row["own"])
    wider["added"] = columns.ravel().view(row["added"])
    return wider.view(np.float32).reshape(worlds, seats, width + columns.shape[1])


@functools.cache
def _row_type(own: int, added: int) -> np.dtype[np.void]:
    return np.dtype([("own", f"V{4 * own}"), ("added", f"V{4 * added}")])


def view_in(layout: Layout) -> View:
    """The view that an environment's layout is of."""
    view = View.model_validate_json(layout.note or "{}")
    return view.model_copy(update={"flat_actions": isinstance(layout, FlatLayout)})


def noted_view(
    plain: Layout, observation_space: object, action_space: object, otherwise: View
) -> View:
    """The view that these spaces were made for. A wrapper that replaces one keeps the other."""
    note = getattr(observation_space, NOTE, None) or getattr(action_space, NOTE, None)
    try:
        view = View.model_validate_json(note) if note else otherwise
    except ValidationError:
        raise InputError(
            "The model's spaces have a note that this version of repgym cannot read."
        ) from None
    if action_space is None:
        return view
    is_flat = isinstance(action_space, spaces.Discrete) and len(plain.heads) > 1
    return view.model_copy(update={"flat_actions": is_flat})


class AsInTraining(Policy):
    """Plays the plain game with a policy that learned through a view."""

    def __init__(self, policy: Policy, view: View) -> None:
        self.policy, self.name, self.description = policy, policy.name, policy.description
        self.view = view
        self._last: tuple[Turn, Turn] | None = None

    def act(self, turn: Turn) -> Actions:
        if self._last is None or self._last[0] is not turn:  # An LSTM must see a turn once.
            self._last = turn, self._as_seen(turn)
        actions, layout = self.policy.act(self._last[1]), self._last[1].layout
        if isinstance(layout, FlatLayout):
            actions = layout.unflattened(layout.checked_actions(actions, turn.intended.shape[:2]))
        if self.view.barred:
            actions = as_intended_on(self.view.barred, turn.layout, actions, turn.intended)
        return actions

    def _as_seen(self, turn: Turn) -> Turn:
        view, layout = self.view, _layout_in(self.view, turn.layout)
        events = turn.events() if view.memory_steps else None
        own = turn.observations.copy()
        for index in map(turn.layout.feature_index, view.hidden):
            own[..., index] = turn.layout.features[index].low
        observations = view.observations(own, events, self._columns(turn))

        def masks() -> Masks:
            found = view.masks(turn.layout, turn.allowed(), turn.intended)
            return layout.flattened_masks(found) if isinstance(layout, FlatLayout) else found

        shown = replace(turn, layout=layout, observations=observations, masks=masks)
        if not isinstance(layout, FlatLayout):
            return shown

        def judge(actions: Actions) -> Masks:
            return np.asarray(turn.misconduct_in(layout.unflattened(actions)).any(axis=-1))

        return replace(shown, intended=layout.flattened(turn.intended), judge=judge)

    def _columns(self, turn: Turn) -> Observations | None:
        if not self.view.parameters:
            return None
        if turn.parameter is None:
            raise InputError(
                "This policy observes parameters. Play it with repgym.agents.play, which has them."
            )
        parts = [each.columns(turn.parameter(each.key)) for each in self.view.parameters]
        return np.hstack(parts).repeat(turn.intended.shape[1], axis=0)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}  # A turn holds its whole game.


@functools.lru_cache(maxsize=16)
def _layout_in(view: View, plain: Layout) -> Layout:
    return view.layout(plain)
