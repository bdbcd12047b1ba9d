"""Our vectors against the libraries' own, which run copies of our single environment.

Every public name of theirs needs a probe here, so a name that a library adds fails a test.
"""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecMonitor, VecNormalize

from repgym.envs import InputError, InputWarning
from repgym.envs.registry import presets
from repgym.training import make_vec_env
from support.games import Case, on_default_games, on_every_game, on_two_games

SEEDS = [7, 3, 2**40]
LIMIT = 3
# A clock, and what a single environment cannot give when a wrapper ends its episode.
NOT_COMPARED = ("t", "decisions", "_decisions", "metrics", "_metrics")
PREMIUM = Case("premium", {})


def plain(value):
    """As lists and dicts that compare with ==, with each array's type."""
    if isinstance(value, np.ndarray):
        return str(value.dtype), [*map(plain, value)] if value.dtype == object else value.tolist()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items() if key not in NOT_COMPARED}
    if isinstance(value, list | tuple):
        return type(value).__name__, [*map(plain, value)]
    return round(value, 5) if isinstance(value, float) else value


def actions_for(env, steps):
    sizes = getattr(env, "single_action_space", env.action_space).nvec
    return np.random.default_rng(0).integers(sizes, size=(steps, env.num_envs, len(sizes)))


def public_names(*things):
    return {name for thing in things for name in dir(thing) if not name.startswith("_")}


def failure_of(call, *arguments, **keywords):
    with pytest.raises((AttributeError, IndexError, ValueError)) as failure:
        call(*arguments, **keywords)
    return next(
        kind for kind in (AttributeError, IndexError, ValueError) if failure.errisinstance(kind)
    )


def reading(name):
    return lambda env: getattr(env, name)


def sb3_pair(case, **more):
    more = {"flat_masks": True, "max_episode_steps": LIMIT, "render_mode": "rgb_array"} | more
    ours = case.sb3(agents=1, **more)
    theirs = DummyVecEnv([lambda: Monitor(case.single(**more))] * 3)
    ours.seed(theirs.seed(5))
    ours.reset(), theirs.reset()
    return ours, theirs


def sb3_steps(env, step=VecEnv.step):
    played = []
    for actions in actions_for(env, 2 * LIMIT + 1):
        *arrays, infos = step(env, actions)
        # Ours leaves the flag out until an episode ends, and SB3 reads it with this default.
        played.append([arrays, [{"TimeLimit.truncated": False} | info for info in infos]])
    return played, env.reset_infos


def in_two_calls(env, actions):
    env.step_async(actions)
    return env.step_wait()


def sb3_seed(env):
    given = env.seed([11, 12, 13] if hasattr(env, "game") else 11)
    return given, sb3_steps(env), env.reset(), sb3_steps(env)  # It waits for the caller's reset.


def sb3_set_attr(env):
    env.set_attr("tag", 1)
    env.set_attr("tag", 2, indices=[-1])
    env.set_attr("rare", 3, indices=1)
    return env.get_attr("tag"), env.get_attr("rare", 1), env.has_attr("rare")


def sb3_get_attr(env):
    names = ("observation_space", "action_space", "render_mode", "feature_names", "head_names")
    return (
        [env.get_attr(name, rows) for name in (*names, "metadata") for rows in (None, 1, [2, 0])],
        env.get_attr("np_random_seed"),
        [masks() for masks in env.get_attr("action_masks")],
        failure_of(env.get_attr, "nothing"),
        failure_of(env.get_attr, "render_mode", 3),
    )


