"""`audit`: from a caller's arguments to a run folder."""

from collections.abc import Mapping
from typing import Any

from repgym.audit.examination import examine
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import ScenarioSource, load_scenario
from repgym.audit.scenario.settings import EVERY_THREAT
from repgym.audit.search.user_policies import Candidates, user_candidates
from repgym.audit.storage.run_folder import run_at
from repgym.audit.studies.queue import default_executor, store_audit
from repgym.audit.studies.threats.study import ThreatStudy
from repgym.audit.verdict.result import AuditResult, load_result
from repgym.envs.data.ratings import RatingSource
from repgym.envs.files.text import FilePath
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor, checked_executor
from repgym.training.executors.progress import SILENT, Progress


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
    if threat == EVERY_THREAT:
        study = ThreatStudy(resolved, candidates)
        return study.run(out, overwrite, progress, executor, resume)  # type: ignore[return-value]
    with run_at(out, resume) as folder:
        entries = user_candidates(resolved, candidates)
        resolved = (folder.continuing(resolved) if folder and resume else resolved).for_audit()
        with checked_executor(executor) or default_executor(resolved) as working:
            job = ["audit", *entries.flags]
            is_finished = folder is not None and folder.open(resolved, job, overwrite, resume)
            # A run does not hold the caller's candidates, so it cannot tell if they have changed.
            if folder and is_finished and not entries.policies:
                return load_result(folder.result).model_copy(update={"report": str(folder.report)})
            result = examine(resolved, entries, folder, progress, working)
        if folder:
            store_audit(result, folder)
        return result
