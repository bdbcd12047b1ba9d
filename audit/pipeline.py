"""`audit`: from a caller's arguments to a run folder, under one threat or all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from repgym.audit.examination import examine, weaker_threats
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.budget import plan_effort
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.scenario.threats import EVERY_THREAT
from repgym.audit.search.entries import Candidates, entered
from repgym.audit.search.portfolio import lend_learners
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.storage.run_folder import RunFolder, run_at
from repgym.audit.verdict.cases import first_cases
from repgym.audit.verdict.every_threat import ThreatAudits, ThreatOutcome
from repgym.audit.verdict.proof import solution_of
from repgym.audit.verdict.result import WORST_FIRST, AuditResult, load_result
from repgym.envs.data.ratings import RatingSource
from repgym.envs.files.text import FilePath
from repgym.envs.user_code import reading_code_once
from repgym.training.cost import training_cost
from repgym.training.executors import Executor, Inline, Local, checked_executor
from repgym.training.executors.progress import SILENT, Progress

# In peer-steps: some seconds of training.
WORK_WORTH_A_PROCESS = 25_000_000
# Finished audits, whose learners a stronger threat need not train again.
Earlier = Sequence[tuple[Scenario, RunFolder]]


@reading_code_once()
@with_shared_arguments
def audit(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    budget: str | None = None,
    seed: int | None = None,
    threat: str | None = None,
    candidates: Candidates = (),
    residents: object = None,
    ratings: RatingSource | None = None,
    graph: object = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> AuditResult:
    """Find out whether misconduct pays in a scenario, or honest peers are locked out.

    Args:
        threat: `selfish`, `coalition`, `sybil` or `vandal`, in place of the scenario's, or `all`.
        candidates: Attacks of your own: functions, SB3 models, policies or their files. A mapping
            names them.
        residents: A population's run, a list of policies or one policy, which all the other peers
            then play.

    Returns:
        The verdict, the gain with its interval, and the evidence. For all threats, a
        `ThreatAudits`.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
        WorkerDiedError: If a learner keeps killing its worker.
    """
    sources: dict[str, Any] = {"ratings": ratings, "graph": graph, "residents": residents}
    one = None if threat == EVERY_THREAT else threat
    resolved = load_scenario(scenario, overrides, seed=seed, budget=budget, threat=one, **sources)
    resolved.require_auditable()
    with run_at(out, resume) as folder:
        run = _Run(candidates, overwrite, resume, progress, executor)
        if threat == EVERY_THREAT:
            return run.every_threat(resolved, folder)  # type: ignore[return-value]
        return run.one(resolved, folder)


@dataclass(frozen=True)
class _Run:
    """The options of `audit` that are no part of the scenario."""

    candidates: Candidates
    overwrite: bool
    resume: bool
    progress: Progress
    executor: Executor | None

    def one(
        self, scenario: Scenario, folder: RunFolder | None, earlier: Earlier = ()
    ) -> AuditResult:
        entries = entered(scenario, self.candidates)
        scenario = (folder.continuing(scenario) if folder and self.resume else scenario).for_audit()
        with checked_executor(self.executor) or default_executor(scenario) as working:
            job = ["audit", *entries.flags]
            # A run does not hold the caller's candidates, so it cannot tell if they have changed.
            if (
                folder
                and folder.open(scenario, job, self.overwrite, self.resume)
                and not entries.policies
            ):
                return load_result(folder.result).model_copy(update={"report": str(folder.report)})
            for weaker, (done, lender) in product(weaker_threats(scenario), earlier):
                if folder and _searched(weaker) == _searched(done):
                    lend_learners(lender, folder, f"{weaker.settings.threat}-")
            result = examine(scenario, entries, folder, self.progress, working)
        if folder:
            store(result, folder)
        return result

    def every_threat(self, scenario: Scenario, folder: RunFolder | None) -> ThreatAudits:
        from repgym.audit.report.threats_page import threats_report

        scenarios, left_out = scenario.under_each_threat()
        flags = ["--threat", EVERY_THREAT, *entered(scenario, self.candidates).flags]
        if folder:
            folder.open(scenario.for_audit(), ["audit", *flags], self.overwrite, self.resume)
        inner, outcomes = replace(self, overwrite=False, resume=bool(folder)), []
        earlier: list[tuple[Scenario, RunFolder]] = []
        for threat, each in scenarios.items():
            self.progress.note(f"Against the threat {threat}:")
            own = folder and RunFolder(folder.path / "audits" / threat)
            outcomes.append(ThreatOutcome.of(inner.one(each, own, earlier)))
            earlier += [(each.for_audit(), own)] if own else []
        result = ThreatAudits(
            **ScenarioRecord.fields_of(scenario, "audit", flags),
            verdict=min((each.verdict for each in outcomes), key=WORST_FIRST.index),
            threats=outcomes,
            left_out=left_out,
            report=str(folder.report) if folder else None,
        )
        if folder:
            folder.publish(result, threats_report(result))
        return result


def _searched(scenario: Scenario) -> list[object]:
    """What decides an audit's learners."""
    return [scenario.settings, *(case.scenario.config for case in first_cases(scenario))]


def store(result: AuditResult, folder: RunFolder) -> None:
    """Write the report and the result, which finishes the run."""
    from repgym.audit.report import audit_report

    result.report = str(folder.report)
    folder.publish(result, audit_report(result))


def default_executor(scenario: Scenario) -> Executor:
    """A process takes seconds to load torch, which slight learners would not win back."""
    config, threat = scenario.config, scenario.threat
    steps = plan_effort(scenario.settings, config, True, threat).learner_steps
    work = training_cost(threat.practice(config), steps)
    is_solved = solution_of(first_cases(scenario)[0]) is not None
    stops_early = is_solved and scenario.settings.budget == "quick"
    return Local() if work >= WORK_WORTH_A_PROCESS and not stops_early else Inline()