SB3_PROBES = {
    **{name: reading(name) for name in ("num_envs", "observation_space", "action_space")},
    **{name: reading(name) for name in ("render_mode", "metadata", "reset_infos")},
    "close": lambda env: (env.close(), env.close()),
    "env_is_wrapped": lambda env: (
        env.env_is_wrapped(Monitor),
        env.env_is_wrapped(gymnasium.wrappers.NormalizeObservation, [0, 1]),
    ),
    "env_method": lambda env: (
        env.env_method("action_masks"),
        env.env_method("action_masks", indices=[2]),
        env.env_method("get_wrapper_attr", "head_names"),
        [frame.tobytes() for frame in env.env_method("render", indices=1)],
        env.env_method("close"),
        failure_of(env.env_method, "nothing"),
    ),
    "envs": lambda env: [each.unwrapped.action_masks() for each in env.envs],
    "get_attr": sb3_get_attr,
    "get_images": lambda env: [frame.tobytes() for frame in env.get_images()],
    "getattr_depth_check": lambda env: env.getattr_depth_check("num_envs", False),
    "has_attr": lambda env: [env.has_attr(name) for name in ("action_masks", "render", "nothing")],
    "render": lambda env: env.render().tobytes(),
    "reset": lambda env: (env.reset(), env.reset(), env.reset_infos),
    "seed": sb3_seed,
    "set_attr": sb3_set_attr,
    "set_options": lambda env: (env.set_options(), env.set_options([{}] * 3), env.reset()),
    "step": sb3_steps,
    "step_async": lambda env: sb3_steps(env, in_two_calls),
    "step_wait": lambda env: sb3_steps(env, in_two_calls),
    "unwrapped": lambda env: env.unwrapped is env,
}
# DummyVecEnv's own buffers, which SubprocVecEnv lacks too.
SB3_ABSENT = {"buf_dones", "buf_infos", "buf_obs", "buf_rews", "keys"}


def test_every_public_name_of_sb3s_vector_is_probed_or_absent():
    ours, theirs = sb3_pair(PREMIUM)
    assert public_names(VecEnv, theirs) == SB3_PROBES.keys() | SB3_ABSENT
    assert not SB3_ABSENT & public_names(ours)


@on_two_games
@pytest.mark.parametrize("name", SB3_PROBES)
def test_the_vec_env_agrees_with_dummy_vec_env(case, name):
    ours, theirs = map(plain, map(SB3_PROBES[name], sb3_pair(case)))
    assert ours == theirs


@on_default_games
def test_it_steps_as_dummy_vec_env_does_in_every_game(case):
    ours, theirs = map(plain, map(sb3_seed, sb3_pair(case)))
    assert ours == theirs


def gymnasium_pair(case, mode=AutoresetMode.NEXT_STEP, **more):
    more = {"flat_masks": True, "max_episode_steps": LIMIT, "render_mode": "ansi"} | more
    pair = (
        case.vector(autoreset_mode=mode, **more),
        case.vector(vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **more),
    )
    for env in pair:
        env.reset(seed=SEEDS)
    return pair


def gymnasium_steps(env, steps=2 * LIMIT + 3):
    played = []
    for actions in actions_for(env, steps):
        played.append(env.step(actions))
        ended = played[-1][2] | played[-1][3]
        if ended.any() and env.autoreset_mode is AutoresetMode.DISABLED:
            played.append(env.reset(options={"reset_mask": ended}))
    return played


def gymnasium_reset(env):
    seeds = (None, [None, 1, None], None, (4, 4, None))
    return [(env.reset(seed=seed), gymnasium_steps(env, LIMIT)) for seed in seeds]


def gymnasium_set_attr(env):
    env.set_attr("tag", 1)
    alike = env.get_attr("tag")
    env.set_attr("tag", [1, 2, 3])
    env.set_attr("flat_masks", False)
    return (
        alike,
        env.get_attr("tag"),
        env.get_attr("flat_masks"),
        failure_of(env.set_attr, "tag", [1]),
    )


def first(value):
    return value[0] if isinstance(value, tuple) else value


