"""What the engine gives every study: rounds that depend on outcomes, and stored work."""

from pathlib import Path

import pytest

from repgym.audit import compare, load_scenario
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.studies.engine import Round, Setting, Study, Summary
from repgym.audit.studies.queue import AuditQueue
from repgym.audit.studies.variations import Choice
from repgym.envs import InputError
from repgym.training.executors import Inline
from repgym.training.executors.progress import SILENT
from support.rules import write_rule

pytestmark = pytest.mark.slow

TINY = {"audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 40}


class Threshold(ScenarioRecord):
    headline: str
    between: tuple[float, float]
    reused: int
    report: str | None = None


class Bisection(Study):
    """Looks for the least cost of an identity at which the mechanism holds."""

    verb, flags, evaluator = "sweep", (), AuditQueue

    def __init__(self, base):
        self.base, self.low, self.high = base, 0.0, 0.4

    def propose(self):
        for _ in range(3):
            middle = (self.low + self.high) / 2
            setting = Setting.of(self.base, {"identity_cost": Choice(middle, middle)})
            (trial,) = yield Round("Bisecting", [setting])
            if trial.outcome.verdict == "broken":
                self.low = middle
            else:
                self.high = middle

    def summarise(self, history, run):
        found = {"headline": "Found it.", "between": (self.low, self.high)}
        return Summary(Threshold(**self.record_fields(), **found, reused=history.reused))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_round_follows_from_the_last_and_no_audit_is_repeated(tmp_path, monkeypatch):
    # Judges never err, so a cheat gains γ(1 − φ) = 1/8 and always costs an identity.
    base = load_scenario("premium", TINY | {"premium": "none", "detector_error": 0, "sales": 5})
    (page := tmp_path / "page.html.jinja").write_text('{% extends "study.html.jinja" %}')
    monkeypatch.setattr(Bisection, "template", str(page))
    for reused in (0, 3):
        result = Bisection(base).run("run", False, SILENT, Inline())
        assert (result.between, result.reused) == (pytest.approx((0.1, 0.15)), reused)
    assert "Found it." in Path(result.report).read_text(encoding="utf-8")


def test_a_comparison_is_not_resumed_with_other_settings():
    options = {"out": "run", "resume": True, "executor": Inline()}
    compare("trust-small", ["ebay"], TINY | {"rounds": 8}, **options)
    with pytest.raises(InputError, match="rounds = 8, not 9"):
        compare("trust-small", ["ebay"], TINY | {"rounds": 9}, **options)


def test_an_audit_that_fails_ends_a_comparison_and_keeps_the_finished_ones(tmp_path):
    header = "    def reset(self, worlds, peers):\n"
    rule = write_rule(tmp_path, (header, f"{header}        assert peers != 11, 'Odd'\n"))
    setting = TINY | {"rounds": 8, "peers": 11}
    with pytest.raises(InputError, match="Odd"):
        compare("trust-small", ["ebay", rule], setting, out="run", executor=Inline())
    assert [path.parent.name for path in Path("run").rglob("result.json")] == ["1-ebay"]
