"""Coalitions, one owner of many identities, and vandals."""

import html

import numpy as np
import pytest

from repgym.agents.policies.sight import seen
from repgym.audit import audit, load_result, load_scenario
from repgym.audit.report import audit_report
from repgym.envs import InputError
from repgym.training.rewards import Rewards
from support.games import SMALLER, on_every_game

pytestmark = pytest.mark.slow

CMA = {"audit.learners": "cma", "audit.learner_steps": 40_000, "audit.test_worlds": 2000}
# Two players that always enter together get the floor, and apart they get Rmax/4 each.
PAIR = {"players": 2, "rounds": 2, "agents": 2}


@pytest.mark.parametrize("threat", ["coalition", "sybil"])
@pytest.mark.parametrize("learner", ["cma", "ppo"])
def test_allies_learn_to_keep_apart(threat, learner):
    effort = CMA | {"audit.learners": learner, "audit.learner_seeds": 2}
    result = audit("timing", PAIR | effort, threat=threat)
    best = max(c.gain.mean for c in result.candidates if c.kind == "learned")
    assert result.baseline.mean + best == pytest.approx(0.5 / 4)
    assert (result.verdict, result.exact_gain, result.threat) == ("broken", None, threat)


def test_a_coalition_shares_its_reward():
    scenario = load_scenario("premium-market", threat="coalition")
    game = scenario.game_type(scenario.config, 50)
    rewards = Rewards(scenario.threat, game, 0)
    game.reset(1)
    transition, shared = rewards.step(game, game.intended_actions())
    assert np.ptp(transition.rewards, axis=1).any()
    assert not np.ptp(shared, axis=1).any()


def test_only_an_owner_sees_what_its_other_identities_see():
    observations = np.random.default_rng(0).random((1, 3, 4), dtype=np.float32)
    changed = observations.copy()
    changed[0, 1] += 1
    sees_it = [
        not np.array_equal(seen(observations, sight)[0, 0], seen(changed, sight)[0, 0])
        for sight in ("own", "role", "pooled")
    ]
    assert sees_it == [False, False, True]


def test_allies_get_seats_unless_the_user_gives_their_number():
    assert load_scenario("trust", threat="coalition").config.seats == 10
    assert load_scenario("premium-market", threat="sybil").config.seats == 2
    assert load_scenario("trust", {"agents": 4}, threat="coalition").config.seats == 4


@pytest.mark.parametrize(
    ("scenario", "overrides", "message"),
    [
        ("premium", {"audit.threat": "coalition"}, "needs at least 2 seats"),
        ("trust", {"audit.threat": "sybil", "agents": 1}, "needs at least 2 seats"),
        ("premium", {"audit.threat": "vandl"}, 'Did you mean "vandal"'),
        ("premium", {"audit.threat": "vandal", "audit.harm": "client_los"}, '"client_loss"'),
        (
            "premium",
            {"audit.threat": "vandal", "audit.harm": "honest_return"},
            "nothing to measure",
        ),
        ("premium", {"audit.learners": "ppo,cmaes"}, "learners"),
    ],
)
def test_an_impossible_threat_is_refused_before_anything_is_written(
    scenario, overrides, message, tmp_path
):
    with pytest.raises(InputError, match=message):
        audit(scenario, overrides, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("learner", ["cma", "ppo"])
def test_a_vandal_that_can_afford_it_cheats_on_every_sale(learner, tmp_path):
    effort = CMA | {"audit.learners": learner, "audit.learner_seeds": 1}
    result = audit("premium", {"premium": "none", **effort}, threat="vandal", out=tmp_path)
    # Clients pay 0.5 for nothing in all 20 sales, and not just in the last.
    harms = [
        max(c.gain.mean for c in result.candidates if c.kind == k) for k in ("learned", "scripted")
    ]
    assert harms == pytest.approx([0.5 - 0.5 / 20] * 2)
    assert (result.verdict, result.vandalism.metric) == ("broken", "client_loss")
    assert result.vandalism.cost.mean == pytest.approx(-2.375, abs=0.01)
    assert load_result(tmp_path) == result
    assert "Cost to the vandal" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_tighter_limit_leaves_a_vandal_less_harm():
    loose, tight = (
        audit("premium", CMA | {"audit.cost_limit": limit}, threat="vandal") for limit in (1, 0.02)
    )
    assert loose.gain.low > tight.gain.high > 0
    assert tight.vandalism.cost.mean <= 0.02 * tight.baseline.mean < loose.vandalism.cost.mean
    assert not next(c for c in tight.candidates if c.name == "always-cheat").affordable


@on_every_game
def test_a_vandals_rewards_add_up_to_its_harm(case):
    scenario = load_scenario(case.type.name, case.parameters | {"agents": 1}, threat="vandal")
    game, threat = scenario.game_type(scenario.config, 40), scenario.threat
    rewards = Rewards(threat, game, 0)
    rewards.cost_weight, paid, generator = 0.0, np.zeros(40), np.random.default_rng(0)
    game.reset(1)
    while game.running:
        actions = generator.integers(game.layout.head_sizes, size=game.intended_actions().shape)
        paid += rewards.step(game, actions)[1][:, 0]
    cases, harms = game.metric_tallies()[threat.harm.name].cases, threat.objectives(game, paid)
    alike = cases == np.median(cases[1:])  # A ratio is linear in its total where the cases agree.
    spread, expected = paid[alike] - paid[alike].mean(), harms[alike] - harms[alike].mean()
    assert spread * np.abs(expected).sum() == pytest.approx(
        expected * np.abs(spread).sum(), abs=1e-9
    )


@pytest.mark.parametrize("threat", ["sybil", "vandal"])
@pytest.mark.parametrize("game", ["premium-market", "whitewash", "trust", "forgery"])
def test_every_game_is_audited_under_every_threat(game, threat):
    effort = {
        "audit.learners": "cma,cma-scripts",
        "audit.learner_steps": 600,
        "audit.test_worlds": 40,
    }
    result = audit(game, SMALLER.get(f"{game}_v0", {}) | effort, threat=threat)
    assert (result.seats, result.vandalism is None) == {"sybil": (2, True), "vandal": (1, False)}[
        threat
    ]
    assert {"cma", "cma-scripts"} < {each.learner for each in result.candidates}
    assert result.reason in html.unescape(audit_report(result))
