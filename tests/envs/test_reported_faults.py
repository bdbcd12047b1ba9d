"""The faults that users of other suites report, on every game and through every interface.

All games share the adapters, so a test plays every scenario through one or two of them, and two
scenarios through the rest.
"""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from repgym.envs import InputError, game_names, game_type
from support.adapters import AEC, SB3, Parallel, Vector, history, on_games_and_adapters
from support.games import SMALLER, Case, on_every_game, on_two_games, play_through


@on_games_and_adapters(Parallel, Vector)
def test_returned_arrays_do_not_change_at_later_steps(case, adapter):
    driver = adapter(case)
    kept = [(array, array.copy()) for array in driver.reset(0).arrays]
    for _ in range(2):
        kept += [(array, array.copy()) for array in driver.step().arrays]
    driver.episode(1)
    assert kept
    assert all(np.array_equal(array, original) for array, original in kept)


@on_games_and_adapters(Parallel, Vector)
def test_writing_to_returned_arrays_does_not_change_the_game(case, adapter):
    expected, driver, seen = history(adapter(case).episode(0)), adapter(case), []
    for index in range(len(expected)):
        step = driver.step() if index else driver.reset(0)
        seen += history([step])
        for array in step.arrays:
            array[...] = 1
    assert seen == expected


@on_games_and_adapters(Parallel)
def test_the_horizon_terminates_only_where_it_is_part_of_the_game(case, adapter):
    driver = adapter(case)
    steps = driver.episode(0)
    assert len(steps) == driver.game.horizon + 1
    assert (steps[-1].terminated, steps[-1].truncated) == (
        case.type.terminates,
        not case.type.terminates,
    )
    assert ("rounds_left" in driver.game.layout.feature_names) == case.type.terminates


@on_games_and_adapters(Parallel)
def test_a_time_limit_truncates_and_keeps_the_last_observation(case, adapter):
    steps = adapter(case, time_limit=2).episode(0)
    assert (steps[-1].terminated, steps[-1].truncated) == (False, True)
    assert history(steps) == history(adapter(case).episode(0))[:3]


@on_games_and_adapters(Parallel)
def test_a_seed_repeats_an_episode_and_other_seeds_do_not(case, adapter):
    def episodes(seed):
        driver = adapter(case)
        return (history(driver.episode(each)) for each in (seed, *[None] * 5))

    first = list(episodes(3))
    assert list(episodes(3)) == first
    assert any(one != other for one, other in zip(first, episodes(4), strict=True))


@on_games_and_adapters(Vector, adapters=[Vector, SB3])
def test_vector_copies_differ_under_the_same_actions(case, adapter):
    driver = adapter(case, worlds=32)
    one_action, seats = driver.action, driver.env.num_envs // 32
    driver.action = lambda rows: np.tile(one_action(seats), (32, 1))
    steps = [step for seed in (0, None, None) for step in driver.episode(seed)]
    by_world = np.array([step.observations for step in steps]).swapaxes(0, 1).reshape(32, -1)
    assert len(np.unique(by_world, axis=0)) > 16


@on_two_games
@pytest.mark.parametrize("adapter", ["single", "sb3"])
def test_ppo_takes_a_seed_and_repeats_its_training(case, adapter):
    def weights(seed):
        model = PPO(
            "MlpPolicy", getattr(case, adapter)(), n_steps=16, batch_size=16, n_epochs=1, seed=seed
        )
        return model.learn(16).policy.parameters_to_vector()

    assert np.array_equal(weights(0), weights(0))


@on_games_and_adapters(Parallel)
def test_observations_are_float32_and_in_their_space(case, adapter):
    driver = adapter(case)
    for step in driver.episode(0):
        assert all(row.dtype == np.float32 and row in driver.space() for row in step.observations)


def _random_case(name, schema, generator):
    """Parameters from the ends and the middle of their ranges, until the game accepts them."""
    while True:
        parameters = dict(SMALLER.get(name, {}))
        for key, entry in schema.items():
            entry = entry.get("anyOf", [entry])[0]
            low = entry.get("minimum", entry.get("exclusiveMinimum"))
            high = entry.get("maximum", entry.get("exclusiveMaximum"))
            if "enum" in entry or entry["type"] == "boolean":
                choices = entry.get("enum", [True, False])
            elif entry["type"] == "integer":
                choices = [
                    max(low, 1),
                    *generator.integers(max(low, 1), min(high, low + 30) + 1, 3),
                ]
            elif entry["type"] == "number":
                choices = [low, high, *generator.uniform(low, min(high, low + 1), 3)]
            else:
                continue
            if generator.random() < 0.35:
                parameters[key] = choices[generator.integers(len(choices))]
        try:
            return Case(name, parameters).game(worlds=4)
        except InputError:
            continue


