"""Real detectors against rates that can be derived, and the contract with their mechanism."""

import pickle

import numpy as np
import pytest

from repgym.agents.playbook import NoExactSolutionError
from repgym.audit import simulate, solve
from repgym.envs import InputError, make_game
from repgym.envs.mechanisms import BUILT_IN
from repgym.envs.mechanisms.simple import Ebay
from repgym.envs.premium.game import MARKET, PremiumGame
from repgym.envs.premium_v0 import PremiumConfig
from support.games import play_through

TRUTHFUL = {"advertising_share": 0, "badmouthing_share": 0, "silent_share": 0}
HONEST, CHEAT, WHITEWASH_AND_CHEAT = [0, 0, 0], [0, 1, 0], [1, 1, 0]


def assert_near(interval, expected):
    """Within twice the 95% interval's reach, which is about four standard errors."""
    assert abs(interval.mean - expected) <= interval.high - interval.low


class Rescaled(Ebay):
    def __init__(self, scale=1.0, shift=0.0):
        self.scale, self.shift = scale, shift

    def trust(self, world, asker, subject):
        return self.scale * super().trust(world, asker, subject) + self.shift


class Suspicious(Ebay):
    """Ranks provider 0 below a stranger, and everyone else level with one."""

    def trust(self, world, asker, subject):
        return -1.0 * (subject == 0)


def test_the_assumed_detector_is_measured_at_the_rates_it_was_given():
    rates = {"false_reliable_rate": 0.3, "false_unreliable_rate": 0.05}
    metrics = simulate("premium-market", rates, episodes=1000, seed=0).metrics
    assert_near(metrics["judge_false_reliable_rate"], 0.3)
    assert_near(metrics["judge_false_unreliable_rate"], 0.05)


def test_with_no_reputation_every_rating_is_believed_so_k_judges_are_one():
    setting = {"mechanism": "none", "warm_up_rounds": 0, "badmouthing_share": 0.15}
    metrics = simulate("premium-detector", setting, episodes=2000, seed=0).metrics
    assert metrics["judge_false_reliable_rate"].mean == 1
    assert metrics["judge_false_unreliable_rate"].mean == 0
    # A lone provider makes the same number of sales whatever its raters are.
    honest = simulate("premium", setting, episodes=2000, seed=0).metrics
    cheat = simulate("premium", setting, policy="always-cheat", episodes=2000, seed=0).metrics
    assert_near(honest["honest_blacklist_rate"], 0.15)
    assert_near(cheat["cheat_blacklist_rate"], 1 - 0.1 - 0.1)


def ages(actions, **setting):
    game = make_game("premium", 8, **TRUTHFUL | {"warm_up_rounds": 0} | setting)
    game.reset(0)
    seen = np.array([game.step(np.tile(each, (8, 1, 1))).observations for each in actions])
    (same_everywhere,) = np.unique(seen[:, :, 0, game.layout.feature_index("age")].T, axis=0)
    return same_everywhere.tolist()


def test_a_good_record_outvotes_a_stranger_s_complaint_until_it_is_spent_or_whitewashed():
    strangers = {"mechanism": "ebay", "raters": 100_000}
    # Scores before each sale: 0, 1, 2, 1, 0. Only at 0 does the record not contradict a complaint.
    assert ages([HONEST, HONEST, CHEAT, CHEAT, CHEAT], **strangers) == [1, 2, 3, 4, 0]
    assert ages([HONEST, HONEST, WHITEWASH_AND_CHEAT], **strangers) == [1, 2, 0]


def test_a_blacklisted_identity_s_bad_score_is_forgotten():
    assert ages([CHEAT, HONEST, HONEST], mechanism="ebay", raters=100_000) == [0, 1, 2]


def test_silence_is_judged_by_the_provider_s_record_alone():
    assert ages([CHEAT, CHEAT], mechanism="ebay", silent_share=1) == [1, 2]
    assert ages([HONEST, HONEST], mechanism=Suspicious, silent_share=1) == [0, 0]


