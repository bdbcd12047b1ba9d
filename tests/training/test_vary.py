"""Parameters that are drawn anew for each episode."""

import copy
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from repgym.audit import make_parallel_env, make_vec_env
from repgym.envs import InputError, Model, make_game
from repgym.envs.core.game import seed_keys
from repgym.envs.premium.game import PremiumGame
from support.games import SMALLER, mostly_intended_actions
from support.models import shop

COST = {"identity_cost": (0, 0.08)}
MARKET = {"providers": 4, "clients": 2, "sales": 4, "production_cost": 0.2}
# Two unlike values for the parameters that cannot simply be halved.
PAIRS = {
    "premium": ["paper", "none"],
    "premium_base": ["bid", "highest"],
    "premium_payment": ["price", "credit"],
    "newcomer_policy": ["adaptive", "fee"],
    "adaptive_offer": [True, False],
    "detections": [1, 2],
    "seat_rank": [1, 2],
    "highest_price": [1.0, 2.0],
}
# What some parameters need in order to have any effect.
NEEDED = {
    "fixed_offer": {"newcomer_policy": "fixed"},
    "entry_fee": {"newcomer_policy": "fee"},
    "stranger_memory": {"newcomer_policy": "feldman"},
}
BUILT_IN = ("premium", "whitewash", "timing", "trust", "forgery", "bazaar", "marketplace")
BUILT_IN += ("bans", "norms")


class Fines(Model):
    actions = ("work", "fake")
    misconduct = ("fake",)
    features = ("strikes",)
    start = (0,)
    rounds = 12

    def __init__(self, check=0.5, fine=2.0, most=3):
        self.check, self.fine, self.most = check, fine, most

    def step(self, state, action, chance):
        if action == "fake" and chance(self.check):
            return (min(state[0] + 1, self.most),), -self.fine * state[0]
        return state, 0.4 if action == "work" else 1.0


def assert_worlds_play_as_fixed_games(env, fixed, seed=5):
    """Replay each world alone, in a plain game at the parameters that its info names."""
    game, generator = env.game, np.random.default_rng(0)
    seen, rewards, actions, masks = [game.reset(seed)], [], [], []
    while game.running:
        masks.append(game.action_masks())
        actions.append(mostly_intended_actions(game, generator))
        transition = game.step(actions[-1])
        seen.append(transition.observations)
        rewards.append(transition.rewards)
    assert all(env.observation_space.contains(row) for row in np.vstack(np.vstack(seen)))
    drawn = game.seat_parameters()[:: game.seats]
    for world, key in enumerate(seed_keys(seed, game.worlds)):
        alone = fixed(**drawn[world])
        assert np.array_equal(alone.reset_to(np.array([key]))[0], seen[0][world])
        for step, chosen in enumerate(actions):
            assert np.array_equal(alone.action_masks()[0], masks[step][world])
            transition = alone.step(chosen[[world]])
            assert np.array_equal(transition.observations[0], seen[step + 1][world])
            assert np.array_equal(transition.rewards[0], rewards[step][world])
        assert not alone.running
        for name, tally in alone.metric_tallies().items():
            assert tally.total[0] == game.metric_tallies()[name].total[world], name
    return drawn


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_world_plays_its_own_draw_of_every_parameter_that_may_differ(name):
    setting = (MARKET if name == "premium" else SMALLER.get(f"{name}_v0", {})) | {"agents": 2}
    plain = make_game(name, **setting)
    for key in plain.varies_by_world:
        usual = getattr(plain.config, key) or 0.1
        values, others = PAIRS.get(key) or [usual / 2, usual], setting | NEEDED.get(key, {})
        others.pop(key, None)
        env = make_vec_env(f"{name}_v0", 4, vary={key: values}, **others)
        drawn = assert_worlds_play_as_fixed_games(
            env, lambda others=others, **own: make_game(name, **others, **own)
        )
        assert {each[key] for each in drawn} == set(values)


def test_each_world_of_a_model_has_its_own_draw():
    vary = {"check": [0.0, 0.3, 0.7], "fine": [1.0, 5.0], "most": (3, 4)}
    env = make_vec_env(Fines, 24, vary=vary)
    drawn = assert_worlds_play_as_fixed_games(env, lambda **own: make_game(Fines, **own))
    assert len({tuple(each.values()) for each in drawn}) > 4
    assert env.observation_space.high.tolist() == [4]


