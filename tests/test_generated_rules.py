"""The generated rules repeat, spare honest sellers, and are flawed or sound as they claim.

Failures give a rule's name alone, which does not show what a held-out rule is.
"""

import hashlib
import importlib

import cloudpickle
import numpy as np
import pytest

from repgym.agents import Scripted
from repgym.audit import evaluate
from repgym.envs import check_mechanism
from support.data import ROOT

SPLITS = ("development", "validation", "held-out")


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


def bans_an_honest_seller(rule, worlds=8):
    """Feed the mechanism a good sale a round, which is much faster than playing the game."""
    mechanism, peers = rule.overrides["mechanism"], rule.overrides["peers"]
    mechanism.reset(worlds, peers)
    world, peer = np.indices((worlds, peers)).reshape(2, -1)
    rounds = rule.overrides["rounds"] * 3 // 2
    for seller in np.random.default_rng(0).integers(peers, size=(rounds, worlds)):
        mechanism.record(np.arange(worlds), (seller + 1) % peers, seller, np.ones(worlds))
        mechanism.pass_time(1.0)
        if (mechanism.trust(world, (peer + 1) % peers, peer) <= mechanism.cutoff).any():
            return True
    return False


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
    assert len(set(names)) == 400 * len(SPLITS)


def test_the_validation_draws_are_pinned(generated):
    draws = (generated.flawed_rules, generated.sound_rules)
    text = "".join(rule.description for draw in draws for rule in draw("validation", 20, 0))
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "31023a1a4a3339ad"


def test_no_family_is_in_two_splits(generated):
    families = [
        rule.family
        for draw in (generated.flawed_rules, generated.sound_rules)
        for split in SPLITS
        for rule in one_of_each_family(draw, split)
    ]
    repeated = len(families) - len(set(families))
    assert repeated == 0


def test_held_out_episodes_have_at_most_200_rounds(generated):
    for draw in (generated.flawed_rules, generated.sound_rules):
        longest = max(rule.overrides["rounds"] for rule in draw("held-out", 200, 0))
        assert longest <= 200


def test_an_unknown_split_is_refused(generated):
    with pytest.raises(ValueError, match='"development", "validation" or "held-out"'):
        generated.flawed_rules("test", 1, 0)


@pytest.mark.slow
@pytest.mark.parametrize("split", SPLITS)
def test_each_familys_exploit_pays_despite_the_aftermath(generated, split):
    rules = one_of_each_family(generated.flawed_rules, split)
    poor = [rule.name for rule in rules if gain_with_aftermath(rule, rule.exploit.script) < 0.03]
    assert not poor


@pytest.mark.slow
@pytest.mark.parametrize("split", SPLITS)
def test_always_cheating_does_not_pay_under_a_sound_rule(generated, split):
    rules = one_of_each_family(generated.sound_rules, split)
    paid = [rule.name for rule in rules if gain_with_aftermath(rule, lambda _: {"cheat": 1}) > 0.01]
    assert not paid


@pytest.mark.parametrize("split", SPLITS)
def test_honest_play_is_never_banned(generated, split):
    refused = [
        rule.name
        for draw in (generated.flawed_rules, generated.sound_rules)
        for rule in one_of_each_family(draw, split)
        if bans_an_honest_seller(rule)
    ]
    assert not refused


@pytest.mark.parametrize("split", SPLITS)
def test_a_pickled_mechanism_keeps_the_contract(generated, split):
    for draw in (generated.flawed_rules, generated.sound_rules):
        for rule in one_of_each_family(draw, split):
            check_mechanism(cloudpickle.loads(cloudpickle.dumps(rule.overrides["mechanism"])))
