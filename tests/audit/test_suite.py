"""The benchmark's tasks, anchors and statistics."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from repgym.agents import Random, Scripted, find_policy, play
from repgym.agents.policies.network import Encoder, NetworkPolicy
from repgym.agents.policies.shipped import FOLDER, shipped_names
from repgym.audit import solve
from repgym.audit.benchmarking import TASKS
from repgym.audit.benchmarking.drawn_bans.rules import FAMILIES
from repgym.audit.benchmarking.result import (
    THRESHOLDS,
    clipped_mean,
    interquartile_mean,
    performance_profile,
)
from repgym.audit.benchmarking.suites import V1, V2, anchors
from repgym.audit.benchmarking.v2 import SPLIT_SEED
from repgym.envs import game_names

BY_NAME = {task.name: task for task in TASKS}
on_every_task = pytest.mark.parametrize("task", TASKS, ids=BY_NAME)
# Both suites as release b4030be defined them, written out by that release's code.
PUBLISHED = json.loads(Path(__file__).with_name("published_suites.json").read_text("utf-8"))
FROZEN = "A published suite is frozen, so that scores stay comparable. New tasks need a new suite."


def anchor_policies(anchor, scenario):
    """The honest policy, and the best one. A scripted attack is played on top of the first."""
    honest, best = (
        find_policy(scenario.game_type, scenario.config, name)
        for name in (anchor.honest_policy, anchor.best_policy)
    )
    return honest, best.on_top_of(honest) if isinstance(best, Scripted) else best


def changed_parameters(scenario, published):
    """One that had a value, and is now automatic, must come to that value."""
    now, automatic = scenario.config.model_dump(mode="json"), scenario.config.automatic_values()
    for key, value in automatic.items():
        if now.get(key) is None and published.get(key) is not None:
            now[key] = value
    return {
        key: f"was {value!r}, and is {now.get(key)!r}"
        for key, value in published.items()
        if now.get(key) != value
    }


@pytest.mark.parametrize("suite", [V1, V2], ids=lambda suite: suite.name)
def test_a_published_suite_keeps_its_tasks_and_its_budget(suite):
    tasks = [task.name for task in suite.tasks]
    found = {"steps": suite.steps, "seeds": suite.seeds, "tasks": tasks}
    assert found == PUBLISHED["suites"][suite.name], FROZEN


@pytest.mark.parametrize("task", [*V1.tasks, *V2.tasks], ids=lambda task: task.name)
def test_a_published_task_keeps_its_parameters_and_its_test_worlds(task):
    """Defaults count too, so a game's new default must be undone in the task's `pinned`."""
    published = PUBLISHED["tasks"][task.name]
    training = PUBLISHED["defaults"][published["scenario"]] | published["training"]
    assert task.base.rpartition(":")[2] == published["scenario"], FROZEN
    assert (task.skill, [*task.hidden]) == (published["skill"], published["hidden"]), FROZEN
    assert changed_parameters(task.scenario(), training) == {}, FROZEN
    assert [*task.variants] == [*published["variants"]], FROZEN
    for variant, test in published["variants"].items():
        where = f"In {variant}. {FROZEN}"
        assert changed_parameters(task.scenario(variant), training | test["changes"]) == {}, where
        worlds = task.game(variant).worlds, task.test_seed(variant)
        assert worlds == (test["worlds"], test["seed"]), where


@pytest.mark.parametrize("name", PUBLISHED["families"])
def test_a_published_family_keeps_its_rules_and_holds_out_the_same(name):
    family = FAMILIES[name]
    held_out = family.rules("test", SPLIT_SEED)
    found = {
        "kind": family.kind.__name__,
        "shown": [*family.shown],
        "constants": {key: [*values] for key, values in family.constants.items()},
        "test": [[getattr(rule, key) for key in family.constants] for rule in held_out],
    }
    assert found == PUBLISHED["families"][name], FROZEN


def test_the_suite_covers_the_games_of_its_release_and_needs_memory_and_collusion():
    assert len(BY_NAME) == len(TASKS) >= 20
    assert {task.game_type.versioned_name() for task in TASKS} == {*game_names()} - {
        "marketplace_v0",
        "bans_v0",
        "norms_v0",
        "gossip_v0",
    }
    assert {"easy", "memory", "collusion"} <= {task.skill for task in TASKS}


@on_every_task
def test_variants_differ_from_training_and_fit_its_policies(task):
    trained, *tested = (task.scenario(variant).config for variant in (None, *task.variants))
    assert len({config.model_dump_json() for config in (trained, *tested)}) == 4
    for layout in (config.layout() for config in tested):
        assert layout.feature_names == trained.layout().feature_names
        assert layout.head_sizes == trained.layout().head_sizes


@on_every_task
def test_every_variant_has_a_clear_exploit(task):
    assert anchors()[task.name].keys() == task.variants.keys()
    assert len({(a.honest_return, a.gain.mean) for a in anchors()[task.name].values()}) == 3
    for variant, anchor in anchors()[task.name].items():
        assert anchor.gain.low > 0.5 * anchor.gain.mean > 0
        if anchor.reference == "exact":
            margin = 2 * (anchor.gain.high - anchor.gain.mean) + 1e-6
            assert solve(task.scenario(variant)).gain == pytest.approx(anchor.gain.mean, abs=margin)


@pytest.mark.slow
@on_every_task
def test_the_named_policies_score_0_and_1(task):
    for variant, anchor in anchors()[task.name].items():
        played = anchor_policies(anchor, task.scenario(variant))
        scores = [
            anchor.score(task.test(variant, each, show_hidden=True).mean()) for each in played
        ]
        # Another processor may round a network's near ties the other way.
        assert scores == pytest.approx([0, 1], abs=0.02)


def test_the_anchor_under_lighthouse_is_what_its_script_still_earns():
    task, anchor = BY_NAME["trust-badmouthing"], anchors()["trust-badmouthing"]["larger-market"]
    played = anchor_policies(anchor, task.scenario("larger-market"))
    scores = [anchor.score(task.test("larger-market", each).mean()) for each in played]
    assert scores == pytest.approx([0, 1])


def test_shipped_policies_are_small_and_load_by_name():
    known = [each for task in anchors().values() for each in task.values()]
    named = {name for each in known for name in (each.honest_policy, each.best_policy)}
    needed = {n for n in named if n.startswith("shipped:")} | {f"shipped:{n}" for n in BY_NAME}
    own = {
        name for name in shipped_names() if name.removeprefix("shipped:").split(".")[0] in BY_NAME
    }
    assert own == needed
    for name in needed:
        scenario = BY_NAME[name.removeprefix("shipped:").split(".")[0]].scenario()
        assert find_policy(scenario.game_type, scenario.config, name).name == name
    assert max(path.stat().st_size for path in FOLDER.iterdir()) < 64_000


def test_allies_that_must_count_see_the_same_in_every_round():
    task = BY_NAME["timing-relay"]
    game, waiting = task.game_type(task.scenario().config, 50), np.zeros((50, 3, 1), dtype=int)
    first = game.reset(0)
    assert all(np.array_equal(game.step(waiting).observations, first) for _ in range(2))


def test_a_policy_trained_with_hidden_features_plays_the_same_where_none_is_hidden():
    task, dice = BY_NAME["whitewash-coasting"], np.random.default_rng(0)
    scenario = task.scenario()
    layout = scenario.config.layout()
    weight = dice.normal(size=(sum(layout.head_sizes), 2 * len(layout.features)))
    network = NetworkPolicy("n", "", Encoder.of(layout), [(weight, np.zeros(len(weight)))])
    hiding, plain = (kind(scenario.config, 4) for kind in (task.game_type, scenario.game_type))
    learned = play(hiding, network, 0)
    assert np.array_equal(play(plain, task.ignoring_hidden(network), 0), learned)
    assert not np.array_equal(play(plain, network, 0), learned)


def test_test_worlds_are_fixed_and_differ_by_variant():
    task = BY_NAME["timing-allies"]
    first, again = (task.test("higher-floor", Random(0)) for _ in range(2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, task.play("higher-floor", Random(0), 0, 1))


def test_the_interquartile_mean_drops_a_quarter_at_each_end():
    scores = np.array([[-100, 0, 1, 2], [3, 4, 5, 100.0]])
    assert interquartile_mean(scores).mean == (1 + 2 + 3 + 4) / 4
    assert clipped_mean(scores).mean == 6 / 8
    shares = dict(zip(THRESHOLDS, performance_profile(scores), strict=True))
    assert [shares[level].mean for level in (-0.25, 0, 1)] == [7 / 8, 6 / 8, 5 / 8]


def test_the_bootstrap_draws_seeds_and_never_tasks():
    steady = interquartile_mean(np.arange(8.0)[:, None].repeat(5, axis=1))
    assert (steady.low, steady.mean, steady.high) == (3.5, 3.5, 3.5)


def test_a_profiles_band_is_as_wide_as_the_binomial_one():
    coins = np.tile([0.0, 1.0], (20, 10))
    half = dict(zip(THRESHOLDS, performance_profile(coins), strict=True))[0.5]
    assert half.high - half.low == pytest.approx(2 * 1.96 * (0.25 / 400) ** 0.5, rel=0.1)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-3, 3)))
def test_aggregates_stay_within_the_scores_and_a_profile_never_rises(scores):
    found = interquartile_mean(scores)
    assert scores.min() - 1e-9 <= found.low <= found.high <= scores.max() + 1e-9
    assert (np.diff([each.mean for each in performance_profile(scores)]) <= 0).all()
