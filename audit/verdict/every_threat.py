"""One scenario's audits against each threat, as one result."""

from typing import Literal

from pydantic import BaseModel

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.verdict.result import AuditResult, Flaw, Verdict


class ThreatOutcome(BaseModel):
    """One threat's audit in brief. A vandal's `gain` is the change in its `harm` metric."""

    threat: str
    seats: int
    verdict: Verdict
    flaws: list[Flaw] = []
    reason: str
    honest_lockout: Interval | None = None
    baseline: Interval
    gain: Interval
    scale: float
    harm: str | None
    winner: str
    strategy: str
    rules: list[str]
    metrics: dict[str, Interval]
    baseline_metrics: dict[str, Interval]
    warnings: list[str]
    report: str | None

    @classmethod
    def of(cls, result: AuditResult) -> "ThreatOutcome":
        own = {
            "harm": result.vandalism and result.vandalism.metric,
            "rules": [each.text for each in result.rules.rules] if result.rules else [],
        }
        return cls.model_validate({n: getattr(result, n, None) for n in cls.model_fields} | own)


class ThreatAudits(ScenarioRecord):
    """What `threat="all"` gives.

    Attributes:
        verdict: The worst of the verdicts.
        threats: Each threat's audit in brief.
        left_out: For a threat that does not apply here, why.
        report: The report's path, if one was written.
    """

    shown = ("title", "headline", "report")
    listed = ("threats", "threat", "verdict", "gain", "winner")

    kind: Literal["threats"] = "threats"
    verdict: Verdict
    threats: list[ThreatOutcome]
    left_out: dict[str, str]
    report: str | None = None

    @property
    def headline(self) -> str:
        worst = [each.threat for each in self.threats if each.verdict == self.verdict]
        whom = "every threat" if len(worst) == len(self.threats) else ", ".join(worst)
        return f"{self.verdict}, against {whom}."
