"""Tables, the clients' presets, faulty rules, and a rule as a mechanism."""

import itertools
import math
import pickle

import numpy as np
import pytest

from repgym.envs import InputError, ScoreTable, make_game
from repgym.envs.mechanisms.check import check_mechanism
from repgym.envs.score_rules import CLIENTS
from support.ban_rules import ThreeStrikes


def rule_with(**members):
    return type("Faulty", (ThreeStrikes,), members)


def raises(self, state, event):
    return state + 1 + 0 // (2 - state) if event == "fault" else state


def by_its_calls(answer):
    calls = itertools.count()
    return lambda *_: answer(next(calls))


class Opaque:
    pass


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"step": raises}, r'step\(2, "fault"\).*ZeroDivisionError'),
        ({"step": lambda self, state, event: [state]}, "not hashable"),
        ({"step": lambda self, state, event: (state, {})}, "not hashable"),
        ({"start": {}}, "not hashable"),
        ({"step": lambda self, state, event: math.nan}, "NaN is no state"),
        ({"step": by_its_calls(lambda n: n % 7)}, "not deterministic"),
        ({"step": by_its_calls(lambda n: int(n == 900))}, "not deterministic"),
        ({"admits": by_its_calls(lambda n: n < 50)}, "not deterministic"),
        ({"step": lambda *_: Opaque(), "admits": lambda *_: False}, "compare equal"),
        ({"admits": lambda self, state: None}, "True or False"),
        ({"admits": None}, "no method admits"),
        ({"start": lambda self: 0}, "attribute start"),
        ({"step": lambda self, state: state}, "TypeError"),
        ({"faults": {"good": 1}}, 'cannot call a fault "good"'),
        ({"faults": {"late": -1}}, "above 0"),
        ({"events": "reconnect"}, "must be names"),
        ({"events": [""]}, "cannot call an event"),
        ({"step_seconds": 0}, "step_seconds"),
    ],
)
def test_a_faulty_rule_is_refused_with_its_cause(members, cause):
    with pytest.raises(InputError, match=f"(?s)rule .*Faulty.*{cause}"):
        make_game("bans", rule=rule_with(**members))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"halflife": 3}, 'Did you mean "half_life"'),
        ({"ban_line": 10}, "would ban a newcomer"),
        ({"penalties": {"late": -4}}, "above 0"),
        ({"penalties": {}}, "from 1 to 16"),
        ({"worth": {"late": 1}}, "each fault once"),
        ({"min_score": 1}, "above start"),
        ({"max_score": -1}, "below start"),
        ({"ban_end": "rest"}, '"reset"'),
        ({"half_life": math.inf}, "half_life"),
        ({"events": {"fault": 1}}, "both a fault and an event"),
        ({"forget_on": ["fault"]}, "both a fault and an event"),
        ({"events": {"absent": 1}}, 'cannot call an event "absent"'),
        ({"events.timeout": -1}, "above 0"),
        ({"half_life": 5, "decay_factor": 0.5}, "say the same thing"),
        ({"window_seconds": 5, "recovery": 1}, "takes the place of decay"),
        ({"tick_seconds": 1e6}, "Raise step_seconds"),
        ({"penalties.falt": 2}, 'Did you mean "penalties.fault"'),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        make_game("bans", rule_options=keys)


def test_an_unknown_rule_or_fault_gets_the_nearest_name():
    with pytest.raises(InputError, match='Did you mean "lighthouse"'):
        make_game("bans", rule="lighthose")
    with pytest.raises(InputError, match='Did you mean "timeout"'):
        make_game("bans", rule="reth", fault="time_out")


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"rule": "reth", "error_rates": {"time_out": 0.1}}, 'Did you mean "timeout"'),
        ({"rule": ThreeStrikes, "error_rates": {"good": 0.1}}, "none of the rule's"),
        ({"rule": ThreeStrikes, "burst_event": "timeout"}, "none of the rule's"),
        ({"error_rates": {"fault": -0.1}}, "must be chances"),
        ({"rule": "reth", "error_rates": {"timeout": 0.6, "bad_message": 0.6}}, "at most 1"),
        ({"error_rates": {"fault": True}}, "table of numbers"),
        ({"burst_chance": 0.6, "outage_chance": 0.6}, "at most 1"),
    ],
)
def test_bad_errors_bursts_and_outages_are_refused_with_their_cause(setting, cause):
    with pytest.raises(InputError, match=cause):
        make_game("bans", **setting)


