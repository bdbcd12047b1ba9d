"""One `Discrete` choice among the combinations of all heads' options."""

import math
from itertools import product

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env as gymnasium_check
from pettingzoo import test as zoo
from stable_baselines3.common.env_checker import check_env as sb3_check

from repgym.envs import Head, InputError, Layout
from repgym.envs.core.flat_actions import FlatLayout
from repgym.training import make_vec_env
from support.games import on_default_games, on_two_games


@on_default_games
def test_a_number_stands_for_its_combination_with_the_last_head_running_fastest(case):
    if math.prod(case.game().layout.head_sizes) > 10_000:
        with pytest.raises(InputError, match="the limit is 10,000"):
            case.sb3(flat_actions=True)
        return
    flat, plain = (case.sb3(seed=3, flat_actions=each) for each in (True, False))
    layout, generator = plain.game.layout, np.random.default_rng(0)
    combinations = np.array([*product(*map(range, layout.head_sizes))])
    assert flat.action_space == spaces.Discrete(len(combinations))
    assert np.array_equal(flat.reset(), plain.reset())
    for _ in range(25):
        by_head = [layout.split_mask(row) for row in plain.action_masks()]
        allowed = [[all(flags) for flags in product(*row)] for row in by_head]
        assert flat.action_masks().tolist() == allowed
        intended = combinations[flat.game.intended_actions()[..., 0]]
        assert np.array_equal(intended, plain.game.intended_actions())
        numbers = generator.integers(len(combinations), size=flat.num_envs)
        ours, theirs = flat.step(numbers), plain.step(combinations[numbers])
        assert all(map(np.array_equal, ours[:3], theirs[:3]))


@on_two_games
def test_the_libraries_checkers_pass_without_advice(case):
    zoo.parallel_api_test(case.parallel(flat_actions=True), 50)
    zoo.api_test(case.aec(flat_actions=True), 50)
    gymnasium_check(case.single(flat_actions=True).unwrapped, skip_render_check=True)
    sb3_check(case.single(flat_actions=True))
    vector = case.vector(flat_actions=True)
    vector.reset(seed=0)
    assert vector.step(vector.action_space.sample())[1].shape == (3,)


@pytest.mark.parametrize("actions", [[0, 4], [0, -1], [0, 0.5], [0], [[0, 0, 0]] * 2, [0, [1]]])
def test_an_action_that_is_none_is_refused(actions):
    env = make_vec_env("premium", 2, flat_actions=True)
    env.reset()
    with pytest.raises(InputError, match="Action"):
        env.step(actions)


def test_too_many_combinations_are_refused_before_any_is_listed():
    heads = tuple(Head(f"head {index}", ("no", "yes")) for index in range(64))
    with pytest.raises(InputError, match="18,446,744,073,709,551,616 actions"):
        FlatLayout.of(Layout((), heads))
