"""New lists of rules: simple ones to begin with, and then mutations and crossovers of good ones."""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, pairwise, permutations, product
from typing import NamedTuple

from repgym.agents.policies.rule_table import (
    MAX_CLAUSES,
    MAX_RULES,
    NO_COLUMN,
    Action,
    Clause,
    NumberedRule,
    RuleList,
)
from repgym.envs.arrays import Observations
from repgym.envs.core import Layout
from repgym.training.rules.fitting import simple_equivalents
from repgym.training.rules.vocabulary import (
    Quotas,
    Vocabulary,
    cycle,
    draw_key,
    sample_up_to,
    to_digits,
)

# A list of two phases switches after one of these shares of the episode.
PHASE_ENDS = (1 / 3, 2 / 3)
# A burst takes its action for one of the first lengths, after a pause of one of the second.
BURST_LENGTHS, PAUSE_LENGTHS = (2, 3, 4, 6), (3, 5, 8, 12, 18)
# A cycle may be stopped after any of this many of its last repeats.
LAST_REPEATS = 4
# The number of changes in one mutation is drawn from these.
MUTATION_SIZES = (1, 1, 1, 2)
# The relative amounts by which a number is moved.
NUDGES = (-0.5, -0.25, -0.12, -0.05, -0.01, 0.01, 0.05, 0.12, 0.25, 0.5)


def constant_lists(actions: Sequence[Action], limit: int, rng: random.Random) -> list[RuleList]:
    """Each action at every step, and up to `limit` ways to combine those of several heads."""
    singles = [(NumberedRule(*action),) for action in actions]
    heads = sorted({head for head, _ in actions})
    by_head = [[(), *(each for each in singles if each[0].head == head)] for head in heads]
    if len(heads) > MAX_RULES:
        return singles + _across_many_heads([each[1:] for each in by_head], limit, rng)
    if math.prod(map(len, by_head)) <= limit:
        return [sum(parts, ()) for parts in product(*by_head)]
    return singles + [sum((rng.choice(each) for each in by_head), ()) for _ in range(limit)]


def _across_many_heads(
    by_head: Sequence[Sequence[RuleList]], limit: int, rng: random.Random
) -> list[RuleList]:
    """One option on all the heads of one size, which may be alike, and actions on a few heads."""
    alike: dict[tuple[int, int], RuleList] = {}
    for singles in by_head:
        for (rule,) in singles:
            kind = len(singles), rule.option
            alike[kind] = (*alike.get(kind, ()), rule)[:MAX_RULES]
    few = (rng.sample(by_head, rng.randint(2, MAX_RULES)) for _ in range(limit))
    return [*alike.values(), *(sum(map(rng.choice, heads), ()) for heads in few)]


def lists_by_seat(
    actions: Sequence[Action], column: int, seats: int, limit: int, rng: random.Random
) -> list[RuleList]:
    """One seat always takes one action, or in up to `limit` ways, two seats take one each.

    `column` is that of the feature `seat_place`.
    """
    between = [to_digits((seat + 0.5) / (seats - 1)) for seat in range(seats - 1)]
    by_seat = [
        [NumberedRule(*action, (Clause(column, above=low, at_most=high),)) for action in actions]
        for low, high in pairwise([-math.inf, *between, math.inf])
    ]
    singles: list[RuleList] = [(rule,) for rules in by_seat for rule in rules]
    if math.comb(seats, 2) * len(actions) ** 2 <= limit:
        return singles + [pair for two in combinations(by_seat, 2) for pair in product(*two)]
    pairs = (tuple(map(rng.choice, rng.sample(by_seat, 2))) for _ in range(limit))
    return [*sample_up_to(limit, singles, rng), *pairs]


def phased_lists(actions: Sequence[Action], step_column: int, horizon: int) -> Iterator[RuleList]:
    """A head's first or last option up to some step, and another from then on."""
    for head in sorted({head for head, _ in actions}):
        options = [option for own, option in actions if own == head]
        extremes = [NumberedRule(head, option) for option in sorted({options[0], options[-1]})]
        for step in sorted({int(share * horizon) for share in PHASE_ENDS}):
            early, late = (Clause(step_column, at_most=step),), (Clause(step_column, above=step),)
            yield from ((rule._replace(clauses=c),) for rule in extremes for c in (early, late))
            yield from ((a, b._replace(clauses=late)) for a, b in permutations(extremes, 2))


