"""The learned mechanism, its file of weights, and how a scenario names that."""

import math
import shutil

import numpy as np
import pytest
import safetensors.numpy

from repgym.agents.catalog import policies_in
from repgym.audit import audit, load_scenario
from repgym.audit.scenario.writing import scenario_toml
from repgym.audit.storage.study_folder import scenario_key
from repgym.envs import InputError, check_mechanism, make_game
from repgym.envs.mechanisms import make_mechanism
from repgym.envs.mechanisms.learned import Learned
from repgym.envs.mechanisms.network import Network
from support.mechanism_driver import OneWorld, assert_agrees
from support.mechanism_models import Model

SMALL = {"peers": 8, "requests": 3, "candidates": 3, "rounds": 10}
BRIEF = {"audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 8}


def random_tensors(seed=0, units=3):
    normal = np.random.default_rng(seed).normal
    shapes = {"direct": 9, "hidden": (units, 9), "at_stake": units, "bias": units, "output": units}
    return {name: normal(size=shape) for name, shape in shapes.items()} | {
        "amount_unit": np.array([2.0])
    }


def saved(path, tensors=None):
    path.parent.mkdir(exist_ok=True)
    safetensors.numpy.save_file(random_tensors() if tensors is None else tensors, path)
    return path


def softsign(value):
    return value / (1 + abs(value))


class LearnedModel(Model):
    """As docs/mechanisms.md states it, from a log of ratings between identities."""

    def __init__(self, peers, weights):
        super().__init__(peers, **safetensors.numpy.load_file(weights))
        self.identity = [object() for _ in range(peers)]

    def forget(self, peer):
        self.identity[peer] = object()

    def rate(self, rater, subject, value, amount=1.0):
        pair = self.identity[rater], self.identity[subject]
        if value != 0.5:
            is_first = all({*earlier[:2]} != {*pair} for earlier in self.log)
            self.log.append((*pair, value > 0.5, is_first, amount / self.amount_unit[0]))

    def trust(self, asker, subject, amount=1.0):
        got = [each[2:] for each in self.log if each[1] is self.identity[subject]]
        gave = [each[2] for each in self.log if each[0] is self.identity[subject]]
        good, bad = ([each for each in got if each[0] == sign] for sign in (True, False))
        streak = [*(each[0] for each in got[::-1]), False].index(False)
        tallies = [len(good), len(bad)]
        tallies += [sum(each[column] for each in kind) for column in (1, 2) for kind in (good, bad)]
        inputs = np.log1p([*tallies, streak, gave.count(True), gave.count(False)])
        rest = self.bias + self.at_stake * math.log1p(amount / self.amount_unit[0])
        units = softsign(self.hidden @ inputs + rest) - softsign(rest)
        return 0.5 + softsign(self.direct @ inputs + self.output @ units) / 2


@pytest.mark.parametrize("units", [0, 1, 5])
def test_it_agrees_with_a_plain_model(tmp_path, units):
    weights = saved(tmp_path / "w.safetensors", random_tensors(units, units))
    assert_agrees("learned", LearnedModel, {"weights": weights}, within=1e-5)
    check_mechanism("learned", {"weights": str(weights)})


def test_amounts_count_as_in_the_plain_model(tmp_path):
    weights, generator = saved(tmp_path / "w.safetensors"), np.random.default_rng(1)
    made, model = make_mechanism("learned", {"weights": weights}), LearnedModel(4, weights)
    made.reset(1, 4)
    for _ in range(30):
        rater, subject = generator.permutation(4)[:2]
        value, amount, stake = generator.integers(2), *generator.choice([0.0, 1.0, 30.0], 2)
        made.record([0], [rater], [subject], [value], [amount])
        model.rate(rater, subject, value, amount)
        (found,) = made.trust([0], [rater], [subject], [stake])
        assert found == pytest.approx(model.trust(rater, subject, stake), abs=1e-5)


def test_untrained_it_ranks_by_the_odds_of_a_good_rating():
    world = OneWorld("learned")
    world.rate(0, 1, 1, 1, 0, 1, 1, 1)
    assert world.trust(2, 1) == pytest.approx(0.5 + softsign(math.log(6 / 2)) / 2)
    assert world.trust(2, 3) == 0.5


@pytest.mark.parametrize("amount", [[-1.0], [np.nan], [1.0, 2.0]])
def test_a_bad_amount_never_reaches_a_kernel(amount):
    with pytest.raises(InputError, match="one amount"):
        OneWorld("learned").mechanism.record([0], [0], [1], [1.0], amount)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bias": None}, 'lack "bias"'),
        ({"extra": np.zeros(1)}, 'also have "extra"'),
        ({"hidden": np.zeros((3, 8))}, r'"hidden" has the shape \(3, 8\), not \(3, 9\)'),
        ({"output": np.array([0, np.nan, 0])}, '"output" must hold floats'),
        ({"direct": np.full(9, np.inf, np.float16)}, '"direct" must hold floats'),
        ({"direct": np.zeros(9, np.int32)}, '"direct" must hold floats'),
        ({"amount_unit": np.zeros(1)}, '"amount_unit" must hold floats'),
        (random_tensors(units=257), "past the limit of 256"),
        ({"extra": np.zeros(2**18)}, "past the limit of 1 MiB"),
    ],
)
def test_faulty_weights_are_refused_with_their_file_and_the_cause(tmp_path, change, message):
    tensors = {name: each for name, each in (random_tensors() | change).items() if each is not None}
    weights = saved(tmp_path / "w.safetensors", tensors)
    with pytest.raises(InputError, match=rf"w\.safetensors: .*{message}"):
        load_scenario("trust", {"mechanism": "learned", "mechanism.weights": weights})


