"""The benchmark's reference learners, their tuning, and what a paper is given."""

import csv
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium import spaces
from sb3_contrib.common.recurrent.buffers import RecurrentRolloutBuffer

from repgym.agents import Intended
from repgym.audit import Interval, benchmark, load_benchmark, tune_learner
from repgym.audit.benchmarking import tables, tuned, tuning
from repgym.audit.benchmarking.reference_learners import REFERENCE_LEARNERS
from repgym.audit.benchmarking.result import published_trials
from repgym.audit.benchmarking.run import plan_benchmark
from repgym.audit.benchmarking.suites import SUITES, Suite, find_task
from repgym.audit.benchmarking.tables import Table
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.trial import train
from repgym.envs import InputError
from repgym.training import TrainingTask
from repgym.training.executors import Inline
from repgym.training.ppo import learner as ppo
from repgym.training.ppo.buffer import SequenceBuffer

HERE = {"executor": Inline()}


@pytest.fixture(autouse=True)
def _in_an_empty_folder_with_nothing_published(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tuned, "tunings_file", lambda suite: Path(f"{suite.name}.json"))
    monkeypatch.setattr(Suite, "reference_trials_file", Path("published.json"))


def test_the_single_rule_finds_the_line_that_gives_the_answer_away():
    # With two faults left one more is safe, and with one it bans for good.
    found = benchmark(["single-rule", "one-line"], suite="v2", tasks="bans-window", seeds=1, **HERE)
    searched, given = (each.trials[0] for each in found.contestants)
    assert searched.words == given.words == "If faults left is above 1, cheat."
    assert searched.score == given.score > 0.8
    assert given.steps == 0 < searched.steps <= found.steps


def allies_task(**options):
    scenario = find_task("timing-allies").scenario()
    game = scenario.game_type, scenario.config
    return TrainingTask("", *game, 3000, 0, 1, Intended(), threat=scenario.threat, **options)


def test_only_mappos_critic_sees_the_other_seats():
    task = allies_task(central_critic=True)
    env = ppo._learner_env(task)
    network, rows = ppo._model(task, env).policy, torch.tensor(env.reset())
    width = rows.shape[1] // 4
    assert torch.equal(rows[0, width:], rows[:3, :width].ravel())
    other = torch.cat([rows[:, :width], torch.rand(len(rows), 3 * width)], dim=1)
    logits = [network.get_distribution(each)._logits for each in (rows, other)]
    assert torch.equal(*logits)
    assert not torch.equal(network.predict_values(rows), network.predict_values(other))


def test_an_update_of_ippo_moves_only_the_network_of_the_rows_own_seat():
    task = allies_task(separate=True)
    env = ppo._learner_env(task)
    network, rows = ppo._model(task, env).policy, torch.tensor(env.reset())[[1, 0, 4, 2]]
    actors = network.mlp_extractor.actors

    def one_by_one():
        return torch.stack([actors.networks[int(row[-1])](row[:-1]) for row in rows]).detach()

    before = one_by_one()
    actors(rows)[0].sum().backward()
    network.optimizer.param_groups[0]["lr"] = 0.1
    network.optimizer.step()
    torch.testing.assert_close(actors(rows), one_by_one())
    assert (one_by_one() != before).any(dim=1).tolist() == [True, False, True, False]


def test_ippo_and_mappo_learn_to_take_turns_and_are_scored_only_where_they_apply():
    settings = {"tasks": "timing-allies,timing-repeated", "seeds": 1, "steps": 20_000, **HERE}
    found = benchmark(["ippo", "mappo"], policies="reference", **settings, out="run")
    *learners, reference = found.contestants
    for each in learners:
        assert each.groups["several seats"].iqm.mean > 0.5
        assert (each.iqm, each.not_applicable) == (None, ["timing-repeated"])
        assert [*each.groups] == ["several seats"]
    assert [*reference.groups] == ["all", "one seat", "several seats"]
    assert load_benchmark("run").contestants[0].iqm is None
    assert "| ippo | n/a | n/a |" in Path("run/figures/scores.md").read_text("utf-8")
    assert Path("run/figures/curves.pdf").read_bytes().startswith(b"%PDF")
    with Path("run/figures/tasks.csv").open(encoding="utf-8") as file:
        rows = {row["Task"]: row["mappo"] for row in csv.DictReader(file)}
    score = learners[1].tasks["timing-allies"].mean
    assert rows == {"timing-allies": str(score), "timing-repeated": ""}
    settings["tasks"] = "timing-allies"
    stored = benchmark(policies="run/policies/ippo/timing-allies-0", **settings).contestants[0]
    assert stored.trials[0].returns == learners[0].trials[0].returns
    assert len([*Path("run/policies/ippo/timing-allies-0/policies").glob("*.json")]) == 3


