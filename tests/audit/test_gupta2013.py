"""The reproduction of Gupta and Singh, against figures derived elsewhere."""

import re

import pytest

from repgym.audit.papers import gupta2013, reproduce

# At μ = 0.5 and x = 0.7 a cooperator gives 0.615572 and receives 0.712025 in a round.
# A newcomer receives 0.085899 at a reputation of 0.03, and 0.430512 at 0.3.
GIVES, RECEIVES, AT_FLOOR, AT_THREE_TENTHS = 0.615572, 0.712025, 0.085899, 0.430512


@pytest.fixture(scope="module")
def claims():
    experiments = (
        gupta2013.totals,
        gupta2013.break_even_rounds,
        gupta2013.best_exponents,
        gupta2013.mixed_payoffs,
        gupta2013.equilibria,
    )
    return {claim.id: claim for experiment in experiments for claim in experiment(0)}


@pytest.mark.parametrize(
    ("name", "expected", "status"),
    [
        ("equation-8", AT_FLOOR + 99 * RECEIVES - 100 * GIVES + 5, "reproduced"),
        ("equation-10", AT_FLOOR + 0.05, "reproduced"),
        ("equation-13", 100 * AT_FLOOR + 5, "reproduced"),
        ("equation-17", AT_THREE_TENTHS + 99 * RECEIVES - 100 * GIVES - 0.36, "reproduced"),
        ("equation-19", 100 * AT_THREE_TENTHS - 36, "reproduced"),
        ("equation-11", 8, "reproduced"),  # 0.712 / 0.0965 = 7.4
        ("equation-11-with-bonus", 6, "differs"),  # 0.762 / 0.1465 = 5.2
        ("equation-14", 60, "reproduced"),  # 0.6261 / 0.01055 = 59.3
        ("equation-20", 25, "differs"),
        ("equation-21", 25, "reproduced"),  # 0.6415 / 0.02594 = 24.7
        ("quickest-exponent", 0.5, "reproduced"),
        ("safe-reputation", 0.0360, "reproduced"),
        ("safe-exponent", 0.738, "close"),
        ("timing-3-rounds-b", 20 / 81 * 0.5, "reproduced"),
        ("timing-3-rounds-c", 20 / 81 * 0.5 + 0.03 / 9, "close"),
        ("timing-2-rounds-c", 6 / 36 * 0.5 + 0.03 / 4, "reproduced"),
        ("timing-equilibrium", 0, "reproduced"),
        ("timing-every-round-tempts", 3, "reproduced"),
        ("timing-every-round-fails", 0.03, "reproduced"),
    ],
)
def test_a_claim_has_its_derived_value(claims, name, expected, status):
    claim = claims[name]
    assert (claim.measured, claim.status) == (pytest.approx(expected, rel=5e-4, abs=1e-9), status)


@pytest.mark.slow
def test_all_papers_share_one_report_with_every_figure(tmp_path, monkeypatch):
    monkeypatch.setattr("repgym.audit.papers.boella2009.outcomes.RUNS", 2)
    claims = {claim.id: claim for claim in reproduce("all", out=tmp_path).claims}
    assert {path.stem for path in tmp_path.glob("figures/gupta2013-*")} == {
        "gupta2013-policies",
        *(f"gupta2013-figure-{number}" for number in (1, 3, 4, 5, 6, 7)),
    }
    assert {name.split("-")[0] for name in claims} >= {"gupta2013", "vu2014"}
    assert all(name in (tmp_path / "report.html").read_text(encoding="utf-8") for name in claims)
    assert all(re.match(r"(Section|Equation|Theorem) [\dIV]", c.source) for c in claims.values())
    repairs = {name for name, claim in claims.items() if claim.group == "repair"}
    assert {name for name in claims if name.endswith(("-derived", "-excess", "-sun"))} <= repairs
    assert claims["boella2009-1-inauthentic-share"].group == "fitted"
    assert claims["gupta2013-first-round"].status == "reproduced"
    assert claims["gupta2013-scale-free-0-paper"].status == "differs"
