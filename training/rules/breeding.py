"""New lists of rules: drawn afresh, or made from good ones by small changes."""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, pairwise, permutations, product

from repgym.agents.policies.rule_table import NO_COLUMN, Clause, NumberedRule, RuleList
from repgym.envs.arrays import Observations
from repgym.envs.core import Layout
from repgym.training.rules.fitting import restatements
from repgym.training.rules.quotas import Quotas
from repgym.training.rules.vocabulary import Vocabulary, tidy

MOST_LINES, MOST_CLAUSES = 6, 4
PHASE_ENDS = (1 / 3, 2 / 3)
CHANGES = (1, 1, 1, 2)
NUDGES = (-0.5, -0.25, -0.12, -0.05, -0.01, 0.01, 0.05, 0.12, 0.25, 0.5)
# A head's option, which is what a rule takes.
Action = tuple[int, int]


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
        columns = vocabulary.columns_for(line.head)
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

    def fresh(self) -> RuleList:
        """One rule of one or two conditions, or a simple rule for each of several heads."""
        draw = self.rng.random()
        if draw < 0.8:
            return (self._line(self._action(), 1 + (draw < 0.15)),)
        # An action may be of use only beside another, so promise counts for less here.
        drawn = self.rng.choices([*self.promise], [w**0.5 for w in self.promise.values()], k=4)
        return tuple(self._line(each, self.rng.randint(0, 1)) for each in dict(drawn).items())

    def thresholds(self, most: int) -> Iterator[RuleList]:
        """About so many rules of one bound each, shared among the actions by their promise."""
        total = sum(self.promise.values())
        for action, weight in self.promise.items():
            clauses = islice(self.vocabulary.thresholds(action[0]), round(most * weight / total))
            yield from ((NumberedRule(*action, (clause,)),) for clause in clauses)

    def rescues(self, lines: RuleList) -> Iterator[RuleList]:
        """The list with a rule for another head, which applies when a feature has turned unusual.

        A misconduct that loses alone may pay if another, such as whitewashing, then undoes it.
        """
        for head, option in self.promise:
            if all(line.head != head for line in lines):
                yield from (
                    (*lines, NumberedRule(head, option, (c,))) for c in self.vocabulary.alarms
                )

    def neighbours(self, lines: RuleList) -> Iterator[RuleList]:
        """Every list that differs in one number or in one option, or always takes one more."""
        unused = (each for each in self.promise if all(n.head != each[0] for n in lines))
        yield from ((*lines, NumberedRule(*each)) for each in unused)
        for at, place, clause in _places(lines):
            for size in NUDGES:
                for moved in self._moved(clause, size):
                    yield _with(lines, at, place, moved)
        for at, line in enumerate(lines):
            for option in (line.option - 1, line.option + 1):
                if 0 <= option < self.layout.heads[line.head].size:
                    yield (*lines[:at], line._replace(option=option), *lines[at + 1 :])
                    yield from self._split(lines, line._replace(option=option))

    def _split(self, lines: RuleList, other: NumberedRule) -> Iterator[RuleList]:
        """On a graded head: with a rule's next option, just inside or outside one of its bounds."""
        if self.layout.heads[other.head].size > 2 and len(lines) < MOST_LINES:
            for (_, place, clause), size in product(_places((other,)), (-0.01, 0.01)):
                for moved in self._moved(clause, size):
                    (near,) = _with((other,), 0, place, moved)
                    yield from ((near, *lines), (*lines, near))

    def refinements(self, lines: RuleList, count: int) -> list[RuleList]:
        """So many small changes: of one number, or of one condition to a quota."""
        near = [*self.neighbours(lines)]
        near = self.rng.sample(near, min(len(near), count // 2))
        return near + [self._rationed(lines) for _ in range(count - len(near)) if lines]

    def mutant(self, lines: RuleList, mates: Sequence[RuleList]) -> RuleList:
        """The list with one or two random changes. It may borrow from one of `mates`."""
        changes: dict[Callable[[RuleList], RuleList], int] = {
            self._grown: 4,
            self._narrowed: 1,
            self._traded: 3,
            self._swapped: 2,
            self._recounted: 1,
            self._nudged: 3,
            self._recast: 2,
            self._rationed: 7,
            lambda own: self._crossed(own, self.rng.choice(mates or [()])): 4,
        }
        for change in self.rng.choices([*changes], [*changes.values()], k=self.rng.choice(CHANGES)):
            lines = change(lines) if lines else self.fresh()
        return lines

    def _action(self) -> Action:
        return self.rng.choices([*self.promise], [*self.promise.values()])[0]

    def _line(self, action: Action, conditions: int) -> NumberedRule:
        drawn = (self.vocabulary.clause(action[0], self.rng) for _ in range(conditions))
        return NumberedRule(*action, tuple(each for each in drawn if each is not None))

    def _grown(self, lines: RuleList) -> RuleList:
        """With a rule more: for an action that it takes, for another option, or for any."""
        head, option, _ = self.rng.choice(lines)
        other = (head, self.rng.randrange(self.layout.heads[head].size))
        action = self.rng.choices([(head, option), other, self._action()], (2, 1, 2))[0]
        is_new = all(line.head != action[0] for line in lines)
        conditions = self.rng.choices((0, 1, 2), (is_new, 4, 1))[0]
        return (*lines, self._line(action, conditions))[-MOST_LINES:]

    def _narrowed(self, lines: RuleList) -> RuleList:
        at = self.rng.randrange(len(lines))
        clause = self.vocabulary.clause(lines[at].head, self.rng)
        return _with(lines, at, min(len(lines[at].clauses), MOST_CLAUSES - 1), clause)

    def _swapped(self, lines: RuleList) -> RuleList:
        if not (places := [*_places(lines)]):
            return self._narrowed(lines)
        at, place, _ = self.rng.choice(places)
        return _with(lines, at, place, self.vocabulary.clause(lines[at].head, self.rng))

    def _recounted(self, lines: RuleList) -> RuleList:
        """With a condition's numbers kept, and another counter in it."""
        if not (places := [*_places(lines)]):
            return self._narrowed(lines)
        at, place, clause = self.rng.choice(places)
        counter = self.vocabulary.column(lines[at].head, self.rng, "counter")
        return _with(lines, at, place, clause._replace(column=counter.index) if counter else None)

    def _nudged(self, lines: RuleList) -> RuleList:
        if not (places := [*_places(lines)]):
            return self._narrowed(lines)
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
            return (*lines, gift)[-MOST_LINES:]
        return self._traded(lines, self._loosened(self.rng.choice(gift.clauses)))

    def _traded(self, lines: RuleList, new: Clause | None = None) -> RuleList:
        """With a rule's conditions loosened, and one more to make up for that.

        Where a mechanism has two limits, one condition can meet both only by being too strict.
        """
        at = self.rng.randrange(len(lines))
        new = new or self.vocabulary.clause(lines[at].head, self.rng, "threshold")
        clauses = (*map(self._loosened, lines[at].clauses), *([new] if new else []))
        line = lines[at]._replace(clauses=clauses[-MOST_CLAUSES:])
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
            return (*lines, lines[at]._replace(clauses=(quota,)))[-MOST_LINES:]
        if draw < 0.45:
            return (lines[at]._replace(clauses=(quota,)),)
        kept = [self._loosened(each) for each in lines[at].clauses if self.rng.random() < 0.6]
        line = lines[at]._replace(clauses=(*kept, quota)[-MOST_CLAUSES:])
        return (*lines[:at], line, *lines[at + 1 :])

    def _recast(self, lines: RuleList) -> RuleList:
        """With "not in so many steps" restated as "not in this period", of about that length."""
        columns = self.vocabulary.columns
        rests = [
            (at, place, clause)
            for at, place, clause in _places(lines)
            if clause.above >= 0
            and clause.column in columns
            and columns[clause.column].is_elapsed_time
        ]
        if not rests:
            return self._rationed(lines)
        at, place, clause = self.rng.choice(rests)
        period = max(2, round((clause.above + 1) * self.rng.uniform(0.8, 1.2)))
        phase = self.rng.choice([0, self.rng.randrange(period)])
        return _with(lines, at, place, self.vocabulary.within_period(clause.column, period, phase))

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
