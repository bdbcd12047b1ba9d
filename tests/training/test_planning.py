"""Plans from counted play, and the short lists that cover them."""

import numpy as np
import pytest

from repgym.agents.policies.rule_table import Clause, NumberedRule
from repgym.training.rules.covering import Covering, conditions_on
from repgym.training.rules.planning import Experience, TabularModel, numbered_states

CASH, SAVE = 0, 1


def saving(pays_late):
    """Cashing in earns 1, but 9 after three savings in a row. So each saving alone loses."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(300):
        saved, earned, chance = 0, 0, rng.random()
        for step in range(40):
            action = int(rng.random() < chance)
            reward = (9 if saved == 3 else 1) * (action == CASH)
            earned += reward
            paid = earned * (step == 39) if pays_late else reward
            rows.append(([saved, saved == 3], CASH, action, paid, step == 39, 1))
            saved = min(3, saved + 1) * action
    seen, *rest = map(np.array, zip(*rows, strict=True))
    return Experience(seen.astype(np.float32), *rest)


@pytest.mark.parametrize("pays_late", [False, True])
def test_a_plan_makes_several_changes_that_each_lose_alone(pays_late):
    steps = saving(pays_late)
    _, states = numbered_states(steps.observations)
    first, model = np.unique(states, return_index=True)[1], TabularModel(steps, states, 2)
    seen, baseline = steps.observations[first], steps.baseline[first]
    earnings = model.fitted_earnings(seen, baseline) if pays_late else model.mean_earnings()
    best, regrets = model.plan(earnings)
    assert best[np.argsort(seen[:, 0])].tolist() == [SAVE, SAVE, SAVE, CASH]
    assert (regrets.argmin(axis=1) == best).all()


def test_a_feature_that_never_repeats_is_left_out_of_the_states():
    rng = np.random.default_rng(0)
    seen = np.c_[rng.random(5000), rng.integers(4, size=5000)].astype(np.float32)
    columns, states = numbered_states(seen)
    assert (columns, len(set(states))) == ([1], 4)


@pytest.mark.parametrize("seed", range(5))
def test_a_plan_that_one_rule_describes_is_covered_by_that_rule(seed):
    rng = np.random.default_rng(seed)
    seen = np.argwhere(np.ones((6, 6))).astype(np.float32)
    column, bound = int(rng.integers(2)), float(rng.integers(5))
    best = (seen[:, column] > bound).astype(int)
    regrets = (np.arange(2) != best[:, None]) * rng.uniform(1, 2, (36, 1))
    covering = Covering(regrets, (2,), *conditions_on(seen, np.ones(36), [0, 1]))
    lists = covering.lists(np.zeros((36, 1), dtype=np.int64))
    assert lists[0] == (NumberedRule(0, 1, (Clause(column, above=bound),)),)
