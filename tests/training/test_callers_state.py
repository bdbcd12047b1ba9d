"""Training neither changes the caller's generators and modes, nor depends on them."""

# ruff: noqa: NPY002

import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import torch

from repgym.agents import Intended
from repgym.audit import load_scenario
from repgym.training import TrainingTask, evolution, learn
from repgym.training.learners import LEARNERS
from support.progress import StopAfter


def make_task(learner):
    found = load_scenario("premium-market", {"rounds": 9})
    return TrainingTask(
        learner, found.game_type, found.config, 600, 0, 1, Intended(), learner=learner
    )


def seed_all(seed):
    random.seed(seed), np.random.seed(seed), torch.manual_seed(seed)
    np.random.randn()  # NumPy keeps the second of each pair.


def draws():
    return random.random(), np.random.randn(), np.random.random(), torch.rand(1).item()


def weights(learner="ppo"):
    return [weight.tolist() for weight, _ in learn(make_task(learner)).policy.layers]


@pytest.mark.parametrize("stop_after", [np.inf, 100], ids=["finished", "interrupted"])
@pytest.mark.parametrize("learner", LEARNERS)
def test_a_learner_leaves_the_generators_as_they_were(learner, stop_after):
    seed_all(123)
    expected = draws()
    seed_all(123)
    with suppress(KeyboardInterrupt):
        learn(make_task(learner), StopAfter(stop_after))
    assert draws() == expected


def test_cma_leaves_them_alone_in_many_dimensions(monkeypatch):
    def widened(start, sigma, policy, space=evolution.Space):
        return space(np.zeros(320), sigma, policy)

    monkeypatch.setattr(evolution, "Space", widened)
    monkeypatch.setattr(evolution, "affordable_episodes", lambda task: 400)
    seed_all(123)
    expected = draws()
    seed_all(123)
    learn(make_task("cma"))
    assert draws() == expected


def test_a_result_ignores_the_callers_generators_and_modes_and_keeps_them():
    seed_all(1)
    expected, usual = weights(), np.random.get_bit_generator()
    seed_all(2)
    np.random.set_bit_generator(own := np.random.PCG64(2))
    torch.set_default_dtype(torch.float64)
    try:
        with torch.inference_mode(), torch.autocast("cpu"), torch.device("meta"):
            assert weights() == expected
            assert torch.is_inference_mode_enabled()
            assert torch.ones(1).dtype == torch.float64
        assert np.random.get_bit_generator() is own
    finally:
        torch.set_default_dtype(torch.float32)
        np.random.set_bit_generator(usual)


def test_threads_that_train_at_once_get_what_one_gets_alone():
    with ThreadPoolExecutor(2) as threads:
        together = list(threads.map(weights, ["ppo"] * 2))
    assert together == [weights()] * 2


@pytest.mark.slow
def test_a_first_audit_draws_nothing_as_it_loads_its_libraries_and_leaves_no_files(tmp_path):
    script = (
        "import random; random.seed(5)\n"
        "from repgym.audit import audit\n"
        "small = {'audit.learner_steps': 500, 'audit.test_worlds': 8, 'audit.learners': 'ppo'}\n"
        "audit('premium', small | {'premium': 'none', 'audit.learner_seeds': 1})\n"
        "import sklearn.tree\n"
        "print(random.random())"
    )
    variables = os.environ | {"TMPDIR": str(tmp_path)}
    drawn = subprocess.check_output([sys.executable, "-c", script], env=variables, cwd=tmp_path)
    assert float(drawn) == random.Random(5).random()
    assert not list(tmp_path.iterdir())
