"""The compiled game agrees, step for step, with a model written from its documentation."""

from functools import partial

import numpy as np
import pytest

from repgym.envs import make_game
from repgym.envs.score_rules import CLIENTS
from support import agreement
from support.ban_rules import ThreeStrikes
from support.bans_model import PlainTable, World
from support.seeds import seeds
from support.settings import random_setting

RANDOM_CHANCE = np.array([[0, 0, 0], [0, 0.5, 0], [0.05, 0.5, 0.2], [0, 1, 0], [1, 1, 1]])


@pytest.fixture(autouse=True)
def scores_keep_twelve_digits(monkeypatch):
    monkeypatch.setitem(agreement.SINGLE, "atol", 1e-9)


def assert_game_follows_model(setting, seed, rule=None):
    game = make_game("bans", len(RANDOM_CHANCE), **setting)
    new_model = partial(World, game.config.model_dump(), rule=rule or setting.get("rule"))
    first, *_ = agreement.assert_same_episodes(
        game, new_model, RANDOM_CHANCE, seed, terminates=False
    )
    assert game.layout.feature_names == first.rules.features
    assert game.layout.head_sizes == first.rules.head_sizes


@pytest.mark.parametrize("seed", seeds(80, quick=10))
def test_the_game_follows_the_model_in_random_settings(seed):
    assert_game_follows_model(random_setting("bans", seed), seed)


@pytest.mark.parametrize("setting", [{}, {"rule": ThreeStrikes()}])
def test_the_game_follows_the_model_under_three_strikes(setting):
    assert_game_follows_model(setting, seed=3)


@pytest.mark.parametrize("name", ["lighthouse", "lodestar", "nimbus", "storj"])
def test_the_game_follows_the_model_under_a_clients_rule(name):
    table = PlainTable(CLIENTS[name].table.model_dump())
    assert_game_follows_model({"rule": name, "rounds": 90, "false_alarm": 0.05}, 1, table)


def test_the_random_settings_move_every_parameter_of_play():
    settings = [random_setting("bans", seed) for seed in range(20)]
    assert agreement.unmoved_parameters("bans", settings) == ["grid"]


class Tally:
    """It counts every kind of event for ever, so no table can hold it."""

    start = (0, 0, 0)

    def step(self, state, event):
        return tuple(
            n + (event == e) for n, e in zip(state, ("fault", "good", "absent"), strict=True)
        )

    def admits(self, state):
        return 2 * state[0] <= 2 + state[1] + state[2]


def test_a_rule_with_too_many_states_is_played_by_its_own_code():
    game = make_game("bans", 6, rule=Tally, rounds=150, detection=1, false_alarm=0, identity_cost=3)
    assert "each step calls its code" in game.config.warnings()[0]
    rule, states, rng = Tally(), [Tally.start] * 6, np.random.default_rng(0)
    game.reset(0)
    while game.running:
        actions = (rng.random((6, 1, 3)) < [0.02, 0.5, 0.9]).astype(int)
        seen, rewards, *_ = game.step(actions)
        for world, (whitewash, cheat, serve) in enumerate(actions[:, 0]):
            state = Tally.start if whitewash else states[world]
            serves = serve and rule.admits(state)
            states[world] = rule.step(state, ("good", "fault")[cheat] if serves else "absent")
            assert rewards[world, 0] == serves * (1 + 0.5 * cheat) - 3 * whitewash
            assert seen[world, 0, [0, 3, 4, 5]].tolist() == [
                rule.admits(states[world]),
                *states[world],
            ]