def test_the_residents_return_stands_beside_the_learners_own():
    settings = {"suite": "v3", "tasks": "norms-clique", "seeds": 1, **HERE}
    found = benchmark(policies="intended", **settings)
    task, (row, residents) = find_task("norms-clique"), tables.returns_table(found).rows
    tests = [task.measure(variant, Intended()) for variant in task.variants]
    assert (row[1], residents[1]) == ("The learner's return", "Return of a resident")
    assert row[-1].mean == pytest.approx(np.mean([each.returns.mean() for each in tests]))
    earned = [each.figures["resident_return"] for each in tests]
    assert residents[-1].mean == pytest.approx(np.mean(earned))


def test_a_learner_that_applies_to_none_of_the_tasks_is_refused():
    with pytest.raises(InputError, match="mappo needs a task with several seats"):
        benchmark(["ppo", "mappo"], tasks="premium-none", out="run")
    assert not Path("run").exists()


@pytest.mark.parametrize("seed", range(3))
def test_the_faster_buffer_gives_sb3s_minibatches(seed):
    dice, space = np.random.default_rng(seed), spaces.Box(-1, 1, (3,))
    usual = RecurrentRolloutBuffer(7, space, spaces.MultiDiscrete([2, 3]), (7, 1, 5, 4), n_envs=5)
    faster = SequenceBuffer.like(usual)
    for name, array in vars(usual).items():
        if isinstance(array, np.ndarray):
            array[:] = (
                dice.random(array.shape) < 0.2 if "starts" in name else dice.random(array.shape) * 3
            )
            getattr(faster, name)[:] = array
    batches = []
    for buffer in (usual, faster):
        buffer.full = True
        with ppo._isolated(seed):
            batches.append([tuple(each) for each in buffer.get(8)])
    torch.testing.assert_close(*batches, rtol=0, atol=0)


@pytest.mark.parametrize("name", [n for n, each in REFERENCE_LEARNERS.items() if each.choices])
def test_every_value_that_a_tuning_may_choose_is_tried_and_can_be_run(name):
    plan = plan_benchmark(name, None, "timing-allies", 1, 0, None)
    (contestant,), choices = plan.contestants, REFERENCE_LEARNERS[name].choices
    defaults, *drawn = tuning._candidates(contestant, None, np.random.default_rng(0))
    assert (defaults, len({json.dumps(each) for each in drawn})) == ({}, 7)
    assert all({each[key] for each in drawn} == {*values} for key, values in choices.items())
    assert train(contestant.with_settings(drawn[0]), plan.tasks[0], 100, 0, None).steps <= 100


def test_a_tuning_sees_no_variant_keeps_to_its_budget_and_finds_the_best(monkeypatch):
    calls, variants, scenario = Counter(), set(), Task.scenario

    def learner(practice, rounds, waste):
        calls[rounds, waste] += 1
        game = practice.game(5)
        game.reset(0)
        game.step(game.intended_actions())
        # Each round in which it enters pays, so 3 is best.
        column = practice.layout.feature_index("rounds_left")
        return lambda rows: (rows[..., [column]] <= rounds).astype(int)

    def spy(task, variant=None):
        variants.add(variant)
        return scenario(task, variant)

    settings = {"tasks": "timing-repeated", "steps": 10, **HERE}
    choices = {"rounds": [0, 1, 2, 3], "waste": ["a", "b"]}
    with monkeypatch.context() as patch:
        patch.setattr(Task, "scenario", spy)
        best = tune_learner(learner, choices, **settings, cache="cache")
    assert (best.settings, variants) == ({"rounds": 3, "waste": "a"}, {None})
    assert sorted(calls.values()) == [2] * 4 + [6] * 2 + [14] * 2
    # A trial takes 5 steps, and is then compared on a quarter of 5,000 worlds of 3 rounds.
    assert (best.record.trials, best.record.steps) == (48, 48 * (5 + 1250 * 3))
    found = benchmark({"mine": best}, **settings, seeds=1).contestants[0]
    assert (found.settings, found.tuning) == (best.settings, best.record)


