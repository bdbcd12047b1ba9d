"""A model made ready to play: in transition tables or, past their limits, by calling its code."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Floats, Integers, Keys, Masks, Observations
from repgym.envs.core import Feature
from repgym.envs.core.game import seed_keys
from repgym.envs.errors import InputError, quote
from repgym.envs.models.features import MAX_FEATURES, Observer
from repgym.envs.models.guard import OPTIONAL_METHODS, GuardedModel
from repgym.envs.tables.exploration import FIRST_STATES, Exploration, Limits
from repgym.envs.tables.repeating import GeneratorWatch
from repgym.envs.tables.states import shown
from repgym.envs.tables.transitions import Transitions

LIMITS = Limits(states=1_000_000, outcomes=10_000_000, state_bytes=2**29)
MULTIPLIERS = seed_keys(0, MAX_FEATURES) | np.uint64(1)

Arrays = tuple[NDArray[Any], ...]


class Facts(NamedTuple):
    """What a model's optional methods say of each state, in the order of `OPTIONAL_METHODS`."""

    observations: Observations
    intended: Integers
    is_locked_out: Masks
    harm: Floats  # `[states, actions]`


def keys_of(observations: Observations) -> Keys:
    """A hash of each observation, over the last axis."""
    bits = np.ascontiguousarray(observations, dtype=np.float32).view(np.uint32).astype(np.uint64)
    bits = (bits ^ (bits >> np.uint64(16))) * MULTIPLIERS[: bits.shape[-1]]
    keys: Keys = (bits ^ (bits >> np.uint64(29))).sum(axis=-1, dtype=np.uint64)
    return keys


class Views(NamedTuple):
    """The different observations. States that share one look alike to the peer."""

    keys: Keys  # In ascending order.
    examples: Integers  # A state that has each.
    of_states: Integers


@dataclass(frozen=True, eq=False)
class Tables:
    """All the states that a play of some length can reach. State 0 is the start."""

    transitions: Transitions
    facts: Facts

    @cached_property
    def views(self) -> Views:
        keys = keys_of(self.facts.observations)
        return Views(*np.unique(keys, return_index=True, return_inverse=True))

    @property
    def has_hidden_state(self) -> bool:
        return len(self.views.keys) < self.transitions.states


class Joined(NamedTuple):
    """The tables of several settings in one.

    Settings share their states, their chances or their rewards where those are equal, so that a
    step reads little memory. For each setting, `places` has its first state, and then how far its
    chances and its rewards are shifted from their outcomes' places in `targets`.
    """

    transitions: Transitions
    facts: Facts
    places: Integers

    @classmethod
    def of(cls, parts: Sequence[Tables]) -> "Joined":
        every = [each.transitions for each in parts]
        shapes, shape = _distinct(
            [(each.transitions.first, each.transitions.targets, *each.facts) for each in parts]
        )
        firsts, targets, *facts = zip(*shapes, strict=True)
        states, outcomes = np.cumsum([0, *map(len, facts[0])]), np.cumsum([0, *map(len, targets)])
        first = [each[:-1] + offset for each, offset in zip(firsts, outcomes, strict=False)]
        target = [each + offset for each, offset in zip(targets, states, strict=False)]
        chances, of_chances = _pooled([each.chances for each in every])
        rewards, of_rewards = _pooled([each.rewards for each in every])
        transitions = Transitions(
            every[0].actions,
            np.concatenate([*first, outcomes[-1:]]).astype(np.uint32),
            np.concatenate(target).astype(np.uint32),
            chances,
            rewards,
        )
        places = states[shape], of_chances - outcomes[shape], of_rewards - outcomes[shape]
        return cls(transitions, Facts._make(map(np.concatenate, facts)), np.array(places))


def _distinct(groups: Sequence[Arrays]) -> tuple[list[Arrays], Integers]:
    """The groups of arrays that differ, and the place of each given group among those."""
    keys = [tuple(each.tobytes() for each in group) for group in groups]
    found = dict(zip(keys, groups, strict=True))
    places = {key: place for place, key in enumerate(found)}
    return [*found.values()], np.array([places[key] for key in keys])


def _pooled(arrays: Sequence[Floats]) -> tuple[Floats, Integers]:
    """The arrays that differ, end to end, and where each given one starts."""
    found, places = _distinct([(each,) for each in arrays])
    starts = np.cumsum([0, *(len(each) for (each,) in found)])
    return np.concatenate([each for (each,) in found]), starts[places]


