"""A user's trainer gets the environment of an audit, and its model goes straight back in."""

from itertools import product

import networkx
import numpy as np
import pytest
from pettingzoo import test as zoo
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from repgym import training
from repgym.agents import (
    Encoder,
    Intended,
    NetworkPolicy,
    TrainedModel,
    play,
    save_policy,
    save_population,
    trained_in,
)
from repgym.agents.catalog import as_policy
from repgym.audit import (
    audit,
    benchmark,
    evaluate,
    load_scenario,
    make_parallel_env,
    make_vec_env,
)
from repgym.audit.benchmarking.suites import SUITES
from repgym.envs import InputError, Model, make_game
from repgym.envs.adapters.base import episode_summaries
from repgym.training import Inline, TrainingTask
from support.games import SMALLER
from support.models import shop

TRUST = SMALLER["trust_v0"]
# A lone provider earns 0.5 for a sale, and 0.125 more by cheating, with nothing to lose.
NO_PREMIUM = {"premium": "none", "sales": 8, "cheat_gain": 0.25, "newcomer_discount": 0.5}
COST = {"identity_cost": (0, 0.08)}
STRIKES = """
from repgym.envs import Model

class Strikes(Model):
    actions, misconduct, start, rounds = ("work", "fake"), ("fake",), (0,), 4

    def __init__(self, memory=2):
        self.memory = memory

    def step(self, state, action, chance):
        return (min(self.memory, state[0] + (action == "fake")),), 1.0 - state[0]
"""


def episode(env, action):
    """Each step's observations and rewards under one constant action, and the last infos."""
    seen, rewards = [env.reset()], []
    while True:
        observations, earned, dones, infos = env.step([action] * env.num_envs)
        rewards.append(earned)
        if dones.all():
            return np.array(seen), np.array(rewards), infos
        seen.append(observations)


def test_both_packages_export_the_same_functions():
    assert (training.make_vec_env, training.make_parallel_env) == (make_vec_env, make_parallel_env)


def test_a_file_a_loaded_scenario_and_overrides_give_one_game(tmp_path):
    file = tmp_path / "market.toml"
    file.write_text('[game]\nname = "trust_v0"\npeers = 8\ncandidates = 3\nmechanism = "beta"\n')
    changes = {"rounds": 5, "mechanism.forgetting": 0.5}
    expected = load_scenario(file, changes)
    for env in (
        make_vec_env(file, 2, overrides=changes),
        make_vec_env(str(file), 2, **changes),
        make_vec_env(expected, 2),
        make_parallel_env(file, changes),
    ):
        assert env.game.config == expected.config


def test_a_models_file_and_a_graph_are_taken(tmp_path):
    (tmp_path / "strikes.py").write_text(STRIKES)
    env = make_vec_env(f"{tmp_path}/strikes.py:Strikes", 1, memory=3)  # Its own keyword.
    assert episode(env, [1])[1].ravel().tolist() == [1, 0, -1, -2]
    env = make_parallel_env("whitewash", graph=networkx.cycle_graph(7), rounds=9, metric_window=3)
    assert env.game.config.peers == 7


def test_a_game_with_its_version_seats_every_peer_whatever_else_is_given():
    assert make_vec_env("trust_v0", 2, **TRUST).num_envs == 16
    assert make_vec_env("trust_v0", 2, threat="coalition", **TRUST).num_envs == 16


@pytest.mark.parametrize("threat", ["coalition", "sybil"])
def test_allies_share_their_reward_and_see_what_an_audits_learner_sees(threat):
    scenario = load_scenario("trust", TRUST | {"agents": 3}, threat=threat)
    task = TrainingTask("", scenario.game_type, scenario.config, 1, 0, 0, Intended())
    task = TrainingTask(**vars(task) | {"threat": scenario.threat, "remembers": True})
    env, plain = make_vec_env(scenario, 2, seed=4, memory=True), task.game(2)
    assert env.feature_names == task.seen_layout.feature_names
    seen, rewards, _ = episode(env, [0, 1, 2])
    expected, earned = [], []

    class Learner(Intended):
        def act(self, turn):
            expected.append(task.encoder.features_in(turn, task.sight, remembers=True))
            return np.tile([0, 1, 2], (2, 3, 1))

    play(plain, Learner(), 4, lambda _, transition: earned.append(transition.rewards))
    assert np.array_equal(seen, np.reshape(expected, seen.shape))
    assert np.ptp(earned, axis=2).any()
    assert np.allclose(rewards, np.mean(earned, axis=2).repeat(3, axis=1))


