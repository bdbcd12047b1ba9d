"""What the batched core promises of every game."""

import importlib

import numba
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from scipy import stats

from repgym.envs import InputError, game_names, make_game, premium_v0
from repgym.envs.core import compiler
from support.adapters import Parallel, Single, Vector
from support.games import on_default_games, on_every_game, on_two_games, play_through


def intended_episode(game, seed):
    game.reset(seed)
    return np.array([game.step(game.intended_actions()).rewards for _ in range(game.horizon)])


@on_every_game
def test_a_world_does_not_depend_on_the_size_of_its_batch(case):
    few, many = case.game(worlds=3), case.game(worlds=50)
    assert np.array_equal(intended_episode(few, 7), intended_episode(many, 7)[:, :3])
    assert np.array_equal(few.state(), many.state()[:3])


@on_every_game
@pytest.mark.slow
def test_threads_do_not_change_a_result(case, monkeypatch):
    monkeypatch.setattr(compiler.free_cores, "count", lambda: 1000)

    def outcome(min_threaded_work):
        monkeypatch.setattr(compiler, "MIN_THREADED_WORK", min_threaded_work)
        game = case.game(worlds=64)
        played = play_through(game, seed=1)
        tallies = game.metric_tallies() | game.decision_tallies()
        return [*played, game.state(), game.intended_actions(), *tallies.values()]

    serial, threaded = outcome(np.inf), outcome(0)
    assert numba.threading_layer()  # Raises unless a threaded kernel has run.
    assert all(map(np.array_equal, serial, threaded))


def test_neighbouring_seeds_and_episodes_share_no_stream():
    game = make_game("premium", 2000, production_cost=1, cost_spread=1)
    cost = game.layout.feature_index("production_cost")
    draws = np.array([game.reset(seed)[:, 0, cost] / 2 for seed in (0, None, 1, None)])
    assert len(np.unique(draws)) > 0.999 * draws.size  # float32 allows a few collisions.
    assert np.abs(np.corrcoef(draws) - np.eye(4)).max() < 4 / np.sqrt(2000)
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001


@on_every_game
def test_a_masked_action_does_nothing(case):
    plain, noisy = case.game(worlds=32), case.game(worlds=32)
    plain.reset(0), noisy.reset(0)
    generator = np.random.default_rng(0)
    while plain.running:
        actions, masks = plain.intended_actions(), plain.action_masks()
        changed = actions.copy()
        for head, span in enumerate(plain.layout.head_spans):
            mask = masks[..., span]
            assert np.take_along_axis(mask, actions[..., [head]], axis=-1).all()
            only_choice = mask.sum(axis=-1) == 1
            changed[only_choice, head] = generator.integers(mask.shape[-1], size=only_choice.sum())
        assert np.array_equal(plain.step(actions).rewards, noisy.step(changed).rewards)
    assert np.array_equal(plain.state(), noisy.state())


@on_every_game
def test_masks_in_info_can_be_sampled_from_and_match_action_masks(case):
    env = case.parallel()
    _, infos = env.reset(seed=0)
    while env.agents:
        masks = {agent: infos[agent]["action_mask"] for agent in env.agents}
        assert all(np.array_equal(np.concatenate(masks[a]), env.action_masks()[a]) for a in masks)
        *_, infos = env.step({a: env.action_space(a).sample(masks[a]) for a in masks})


@on_default_games
def test_maskable_ppo_trains_on_the_vec_env(case):
    model = MaskablePPO("MlpPolicy", case.sb3(), n_steps=8, batch_size=8, n_epochs=1, seed=0)
    assert model.learn(8).num_timesteps == 8 * model.env.num_envs


@on_every_game
def test_the_interfaces_play_the_same_game(case):
    def first_world(driver):
        driver.action = lambda *rows: np.zeros((*rows, len(driver.game.layout.heads)), dtype=int)
        return [step.observations[0].tolist() for step in driver.episode(5)]

    assert (
        first_world(Parallel(case, agents=1))
        == first_world(Single(case))
        == first_world(Vector(case))
    )


@on_two_games
def test_the_vector_env_resets_on_the_step_after_an_end(case):
    driver, twin = Vector(case), Vector(case)
    driver.episode(0), twin.episode(0)
    after = driver.step()
    assert (after.rewards, after.terminated, after.truncated) == ([0, 0, 0], False, False)
    assert np.array_equal(after.observations, twin.reset(None).observations)


@pytest.mark.parametrize("name", game_names())
def test_each_game_has_a_versioned_module_that_documents_its_features(name):
    module = importlib.import_module(f"repgym.envs.{name}")
    env = module.parallel_env()
    assert env.metadata["name"] == module.env().metadata["name"] == name
    assert all(word in module.__doc__ for word in (*env.feature_names, *env.head_names))


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ([0, 2, 0], 'Action 2 is not allowed for the head "cheat"'),
        ([-1, 0, 0], 'head "whitewash"'),
        ([0, 0.5, 0], 'head "cheat"'),
        ([0, float("nan"), 0], 'head "cheat"'),
        ([0, 0], "whitewash, cheat, bid"),
        (None, "whole numbers"),
        ("cheat", "whole numbers"),
    ],
)
def test_a_bad_action_is_refused_and_leaves_the_game_as_it_was(action, cause):
    env = premium_v0.parallel_env()
    env.reset(seed=0)
    before = env.state()
    with pytest.raises(InputError, match=cause):
        env.step({"provider_0": action})
    assert np.array_equal(env.state(), before)


@on_default_games
def test_misuse_names_its_cause(case):
    env = case.parallel()
    with pytest.raises(InputError, match="Call reset"):
        env.state()
    env.reset(seed=0)
    with pytest.raises(InputError, match="No action for"):
        env.step({})
    with pytest.raises(InputError, match='no agent "nobody"'):
        env.step({"nobody": 0})
    with pytest.raises(InputError, match="seed = -1"):
        env.reset(seed=-1)
    with pytest.raises(InputError, match='Did you mean "rgb_array"'):
        case.parallel(render_mode="rgb-array")
    with pytest.raises(InputError, match="Gymnasium controls one seat"):
        case.single(agents=2)
    with pytest.raises(InputError, match="GiB of memory"):
        case.game(worlds=10**12)
