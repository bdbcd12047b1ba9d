"""The last release's examples of training still run.

Its RLlib example is left out, since it lets Ray look for cloud metadata servers.
"""

import runpy

import numpy as np
import pytest

from repgym.audit import load_scenario
from support.releases import released_files, unpack

pytestmark = [
    pytest.mark.skipif(not released_files(), reason="The checkout has no git history."),
    pytest.mark.filterwarnings(
        r"ignore:Creating \w+ which inherits from WeightUpdaterBase",
        "ignore:PettingZoo in TorchRL is tested using version",
        "ignore:Creating a tensor from a list of numpy.ndarrays",
    ),
]


def released_train(trainer, folder):
    unpack(folder, under=f"examples/train_{trainer}.py")
    return runpy.run_path(str(folder / "examples" / f"train_{trainer}.py"))["train"]


@pytest.mark.parametrize("trainer", ["gymnasium", "maskable", "sb3", "supersuit", "torchrl"])
def test_a_released_example_trains(trainer, tmp_path):
    _, returns = released_train(trainer, tmp_path)("timing", 1, seed=1)
    assert returns
    assert np.isfinite(returns).all()


def test_the_released_example_with_groups_trains_a_policy_for_each(tmp_path):
    scenario = load_scenario("timing", {"agents": 3})
    assert len(released_train("torchrl_groups", tmp_path)(scenario, 1, groups=2)) == 2
