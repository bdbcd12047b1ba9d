"""The `[ppo]` table, and what users' own trainers get."""

import inspect
import json

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from repgym.agents import Intended, load_policy
from repgym.audit import audit, benchmark, evaluate, load_scenario, psro, self_play, sweep, train
from repgym.envs import InputError, timing_v0
from repgym.training import GameLogger, Inline, PPOSettings, TrainingTask, learn, make_vec_env
from repgym.training.ppo import learner

BRIEF = {"audit.learner_steps": 600, "audit.test_worlds": 20, "audit.learner_seeds": 1}
GIVEN = {
    **{"learning_rate": 0.001, "n_envs": 16, "n_steps": 4, "batch_size": 24, "n_epochs": 3},
    **{"gamma": 0.9, "gae_lambda": 0.7, "ent_coef": 0.02, "vf_coef": 0.3, "max_grad_norm": 2.0},
    **{"target_kl": 0.5, "normalize_advantage": False},
}


@pytest.fixture
def models(monkeypatch):
    made, make = [], learner._model
    monkeypatch.setattr(learner, "_model", lambda *given: made.append(make(*given)) or made[-1])
    return made


def test_the_keys_are_stable_baselines3s_own():
    own = {*inspect.signature(PPO).parameters, "n_envs"}
    assert PPOSettings.model_fields.keys() - own == {
        "net_arch",
        "activation_fn",
        "lstm_hidden_size",
    }


@pytest.mark.parametrize("kind", ["ppo", "masked-ppo", "recurrent-ppo"])
def test_every_setting_reaches_the_model_and_the_run(kind, models, tmp_path):
    more = {"net_arch": [7, 5], "activation_fn": "tanh", "clip_range": 0.1, "lstm_hidden_size": 6}
    result = train("timing", BRIEF | {"ppo": GIVEN | more}, learner=kind, out=tmp_path)
    (model,) = models
    assert {key: getattr(model, key) for key in GIVEN} == GIVEN
    assert (model.clip_range(1), model.policy.activation_fn) == (0.1, torch.nn.Tanh)
    stored = load_scenario(tmp_path)
    assert stored.ppo == PPOSettings.parse(GIVEN | more) == PPOSettings.parse(result.ppo)
    policy = load_policy(result.policy, stored.config.layout())
    assert [len(bias) for _, bias in policy.layers] == [7, 5, 2]
    assert (policy.activation, policy.memory and policy.memory.size) == (
        "tanh",
        6 if "rec" in kind else None,
    )
    with pytest.raises(InputError, match=r"ppo\.learning_rate = 0\.001, not"):
        train("timing", BRIEF, learner=kind, out=tmp_path, resume=True)


@pytest.mark.parametrize("activation", ["relu", "tanh"])
@pytest.mark.parametrize("widths", [(), (4, 4, 4)])
def test_an_exported_network_gives_torchs_chances(activation, widths, models):
    scenario, ppo = load_scenario("timing"), PPOSettings(net_arch=widths, activation_fn=activation)
    task = TrainingTask("own", scenario.game_type, scenario.config, 600, 0, 1, Intended(), ppo=ppo)
    policy, seen = learn(task).policy, scenario.factory(5).reset(0)[:, 0]
    network = models[0].policy
    with torch.no_grad():
        hidden = network.mlp_extractor.forward_actor(torch.tensor(policy.encoder(seen)))
        assert policy.logits(seen) == pytest.approx(network.action_net(hidden).numpy(), abs=1e-5)


@pytest.mark.slow
def test_every_command_that_trains_takes_them(models, tmp_path):
    keys, here = BRIEF | {"ppo.gamma": 0.5}, {"executor": Inline()}
    for job in (
        lambda: audit("timing-repeated", keys | {"audit.solver": False}, **here),
        lambda: self_play("timing", keys, iterations=1, **here),
        lambda: psro("timing", keys, iterations=1, **here),
        lambda: sweep("timing", {"ppo.gamma": [0.5]}, BRIEF, **here),
        lambda: benchmark(
            tasks="timing-repeated", seeds=1, steps=600, overrides={"ppo.gamma": 0.5}, **here
        ),
    ):
        models.clear()
        job()
        assert {model.gamma for model in models} == {0.5}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ppo.learnig_rate": 1}, '"ppo.learning_rate"'),
        ({"learning_rate": 1}, '"ppo.learning_rate"'),
        ({"ppo.gamma": 2}, "at most 1"),
        ({"ppo.net_arch": {"pi": [4]}}, "a list of up to 8"),
        ({"ppo.net_arch": [10**6]}, "at most 2,048"),
        ({"ppo": 3}, "must be a dict"),
    ],
)
def test_a_mistaken_setting_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario("timing", keys)


