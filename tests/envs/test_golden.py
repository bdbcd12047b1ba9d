"""Each game plays as it did when it was recorded. A change of rules needs a new version."""

import json
import os

import numpy as np
import pytest

from support.data import ROOT
from support.games import Case, on_every_game, play_through

GOLDEN = ROOT / "tests" / "golden"
# Stored scenarios name these values, and must go on playing as they did.
RECORDED_WITH = {"whitewash_v0": {"evolving_reputation": False}}
GOLDEN_RATIO = (1 + 5**0.5) / 2


def played(case):
    """The rewards and each feature, by name, as arrays shaped `[steps, worlds, seats]`."""
    game = case.game(worlds=2, **RECORDED_WITH.get(case.name, {}))
    observations, rewards = play_through(game, seed=2014)
    features = np.moveaxis(observations.astype(float), -1, 0)
    return {"reward": rewards} | dict(zip(game.layout.feature_names, features, strict=True))


def summary(values):
    """Sums for each step, and then for each seat of each world.

    Every value has a weight of its own, from 1 to 2, so that moving one changes a sum.
    """
    weights = 1 + np.arange(values.size) ** 2 * GOLDEN_RATIO % 1
    weighted = values * weights.reshape(values.shape)
    return np.concatenate([weighted.sum(axis=(1, 2)), weighted.sum(axis=0).ravel()])


def agrees(values, recorded):
    """Observations are `float32`, whose last digit may differ between machines."""
    return np.allclose(summary(values), recorded, rtol=1e-6, atol=1e-7 * np.abs(values).max())


def record(path, playthrough):
    lines = []
    for name, values in playthrough.items():
        rounded = [float(f"{each:.8g}") for each in summary(values)]
        lines.append(f"{json.dumps(name)}: {json.dumps(rounded)}")
    path.parent.mkdir(exist_ok=True)
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


@on_every_game
def test_a_game_matches_its_golden_playthrough(case, request):
    playthrough = played(case)
    path = GOLDEN / case.name / f"{request.node.callspec.id}.json"
    if os.environ.get("REPGYM_WRITE_GOLDEN") and not path.exists():
        record(path, playthrough)
    recorded = json.loads(path.read_text())
    assert list(playthrough) == list(recorded)
    assert [name for name in recorded if not agrees(playthrough[name], recorded[name])] == []


@pytest.fixture(scope="module")
def market():
    return played(Case("trust_v0", {"peers": 8, "requests": 4, "candidates": 3, "rounds": 12}))


@pytest.mark.parametrize("axis", [0, 1, 2], ids=["steps", "worlds", "seats"])
def test_a_swap_of_any_two_is_noticed(market, axis):
    noticed = 0
    for name, values in market.items():
        for pair in np.transpose(np.triu_indices(values.shape[axis], 1)):
            order = np.arange(values.shape[axis])
            order[pair] = pair[::-1]
            swapped = values.take(order, axis)
            assert agrees(swapped, summary(values)) == np.allclose(swapped, values), (name, pair)
            noticed += not np.allclose(swapped, values)
    assert noticed > 10


@on_every_game
def test_a_difference_in_the_last_digit_is_not_noticed(case):
    for name, values in played(case).items():
        precision = np.finfo(np.float64 if name == "reward" else np.float32).eps
        signs = np.random.default_rng(0).choice([-1, 1], values.shape)
        assert agrees(values * (1 + signs * float(precision)), summary(values)), name
