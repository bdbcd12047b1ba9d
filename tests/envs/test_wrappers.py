"""Wrappers: one that alters nothing, the aftermath, and memory features."""

import copy
import math
import pickle

import numpy as np
import pytest

from repgym.agents import Intended, Random, Scripted, play
from repgym.agents.policies.base import play_on
from repgym.envs import GameWrapper, InputError, make_game
from repgym.envs.core.memory import Remembering, memory_features
from repgym.training.factory import GameFactory
from support.games import on_every_game, random_actions


def factory_of(case, aftermath):
    return GameFactory(case.type, case.game().config, aftermath)


def tallies(game):
    found = game.metric_tallies() | game.decision_tallies()
    return {name: np.array(each).tolist() for name, each in found.items()}


@on_every_game
def test_a_bare_wrapper_is_the_game_itself(case):
    plain, wrapped = case.game(3), GameWrapper(case.game(3))
    assert np.array_equal(play(plain, Random(0), 1), play(wrapped, Random(0), 1))
    assert np.array_equal(plain.state(), wrapped.state())
    for name in ("name", "step_name", "terminates", "horizon", "steps", "layout"):
        assert getattr(wrapped, name) == getattr(plain, name)
    assert wrapped.versioned_name() == case.name
    assert np.array_equal(plain.reset(), wrapped.reset())


@on_every_game
def test_the_aftermath_leaves_the_episode_as_it_was(case):
    plain, longer = case.game(3), factory_of(case, 0.5)(3)
    assert np.array_equal(play(plain, Random(0), 1), play(longer, Random(0), 1))
    assert longer.layout == plain.layout
    assert longer.aftermath_returns().any() != plain.terminates
    assert tallies(longer) == tallies(plain)
    with pytest.raises(InputError, match="No episode is running"):
        longer.step(longer.intended_actions())


@on_every_game
def test_the_aftermath_earns_what_a_longer_game_would_with_intended_play(case):
    game = factory_of(case, 0.3)(2)
    if game.terminates:
        assert game.horizon == game.game.horizon
        return
    delay = case.parameters.get("rating_delay", 0)
    whole = case.game(2, rounds=game.horizon + math.ceil(0.3 * game.horizon) + delay)
    game.reset(4), whole.reset(4)
    generator = np.random.default_rng(0)
    while game.running:
        actions = random_actions(game, generator)
        game.step(actions), whole.step(actions)
    expected = play_on(whole, Intended())
    assert np.array_equal(game.aftermath_returns(), expected)
    assert np.array_equal(game.aftermath_returns(), expected), "it is played only once"


def test_a_game_at_the_limit_of_its_length_has_no_aftermath():
    game = make_game("trust", peers=2, rounds=100_000)
    assert GameFactory(type(game), game.config, 0.5).played_config is game.config


def expected_memory(layout, observations, departures):
    """From one seat's whole history, by the definitions."""
    changes = np.diff(observations, axis=0) != 0
    for each in memory_features(layout):
        if each.kind == "step":
            yield len(departures)
            continue
        if each.kind == "since_change":
            events = changes[:, layout.feature_index(each.source)]
        else:
            events = departures[:, layout.head_index(each.source)]
        ago = [gap for gap, happened in enumerate(events[::-1]) if happened]
        yield len(ago) if each.kind == "departures" else [*ago, *[np.inf] * 9][each.rank - 1]


@on_every_game
def test_memory_features_follow_from_a_seats_own_history(case):
    game, generator = Remembering(case.game(2)), np.random.default_rng(0)
    for seed in (0, 1):
        seen, departed = [game.reset(seed)], np.zeros((0, len(game.layout.heads)), dtype=bool)
        game.memory()
        while game.running:
            intended, drawn = game.intended_actions(), random_actions(game, generator)
            actions = np.where(generator.random(drawn.shape) < 0.3, drawn, intended)
            seen.append(game.step(actions).observations)
            departed = np.vstack([departed, (actions != intended)[1, -1]])
            expected = expected_memory(game.layout, np.array(seen)[:, 1, -1], departed)
            assert game.memory()[1, -1].tolist() == [*expected]


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda game: pickle.loads(pickle.dumps(game))]
)
def test_a_copy_of_a_wrapped_game_goes_on_like_the_original(duplicate):
    plain = make_game("trust", peers=6, rounds=8, requests=2)
    game = GameFactory(type(plain), plain.config, 0.5)(2)
    game.reset(0), game.memory()
    game.step(random_actions(game, np.random.default_rng(0)))
    twin = duplicate(game)
    assert np.array_equal(play_on(twin, Random(1)), play_on(game, Random(1)))
    assert np.array_equal(twin.memory(), game.memory())
    assert np.array_equal(twin.aftermath_returns(), game.aftermath_returns())


def test_memory_that_was_not_kept_from_the_start_is_refused():
    def late(turn):
        return {"cheat": turn.step > 2 and turn.remembered()[..., 0] > 0}

    with pytest.raises(InputError, match="at step 0"):
        play(make_game("premium"), Scripted("late", "", late), 0)
