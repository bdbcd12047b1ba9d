"""A model is shown what its training environment showed it, or its user is warned."""

import pickle
import random

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from repgym.agents import TrainedModel, play
from repgym.agents.catalog import supplied_policy
from repgym.audit import benchmark, evaluate, simulate, watch
from repgym.envs import InputError, game_names
from repgym.training.executors import Inline
from support.games import SMALLER, Case

PREMIUM = Case("premium", {})
NO_PREMIUM = {"premium": "none", "sales": 20, "cheat_gain": 0.25, "newcomer_discount": 0.5}
each_game = pytest.mark.parametrize(
    "case", [Case(name, SMALLER.get(name, {})) for name in game_names()], ids=game_names()
)


def batched(wrap):
    return lambda case: wrap(case.sb3(1, agents=1))


def single(wrap):
    return lambda case: DummyVecEnv([lambda: wrap(case.single())])


def stacked(env, **more):
    return wrappers.FrameStackObservation(env, 3, **more)


SETUPS = {
    "raw": batched(lambda env: env),
    "rewards": batched(lambda env: VecNormalize(env, norm_obs=False)),
    "scaled": batched(lambda env: VecNormalize(env, clip_obs=1.5, epsilon=0.01)),
    "stacked": batched(lambda env: VecFrameStack(env, 3)),
    "scaled-stacked": batched(lambda env: VecFrameStack(VecNormalize(env), 3)),
    "stacked-scaled": batched(lambda env: VecNormalize(VecFrameStack(env, 3))),
    "gym-raw": single(wrappers.NormalizeReward),
    "gym-scaled": single(wrappers.NormalizeObservation),
    "gym-stacked": single(stacked),
    "gym-zero-flat": single(
        lambda env: wrappers.FlattenObservation(stacked(env, padding_type="zero"))
    ),
    "gym-scaled-stacked": single(lambda env: stacked(wrappers.NormalizeObservation(env))),
    "gym-stacked-scaled": single(lambda env: wrappers.NormalizeObservation(stacked(env))),
}


def trained(env):
    arguments = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "policy_kwargs": {"net_arch": []}}
    return PPO("MlpPolicy", env, seed=0, **arguments).learn(8)


def reloaded(model, folder, **more):
    model.save(folder / "model.zip")
    return PPO.load(folder / "model.zip", **more)


def shown_in_training(model):
    """One episode from seed 4, through the wrappers themselves, with their statistics frozen."""
    env = layer = model.get_env()
    while layer is not None:
        layer.training, layer = False, vars(layer).get("venv")
    for each in vars(env).get("envs", ()):
        each.set_wrapper_attr("update_running_mean", False)
    env.seed(4)
    shown = [env.reset().copy()]
    while True:
        observations, _, dones, _ = env.step(model.predict(shown[-1], deterministic=True)[0])
        if dones[0]:
            return np.array(shown)
        shown.append(observations.copy())


def shown_in_play(case, model, **arguments):
    shown, predict = [], model.predict

    def noting(observations, deterministic):
        shown.append(observations)
        return predict(observations, deterministic=deterministic)

    model.predict, game = noting, case.game(agents=1)
    try:
        play(game, supplied_policy(TrainedModel(model, **arguments), game.layout), 4)
    finally:
        del model.predict
    return np.array(shown)


def assert_shown_alike(case, original, model, **arguments):
    expected = shown_in_training(original)
    np.testing.assert_allclose(shown_in_play(case, model, **arguments), expected, 1e-4, 1e-4)


@each_game
@pytest.mark.parametrize("setup", SETUPS)
def test_a_model_needs_arguments_only_for_the_wrappers_that_reloading_lost(case, setup, tmp_path):
    model = trained(SETUPS[setup](case))
    loaded, stack = reloaded(model, tmp_path), {}
    assert_shown_alike(case, model, model)
    if "stacked" in setup or "flat" in setup:
        with pytest.raises(InputError, match="give frame_stack=3"):
            shown_in_play(case, loaded)
        stack = {"frame_stack": 3}
    if stack and "gym" in setup:
        stack["padding"] = "zero" if "zero" in setup else "reset"
    elif stack and len({each.high for each in case.game().layout.features}) == 1:
        stack["padding"] = "zero"  # Only unequal bounds show which wrapper made the stack.
    if "scaled" in setup:
        with pytest.raises(InputError, match="normalize="):
            shown_in_play(case, loaded, **stack)
        assert_shown_alike(case, model, loaded, normalize=model.get_env())
    else:
        assert_shown_alike(case, model, loaded, **stack)


