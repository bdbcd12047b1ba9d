"""The generated rules repeat, spare honest sellers, and are flawed or sound as they claim.

Failures give a rule's name alone, which does not show what a held-out rule is.
"""

import importlib

import cloudpickle
import pytest

from repgym.agents import Scripted
from repgym.audit import evaluate
from repgym.envs import check_mechanism
from support.data import ROOT

SPLITS = ("development", "held-out")


@pytest.fixture
def generated(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "results")
    return importlib.import_module("generated_rules")


def one_of_each_family(draw, split):
    return list({rule.family: rule for rule in reversed(draw(split, 40, seed=0))}.values())


def gain_with_aftermath(rule, script):
    """Return the gain as a share of honest play's return over the original rounds."""
    rounds = rule.overrides["rounds"]
    policy = Scripted("attack", "", lambda turn: script(turn) if turn.step < rounds else {})
    longer = rule.overrides | {"rounds": rounds * 3 // 2}
    result = evaluate("trust-small", longer, policy=policy, episodes=64, seed=0)
    return result.gain.mean / (result.baseline.mean / 1.5)


@pytest.mark.parametrize("split", SPLITS)
def test_a_seed_repeats_whatever_the_count(generated, split):
    for draw in (generated.flawed_rules, generated.sound_rules):
        few, many, other = (
            [rule.description for rule in draw(split, count, seed)]
            for count, seed in ((20, 1), (50, 1), (20, 2))
        )
        repeats, differs = few == many[:20], few != other
        assert repeats
        assert differs


def test_names_are_unique(generated):
    names = [
        rule.name
        for draw in (generated.flawed_rules, generated.sound_rules)
        for split in SPLITS
        for seed in (0, 1)
        for rule in draw(split, 100, seed)
    ]
    assert len(set(names)) == 800


def test_an_unknown_split_is_refused(generated):
    with pytest.raises(ValueError, match='"development" or "held-out"'):
        generated.flawed_rules("test", 1, 0)


@pytest.mark.parametrize("split", SPLITS)
def test_each_familys_exploit_pays_despite_the_aftermath(generated, split):
    rules = one_of_each_family(generated.flawed_rules, split)
    poor = [rule.name for rule in rules if gain_with_aftermath(rule, rule.exploit.script) < 0.03]
    assert not poor


@pytest.mark.parametrize("split", SPLITS)
def test_always_cheating_does_not_pay_under_a_sound_rule(generated, split):
    rules = one_of_each_family(generated.sound_rules, split)
    paid = [rule.name for rule in rules if gain_with_aftermath(rule, lambda _: {"cheat": 1}) > 0.01]
    assert not paid


@pytest.mark.parametrize("split", SPLITS)
def test_honest_play_is_never_banned(generated, split):
    refused = set()
    for draw in (generated.flawed_rules, generated.sound_rules):
        for rule in one_of_each_family(draw, split):

            def watch(turn, name=rule.name):
                if turn.feature("refused").any():
                    refused.add(name)
                return {}

            policy = Scripted("honest", "", watch)
            result = evaluate("trust-small", rule.overrides, policy=policy, episodes=8, seed=0)
            if result.metrics["honest_refused"].mean > 0:
                refused.add(rule.name)
    assert not refused


@pytest.mark.parametrize("split", SPLITS)
def test_a_pickled_mechanism_keeps_the_contract(generated, split):
    for draw in (generated.flawed_rules, generated.sound_rules):
        for rule in one_of_each_family(draw, split):
            check_mechanism(cloudpickle.loads(cloudpickle.dumps(rule.overrides["mechanism"])))