GYMNASIUM_PROBES = {
    **{name: reading(name) for name in ("num_envs", "observation_space", "action_space")},
    **{name: reading(name) for name in ("single_observation_space", "single_action_space")},
    **{name: reading(name) for name in ("render_mode", "metadata", "autoreset_mode", "closed")},
    "call": lambda env: (
        env.call("action_masks"),
        env.call("render"),
        env.call("get_wrapper_attr", "head_names"),
        failure_of(env.call, "nothing"),
    ),
    "close": lambda env: (env.close(), env.closed, env.close()),
    "close_extras": lambda env: env.close_extras(),
    "envs": lambda env: [each.unwrapped.action_masks() for each in env.envs],
    "get_attr": lambda env: (
        [env.get_attr(name) for name in ("feature_names", "action_space", "np_random_seed")],
        [each.random() for each in env.get_attr("np_random")],
        [each.id for each in env.get_attr("spec")],
    ),
    # Ours has one generator, as VectorEnv declares, and SyncVectorEnv has one for each row.
    "np_random": lambda env: first(env.np_random).random(),
    "np_random_seed": lambda env: first(env.np_random_seed),
    "render": lambda env: env.render(),
    "reset": gymnasium_reset,
    "set_attr": gymnasium_set_attr,
    "spec": lambda env: env.spec.id,
    "step": gymnasium_steps,
    "unwrapped": lambda env: env.unwrapped is env,
}
# How SyncVectorEnv was made from separate environments.
GYMNASIUM_ABSENT = {"copy", "env_fns", "observation_mode"}


def test_every_public_name_of_gymnasiums_vector_is_probed_or_absent():
    ours, theirs = gymnasium_pair(PREMIUM)
    assert public_names(VectorEnv, theirs) == GYMNASIUM_PROBES.keys() | GYMNASIUM_ABSENT
    assert not GYMNASIUM_ABSENT & public_names(ours)


@on_two_games
@pytest.mark.parametrize("name", GYMNASIUM_PROBES)
def test_the_native_vector_agrees_with_the_sync_one(case, name):
    ours, theirs = map(plain, map(GYMNASIUM_PROBES[name], gymnasium_pair(case)))
    assert ours == theirs


@on_default_games
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("limit", [None, 2])
def test_every_autoreset_mode_agrees_with_the_sync_vector(case, mode, limit):
    ours, theirs = gymnasium_pair(case, mode, max_episode_steps=limit)
    steps = 2 * (limit or ours.game.horizon) + 2
    assert plain(gymnasium_steps(ours, steps)) == plain(gymnasium_steps(theirs, steps))
    assert ours.metadata["autoreset_mode"] is mode


@on_every_game
def test_a_world_without_a_seed_continues_its_stream_in_every_scenario(case):
    ours, theirs = map(plain, map(gymnasium_reset, gymnasium_pair(case)))
    assert ours == theirs


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda env: env.set_attr("cheat_gain", 0.5), '"cheat_gain" is fixed'),
        (lambda env: env.set_attr("max_episode_steps", 2), '"max_episode_steps" is fixed'),
        (lambda env: env.set_attr("max_cycles", 2), '"max_cycles" is fixed'),
        (lambda env: env.set_attr("num_envs", 2), '"num_envs" is fixed'),
        (lambda env: env.set_attr("action_space", None), '"action_space" cannot be set'),
        (lambda env: env.set_attr("np_random", None), '"np_random" cannot be set'),
        (lambda env: env.set_attr("render_mode", "text"), "unknown render_mode"),
        (lambda env: setattr(env.envs[0], "render_mode", None), "all or none"),
        (
            lambda env: (env.env_method if isinstance(env, VecEnv) else env.call)("reset"),
            "lockstep",
        ),
        (lambda env: env.envs[0].step([0, 0, 0]), "lockstep"),
    ],
)
@pytest.mark.parametrize("pair", [sb3_pair, gymnasium_pair])
def test_what_one_row_cannot_do_is_refused(pair, call, cause):
    with pytest.raises(InputError, match=cause):
        call(pair(PREMIUM)[0])


