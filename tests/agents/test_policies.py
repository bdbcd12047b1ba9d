"""Scripts do what their names say, and stored policies come back whole."""

import json

import numpy as np
import pytest
import safetensors.numpy

from repgym.agents import Random, Scripted, WithoutMisconduct, load_policy, play, save_policy
from repgym.agents.catalog import named_policies
from repgym.agents.policies.network import Encoder, NetworkPolicy
from repgym.audit import simulate
from repgym.envs import InputError, make_game
from support.games import on_every_game

GROWTH = 0.25 / 0.728
NO_MISTAKES = {"false_reliable_rate": 0, "false_unreliable_rate": 0}
NEVER_CAUGHT = {
    "false_reliable_rate": 1,
    "false_unreliable_rate": 0,
    "advertising_share": 0.9,
    "badmouthing_share": 0,
}


@pytest.mark.parametrize(
    ("script", "parameters", "expected"),
    [
        ("always-cheat", {"sales": 2, **NEVER_CAUGHT}, 1.25 * (1 + GROWTH / 2)),
        ("cheat-then-whitewash", {"identity_cost": 0.01}, 20 * 0.625 - 19 * 0.01),
        ("build-then-milk", {"sales": 4, **NO_MISTAKES}, 2 * (0.5 + 1.25 * (0.5 + GROWTH / 2))),
        ("cut-corners", {"rating_grades": 5, "premium": "none"}, 19 * 0.5 * (1 + 0.25 / 4) + 0.625),
        ("underbid", {"providers": 2, "clients": 2, "rounds": 4, "premium": "none"}, 0.25 * 4.25),
        (
            "cheat-at-closing",
            {"providers": 2, "clients": 2, "rounds": 4, "premium": "none", "resident_margin": 0},
            0.25 * 4.5,
        ),
        (
            "low-ball",
            {
                "providers": 2,
                "clients": 2,
                "rounds": 4,
                "seats_have_goods": False,
                "identity_cost": 0.1,
            },
            4 * 0.25 - 3 * 0.1,
        ),
    ],
)
def test_a_script_earns_what_its_play_implies(script, parameters, expected):
    earned = simulate("premium", parameters, policy=script, episodes=50).metrics["seat_return"]
    assert (earned.low, earned.high) == pytest.approx((expected, expected))


@on_every_game
def test_every_named_policy_plays_and_masking_removes_all_misconduct(case):
    game = case.game(worlds=8)
    misconduct = [decision.name for decision in game.decisions if decision.role == "misconduct"]
    if case.type.name == "whitewash":
        misconduct.remove("serve")  # Its rate counts serving more than is due too.
    play(game, Random(), 0)
    assert any(game.decision_tallies()[name].total.any() for name in misconduct)
    for policy in named_policies(case.type, game.config):
        play(game, WithoutMisconduct(policy), 0)
        assert not any(game.decision_tallies()[name].total.any() for name in misconduct)


@pytest.fixture
def stored(tmp_path):
    game, generator = make_game("premium", 16, providers=3), np.random.default_rng(0)
    layers = [
        (
            generator.standard_normal(shape, np.float32),
            generator.standard_normal(shape[0], np.float32),
        )
        for shape in ((8, 20), (11, 8))
    ]
    policy = NetworkPolicy("net", "Random weights.", Encoder.of(game.layout), layers)
    save_policy(tmp_path / "net.safetensors", policy, game.layout)
    return game, policy, tmp_path / "net.safetensors"


def test_a_loaded_policy_plays_like_the_saved_one(stored):
    game, policy, path = stored
    assert np.array_equal(play(game, load_policy(path, game.layout), 0), play(game, policy, 0))


def edit_card(path, **changes):
    card = path.with_suffix(".json")
    card.write_text(json.dumps(json.loads(card.read_text()) | changes))


def edit_tensor(path, value):
    safetensors.numpy.save_file(safetensors.numpy.load_file(path) | {"layers.1.bias": value}, path)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:200]), "not a whole safetensors"),
        (lambda path: path.with_suffix(".json").unlink(), "cannot be read"),
        (lambda path: path.with_suffix(".json").write_text("{"), "line 1: not whole JSON"),
        (lambda path: edit_card(path, format_version=99), "Upgrade repgym"),
        (lambda path: edit_card(path, heads=[["cheat", 2]]), "scenario that it was trained on"),
        (lambda path: edit_tensor(path, np.zeros(3, np.float32)), "do not fit"),
        (lambda path: edit_tensor(path, np.full(11, np.nan, np.float32)), "finite"),
    ],
)
def test_a_damaged_policy_names_its_cause(stored, damage, cause):
    game, _, path = stored
    damage(path)
    with pytest.raises(InputError, match=cause):
        load_policy(path, game.layout)


@pytest.mark.parametrize("options", [0.5, np.nan, "yes", [1, 0, 1]])
def test_a_script_that_gives_no_option_is_refused(options):
    script = Scripted("mine", "", lambda turn: {"cheat": options})
    with pytest.raises(InputError, match='"mine" must give the head "cheat" a whole number'):
        play(make_game("premium", 2), script, 0)
