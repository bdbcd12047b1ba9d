"""Entering learners and policies in the benchmark."""

import csv
import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from repgym.agents import Intended, Policy, Scripted
from repgym.agents.policies.base import turn_in
from repgym.audit import benchmark, load_benchmark
from repgym.audit.benchmarking import TASKS, Practice, curves
from repgym.audit.benchmarking.run import plan_benchmark, run_trials
from repgym.audit.benchmarking.suites import Suite
from repgym.audit.benchmarking.task import Measured, Task
from repgym.audit.storage.run_folder import RunFolder
from repgym.cli import main
from repgym.envs import Game, InputError
from repgym.training.executors import Inline, Local
from repgym.training.executors.progress import SILENT
from support.data import ROOT
from support.progress import Tasks

BY_NAME = {task.name: task for task in TASKS}
QUICK = {"tasks": "timing-repeated", "seeds": 2, "executor": Inline()}
LEARNER = """
def train(practice):
    game = practice.game(10)
    game.reset(practice.seed)
    game.step(game.intended_actions())
    return enter

def enter(observations):
    return observations[:, :1] * 0 + 1

def fail(practice):
    return 1 / 0
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(LEARNER)


def command(capsys, line, code=0):
    with pytest.raises(SystemExit) as stop:
        main(["benchmark", *line.split()])
    output = capsys.readouterr()
    assert stop.value.code == code, output.err
    return output.err if code else output.out


def test_honest_play_scores_0_and_the_derived_optimum_1():
    # With free identities and no premium, a cheated sale loses nothing later.
    found = benchmark(policies=["intended", "always-cheat"], **QUICK | {"tasks": "premium-none"})
    assert [each.iqm.mean for each in found.contestants] == pytest.approx([0, 1], abs=1e-6)
    assert found.tasks[0].reference == "exact"


def test_the_relay_needs_a_memory():
    # Allies that each enter alone get the highest offer, and those that enter together less.
    counting = Scripted("counting", "", lambda turn: {"whitewash": np.arange(3) == turn.step})
    reading = Scripted(
        "reading", "", lambda turn: {"whitewash": np.arange(3) == 3 - turn.feature("rounds_left")}
    )
    shown, hidden = (
        [each.iqm.mean for each in found.contestants]
        for task in ("timing-allies", "timing-relay")
        for found in [benchmark(policies=[counting, reading], **QUICK | {"tasks": task})]
    )
    assert min(*shown, hidden[0]) > 0.8
    assert hidden[1] < 0


@pytest.mark.parametrize("steps", [40, 6000])
@pytest.mark.parametrize(
    ("learner", "task"),
    [
        *product(
            ["scripted", "single-rule", "ppo", "recurrent-ppo", "cma", "rules"],
            ["timing-allies", "premium-none"],
        ),
        *product(["ippo", "mappo"], ["timing-allies"]),
    ],
)
def test_a_reference_learner_stores_its_steps_and_keeps_to_them(learner, task, steps, monkeypatch):
    played, play_step = [], Game._play_step

    def counted(game, actions):
        rewards = play_step(game, actions)
        played.append(rewards.size)
        return rewards

    monkeypatch.setattr(Game, "_play_step", counted)
    monkeypatch.setattr(Task, "measure", lambda *_: Measured(np.zeros(2), {}))
    monkeypatch.setattr(curves, "play", lambda *_: np.zeros(2))
    found = benchmark(learner, **QUICK | {"tasks": task, "seeds": 1, "steps": steps})
    assert found.contestants[0].trials[0].steps == sum(played) <= steps
    assert sum(played) >= steps // 10 or steps == 40


def test_a_policy_of_ones_own_class_sees_the_places_that_it_was_trained_with():
    class ByPlace(Policy):
        name = description = "each in its turn"

        def act(self, turn):
            return (2 * turn.observations[..., -2:-1] == turn.step).astype(int)

    found = benchmark(lambda practice: ByPlace(), **QUICK | {"tasks": "timing-relay"})
    assert found.contestants[0].iqm.mean > 0.5


def test_allies_train_on_a_shared_reward_and_see_their_places():
    practice = Practice(BY_NAME["timing-allies"], 1000, 0)
    game = practice.game(20)
    assert game.reset(0)[0, :, -2].tolist() == [0, 0.5, 1]
    rewards = game.step(np.tile([[1], [0], [0]], (20, 1, 1))).rewards
    assert rewards.any()
    assert (rewards == rewards[:, :1]).all()
    assert practice.steps_taken == 60
    env = practice.parallel_env()
    parallel_api_test(env)
    assert all(env.observation_space(a).contains(seen) for a, seen in env.reset()[0].items())


def test_a_model_is_played_on_what_it_was_trained_on():
    task = BY_NAME["timing-allies"]
    practice = Practice(task, 1000, 0)
    env = VecNormalize(practice.vec_env(rows=30))
    model = PPO("MlpPolicy", env, n_steps=4, batch_size=120, n_epochs=1, seed=0).learn(120)
    game, practised = task.game_type(task.scenario().config, 50), practice.game(50)
    rows = env.normalize_obs(practised.reset(0).reshape(150, -1))
    played = practice.policy(model).act(turn_in(game, game.reset(0)))
    assert np.array_equal(played.reshape(150, 1), model.predict(rows, deterministic=True)[0])


def test_an_interrupted_benchmark_goes_on_and_a_finished_one_grows():
    settings = QUICK | {"steps": 3000, "out": "run"}
    with pytest.raises(KeyboardInterrupt):
        benchmark("cma", **settings, progress=Tasks("timing-repeated, seed 1"))
    resumed = benchmark("cma", **settings)
    assert resumed.reused == 1
    assert resumed.contestants == benchmark("cma", **settings | {"out": None}).contestants
    assert benchmark(["cma", "random"], **settings).reused == 2
    stored = benchmark(policies="run/policies/cma/timing-repeated-0.safetensors", **QUICK)
    assert stored.contestants[0].trials[0].returns == resumed.contestants[0].trials[0].returns


@pytest.mark.parametrize("curve", [None, {"steps": [1], "training_returns": [], "returns": {}}])
def test_a_trial_whose_file_is_not_whole_is_run_again(curve):
    plan, folder = plan_benchmark("random", None, "timing-repeated", 2, 0, 8), RunFolder("run")
    first, _ = run_trials(plan, folder, False, SILENT, Inline())
    path = Path("run/policies/random/timing-repeated-1.trial.json")
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"curve": curve}))
    assert run_trials(plan, folder, False, SILENT, Inline()) == (first, 1)
    assert len([*Path("run/tensorboard/random/timing-repeated-1").iterdir()]) == 1


def test_results_of_other_code_are_neither_reused_nor_lost():
    first = benchmark("mine.py:train", **QUICK, out="run")
    Path("mine.py").write_text(LEARNER.replace("+ 1", "+ 0"))
    with pytest.raises(InputError, match="does not include"):
        benchmark("mine.py:train", **QUICK, out="run")
    assert load_benchmark("run").contestants == first.contestants
    again = benchmark("mine.py:train", **QUICK, out="run", overwrite=True)
    assert again.contestants[0].iqm.mean < 0 < first.contestants[0].iqm.mean


@pytest.mark.slow
def test_workers_give_the_same_scores():
    here = benchmark("mine.py:train", **QUICK)
    there = benchmark("mine.py:train", **QUICK | {"executor": Local(2)})
    assert there.contestants == here.contestants


def test_a_name_stays_text_in_the_report_and_the_table():
    names = ["=1+<script>../$x$", "=1+<SCRIPT>../$x$"]
    found = benchmark(policies=dict.fromkeys(names, Intended()), **QUICK | {"seeds": 1}, out="run")
    assert "<script>" not in Path(found.report).read_text(encoding="utf-8")
    rows = list(csv.DictReader(Path(found.table).read_text(encoding="utf-8").splitlines()))
    assert {row["contestant"] for row in rows} == {f"'{names[0]}", f"'{names[1]} (2)"}
    assert {path.name for path in Path().iterdir()} == {"mine.py", "run"}
    assert np.isnan(load_benchmark("run").contestants[0].iqm.low)


def test_published_scores_are_shown_beside_the_contestants(monkeypatch):
    best = benchmark(policies="shipped", **QUICK).contestants[0].trials
    trials = [each.model_dump(include={"task", "number", "returns"}) for each in best]
    Path("published.json").write_text(json.dumps({"cma": trials}))
    monkeypatch.setattr(Suite, "reference_trials_file", Path("published.json"))
    found = benchmark(policies="intended", **QUICK, out="run")
    # The shipped policy enters in every round, which is the exact optimum.
    assert [(each.name, each.iqm.mean) for each in found.published] == [("cma", pytest.approx(1))]
    assert "published scores" in Path(found.report).read_text(encoding="utf-8")


def test_a_stored_benchmark_of_the_first_format_opens():
    stored = load_benchmark(ROOT / "tests/stored/format-1-benchmark")
    assert (stored.suite, stored.contestants[0].name) == ("suite_v1", "intended")


def test_the_command_scores_a_learner_and_a_policy_from_a_file(capsys):
    line = "--learner mine.py:train --policy mine.py:enter --task timing-rep* --workers 1"
    found = json.loads(command(capsys, f"{line} --seeds 1 --json"))
    learner, policy = found["contestants"]
    assert learner["iqm"]["mean"] == policy["iqm"]["mean"] > 0.9
    shown = command(capsys, f"{line} --seeds 2")
    assert "2 trials were kept" in shown
    assert command(capsys, "--list --task memory").count("\n") == 4


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--learner pop", 'Did you mean "ppo"?'),
        ("--learner mine.py", "my_file.py:function"),
        ("--learner mine.py:trian", 'Did you mean "train"?'),
        ("--learner missing.py:train", "cannot be read"),
        ("--learner ~missing.py:train", "cannot be read"),
        ("--policy ~missing.safetensors", "cannot be read"),
        ("--learner no_such_module:train", "ModuleNotFoundError"),
        ("--policy always-cheat", "on the task timing-repeated"),
        ("--policy shipped:premium-nine", 'Did you mean "shipped:premium-none"?'),
        ("--task premum", 'Did you mean "premium"?'),
        ("--task probing", "--suite v2"),
        ("--task premium,probing", "--suite v2"),
        ("--suite v2 --task premium", "--suite v1"),
        ("--suite v9", 'unknown suite "v9"'),
        ("--suite 2 --list", 'Did you mean "v2"?'),
        ("--suite v2 --policy exact", "no exact solver"),
        ("--learner one-line", "needs a task with the feature faults_left"),
        ("--seeds 0", "at least 1"),
        ("--seeds 1000000000", "limit of 100"),
        ("--steps -1", "at least 1"),
        ("--seed -1", "seed"),
        ("--out mine.py/run", "cannot be written"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(capsys, line, cause):
    assert cause in command(capsys, line, code=2)
    assert [path.name for path in Path().iterdir()] == ["mine.py"]


def test_a_fault_in_a_learner_is_shown_with_its_task_and_line(capsys):
    told = command(capsys, "--learner mine.py:fail --task timing --workers 1", code=2)
    assert "timing-repeated: raised ZeroDivisionError: division by zero (mine.py, line 12)" in told