def test_residents_and_an_aftermath_play_the_worlds_draws_too():
    setting = SMALLER["norms_v0"] | {"residents": "intended", "add_aftermath": True}
    env = make_vec_env("norms", 4, vary={"cost": [0.5, 1.0]}, **setting)
    drawn = assert_worlds_play_as_fixed_games(
        env, lambda **own: make_vec_env("norms", 1, **setting, **own).game
    )
    assert {each["cost"] for each in drawn} == {0.5, 1.0}


class Taxed(PremiumGame):
    def _advance(self, actions):
        return super()._advance(actions) - self.config.identity_cost


@pytest.mark.parametrize(
    ("game", "setting", "vary"),
    [
        ("premium", {"agents": 1}, {"sales": (2, 9)}),
        ("trust", SMALLER["trust_v0"] | {"agents": 1}, {"mechanism": ["ebay", "beta"]}),
        (Taxed, {"agents": 1}, {"identity_cost": [0.0, 0.1, 0.2]}),
    ],
)
def test_the_worlds_share_a_draw_that_the_kernels_cannot_tell_apart(game, setting, vary):
    env, found = make_vec_env(game, 3, vary=vary, **setting), set()
    for seed in range(4):
        drawn = assert_worlds_play_as_fixed_games(
            env, lambda **own: make_game(game, **setting, **own), seed
        )
        assert drawn[0] == drawn[1] == drawn[2]
        found |= {*drawn[0].values()}
    assert len(found) > 1


def test_a_mechanisms_option_and_an_outside_games_keyword_vary():
    setting = SMALLER["trust_v0"] | {"mechanism": "beta", "observe_parameters": True}
    env = make_parallel_env("trust", vary={"mechanism.forgetting": (0.5, 1.0)}, **setting)
    observations, infos = env.reset(seed=1)
    drawn = infos["peer_0"]["parameters"]["mechanism.forgetting"]
    assert env.game.config.mechanism_options == {"forgetting": drawn}
    assert observations["peer_0"][-1] == np.float32(drawn)

    env = make_vec_env(shop(), 2, seed=0, vary={"rounds": [3, 6]}, **{"audit.aftermath": 0})
    env.reset()
    ended = [env.step(np.zeros((2, 1), int))[3][0] for _ in range(40)]
    lengths = {(e["episode"]["l"], e["parameters"]["rounds"]) for e in ended if "episode" in e}
    assert lengths == {(3, 3), (6, 6)}


def draws(env, episodes):
    found = []
    for _ in range(episodes):
        env.reset()
        found.append([info["parameters"] for info in env.reset_infos])
    return found


def test_draws_are_uniform_independent_and_repeat_with_the_seed_in_any_batch():
    vary = COST | {"premium": ["paper", "derived", "none"], "detections": (1, 4)}
    first, second = draws(make_vec_env("premium", 3000, seed=7, vary=vary), 2)
    costs = np.array([[each["identity_cost"] for each in own] for own in (first, second)])
    assert stats.kstest(costs[0], "uniform", (0, 0.08)).pvalue > 0.001
    assert abs(np.corrcoef(costs)[0, 1]) < 0.06
    pairs = Counter((each["premium"], each["detections"]) for each in first)
    assert len(pairs) == 12
    assert stats.chisquare([*pairs.values()]).pvalue > 0.001
    few = make_vec_env("premium", 3, seed=7, vary=vary)
    assert draws(few, 2) == [first[:3], second[:3]]
    few.seed(8)
    assert draws(few, 1) != [first[:3]]


def test_what_a_caller_adds_to_an_info_does_not_come_back():
    env = make_vec_env("premium", 2, seed=0, vary=COST)
    env.reset()
    env.step(np.zeros((2, 3), int))[3][1]["mine"] = True
    assert [[*info] for info in env.step(np.zeros((2, 3), int))[3]] == [["parameters"]] * 2


def test_the_last_info_has_the_ended_episodes_draw_and_the_observation_the_next_ones():
    env = make_vec_env("premium", 4, seed=0, sales=1, vary=COST, observe_parameters=True)
    before = env.reset()[:, -1]
    after, _, dones, infos = env.step(np.zeros((4, 3), int))
    assert dones.all()
    assert env.feature_names[-1] == "identity_cost"
    assert np.allclose([info["parameters"]["identity_cost"] for info in infos], before)
    assert np.allclose([info["terminal_observation"][-1] for info in infos], before)
    assert np.allclose([e["parameters"]["identity_cost"] for e in env.reset_infos], after[:, -1])
    assert (before != after[:, -1]).all()