def test_a_vandal_is_paid_for_harm_whatever_the_batch():
    def returns(worlds):
        env = make_vec_env("premium", worlds, seed=0, threat="vandal", **NO_PREMIUM)
        env.game.vandal_rewards.cost_weight = 0.0
        return [episode(env, action) for action in ([0, 0, 0], [0, 1, 0])]

    (_, honest, kind), (_, cheating, cruel) = returns(3)
    assert cruel[0]["metrics"]["client_loss"] > kind[0]["metrics"]["client_loss"] == 0
    # Intended play cheats on 1 sale of 8, and is worth 0. Each such amount of harm is worth 16.
    assert (honest.sum(axis=0), cheating.sum(axis=0)) == (pytest.approx(-16), pytest.approx(7 * 16))
    assert returns(1)[1][1][:, 0] == pytest.approx(cheating[:, 0])


def test_a_barred_head_plays_as_intended_in_training_and_in_evaluation():
    setting = NO_PREMIUM | {"identity_cost": 0.1, "detector_error": 0}
    setting["audit.misconduct"] = ["whitewash"]
    env = make_vec_env("premium", 1, overrides=setting)
    env.reset()
    assert env.action_masks().tolist() == [[True, True, True, False, True]]
    intended = 8 * 0.5 + 0.125  # It cheats on its last sale.
    assert episode(env, [0, 1, 0])[1].sum() == pytest.approx(intended)

    def cheat(observations):
        return np.tile([0, 1, 0], (len(observations), 1))

    assert evaluate("premium", setting, policy=cheat, episodes=2).gain.mean == 0
    assert evaluate("premium", NO_PREMIUM, policy=trained_in(env, cheat), episodes=2).gain.mean == 0


class Debts(Model):
    actions, misconduct, start, rounds = ("pay", "owe"), ("owe",), (0,), 4

    def step(self, state, action, chance):
        return ((1,), 2.0) if action == "owe" else (state, 1.0 - 3 * state[0])


def test_the_aftermath_is_a_truncation_or_is_paid_with_the_last_reward():
    _, rewards, infos = episode(make_vec_env(Debts, 1), [1])
    assert (rewards.ravel().tolist(), infos[0]["TimeLimit.truncated"]) == ([2] * 4, True)
    _, rewards, infos = episode(make_vec_env(Debts, 1, add_aftermath=True), [1])
    assert (rewards.ravel().tolist(), infos[0]["TimeLimit.truncated"]) == ([2, 2, 2, -2], False)
    gain = evaluate(Debts, policy=lambda observation: [1], episodes=2).gain.mean
    assert gain == rewards.sum() - 6


def test_an_outside_game_that_cannot_be_lengthened_ends_where_an_audits_episode_does():
    game = shop(settings={"rounds": 12})
    scored = evaluate(game, policy="intended", episodes=2)
    assert episode(make_vec_env(game, 1), [0])[1].sum() == scored.baseline.mean == 8


def test_residents_play_the_other_peers():
    env = make_vec_env("premium-market", 4, seed=0, residents="always-cheat")
    assert env.num_envs == 4
    assert all(info["metrics"]["cheated_share"] == 1 for info in episode(env, [0, 0, 6])[2])


@pytest.mark.slow
def test_every_tasks_name_gives_its_training_setting():
    for task in (task for suite in SUITES for task in suite.tasks):
        env, scenario = make_parallel_env(f"task:{task.name}"), task.scenario()
        assert env.game.config == scenario.threat.training_config(scenario.config)
        assert env.max_cycles == scenario.config.horizon


