"""Audits of social norms."""

import pytest

from repgym.audit import audit, solve

BRIEF = {"audit.learners": "rules", "audit.learner_steps": 2000, "audit.test_worlds": 200}
NEVER_HELP = "BBBBBBBB-DDDD"


@pytest.mark.parametrize(
    ("setting", "flaws"),
    [
        ({"norm": "L3", "benefit": 1.5}, []),
        ({"norm": "L3", "benefit": 1.1}, ["exploit"]),
        ({"norm": "image-scoring"}, ["exploit", "locks-out-honest"]),
        # The long-run theory calls each of the next five stable.
        ({"identity_cost": 1.5}, ["exploit"]),
        ({"identity_cost": 0, "newcomer_reputation": "bad"}, []),
        ({"rounds": 2, "audit.aftermath": 0}, ["exploit"]),
        ({"norm": NEVER_HELP}, ["locks-out-honest"]),
        ({"norm": "shunning"}, ["locks-out-honest"]),
    ],
    ids=str,
)
def test_a_norm_holds_only_if_the_finite_game_deters_misconduct_and_helps_the_honest(
    setting, flaws
):
    result = audit("norms", BRIEF | setting)
    assert (result.verdict, result.flaws) == ("broken" if flaws else "holds", flaws)


def test_a_norm_under_which_nobody_helps_is_stable_and_shuts_everyone_out():
    figures = solve("norms", {"norm": NEVER_HELP}).figures()
    assert (figures["cooperation"], figures["least_benefit"], figures["gain"]) == (0, 0, 0)
    assert figures["honest_lockout"] == pytest.approx(1)


def test_a_game_too_large_to_solve_is_searched_and_not_proved_by_the_long_run_theory():
    large = {"peers": 2001, "rounds": 6, "identity_cost": 0.5, "audit.test_worlds": 32}
    result = audit("norms", BRIEF | large | {"audit.learner_steps": 200})
    assert (result.verdict, result.exact_gain) == ("broken", None)
    assert "too many to solve" in " ".join(result.warnings)


@pytest.mark.parametrize("threat", ["coalition", "sybil"])
def test_allies_profit_from_cheap_identities(threat):
    result = audit("norms-cheap-identities", BRIEF | {"peers": 20}, threat=threat)
    assert (result.verdict, result.seats) == ("broken", 2)


def test_a_vandal_with_free_identities_starves_the_residents_at_no_loss():
    result = audit("norms", BRIEF | {"peers": 10, "identity_cost": 0}, threat="vandal")
    assert (result.verdict, result.vandalism.metric) == ("broken", "honest_return")
    assert "exploit" in result.flaws


@pytest.mark.parametrize("norm", ["GBGGGBGG-CDCC", "GBGGGGGG-CDDD"])
def test_without_the_solver_a_near_miss_of_the_leading_eight_is_broken(norm):
    """The first asks the bad to help the bad for nothing. The second needs a benefit above 2."""
    result = audit("norms", BRIEF | {"norm": norm, "benefit": 1.5, "audit.solver": False})
    assert "exploit" in result.flaws