def test_the_spaces_cover_the_ends_of_the_ranges():
    vary = COST | {"sales": (5, 30), "premium": ["paper", "derived"], "production_cost": (0, 2)}
    env = make_vec_env("premium", 2, vary=vary, observe_parameters=True)
    assert env.feature_names[10:] == (
        *("identity_cost", "sales", "premium=paper", "premium=derived"),
        "production_cost (parameter)",
    )
    assert env.observation_space.low[10:].tolist() == [0, 5, 0, 0, 0]
    assert env.observation_space.high[10:] == pytest.approx([0.08, 30, 1, 1, 2])
    widest = make_game("premium", sales=30, production_cost=2).layout.observation_space()
    assert (env.observation_space.high[:10] >= widest.high).all()


def test_the_state_has_the_parameters_and_room_for_the_most_peers():
    env = make_parallel_env("premium-market", vary={"providers": [3, 5]})
    for seed in range(4):
        peers = env.reset(seed=seed)[1]["provider_0"]["parameters"]["providers"]
        assert env.state_space.contains(env.state())
        assert env.state().shape == (5 * 11 + 1,)
        assert env.state()[-1] == peers


@pytest.mark.parametrize("vary", [COST, {"sales": (3, 6)}])
def test_a_copy_continues_like_the_original_and_keeps_its_time_limit(vary):
    env = make_vec_env("premium", 3, seed=0, vary=vary, max_episode_steps=2, memory=True)
    env.reset()
    for other in (pickle.loads(pickle.dumps(env)), copy.deepcopy(env)):
        own = copy.deepcopy(env)
        for step in range(8):
            one, two = (each.step(np.ones((3, 3), int) * [1, 1, 0]) for each in (own, other))
            assert np.array_equal(one[0], two[0])
            assert one[3][0]["parameters"] == two[3][0]["parameters"]
            assert one[2].all() == step % 2


def test_a_fork_keeps_each_worlds_draw():
    game = make_vec_env("premium", 6, vary=COST, observe_parameters=True).game
    costs = game.reset(0)[:, 0, -1]
    game.step(np.zeros((6, 1, 3), int))
    fork = game.take([5, 2, 2, 0, 1, 1, 4])
    whitewashed = fork.step(np.tile([1, 0, 0], (7, 1, 1)))
    assert whitewashed.observations[:, 0, -1].tolist() == costs[[5, 2, 2, 0, 1, 1, 4]].tolist()
    assert whitewashed.rewards[:, 0] == pytest.approx(0.5 - costs[[5, 2, 2, 0, 1, 1, 4]])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"vary": {"identity_kost": (0, 1)}}, 'Did you mean "identity_cost"'),
        ({"vary": {"identity_cost": (1, 0)}}, "is no range"),
        ({"vary": {"identity_cost": (0, float("nan"))}}, "is no range"),
        ({"vary": {"identity_cost": (-1, 1)}}, "identity_cost = -1 is not allowed"),
        ({"vary": {"identity_cost": 0.5}}, "must be a list"),
        ({"vary": {"identity_cost": []}}, "has no values"),
        ({"vary": {"identity_cost": range(10**9)}}, "at most 1,024 choices"),
        ({"vary": ["identity_cost"]}, "must be a dict"),
        ({"vary": {"audit.tolerance": (0, 1)}}, "the game's parameters"),
        ({"vary": {"rating_grades": [2, 3]}}, "other actions with rating_grades = 2 than with"),
        ({"vary": {"agents": [1, 2]}, "providers": 3}, "other numbers of seats"),
        ({"vary": {"silent_share": (0, 0.6), "advertising_share": (0, 0.6)}}, "at most 1"),
        ({"vary": {"peers": [2, 3], "providers": [2, 3]}}, "providers"),
        ({"vary": COST, "identity_cost": 0.1}, "both set and varied"),
        ({"observe_parameters": True}, "Give vary too"),
        ({"vary": COST, "observe_parameters": "yes"}, "True or False"),
    ],
)
def test_a_bad_variation_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        make_vec_env("premium", 2, **arguments)
