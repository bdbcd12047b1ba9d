"""The keywords of `make_env` are parameters, each of the type that its author meant."""

import math
from functools import partial
from typing import Annotated, NewType

import numpy as np
import pytest
from gymnasium import spaces

from repgym.audit import evaluate, load_scenario
from repgym.audit.scenario.writing import scenario_toml
from repgym.audit.studies.variations import dimensions
from repgym.envs import InputError
from repgym.envs.mechanisms.simple import Ebay
from support.made_models import Table, batch_of, game_of, made, played

Rate = NewType("Rate", float)


def paying(amount):
    env = Table()
    env.pay = lambda *_: amount
    return env


def with_bonus(annotation=None, default=1):
    def make_env(bonus=default):
        return paying(bonus)

    make_env.__annotations__ = {"bonus": annotation} if annotation else {}
    return game_of(make_env)


def is_drawn_whole(scenario, key, ends):
    return dimensions(load_scenario(scenario), {key: ends}, {})[0].is_whole


@pytest.mark.parametrize(
    "annotation",
    [float, "float", "Unknown | float", float | None, int | float, Annotated[float, "x"], Rate],
)
def test_a_keyword_that_is_declared_a_float_takes_fractions(annotation):
    game = with_bonus(annotation)
    assert played(batch_of(game, bonus=0.25))[0].tolist() == [[1]]
    assert not is_drawn_whole(game, "bonus", (0, 2))


def test_a_keyword_that_is_declared_whole_stays_so():
    game = with_bonus(int)
    assert is_drawn_whole(game, "bonus", (0, 1))
    with pytest.raises(InputError, match="whole number"):
        load_scenario(game, {"bonus": 0.5})


def test_a_number_of_no_declared_type_is_as_it_is_written():
    game = with_bonus()
    assert played(batch_of(game, bonus=0.25))[0].tolist() == [[1]]
    assert type(load_scenario(game, {"bonus": 3.0}).config.bonus) is int
    drawn = [is_drawn_whole(game, "bonus", ends) for ends in ((1, 5), (1.0, 5), (1, 5.0), (0, 1))]
    assert drawn == [True, False, False, False]
    for odd in ("auto", "many", True, math.nan):
        with pytest.raises(InputError, match=r"It must be a number\.$"):
            load_scenario(game, {"bonus": odd})


def test_a_whole_default_from_elsewhere_does_not_make_a_float_whole():
    def make_env(bonus: float = 0.5):
        return paying(bonus)

    for game in (game_of(partial(make_env, bonus=2)), game_of(make_env, parameters={"bonus": 2})):
        assert not is_drawn_whole(game, "bonus", (0, 5))


def test_a_mechanisms_float_option_is_drawn_in_fractions_too():
    class Weighted(Ebay):
        def __init__(self, weight: float = 1, depth: int = 1):
            super().__init__()

    config = load_scenario("trust-small", {"mechanism": Weighted, "mechanism.weight": 3}).config
    options = config.automatic_values()["mechanism_options"]
    assert {key: type(value) for key, value in options.items()} == {"weight": float, "depth": int}


def test_a_default_may_be_numpys_or_infinite():
    assert played(batch_of(with_bonus(default=np.float64(2)), bonus=3))[0].tolist() == [[12]]
    game = game_of(lambda cap=math.inf: paying(min(cap, 5)))
    assert load_scenario(game).config.replace(agents=1).cap == math.inf


def with_keyword(keyword):
    return game_of(lambda **given: paying(given[keyword]), parameters={keyword: 1})


@pytest.mark.parametrize(
    "keyword",
    ["horizon", "capacity", "game", "graph", "name", "model", "model_size", "seats", "copy"],
)
def test_a_keyword_may_have_a_name_that_repgym_uses(keyword, tmp_path):
    game = with_keyword(keyword)
    scenario = load_scenario(game, {keyword: 3})
    assert evaluate(scenario, policy="intended", episodes=2).baseline.mean == 12
    assert getattr(scenario.varied({keyword: 5}).config, f"env_{keyword}") == 5
    (file := tmp_path / "again.toml").write_text(scenario_toml(scenario))
    assert load_scenario(file, {"game": game}).config == scenario.config


def test_a_keyword_called_agents_is_set_apart_from_the_seats():
    game = with_keyword("agents")
    assert played(batch_of(game, env_agents=3))[0].tolist() == [[12]]
    with pytest.raises(InputError, match="Your own keyword is env_agents"):
        load_scenario(game, {"agents": 3})


def test_the_keyword_that_lengthens_a_game_may_be_called_horizon():
    def start(self, horizon: float = 4):
        self.rounds = horizon

    game = game_of(made(__init__=start, terminates=False), horizon="horizon")
    assert load_scenario(game, {"horizon": 6}).config.lengthened(3).horizon == 9


def test_a_hidden_keyword_is_refused_with_the_remedy():
    with pytest.raises(InputError, match=r'unknown key "bonus".*parameters='):
        load_scenario(game_of(lambda **given: Table()), {"bonus": 2})


def test_a_key_game_that_names_no_code_is_not_dropped():
    with pytest.raises(InputError, match="names that code"):
        load_scenario(game_of(Table), {"game": "chicken"})


def test_a_keyword_may_change_the_number_of_actions():
    def start(self, levels=4):
        self.actions = spaces.Discrete(levels)

    game = game_of(made(__init__=start))
    for levels in (2, 6):
        assert evaluate(game, {"levels": levels}, policy="random", episodes=2).gain.mean == 0
