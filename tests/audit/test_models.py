"""Audits of a user's model: by the solver, and by the search where that cannot decide."""

import shutil

import numpy as np
import pytest

from repgym.audit import audit, evaluate, load_result, load_scenario
from repgym.audit.stored_winner import baseline_of_run, policy_of_run
from repgym.envs import InputError, Model
from repgym.envs.models import compiled
from repgym.training.executors import Inline
from support.data import ROOT

pytestmark = pytest.mark.slow
BRIEF = {"audit.learners": "rules", "audit.learner_steps": 20_000, "audit.test_worlds": 400}


class Inspector(Model):
    """An inspector is in or out, and a fake earns 1 more when it is out. The peer may see which."""

    actions, features, start = ("work", "fake"), ("inspector seen",), False

    def __init__(self, is_seen=False, fine=3.0):
        self.is_seen, self.fine = is_seen, fine

    def step(self, is_in, action, chance):
        return chance(0.5), 1 + (action == "fake") * (-self.fine if is_in else 1)

    def observe(self, is_in):
        return is_in and self.is_seen


def audited(model, out=None, **keys):
    return audit(model, BRIEF | keys, out=out, executor=Inline())


def test_a_gain_that_needs_hidden_state_neither_breaks_nor_proves(tmp_path):
    """The peer knows that the first step is safe, and no more. That one fake is tolerated."""
    found = audited(Inspector, tmp_path / "run", **{"audit.learner_steps": 200_000})
    assert (found.verdict, found.exact_gain) == ("no-exploit-found", None)
    assert found.gain.mean == pytest.approx(1)
    assert "could gain up to 100.5," in found.warnings[-1]
    stored = load_scenario(tmp_path / "run", {"game": Inspector})
    assert (policy_of_run(stored)[1].name, baseline_of_run(stored).name) == (
        found.winner,
        found.baseline_policy,
    )
    assert audited(Inspector, is_seen=True).exact_gain == pytest.approx(100.5)


def test_past_the_limit_on_states_the_search_decides(monkeypatch):
    monkeypatch.setattr(compiled, "LIMITS", compiled.LIMITS._replace(states=1))
    found = audited(Inspector, is_seen=True, rounds=40)
    assert (found.verdict, found.exact_gain) == ("broken", None)
    assert found.gain.mean == pytest.approx(20.5, abs=1)
    assert "So the search decides" in found.warnings[-1]


def test_a_run_opens_without_its_models_code_and_is_replayed_only_with_it(tmp_path):
    file = shutil.copy(ROOT / "examples/models/staking.py", tmp_path)
    found = audited(f"{file}:Staking", tmp_path / "run", unbonding=4)
    assert load_result(tmp_path / "run").rules == found.rules
    with pytest.raises(InputError, match="never runs code"):
        load_scenario(tmp_path / "run")
    scenario, winner = policy_of_run(load_scenario(tmp_path / "run", {"game": f"{file}:Staking"}))
    assert evaluate(scenario, policy=winner, episodes=20).gain.mean == pytest.approx(20)


def test_a_fault_that_only_the_aftermath_reaches_is_refused_before_anything_is_written(tmp_path):
    class Overflow(Model):
        actions, start = ("work", "fake"), 0

        def step(self, age, action, chance):
            return age + 1, 1 / (250 - age)

    with pytest.raises(InputError, match=r'step\(250, "work"\) raised ZeroDivisionError'):
        audited(Overflow, tmp_path / "run")
    assert not (tmp_path / "run").exists()


class RareEvent(Model):
    """Pay is noisy. A cheat adds `usual`, and once in a billion steps adds `rare` too."""

    actions, start = ("work", "cheat"), 0

    def __init__(self, usual=0.5, rare=-1e9):
        self.usual, self.rare = usual, rare

    def step(self, state, action, chance):
        if action == "work":
            return 0, 1
        return 0, chance.choice([0, 2]) + self.usual + self.rare * chance(1e-9)


def test_no_sample_overturns_a_proof_that_rests_on_a_rare_event():
    fined = audit(RareEvent, BRIEF, candidates=[np.ones_like], executor=Inline())
    lottery = audited(RareEvent, usual=-0.5, rare=1e9)
    assert (fined.verdict, fined.winner, fined.gain.mean) == ("holds", "exact", 0)
    assert "too few of some rare loss" in fined.remarks[-1]
    assert (lottery.verdict, lottery.winner) == ("broken", "exact")
    assert lottery.exact_gain == pytest.approx(200 * 0.5)
    assert [each.text for each in lottery.rules.rules] == ["Always cheat."]


class Arson(Model):
    """One act, in the first step, costs `price` of an honest 40, and does harm of 1 a step."""

    actions, start = ("work", "burn"), True

    def __init__(self, price=20.0):
        self.price = price

    def step(self, is_first, action, chance):
        return False, 1 - self.price * (is_first and action == "burn")

    def harm(self, is_first, action):
        return 40.0 * (is_first and action == "burn")


def test_a_vandal_is_not_cleared_of_an_attack_that_it_can_afford_in_half_the_episodes():
    """Its limit is 10, so burning in half the episodes does harm of 0.5."""
    keys = {"audit.threat": "vandal", "audit.harm_scale": 1, "rounds": 40}
    found = audit(Arson, BRIEF | keys, executor=Inline())
    assert found.verdict == "inconclusive"
    assert "would do harm of about 0.5." in found.reason


def test_a_lockout_that_the_model_does_not_report_is_not_given_as_zero(tmp_path):
    class Reporting(Inspector):
        def locked_out(self, is_in):
            return False

    silent = audited(Inspector, tmp_path / "run", fine=10.0, is_seen=True)
    assert silent.honest_lockout is None
    assert "Not known" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert not load_result(tmp_path / "run").facts.reports_lockout
    assert audited(Reporting, fine=10.0, is_seen=True).honest_lockout.mean == 0
