"""Rules: what they mean, how they read, and how they are stored."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.agents import Intended, Turn, load_policy, play, save_policy
from repgym.agents.policies.rules import (
    Condition,
    Ending,
    Rule,
    RulePolicy,
    RuleWriter,
    column_names,
    numbered,
)
from repgym.envs import InputError, make_game

GAME = {"peers": 4, "requests": 2, "candidates": 3, "rounds": 12, "agents": 2}
LAYOUT = make_game("trust", **GAME).layout
NAMES = column_names(LAYOUT, "own")
bounds = st.none() | st.integers(-3, 8).map(lambda half: half / 2)
conditions = st.builds(
    Condition,
    feature=st.sampled_from(["sales", "streak", "age", "step", "departures:cheat"]),
    above=bounds,
    at_most=bounds,
    period=st.integers(0, 5),
    phase=st.integers(0, 4),
    other=st.none() | st.sampled_from(["cheats", "since_change:sales", "since_departure:cheat:2"]),
    weight=st.sampled_from([0.25, 1.0]),
)


def rule(*conditions, head="cheat", option=1):
    return Rule(head=head, option=option, conditions=conditions, text="")


def holds(condition, state):
    value = state[condition.feature]
    if condition.period:
        value = (value - condition.phase) % condition.period
    if condition.other:
        value -= condition.weight * state[condition.other]
    is_above = condition.above is None or value > condition.above
    return is_above and (condition.at_most is None or value <= condition.at_most)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 1), st.lists(conditions, max_size=2)), max_size=3))
def test_the_last_rule_whose_conditions_all_hold_decides(drawn):
    rules = [rule(*own, option=option) for option, own in drawn]

    class Checked(RulePolicy):
        def act(self, turn):
            actions = super().act(turn)
            rows = np.concatenate([turn.observations, turn.remembered()], axis=-1)
            for row, action in zip(rows.reshape(4, -1), actions.reshape(4, -1), strict=True):
                state = dict(zip(NAMES, row.tolist(), strict=True))
                taken = [r.option for r in rules if all(holds(c, state) for c in r.conditions)]
                assert action.tolist() == [0, [0, *taken][-1], 0]
            return actions

    play(make_game("trust", 2, **GAME), Checked("", rules, Intended()), 0)


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ({"feature": "streak", "above": 4}, "streak is above 4"),
        ({"feature": "bad_streak", "at_most": 0}, "bad streak is 0"),
        (
            {"feature": "since_change:cheats", "above": 19},
            "cheats has not changed in the last 20 rounds",
        ),
        (
            {"feature": "since_change:cheats:3", "above": 39},
            "cheats has changed less than 3 times in the last 40 rounds",
        ),
        (
            {"feature": "since_departure:cheat", "at_most": 0},
            "it has deviated on “cheat” in the last round",
        ),
        ({"feature": "sales", "period": 10, "phase": 3, "at_most": 1}, "sales modulo 10 is 3 to 4"),
        (
            {"feature": "sales", "period": 10, "phase": 8, "at_most": 3},
            "sales modulo 10 is at least 8 or at most 1",
        ),
        (
            {"feature": "cheats", "other": "sales", "weight": 0.25, "at_most": -1},
            "cheats is at most 0.25 × sales − 1",
        ),
        (
            {
                "feature": "step",
                "period": 20,
                "other": "since_change:cheats",
                "weight": 1,
                "at_most": 0,
            },
            "cheats has not changed in the current period of 20 rounds",
        ),
    ],
)
def test_a_condition_in_words(condition, words):
    rules = numbered([rule(Condition(**condition))], LAYOUT, "own").rules
    (written,) = RuleWriter(LAYOUT, step_name="round").rules(rules)
    assert (written.text, written.conditions) == (f"If {words}, cheat.", [Condition(**condition)])


def stored_rules(tmp_path):
    rested = Condition(feature="since_change:cheats", above=2)
    base = RulePolicy("base", [rule(head="rate", option=2)], Intended())
    policy, path = RulePolicy("top", [rule(rested)], base), tmp_path / "rules.safetensors"
    save_policy(path, policy, LAYOUT)
    return policy, path


def test_stored_rules_replay_exactly_with_the_policy_under_them(tmp_path):
    (policy, path), game = stored_rules(tmp_path), make_game("trust", 20, **GAME)
    assert load_policy(path, LAYOUT).rules == policy.rules
    assert np.array_equal(play(game, load_policy(path, LAYOUT), 0), play(game, policy, 0))
    assert not np.array_equal(play(game, policy.base, 0), play(game, policy, 0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"option": 7}, "no option 7"),
        ({"option": -1}, "no option -1"),
        ({"head": "cheet"}, 'Did you mean "cheat"'),
        ({"conditions": [{"feature": "streek"}]}, 'Did you mean "streak"'),
        ({"conditions": [{"feature": "age", "other": "x"}]}, 'Unknown feature "x"'),
        ({"conditions": [{"feature": "age", "period": -2}]}, "period"),
        ({"conditions": [{"feature": "age", "above": math.nan}]}, "above"),
    ],
)
def test_a_stored_rule_that_does_not_fit_is_refused(change, message, tmp_path):
    _, path = stored_rules(tmp_path)
    card = json.loads(path.with_suffix(".json").read_text("utf-8"))
    card["rules"][0] |= change
    path.with_suffix(".json").write_text(json.dumps(card), "utf-8")
    with pytest.raises(InputError, match=rf"rules\.json.*{message}"):
        load_policy(path, LAYOUT)


def test_rules_that_need_a_memory_say_so_on_a_turn_without_one(tmp_path):
    game = make_game("trust", **GAME)
    turn = Turn(game.layout, game.reset(0), game.intended_actions(), 0)
    with pytest.raises(InputError, match="uses memory features"):
        stored_rules(tmp_path)[0].act(turn)


@pytest.mark.parametrize(("head", "last"), [(None, [0, 0]), ("whitewash", [1, 0])])
def test_after_an_ending_the_base_plays_and_a_stored_one_is_kept(head, last, tmp_path):
    policy = RulePolicy("ending", [rule()], Intended(), ending=Ending(step=3, head=head, option=1))
    save_policy(tmp_path / "p.safetensors", policy, LAYOUT)
    stored, taken = load_policy(tmp_path / "p.safetensors", LAYOUT), []
    game = make_game("trust", **GAME)
    play(game, stored, 0, lambda turn, _: taken.append(stored.act(turn)[0, 0, :2].tolist()))
    assert taken == [[0, 1]] * 3 + [last] + [[0, 0]] * 8
