"""The reproduction of Boella et al.: what is fitted, what is predicted, and what is drawn."""

import ast

import pytest

from repgym.audit.papers import reproduce
from repgym.audit.papers.boella2009 import fitted, outcomes
from support.data import ROOT


def test_the_calibration_imports_no_predicted_experiment():
    tree = ast.parse((ROOT / "results" / "forgery_calibration.py").read_text(encoding="utf-8"))
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert {name.split(".")[-1] for name in modules if "papers" in name} == {"fitted"}


def test_every_figure_of_the_paper_is_marked_and_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(outcomes, "RUNS", 2)
    claims = {
        c.id.removeprefix("boella2009-"): c for c in reproduce("boella2009", out=tmp_path).claims
    }
    shares = {
        name.removesuffix("-inauthentic-share"): c for name, c in claims.items() if "share" in name
    }
    assert {name: (claim.paper, claim.basis) for name, claim in shares.items()} == {
        "5": (0.63, "fitted"),
        "1": (0.28, "fitted"),
        "2": (0.01, "fitted"),
        "3": (0.12, "predicted"),
        "6": (0.16, "predicted"),
        "4": (0.007, "predicted"),
        "1-comeback": (0.41, "predicted"),
        "2-comeback": (0.01, "predicted"),
        "3-comeback": (0.12, "predicted"),
    }
    assert sum("reputation" in name for name in claims) == 12
    assert all(claim.basis for claim in claims.values())
    assert claims["threefold"].interval is not None
    assert len(list(tmp_path.glob("figures/*.svg"))) == 5
    assert "<small>predicted</small>" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", fitted.METRICS)
def test_a_run_is_sampled_forty_times(name):
    assert fitted.run({"peers": 10}, seed=0, worlds=2)[name].shape == (40, 2)


@pytest.mark.parametrize(
    ("figure", "precision"), [(0.63, 0.005), (0.007, 0.0005), (700, 50), (1400, 50), (100, 10)]
)
def test_a_figure_is_as_precise_as_it_is_printed(figure, precision):
    assert outcomes.printed_precision(figure) == pytest.approx(precision)
