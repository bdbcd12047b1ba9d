"""Every wrapper of SuperSuit, on each interface that it takes."""

import re

import numpy as np
import pytest
import supersuit
from stable_baselines3 import PPO

import train_supersuit
from repgym.audit import evaluate
from repgym.envs import InputError
from support.games import Case

STEPS = 3


def same(values):
    return values


def stack_of_two(first):
    return lambda seen: np.hstack([np.vstack([first(seen[:1]), seen[:-1]]), seen])


# Each wrapper's arguments, and what it makes of one seat's observations, `[steps, features]`.
OBSERVING = {
    "delay_observations_v0": ([1], lambda seen: np.vstack([0 * seen[:1], seen[:-1]])),
    "dtype_v0": ([np.float64], same),
    "flatten_v0": ([], same),
    "frame_stack_v1": ([2], stack_of_two(np.zeros_like)),
    "frame_stack_v2": ([2], stack_of_two(same)),
    "max_observation_v0": ([2], lambda seen: np.maximum(seen, np.vstack([seen[:1], seen[:-1]]))),
    "nan_noop_v0": ([None], same),
    "nan_random_v0": ([], same),
    "nan_zeros_v0": ([], same),
    "observation_lambda_v0": ([lambda seen, space: 2 * seen], lambda seen: 2 * seen),
    "action_lambda_v1": ([lambda action, space: action, same], same),
    "sticky_actions_v0": ([0.5], same),  # The actions here never change.
}
ONLY_PETTINGZOO = {"pad_observations_v0": ([], same)}
REWARDING = {
    "clip_reward_v0": ([0, 0.01], lambda paid: paid.clip(0, 0.01)),
    "reward_lambda_v0": ([lambda paid: 2 * paid], lambda paid: 2 * paid),
}
# These need pictures, or Box or Discrete actions.
UNFIT = {
    "clip_actions_v0": [],
    "color_reduction_v0": [],
    "pad_action_space_v0": [],
    "resize_v1": [2, 2],
    "scale_actions_v0": [2],
}
TESTED_APART = {
    *("agent_indicator_v0", "black_death_v3", "frame_skip_v0", "normalize_obs_v0", "reshape_v0"),
    *("concat_vec_envs_v1", "pettingzoo_env_to_vec_env_v1"),  # In test_sb3.py.
    *("gym_vec_env_v0", "stable_baselines3_vec_env_v0", "vectorize_aec_env_v0"),
}
through_each_interface = pytest.mark.parametrize("kind", ["parallel", "aec", "single"])


def test_every_wrapper_is_tried():
    tried = {*OBSERVING, *ONLY_PETTINGZOO, *REWARDING, *UNFIT, *TESTED_APART}
    offered = {name for name in dir(supersuit) if re.search(r"_v\d$", name)}
    assert offered - tried == {"stable_baselines_vec_env_v0"}  # It needs TensorFlow 1.


def made(case, kind):
    if kind == "single":
        return case.single(max_episode_steps=STEPS)
    return getattr(case, kind)(max_cycles=STEPS)


def episode(env, kind):
    """The first seat's observations and rewards, when every seat takes every head's option 1."""
    action = np.minimum(1, np.array(env.unwrapped.game.layout.head_sizes) - 1)
    start, seen, paid = env.reset(seed=5), [], []
    if kind == "aec":
        for agent in env.agent_iter():
            observation, reward, terminated, truncated, _ = env.last()
            if agent == env.possible_agents[0]:
                seen.append(observation.copy()), paid.append(reward)
            env.step(None if terminated or truncated else action)
        return np.array(seen), np.array(paid[1:])
    own = same if kind == "single" else lambda values: values[env.possible_agents[0]]
    seen, done = [own(start[0]).copy()], False
    while not done:
        given = action if kind == "single" else dict.fromkeys(env.agents, action)
        observation, reward, terminated, truncated = map(own, env.step(given)[:4])
        seen.append(observation.copy()), paid.append(reward)
        done = terminated or truncated
    return np.array(seen), np.array(paid)


def bare_and_wrapped(case, kind, name, *arguments):
    wrapped = getattr(supersuit, name)(made(case, kind), *arguments)
    return episode(made(case, kind), kind), episode(wrapped, kind)


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, kind) for name in OBSERVING | ONLY_PETTINGZOO for kind in ("parallel", "aec")]
    + [(name, "single") for name in OBSERVING],
)
def test_a_wrapper_changes_observations_as_it_says(case, name, kind):
    arguments, change = (OBSERVING | ONLY_PETTINGZOO)[name]
    (seen, paid), wrapped = bare_and_wrapped(case, kind, name, *arguments)
    np.testing.assert_allclose(wrapped[0], change(seen))
    np.testing.assert_allclose(wrapped[1], paid)