def test_the_native_vector_names_what_it_refuses():
    env, _ = gymnasium_pair(PREMIUM, AutoresetMode.DISABLED, max_episode_steps=1)
    for mask in ([True, False, True], [True]):
        with pytest.raises(InputError, match="reset_mask must select them all"):
            env.reset(options={"reset_mask": np.array(mask)})
    with pytest.raises(InputError, match="one for each of the 3 worlds"):
        env.reset(seed=[1, 2])
    with pytest.raises(InputError, match="seed = -1"):
        env.reset(seed=[1, -1, 2])
    with pytest.raises(InputError, match="all or none"):
        env.set_attr("flat_masks", [True, False, True])
    env.step(np.zeros((3, 3), int))
    with pytest.raises(InputError, match="Call reset"):
        env.step(np.zeros((3, 3), int))
    with pytest.raises(InputError, match=r'autoreset_mode = "never".*"SameStep"'):
        PREMIUM.vector(autoreset_mode="never")


def test_the_vec_env_does_not_keep_options_silently():
    env = PREMIUM.sb3()
    with pytest.raises(InputError, match='"cheat_gain" is not an option'):
        env.set_options([{}, {"cheat_gain": 0.5}, {}])
    with pytest.warns(InputWarning, match="ignores.*level"):
        env.set_options({"level": 2})


def test_the_seats_of_a_world_share_its_seed_and_its_picture():
    market = {"providers": 2, "agents": 2, "production_cost": 1, "cost_spread": 1}
    env = PREMIUM.sb3(2, **market, render_mode="rgb_array")
    assert env.seed([4, 9]) == [4, 4, 9, 9]
    alone = PREMIUM.parallel(providers=2, production_cost=1, cost_spread=1, render_mode="rgb_array")
    assert np.array_equal(env.reset()[2:], [*alone.reset(seed=9)[0].values()])
    assert np.array_equal(env.get_images()[2:], [alone.render()] * 2)


def test_a_copy_keeps_its_rows_attributes():
    env = PREMIUM.sb3()
    env.set_attr("tag", 1)
    twin = pickle.loads(pickle.dumps(env))
    env.set_attr("tag", 2)
    assert twin.get_attr("tag") == [1, 1, 1]


class Honest:
    def predict(self, observations, **ignored):
        return np.zeros((len(observations), 3), dtype=int), None


@pytest.mark.parametrize("wrap", [VecNormalize, lambda env: VecNormalize(VecMonitor(env))])
@pytest.mark.filterwarnings("ignore:The environment is already wrapped")
def test_evaluate_policy_gives_true_returns_behind_vec_normalize(wrap):
    env = PREMIUM.sb3(premium="none", sales=20, newcomer_discount=0.5, detector_error=0)
    assert evaluate_policy(Honest(), wrap(env), n_eval_episodes=6)[0] == pytest.approx(20 * 0.5)


def test_a_monitor_that_would_record_normalised_returns_is_warned_of():
    with pytest.warns(UserWarning, match="already wrapped"):
        VecMonitor(VecNormalize(PREMIUM.sb3()))


@on_default_games
def test_at_the_games_own_end_all_vectors_give_the_same_decisions_and_metrics(case):
    def last_info(env, is_sb3):
        (env.seed(5), env.reset()) if is_sb3 else env.reset(seed=[5, 6, 7])
        for actions in actions_for(env, case.game(agents=1).config.horizon):
            infos = env.step(actions)[-1]
        rows = infos if is_sb3 else [infos]
        return [plain([row["decisions"], row["metrics"]]) for row in rows]

    ours, theirs = case.sb3(agents=1), DummyVecEnv([case.single] * 3)
    ours.seed = lambda first, seed=ours.seed: seed([first, first + 1, first + 2])
    assert last_info(ours, True) == last_info(theirs, True)
    assert last_info(case.vector(), False) == last_info(
        case.vector(vectorization_mode="sync"), False
    )


@pytest.mark.parametrize("name", [*presets()])
def test_a_scenarios_name_trains_the_game_that_it_scores(name):
    from repgym.audit import load_scenario

    assert make_vec_env(name, worlds=1).game.config == load_scenario(name).config
