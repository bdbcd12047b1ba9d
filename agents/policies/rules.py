"""A policy that a person can read: a few rules over named features."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from repgym.agents.policies.base import Policy, Turn
from repgym.agents.policies.rule_table import (
    NO_COLUMN,
    NO_HEAD,
    Clause,
    NumberedEnding,
    NumberedRule,
    RuleTable,
    Strategy,
)
from repgym.agents.policies.sight import Sight, seen, seen_layout
from repgym.envs.arrays import Actions
from repgym.envs.core import Layout
from repgym.envs.core.memory import Events, memory_features
from repgym.envs.errors import InputError, quote, suggest

MAX_PERIOD = 2**24  # Single precision counts no further.


class Condition(BaseModel):
    """A value is above one bound and at most another, where each is given.

    The value is the feature, which may be a memory feature. With a `period`, it is the feature
    less `phase`, modulo that period. With `other`, `weight` times that feature is then taken off.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    feature: str
    above: float | None = None
    at_most: float | None = None
    period: int = Field(default=0, ge=0, le=MAX_PERIOD)
    phase: int = Field(default=0, ge=0, le=MAX_PERIOD)
    other: str | None = None
    weight: float = 0.0


class Rule(BaseModel):
    """Take `option` on `head` if all conditions are met. `text` says so in words."""

    head: str
    option: int
    conditions: list[Condition]
    text: str


class Ending(BaseModel):
    """The rules stop after so many steps. In the next, `option` is taken on `head`, if any.

    A cycle that pays for ever is then not judged by where the episode happens to cut it off.
    """

    step: int = Field(ge=0, le=MAX_PERIOD)
    head: str | None = None
    option: int = 0


def column_names(layout: Layout, sight: Sight) -> tuple[str, ...]:
    """What a condition may name: the features that a seat sees, and then its memory features."""
    remembered = (each.name for each in memory_features(layout))
    return (*seen_layout(layout, sight).feature_names, *remembered)


def numbered(
    rules: Sequence[Rule], layout: Layout, sight: Sight, ending: Ending | None = None
) -> Strategy:
    """The rules and their ending, as a `RuleTable` takes them.

    Raises:
        InputError: If they name a feature, a head or an option that the game does not have.
    """
    names = column_names(layout, sight)

    def column(name: str) -> int:
        if name not in names:
            raise InputError(f"Unknown feature {quote(name)}. {suggest(name, names)}")
        return names.index(name)

    def clause(condition: Condition) -> Clause:
        return Clause(
            column(condition.feature),
            -math.inf if condition.above is None else condition.above,
            math.inf if condition.at_most is None else condition.at_most,
            condition.period,
            condition.phase,
            NO_COLUMN if condition.other is None else column(condition.other),
            condition.weight,
        )

    def action(head: str, option: int) -> tuple[int, int]:
        if not 0 <= option <= layout.last_option(head):
            raise InputError(f"The head {quote(head)} has no option {option}.")
        return layout.head_index(head), option

    numbered_rules = tuple(
        NumberedRule(*action(each.head, each.option), tuple(map(clause, each.conditions)))
        for each in rules
    )
    if ending is None:
        return Strategy(numbered_rules)
    last = (NO_HEAD, 0) if ending.head is None else action(ending.head, ending.option)
    return Strategy(numbered_rules, NumberedEnding(ending.step, *last))


def named_ending(ending: NumberedEnding, layout: Layout) -> Ending | None:
    """The ending that a numbered one stands for, if the rules ever stop."""
    if ending == NumberedEnding():
        return None
    head = None if ending.head == NO_HEAD else layout.head_names[ending.head]
    return Ending(step=ending.step, head=head, option=ending.option)


def named(clause: Clause, names: Sequence[str]) -> Condition:
    """The condition that a clause stands for. `names` are from `column_names`."""
    return Condition(
        feature=names[clause.column],
        above=None if clause.above == -math.inf else clause.above,
        at_most=None if clause.at_most == math.inf else clause.at_most,
        period=clause.period,
        phase=clause.phase,
        other=None if clause.other == NO_COLUMN else names[clause.other],
        weight=clause.weight,
    )


@dataclass
class RulePolicy(Policy):
    """Follows `rules`, and `base` wherever none applies. A later rule overrides an earlier one."""

    name: str
    rules: Sequence[Rule]
    base: Policy
    sight: Sight = "own"
    description: str = "Follows a few rules."
    honest: bool = False
    ending: Ending | None = None
    _packed: tuple[Layout, RuleTable, bool] | None = field(
        default=None, init=False, repr=False, compare=False
    )

    def act(self, turn: Turn) -> Actions:
        features, actions = seen(turn.observations, self.sight), self.base.act(turn)
        if self._packed is None or self._packed[0] is not turn.layout:
            own = numbered(self.rules, turn.layout, self.sight, self.ending)
            last = max((max(c.column, c.other) for r in own.rules for c in r.clauses), default=0)
            self._packed = (turn.layout, RuleTable([own]), last >= features.shape[-1])
        _, table, remembers = self._packed
        index = np.zeros(actions.shape[:-1], dtype=np.int64)
        events = turn.events() if remembers else _no_events(index.shape)
        table.apply(index, turn.step, features, events, actions)
        return turn.without_misconduct(actions) if self.honest else actions


def _no_events(shape: tuple[int, ...]) -> Events:
    """For rules that read no memory, so that the game need keep none."""
    return Events(np.empty((*shape, 0), np.int32), np.empty((*shape, 0, 0), np.int32), 0)