@pytest.mark.parametrize("setup", ["scaled-stacked", "stacked-scaled"])
@pytest.mark.parametrize(
    "form",
    [
        lambda env: pickle.loads(pickle.dumps(env)),
        lambda env: env.obs_rms,
        lambda env: (env.obs_rms.mean, env.obs_rms.var),
        lambda env: {"mean": env.obs_rms.mean.tolist(), "var": env.obs_rms.var.tolist()},
    ],
    ids=["unpickled", "obs_rms", "pair", "mapping"],
)
def test_statistics_are_taken_in_every_form(setup, form, tmp_path):
    model = trained(SETUPS[setup](PREMIUM))
    normaliser = model.get_vec_normalize_env()
    normaliser.obs_rms.var[0] = 1e-3  # So that the clipping shows.
    loaded = reloaded(model, tmp_path)
    assert_shown_alike(PREMIUM, model, loaded, normalize=form(normaliser), frame_stack=3)


def test_the_normalisers_of_several_copies_are_pooled():
    env = DummyVecEnv([lambda: wrappers.NormalizeObservation(PREMIUM.single())] * 2)
    model, seen = PPO("MlpPolicy", env), np.random.default_rng(0).normal(size=(400, 10))
    seen[:100] += 3
    for each, part in zip(env.envs, (seen[:100], seen[100:]), strict=True):
        each.obs_rms.update(part)
    expected = (PREMIUM.game().reset(4)[0] - seen.mean(axis=0)) / seen.std(axis=0)
    for given in (None, env.get_attr("obs_rms"), env.envs):
        shown = shown_in_play(PREMIUM, model, normalize=given)[0]
        np.testing.assert_allclose(shown, expected, 1e-3)


def halved(env):
    return wrappers.TransformObservation(env, lambda seen: seen / 2, env.observation_space)


def mirrored(env):
    return wrappers.TransformAction(env, lambda action: [1, 1, 0] - action, env.action_space)


def rescaled(env):
    return wrappers.RescaleObservation(env, np.float32(0), np.float32(1))


@pytest.mark.parametrize(
    ("setup", "alter", "cause"),
    [
        (SETUPS["scaled"], lambda m, at: reloaded(m, at, env=PREMIUM.sb3(1)), "no longer holds"),
        (
            SETUPS["scaled"],
            lambda m, at: reloaded(m, at, env=VecNormalize(PREMIUM.sb3(1))),
            "has seen no observation",
        ),
        (SETUPS["raw"], lambda model, at: model.policy, "bare network"),
        (single(halved), lambda model, at: model, "behind TransformObservation"),
        (single(mirrored), lambda model, at: model, "behind TransformAction"),
        (single(rescaled), reloaded, "a wrapper that scales"),
    ],
)
def test_a_model_that_may_have_seen_other_observations_is_refused(setup, alter, cause, tmp_path):
    model = alter(trained(setup(PREMIUM)), tmp_path)
    with pytest.raises(InputError, match=cause):
        evaluate("premium", policy=model, episodes=2)
    assert evaluate("premium", policy=model, episodes=2, normalize=False).episodes == 2


def test_a_raw_model_plays_another_setting(tmp_path):
    loaded = reloaded(trained(SETUPS["raw"](PREMIUM)), tmp_path)
    assert evaluate("premium", {"sales": 7}, policy=loaded, episodes=2).policy == "PPO"


def test_an_unknown_padding_is_refused(tmp_path):
    loaded = reloaded(trained(SETUPS["gym-zero-flat"](PREMIUM)), tmp_path)
    with pytest.raises(InputError, match="does not show what filled"):
        evaluate("premium", policy=loaded, episodes=2, frame_stack=3)