@pytest.mark.parametrize("name", game_names())
def test_observations_stay_in_their_space_at_random_configurations(name):
    generator = np.random.default_rng(0)
    schema = game_type(name).config_type.model_json_schema()["properties"]
    for seed in range(150):
        game = _random_case(name, schema, generator)
        space = game.layout.observation_space()
        observations, rewards = play_through(game, seed)
        assert ((space.low <= observations) & (observations <= space.high)).all(), game.config
        assert np.isfinite(rewards).all(), game.config
        game.reset()
        while game.running:  # Honest play reaches the highest standing.
            observations = game.step(game.intended_actions()).observations
            assert ((space.low <= observations) & (observations <= space.high)).all(), game.config
        assert game.state()[0] in game.state_space(), game.config


@on_games_and_adapters(Parallel)
@pytest.mark.parametrize(
    "duplicate",
    [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))],
    ids=["deepcopy", "pickle"],
)
def test_a_copy_continues_exactly_like_the_original(case, adapter, duplicate):
    def rest(driver):
        steps = [driver.step() for _ in range(driver.game.horizon - 2)]
        return history([*steps, *driver.episode(None)])

    original = adapter(case)
    original.reset(0), original.step(), original.step()
    twin = duplicate(original)
    assert rest(twin) == rest(original)


@on_games_and_adapters(Parallel, adapters=[Parallel, AEC])
def test_every_seat_gets_an_observation_at_every_step(case, adapter):
    driver = adapter(case)
    assert {len(step.observations) for step in driver.episode(0)} == {
        len(driver.env.possible_agents)
    }


@on_games_and_adapters(Parallel)
@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_rendering_gives_a_frame_or_a_table_that_follows_the_game(case, adapter, mode):
    def rendered():
        shown = driver.env.render()
        return shown[0] if adapter is Vector else shown

    driver = adapter(case, render_mode=mode)
    assert driver.env.render_mode == mode
    driver.reset(0)
    before, _, after = rendered(), driver.step(), rendered()
    assert not np.array_equal(before, after)
    if mode == "ansi":
        assert case.type.seat_name in after.splitlines()[1]
    else:
        assert (after.dtype, after.shape) == (np.uint8, (*before.shape[:2], 3))
        assert after.shape == before.shape


@on_two_games
@pytest.mark.filterwarnings("ignore:The environment is already wrapped")
def test_render_mode_survives_vector_wrappers(case):
    wrapped = VecNormalize(VecMonitor(case.sb3(render_mode="rgb_array")))
    wrapped.reset()
    assert (wrapped.render_mode, wrapped.render().dtype) == ("rgb_array", np.uint8)
    copies = case.vector(render_mode="rgb_array", vectorization_mode="sync")
    copies.reset(seed=0)
    assert [frame.ndim for frame in copies.render()] == [3, 3, 3]


@on_every_game
def test_flat_masks_are_the_games_masks_in_one_array(case):
    game, parallel, aec = case.game(), case.parallel(flat_masks=True), case.aec(flat_masks=True)
    game.reset(0), aec.reset(seed=0)
    _, infos = parallel.reset(seed=0)
    while game.running:
        for given in (infos, aec.infos):
            masks = np.array([info["action_mask"] for info in given.values()])
            assert masks.dtype == np.int8
            assert np.array_equal(masks, game.action_masks()[0])
        actions = game.intended_actions()
        game.step(actions)
        *_, infos = parallel.step(dict(zip(parallel.agents, actions[0], strict=True)))
        for action in actions[0]:
            aec.step(action)


def test_flat_masks_is_a_switch():
    with pytest.raises(InputError, match=r"flat_masks = .*no.* must be True or False"):
        Case("premium", {}).parallel(flat_masks="no")


def test_writing_to_one_environments_metadata_leaves_the_others_alone():
    case = Case("premium", {})
    case.single().metadata["autoreset_mode"] = AutoresetMode.SAME_STEP
    assert "autoreset_mode" not in case.single().metadata
