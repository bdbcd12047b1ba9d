"""The benchmark's second suite: its drawn rules, its anchors and its reference policies."""

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

from repgym.agents import Intended, Random, Scripted, play
from repgym.agents.policies.base import turn_in
from repgym.audit import benchmark, load_benchmark
from repgym.audit.benchmarking import Practice
from repgym.audit.benchmarking.drawn_bans import rules
from repgym.audit.benchmarking.drawn_bans.game import DrawnBans, DrawnConfig
from repgym.audit.benchmarking.drawn_bans.rules import FAMILIES
from repgym.audit.benchmarking.result import TaskRecord
from repgym.audit.benchmarking.suites import V1, V2, anchors
from repgym.envs import InputError
from repgym.training.executors import Inline
from support.progress import Tasks

BY_NAME = {task.name: task for task in V2.tasks}
EVENTS = {"g": "good", "f": "fault", "a": "absent", "l": "late", "s": "stale"}
on_every_task = pytest.mark.parametrize("task", V2.tasks, ids=BY_NAME)


def test_half_the_tasks_are_exact_and_all_four_difficulties_are_there():
    assert len(BY_NAME) == len(V2.tasks) >= 20
    assert not BY_NAME.keys() & {task.name for task in V1.tasks}
    assert 2 * sum(TaskRecord.of(task).reference == "exact" for task in V2.tasks) >= len(BY_NAME)
    assert {task.skill for task in V2.tasks} == {"cliff", "rare", "memory", "probing", "roles"}


@pytest.mark.parametrize(
    ("rule", "events", "admitted"),
    [
        (rules.Strikes(2, 3), "fgggfggfg", "111111100"),
        (rules.Strikes(2, 3), "fgaggf", "111111"),
        (rules.Strikes(2, 1, ban=2), "ffaaff", "100110"),
        (rules.Window(3, 1), "fggfgf", "111110"),
        (rules.Epochs(3, 1), "ggffgf", "111110"),
        (rules.Amnesty(3, 1), "gfagfgf", "1111110"),
        (rules.Tenure(2, 2), "ggffgagf", "11111110"),
        (rules.Absence(2, 2), "faafagaf", "11111110"),
        (rules.BlindSpot(1), "ssgl", "1110"),
    ],
)
def test_a_rule_bans_where_its_description_says(rule, events, admitted):
    state, found = rule.start, ""
    for event in events:
        state = rule.step(state, EVENTS[event])
        found += str(int(rule.admits(state)))
    assert found == admitted


@pytest.mark.parametrize("seed", range(3))
def test_a_seed_splits_each_family_into_rules_that_are_apart(seed):
    for family in FAMILIES.values():
        training, test = (set(family.rules(part, seed)) for part in ("training", "test"))
        assert not training & test
        assert len(test) >= 8
        assert len(training | test) == np.prod([*map(len, family.constants.values())])
        assert test != set(family.rules("test", seed + 1))


@pytest.mark.parametrize("family", FAMILIES)
def test_each_world_plays_the_rule_that_it_drew(family):
    config = DrawnConfig(family=family, part="test", cheat_gain=2)
    game, pool, dice = DrawnBans(config, 12), config.rules(), np.random.default_rng(0)
    observations, space = game.reset(0), game.layout.observation_space()
    drawn = [pool[number] for number in game.drawn_rules()]
    states = [rule.start for rule in drawn]
    for _ in range(80):
        cheats = dice.integers(1, game.layout.head_sizes[0], 12) * (dice.random(12) < 0.1)
        attends = dice.random(12) < 0.8
        assert all(map(space.contains, observations[:, 0]))
        transition = game.step(np.stack([cheats, attends], axis=-1)[:, None])
        for world, rule in enumerate(drawn):
            assert observations[world, 0, 0] == rule.admits(states[world])
            is_served = attends[world] and rule.admits(states[world])
            assert transition.rewards[world, 0] == is_served * (3 if cheats[world] else 1)
            event = ("good", *rule.faults)[cheats[world]] if is_served else "absent"
            states[world] = rule.step(states[world], event)
        observations = transition.observations
        assert np.array_equal(observations[:, 0, 2:4].T, [cheats, ~attends])