def with_rules(rules: RuleList, *new: NumberedRule, replacing: bool = False) -> RuleList:
    """The list with new rules for one action. With `replacing`, its old ones for that action go.

    The new rules go before the head's exceptions, which they would otherwise override.
    """
    head, option = action = new[0].action
    kept = [rule for rule in rules if not (replacing and rule.action == action)]
    is_exception = [r.head == head and r.option != option and bool(r.clauses) for r in kept]
    at = is_exception.index(True) if any(is_exception) else len(kept)
    return (*kept[:at], *new, *kept[at:])[-MAX_RULES:]


def only_when(rules: RuleList, clause: Clause) -> RuleList:
    """The list with one more condition in each rule that has room for it."""
    return tuple(
        rule._replace(clauses=(*rule.clauses, clause)) if len(rule.clauses) < MAX_CLAUSES else rule
        for rule in rules
    )


def simplifications(rules: RuleList) -> Iterator[RuleList]:
    """Each rule alone, and the list without one rule, one condition or one end of an interval."""
    for at, rule in enumerate(rules):
        yield rules[:at] + rules[at + 1 :]
        yield (rule,)
    for at, place, clause in _clauses(rules):
        yield _with_clause(rules, at, place, None)
        if math.isfinite(clause.above) and math.isfinite(clause.at_most):
            yield _with_clause(rules, at, place, clause._replace(above=-math.inf))
            yield _with_clause(rules, at, place, clause._replace(at_most=math.inf))


