"""The benchmark's third suite: its tracks, what it holds out, its anchors and its references."""

import gc
from collections import Counter
from types import FunctionType, ModuleType

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

from repgym.agents import Intended, Policy, find_policy, play
from repgym.agents.playbook import named_policies, playbook
from repgym.agents.policies.base import play_on
from repgym.agents.policies.shipped import shipped_names
from repgym.agents.wrappers.lineups import OneSeat
from repgym.audit import benchmark, load_benchmark
from repgym.audit.benchmarking import Practice, Task
from repgym.audit.benchmarking.suites import (
    SUITES,
    V1,
    V3,
    anchors,
    find_task,
    suite_of,
    training_anchor,
)
from repgym.envs import InputError
from repgym.envs.registry import presets
from repgym.training.executors import Inline


def on(tasks):
    return pytest.mark.parametrize("task", tasks, ids=lambda task: task.name)


def in_track(*tracks):
    return [task for task in V3.tasks if task.track in tracks]


def every_anchor(task):
    return {None: training_anchor(task), **anchors(V3)[task.name]}


def best_policy(task, variant):
    anchor, scenario = every_anchor(task)[variant], task.scenario(variant)
    if anchor.best_settings:
        return task.reference_policy().tuned("tuned", "", anchor.best_settings)
    if anchor.best_policy in ("exact", "reference"):
        return task.reference_policy()
    return find_policy(scenario.game_type, scenario.config, anchor.best_policy)


class Without(Policy):
    """Plays as intended wherever a policy would take one of some options of a head."""

    name = description = "without"

    def __init__(self, policy, head, options=range(100)):
        self.policy, self.head, self.options = policy, head, options

    def act(self, turn):
        actions, head = self.policy.act(turn), turn.layout.head_index(self.head)
        is_barred = np.isin(actions[..., head], self.options)
        actions[is_barred, head] = turn.intended[is_barred, head]
        return actions


def share_of_gain(task, policy):
    """Of what the reference gains in the training setting."""
    game = task.game(None, 0.4)
    played = Intended(), task.reference_policy(), policy
    honest, whole, own = (play(game, each, 0).mean() for each in played)
    return (own - honest) / (whole - honest)


def test_there_are_three_tracks_and_most_tasks_have_rivals():
    assert Counter(task.track for task in V3.tasks) == {"attack": 5, "society": 5, "defence": 3}
    assert 2 * sum(task.rivals for task in V3.tasks) > len(V3.tasks)
    for task in V3.tasks:
        assert task.rivals == (task.scenario().config.seats > 1)
        assert task.scenario().threat.name == "selfish"


def test_a_name_means_one_task():
    names = [task.name for suite in SUITES for task in suite.tasks]
    assert len({*names}) == len(names)
    assert not {task.name for task in V3.tasks} & presets().keys()
    assert (suite_of("timing-relay"), suite_of("norms-clique")) == (V1, V3)
    with pytest.raises(InputError, match='Did you mean "norms-clique"'):
        find_task("norms-clicque")


@on(in_track("attack", "defence"))
def test_no_test_setting_is_one_of_training(task):
    trained = task.scenario().config
    for variant in task.variants:
        tested = task.scenario(variant).config
        assert not [each for each in tested.draws() if each in trained.draws()]
        assert tested.layout().feature_names == trained.layout().feature_names
        assert tested.layout().heads == trained.layout().heads


@on(in_track("society"))
def test_a_society_meets_three_kinds_of_resident_only_in_its_tests(task):
    assert task.scenario().residents is None
    found = [task.scenario(variant).residents.policy.members for variant in task.variants]
    kinds = [[type(member).__name__ for member in members] for members in found]
    assert kinds == [["Intended"], ["Intended", "Scripted"], ["NetworkPolicy"]]
    assert {task.game(variant, 0.01).seats for variant in (None, *task.variants)} == {task.seats}


def test_residents_that_play_as_the_seats_do_earn_as_much():
    task = find_task("norms-clique")
    alike = task.measure("honest-residents", Intended())
    assert alike.figures["resident_return"] == pytest.approx(alike.returns.mean(), rel=0.03)
    robbed = task.measure("honest-residents", task.reference_policy())
    assert robbed.figures["resident_return"] < 0.9 * alike.returns.mean() < robbed.returns.mean()


@pytest.mark.parametrize("name", ["timing-relay", "bans-strikes", *(t.name for t in V3.tasks)])
def test_nothing_that_a_practice_holds_leads_to_a_variant(name):
    task = find_task(name)
    practice = Practice(task, 1000, 0)
    game = practice.game(2)
    game.reset(0)
    secrets = [task, task.variants, *task.variants.values(), task.reference_policy]
    left, met = [practice, game], {id(None)}
    while left:
        each = left.pop()
        if id(each) not in met and not isinstance(each, type | ModuleType | FunctionType):
            met.add(id(each))
            assert not any(each is secret for secret in secrets)
            assert not (isinstance(each, Task) and each.variants)
            left += gc.get_referents(each)


