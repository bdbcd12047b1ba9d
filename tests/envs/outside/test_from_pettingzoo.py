"""A plain PettingZoo model as a batched game."""

import random

import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.agents import Intended, Random, play
from repgym.agents.policies.network import Encoder
from repgym.audit import evaluate, load_scenario
from repgym.envs import Feature, InputError, Layout, from_pettingzoo
from support.made_models import batch_of, played
from support.models import REST, SHIRK, Nim, Shop, shop

# Otherwise the last third of a truncated episode is its aftermath.
WHOLE = {"audit.aftermath": 0}


def always(option):
    return lambda observations: np.full((*observations.shape[:-1], 1), option)


def returns_of(game, option, worlds=8):
    batch = batch_of(game, worlds)
    return played(batch, option)[0], batch


def test_a_world_that_has_ended_idles_without_reward():
    total, game = returns_of(shop(settings={"uneven": True}), SHIRK, worlds=50)
    lengths = game.episode_lengths()
    assert set(lengths) == set(range(1, 11))
    assert total[:, 0].tolist() == (2 * lengths).tolist()


def test_an_agent_that_has_left_idles_while_the_other_plays_on():
    total, game = returns_of(shop(settings={"strikes": 3}), SHIRK)
    assert (set(total.ravel()), game.steps) == ({6}, 10)
    assert game.metric_tallies()["resident_return"].total.tolist() == [10] * 8


def test_a_masked_action_is_never_passed_on():
    total, _ = returns_of(shop(settings={"masked": True}), SHIRK)
    assert set(total.ravel()) == {5 * 2 + 5 * 1}


def test_every_attacker_is_a_seat():
    total, _ = returns_of(shop(attackers=["ann", "bob"]), REST)
    assert total.tolist() == [[15, 15]] * 8


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from(["own", "global"]), st.integers(2, 6))
def test_a_world_does_not_depend_on_its_batch(seed, draws, worlds):
    game, before = shop(settings={"uneven": True, "draws": draws}), random.getstate()
    alone, together = (play(batch_of(game, count), Intended(), seed) for count in (1, worlds))
    assert alone[0] == together[0]
    assert random.getstate() == before


def test_an_attack_and_its_baseline_meet_the_same_draws():
    result = evaluate(shop(settings={"uneven": True}), policy=always(SHIRK), episodes=40)
    assert result.gain == result.baseline  # Shirking doubles each episode's return.
    assert result.warnings == []


def test_a_model_that_does_not_repeat_gets_a_warning():
    result = evaluate(shop(settings={"draws": "unseeded"}), policy="intended", episodes=4)
    assert "does not repeat under one seed" in result.warnings[0]


def test_only_what_the_predicate_names_is_misconduct():
    game = shop(misconduct=lambda agent, observation, action: action == SHIRK)
    game = load_scenario(game, WHOLE)
    rested, shirked = (evaluate(game, policy=always(each), episodes=4) for each in (REST, SHIRK))
    assert (rested.gain.mean, rested.misconduct_gain.mean) == (5, 0)
    assert (shirked.gain.mean, shirked.misconduct_gain.mean) == (10, 10)


def test_features_are_in_their_space_and_encode_to_finite_numbers():
    game = batch_of(shop(), 4)
    assert game.layout.feature_names == ("shirked", "seven", "weather")
    encoder = Encoder.of(game.layout)
    play(game, Random(), 0, lambda turn, _: np.asarray_chkfinite(encoder(turn.observations)))
    assert np.isfinite(encoder(game.observe())).all()


@pytest.mark.parametrize(("low", "high"), [(-np.inf, np.inf), (0, np.inf), (-np.inf, 9), (3, 3)])
def test_the_encoder_takes_an_unbounded_or_a_constant_feature(low, high):
    encoder = Encoder.of(Layout((Feature("x", low, high, ""),), ()))
    encoded = encoder(np.array([[3], [3 + (low < high)]], dtype=np.float32))
    assert np.isfinite(encoded).all()
    assert (encoded[0] != encoded[1]).any() == (low < high)


def test_turns_need_not_go_in_a_cycle():
    game = from_pettingzoo(Nim, ["second"], lambda agent, stones: 1)
    # Taking one stone each, the first player gets the seventh. One double move changes that.
    result = evaluate(game, policy=lambda seen: (seen == 6).astype(int), episodes=2)
    assert (result.baseline.mean, result.gain.mean) == (0, 1)


def test_keywords_of_the_model_are_parameters():
    assert evaluate(shop(), WHOLE | {"rounds": 4}, policy="intended", episodes=2).baseline.mean == 4
    with pytest.raises(InputError, match='Did you mean "rounds"'):
        load_scenario(shop(), {"ruonds": 4})


def changed(**members):
    return type("Changed", (Shop,), members)


def paying_nan(self, actions):
    seen, rewards, *rest = Shop.step(self, actions)
    return seen, dict.fromkeys(rewards, np.nan), *rest


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"env": changed(action_space=lambda *_: spaces.Box(0, 1))}, "are continuous"),
        ({"env": changed(observation_space=lambda *_: spaces.Text(3))}, "hold a Text"),
        ({"env": changed(step=paying_nan)}, "not all finite"),
        ({"env": dict}, "no PettingZoo environment"),
        ({"env": lambda one=Shop(): one}, "one environment twice"),  # noqa: B008
        ({"attackers": ["anne"]}, 'unknown agent "anne". Did you mean "ann"'),
        ({"attackers": []}, "attackers is empty"),
        ({"intended": lambda agent, observation: 3}, "3, which is not in its action space"),
        ({"intended": lambda agent, observation: None}, "not in its action space"),
        ({"intended": lambda *_: SHIRK, "settings": {"masked": True}}, "mask forbids"),
        ({"intended": 0}, "intended must be a function"),
        ({"settings": {"rounds": -1}}, "has not ended after 10,000 steps"),
        ({"features": ["one"]}, "features has 1 names, and must have 3"),
        ({"features": ["a", "a", "b"]}, "different names"),
        ({"actions": ["work"]}, "actions must be a list of 3 names"),
        ({"max_steps": 0}, "max_steps"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        shop(**arguments)


def test_an_endless_model_is_stopped_at_max_steps():
    result = evaluate(
        shop(settings={"rounds": -1}, max_steps=7), WHOLE, policy="intended", episodes=2
    )
    assert (result.baseline.mean, result.metrics["cut_short"].mean) == (7, 1)


def test_an_exception_names_the_users_file_and_line():
    def faulty(agent, observation):
        return observation["absent"]

    line = faulty.__code__.co_firstlineno + 1
    with pytest.raises(InputError, match=rf"test_from_pettingzoo\.py\D+{line}\b") as caught:
        shop(intended=faulty)
    assert "KeyError" in str(caught.value)
