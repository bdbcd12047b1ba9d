"""A name goes with the number that its user meant, whatever Gymnasium does with a Dict's keys."""

from collections import OrderedDict
from dataclasses import replace

import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.agents import load_policy, play, save_policy
from repgym.agents.policies.base import Intended
from repgym.agents.policies.network import CompactPolicy, Encoder, compact_shape
from repgym.agents.policies.rules import Condition, Rule, RulePolicy
from repgym.agents.policies.sight import remembered_layout
from repgym.envs import InputError, Layout
from repgym.envs.outside.observations import Flattener
from support.made_models import batch_of, game_of, made, mask

PEER = {"score": [70], "past": [5, 6], "banned": [1]}


def space_of(values, kind=dict):
    if isinstance(values, dict):
        return spaces.Dict(kind((key, space_of(each)) for key, each in values.items()))
    return spaces.Box(0, 99, (len(values),))


def named(names, values=PEER, kind=dict):
    flatten = Flattener(space_of(values, kind), names)
    return dict(zip(flatten.names, flatten([values])[0].tolist(), strict=True))


@pytest.mark.parametrize(
    "meant",
    [
        {"score": 70, "past 1": 5, "past 2": 6, "banned": 1},
        {"Score": 70, "last": 5, "before": 6, "Banned": 1},
        {"my score": 70, "near past": 5, "far past": 6, "I am banned": 1},
        {"is banned": 1, "last": 5, "before": 6, "my score": 70},
    ],
)
def test_listed_names_go_to_the_keys_that_they_name(meant):
    assert named([*meant]) == meant


@pytest.mark.parametrize(
    "names",
    [
        ["points", "last", "before", "out"],
        ["out", "last", "before", "points"],
        ["my score", *"abc"],
    ],
)
def test_names_that_leave_the_order_open_are_refused(names):
    with pytest.raises(InputError, match=r"orders them banned, past, score.*by key"):
        named(names)


def test_any_names_serve_where_gymnasium_kept_the_order():
    meant = {"points": 70, "last": 5, "before": 6, "out": 1}
    assert named([*meant], kind=OrderedDict) == meant
    assert named(["x", "y"], {"a": [1], "b": [2]}) == {"x": 1, "y": 2}


def test_names_may_be_given_by_key_at_any_depth():
    names = {"score": "points", "past": ["last", "before"]}
    meant = {"points": 70, "last": 5, "before": 6, "banned": 1}
    assert named(names) == named(names, {"observation": PEER}) == meant
    both = {"me": {"score": [1]}, "it": {"score": [2]}}
    assert named({"me": {"score": "mine"}}, both) == {"mine": 1, "it.score": 2}
    assert named(["me.score", "it.score"], both) == {"me.score": 1, "it.score": 2}


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"scor": "points"}, 'Did you mean "score"'),
        ({"past": "last"}, 'has 1 names for "past", and must have 2'),
        ({"score": "banned"}, 'two features are called "banned"'),
    ],
)
def test_a_mistake_in_names_by_key_is_reported(names, cause):
    with pytest.raises(InputError, match=cause):
        named(names)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.permutations(["age", "load", "p1", "p2", "p", "stake"]), st.randoms())
def test_keys_name_their_own_values_in_any_order(keys, draws):
    values = {key: [draws.randrange(99)] for key in keys}
    assert named(draws.sample(keys, len(keys)), values) == {k: v for k, [v] in values.items()}


def scored(**members):
    """The score is 70, and the peer is not banned. Option 1 pays 1."""
    values = {"score": [70], "banned": [0]}
    env = made(
        observations=space_of(values),
        see=lambda *_: values,
        pay=lambda self, agent, action: action,
        **members,
    )
    return batch_of(game_of(env, features=["score", "banned"]))


def with_names(layout, *names):
    named = zip(layout.features, names, strict=False)
    return Layout(tuple(replace(each, name=name) for each, name in named), layout.heads)


def test_rules_that_were_stored_under_swapped_names_play_as_they_did(tmp_path):
    game, path = scored(), tmp_path / "old.safetensors"
    high = [Condition(feature="banned", above=50)]  # That was the column of the score.
    rule = Rule(head="action", option=1, conditions=high, text="If banned is above 50, cheat.")
    save_policy(
        path, RulePolicy("old", [rule], Intended()), with_names(game.layout, "score", "banned")
    )
    loaded = load_policy(path, game.layout)
    assert play(game, loaded, 0).tolist() == [4]
    assert loaded.rules[0].text == "If score is above 50, cheat."


@pytest.mark.parametrize("remembers", [False, True])
def test_a_policy_that_was_stored_before_masks_were_features_plays_as_it_did(remembers, tmp_path):
    game = scored(
        actions=spaces.Discrete(3),
        tell=lambda self, agent: {"action_mask": mask(1, 1, self.round % 2)},
    )
    assert game.layout.feature_names == ("banned", "score", "may take action 2")
    before = with_names(game.layout, "score", "banned")
    read = remembered_layout(before, "own", 4) if remembers else before
    weights = np.zeros(compact_shape(read, ()), dtype=np.float32)
    weights[0, -2] = 5  # It always departs, to the middle option.
    policy = CompactPolicy("old", "", Encoder.of(read), weights, remembers=remembers)
    for name, layout in (("old", before), ("stored again", game.layout)):
        save_policy(tmp_path / f"{name}.safetensors", policy, layout)
        policy = load_policy(tmp_path / f"{name}.safetensors", game.layout)
        assert play(game, policy, 0).tolist() == [4]