class CompiledModel:
    """A model at one setting of its parameters. It is explored only as deep as it is played.

    Without `checks`, its steps are trusted to repeat, which saves most of a small one's time.
    """

    def __init__(self, model: GuardedModel, checks: bool = True) -> None:
        self.model, self.observer, self._checks = model, Observer(model), checks
        self.exploration = Exploration(model, LIMITS)
        self._facts: Facts | None = None
        self._tables: dict[tuple[int, int], Tables] = {}
        self._features: dict[int, tuple[Feature, ...]] = {}

    def tables(self, steps: int, max_states: float = float("inf")) -> Tables | None:
        """The tables for a play of this many steps, or None if they would be past a limit.

        Raises:
            InputError: If the model's code is at fault.
        """
        found = self.exploration
        with self.model.blamed():
            if not found.covers(steps, max_states, self._checks):
                return None
            size = found.within(steps), min(found.expanded, found.within(steps - 1))
            if size not in self._tables:
                tables = Tables(found.transitions(steps), self._facts_of_first(size[0]))
                self._require_fair_intentions(tables)
                self._tables = dict([*self._tables.items()][-1:]) | {size: tables}
        return self._tables[size]

    def features(self, steps: int) -> tuple[Feature, ...]:
        if steps not in self._features:
            tables = self.tables(steps)
            if tables is None:  # The first states give the codes of values that are no numbers.
                self._facts_of_first(min(FIRST_STATES, len(self.exploration.states)))
            rows = None if tables is None else tables.facts.observations
            self._features[steps] = self.observer.described(rows)
        return self._features[steps]

    def facts_of(self, states: Sequence[Any], adds_codes: bool = False) -> Facts:
        model, actions = self.model, range(len(self.model.actions))

        def column(method: str, ask: Callable[[Any], Any], kind: type, *shape: int) -> Any:
            if method in model.defined:
                return np.array([*map(ask, states)], dtype=kind)
            return np.zeros((len(states), *shape), dtype=kind)

        return Facts(
            self.observer.rows(states, adds_codes),
            column("intended", model.intended, np.int64),
            column("locked_out", model.locked_out, bool),
            column("harm", lambda s: [model.harm(s, a) for a in actions], float, len(actions)),
        )

    def _facts_of_first(self, count: int) -> Facts:
        known = 0 if self._facts is None else len(self._facts.intended)
        if known < count:
            states = self.exploration.states[known:count]
            added = self._repeatable_facts_of(states)
            parts: Any = zip(self._facts or (), added, strict=False)
            self._facts = Facts._make(map(np.concatenate, parts)) if known else added
        assert self._facts is not None
        return Facts._make(each[:count] for each in self._facts)

    def _repeatable_facts_of(self, states: Sequence[Any]) -> Facts:
        if not (methods := [each for each in OPTIONAL_METHODS if each in self.model.defined]):
            return self.facts_of(states, adds_codes=True)
        watch = GeneratorWatch(self.exploration.generators)
        facts = self.facts_of(states, adds_codes=True)
        again = self.facts_of(states[FIRST_STATES - 1 :: -1])
        pairs: Any = zip(OPTIONAL_METHODS, facts, again, strict=True)
        changed = [m for m, one, other in pairs if (one[:FIRST_STATES] != other[::-1]).any()]
        if changed or watch.have_drawn():
            with self.model.blamed():
                raise InputError(
                    f"{' or '.join(changed or methods)} is not deterministic. Make each draw in "
                    "step, and keep its result in the state."
                )
        return facts

    def _require_fair_intentions(self, tables: Tables) -> None:
        """Every policy is told the intended action, which must not give hidden state away."""
        if not {"observe", "intended"} <= self.model.defined:
            return
        intended, alike = tables.facts.intended, tables.views.examples[tables.views.of_states]
        for state in np.flatnonzero(intended != intended[alike])[:1]:
            one, other = (
                f"{quote(self.model.actions[intended[each]])} in "
                + shown(self.exploration.states[each])
                for each in (alike[state], state)
            )
            raise InputError(
                f"intended gives {one} and {other}, which look alike to the peer. It may depend "
                "only on what observe shows."
            )