def test_a_scenario_file_has_the_table(tmp_path):
    (path := tmp_path / "own.toml").write_text(
        '[game]\nname = "timing_v0"\n[ppo]\nnet_arch = [8]\n'
    )
    found = load_scenario(path, {"ppo.gamma": 0.9}).varied({"rounds": 4})
    assert found.ppo.changes() == {"gamma": 0.9, "net_arch": [8]}


@pytest.mark.parametrize("algorithm", [PPO, A2C, MaskablePPO])
def test_a_saved_model_is_loaded_only_with_consent(algorithm, tmp_path):
    model = algorithm("MlpPolicy", make_vec_env("timing", 4), seed=0)
    model.save(path := tmp_path / "model.zip")
    with pytest.raises(InputError, match=r"runs its code.*sb3:"):
        evaluate("timing", policy=path)
    found, live = (evaluate("timing", policy=p, episodes=50) for p in (f"sb3:{path}", model))
    assert (found.policy, found.policy_return) == ("model", live.policy_return)


def test_a_saved_model_takes_its_saved_statistics(tmp_path):
    env = VecNormalize(make_vec_env("timing", 4))
    model = PPO("MlpPolicy", env, n_steps=16, seed=0).learn(64)
    model.save(tmp_path / "model.zip"), env.save(tmp_path / "scale.pkl")
    with pytest.raises(InputError, match=r"no longer holds.*sb3:MODEL.zip\+STATISTICS.pkl"):
        evaluate("timing", policy=f"sb3:{tmp_path}/model.zip", episodes=2)
    assert evaluate("timing", policy=f"sb3:{tmp_path}/model.zip+raw", episodes=2).episodes == 2
    name = f"sb3:{tmp_path}/model.zip+{tmp_path}/scale.pkl"
    found, live = (evaluate("timing", policy=p, episodes=50) for p in (name, model))
    assert found.policy_return == live.policy_return
    with pytest.raises(InputError, match=r"scale\.pkl: not a file that"):
        evaluate("timing", policy=f"sb3:{tmp_path}/scale.pkl")


def test_infos_carry_each_seats_decisions_at_the_end():
    env = timing_v0.parallel_env(repeat_entry=True, adaptive_offer=False)
    env.reset(seed=0)
    while env.agents:
        infos = env.step({"player_0": [1], "player_1": [0], "player_2": [0]})[4]
        assert ("decisions" in infos["player_0"]) == (not env.agents)
    eager, idle = (infos[f"player_{at}"] for at in range(2))
    assert (eager["decisions"]["whitewash"], idle["decisions"]["whitewash"]) == (1, 0)
    assert "declined" not in idle["decisions"]
    assert json.loads(json.dumps(eager["metrics"]))["whitewash_rate"] == pytest.approx(1 / 3)

    single = gymnasium.make("repgym/Timing-v0", repeat_entry=True)
    single.reset(seed=0)
    assert [single.step(np.array([1]))[4] for _ in range(3)][-1]["decisions"]["whitewash"] == 1


def test_the_callback_logs_decisions_and_metrics():
    model = PPO("MlpPolicy", make_vec_env("timing-repeated", 8), n_steps=8, seed=0)
    model.policy.action_net.bias.data[1] = 50  # It always enters.
    model.set_logger(Logger(None, []))
    model.learn(64, callback=GameLogger(), log_interval=10**6)
    logged = model.logger.name_to_value
    assert (logged["decisions/whitewash"], logged["decisions/departure"]) == pytest.approx(
        (1, 2 / 3)
    )
    assert logged["metrics/initial_reputation"] > 0


@pytest.mark.parametrize("learner", ["ppo", "masked-ppo", "recurrent-ppo"])
@pytest.mark.parametrize("batch_size", [None, 2, 32])
def test_no_minibatch_has_a_single_sample(learner, batch_size, tmp_path):
    """Its advantage would be divided by a deviation of NaN. A rollout has 3 × 11 samples."""
    settings = {"ppo.n_envs": 3, "ppo.n_steps": 11, "ppo.batch_size": batch_size, "peers": 1}
    settings |= {"rounds": 9, "audit.learner_steps": 66, "audit.test_worlds": 4}
    found = train("bans", settings, out=tmp_path, learner=learner)
    assert np.isfinite(found.history.returns).all()