def test_a_second_tuning_reuses_its_cache(monkeypatch):
    settings = {"tasks": "timing-repeated", "steps": 400, "cache": "cache", **HERE}
    monkeypatch.setattr(tuning, "TRIALS_PER_ROUND", 8)
    first = tune_learner("single-rule", **settings)
    monkeypatch.setattr(tuning, "train", None)
    assert tune_learner("single-rule", **settings).record == first.record


@pytest.mark.parametrize(
    ("learner", "choices", "cause"),
    [
        (len, None, "must give each keyword a list"),
        (len, {"rate": 0.1}, "must give each keyword a list"),
        (len, {"rate": []}, "must give each keyword a list"),
        (len, {"rate": [0.1]}, "nothing to choose"),
        (lambda practice: None, {"rate": [1, 2]}, "unexpected keyword argument 'rate'"),
        ("ppo", {"gamma": [0.5, 1]}, "has its own choices"),
        ("scripted", None, "has no settings"),
        (["ppo", "cma"], None, "one learner"),
    ],
)
def test_a_tuning_that_cannot_be_done_is_refused(learner, choices, cause):
    with pytest.raises(InputError, match=cause):
        tune_learner(learner, choices, tasks="timing-repeated", cache="cache", **HERE)
    assert not Path("cache").exists()


def test_a_lead_is_the_share_of_rivals_beaten_whatever_the_scales():
    returns = np.array([[3, 100], [2, 100], [1, 900.0]])
    assert tuning.leads(returns).tolist() == [(1 + 0.25) / 2, (0.5 + 0.25) / 2, (0 + 1) / 2]


def test_a_reference_learner_gets_its_suites_tuned_settings_and_then_the_users(monkeypatch):
    chosen = {"settings": {"rollouts": 10, "n_epochs": 6, "caution": 4}, "trials": 14, "lead": 1}
    record = {"suite": "suite_v1", "candidates": [chosen], "steps": 9, "version": "0"}
    Path("suite_v1.json").write_text(json.dumps({"ppo": record}))
    tasks, train_ppo = [], ppo.train_ppo
    monkeypatch.setattr(ppo, "train_ppo", lambda task, _: tasks.append(task) or train_ppo(task))
    settings = {"tasks": "timing-repeated", "seeds": 1, "steps": 600, **HERE}
    found = benchmark("ppo", overrides={"ppo.n_epochs": 2}, **settings)
    assert (tasks[0].rollouts, tasks[0].ppo.n_epochs, tasks[0].caution) == (10, 2, 4)
    assert found.contestants[0].tuning.steps == 9
    assert "No tuned settings" not in " ".join(found.warnings)
    assert "published for cma" in " ".join(benchmark("cma", **settings | {"steps": 9}).warnings)


@pytest.mark.parametrize("suite", SUITES, ids=lambda suite: suite.name)
def test_stored_tunings_are_of_their_suite_and_had_the_same_budget(suite, monkeypatch):
    monkeypatch.undo()
    for name, record in tuned.stored_tunings(suite).items():
        choices = REFERENCE_LEARNERS[name].choices
        assert (record.suite, record.trials) == (suite.name, 48)
        assert all(value in choices[key] for key, value in record.settings.items())


@pytest.mark.parametrize("suite", SUITES, ids=lambda suite: suite.name)
def test_the_published_baselines_have_five_seeds_and_kept_to_the_budget(suite, monkeypatch):
    monkeypatch.undo()
    published = published_trials(suite)
    assert published.keys() >= {"ppo", "recurrent-ppo", "ippo", "mappo", "cma", "rules"}
    for trials in published.values():
        assert set(Counter(each.task for each in trials).values()) == {5}
        assert max(each.steps or 0 for each in trials) <= suite.steps


def test_a_name_stays_text_in_a_table_for_a_paper():
    score = Interval(mean=0.5, low=-0.25, high=0.75)
    table = Table("", "", ["Learner", "All"], [["[a]_\\input{b}|&\n", score], ["=1", None]])
    assert table.latex().splitlines()[5:8] == [
        r"{[}a{]}\_\textbackslash{}input\{b\}\textbar{}\&\textbackslash{}n"
        r" & $0.50$ \\[-3pt]",
        r" & \scriptsize $[-0.25, 0.75]$ \\",
        r"=1 & n/a \\",
    ]
    assert table.markdown().splitlines()[2] == (
        r"| \[a\]\_\\input{b}\|\&\\n | 0.50 (-0.25 to 0.75) |"
    )
    assert table.csv().splitlines()[::2] == ["Learner,All,All low,All high", "'=1,,,"]