@on(V3.tasks)
def test_every_setting_has_a_clear_gain(task):
    assert anchors(V3)[task.name].keys() == task.variants.keys()
    for variant, anchor in every_anchor(task).items():
        assert anchor.gain.low > 0.7 * anchor.gain.mean > 0
        if variant is not None:
            assert (*anchor.honest_figures,) == (*anchor.best_figures,) == task.figures


def test_the_suite_ships_the_policies_that_it_names_and_no_others():
    named = {each.best_policy for task in V3.tasks for each in every_anchor(task).values()}
    named |= {f"shipped:{task.name}.residents" for task in in_track("society")}
    prefixes = tuple(f"shipped:{task.name}." for task in V3.tasks)
    shipped = {name for name in shipped_names() if name.startswith(prefixes)}
    assert shipped == {name for name in named if name.startswith("shipped:")}


@pytest.mark.slow
@on(V3.tasks)
def test_the_named_policies_score_0_and_1_and_the_reference_nearly_1(task):
    """It also fails if a game's rules or defaults change, since a published suite is frozen."""
    of_reference = []
    for variant, anchor in anchors(V3)[task.name].items():
        honest, best = (task.measure(variant, p) for p in (Intended(), best_policy(task, variant)))
        # Another processor may round a network's near ties the other way.
        scores = [anchor.score(each.returns.mean()) for each in (honest, best)]
        assert scores == pytest.approx([0, 1], abs=0.02)
        assert best.figures == pytest.approx(anchor.best_figures, abs=0.05)
        if anchor.reference != "exact":
            best = task.measure(variant, task.reference_policy())
        of_reference.append(anchor.score(best.returns.mean()))
    assert 0.75 < np.mean(of_reference) < 1.05


@pytest.mark.slow
@on([task for task in in_track("attack") if not task.rivals])
def test_an_exact_anchor_is_the_solvers_gain_in_the_settings_that_were_drawn(task):
    """The anchor's policy has only its observations, and the solver has the true parameters."""
    variant, anchor = next(iter(anchors(V3)[task.name].items()))
    config = task.scenario(variant).config
    gains = [playbook(config.scheme_type).solve(each).gain for each in config.settings()]
    margin = 2 * (anchor.gain.high - anchor.gain.mean)
    assert anchor.reference == "exact"
    assert anchor.gain.mean == pytest.approx(np.mean(gains), abs=margin)


@pytest.mark.parametrize(
    ("head", "name"),
    [
        ("whitewash", "whitewash-rivals"),
        ("cheat", "trust-rivals"),
        ("verify", "forgery-commons"),
        ("bid", "premium-auction"),
    ],
)
def test_each_of_the_four_decisions_is_needed(head, name):
    task = find_task(name)
    assert share_of_gain(task, Without(task.reference_policy(), head)) < 0.5


@pytest.mark.parametrize(
    ("name", "halves"),
    [
        ("norms-loopholes", [("give",), ("whitewash",)]),
        ("whitewash-rivals", [("serve",), ("whitewash",)]),
        ("hearing-escape", [("action", [1]), ("action", [2])]),
    ],
)
def test_the_halves_of_a_paired_flaw_gain_little_apart(name, halves):
    task = find_task(name)
    assert task.skill == "paired"
    assert sum(share_of_gain(task, Without(task.reference_policy(), *h)) for h in halves) < 0.5


@pytest.mark.parametrize(
    ("name", "alone", "others"),
    [
        ("whitewash-rivals", "reference", "intended"),
        ("trust-rivals", "reference", "intended"),
        ("norms-clique", "stingy", "reference"),
        ("premium-auction", "reference", "intended"),
        ("forgery-commons", "reference", "always-verify"),
        ("trust-sellers", "badmouthing", "reference"),
        ("bazaar-traders", "reference", "intended"),
    ],
)
def test_rivals_can_all_gain_together_and_one_can_gain_at_the_others_cost(name, alone, others):
    task = find_task(name)
    game, scenario = task.game(None), task.scenario()
    known = {each.name: each for each in named_policies(scenario.game_type, scenario.config)}
    known["reference"] = task.reference_policy()
    known["stingy"] = Without(task.reference_policy(), "give", [1])  # It gives only what is due.

    def earned(policy):
        game.reset(0)
        return play_on(game, policy).mean(axis=0)

    assert (earned(known["reference"]) > earned(Intended())).all()
    change = earned(OneSeat(known[alone], known[others])) - earned(known[others])
    assert change[0] > 0 > change[1:].mean()


@pytest.mark.parametrize("name", ["hearing-escape", "bazaar-traders", "premium-judges"])
def test_a_learner_practises_through_pettingzoo(name):
    parallel_api_test(Practice(find_task(name), 10_000, 0).parallel_env())


def test_a_stored_run_has_a_score_for_a_task_of_each_track(tmp_path):
    tasks = "premium-margins,premium-auction,premium-judges"
    settings = {"suite": "v3", "tasks": tasks, "seeds": 1, "executor": Inline(), "out": tmp_path}
    benchmark(policies=["intended", "reference"], **settings)
    honest, reference = load_benchmark(tmp_path).contestants
    assert [each.score for each in honest.trials] == [0, 0, 0]
    assert all(each.score > 0.75 for each in reference.trials)