@through_each_interface
@pytest.mark.parametrize("name", REWARDING)
def test_a_wrapper_changes_rewards_as_it_says(case, name, kind):
    arguments, change = REWARDING[name]
    (_, paid), (_, wrapped) = bare_and_wrapped(case, kind, name, *arguments)
    np.testing.assert_allclose(wrapped, change(paid))


@through_each_interface
def test_frame_skip_repeats_an_action_and_sums_its_rewards(case, kind):
    (seen, paid), wrapped = bare_and_wrapped(case, kind, "frame_skip_v0", 2)
    np.testing.assert_allclose(wrapped[0], seen[[0, 2, 3]])
    np.testing.assert_allclose(wrapped[1], [paid[:2].sum(), paid[2]])


def test_a_random_frame_skip_repeats_with_the_seed():
    def observations():
        env = supersuit.frame_skip_v0(Case("premium", {}).parallel(), (1, 4))
        return episode(env, "parallel")[0].tolist()

    assert observations() == observations()


@through_each_interface
def test_normalize_obs_maps_each_features_range_to_the_unit_interval(case, kind):
    space = case.game().layout.observation_space()
    if kind == "single":
        space = case.single().observation_space
    (seen, _), (wrapped, _) = bare_and_wrapped(case, kind, "normalize_obs_v0")
    np.testing.assert_allclose(wrapped, (seen - space.low) / (space.high - space.low), 1e-5)


@through_each_interface
def test_reshape_keeps_the_numbers(case, kind):
    shape = (1, len(case.game().layout.features))
    (seen, _), (wrapped, _) = bare_and_wrapped(case, kind, "reshape_v0", shape)
    assert np.array_equal(wrapped, seen[:, None])


@pytest.mark.parametrize("kind", ["parallel", "aec"])
def test_the_agent_indicator_follows_the_observation(case, kind):
    (seen, _), (wrapped, _) = bare_and_wrapped(case, kind, "agent_indicator_v0")
    assert np.array_equal(wrapped[:, :-3], seen)
    assert (np.sign(wrapped[:, -3:]) == [1, 0, 0]).all()


def test_two_wrappers_still_have_the_faults_that_the_manual_names(case):
    (seen, paid), (late, _) = bare_and_wrapped(case, "parallel", "black_death_v3")
    assert np.array_equal(late, [*seen, 0 * seen[0]])
    _, (_, shifted) = bare_and_wrapped(case, "parallel", "reward_lambda_v0", lambda paid: paid + 1)
    np.testing.assert_allclose(shifted, paid + case.parameters["agents"])


@pytest.mark.parametrize("name", UNFIT)
def test_a_wrapper_for_other_spaces_fails_loudly(name):
    with pytest.raises((AssertionError, AttributeError)):
        bare_and_wrapped(Case("premium", {}), "parallel", name, *UNFIT[name])


def test_copies_of_a_single_environment_play_as_it_does(case):
    expected = [case.single().reset(seed=seed)[0] for seed in (5, 6)]
    assert np.array_equal(supersuit.gym_vec_env_v0(case.single(), 2).reset(seed=5)[0], expected)
    copies = supersuit.stable_baselines3_vec_env_v0(case.single(), 2)
    copies.seed(5)
    assert np.array_equal(copies.reset(), expected)


@pytest.mark.filterwarnings("ignore:agent_selector is deprecated")
def test_the_aec_vector_plays_as_one_environment_does(case):
    copies, alone = supersuit.vectorize_aec_env_v0(case.aec(), 2), case.aec()
    copies.reset(seed=5), alone.reset(seed=5)
    action = np.zeros(len(alone.head_names), int)
    for _ in range(4):
        assert np.array_equal(copies.last()[0][0], alone.last()[0])
        copies.step([action] * 2), alone.step(action)


def test_a_model_is_refused_only_if_supersuit_changed_its_observations():
    def model(wrap):
        env = supersuit.pettingzoo_env_to_vec_env_v1(wrap(Case("premium", {}).parallel()))
        return PPO("MlpPolicy", train_supersuit.Bridge(supersuit.concat_vec_envs_v1(env, 2)))

    assert evaluate("premium", policy=model(same), episodes=2).episodes == 2
    with pytest.raises(InputError, match="not applied here"):
        evaluate("premium", policy=model(supersuit.normalize_obs_v0), episodes=2)
