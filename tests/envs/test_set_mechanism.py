"""A game's mechanism can be changed between episodes, through every adapter."""

import numpy as np
import pytest

from repgym.envs import InputError
from repgym.training.factory import GameFactory
from support.adapters import ADAPTERS, SB3, Single, Vector, history
from support.games import CASES, play_through

TRUST = CASES["trust-small"]
WITH_MECHANISMS = ("trust-small", "marketplace-small", "bazaar_v0", "premium-detector")
each_adapter = pytest.mark.parametrize("adapter", ADAPTERS, ids=lambda each: each.name)


class Strikes:
    """It has a cutoff, which a game reads only when it is made."""

    cutoff = 0.0

    def __init__(self, limit=1):
        self.limit = limit

    def reset(self, worlds, peers):
        self.strikes = np.zeros((worlds, peers))

    def record(self, world, rater, subject, value):
        np.add.at(self.strikes, (world, subject), value < 0.5)

    def forget(self, world, peer):
        self.strikes[world, peer] = 0

    def trust(self, world, asker, subject):
        return self.limit - self.strikes[world, subject]


class Leaky(Strikes):
    def trust(self, world, asker, subject):
        return -self.strikes.sum(axis=0)[subject]


def episode(driver, seed=3):
    driver.generator = np.random.default_rng(0)
    return history(driver.episode(seed))


def played(game):
    return [part.tolist() for part in play_through(game, seed=3)]


@each_adapter
def test_the_next_episode_is_that_of_an_environment_made_with_the_new_mechanism(adapter):
    driver = adapter(TRUST, time_limit=9, mechanism_options={"cache_steps": 2})
    before = episode(driver)
    owner = driver.env.unwrapped if adapter in (Single, Vector) else driver.env
    owner.set_mechanism(Strikes, {"limit": 2})
    assert episode(driver) == episode(adapter(TRUST, time_limit=9, mechanism=Strikes(2))) != before


@pytest.mark.parametrize("name", WITH_MECHANISMS)
@pytest.mark.parametrize("mechanism", ["learned", Strikes])
def test_it_works_in_every_game_that_takes_one(name, mechanism):
    game = CASES[name].game(3)
    played(game)
    game.set_mechanism(mechanism)
    assert played(game) == played(CASES[name].game(3, mechanism=mechanism))


def test_the_running_episode_keeps_its_mechanism_and_the_streams_go_on():
    changed, old, new = TRUST.game(2), TRUST.game(2), TRUST.game(2, mechanism="ebay")
    for game in (changed, old, new):
        game.reset(0)
    changed.set_mechanism("ebay")
    fork = changed.take([0, 1], changed.world_keys)
    for games in ((changed, old), (changed, fork, new)):
        while changed.running:
            first, *others = (game.step(game.intended_actions()).observations for game in games)
            assert all(np.array_equal(first, each) for each in others)
        for game in (changed, fork, new):
            game.reset()


def test_an_instance_is_copied_when_it_is_given():
    game, rule = TRUST.game(2), Strikes(1)
    for limit in (1, 2):
        rule.limit = limit
        game.set_mechanism(rule)
        rule.limit = 50
        assert played(game) == played(TRUST.game(2, mechanism=Strikes(limit)))


@pytest.mark.parametrize("adapter", [Vector, SB3])
def test_a_vector_changes_all_its_rows_or_none_and_an_automatic_reset_counts(adapter):
    driver = adapter(TRUST)
    env, _ = driver.env, driver.reset(0)
    with pytest.raises(InputError, match="for all of them at once"):
        env.envs[0].set_mechanism("ebay")
    if adapter is SB3:
        with pytest.raises(InputError, match="for all of them at once"):
            env.env_method("set_mechanism", "ebay", indices=[0])
    (env.env_method if adapter is SB3 else env.call)("set_mechanism", "ebay")
    assert driver.game.config.mechanism == "sun"
    for _ in range(driver.game.horizon + 1):
        driver.step()
    assert driver.game.config.mechanism == "ebay"


def test_gymnasiums_own_vector_passes_it_to_each_environment():
    envs = TRUST.vector(2, vectorization_mode="sync")
    envs.call("set_mechanism", "ebay")
    envs.reset(seed=0)
    assert [each.unwrapped.game.config.mechanism for each in envs.envs] == ["ebay", "ebay"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ebya"], 'Did you mean "ebay"'),
        (["beta", {"forgetting": 2}], "forgetting = 2 is not allowed"),
        (["beta", 3], "must be a dict"),
        ([Strikes(), {"limit": 2}], "already made"),
        ([Leaky], "leaks between worlds"),
        ([None], "is not allowed"),
    ],
)
def test_a_mechanism_that_cannot_be_played_is_refused_and_nothing_changes(arguments, message):
    game = TRUST.game(2)
    with pytest.raises(InputError, match=message):
        game.set_mechanism(*arguments)
    assert played(game) == played(TRUST.game(2))


@each_adapter
def test_a_game_without_a_mechanism_says_so(adapter):
    with pytest.raises(InputError, match="takes no reputation mechanism"):
        adapter(CASES["timing_v0"]).env.unwrapped.set_mechanism("beta")


def test_assigning_a_mechanism_says_what_to_call():
    env = TRUST.parallel()
    with pytest.raises(InputError, match="Call set_mechanism"):
        env.mechanism = "beta"
    with pytest.raises(InputError, match="Call set_mechanism"):
        env.reset(options={"mechanism": "beta"})


def test_wrappers_pass_it_on_but_a_veterans_record_cannot_change():
    old, new = TRUST.game(), TRUST.game(mechanism="ebay")
    wrapped = GameFactory(TRUST.type, old.config, aftermath=0.5)(2)
    wrapped.set_mechanism("ebay")
    assert played(wrapped) == played(GameFactory(TRUST.type, new.config, aftermath=0.5)(2))
    with pytest.raises(InputError, match="veterans' records"):
        GameFactory(TRUST.type, old.config, record=5)(2).set_mechanism("ebay")