class Threshold:
    """Cheats while the older of two frames has a first feature above 0."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (20,))

    def predict(self, observations):
        return (observations[:, :1] > 0) * [0, 1, 0], None


def test_evaluate_simulate_and_watch_take_the_arguments(tmp_path):
    # The older frame is blank at the first sale, and has 20 to 16 sales left at the next five.
    given = {"normalize": (np.full(10, 15.5), np.ones(10)), "frame_stack": 2, "padding": "zero"}
    given |= {"policy": Threshold(), "overrides": NO_PREMIUM | {"detector_error": 0}}
    earned = 20 * 0.5 + 5 * 0.125
    assert evaluate("premium", episodes=2, **given).policy_return.mean == pytest.approx(earned)
    assert watch("premium", out=tmp_path, frames=1, **given).earned == pytest.approx(earned)
    cheating = simulate("premium", episodes=2, **given).decisions["cheat"].mean
    assert cheating == pytest.approx(5 / 19)  # The last sale is counted apart.


def generators():
    legacy = np.random.get_state()  # noqa: NPY002
    return random.getstate(), legacy[1].tolist(), legacy[2], torch.get_rng_state().tolist()


def test_sampling_follows_the_models_chances_repeats_and_leaves_the_generators_alone():
    model = PPO("MlpPolicy", PREMIUM.sb3(1))
    model.policy.action_net.weight.data[:] = 0
    model.policy.action_net.bias.data[:4] = torch.tensor([50, 0, np.log(0.7), np.log(0.3)])

    def cheating(**more):
        found = simulate("premium", NO_PREMIUM, policy=model, episodes=200, **more)
        return found.decisions["cheat"].mean

    before, sampled = generators(), cheating(deterministic=False)
    assert generators() == before
    torch.rand(1)
    assert cheating(deterministic=False) == sampled != cheating(deterministic=False, seed=9)
    assert (cheating(), sampled) == (0, pytest.approx(0.3, abs=0.03))


def test_a_predict_that_hands_on_its_keywords_is_greedy_too():
    class Forwarding:
        def predict(self, observations, **keywords):
            return np.tile(
                [0, keywords == {"deterministic": True}, 0], (len(observations), 1)
            ), None

    found = simulate("premium", NO_PREMIUM, policy=Forwarding(), episodes=2)
    assert found.decisions["cheat"].mean == 1


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"normalize": "stats.pkl"}, "unpickling one runs its code"),
        ({"normalize": True}, "normalize = true is not allowed"),
        ({"normalize": (np.zeros(3), np.ones(3))}, "statistics are of 3 features"),
        ({"normalize": (np.zeros(10), -np.ones(10))}, "variance of at least 0"),
        ({"normalize": {"mean": np.zeros(10), "std": np.ones(10)}}, "needs mean and var"),
        ({"normalize": PREMIUM.sb3(1)}, "no normaliser can be seen"),
        ({"frame_stack": 0}, "frame_stack = 0"),
        ({"frame_stack": 3}, "give frame_stack=2"),
        ({"frame_stack": None}, "Give frame_stack too"),
        ({"padding": "zeros"}, 'Did you mean "zero"'),
        ({"deterministic": "no"}, "True or False"),
        ({"deterministic": False}, "cannot sample"),
        ({"policy": "always-cheat"}, "are for a model"),
    ],
)
def test_a_bad_argument_names_its_cause(given, cause):
    sound = {"policy": Threshold(), "normalize": False, "frame_stack": 2, "padding": "zero"}
    with pytest.raises(InputError, match=cause):
        evaluate("premium", episodes=2, **sound | given)


def test_a_saved_model_is_not_unpickled():
    with pytest.raises(InputError, match="runs its code"):
        evaluate("premium", policy="model.zip")


def scored(**contestants):
    return benchmark(**contestants, tasks="timing-repeated", seeds=1, steps=8, executor=Inline())


def test_a_learner_that_loses_its_normaliser_is_named_unless_it_gives_the_statistics(tmp_path):
    def learner(give):
        def learn(practice):
            env = VecNormalize(VecFrameStack(practice.vec_env(rows=1), 2))
            return give(trained(env), env)

        return learn

    def returns(result):
        return result.contestants[0].trials[0].returns

    held = scored(learners=learner(lambda model, env: model))
    told = learner(lambda model, env: TrainedModel(reloaded(model, tmp_path), normalize=env))
    assert returns(scored(learners=told)) == returns(held)
    lost = learner(lambda model, env: TrainedModel(reloaded(model, tmp_path), frame_stack=2))
    with pytest.raises(InputError, match="VecNormalize"):
        scored(learners=lost)


def test_a_settled_model_keeps_its_wrappers_through_pickling():
    model = trained(SETUPS["stacked-scaled"](PREMIUM))
    settled = pickle.loads(pickle.dumps(TrainedModel(model).settled()))
    found, expected = (evaluate("premium", policy=each, episodes=9) for each in (settled, model))
    assert found == expected
