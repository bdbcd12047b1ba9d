"""Many audits on one executor. Each is kept under a key of its scenario, and never repeated."""

import hashlib
import json
import shutil
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from pydantic import BaseModel

from repgym.audit.evaluation.formatting import estimate
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.examination import examine
from repgym.audit.pipeline import store
from repgym.audit.scenario.own_code import own_mechanism, portable
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.entries import Entries
from repgym.audit.storage.identity import behaviour_digest, installed_digest
from repgym.audit.storage.records import ScenarioRecord, package_versions
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.storage.study_folder import claim
from repgym.audit.verdict.result import AuditResult, Flaw, Verdict, load_result
from repgym.envs.core import Metric
from repgym.envs.errors import InputError
from repgym.envs.files.stored import WriteError
from repgym.training.executors import Executor, Inline, Job, Local, checked_executor
from repgym.training.executors.progress import Progress

AUDITS = "audits"
KEY_LENGTH = 16


class AuditSummary(BaseModel):
    """An audit in brief, or the `error` that stopped it. `folder` is its run, within the batch's.

    `metrics` are under the best attack, and `baseline_metrics` with no attack.
    """

    verdict: Verdict | None = None
    flaws: list[Flaw] = []
    reason: str | None = None
    honest_lockout: Interval | None = None
    error: str | None = None
    folder: str | None = None
    baseline: Interval | None = None
    gain: Interval | None = None
    scale: float | None = None
    tolerance: float | None = None
    winner: str | None = None
    strategy: str | None = None
    metrics: dict[str, Interval] = {}
    baseline_metrics: dict[str, Interval] = {}
    warnings: list[str] = []

    @property
    def status(self) -> str:
        return self.verdict or "failed"

    def level(self, metric: Metric) -> float | None:
        """The metric's mean with no attack."""
        found = self.baseline_metrics.get(metric.name)
        return found.mean if found else None

    @property
    def gain_share(self) -> float | None:
        """The gain as a share of the scale, which is what the tolerance is a share of."""
        return self.gain.mean / self.scale if self.gain and self.scale else None


def scenario_key(scenario: Scenario) -> str:
    """A digest of all that decides an audit."""
    config, overlay = scenario.config, scenario.config.given_overlay
    facts: list[object] = [
        installed_digest(),
        scenario.game_type.versioned_name(),
        config.model_dump(mode="json", exclude_defaults=True),
        scenario.settings.model_dump(mode="json", exclude_defaults=True),
        overlay and overlay.digest,
    ]
    facts += filter(
        None, [scenario.ppo.changes(), scenario.residents and scenario.residents.digest]
    )
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    if own_mechanism(config):
        scenario.require_runnable()
    digest.update(b"".join(each.content for each in scenario.code.values()))
    digest.update(behaviour_digest(scenario).encode())
    return digest.hexdigest()[:KEY_LENGTH]


class AuditQueue:
    """`outcomes` grows, by `scenario_key`. Without a `folder`, nothing is written."""

    def __init__(self, folder: RunFolder | None, executor: Executor, progress: Progress) -> None:
        self.folder, self.executor, self.progress = folder, executor, progress
        self.outcomes: dict[str, AuditSummary] = {}
        self.reused = 0

    def audit(self, title: str, wanted: Mapping[str, tuple[str, Scenario]]) -> None:
        """Add what is missing. `wanted` has a label and a scenario for each key."""
        left = [key for key in wanted if key not in self.outcomes and not self._recall(key)]
        jobs = (self._job(key, *wanted[key]) for key in left)
        with closing(self.executor.run(title, jobs, len(left), self.progress)) as ended:
            for done in ended:
                if isinstance(done.error, WriteError):  # A full disk would fail all the rest too.
                    raise done.error
                key = left[done.place]
                label, scenario = wanted[key]
                if done.error is None:
                    self._keep(key, scenario, done.value)
                    found = f"{done.value.verdict}, {estimate(done.value.gain, signed=True)}"
                else:
                    self.outcomes[key] = AuditSummary(error=_in_words(done.error))
                    found = f"failed. {self.outcomes[key].error}"
                self.progress.note(f"{label}: {found}")

    def _run_of(self, key: str) -> RunFolder | None:
        return self.folder and RunFolder(self.folder.path / AUDITS / key)

    def _recall(self, key: str) -> bool:
        run = self._run_of(key)
        if run is None or run.unfinished.exists() or not run.report.exists():
            return False
        try:
            result = load_result(run.result)
        except InputError:
            return False
        if result.versions != package_versions():  # A worker may have had others.
            return False
        self.outcomes[key] = self._outcome(key, result)
        self.reused += 1
        return True

    def _job(self, key: str, label: str, scenario: Scenario) -> Job:
        run = self._run_of(key)
        scenario = (self.folder.continuing(scenario) if self.folder else scenario).for_audit()
        if run is not None:
            goes_on = self.executor.shares_disk and run.unfinished.exists()
            if not (goes_on and run.scenario.exists()):
                shutil.rmtree(run.path, ignore_errors=True)
                run.start(scenario, job="audit")
        travelling = replace(scenario, config=portable(scenario.config), log=None)
        return Job(partial(_examine_in, travelling), run.path if run else None, label)

    def _keep(self, key: str, scenario: Scenario, result: AuditResult) -> None:
        # A worker may not see the files that the scenario names.
        result.inputs = ScenarioRecord.fields_of(scenario, "audit")["inputs"]
        if run := self._run_of(key):
            store(result, run)
        self.outcomes[key] = self._outcome(key, result)

    def _outcome(self, key: str, result: AuditResult) -> AuditSummary:
        shared = {
            name: getattr(result, name)
            for name in AuditSummary.model_fields
            if name in vars(result)
        }
        return AuditSummary(folder=self.folder and f"{AUDITS}/{key}", **shared)


def audit_all(
    folder: RunFolder | None,
    base: Scenario,
    verb: str,
    what: str,
    wanted: Mapping[str, tuple[str, Scenario]],
    overwrite: bool,
    progress: Progress,
    executor: Executor | None,
) -> AuditQueue:
    """Start a study's folder or go on with it, and audit what it lacks."""
    with checked_executor(executor) or Local() as working:
        if folder:
            claim(folder, base, verb, wanted, overwrite)
        batch = AuditQueue(folder, working, progress)
        batch.audit(f"Auditing the {what}", wanted)
    return batch


def _examine_in(scenario: Scenario, path: Path | None, progress: Progress) -> AuditResult:
    return examine(scenario, Entries([], []), RunFolder(path) if path else None, progress, Inline())


def _in_words(error: Exception) -> str:
    is_plain = isinstance(error, InputError | RuntimeError) and str(error)
    return str(error) if is_plain else f"{type(error).__name__}: {error}"
