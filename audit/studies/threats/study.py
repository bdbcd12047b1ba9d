"""One scenario's audits against each threat, as one result."""

from functools import partial
from typing import Any, Literal

from repgym.audit.examination import weaker_threats
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.scenario.settings import EVERY_THREAT
from repgym.audit.search.user_policies import Candidates, user_candidates
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.studies.engine import History, Round, Run, Sampler, Setting, Study, Summary
from repgym.audit.studies.queue import AuditQueue
from repgym.audit.studies.tables import AuditSummary, FinishedAudit
from repgym.audit.verdict.result import WORST_FIRST, Verdict
from repgym.audit.verdict.sentences import MODEL, assumptions, costs
from repgym.audit.verdict.setups import newcomer_setups


class ThreatOutcome(FinishedAudit):
    """One threat's audit in brief, and the path of its `report` if one was written."""

    threat: str
    seats: int
    report: str | None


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


class ThreatStudy(Study[AuditSummary, ThreatAudits]):
    """One round for each threat, so that allies can use the learners of a weaker threat."""

    verb = "audit"

    def __init__(self, base: Scenario, candidates: Candidates) -> None:
        self.base, self.candidates = base, candidates
        self.scenarios, self.left_out = base.under_each_threat()
        self.flags = ["--threat", EVERY_THREAT, *user_candidates(base, candidates).flags]
        self.evaluator = partial(AuditQueue, stop_at_failure=True, one_at_a_time=True)

    def open(self, folder: RunFolder, overwrite: bool, resume: bool) -> None:
        folder.open(self.base.for_audit(), [self.verb, *self.flags], overwrite, resume)

    def propose(self) -> Sampler[AuditSummary]:
        audited: dict[str, list[object]] = {}
        for threat, scenario in self.scenarios.items():
            needed = [_training_inputs(each) for each in weaker_threats(scenario.for_audit())]
            setting = Setting(
                scenario,
                key=threat,
                label=threat,
                candidates=user_candidates(scenario, self.candidates),
                weaker_threats=[name for name, inputs in audited.items() if inputs in needed],
            )
            yield Round(f"Auditing against the threat {threat}", [setting])
            audited[threat] = _training_inputs(scenario.for_audit())

    def summarise(self, history: History[AuditSummary], run: Run) -> Summary[ThreatAudits]:
        outcomes = []
        for setting, outcome in history.trials:
            own = run.folder and RunFolder(run.folder.path / str(outcome.folder))
            report = str(own.report) if own else None
            outcomes.append(ThreatOutcome(**dict(outcome), threat=setting.key, report=report))
        result = ThreatAudits(
            **self.record_fields(),
            verdict=min((each.verdict for each in outcomes), key=WORST_FIRST.index),
            threats=outcomes,
            left_out=self.left_out,
        )
        return Summary(result)

    def page_text(self, result: ThreatAudits) -> dict[str, Any]:
        """The sentences that its page shares with an audit's."""
        from repgym.audit.verdict.sentences import ATTACKERS

        rows = [
            {
                "outcome": each,
                "who": ATTACKERS[each.threat].format(seats=each.seats),
                "costs": costs(result.facts, each.baseline_metrics, each.metrics),
            }
            for each in result.threats
        ]
        return {"rows": rows, "model": MODEL, "assumptions": assumptions(result)}


def _training_inputs(scenario: Scenario) -> list[object]:
    """Two audits in which these are equal train the same learners."""
    return [scenario.settings, *(setup.scenario.config for setup in newcomer_setups(scenario))]
