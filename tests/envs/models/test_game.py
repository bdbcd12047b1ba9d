"""A model as a game: its adapters, features, parameters and forks, with and without tables."""

import dataclasses
import enum
import pickle

import cloudpickle
import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from models.staking import Staking
from pettingzoo.test import api_test, parallel_api_test

from repgym.agents import Random, play
from repgym.audit import load_scenario, simulate
from repgym.envs import InputError, Model, make_game, register, registry
from repgym.envs.models import compiled
from repgym.training import make_vec_env


class SpotChecks(Model):
    actions, misconduct, features, start = ("work", "fake"), ("fake",), ("strikes",), (0,)

    def __init__(self, check=0.1, stake=20.0):
        self.check, self.stake = check, stake

    def step(self, state, action, chance):
        if action == "fake" and chance(self.check):
            return (min(state[0] + 1, 3),), -self.stake
        return state, 0.4 if action == "work" else 1.0

    def harm(self, state, action):
        return 2.0 * (action == "fake")

    def locked_out(self, state):
        return state == (3,)


@pytest.fixture(params=["tables", "python"])
def form(request, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(compiled, "LIMITS", compiled.LIMITS._replace(states=2))


def test_a_registered_model_passes_the_libraries_own_checks(monkeypatch):
    monkeypatch.setattr(registry, "_GAMES", dict(registry._GAMES))
    register("spot", 0, SpotChecks)
    try:
        parallel_api_test(pettingzoo.make("parallel", "repgym/spot-v0", stake=5))
        with pytest.warns(UserWarning):  # noqa: PT030
            api_test(pettingzoo.make("aec", "repgym/spot-v0"))
        check_env(gymnasium.make("repgym/Spot-v0").unwrapped)
        assert gymnasium.make_vec("repgym/Spot-v0", 3).reset(seed=0)[0].tolist() == [[0]] * 3
        assert load_scenario("spot").solution().states == 4
    finally:
        del gymnasium.registry["repgym/Spot-v0"]


def test_a_vec_env_takes_a_model():
    env = make_vec_env(SpotChecks, 4, seed=0, check=1, stake=5)
    env.reset()
    seen, rewards, *_ = env.step(np.array([[0], [1], [0], [1]]))
    assert seen.ravel().tolist() == [0, 1, 0, 1]
    assert rewards.tolist() == pytest.approx([0.4, -5, 0.4, -5])


@pytest.mark.usefixtures("form")
def test_play_follows_the_models_chances_and_counts_its_metrics():
    found = simulate(SpotChecks, {"check": 0.25, "stake": 1}, policy="random", episodes=150)
    expected = {"seat_return": 200 * (0.4 + 0.75 - 0.25) / 2, "harm": 1.0}
    expected["locked_out"] = 1 - 3 / 0.125 / 200  # Each strike takes 8 steps on average.
    for name, mean in expected.items():
        assert (
            abs(found.metrics[name].mean - mean)
            < 2 * (found.metrics[name].high - mean) + 0.02 * mean
        )
    assert found.decisions["misconduct"].mean == pytest.approx(0.5, abs=0.02)
    assert simulate(SpotChecks, episodes=2).metrics["seat_return"].mean == pytest.approx(80)


def test_a_model_plays_alike_in_tables_and_by_its_own_code(monkeypatch):
    in_tables = play(make_game(Staking, 20), Random(0), 3)
    monkeypatch.setattr(compiled, "LIMITS", compiled.LIMITS._replace(states=2))
    assert play(make_game(Staking, 20), Random(0), 3).tolist() == in_tables.tolist()


@pytest.mark.usefixtures("form")
def test_forks_and_copies_go_on_from_their_worlds_and_leave_the_original_alone():
    game, fake = make_game(SpotChecks, 8, check=0.5), np.ones((8, 1, 1), dtype=int)
    game.reset(0)
    seen = [game.step(fake).observations for _ in range(2)][-1]
    fork, copy = game.take([7, 0, 0]), pickle.loads(cloudpickle.dumps(game))
    assert fork.observe().tolist() == seen[[7, 0, 0]].tolist()
    fork.step(fake[:3])
    assert game.step(fake).observations.tolist() == copy.step(fake).observations.tolist()
    assert "fake" in game.scoreboard(0).as_text()


class Phase(enum.Enum):
    BONDED, JAILED = 1, 2


@dataclasses.dataclass(frozen=True)
class Record:
    phase: Phase = Phase.BONDED
    due: int | None = None


def features_of(*states, **members):
    """The features of a model that passes through these states."""

    def step(self, state, action, chance):
        return states[min(len(states) - 1, states.index(state) + 1)], 0

    members |= {"actions": ("a", "b"), "start": states[0], "step": step}
    game = make_game(type("Scheme", (Model,), members))
    rows = [game.reset(0), *(game.step([[[0]]]).observations for _ in states[1:])]
    assert all(game.layout.observation_space().contains(row[0, 0]) for row in rows)
    return game.layout, [row[0, 0].tolist() for row in rows]


def test_any_hashable_state_becomes_features():
    layout, rows = features_of(Record(), Record(Phase.JAILED, 4))
    assert (layout.feature_names, rows) == (("phase", "due"), [[-1, -1], [-2, 4]])
    assert [each.labels for each in layout.features] == [("“BONDED”", "“JAILED”"), ("None",)]
    assert features_of((1, (2, 3)), features=("a", "b", "step"))[1] == [[1, 2, 3]]
    _, rows = features_of((), (0,), (0, 1), (0, 2), frozenset("ab"))
    assert len({*map(tuple, rows)}) == 5


def test_rules_name_a_features_labels():
    class Shifts(Model):
        actions, features, start = ("work", "doze"), ("shift",), "day"

        def step(self, shift, action, chance):
            pay = 1 if action == "work" else 2 * (shift == "night")
            return chance.choice(["day", "evening", "night"]), pay

    assert load_scenario(Shifts).solution().figures()["rules"] == ["If shift is “night”, doze."]


def test_an_instance_keeps_its_values_and_has_parameters_only_if_they_make_it():
    assert load_scenario(SpotChecks(stake=3), {"check": 0.5}).config.stake == 3
    edited = SpotChecks()
    edited.start = (2,)
    assert load_scenario(edited).solution().states == 2
    with pytest.raises(InputError, match='unknown key "stake"'):
        load_scenario(edited, {"stake": 1})


def test_a_keyword_called_rounds_is_not_the_length_of_an_episode():
    @dataclasses.dataclass
    class Epochs(Model):
        actions, start = ("work", "fake"), 0
        rounds: int = 5

        def step(self, state, action, chance):
            return (state + 1) % self.rounds, 1

    scenario = load_scenario(Epochs, {"env_rounds": 7})
    assert (scenario.config.horizon, scenario.solution().states) == (200, 7)
    assert "is set as env_rounds" in scenario.warnings[0]
