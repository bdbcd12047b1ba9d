"""What is assigned to an environment, or given to its reset, takes effect or is refused."""

import numpy as np
import pytest

from repgym.audit.benchmarking.trial import Practice
from repgym.audit.benchmarking.v1 import TASKS
from repgym.envs import InputError, InputWarning
from support.adapters import AEC, Parallel, Single, Vector, history, on_games_and_adapters
from support.games import Case, on_two_games

RANDOM_COSTS = Case("premium", {"production_cost": 1, "cost_spread": 1})
through_pettingzoo = pytest.mark.parametrize("adapter", [Parallel, AEC])
with_a_generator = pytest.mark.parametrize("adapter", [Parallel, AEC, Single, Vector])


@on_games_and_adapters(Parallel)
def test_no_parameter_of_a_game_can_be_assigned(case, adapter):
    env = adapter(case).env
    names = {*case.type.config_type.model_fields, *case.type.config_type.aliases} - {"agents"}
    for name in names:
        for layer in {env.unwrapped} if adapter is Single else {env, env.unwrapped}:
            with pytest.raises(InputError, match=f'"{name}" is fixed'):
                setattr(layer, name, 1)


def test_an_aec_environment_refuses_last_before_its_first_reset():
    with pytest.raises(AttributeError, match="before reset"):
        RANDOM_COSTS.aec().last()


def test_gymnasiums_wrappers_do_not_swallow_a_parameter():
    with pytest.raises(InputError, match='"cheat_gain" is fixed'):
        RANDOM_COSTS.single().set_wrapper_attr("cheat_gain", 0.5)
    with pytest.raises(InputError, match='"_max_episode_steps" is fixed'):
        RANDOM_COSTS.single().unwrapped._max_episode_steps = 5
    with pytest.raises(InputError, match='"_max_episode_steps" is fixed'):
        RANDOM_COSTS.aec()._max_episode_steps = 5
    with pytest.raises(InputError, match='"cheat_gain" is fixed'):
        RANDOM_COSTS.vector(vectorization_mode="sync").set_attr("cheat_gain", 0.5)


@on_two_games
@through_pettingzoo
@pytest.mark.parametrize("layer", [lambda env: env, lambda env: env.unwrapped], ids=["top", "raw"])
def test_max_cycles_can_be_read_and_set(case, adapter, layer):
    driver = adapter(case, time_limit=1)
    assert layer(driver.env).max_cycles == 1
    layer(driver.env).max_cycles = 2
    steps = driver.episode(0)
    assert (len(steps) - 1, steps[-1].truncated) == (2, True)
    layer(driver.env).max_cycles = None
    assert len(driver.episode(0)) - 1 == driver.env.max_cycles == driver.game.config.horizon
    with pytest.raises(InputError, match="max_cycles = 0"):
        layer(driver.env).max_cycles = 0


def test_max_cycles_reaches_the_game_inside_a_practice():
    env = Practice(TASKS[0], 100, 0).parallel_env()
    env.max_cycles = 1
    env.reset(seed=0)
    env.step({agent: env.action_space(agent).nvec * 0 for agent in env.agents})
    assert not env.agents


@with_a_generator
def test_reset_seeds_np_random_and_drawing_from_it_leaves_the_game_alone(adapter):
    driver = adapter(RANDOM_COSTS)
    driver.reset(5)
    assert driver.env.np_random.random() == np.random.default_rng(5).random()
    untouched = adapter(RANDOM_COSTS)
    untouched.reset(5)
    assert history(driver.episode(None)) == history(untouched.episode(None))


@with_a_generator
def test_an_assigned_generator_decides_the_next_episode(adapter):
    def episode(seed):
        driver = adapter(RANDOM_COSTS)
        driver.reset(0)
        driver.env.np_random = np.random.default_rng(seed)
        return history(driver.episode(None))

    assert episode(1) == episode(1) != episode(2)


@through_pettingzoo
def test_render_mode_and_flat_masks_can_be_set(adapter):
    driver = adapter(RANDOM_COSTS)
    driver.env.render_mode, driver.env.flat_masks = "ansi", True
    assert driver.reset(0).arrays[-1].shape == (2 + 2 + 1,)
    assert "provider" in driver.env.render()
    with pytest.raises(InputError, match='Did you mean "rgb_array"'):
        driver.env.render_mode = "rgb-array"


@with_a_generator
def test_options_of_a_reset_are_not_dropped_silently(adapter):
    env = adapter(RANDOM_COSTS).env
    with pytest.raises(InputError, match='"cheat_gain" is not an option'):
        env.reset(options={"cheat_gain": 0.5})
    with pytest.raises(InputError, match="must be a dict"):
        env.reset(options=3)
    with pytest.warns(InputWarning, match="ignores.*level") as caught:
        env.reset(options={"level": 2})
    assert len(caught) == 1
