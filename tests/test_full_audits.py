"""The headline results. Most learners get fewer steps than users' do, to keep this short."""

from pathlib import Path

import pytest

from repgym.audit import audit
from support.data import public_file

pytestmark = pytest.mark.slow
SHORT = {"audit.learner_steps": 150_000}
# Beside the rule search, PPO would stop once the verdict is known.
PPO_ALONE = SHORT | {"audit.learners": "ppo"}


def test_the_derived_premium_holds_against_learners_too():
    result = audit("premium", SHORT)
    assert result.verdict == "holds"
    assert all(candidate.gain.high < result.tolerance for candidate in result.candidates)


@pytest.mark.parametrize(
    ("overrides", "exact_gain"),
    [({"premium": "none"}, 2.375), ({"premium": "paper", "identity_cost": 0.03}, 0.852511)],
)
def test_a_learner_reaches_95_percent_of_the_exact_gain(overrides, exact_gain):
    result = audit("premium", overrides | PPO_ALONE)
    learned = max(
        (c for c in result.candidates if c.kind == "learned"), key=lambda c: c.validation_gain
    )
    assert result.verdict == "broken"
    assert learned.gain.low >= 0.95 * exact_gain


def test_the_market_is_safe_against_a_baseline_that_beats_every_steady_bid():
    result = audit("premium-market")
    assert result.verdict == "no-exploit-found"  # The derived premium is made to deter cheating.
    returns = {play.name: play.validation_return for play in result.honest_plays}
    steady = [mean for name, mean in returns.items() if name.startswith("steady")]
    assert returns[result.baseline_policy] == max(returns.values()) > max(steady)
    assert returns[result.baseline_policy] > 1.2 * returns["intended"]
    assert "ppo-honest" in returns


def test_the_report_on_bitcoin_otc_states_its_share_of_last_sales(tmp_path):
    short = {"audit.learner_steps": 2000, "audit.test_worlds": 50}
    log = public_file("soc-sign-bitcoinotc.csv.gz")
    result = audit("premium-market", short, ratings=log, out=tmp_path)
    assert "16.5% of the rating log" in Path(result.report).read_text(encoding="utf-8")


def test_a_learner_reaches_90_percent_of_the_gain_from_throttling():
    result = audit("whitewash", PPO_ALONE | {"peers": 200, "audit.test_worlds": 8})
    # Over 500 rounds, the best steady share earns 0.1305 in each, and cooperating 0.0965.
    throttling = 500 * (0.1305 - 0.0965)
    learners = [c for c in result.candidates if c.kind == "learned" and c.misconduct == ["serve"]]
    assert max(learners, key=lambda c: c.validation_gain).gain.low >= 0.9 * throttling
    assert [each.misconduct for each in result.separate_verdicts] == ["whitewash"]


@pytest.mark.parametrize(
    ("scenario", "verdict"), [("timing", "holds"), ("timing-repeated", "broken")]
)
def test_learners_match_the_timing_solver(scenario, verdict):
    result = audit(scenario, PPO_ALONE)
    learned = max(c.gain.mean for c in result.candidates if c.kind == "learned")
    assert result.verdict == verdict
    assert learned == pytest.approx(result.exact_gain, abs=0.003)


def test_an_audit_runs_on_gnutella():
    # With service among neighbours, returns vary so much by degree that a verdict takes 300 worlds.
    short = {"service": "pooled", "rounds": 30, "audit.learner_steps": 5000, "audit.test_worlds": 8}
    result = audit("whitewash", short, graph=public_file("p2p-Gnutella04.txt"))
    assert (result.verdict, result.metrics["network_size"].mean) == ("broken", 10_876)


def test_a_forgery_audit_judges_forging_and_skipping_apart_on_gnutella_too():
    short = {"rounds": 6, "audit.learner_steps": 1000, "audit.learner_seeds": 1}
    short |= {"audit.test_worlds": 4}
    result = audit("forgery", short, graph=public_file("p2p-Gnutella04.txt"))
    assert [each.name for each in result.separate_verdicts] == ["forging", "skipping verification"]
