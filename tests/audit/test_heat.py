"""A large game spares worlds only when that ends in a clear break."""

import numpy as np
import pytest

from repgym.audit import audit, load_scenario
from repgym.audit.evaluation.evaluator import Measured
from repgym.audit.scenario import budget
from repgym.audit.search import selection
from repgym.audit.search.heat import left_behind

LAYOUT = load_scenario("whitewash").config.layout()
ROUNDS = 40
TINY = {"peers": 20, "rounds": ROUNDS, "newcomer_policy": "fixed", "audit.aftermath": 0}
TINY |= {"audit.learners": "rules", "audit.learner_steps": 1}
NOISY = {"peers": 30, "rounds": ROUNDS, "audit.learners": "rules", "audit.learner_steps": 1}


def played(gains, *misconduct):
    gains, committed = np.array(gains, float), [h for h in misconduct if h == "whitewash"]
    return Measured(gains, gains, [*misconduct], committed, 0 * gains)


def test_only_those_that_may_lead_a_group_go_on():
    plays = [
        played([9, 10, 11, 10], "whitewash"),
        played([9, 10, 11, 10], "whitewash"),  # A twin adds nothing.
        played([4, 15, 2, 14], "whitewash"),  # Its mean is lower, by less than its noise.
        played([7, 8, 9, 8], "whitewash"),
        played([-2, -2, -2, -2], "serve"),  # The best that does not whitewash.
        played([-5, -5, -5, -5], "serve"),
    ]
    assert left_behind(plays, LAYOUT, tolerance=1) == {1, 3, 5}


@pytest.mark.parametrize("best", [played([0, 9, 1, 8], "serve"), played([9, 9, 9, 9])])
def test_none_is_left_behind_unless_misconduct_clearly_pays(best):
    assert left_behind([best, played([-5, -5, -5, -5], "serve")], LAYOUT, tolerance=1) is None


def test_honest_play_always_goes_on_where_it_could_become_the_baseline():
    plays = [played([9, 9, 9, 9], "cheat"), played([1, 1, 1, 1]), played([1, 1, 1, 1], "cheat")]
    assert left_behind(plays, load_scenario("bazaar").config.layout(), tolerance=1) == {2}


@pytest.mark.parametrize(
    ("name", "overrides", "has_heat"),
    [("forgery", {}, True), ("forgery", {"audit.test_worlds": 32}, False), ("trust", {}, False)],
)
def test_there_is_a_heat_only_where_the_budget_is_overrun(name, overrides, has_heat):
    scenario = load_scenario(name, overrides)
    effort = budget.plan_effort(scenario.settings, scenario.config, True)
    assert effort.heat_worlds == 8 * has_heat


@pytest.fixture
def dear_worlds(monkeypatch):
    """A budget that 32 worlds of these games overrun."""
    quick = budget.BUDGETS["quick"]
    monkeypatch.setitem(budget.BUDGETS, "quick", budget.Budget(quick.mix, 1, 1, 20_000))


@pytest.mark.slow
def test_a_hasty_break_has_the_derived_gains(dear_worlds):
    result = audit("whitewash", TINY)
    assert (result.verdict, result.effort["heat_worlds"]) == ("broken", 8)
    spared = {each.name: each.fewer_worlds for each in result.candidates}
    assert (spared[result.winner], spared["throttle"], spared["free-ride"]) == (None, None, 8)
    throttling = 0.5**0.7 + (ROUNDS - 1) * 0.3**0.7 - ROUNDS * 0.3
    (found,) = result.separate_verdicts
    assert found.best_without == "throttle"
    assert found.added_gain.mean == pytest.approx(ROUNDS * 0.5**0.7 - throttling)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [0.01, 50])
def test_a_misleading_heat_cannot_change_the_verdict(dear_worlds, monkeypatch, tolerance):
    def audited(behind):
        monkeypatch.setattr(selection, "left_behind", behind)
        return audit("whitewash", NOISY | {"audit.tolerance": tolerance})

    full, misled = audited(lambda *_: None), audited(lambda plays, *_: set(range(len(plays))))
    assert (full.verdict == "broken") == (tolerance < 1)
    assert misled.verdict == full.verdict
    assert (misled.candidates == full.candidates) == (full.verdict != "broken")