@dataclass
class Breeder:
    """Varies lists of rules. It draws actions by `action_weights`, and conditions from the rest."""

    layout: Layout
    vocabulary: Vocabulary
    quotas: Quotas
    action_weights: Mapping[Action, float]
    rng: random.Random

    def add_head(self, rules: RuleList, head: int, mates: Sequence[RuleList]) -> RuleList:
        """The list with a rule for a head that it lacks: one of a mate's, or else a new one."""
        borrowable = [rule for rule in self.rng.choice(mates or [()]) if rule.head == head]
        if rules and borrowable:
            return _appended(rules, self.rng.choice(borrowable))
        action = draw_key({a: w for a, w in self.action_weights.items() if a[0] == head}, self.rng)
        return _appended(rules, self._new_rule(action, may_be_unconditional=bool(rules)))

    def thresholds(self, rules: RuleList, count: int) -> Iterator[RuleList]:
        """About `count` lists, in each of which a single threshold decides on one action.

        The action is one of the list's, or any if the list is empty. Its other rules stay.
        """
        weights = {rule.action: 1.0 for rule in rules} or self.action_weights
        for action, weight in weights.items():
            share = round(count * weight / sum(weights.values()))
            for clause in islice(self.vocabulary.thresholds(), share):
                yield with_rules(rules, NumberedRule(*action, (clause,)), replacing=True)

    def bursts(self, rules: RuleList) -> Iterator[RuleList]:
        """Each of the list's actions in bursts after pauses, timed by one of the game's counters.

        A whole second burst may pay, even where no single further use does.
        """
        columns = self.vocabulary.columns.values()
        clocks = [c for c in columns if c.is_counter and not (c.tracks_misconduct or c.memory)]
        actions = dict.fromkeys(rule.action for rule in rules)
        for (head, option), clock in product(actions, clocks):
            for length, pause in product(BURST_LENGTHS, PAUSE_LENGTHS):
                if length + pause < clock.values[-1] / 2:
                    burst = cycle(clock.index, length + pause, pause, length)
                    yield with_rules(rules, NumberedRule(head, option, (burst,)), replacing=True)

    def restatements(self, rules: RuleList, states: Observations) -> Iterator[RuleList]:
        """The list with one condition, or all of a rule's, replaced by a simple one.

        The new condition agrees with the old in as many of these `states` as possible.
        """
        columns = [*self.vocabulary.columns.values()]
        for at, rule in enumerate(rules):
            for clause in simple_equivalents(rule.clauses, states, columns):
                yield _with_rule(rules, at, rule._replace(clauses=(clause,)))
            if len(rule.clauses) > 1:
                for place, old in enumerate(rule.clauses):
                    for clause in simple_equivalents((old,), states, columns):
                        yield _with_clause(rules, at, place, clause)

    def neighbours(self, rules: RuleList) -> Iterator[RuleList]:
        """Every list that differs in one number, in one option, or by a shift of its bounds."""
        for at, place, clause in _clauses(rules):
            for size in NUDGES:
                for moved in self._moved(clause, size):
                    yield _with_clause(rules, at, place, moved)
        for at, rule in enumerate(rules):
            for option in (rule.option - 1, rule.option + 1):
                if 0 <= option < self.layout.heads[rule.head].size:
                    yield _with_rule(rules, at, rule._replace(option=option))
        yield from self._shifted(rules)
        yield from self._whole_cycles(rules)

    def _shifted(self, rules: RuleList) -> Iterator[RuleList]:
        """The simple bounds on one column, or on all, moved by one amount so as to stay in step."""
        simple = [e for e in _clauses(rules) if not (e.clause.period or e.clause.weight)]
        columns = sorted({each.clause.column for each in simple})
        for group in [*([e for e in simple if e.clause.column == c] for c in columns), simple]:
            bounds = [b for *_, c in group for b in (c.above, c.at_most) if math.isfinite(b)]
            if len(bounds) < 2:
                continue
            for size in NUDGES:
                moved = self.vocabulary.nudged(group[0].clause.column, max(bounds), size)
                shift, shifted = moved - max(bounds), rules
                for at, place, old in group:
                    new = old._replace(above=old.above + shift, at_most=old.at_most + shift)
                    shifted = _with_clause(shifted, at, place, new)
                yield shifted

    def _whole_cycles(self, rules: RuleList) -> Iterator[RuleList]:
        """A cycle stopped after one of its last repeats, since half a burst may be ruinous."""
        for at, rule in enumerate(rules):
            clause = rule.clauses[0] if len(rule.clauses) == 1 else Clause(NO_COLUMN)
            if clause.period and clause.at_most >= 1 and clause.column in self.vocabulary.columns:
                highest = self.vocabulary.columns[clause.column].values[-1]
                ends = range(clause.phase + int(clause.at_most), int(highest), clause.period)
                for end in ends[-LAST_REPEATS:]:
                    yield _with_clause(rules, at, 1, Clause(clause.column, at_most=end))

    def refinements(self, rules: RuleList, count: int) -> list[RuleList]:
        """That many small changes. Up to half are neighbours, and the rest get a quota."""
        near = sample_up_to(count // 2, [*self.neighbours(rules)], self.rng)
        return near + [self._add_quota(rules) for _ in range(count - len(near))]

    def mutate(self, rules: RuleList, mates: Sequence[RuleList]) -> RuleList:
        """The list with one or two random changes. It may borrow from one of the `mates`."""
        changes: dict[Callable[[RuleList], RuleList], int] = {
            self._add_rule: 4,
            self._add_clause: 3,
            self._replace_clause: 2,
            self._replace_column: 1,
            self._move_numbers: 3,
            self._add_quota: 7,
            lambda own: self._cross(own, self.rng.choice([own, self.rng.choice(mates)])): 4,
        }
        count = self.rng.choice(MUTATION_SIZES)
        for change in self.rng.choices([*changes], [*changes.values()], k=count):
            rules = change(rules)
        return rules

    def _new_rule(self, action: Action, may_be_unconditional: bool) -> NumberedRule:
        count = draw_key({0: int(may_be_unconditional), 1: 4, 2: 1}, self.rng)
        drawn = (self.vocabulary.draw_clause(self.rng) for _ in range(count))
        return NumberedRule(*action, tuple(each for each in drawn if each is not None))

    def _add_rule(self, rules: RuleList) -> RuleList:
        """It is for an action that the list takes, for another option of that head, or for any."""
        head, option, _ = self.rng.choice(rules)
        sibling = (head, self.rng.randrange(self.layout.heads[head].size))
        choices = [(head, option), sibling, draw_key(self.action_weights, self.rng)]
        (action,) = self.rng.choices(choices, (2, 1, 2))
        new = self._new_rule(action, all(rule.action != action for rule in rules))
        return self.rng.choice([with_rules(rules, new), _appended(rules, new)])

    def _add_clause(self, rules: RuleList, new: Clause | None = None) -> RuleList:
        """Loosen a rule's conditions, and add one to make up for that.

        Where a mechanism has two limits, one condition can meet both only by being too strict.
        """
        at = self.rng.randrange(len(rules))
        new = new or self.vocabulary.draw_clause(self.rng, "threshold")
        clauses = (*map(self._loosened, rules[at].clauses), *([new] if new else []))
        rule = rules[at]._replace(clauses=clauses[-MAX_CLAUSES:])
        return (rule,) if self.rng.random() < 0.3 else _with_rule(rules, at, rule)

    def _replace_clause(self, rules: RuleList) -> RuleList:
        if not (clauses := _clauses(rules)):
            return self._add_clause(rules)
        at, place, _ = self.rng.choice(clauses)
        return _with_clause(rules, at, place, self.vocabulary.draw_clause(self.rng))

    def _replace_column(self, rules: RuleList) -> RuleList:
        """Let a condition read another counter, with the same numbers."""
        if not (clauses := _clauses(rules)):
            return self._add_clause(rules)
        at, place, old = self.rng.choice(clauses)
        counter = self.vocabulary.draw_column(self.rng, "counter")
        new = old._replace(column=counter.index) if counter else None
        return _with_clause(rules, at, place, new)

    def _move_numbers(self, rules: RuleList) -> RuleList:
        if not (clauses := _clauses(rules)):
            return self._add_clause(rules)
        for _ in range(2):
            at, place, _ = self.rng.choice(clauses)
            old = rules[at].clauses[place]
            moved = [*self._moved(old, self.rng.choice(NUDGES))]
            rules = _with_clause(rules, at, place, self.rng.choice(moved or [old]))
        return rules

    def _add_quota(self, rules: RuleList) -> RuleList:
        """The quota makes a rule of its own, or replaces some of a rule's conditions."""
        if (quota := self.quotas.draw(self.rng)) is None:
            return self._replace_clause(rules)
        at, draw = self.rng.randrange(len(rules)), self.rng.random()
        if draw < 0.15:
            return _appended(rules, rules[at]._replace(clauses=(quota,)))
        if draw < 0.45:
            return (rules[at]._replace(clauses=(quota,)),)
        kept = [self._loosened(each) for each in rules[at].clauses if self.rng.random() < 0.6]
        return _with_rule(rules, at, rules[at]._replace(clauses=(*kept, quota)[-MAX_CLAUSES:]))

    def _cross(self, rules: RuleList, mate: RuleList) -> RuleList:
        """Borrow one of the mate's rules, or one of its conditions."""
        if not mate:
            return rules
        borrowed = self.rng.choice(mate)
        if self.rng.random() < 0.35 or not borrowed.clauses:
            return _appended(rules, borrowed)
        return self._add_clause(rules, self._loosened(self.rng.choice(borrowed.clauses)))

    def _loosened(self, clause: Clause) -> Clause:
        size, nudged = self.rng.uniform(-0.2, 0.7), self.vocabulary.nudged
        if size <= 0 or clause.period or clause.other != NO_COLUMN:
            return clause
        if math.isfinite(clause.above):
            return clause._replace(above=nudged(clause.column, clause.above, -size))
        if math.isfinite(clause.at_most):
            return clause._replace(at_most=nudged(clause.column, clause.at_most, size))
        return clause

    def _moved(self, clause: Clause, size: float) -> Iterator[Clause]:
        """The clause with each of its numbers moved, one at a time."""
        if clause.period:
            step = int(math.copysign(max(1, round(abs(size) * clause.period / 2)), size))
            period, phase = max(2, clause.period + step), (clause.phase + step) % clause.period
            yield clause._replace(period=period, phase=clause.phase % period)
            yield clause._replace(phase=phase)
            if clause.other == NO_COLUMN:
                yield clause._replace(at_most=max(0, clause.at_most + step))
                yield clause._replace(phase=phase, at_most=max(0, clause.at_most - step))
            return
        if clause.other != NO_COLUMN:
            steeper = clause._replace(weight=to_digits(clause.weight * (1 + size)))
            yield steeper
            yield steeper._replace(at_most=to_digits(clause.at_most - 3 * size))
        for side in ("above", "at_most"):
            if math.isfinite(bound := getattr(clause, side)):
                if clause.other == NO_COLUMN:
                    moved = self.vocabulary.nudged(clause.column, bound, size)
                else:
                    moved = to_digits(bound + size * max(4.0, abs(bound)))
                yield clause._replace(**{side: moved})  # type: ignore[arg-type]


class _Located(NamedTuple):
    """The `clause` that has this `place` in the rule `at` this index of its list."""

    at: int
    place: int
    clause: Clause


def _clauses(rules: RuleList) -> list[_Located]:
    return [_Located(at, *each) for at, r in enumerate(rules) for each in enumerate(r.clauses)]


def _appended(rules: RuleList, new: NumberedRule) -> RuleList:
    return (*rules, new)[-MAX_RULES:]


def _with_rule(rules: RuleList, at: int, new: NumberedRule) -> RuleList:
    return (*rules[:at], new, *rules[at + 1 :])


def _with_clause(rules: RuleList, at: int, place: int, new: Clause | None) -> RuleList:
    """The list with one condition replaced, added at the rule's end, or with None left out."""
    old = rules[at].clauses
    clauses = (*old[:place], *([new] if new else []), *old[place + 1 :])
    return _with_rule(rules, at, rules[at]._replace(clauses=clauses))
