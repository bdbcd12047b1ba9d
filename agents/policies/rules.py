"""A policy that a person can read: a few rules over named features, and their sentences."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from repgym.agents.policies.base import Policy, Turn
from repgym.agents.policies.rule_table import (
    NO_COLUMN,
    NO_HEAD,
    Clause,
    NumberedEnding,
    NumberedRule,
    RuleList,
    RuleTable,
    Strategy,
)
from repgym.agents.policies.sight import Sight, seen, seen_layout
from repgym.envs.arrays import Actions, Observations
from repgym.envs.core import Feature, Layout
from repgym.envs.core.memory import Events, MemoryFeature, memory_features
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


def flags_in(states: Observations, layout: Layout) -> list[int]:
    """The game's features that were only ever 0 or 1 in these states, `[states, columns]`."""
    pairs = enumerate(zip(layout.features, states.T, strict=False))
    return [at for at, (each, seen) in pairs if each.high == 1 and np.isin(seen, (0, 1)).all()]


@dataclass(frozen=True)
class RuleWriter:
    """Names the columns of numbered rules, and writes each rule as a sentence.

    Args:
        layout: The game's own layout.
        sight: What the seats see beyond it.
        step_name: What the game calls a step, such as "round".
        flags: The columns that are only ever 0 or 1.
    """

    layout: Layout
    sight: Sight = "own"
    step_name: str = "step"
    flags: Collection[int] = ()

    @cached_property
    def _columns(self) -> tuple[Feature | MemoryFeature, ...]:
        return (*seen_layout(self.layout, self.sight).features, *memory_features(self.layout))

    def rules(self, rules: RuleList, overriding: bool = True) -> list[Rule]:
        """With `overriding`, a rule that can override an earlier one starts with "But"."""
        names = column_names(self.layout, self.sight)
        return [
            Rule(
                head=self.layout.head_names[rule.head],
                option=rule.option,
                conditions=[named(clause, names) for clause in rule.clauses],
                text=self._sentence(rule, rules[:place] if overriding else ()),
            )
            for place, rule in enumerate(rules)
        ]

    def conditions(self, clauses: Collection[Clause]) -> str:
        """What must all hold, as part of a sentence."""
        return " and ".join(map(self._clause, clauses))

    def action(self, head: int, option: int) -> str:
        """An option, in the imperative."""
        own = self.layout.heads[head]
        return f"rate by “{own.options[option]}”" if own.name == "rate" else own.options[option]

    def _sentence(self, rule: NumberedRule, earlier: RuleList) -> str:
        action = self.action(rule.head, rule.option)
        if not rule.clauses:
            return f"Always {action}."
        overrides = any(each.head == rule.head and each.option != rule.option for each in earlier)
        return f"{'But if' if overrides else 'If'} {self.conditions(rule.clauses)}, {action}."

    def _clause(self, clause: Clause) -> str:
        column = self._columns[clause.column]
        if clause.other != NO_COLUMN:
            return self._within_period(clause) or self._order(clause) or self._comparison(clause)
        if clause.period:
            return self._cycle(clause)
        if isinstance(column, MemoryFeature) and column.is_elapsed_time:
            return self._recency(column, clause)
        name = self._noun(clause.column)
        if isinstance(column, Feature) and column.labels:
            return f"{name} is {_labelled_values(column, clause)}"
        if clause.column in self.flags:
            return f"{name} is {'true' if clause.at_most >= 1 else 'false'}"
        lowest = column.low if isinstance(column, Feature) else 0
        if clause.above == -math.inf and clause.at_most == lowest:
            return f"{name} is {lowest:g}"
        return f"{name} is " + " but ".join(f"{w} {bound:,.10g}" for w, bound in _bounds(clause))

    def _noun(self, index: int) -> str:
        column = self._columns[index]
        source = (column.name if isinstance(column, Feature) else column.source).replace("_", " ")
        if isinstance(column, Feature):
            return source
        if column.kind == "step":
            return f"the number of {self.step_name}s played"
        if column.kind == "departures":
            return f"the number of its deviations on “{source}”"
        event = f"change of {source}" if column.kind == "since_change" else f"“{source}” deviation"
        which = "last" if column.rank == 1 else f"last but {column.rank - 1}"
        return f"the time since the {which} {event}"

    def _happened(self, event: MemoryFeature, has: bool) -> str:
        """That it happened at least `rank` times, or that it did not."""
        source = event.source.replace("_", " ")
        is_change = event.kind == "since_change"
        subject, verb = (source, "changed") if is_change else ("it", f"deviated on “{source}”")
        if event.rank == 1:
            return f"{subject} has {'' if has else 'not '}{verb}"
        times = "twice" if event.rank == 2 else f"{event.rank} times"
        return f"{subject} has {verb} {'at least' if has else 'less than'} {times}"

    def _recency(self, event: MemoryFeature, clause: Clause) -> str:
        def in_the_last(bound: float) -> str:
            steps = math.floor(bound) + 1
            return f"in the last {f'{steps:,} ' * (steps != 1)}{self.step_name}{'s' * (steps != 1)}"

        return " and ".join(
            f"{self._happened(event, word == 'at most')} {in_the_last(bound)}"
            for word, bound in _bounds(clause)
        )

    def _within_period(self, clause: Clause) -> str | None:
        """The time into a period is at most the time since an event, which thus came before it."""
        clock, event = self._columns[clause.column], self._columns[clause.other]
        is_event = isinstance(event, MemoryFeature) and event.is_elapsed_time
        fits = (clause.above, clause.at_most, clause.weight) == (-math.inf, 0, 1)
        if not (clause.period and clock == MemoryFeature("step") and is_event and fits):
            return None
        assert isinstance(event, MemoryFeature)
        start = f" (one starts after {self.step_name} {clause.phase})" * bool(clause.phase)
        period = f"the current period of {clause.period:,} {self.step_name}s{start}"
        return f"{self._happened(event, False)} in {period}"

    def _order(self, clause: Clause) -> str | None:
        """One event is more recent than another."""
        later, earlier = self._columns[clause.column], self._columns[clause.other]
        fits = clause._replace(column=0, other=0) == Clause(0, at_most=-1, other=0, weight=1)
        if not (fits and isinstance(later, MemoryFeature) and isinstance(earlier, MemoryFeature)):
            return None
        if not (later.is_elapsed_time and earlier.is_elapsed_time):
            return None
        since = self._noun(clause.other).removeprefix("the time ")
        return f"{self._happened(later, True)} {since}"

    def _cycle(self, clause: Clause) -> str:
        first = max(0, math.floor(clause.above) + 1) if clause.above > -math.inf else 0
        last = math.floor(min(clause.at_most, clause.period - 1))
        first, last = ((each + clause.phase) % clause.period for each in (first, last))
        values = f"{first} to {last}" if first < last else f"at least {first} or at most {last}"
        name = f"{self._noun(clause.column)} modulo {clause.period:,}"
        return f"{name} is {first if first == last else values}"

    def _comparison(self, clause: Clause) -> str:
        name = self._noun(clause.column)
        if clause.period:
            name = f"({name} − {clause.phase}) modulo {clause.period:,}"
        other = self._noun(clause.other)
        scaled = other if clause.weight == 1 else f"{clause.weight:.10g} × {other}"
        return f"{name} is " + " but ".join(
            f"{word} {scaled}" + f" {'+' if bound > 0 else '−'} {abs(bound):,.10g}" * bool(bound)
            for word, bound in _bounds(clause)
        )


def _bounds(clause: Clause) -> list[tuple[str, float]]:
    pairs = (("above", clause.above), ("at most", clause.at_most))
    return [(word, bound) for word, bound in pairs if math.isfinite(bound)]


def _labelled_values(feature: Feature, clause: Clause) -> str:
    """The values that meet a clause, where labels stand for -1, -2 and so on."""
    labels = dict(zip(itertools.count(-1, -1), feature.labels))
    met = [label for code, label in labels.items() if clause.above < code <= clause.at_most]
    others = [label for label in labels.values() if label not in met]
    has_numbers = feature.high >= 0 and clause.at_most >= 0
    bounds = [f"{word} {bound:,.10g}" for word, bound in _bounds(clause) if bound >= 0]
    if has_numbers and bounds:
        return " or ".join([*met, " but ".join(bounds)])
    if others and (has_numbers or (feature.high < 0 and len(others) < len(met))):
        return "not " + " or ".join(others)
    return " or ".join(met) or "anything"
