"""Other readings of the papers, against closed forms and independent trials."""

import networkx as nx
import pytest

from repgym.agents import Scripted
from repgym.agents.premium.solver import solve
from repgym.audit import audit, evaluate, simulate
from repgym.envs.premium.config import PremiumConfig


@pytest.mark.parametrize(
    ("premium", "cost", "share"),
    [
        ("paper", 0.03, 0.074),
        ("paper-lambda", 0.03, 0.012),
        ("paper-a7", 0.03, 0),
        ("paper-a7", 0.1, 0.023),
    ],
)
def test_each_reading_of_the_premium_gains_what_an_independent_trial_found(premium, cost, share):
    found = solve(PremiumConfig(premium=premium, identity_cost=cost))
    assert found.gain / found.intended_return == pytest.approx(share, abs=0.0005)


def test_if_attempts_come_first_only_those_whom_the_floor_tempts_go_on():
    # Half try at once, so W is at its peak, and the offer is Rmin. The rest never try again.
    setting = {
        "round_order": "attempts-first",
        "topology": "regular",
        "rounds": 30,
        "metric_window": 5,
    }
    found = simulate("whitewash", setting, episodes=20).metrics["whitewash_rate"]
    assert found.mean == pytest.approx(0.03, abs=0.006)


def test_on_a_star_the_hub_gains_by_its_load(tmp_path):
    # Each leaf asks the hub for 1, and the hub asks each for 1/8. Serving nothing saves 0.5^0.7 of
    # that. A leaf's reputation is then worth more than it saves, and the hub's is not.
    star = {"service": "neighbours", "permanent_identities": True, "rounds": 20, "serve_levels": 2}
    star |= {"audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 200}
    hubs = Scripted("hubs", "", lambda turn: {"serve": 2 * (turn.feature("degree") > 1)})
    result = audit("whitewash", star, graph=nx.star_graph(8), out=tmp_path, candidates=[hubs])
    gives, receives = 0.5**0.7, 0.5**0.49
    leaf, hub = result.gain_by_position
    assert (leaf.span, hub.span, leaf.seats + hub.seats) == ("1", "8 to 15", 200)
    assert hub.gain.mean == pytest.approx(20 * (8 * gives - receives), rel=0.02)
    assert leaf.gain.mean <= 20 * (1 - receives)
    assert "Its gain by degree" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_below_a_threshold_of_service_throttling_earns_nothing():
    setting = {"peers": 10, "rounds": 50, "service_threshold": 0.615}
    found = evaluate("whitewash", setting, policy="throttle", episodes=2)
    assert found.policy_return.mean == pytest.approx(-50 * 0.3)
