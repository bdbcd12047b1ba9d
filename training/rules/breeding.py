"""New lists of rules: drawn afresh, or made from good ones by small changes."""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, pairwise, permutations, product

from repgym.agents.policies.rule_table import (
    MAX_CLAUSES,
    MAX_LINES,
    NO_COLUMN,
    Action,
    Clause,
    NumberedRule,
    RuleList,
)
from repgym.envs.arrays import Observations
from repgym.envs.core import Layout
from repgym.training.rules.fitting import restatements
from repgym.training.rules.quotas import Quotas
from repgym.training.rules.vocabulary import Vocabulary, cycle, tidy

PHASE_ENDS = (1 / 3, 2 / 3)
RUNS, RESTS = (2, 3, 4, 6), (3, 5, 8, 12, 18)
LAST_TURNS = 4
CHANGES = (1, 1, 1, 2)
NUDGES = (-0.5, -0.25, -0.12, -0.05, -0.01, 0.01, 0.05, 0.12, 0.25, 0.5)


def steady_lists(actions: Sequence[Action], most: int, rng: random.Random) -> list[RuleList]:
    """Each action at every step, and then up to `most` ways to combine those of several heads."""
    singles = [(NumberedRule(*action),) for action in actions]
    by_head = [
        [(), *(s for s in singles if s[0].head == head)] for head in sorted({h for h, _ in actions})
    ]
    if math.prod(map(len, by_head)) <= most:
        return [sum(parts, ()) for parts in product(*by_head)]
    return singles + [sum((rng.choice(each) for each in by_head), ()) for _ in range(most)]


def role_lists(
    actions: Sequence[Action], place: int, seats: int, most: int, rng: random.Random
) -> list[RuleList]:
    """A steady action in one seat, and up to `most` ways for two seats to take one each.

    `place` is the column of the feature `seat_place`.
    """
    edges = [-math.inf, *(tidy((seat + 0.5) / (seats - 1)) for seat in range(seats - 1)), math.inf]
    by_seat = [
        [NumberedRule(*action, (Clause(place, above=low, at_most=high),)) for action in actions]
        for low, high in pairwise(edges)
    ]
    singles: list[RuleList] = [(line,) for lines in by_seat for line in lines]
    if math.comb(seats, 2) * len(actions) ** 2 <= most:
        return singles + [pair for two in combinations(by_seat, 2) for pair in product(*two)]
    pairs = (tuple(map(rng.choice, rng.sample(by_seat, 2))) for _ in range(most))
    return [*rng.sample(singles, min(most, len(singles))), *pairs]


def phased_lists(actions: Sequence[Action], clock: int, horizon: int) -> Iterator[RuleList]:
    """One of a head's extreme options up to some step, and another from then on."""
    for head in sorted({head for head, _ in actions}):
        options = [option for own, option in actions if own == head]
        extremes = [NumberedRule(head, option) for option in sorted({options[0], options[-1]})]
        for step in sorted({int(share * horizon) for share in PHASE_ENDS}):
            early, late = (Clause(clock, at_most=step),), (Clause(clock, above=step),)
            yield from ((line._replace(clauses=c),) for line in extremes for c in (early, late))
            yield from ((a, b._replace(clauses=late)) for a, b in permutations(extremes, 2))


def with_rules(lines: RuleList, *new: NumberedRule, replacing: bool = False) -> RuleList:
    """The list with more rules for one action, and without its own for that if `replacing`.

    They go before a rule for another option that has conditions, which would be lost under them.
    """
    kept = [each for each in lines if not (replacing and each[:2] == new[0][:2])]
    exceptions = (at for at, e in enumerate(kept) if e.head == new[0].head and e.clauses)
    at = next((at for at in exceptions if kept[at].option != new[0].option), len(kept))
    return (*kept[:at], *new, *kept[at:])[-MAX_LINES:]


def simplifications(lines: RuleList) -> Iterator[RuleList]:
    """The list without one of its rules, one of its conditions, or one bound of an interval."""
    for at, line in enumerate(lines):
        yield lines[:at] + lines[at + 1 :]
        yield (line,)
    for at, place, clause in _places(lines):
        yield _with(lines, at, place)
        if math.isfinite(clause.above) and math.isfinite(clause.at_most):
            yield _with(lines, at, place, clause._replace(above=-math.inf))
            yield _with(lines, at, place, clause._replace(at_most=math.inf))


