"""The reproduction of Vu, Zhang and Aberer, against figures derived elsewhere."""

import numpy as np
import pytest

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.papers import reproduce
from repgym.audit.papers.claims import judge
from repgym.audit.papers.vu2014 import cheating_pays
from repgym.envs.premium_v0 import PremiumConfig


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vu2014")
    claims = reproduce("vu2014", out=folder).claims
    return {claim.id.removeprefix("vu2014-"): claim for claim in claims}, folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected", "margin", "status"),
    [
        ("theorem-1-i-derived", 0, 0, "reproduced"),
        ("theorem-1-ii-derived", 0, 0, "reproduced"),
        ("theorem-1-ii-paper", 0.47, 0.05, "differs"),  # From an independent trial.
        ("theorem-1-iii-honest", 1 / 0.1**3, 70, "reproduced"),
        ("theorem-1-iii-cheater", 1 / 0.9**3, 0.002, "reproduced"),
        ("theorem-2-discount", 0, 1e-9, "reproduced"),
        ("theorem-2-loss", 1.6, 1e-9, "reproduced"),
        ("theorem-2-loss-in-text", 1.6, 1e-9, "close"),
        # One sale in 64 ends an identity, and each identity loses 1.6 less what it is cut short.
        ("theorem-2-loss-with-mistakes", 1.6 * (1 + 1000 / 64) * 0.976, 0.6, "differs"),
        ("risk-chance-of-a-cheat", 2 / 21, 0.001, "differs"),
    ],
)
def test_a_claim_has_its_derived_value(run, name, expected, margin, status):
    claim = run[0][name]
    assert (claim.measured, claim.status) == (pytest.approx(expected, abs=margin), status)


@pytest.mark.slow
def test_the_run_has_figures_2_to_6_and_every_claim(run):
    claims, folder = run
    assert {path.name for path in folder.glob("figures/vu2014-*")} == {
        f"vu2014-figure-{n}.svg" for n in range(2, 7)
    }
    assert all(name in (folder / "report.html").read_text(encoding="utf-8") for name in claims)


def test_a_high_first_bid_makes_cheating_pay_only_under_the_paper_premium():
    # Of two sales, the first is worth cheating on if γP > D((1 + γ)f + ξ). At ξ = 0.03 and
    # P = 0.5 that is 0.125 against 0.069 with the paper's f, and 0.151 with the derived one.
    bids = np.array([1, 0.6])
    assert cheating_pays(PremiumConfig(premium="paper", identity_cost=0.03), bids)
    assert not cheating_pays(PremiumConfig(premium="derived", identity_cost=0.03), bids)


@pytest.mark.parametrize(
    ("relation", "paper", "status"),
    [
        ("=", 1.15, "reproduced"),
        ("=", 1.2, "close"),
        ("=", 1.34, "differs"),
        ("=", 0, "differs"),
        ("≤", 2, "reproduced"),
        ("≥", 2, "differs"),
        ("≤", 0.81, "close"),
        ("≤", 0.79, "differs"),
    ],
)
def test_a_claim_outside_the_wider_interval_is_close_within_a_quarter(relation, paper, status):
    measured = Interval(mean=1, low=0.9, high=1.1)
    assert (
        judge("x", "", relation=relation, paper=paper, measured=measured, method="").status
        == status
    )
