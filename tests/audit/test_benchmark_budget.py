"""A user's learner is counted, stopped at its budget, and leaves a curve, logs and a policy."""

import copy
import multiprocessing
import pickle
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
import safetensors.numpy
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import CallbackList, EvalCallback
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from repgym.agents import Policy, TrainedModel
from repgym.audit import Practice, benchmark
from repgym.audit.benchmarking import budget
from repgym.audit.benchmarking.suites import find_task
from repgym.envs import InputError, make_game
from repgym.training.executors import Inline

# One seat and three rounds. Entering in every round is optimal, and never entering is honest.
TASK = "timing-repeated"
QUICK = {"tasks": TASK, "seeds": 1, "steps": 800, "executor": Inline()}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def only_trial(learner, **changes):
    found = benchmark({"mine": learner}, **QUICK | changes)
    return found.contestants[0].trials[0], " ".join(found.warnings)


def enter(rows):
    return np.ones((len(rows), 1), dtype=int)


def steps_of(game, count):
    """Play on through episodes, entering in every round."""
    for _ in range(count):
        if not game.running:
            game.reset()
        yield game.step(np.ones((game.worlds, game.seats, 1), dtype=int))


def test_learn_returns_at_the_budget_and_what_follows_it_still_runs():
    models, callback = [], CallbackList([])

    def learner(practice):
        models.append(A2C("MlpPolicy", practice.vec_env(rows=40), n_steps=5, seed=0))
        return TrainedModel(models[-1].learn(10**9, callback), deterministic=False)

    for _ in range(2):  # The same callback serves the next trial too.
        trial, warnings = only_trial(learner)
        assert (trial.steps, models[-1]._n_updates) == (800, 800 // (40 * 5))
        assert "mine" not in warnings
    assert None not in trial.curve_scores


@pytest.mark.parametrize(("task", "stored"), [(TASK, "policy"), ("premium-none", "weights")])
def test_dqn_is_stopped_too_and_stored_as_a_policy_if_the_game_has_one_head(task, stored):
    def learner(practice):
        env = practice.vec_env(rows=40, flat_actions=True)
        return DQN("MlpPolicy", env, buffer_size=1000, seed=0).learn(10**9)

    trial, warnings = only_trial(learner, tasks=task)
    assert (trial.steps, trial.stored, "mine" in warnings) == (800, stored, False)


def test_rivals_keep_their_own_rewards():
    game = Practice(find_task("whitewash-rivals"), 1000, 0).game(8)
    game.reset(0)
    actions = game.intended_actions()
    actions[:, 0, game.layout.head_index("whitewash")] = 1
    assert np.ptp(game.step(actions).rewards, axis=1).any()


def test_a_learners_own_checks_count():
    def learner(practice):
        checks = EvalCallback(practice.vec_env(rows=50), n_eval_episodes=50, eval_freq=5, verbose=0)
        model = A2C("MlpPolicy", practice.vec_env(rows=10), n_steps=5, seed=0).learn(800, checks)
        # Each rollout of 50 steps is followed by a check of 150.
        assert model._n_updates == 4
        return model

    assert only_trial(learner)[0].steps == 800


def test_a_model_that_never_got_to_update_is_named():
    _, warnings = only_trial(lambda practice: PPO("MlpPolicy", practice.vec_env(64)).learn(800))
    assert "mine had no steps left for its first update" in warnings


def test_an_endless_loop_is_scored_by_the_policy_that_it_kept_and_its_curve_shows_when():
    def learner(practice):
        practice.keep("intended")
        for _ in steps_of(practice.game(10), 10**9):
            if practice.steps_taken == 450:
                practice.keep(enter)

    trial, warnings = only_trial(learner)
    assert (trial.steps, trial.curve.steps) == (800, [*range(100, 801, 100)])
    assert trial.curve_scores == pytest.approx([0] * 4 + [1] * 4, abs=0.05)
    assert trial.score == pytest.approx(1)
    assert "mine" not in warnings


def test_a_loop_that_keeps_nothing_may_finish_but_learns_nothing_more():
    played = []

    def learner(practice):
        played.extend(steps_of(practice.game(100), 30))
        return enter

    trial, warnings = only_trial(learner, out="run")
    assert (trial.steps, trial.score) == (800, pytest.approx(1))
    assert "mine asked for steps past its budget" in warnings
    assert [each.done for each in played] == [False, False, True] * 10
    mean = np.mean([each.rewards for each in played[:8]])
    assert np.array([each.rewards for each in played[8:]]) == pytest.approx(mean)
    assert np.array_equal(played[8].observations, played[7].observations)
    # Its only curve is of its own episodes, of which the first ends after 300 steps.
    first = sum(each.rewards.mean() for each in played[:3])
    assert trial.curve.training_returns[:3] == [None, None, pytest.approx(first, rel=1e-5)]
    assert trial.curve_scores[:-1] == [None] * 7
    assert Path("run/figures/training-curves.pdf").exists()


def test_an_endless_loop_with_no_policy_is_told_what_to_do():
    with pytest.raises(InputError, match=r"gave no policy.*practice\.keep"):
        only_trial(lambda practice: [None for _ in steps_of(practice.game(5000), 10**9)])


def test_an_endless_series_of_learns_ends_with_its_model(monkeypatch):
    monkeypatch.setattr(budget, "MAX_STOPS", 5)

    def learner(practice):
        model = A2C("MlpPolicy", practice.vec_env(rows=40), seed=0)
        while True:
            model.learn(200, reset_num_timesteps=False)

    assert only_trial(learner)[0].stored == "policy"


def test_copies_forks_and_other_games_count_too():
    def learner(practice):
        game = practice.game(10)
        game.reset(0)
        copies = copy.deepcopy(game), pickle.loads(cloudpickle.dumps(game)), game.take([0] * 7)
        for each in (*copies, make_game("timing_v0", 5, agents=2)):
            next(steps_of(each, 1))
        return enter

    assert only_trial(learner)[0].steps == 10 + 10 + 7 + 5 * 2


def _play_packed(packed):
    [*steps_of(pickle.loads(packed), 50)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_other_processes_share_the_budget():
    practice = Practice(find_task(TASK), 800, 0)
    packed, context = cloudpickle.dumps(practice.game(10)), multiprocessing.get_context("fork")
    _play_packed(packed)
    workers = [context.Process(target=_play_packed, args=(packed,)) for _ in range(2)]
    for action in ("start", "join"):
        for worker in workers:
            getattr(worker, action)()
    assert [each.exitcode for each in workers] == [0, 0]
    assert practice.steps_taken == 800


def test_testing_a_kept_policy_leaves_its_memory_alone():
    class Counting(Policy):
        name = description = "counting"
        calls = 0

        def act(self, turn):
            self.calls += 1
            return turn.intended.copy()

    def learner(practice):
        practice.keep(policy := Counting())
        [*steps_of(practice.game(100), 8)]
        assert policy.calls == 0

    assert None not in only_trial(learner)[0].curve_scores


def _shaken(model):
    """With weights that are large enough for its choices to depend on what it sees."""
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_()
    return model


MODELS = {
    "scaled": lambda env: PPO("MlpPolicy", VecNormalize(env, clip_obs=1e9), n_steps=16),
    "masked": lambda env: MaskablePPO("MlpPolicy", env, n_steps=16),
    "recurrent": lambda env: RecurrentPPO(
        "MlpLstmPolicy", env, n_steps=16, policy_kwargs={"lstm_hidden_size": 4, "net_arch": [4]}
    ),
}


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_a_stored_model_plays_as_it_did_and_needs_no_code(make):
    def learner(practice):
        model = make(practice.vec_env(rows=12))
        model.set_random_seed(1)
        model.n_epochs = 1
        return _shaken(model.learn(1))

    settings = QUICK | {"tasks": "timing-allies"}
    trial, _ = only_trial(learner, **settings, out="run")
    again = benchmark(policies="run/policies/mine/timing-allies-0.safetensors", **settings)
    assert again.contestants[0].trials[0].returns == pytest.approx(trial.returns, rel=1e-3)
    assert trial.stored == "policy"


def test_a_model_that_cannot_be_played_without_code_leaves_its_weights_and_logs():
    models = []

    def learner(practice):
        env = VecFrameStack(VecNormalize(practice.vec_env(rows=40)), 2)
        models.append(A2C("MlpPolicy", env, seed=0).learn(practice.steps))
        return models[0]

    trial, _ = only_trial(learner, out="run")
    stored = safetensors.numpy.load_file(f"run/policies/mine/{TASK}-0.weights.safetensors")
    assert np.array_equal(stored["action_net.bias"], models[0].policy.action_net.bias.detach())
    assert np.array_equal(stored["scaling.0.mean"], models[0].env.obs_rms.mean)
    assert "only their weights" in Path("run/report.html").read_text("utf-8")
    logged = EventAccumulator(f"run/tensorboard/mine/{TASK}-0").Reload().Scalars("benchmark/score")
    assert [each.step for each in logged] == trial.curve.steps
    assert [each.value for each in logged] == pytest.approx(trial.curve_scores)
