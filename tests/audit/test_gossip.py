"""Audits of the gossip game, on a small network, and what their reports show."""

import numpy as np
import pytest

from repgym.audit import audit
from repgym.audit.report import audit_report
from repgym.audit.verdict.sentences import allowed_actions

SMALL = {"peers": 20, "links_per_peer": 5, "rounds": 20, "warm_up": 20}
BRIEF = {"audit.learners": "rules", "audit.learner_steps": 1, "audit.test_worlds": 8}

pytestmark = pytest.mark.slow


def test_a_report_draws_both_scores_term_by_term_and_says_that_the_attack_is_not_pruned():
    result = audit("gossip-cve", SMALL | BRIEF | {"audit.misconduct": "serve_aggregate"})
    assert (result.verdict, result.flaws) == ("broken", ["exploit"])
    attacker, honest = result.timeline.terms.values()
    assert min(attacker["P3: missing deliveries"]) < -0.5 < min(honest["P3: missing deliveries"])
    assert np.sum([*attacker.values()], axis=0).min() > 0
    page = audit_report(result)
    assert "term by term" in page
    assert "keeps a positive score, and is not pruned" in page


def test_a_score_that_graylists_honest_peers_is_broken():
    starved = {"rate": 1, "score.topics.*.time_in_mesh_weight": 0}
    result = audit("gossip-defaults", SMALL | BRIEF | starved | {"score.implementation": "go"})
    assert "locks-out-honest" in result.flaws
    assert result.honest_lockout.low > 0.1
    assert "P3 expects more traffic than messages has" in " ".join(result.remarks)


@pytest.mark.parametrize("threat", ["coalition", "sybil", "vandal"])
def test_allies_gain_from_withholding_and_many_vandals_delay_messages(threat):
    setting = SMALL | BRIEF | {"agents": 16, "deadline": 0.25, "audit.test_worlds": 32}
    result = audit("gossip-cve", setting, threat=threat)
    assert (result.verdict, result.seats) == ("broken", 16), result.reason
    assert result.metrics["honest_delivery"].high < result.baseline_metrics["honest_delivery"].low
    told = allowed_actions(result)
    assert "the whole topic block (and likewise aggregate, subnet_1, subnet_2, subnet_3);" in told
    assert "forward 50% of aggregate" not in told
