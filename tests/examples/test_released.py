"""The last release's examples of training still run."""

import runpy

import numpy as np
import pytest

from support.releases import released_files, unpack

# The released RLlib example lets Ray look for cloud metadata servers, so it is never run.
TRAINERS = ("gymnasium", "maskable", "sb3", "supersuit", "torchrl", "torchrl_groups")


@pytest.mark.skipif(not released_files(), reason="The checkout has no git history.")
@pytest.mark.parametrize("trainer", TRAINERS)
def test_a_released_example_trains(trainer, tmp_path):
    unpack(tmp_path, under=f"examples/train_{trainer}.py")
    example = runpy.run_path(str(tmp_path / "examples" / f"train_{trainer}.py"))
    _, returns = example["train"]("timing", 1, seed=1)
    assert returns
    assert np.isfinite(returns).all()
