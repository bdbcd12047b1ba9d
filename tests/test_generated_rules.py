"""The generated rules repeat, spare honest sellers, and are flawed or sound as they claim.

Failures give a rule's name alone, which does not show what a held-out rule is.
"""

import importlib

import cloudpickle
import numpy as np
import pytest

from repgym.agents import Scripted
from repgym.audit import evaluate
from repgym.envs import InputError, check_mechanism
from support.data import ROOT

SPLITS = ("development", "held-out")


@pytest.fixture
def generated(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "results")
    return importlib.import_module("generated_rules")


def one_of_each_family(draw, split):
    return list({rule.family: rule for rule in reversed(draw(split, 40, seed=0))}.values())


def every_family(generated, split):
    draws = generated.flawed_rules, generated.sound_rules
    return [rule for draw in draws for rule in one_of_each_family(draw, split)]


def gain(rule, script):
    """Return the gain, aftermath included, as a share of honest play's return."""
    policy = Scripted("attack", "", script)
    result = evaluate("trust-small", rule.overrides, policy=policy, episodes=64, seed=0)
    return result.gain.mean / result.baseline.mean


def without(head, script):
    return lambda turn: {name: option for name, option in script(turn).items() if name != head}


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


def test_no_family_is_in_two_splits(generated):
    families = [rule.family for split in SPLITS for rule in every_family(generated, split)]
    repeated = len(families) - len(set(families))
    assert repeated == 0


@pytest.mark.parametrize("split", SPLITS)
def test_at_least_half_of_the_flawed_rules_are_paired(generated, split):
    paired = sum(rule.is_paired for rule in generated.flawed_rules(split, 100, 0))
    assert 50 <= paired < 100


@pytest.mark.parametrize("split", SPLITS)
def test_episodes_have_at_most_200_rounds(generated, split):
    for draw in (generated.flawed_rules, generated.sound_rules):
        longest = max(rule.overrides["rounds"] for rule in draw(split, 200, 0))
        assert longest <= 200


def test_an_unknown_split_is_refused(generated):
    with pytest.raises(ValueError, match='"development" or "held-out"'):
        generated.flawed_rules("validation", 1, 0)


@pytest.mark.parametrize("split", SPLITS)
def test_honest_play_is_never_banned(generated, split):
    refused = [rule.name for rule in every_family(generated, split) if bans_an_honest_seller(rule)]
    assert not refused


@pytest.mark.parametrize("split", SPLITS)
def test_a_pickled_mechanism_keeps_the_contract(generated, split):
    broken = []
    for rule in every_family(generated, split):
        try:
            check_mechanism(cloudpickle.loads(cloudpickle.dumps(rule.overrides["mechanism"])))
        except InputError:  # Its traceback would show the rule.
            broken.append(rule.name)
    assert not broken


def test_a_mechanism_that_is_pickled_in_play_goes_on_banning(generated):
    rules = one_of_each_family(generated.flawed_rules, "development")
    mechanism = next(rule for rule in rules if rule.family == "ratio").overrides["mechanism"]
    mechanism.reset(1, 4)
    copy = cloudpickle.loads(cloudpickle.dumps(mechanism))
    world, buyer, seller = np.array([[0], [1], [2]])
    copy.record(world, buyer, seller, np.zeros(1))
    copy.pass_time(1.0)
    copy.forget(world, seller)
    assert copy.trust(world, buyer, seller) > copy.cutoff
    copy.record(world, buyer, seller, np.zeros(1))
    copy.pass_time(1.0)
    assert copy.trust(world, buyer, seller) <= copy.cutoff


@pytest.mark.slow
@pytest.mark.parametrize("split", SPLITS)
def test_each_familys_exploit_pays_despite_the_aftermath(generated, split):
    rules = one_of_each_family(generated.flawed_rules, split)
    poor = [rule.name for rule in rules if gain(rule, rule.exploit.script) < 0.03]
    assert not poor


@pytest.mark.slow
@pytest.mark.parametrize("split", SPLITS)
def test_a_paired_exploit_needs_each_of_its_decisions(generated, split):
    paid = []
    for rule in one_of_each_family(generated.flawed_rules, split):
        if rule.is_paired:
            script = rule.exploit.script
            parts = [lambda _: {"cheat": 1}, *(without(head, script) for head in script.plan)]
            if max(gain(rule, part) for part in parts) > 0.01:
                paid.append(rule.name)
    assert not paid


@pytest.mark.slow
@pytest.mark.parametrize("split", SPLITS)
def test_plain_attacks_do_not_pay_under_a_sound_rule(generated, split):
    attacks = (
        lambda turn: {"cheat": 1},
        lambda turn: {"cheat": turn.step >= 150, "rate": 1},
        lambda turn: {"cheat": 1, "rate": 1, "whitewash": turn.feature("refused") > 0},
    )
    rules = one_of_each_family(generated.sound_rules, split)
    paid = [rule.name for rule in rules if max(gain(rule, each) for each in attacks) > 0.005]
    assert not paid
