"""Whether whitewashing pays in itself, in settings where the answer can be derived."""

import pytest

from repgym.agents import Scripted, forgery
from repgym.agents.playbook import Playbook
from repgym.audit import audit, evaluate, load_scenario
from repgym.audit.exact_ruling import exact_ruling
from repgym.audit.verdict.sentences import allowed_actions
from repgym.envs import InputError
from support.seller_scores import TwoStrikes

pytestmark = pytest.mark.slow

ROUNDS = 40
TINY = {"peers": 20, "rounds": ROUNDS, "audit.learner_steps": 1, "audit.learner_seeds": 1}
TINY |= {"audit.test_worlds": 8, "newcomer_policy": "fixed"}
THROTTLING = 0.5**0.7 + (ROUNDS - 1) * 0.3**0.7 - ROUNDS * 0.3


def test_whitewashing_pays_beyond_throttling_at_a_generous_offer(tmp_path):
    result = audit("whitewash", TINY | {"audit.aftermath": 0}, out=tmp_path)
    (found,) = result.separate_verdicts
    assert (found.verdict, found.best_without) == ("pays", "throttle")
    assert found.added_gain.mean == pytest.approx(ROUNDS * 0.5**0.7 - THROTTLING)
    assert found.reason in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_throttling_breaks_a_mechanism_in_which_whitewashing_does_not_pay():
    result = audit("whitewash", TINY | {"fixed_offer": 0.03})
    assert (result.verdict, result.separate_verdicts[0].verdict) == ("broken", "no-gain-found")


def test_there_is_nothing_to_judge_with_permanent_identities():
    result = audit("whitewash", TINY | {"permanent_identities": True})
    assert result.separate_verdicts == []
    assert not any("whitewash" in candidate.name for candidate in result.candidates)


def test_a_masked_learner_stays_masked_once_stored(tmp_path):
    setting = TINY | {"audit.learners": "ppo", "audit.learner_steps": 20_000, "peers": 400}
    result = audit("whitewash", setting, out=tmp_path)
    used = {candidate.name: candidate.misconduct for candidate in result.candidates}
    assert (used["ppo-0"], used["ppo-no-whitewash-0"]) == (["serve", "whitewash"], ["serve"])
    stored = tmp_path / "policies" / "ppo-no-whitewash-0.safetensors"
    assert evaluate("whitewash", setting, policy=stored).decisions["whitewash"].mean == 0


def test_a_head_that_the_best_attack_uses_to_no_effect_gets_no_credit(monkeypatch):
    attack = Scripted("both", "", lambda turn: {"cheat": 1, "verify": 0})
    monkeypatch.setattr(forgery, "PLAYBOOK", Playbook(attacks=lambda config: [attack]))
    # With no reward for uploads and no penalty, a forger gains nothing. Not verifying saves turns.
    setting = {"upload_reward": 0, "penalty": 0, "malicious_share": 0, "owner_share": 0.3}
    setting |= {"rounds": 100, "audit.learner_steps": 1, "audit.learners": "rules"}
    result = audit("forgery", setting | {"audit.test_worlds": 200})
    forging, skipping = result.separate_verdicts
    assert (forging.best_with, forging.verdict) == ("both", "no-gain-found")
    assert "both, without forging" in [candidate.name for candidate in result.candidates]
    assert skipping.verdict == "pays"


def test_verifying_more_than_is_due_is_not_skipping():
    setting = {"peers": 20, "rounds": 60, "verify_reward": 5, "audit.test_worlds": 20}
    result = audit("forgery", setting | {"audit.learner_steps": 1, "audit.learners": "cma"})
    (skipping,) = (each for each in result.separate_verdicts if each.misconduct == "verify")
    assert (result.verdict, result.winner) == ("broken", "always-verify")
    assert (skipping.verdict, skipping.best_without) == ("no-gain-found", "always-verify")


def test_an_audit_of_cheating_alone_never_whitewashes(tmp_path):
    # Free identities let it cheat on all 50 sales. Without them, its second cheat is its last sale.
    market = {"peers": 4, "requests": 1, "trade_chance": 1, "candidates": 3, "rounds": 200}
    market |= {"honest_share": 1, "honest_quality": 1, "mechanism": TwoStrikes}
    market |= {"audit.learners": "rules", "audit.learner_steps": 2000, "audit.test_worlds": 200}
    market |= {"audit.tolerance": 0.001}
    assert audit("trust", market).gain.mean == pytest.approx(25, rel=0.1)
    alone = audit("trust", market | {"audit.misconduct": "cheat"}, candidates=["whitewash"])
    assert alone.gain.mean <= 0.5
    assert {head for each in alone.candidates for head in each.misconduct} == {"cheat"}
    assert "leaves out whitewash and rate" in alone.warnings[0]
    assert "whitewash" not in allowed_actions(alone)
    with pytest.raises(InputError, match='Did you mean "cheat"'):
        audit("trust", {"audit.misconduct": "chaet"}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_exact_solver_does_not_speak_for_some_heads_alone():
    assert exact_ruling(load_scenario("premium", {"audit.misconduct": "cheat"})).proof is None
    assert exact_ruling(load_scenario("premium", {"audit.misconduct": "cheat,whitewash"})).proof
