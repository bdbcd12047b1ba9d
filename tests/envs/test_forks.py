"""Forks of a batch, veterans, and the seats that a mechanism shuts out."""

import numpy as np
import pytest

from repgym.agents import Intended, Random, Scripted, play
from repgym.agents.policies.base import play_on
from repgym.envs import InputError, make_game
from repgym.envs.core.memory import Remembering
from repgym.envs.mechanisms.names import BUILT_IN
from repgym.training.factory import GameFactory
from support.games import SMALLER, mostly_intended_actions, on_every_game
from support.seller_scores import TwoStrikes

ROWS = [2, 0, 2, 1, 2]
KEYS = np.arange(len(ROWS), dtype=np.uint64)


def midway(game, rows=slice(None)):
    """Three worlds after some random play or, with `rows`, those worlds played from the start."""
    game.reset_to(np.array([7, 8, 9], dtype=np.uint64)[rows])
    rng = np.random.default_rng(0)
    for _ in range(game.horizon // 2):
        shape = (3, game.seats, len(game.layout.heads))
        departs, options = rng.random(shape) < 0.2, rng.integers(game.layout.head_sizes, size=shape)
        game.step(np.where(departs[rows], options[rows], game.intended_actions()))
    return game


def rest_of(game):
    rng, seen = np.random.default_rng(1), [game.state()]
    while game.running:
        seen += game.step(mostly_intended_actions(game, rng))[:2]
    return [*seen, *game.metric_tallies().values(), *game.decision_tallies().values()]


def are_equal(one, other):
    return all(np.array_equal(a, b) for a, b in zip(one, other, strict=True))


def assert_forks_exactly(make):
    parent, untouched = midway(make(3)), midway(make(3))
    replayed = midway(make(len(ROWS)), ROWS).take(range(len(ROWS)), KEYS)
    assert are_equal(rest_of(parent.take(ROWS, KEYS)), rest_of(replayed))
    assert are_equal(rest_of(parent), rest_of(untouched))


@on_every_game
def test_a_fork_is_those_worlds_played_from_the_start_and_leaves_its_parent_alone(case):
    assert_forks_exactly(case.game)


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", [*BUILT_IN, TwoStrikes], ids=str)
def test_so_it_is_under_every_mechanism(mechanism):
    setting = SMALLER["marketplace_v0"] | {"agents": 2, "mechanism": mechanism, "rating_delay": 2}
    assert_forks_exactly(lambda worlds: make_game("marketplace", worlds, **setting))


@pytest.mark.parametrize("mechanism", ["beta", TwoStrikes], ids=str)
def test_a_fork_of_a_fork_keeps_the_first_ones_future(mechanism):
    setting = SMALLER["trust_v0"] | {"agents": 1, "mechanism": mechanism}
    fork = midway(make_game("trust", 3, **setting)).take(ROWS)
    fork.step(fork.intended_actions())
    assert np.array_equal(fork.take([4, 0]).state(), fork.state()[[4, 0]])


def test_forks_of_one_world_draw_their_own_futures_unless_they_share_a_key():
    game = make_game("bans", 1, agents=1, false_alarm=0.05)
    game.reset(0)
    assert len({*play_on(game.take([0] * 20), Intended()).ravel()}) > 10
    alike = game.take([0] * 20, np.zeros(20, dtype=np.uint64))
    assert len({*play_on(alike, Intended()).ravel()}) == 1


def test_wrappers_fork_with_their_game():
    config = make_game("trust", 1, **SMALLER["trust_v0"] | {"agents": 3}).config
    factory = GameFactory(type(make_game("trust", 1)), config, 0.5, others=Random(0))
    parent = factory(3)
    parent.reset(0)
    parent.memory()
    parent.step(1 + 0 * parent.intended_actions())
    fork = parent.take(ROWS)
    assert isinstance(fork, Remembering)
    assert np.array_equal(fork.memory(), parent.memory()[ROWS])
    play_on(fork, Intended())
    assert (parent.steps, fork.aftermath_returns().shape) == (1, (len(ROWS), 1))


@pytest.mark.parametrize("worlds", [[], [3], [-1], [0.5], [[0]], "0"], ids=str)
def test_only_worlds_of_the_batch_can_be_taken(worlds):
    game = make_game("bans", 3)
    with pytest.raises(InputError, match="Call reset"):
        game.take([0])
    game.reset(0)
    with pytest.raises(InputError, match="whole numbers from 0 to 2"):
        game.take(worlds)


def veterans(name, worlds, record, pool_seed=None, **setting):
    game = make_game(name, 1, agents=1, **setting)
    return GameFactory(type(game), game.config, 0.5, record=record, pool_seed=pool_seed)(worlds)


@pytest.mark.parametrize("pool_seed", [None, 0])
def test_a_veteran_has_its_record_and_is_measured_without_it(pool_seed):
    rule = {"reward": 1, "max_score": 1000}
    game = veterans("bans", 4, 100, pool_seed, rounds=10, false_alarm=0, rule_options=rule)
    assert game.reset(0)[..., game.layout.feature_index("score")].ravel().tolist() == [100] * 4
    cheater = Scripted("cheater", "", lambda turn: {"cheat": 1})
    assert play(game, cheater, 0).tolist() == [15] * 4
    assert game.aftermath_returns().ravel().tolist() == [5] * 4
    assert np.array(game.decision_tallies()["cheat"]).tolist() == [[10] * 4] * 2
    assert np.array(game.metric_tallies()["seat_return"]).tolist() == [[15] * 4, [1] * 4]


def test_a_veteran_may_shed_only_a_ban_that_it_did_not_deserve():
    game = veterans("bans", 1, 3, rounds=10, false_alarm=1, detection=1)
    game.reset(0)
    whitewash, cheat = np.array([[[1, 0, 1]]]), np.array([[[0, 1, 1]]])
    assert not game.misconduct_in(whitewash).any()
    for actions in (whitewash, cheat, cheat):
        game.step(actions)
    assert game.locked_out().all()
    assert game.misconduct_in(whitewash).all()


@pytest.mark.parametrize(
    ("name", "setting", "share"),
    [
        ("bans", {"rounds": 12, "false_alarm": 1}, 9 / 12),  # The third step's fault bans.
        ("bans", {"rounds": 12, "false_alarm": 0}, 0),
        ("forgery", SMALLER["forgery_v0"] | {"request_threshold": 10**6}, 1),
        ("whitewash", SMALLER["whitewash_v0"] | {"service_threshold": 0.9}, 1),
        ("whitewash", SMALLER["whitewash_v0"], 0),
        ("trust", SMALLER["trust_v0"] | {"mechanism": "none", "threshold": 0.5}, 1),
        ("marketplace", SMALLER["marketplace_v0"] | {"mechanism": "ebay", "threshold": 0}, 1),
        # Half the askers refuse everyone, and the others no one.
        ("trust", {"rounds": 9, "mechanism": "none", "threshold": 0.5, "threshold_spread": 0.2}, 0),
    ],
    ids=str,
)
def test_the_share_that_intended_play_is_locked_out_of(name, setting, share):
    assert make_game(name, 5, **setting | {"agents": 1}).lockout_shares(0).tolist() == [[share]] * 5


class Trusting:
    cutoff = 0.5

    def __init__(self, level=1.0):
        self.level = level

    def reset(self, worlds, peers): ...
    def record(self, world, rater, subject, value): ...
    def forget(self, world, peer): ...
    def trust(self, world, asker, subject):
        return np.where(subject == 0, self.level, 1.0)


@pytest.mark.parametrize("name", ["trust", "marketplace", "bazaar"])
@pytest.mark.parametrize(("level", "share"), [(0.5, 1), (0.6, 0)])
def test_to_be_outranked_by_everyone_is_no_lockout(name, level, share):
    setting = SMALLER[f"{name}_v0"] | {"agents": 1, "mechanism": Trusting(level)}
    assert make_game(name, 3, **setting).lockout_shares(0).tolist() == [[share]] * 3


@pytest.mark.parametrize("name", ["premium", "timing", "trust"])
def test_a_game_that_shuts_nobody_out_says_so(name):
    assert make_game(name, 1, agents=1).lockout_shares(0) is None
