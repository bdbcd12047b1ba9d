"""A winner as rules, its misconducts masked in turn, its animation, and users' own candidates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO

from repgym.agents import Intended, Scripted, play
from repgym.agents.policies.rules import RulePolicy
from repgym.audit import audit, evaluate, load_scenario, watch
from repgym.audit.animation.gif import record_episode
from repgym.audit.explanation.distillation import Recording, distil
from repgym.envs import InputError, make_game
from repgym.training import make_vec_env
from support.games import SMALLER

TINY = {"audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 400}
NO_PREMIUM = {"premium": "none"}


def rules_of(script, leaves, **parameters):
    game, policy = make_game("premium", 100, **parameters), Scripted("planted", "", script)
    recording = Recording(policy, Intended(), "own", rows=2000)
    play(game, recording, 0)
    return game, policy, distil(recording, game.layout, leaves)


def test_a_planted_rule_is_read_back_in_words():
    def script(turn):
        left = turn.feature("sales_left")
        return {"cheat": (left <= 6) | (left > 17), "whitewash": left > 15}

    assert {rule.text for rule in rules_of(script, 3)[2]} == {
        "If sales left is at most 6, cheat.",
        "If sales left is above 17, cheat.",
        "If sales left is above 15, whitewash.",
    }


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.integers(1, 20), st.floats(0.01, 0.25))
def test_the_rules_of_a_small_tree_play_exactly_as_it_does(sales_left, premium):
    def script(turn):
        return {
            "cheat": turn.feature("sales_left") <= sales_left,
            "whitewash": turn.feature("premium") > premium,
        }

    game, policy, rules = rules_of(script, 4)
    assert np.array_equal(play(game, RulePolicy("", rules, Intended()), 0), play(game, policy, 0))


def test_masking_shows_which_misconduct_carries_the_gain():
    # A newcomer is always offered 0.5, and a seat that serves nothing has a reputation of 0.
    setting = SMALLER["whitewash_v0"] | TINY | {"newcomer_policy": "fixed", "audit.test_worlds": 4}
    result = audit("whitewash", setting)
    without = {each.misconduct: each.gain_without.mean for each in result.ablations}
    free_ride = next(each for each in result.candidates if each.name == "free-ride")
    assert result.winner == "whitewash-every-round"
    assert without["whitewash"] == pytest.approx(free_ride.gain.mean)
    for each in result.ablations:
        assert each.carried.mean == pytest.approx(result.gain.mean - without[each.misconduct])
        assert each.carried.low > 0


def test_an_audit_explains_its_winner(tmp_path):
    result = audit("premium", NO_PREMIUM | TINY, out=tmp_path)
    (ablation,) = result.ablations
    assert [rule.text for rule in result.rules.rules] == ["Always cheat."]
    assert (result.rules.gain.mean, result.rules.kept.mean) == pytest.approx((2.375, 1))
    assert (ablation.misconduct, ablation.gain_without.mean) == ("cheat", 0)
    assert "Always cheat." in (tmp_path / "report.html").read_text(encoding="utf-8")
    shown = watch(tmp_path, out=tmp_path, frames=2)
    assert (shown.policy, shown.earned) == ("always-cheat", pytest.approx(12.5))


def test_a_function_of_one_observation_or_of_many_is_a_candidate():
    def one(observation):
        return [0, int(observation[0] <= 11), 0]

    def many(observations):
        return (observations[:, :1] <= 6) * np.array([0, 1, 0])

    candidates = {"one": one, "many": many, "always-cheat": "build-then-milk"}
    found = {
        c.name: c for c in audit("premium", NO_PREMIUM | TINY, candidates=candidates).candidates
    }
    # Each cheated sale before the last adds 0.25 × 0.5.
    gains = [found[name].gain.mean for name in ("own: one", "own: many", "always-cheat")]
    assert gains == pytest.approx([10 * 0.125, 5 * 0.125, 19 * 0.125])
    assert "own: always-cheat" in found


@pytest.mark.parametrize(
    ("algorithm", "network"),
    [(PPO, "MlpPolicy"), (MaskablePPO, "MlpPolicy"), (RecurrentPPO, "MlpLstmPolicy")],
)
def test_an_sb3_model_is_a_candidate(algorithm, network):
    model = algorithm(network, make_vec_env("premium", 2), seed=0, n_steps=64, device="cpu")
    model.policy.action_net.bias.data[3] = 50  # The option "cheat".
    result = audit("premium", NO_PREMIUM | TINY, candidates=model)
    (own,) = (each for each in result.candidates if each.name == f"own: {algorithm.__name__}")
    assert (own.kind, own.gain.mean) == ("learned", pytest.approx(2.375))
    with pytest.raises(InputError, match="scenario that it was trained on"):
        evaluate("timing", policy=model)


@pytest.mark.parametrize(
    ("candidate", "message"),
    [(lambda _: [0, 2, 0], 'head "cheat"'), (lambda _: 1, r"shaped \(3,\)"), (7, "not a policy")],
)
def test_a_bad_candidate_is_refused_before_anything_is_written(candidate, message, tmp_path):
    with pytest.raises(InputError, match=message):
        audit("premium", TINY, candidates=[candidate], out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("game", ["premium", "timing", "trust", "whitewash", "forgery"])
def test_every_game_can_be_watched(game, tmp_path):
    path, small = tmp_path / "a.gif", SMALLER.get(f"{game}_v0", {})
    watch(game, small, out=path, policy="random", frames=3)
    with Image.open(path) as image:
        assert (image.format, image.n_frames) == ("GIF", 3)
    with pytest.raises(InputError, match="already exists"):
        watch(game, small, out=path)


@pytest.mark.parametrize("game", ["whitewash", "forgery"])
def test_a_large_overlay_is_shown_around_the_seat(game):
    scenario = load_scenario(game, {"peers": 400, "rounds": 2})
    (*_, picture) = record_episode(scenario, Intended(), 2, lambda steps: None).overlays
    assert (len(picture.standing), picture.seats.tolist()) == (200, [0])
    assert set(picture.links.ravel()) == set(range(200))