@pytest.mark.parametrize("quantile", [None, 0.2])
@pytest.mark.parametrize(("scale", "shift"), [(1e-30, 0.0), (1e30, 0.0), (0.001, -7.0)])
def test_the_scale_of_trust_does_not_matter(scale, shift, quantile):
    plain, rescaled = (
        play_through(make_game("premium", 8, **MARKET, mechanism=m, rater_quantile=quantile), 0)
        for m in ("ebay", Rescaled(scale, shift))
    )
    assert all(map(np.array_equal, plain, rescaled))


def test_a_mechanism_is_called_once_a_round_for_the_whole_batch():
    calls = []

    class Listener:
        def reset(self, worlds, peers):
            calls.append((worlds, peers))

        def forget(self, world, peer):
            calls.append("forget")

        def trust(self, world, asker, subject):
            calls.append("trust")
            return np.zeros(len(world))

        def record(self, world, rater, subject, value):
            calls.append("record")

        def pass_time(self, seconds):
            calls.append(seconds)

    setting = {"rounds": 3, "warm_up_rounds": 4, "raters": 9, "seconds_per_round": 5}
    game = make_game("premium", 50, **MARKET, **setting, mechanism=Listener)
    calls.clear()  # It has been checked on made-up ratings.
    play_through(game, 0)
    assert calls == [(50, 6 + 1 + 9), *["forget", "trust", "record", 5] * (4 + 3)]


def test_a_pickled_game_keeps_its_raters_and_their_reputations():
    game = make_game("premium", 16, **MARKET, mechanism=Rescaled(2.0))
    game.reset(0)
    for _ in range(10):
        game.step(game.intended_actions())
    twin = pickle.loads(pickle.dumps(game))
    while game.running:
        for each in (game, twin):
            each.step(each.intended_actions())
        assert np.array_equal(game.state(), twin.state())


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"mechanism": "ebay", "false_reliable_rate": 0}, "false_reliable_rate would have no"),
        ({"mechanism": "ebay", "false_unreliable_rate": 0.2}, "measured, not set"),
        ({"mechanism": "none", "client_errors": [0.1]}, "client_errors would have no effect"),
        ({"mechanism": "ebay", "raters": 3}, "at least 4"),
        ({"mechanism": "ebay", "raters": 5, "client_detections": [1, 5]}, "at least 6"),
        ({"mechanism": "ebay", "raters": 1_000_000}, "must be below 1,000,000"),
        ({"mechanism": "ebbay"}, 'Did you mean "ebay"'),
        ({"raters": 50}, "raters would have no effect"),
        ({"warm_up_rounds": 0}, "set mechanism"),
        ({"mechanism_options": {"forgetting": 0.9}}, "mechanism_options would have no effect"),
    ],
)
def test_a_setting_that_the_detector_cannot_honour_is_refused(setting, cause):
    with pytest.raises(InputError, match=cause):
        make_game("premium", **setting)


def test_there_is_no_exact_solution_under_a_real_detector():
    with pytest.raises(NoExactSolutionError, match="mechanism = ebay"):
        solve("premium", {"mechanism": "ebay"})


def test_remarks_set_the_measured_rates_beside_the_assumed_ones():
    config = PremiumConfig(mechanism="ebay")
    metrics = {"judge_false_unreliable_rate": 0.02, "cheat_blacklist_rate": 0.5}
    (baseline,) = PremiumGame.remarks(config, metrics, deterred=False)
    (attack,) = PremiumGame.attack_remarks(config, metrics | {"judge_false_reliable_rate": 0.4})
    assert all(part in baseline for part in ("rejects 2.0%", "ε = 10.0%", "50.0%", "72.9%"))
    assert "believes" not in baseline
    assert "believes 40.0%" in attack
    assert PremiumGame.attack_remarks(config, {}) == []
    assert PremiumGame.attack_remarks(PremiumConfig(), metrics) == []


@pytest.mark.parametrize("mechanism", BUILT_IN)
def test_no_built_in_detector_depends_on_the_size_of_its_batch(mechanism):
    def final_state(worlds):
        setting = {"mechanism": mechanism, "warm_up_rounds": 20, "rater_quantile": 0.2}
        game = make_game("premium", worlds, **MARKET, **setting)
        game.reset(0)
        while game.running:
            game.step(game.intended_actions())
        return game.state()

    assert np.array_equal(final_state(3), final_state(12)[:3])
