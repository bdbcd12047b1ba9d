"""Short lists of rules that come near a plan, which is given as a table of losses."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from repgym.agents.policies.rule_table import MAX_CLAUSES, MAX_LINES, Clause, NumberedRule, RuleList
from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.training.rules.vocabulary import tidy

MAX_BOUNDS, MAX_COMPARED, MAX_CONDITIONS, BEAM = 8, 6, 10, 24
# A list is proposed if it makes up this much more of what the baseline loses than a shorter one.
MIN_SHARE = 0.01
# A difference of two features is harder to read than a bound, and must save this much more.
DIFFERENCE_PRICE = 0.003


def conditions_on(
    seen: Observations, visits: Integers, columns: list[int]
) -> tuple[list[Clause], Masks]:
    """Bounds on each feature and on differences of two, and where each holds."""
    forms = [(Clause(column), seen[:, column]) for column in sorted(columns)]
    for one, other in combinations(sorted(columns[:MAX_COMPARED]), 2):
        forms.append((Clause(one, other=other, weight=1.0), seen[:, one] - seen[:, other]))
    found: dict[bytes, tuple[Clause, Masks]] = {}
    for form, values in forms:
        distinct, codes = np.unique(values, return_inverse=True)
        for bound in distinct[np.argsort(-np.bincount(codes, visits))[:MAX_BOUNDS]].tolist():
            short = tidy(bound) if np.float32(tidy(bound)) == bound else bound
            for side, holds in (("above", values > bound), ("at_most", values <= bound)):
                if holds.any() and not holds.all():
                    limit: dict[str, Any] = {side: short}
                    found.setdefault(holds.tobytes(), (form._replace(**limit), holds))
    table = np.array([holds for _, holds in found.values()], bool).reshape(len(found), len(seen))
    return [clause for clause, _ in found.values()], table


class _Draft(NamedTuple):
    """`options` are what `lines` play in each state, and `before` the same without the last one."""

    loss: float
    lines: RuleList
    options: Integers
    before: Integers
    applies: Masks


class Covering:
    """A beam search, which adds one condition at a time: in a new rule, or to the latest.

    Args:
        losses: For each state and joint action.
        sizes: Those of the heads.
        clauses: The conditions to choose from.
        holds: For each of those, the states in which it holds.
    """

    def __init__(
        self, losses: Floats, sizes: tuple[int, ...], clauses: list[Clause], holds: Masks
    ) -> None:
        self.losses, self.sizes = losses, sizes
        self.conditions = [(), *((each,) for each in clauses)]
        self.holds = np.vstack([np.ones(len(losses), dtype=bool), holds])
        self.weights = self.holds.astype(np.float64)
        self.is_difference = np.array([False, *(each.weight != 0 for each in clauses)])

    def lists(self, usual: Integers, width: int = BEAM) -> list[RuleList]:
        """The best of each length, on top of the `usual` options, `[states, heads]`.

        The losses miss what goes wrong in states that the plan avoids. So there are several lists
        of each length for a race to choose from: `width` of the short ones, and fewer of the long.
        """
        whole = float(self._lost(usual).sum())
        beam, found = [_Draft(whole, (), usual, usual, self.holds[0])], list[RuleList]()
        bar = (1 - MIN_SHARE) * whole
        for length in range(1, MAX_CONDITIONS + 1):
            offers = [o for each in beam for o in self._offers(each, DIFFERENCE_PRICE * whole)]
            distinct: dict[bytes, _Draft] = {}
            for offer in sorted(offers, key=lambda each: each.loss):
                distinct.setdefault(offer.options.tobytes(), offer)
            if (beam := [*distinct.values()][:BEAM]) and beam[0].loss < bar:
                found += [each.lines for each in beam[: max(1, width // 2 ** max(0, length - 2))]]
                bar = beam[0].loss - MIN_SHARE * whole
        return found

    def _lost(self, options: Integers) -> Floats:
        joint = np.ravel_multi_index(tuple(options.T), self.sizes)
        return np.asarray(self.losses[np.arange(len(options)), joint])

    def _offers(self, draft: _Draft, price: float) -> Iterator[_Draft]:
        lines = draft.lines
        starts = [
            (lines, NumberedRule(head, option), draft.options, self.holds[0])
            for head, size in enumerate(self.sizes * (len(lines) < MAX_LINES))
            for option in range(size)
        ]
        if lines and len(lines[-1].clauses) < MAX_CLAUSES:
            starts.append((lines[:-1], lines[-1], draft.before, draft.applies))
        paid = price * sum(c.weight != 0 for line in lines for c in line.clauses)
        for earlier, line, before, applies in starts:
            taken = np.where(np.arange(len(self.sizes)) == line.head, line.option, before)
            lost = self._lost(before)
            saved = self.weights @ ((lost - self._lost(taken)) * applies)
            losses = lost.sum() - saved + paid + price * self.is_difference
            for at in np.argsort(losses, kind="stable")[: BEAM // 3]:
                where = applies & self.holds[at]
                options = np.where(where[:, None], taken, before)
                if (options != draft.options).any() and (options != before).any():
                    longer = line._replace(clauses=line.clauses + self.conditions[at])
                    yield _Draft(float(losses[at]), (*earlier, longer), options, before, where)