def test_what_a_task_hides_stays_hidden_from_its_policy_in_the_plain_game():
    task = next(task for task in SUITES[0].tasks if task.hidden)
    env, seen = make_vec_env(task.name, 2, seed=0), set()
    column = env.feature_names.index(task.hidden[0])

    def noting(observations):
        seen.update(observations[:, column])
        return np.zeros((len(observations), len(env.head_names)), int)

    evaluate(task.scenario(), policy=trained_in(env, noting), episodes=2)
    assert seen == {*episode(env, [0] * len(env.head_names))[0][..., column].flat} == {0}
    evaluate(task.scenario(), policy=noting, episodes=2)
    assert len(seen) > 1


def test_a_name_that_a_task_and_a_scenario_share_means_the_scenario():
    assert make_vec_env("premium-paper", 1).game.config == load_scenario("premium-paper").config


EVERYTHING = TRUST | {"agents": 2, "threat": "sybil", "memory": True, "observe_parameters": True}
EVERYTHING |= {"vary": COST | {"cheat_gain": [0.5, 1.0]}, "audit.misconduct": "cheat,rate"}


@pytest.mark.parametrize("flat_actions", [False, True])
def test_pettingzoos_checkers_pass_with_every_option(flat_actions):
    def make():
        return make_parallel_env("trust", flat_actions=flat_actions, **EVERYTHING)

    env = make()
    zoo.parallel_api_test(env, 30)
    zoo.parallel_seed_test(make, 30)
    seeded = make_parallel_env("trust", flat_actions=flat_actions, seed=3, **EVERYTHING)
    assert np.array_equal(seeded.reset()[0]["peer_0"], env.reset(seed=3)[0]["peer_0"])


SMALL = {"policy_kwargs": {"net_arch": []}, "seed": 0}
ON_POLICY = SMALL | {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
LEARNERS = {
    "ppo": (False, lambda env: PPO("MlpPolicy", env, **ON_POLICY)),
    "stacked": (False, lambda env: PPO("MlpPolicy", VecFrameStack(env, 2), **ON_POLICY)),
    "recurrent": (False, lambda env: RecurrentPPO("MlpLstmPolicy", env, **ON_POLICY)),
    "masked-flat": (True, lambda env: MaskablePPO("MlpPolicy", env, **ON_POLICY)),
    "dqn": (True, lambda env: DQN("MlpPolicy", env, buffer_size=64, learning_starts=4, **SMALL)),
}


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_stored_model_plays_a_scenario_as_it_plays_its_environment(learner, tmp_path):
    is_flat, make = LEARNERS[learner]
    model = make(make_vec_env("trust", 1, flat_actions=is_flat, **EVERYTHING)).learn(16)
    env, state, earned = model.get_env(), None, 0.0
    env.seed(9)
    observations = env.reset()
    for step in range(TRUST["rounds"]):
        more = {"action_masks": env.action_masks()} if "masked" in learner else {}
        starts = np.full(2, step == 0)
        actions, state = model.predict(observations, state, starts, deterministic=True, **more)
        observations, rewards, _, infos = env.step(actions)
        earned += rewards.mean()

    model.save(tmp_path / "model.zip")
    loaded = f"sb3:{tmp_path}/model.zip"
    if learner == "stacked":
        loaded = TrainedModel(PPO.load(tmp_path / "model.zip"), frame_stack=2)
    for given in (model, loaded):
        game = make_game("trust", **TRUST, agents=2, **infos[0]["parameters"])
        policy = as_policy(type(game), game.config, given)
        assert play(game, policy, 9)[0] == pytest.approx(earned, abs=1e-5)
        assert episode_summaries(game)[0]["decisions"] == infos[0]["decisions"]


def test_a_dqn_that_lost_its_normaliser_is_refused(tmp_path):
    env = VecNormalize(make_vec_env("premium", 4, flat_actions=True))
    LEARNERS["dqn"][1](env).learn(32).save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="normalize="):
        evaluate("premium", policy=DQN.load(tmp_path / "model.zip"), episodes=2)


def cheat_if_cheap(observations):
    """A flat action: 1 cheats."""
    return (observations[:, -1] < 0.04).astype(int)