def test_a_burst_that_can_never_begin_is_warned_of():
    assert (
        "no effect while burst_chance is 0" in make_game("bans", burst_steps=5).config.warnings()[0]
    )


@pytest.mark.parametrize(
    ("step", "twin"),
    [
        (lambda self, state, event: min(state + (event == "failure"), 3), "good"),
        (lambda self, state, event: (state + (event == "good")) % 3, "absent"),
    ],
)
def test_a_rule_that_never_notices_a_fault_is_warned_of(step, twin):
    (warning,) = make_game("bans", rule=rule_with(step=step)).config.warnings()
    assert f'treats "fault" just as "{twin}"' in warning
    assert make_game("bans", rule=ThreeStrikes).config.warnings() == []


def test_a_rule_may_list_all_its_events():
    rule = rule_with(events={"good": 1, "absent": 0, "fault": -1, "reconnect": 0})
    assert make_game("bans", rule=rule).layout.head_sizes == (2, 2, 3)


def test_ten_penalties_of_a_tenth_reach_a_line_of_one():
    table, score = ScoreTable(penalties=0.1, ban_line=-1), 0.0
    for _ in range(10):
        assert table.admits(score)
        score = table.step(score, "fault")
    assert not table.admits(score)


def test_storjs_table_is_its_two_counts():
    """α and β by the source's own recursion, with λ = 0.999, α₀ = 1000 and β₀ = 0."""
    table, alpha, beta = CLIENTS["storj"].table, 1000.0, 0.0
    score = table.start
    for fails in np.random.default_rng(0).random(3000) < 0.02:
        alpha, beta = 0.999 * alpha + (not fails), 0.999 * beta + fails
        score = table.step(score, "failed_audit" if fails else "good")
        assert score == pytest.approx(alpha / (alpha + beta), abs=1e-8)


def test_a_game_with_a_local_class_is_pickled_whole():
    game = make_game("bans", rule=rule_with(start=2), detection=1)
    game.reset(0)
    copy = pickle.loads(pickle.dumps(game))
    assert copy.step([[[0, 1, 1]]]).observations[0, 0, 0] == 0


def mechanism_of(rule):
    mechanism = make_game("trust", peers=4, mechanism=rule).config.make_mechanism()
    mechanism.reset(2, 4)
    return mechanism


def rate(mechanism, rater, subject, value):
    mechanism.record(*(np.array([each]) for each in (0, rater, subject, value)))
    mechanism.pass_time(1.0)


def trusts(mechanism, asker, subject, world=0):
    return mechanism.trust(*(np.array([each]) for each in (world, asker, subject)))[0] > 0


def test_as_a_mechanism_a_rule_has_one_state_for_each_pair():
    mechanism = mechanism_of(ThreeStrikes)
    for _ in range(3):
        assert trusts(mechanism, 0, 1)
        rate(mechanism, 0, 1, -1.0)
    others = trusts(mechanism, 2, 1), trusts(mechanism, 1, 0), trusts(mechanism, 0, 1, world=1)
    assert (trusts(mechanism, 0, 1), all(others)) == (False, True)
    mechanism.forget(np.array([0]), np.array([1]))
    assert trusts(mechanism, 0, 1)


def test_as_a_mechanism_a_ban_ends_as_time_passes():
    mechanism = mechanism_of(ScoreTable(ban_line=-1, ban_seconds=10, ban_end="reset"))
    rate(mechanism, 0, 1, -1.0)
    mechanism.pass_time(9.0)
    assert not trusts(mechanism, 0, 1)
    mechanism.pass_time(1.0)
    assert trusts(mechanism, 0, 1)


def test_a_rule_is_checked_as_a_mechanism_is():
    check_mechanism(ThreeStrikes)
    with pytest.raises(InputError, match="not hashable"):
        check_mechanism(rule_with(start=[]))