def restated(lines: RuleList, vocabulary: Vocabulary, states: Observations) -> Iterator[RuleList]:
    """The list with a condition, or all of a rule's, replaced by a plain one that is much the same.

    `states` are some that the list has met.
    """
    for at, line in enumerate(lines):
        columns = [*vocabulary.columns.values()]
        for clause in restatements(line.clauses, states, columns):
            yield (*lines[:at], line._replace(clauses=(clause,)), *lines[at + 1 :])
        for place, old in enumerate(line.clauses if len(line.clauses) > 1 else ()):
            for clause in restatements((old,), states, columns):
                yield _with(lines, at, place, clause)


@dataclass
class Breeder:
    """Makes lists of rules.

    Args:
        layout: The game's layout.
        vocabulary: The conditions to draw on.
        quotas: The same, for limits near what the leader commits.
        promise: For each action that a rule may take, how often to try it.
        rng: Draws everything.
    """

    layout: Layout
    vocabulary: Vocabulary
    quotas: Quotas
    promise: Mapping[Action, float]
    rng: random.Random

    def joined(self, lines: RuleList, head: int, mates: Sequence[RuleList]) -> RuleList:
        """The list with a rule for a head that it lacks: a new one, or one of a mate's."""
        gifts = [line for line in self.rng.choice(mates or [()]) if line.head == head]
        if lines and gifts:
            return (*lines, self.rng.choice(gifts))[-MAX_LINES:]
        options = {action: odds for action, odds in self.promise.items() if action[0] == head}
        (action,) = self.rng.choices([*options], [*options.values()])
        (conditions,) = self.rng.choices((0, 1, 2), (bool(lines), 4, 1))
        return (*lines, self._line(action, conditions))[-MAX_LINES:]

    def thresholds(self, lines: RuleList, most: int) -> Iterator[RuleList]:
        """About so many lists, in which one bound alone decides on an action.

        A list keeps its rules for other actions, and the actions share by their promise.
        """
        promise = {line[:2]: 1.0 for line in lines} or self.promise
        for action, weight in promise.items():
            count = round(most * weight / sum(promise.values()))
            for clause in islice(self.vocabulary.thresholds(), count):
                yield with_rules(lines, NumberedRule(*action, (clause,)), replacing=True)

    def bursts(self, lines: RuleList) -> Iterator[RuleList]:
        """Each of the list's actions in runs, with a rest before each, by the game's own counts.

        What pays once may pay again, though no single further use does.
        """
        columns = self.vocabulary.columns.values()
        counts = [c for c in columns if c.is_counter and not (c.is_caused or c.memory)]
        for line, column in product({each[:2]: each for each in lines}.values(), counts):
            for run, rest in product(RUNS, RESTS):
                if run + rest < column.values[-1] / 2:
                    rule = line._replace(clauses=(cycle(column.index, run + rest, rest, run),))
                    yield with_rules(lines, rule, replacing=True)

    def neighbours(self, lines: RuleList) -> Iterator[RuleList]:
        """Every list that differs in one number, in one option, or by a shift of its bounds."""
        for at, place, clause in _places(lines):
            for size in NUDGES:
                for moved in self._moved(clause, size):
                    yield _with(lines, at, place, moved)
        for at, line in enumerate(lines):
            for option in (line.option - 1, line.option + 1):
                if 0 <= option < self.layout.heads[line.head].size:
                    yield (*lines[:at], line._replace(option=option), *lines[at + 1 :])
        yield from self._shifted(lines)
        yield from self._whole_cycles(lines)

    def _whole_cycles(self, lines: RuleList) -> Iterator[RuleList]:
        """With a cycle stopped after one of its last turns, since half a burst may be ruinous."""
        for at, line in enumerate(lines):
            clause = line.clauses[0] if len(line.clauses) == 1 else Clause(NO_COLUMN)
            if clause.period and clause.at_most >= 1 and clause.column in self.vocabulary.columns:
                most = self.vocabulary.columns[clause.column].values[-1]
                ends = range(clause.phase + int(clause.at_most), int(most), clause.period)
                for end in ends[-LAST_TURNS:]:
                    yield _with(lines, at, 1, Clause(clause.column, at_most=end))

    def _shifted(self, lines: RuleList) -> Iterator[RuleList]:
        """With all the plain bounds on one column moved alike, or all on any, to stay in step."""
        plain = [each for each in _places(lines) if not (each[2].period or each[2].weight)]
        columns = sorted({clause.column for _, _, clause in plain})
        for group in [*([each for each in plain if each[2].column == c] for c in columns), plain]:
            bounds = [b for *_, c in group for b in (c.above, c.at_most) if math.isfinite(b)]
            for size in NUDGES if len(bounds) > 1 else ():
                moved = self.vocabulary.nudged(group[0][2].column, max(bounds), size)
                shift, shifted = moved - max(bounds), lines
                for at, place, old in group:
                    new = old._replace(above=old.above + shift, at_most=old.at_most + shift)
                    shifted = _with(shifted, at, place, new)
                yield shifted

    def refinements(self, lines: RuleList, count: int) -> list[RuleList]:
        """So many small changes: of one number, or of one condition to a quota."""
        near = [*self.neighbours(lines)]
        near = self.rng.sample(near, min(len(near), count // 2))
        return near + [self._rationed(lines) for _ in range(count - len(near)) if lines]

    def mutant(self, lines: RuleList, mates: Sequence[RuleList]) -> RuleList:
        """The list with one or two random changes. It may borrow from one of `mates`."""
        changes: dict[Callable[[RuleList], RuleList], int] = {
            self._grown: 4,
            self._traded: 3,
            self._swapped: 2,
            self._recounted: 1,
            self._nudged: 3,
            self._rationed: 7,
            lambda own: self._crossed(own, self.rng.choice([own, self.rng.choice(mates)])): 4,
        }
        for change in self.rng.choices([*changes], [*changes.values()], k=self.rng.choice(CHANGES)):
            lines = change(lines) or lines
        return lines

    def _action(self) -> Action:
        return self.rng.choices([*self.promise], [*self.promise.values()])[0]

    def _line(self, action: Action, conditions: int) -> NumberedRule:
        drawn = (self.vocabulary.clause(self.rng) for _ in range(conditions))
        return NumberedRule(*action, tuple(each for each in drawn if each is not None))

    def _grown(self, lines: RuleList) -> RuleList:
        """With a rule more: for an action that it takes, for another option, or for any."""
        head, option, _ = self.rng.choice(lines)
        other = (head, self.rng.randrange(self.layout.heads[head].size))
        action = self.rng.choices([(head, option), other, self._action()], (2, 1, 2))[0]
        is_new = all(line[:2] != action for line in lines)
        conditions = self.rng.choices((0, 1, 2), (is_new, 4, 1))[0]
        line = self._line(action, conditions)
        return self.rng.choice([with_rules(lines, line), (*lines, line)[-MAX_LINES:]])

    def _swapped(self, lines: RuleList) -> RuleList:
        if not (places := [*_places(lines)]):
            return self._traded(lines)
        at, place, _ = self.rng.choice(places)
        return _with(lines, at, place, self.vocabulary.clause(self.rng))

    def _recounted(self, lines: RuleList) -> RuleList:
        """With a condition's numbers kept, and another counter in it."""
        if not (places := [*_places(lines)]):
            return self._traded(lines)
        at, place, clause = self.rng.choice(places)
        counter = self.vocabulary.column(self.rng, "counter")
        return _with(lines, at, place, clause._replace(column=counter.index) if counter else None)

    def _nudged(self, lines: RuleList) -> RuleList:
        if not (places := [*_places(lines)]):
            return self._traded(lines)
        for _ in range(2):
            at, place, _ = self.rng.choice(places)
            old = lines[at].clauses[place]
            moved = [*self._moved(old, self.rng.choice(NUDGES))]
            lines = _with(lines, at, place, self.rng.choice(moved or [old]))
        return lines

    def _crossed(self, lines: RuleList, mate: RuleList) -> RuleList:
        """With a rule of the mate's, or with a condition of the mate's added to one of its own."""
        if not (lines and mate):
            return lines or mate
        gift = self.rng.choice(mate)
        if self.rng.random() < 0.35 or not gift.clauses:
            return (*lines, gift)[-MAX_LINES:]
        return self._traded(lines, self._loosened(self.rng.choice(gift.clauses)))

    def _traded(self, lines: RuleList, new: Clause | None = None) -> RuleList:
        """With a rule's conditions loosened, and one more to make up for that.

        Where a mechanism has two limits, one condition can meet both only by being too strict.
        """
        at = self.rng.randrange(len(lines))
        new = new or self.vocabulary.clause(self.rng, "threshold")
        clauses = (*map(self._loosened, lines[at].clauses), *([new] if new else []))
        line = lines[at]._replace(clauses=clauses[-MAX_CLAUSES:])
        return (line,) if self.rng.random() < 0.3 else (*lines[:at], line, *lines[at + 1 :])

    def _loosened(self, clause: Clause) -> Clause:
        size, nudged = self.rng.uniform(-0.2, 0.7), self.vocabulary.nudged
        if size <= 0 or clause.period or clause.other != NO_COLUMN:
            return clause
        if math.isfinite(clause.above):
            return clause._replace(above=nudged(clause.column, clause.above, -size))
        if math.isfinite(clause.at_most):
            return clause._replace(at_most=nudged(clause.column, clause.at_most, size))
        return clause

    def _rationed(self, lines: RuleList) -> RuleList:
        """With a quota in place of some of a rule's conditions, or as a rule of its own."""
        if (quota := self.quotas.draw(self.rng)) is None:
            return self._swapped(lines)
        at, draw = self.rng.randrange(len(lines)), self.rng.random()
        if draw < 0.15:
            return (*lines, lines[at]._replace(clauses=(quota,)))[-MAX_LINES:]
        if draw < 0.45:
            return (lines[at]._replace(clauses=(quota,)),)
        kept = [self._loosened(each) for each in lines[at].clauses if self.rng.random() < 0.6]
        line = lines[at]._replace(clauses=(*kept, quota)[-MAX_CLAUSES:])
        return (*lines[:at], line, *lines[at + 1 :])

    def _moved(self, clause: Clause, size: float) -> Iterator[Clause]:
        """The clause with each of its numbers moved, one at a time."""
        step = int(math.copysign(max(1, round(abs(size) * clause.period / 2)), size))
        if clause.period:
            period, phase = max(2, clause.period + step), (clause.phase + step) % clause.period
            yield clause._replace(period=period, phase=clause.phase % period)
            yield clause._replace(phase=phase)
            if clause.other == NO_COLUMN:
                yield clause._replace(at_most=max(0, clause.at_most + step))
                yield clause._replace(phase=phase, at_most=max(0, clause.at_most - step))
            return
        if clause.other != NO_COLUMN:
            steeper = clause._replace(weight=tidy(clause.weight * (1 + size)))
            yield steeper
            yield steeper._replace(at_most=tidy(clause.at_most - 3 * size))
        for side in ("above", "at_most"):
            if math.isfinite(bound := getattr(clause, side)):
                moved = self.vocabulary.nudged(clause.column, bound, size)
                if clause.other != NO_COLUMN:
                    moved = tidy(bound + size * max(4.0, abs(bound)))
                yield clause._replace(**{side: moved})  # type: ignore[arg-type]


def _places(lines: RuleList) -> Iterator[tuple[int, int, Clause]]:
    for at, line in enumerate(lines):
        for place, clause in enumerate(line.clauses):
            yield at, place, clause


def _with(lines: RuleList, at: int, place: int, clause: Clause | None = None) -> RuleList:
    """The list with one condition of one rule replaced, added or left out."""
    old = lines[at].clauses
    clauses = (*old[:place], *([clause] if clause else []), *old[place + 1 :])
    return (*lines[:at], lines[at]._replace(clauses=clauses), *lines[at + 1 :])
