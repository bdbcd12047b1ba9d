"""Approximate a plan by short lists of rules, given each action's regret in each state."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from repgym.agents.policies.rule_table import MAX_CLAUSES, MAX_RULES, Clause, NumberedRule, RuleList
from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.training.rules.vocabulary import to_digits

# A feature is split at this many of its commonest values, and this many features are subtracted.
MAX_BOUNDS, MAX_COMPARED = 8, 6
BEAM_WIDTH, MAX_CONDITIONS = 24, 10
# A longer list is proposed only if it removes this share more of the baseline's regret.
MIN_IMPROVEMENT = 0.01
# A difference of two features is harder to read than a bound, so it must remove this share more.
DIFFERENCE_PENALTY = 0.003


def conditions_on(
    states: Observations, visits: Integers, columns: list[int]
) -> tuple[list[Clause], Masks]:
    """Bounds on each feature and on differences of two, and the states in which each holds."""
    forms = [(Clause(column), states[:, column]) for column in sorted(columns)]
    for one, other in combinations(sorted(columns[:MAX_COMPARED]), 2):
        forms.append((Clause(one, other=other, weight=1.0), states[:, one] - states[:, other]))
    distinct: dict[bytes, tuple[Clause, Masks]] = {}
    for form, values in forms:
        bounds, codes = np.unique(values, return_inverse=True)
        for bound in bounds[np.argsort(-np.bincount(codes, visits))[:MAX_BOUNDS]].tolist():
            short = to_digits(bound) if np.float32(to_digits(bound)) == bound else bound
            for clause, holds in (
                (form._replace(above=short), values > bound),
                (form._replace(at_most=short), values <= bound),
            ):
                if holds.any() and not holds.all():
                    distinct.setdefault(holds.tobytes(), (clause, holds))
    table = np.array([holds for _, holds in distinct.values()], bool)
    return [clause for clause, _ in distinct.values()], table.reshape(len(distinct), len(states))


class _Draft(NamedTuple):
    """A list in the beam."""

    loss: float  # Its regret, with any penalties.
    rules: RuleList
    options: Integers  # What it plays in each state, `[states, heads]`.
    before: Integers  # The same without its last rule.
    applies: Masks  # The states in which that rule applies.


class Covering:
    """A beam search that adds one condition at a time, in a new rule or to the last one.

    Args:
        regrets: For each state and joint action.
        sizes: Those of the heads.
        clauses: The conditions to choose from.
        holds: For each of those, the states in which it holds.
    """

    def __init__(
        self, regrets: Floats, sizes: tuple[int, ...], clauses: list[Clause], holds: Masks
    ) -> None:
        self.regrets, self.sizes = regrets, sizes
        self.conditions = [(), *((each,) for each in clauses)]
        self.everywhere = np.ones(len(regrets), dtype=bool)
        self.holds = np.vstack([self.everywhere, holds])
        self.weights = self.holds.astype(np.float64)
        self.is_difference = np.array([False, *(each.weight != 0 for each in clauses)])

    def lists(self, baseline: Integers, width: int = BEAM_WIDTH) -> list[RuleList]:
        """The best lists of each length, on top of the `baseline` options, `[states, heads]`.

        The regrets miss what goes wrong in states that the plan avoids. So there are several lists
        of each length for a race to choose from: `width` of the short ones, and fewer of the long.
        """
        total = float(self._regret(baseline).sum())
        beam, lists = [_Draft(total, (), baseline, baseline, self.everywhere)], list[RuleList]()
        to_beat = (1 - MIN_IMPROVEMENT) * total
        for length in range(1, MAX_CONDITIONS + 1):
            drafts = [e for old in beam for e in self._extended(old, DIFFERENCE_PENALTY * total)]
            distinct: dict[bytes, _Draft] = {}
            for draft in sorted(drafts, key=lambda each: each.loss):
                distinct.setdefault(draft.options.tobytes(), draft)
            if (beam := [*distinct.values()][:BEAM_WIDTH]) and beam[0].loss < to_beat:
                lists += [each.rules for each in beam[: max(1, width // 2 ** max(0, length - 2))]]
                to_beat = beam[0].loss - MIN_IMPROVEMENT * total
        return lists

    def _regret(self, options: Integers) -> Floats:
        joint = np.ravel_multi_index(tuple(options.T), self.sizes)
        return np.asarray(self.regrets[np.arange(len(options)), joint])

    def _extended(self, draft: _Draft, penalty: float) -> Iterator[_Draft]:
        """The best few ways to add a condition, for each rule that can take one."""
        rules = draft.rules
        starts = [
            (rules, NumberedRule(head, option), draft.options, self.everywhere)
            for head, size in enumerate(self.sizes)
            for option in range(size)
            if len(rules) < MAX_RULES
        ]
        if rules and len(rules[-1].clauses) < MAX_CLAUSES:
            starts.append((rules[:-1], rules[-1], draft.before, draft.applies))
        penalties = penalty * sum(each.weight != 0 for rule in rules for each in rule.clauses)
        for earlier, rule, before, applies in starts:
            taken = np.where(np.arange(len(self.sizes)) == rule.head, rule.option, before)
            regret = self._regret(before)
            saved = self.weights @ ((regret - self._regret(taken)) * applies)
            losses = regret.sum() - saved + penalties + penalty * self.is_difference
            for at in np.argsort(losses, kind="stable")[: BEAM_WIDTH // 3]:
                where = applies & self.holds[at]
                options = np.where(where[:, None], taken, before)
                if (options != draft.options).any() and (options != before).any():
                    longer = rule._replace(clauses=rule.clauses + self.conditions[at])
                    yield _Draft(float(losses[at]), (*earlier, longer), options, before, where)