def test_each_episode_draws_again_and_every_rule_as_often():
    game = DrawnBans(DrawnConfig(part="test"), 6000)
    game.reset(0)
    first = game.drawn_rules()
    game.reset()
    assert np.bincount(first) == pytest.approx([500] * 12, abs=4 * 500**0.5)
    assert (first == game.drawn_rules()).mean() == pytest.approx(1 / 12, abs=0.015)


@pytest.mark.parametrize(
    "task", [t for t in V2.tasks if t.skill == "probing"], ids=lambda t: t.name
)
def test_a_secret_rule_shows_nothing_until_it_bans(task):
    seen = []
    game = task.game("unseen-rules", 0.05)
    play(game, Intended(), 0, lambda turn, _: seen.append(turn.observations))
    assert len(np.unique(np.concatenate(seen), axis=0)) == 1


def test_a_rule_that_is_told_once_is_not_told_again():
    game = BY_NAME["bans-told-once"].game(None, 0.01)
    assert turn_in(game, game.reset(0)).feature("run").all()
    assert not turn_in(game, game.step(game.intended_actions()).observations).feature("run").any()


def test_the_optimum_under_strikes_is_the_derived_one():
    # All strikes but one at once, one more after each run, and the last in the last step.
    task = BY_NAME["bans-count-runs"]
    game = task.game("unseen-rules")
    game.reset(task.test_seed("unseen-rules"))
    cheats = np.array([r.strikes + (200 - r.strikes) // (r.run + 1) for r in game.config.rules()])
    anchor = anchors(V2)[task.name]["unseen-rules"]
    assert anchor.honest_return == 200
    assert anchor.gain.mean == pytest.approx(cheats[game.drawn_rules()].mean())


@pytest.mark.slow
@on_every_task
def test_honest_play_scores_0_and_the_reference_no_more_than_1(task):
    for variant, anchor in anchors(V2)[task.name].items():
        played = Intended(), task.reference_policy()
        honest, best = (anchor.score(task.test(variant, each).mean()) for each in played)
        assert -0.1 < honest <= 0
        assert 0.5 < best <= 1


@on_every_task
def test_every_variant_has_a_clear_exploit(task):
    assert anchors(V2)[task.name].keys() == task.variants.keys()
    assert all(each.gain.low > 0.8 * each.gain.mean > 0 for each in anchors(V2)[task.name].values())


def test_allies_that_all_do_alike_gain_nothing_in_a_rota():
    alike = [Scripted("", "", lambda t, s=step: {"whitewash": t.step == s}) for step in (0, 7)]
    found = benchmark(
        suite="v2", policies=[*alike, Random(0)], tasks="timing-rota", seeds=1, executor=Inline()
    )
    assert all(each.iqm.mean < 0 for each in found.contestants)


def test_a_learner_practises_through_pettingzoo_and_sees_no_record():
    env = Practice(BY_NAME["bans-count-runs"], 1000, 0).parallel_env()
    parallel_api_test(env)
    assert env.reset(seed=0)[0]["peer_0"][1] == 0
    assert env.action_space("peer_0").shape == (2,)


def test_an_interrupted_run_goes_on_and_is_not_mixed_with_the_first_suite(tmp_path):
    settings = {"suite": "v2", "tasks": "bans-absence", "seeds": 2, "steps": 3000}
    settings |= {"executor": Inline(), "out": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        benchmark("cma", **settings, progress=Tasks("bans-absence, seed 1"))
    resumed = benchmark("cma", **settings)
    assert resumed.reused == 1
    assert resumed.contestants == benchmark("cma", **settings | {"out": None}).contestants
    assert "--suite v2" in load_benchmark(tmp_path).command
    with pytest.raises(InputError, match="does not include"):
        benchmark("cma", **settings | {"suite": "v1", "tasks": "timing-repeated"})


def test_the_reference_of_the_first_suite_is_its_shipped_policy():
    found = benchmark(
        policies=["reference", "shipped"], tasks="timing-repeated", seeds=1, executor=Inline()
    )
    assert found.suite == "suite_v1"
    assert found.contestants[0].trials == found.contestants[1].trials