def test_a_function_is_shown_the_value_of_the_scenario_that_it_is_scored_on():
    env = make_vec_env("premium", 2, vary=COST, observe_parameters=True, flat_actions=True)
    policy = trained_in(VecNormalize(env), cheat_if_cheap)
    for cost, rate in ((0.039, 1), (0.041, 0)):
        scored = evaluate("premium", {"identity_cost": cost}, policy=policy, episodes=2)
        assert scored.decisions["cheat"].mean == rate


def test_a_network_is_stored_with_what_it_observes(tmp_path):
    env = make_vec_env("premium", 2, vary=COST, observe_parameters=True, flat_actions=True)
    # The cost's input runs from -1 to 1, so the action 1, which cheats, leads below 0.04.
    weight, bias = np.zeros((4, 22), np.float32), np.array([0, 0, -9, -9], np.float32)
    weight[1, 10], layout = -1, env.game.layout
    network = NetworkPolicy("network", "", Encoder.of(layout), [(weight, bias)])
    save_policy(tmp_path / "network.safetensors", network, layout)
    save_population(tmp_path / "population", [network], layout)
    for stored, (cost, rate) in product(tmp_path.iterdir(), ((0.039, 1), (0.041, 0))):
        scored = evaluate("premium", {"identity_cost": cost}, policy=stored, episodes=2)
        assert scored.decisions["cheat"].mean == rate
    with pytest.raises(InputError, match="Use the scenario that it was trained on"):
        evaluate("timing", policy=tmp_path / "network.json")


def test_an_observed_length_is_the_episodes_without_its_aftermath():
    env, seen = make_vec_env(Debts, 1, vary={"rounds": (2, 9)}, observe_parameters=True), set()

    def noting(observations):
        seen.update(observations[:, -1])
        return np.zeros(len(observations), int)

    policy = trained_in(env, noting)
    seen.clear()
    evaluate(Debts, {"rounds": 6}, policy=policy, episodes=2)
    assert seen == {6}


@pytest.mark.slow
def test_a_model_goes_straight_into_an_audit_and_a_benchmark():
    env = make_vec_env("premium", 2, vary=COST, observe_parameters=True, flat_actions=True)
    model = LEARNERS["dqn"][1](env).learn(16)
    setting = NO_PREMIUM | {"audit.learner_steps": 1, "audit.learners": "rules"}
    result = audit("premium", setting, candidates={"dqn": model}, executor=Inline())
    assert [each.kind for each in result.candidates if each.name == "own: dqn"] == ["learned"]
    model = LEARNERS["dqn"][1](make_vec_env("timing-allies", 2, flat_actions=True)).learn(16)
    scored = benchmark(policies=model, tasks="timing-allies", seeds=1, executor=Inline())
    assert scored.contestants[0].trials[0].returns


def untrained(**options):
    return LEARNERS["dqn"][1](make_vec_env("premium", 1, flat_actions=True, **options))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: make_vec_env("premium-markt"), 'Did you mean "premium-market"'),
        (lambda: make_vec_env("task:premium-markt"), 'Did you mean "premium-market"'),
        (lambda: make_vec_env("premium", overrides={"sales": 3}, sales=4), "Give it once"),
        (lambda: make_vec_env("premium", threat="coalition"), "at least 2 seats"),
        (lambda: make_vec_env("bans", threat="vandal"), "no one to harm"),
        (lambda: make_vec_env("premium", memory=3), "True or False"),
        (lambda: make_vec_env("bans", add_aftermath=True, max_episode_steps=5), "no time limit"),
        (lambda: make_parallel_env("premium", seed=-1), "seed = -1"),
        (lambda: trained_in("premium", print), "is not from make_vec_env"),
        (lambda: evaluate("premium-market", policy=untrained()), "among 4 actions"),
        (
            lambda: evaluate(
                "premium",
                policy=untrained(vary={"premium": ["paper", "none"]}, observe_parameters=True),
            ),
            'not trained with "derived"',
        ),
    ],
)
def test_a_bad_argument_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
