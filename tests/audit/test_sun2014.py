"""The reproduction of Sun et al., against figures derived elsewhere."""

import pytest

from repgym.audit.papers import reproduce


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sun2014")
    claims = reproduce("sun2014", out=folder).claims
    return {claim.id.removeprefix("sun2014-"): claim for claim in claims}, folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected", "margin", "status"),
    [
        ("adjustment-factor", 0, 0, "reproduced"),
        # 0.3 × 0.5 + 0.7 × F(0.5) is 0.5 again, and the fixed point is unstable.
        ("encourages-sun-paper", 0, 0, "differs"),
        ("forgives-sun-paper", 0, 1e-6, "differs"),
        ("punishes-sun-paper", 0.3 * 0.5, 1e-9, "reproduced"),
        ("punishes-sun", 0.3 * 1, 1e-6, "reproduced"),
        ("forgives-sun", 1, 1e-6, "reproduced"),
        ("success-ebay", 0.72, 0.02, "differs"),  # From an independent trial.
    ],
)
def test_a_claim_has_its_derived_value(run, name, expected, margin, status):
    claim = run[0][name]
    assert (claim.measured, claim.status) == (pytest.approx(expected, abs=margin), status)


@pytest.mark.slow
def test_the_run_has_figures_2_and_4_to_8(run):
    assert {path.stem for path in run[1].glob("figures/*")} == {
        f"sun2014-figure-{number}" for number in (2, 4, 5, 6, 7, 8)
    }