def test_what_is_no_whole_file_of_weights_is_refused(tmp_path):
    whole, path = Network(random_tensors()).content, tmp_path / "w.safetensors"
    for content in (b"", b"\x80\x04a pickle", *(whole[:cut] for cut in range(1, len(whole), 37))):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a whole safetensors file"):
            make_mechanism("learned", {"weights": path})
    for weights, message in ((tmp_path, "cannot be read"), ("", "empty"), (3, "must be the path")):
        with pytest.raises(InputError, match=message):
            make_game("trust", mechanism="learned", mechanism_options={"weights": weights})


def test_the_numbers_identify_a_scenario_and_the_path_does_not(tmp_path):
    def key(weights):
        return scenario_key(load_scenario("trust", {"mechanism": "learned"} | weights))

    one, twin = saved(tmp_path / "one.safetensors"), saved(tmp_path / "twin.safetensors")
    before = key({"mechanism.weights": one})
    assert before == key({"mechanism.weights": twin}) == key({"mechanism": Learned(one)})
    saved(one, random_tensors(seed=1))
    assert len({before, key({"mechanism.weights": one}), key({})}) == 3


def test_a_scenario_file_names_weights_beside_it_and_show_keeps_their_path(tmp_path):
    weights = saved(tmp_path / "inner" / "w.safetensors")
    file = weights.with_name("market.toml")
    file.write_text(
        '[game]\nname = "trust"\nmechanism = "learned"\n'
        'mechanism_options = {weights = "w.safetensors"}'
    )
    (tmp_path / "shown.toml").write_text(scenario_toml(load_scenario(file)))
    assert load_scenario(tmp_path / "shown.toml").config.network == Network(random_tensors())
    assert load_scenario(file, {"mechanism": "beta"}).config.mechanism_options == {}
    with pytest.raises(InputError, match='unknown key "weights"'):
        load_scenario(file, {"mechanism": "beta", "mechanism.weights": weights}).require_runnable()


@pytest.mark.slow
def test_a_run_keeps_its_weights_and_is_not_resumed_with_others(tmp_path):
    weights, network = saved(tmp_path / "w.safetensors"), Network(random_tensors())
    setting = SMALL | BRIEF | {"mechanism": "learned", "mechanism.weights": weights}
    audit("trust", setting, out=tmp_path / "run")
    saved(weights, random_tensors(seed=1))
    with pytest.raises(InputError, match=f"that run has mechanism_options = .*{network.name[:20]}"):
        audit("trust", setting, out=tmp_path / "run", resume=True)
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    assert load_scenario(moved).config.make_mechanism().inner.network == network
    shutil.copy(weights, moved / network.name)
    with pytest.raises(InputError, match="changed since a run stored them"):
        load_scenario(moved)
    audit("trust", setting, out=moved, overwrite=True)
    assert [each.name for each in moved.glob("*.safetensors")] == [Network.load(weights).name]


@pytest.mark.slow
def test_a_runs_weights_are_not_taken_for_a_policy(tmp_path):
    weights = saved(tmp_path / "w.safetensors")
    setting = SMALL | BRIEF | {"mechanism": "learned", "mechanism.weights": weights}
    result = audit("trust", setting, threat="all", out=tmp_path / "run")
    assert [each.threat for each in result.threats] == ["selfish", "coalition", "sybil", "vandal"]
    selfish = tmp_path / "run" / "audits" / "selfish"
    assert len([*selfish.glob("*.safetensors")]) == 1
    assert {each.parent.name for each in policies_in(selfish)} == {"policies"}
