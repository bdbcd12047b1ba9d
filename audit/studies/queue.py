"""The evaluator that gives each setting a whole audit, and never repeats a stored one."""

import shlex
import shutil
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from repgym.audit.evaluation.formatting import estimate
from repgym.audit.examination import examine
from repgym.audit.scenario.budget import plan_effort
from repgym.audit.scenario.own_code import portable
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.learner_jobs import copy_learners
from repgym.audit.search.user_policies import UserCandidates
from repgym.audit.storage.records import ScenarioRecord, package_versions
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.studies.engine import Evaluator, Run, Setting
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.verdict.proof import solution_of
from repgym.audit.verdict.result import AuditResult, load_result
from repgym.audit.verdict.setups import newcomer_setups
from repgym.envs.errors import InputError
from repgym.envs.files.stored import WriteError
from repgym.training.cost import training_cost
from repgym.training.executors import Executor, Inline, Job, Local, checked_executor
from repgym.training.executors.progress import Progress

AUDITS = "audits"
# Some seconds of training, counted as peers times steps.
WORK_WORTH_A_PROCESS = 25_000_000


class AuditQueue(Evaluator[AuditSummary]):
    """Runs the audits of a round on the executor's workers, each in `audits/KEY`.

    Args:
        stop_at_failure: Whether an audit's error ends the study, and is not just its outcome.
        one_at_a_time: Whether audits run in this process, and their learners on the workers.
    """

    # A run does not hold the caller's candidates, so only its key can tell if they have changed.
    keys_cover_candidates = False

    def __init__(
        self, run: Run, stop_at_failure: bool = False, one_at_a_time: bool = False
    ) -> None:
        super().__init__(run)
        self._stop_at_failure = stop_at_failure
        self._outcomes: dict[str, AuditSummary] = {}
        given = checked_executor(run.executor)
        self._for_audits: Executor = Inline() if one_at_a_time else given or Local()
        self._for_learners: Executor | None = given if one_at_a_time else Inline()
        self.resources.enter_context(given or self._for_audits)

    def evaluate(self, title: str, settings: Sequence[Setting]) -> list[AuditSummary]:
        new = {s.key: s for s in settings if s.scenario and s.key not in self._outcomes}
        if missing := [setting for setting in new.values() if not self._reuse(setting)]:
            self._audit(title, missing)
        return [
            self._outcomes[each.key] if each.scenario else AuditSummary(error=each.error)
            for each in settings
        ]

    def _audit(self, title: str, settings: list[Setting]) -> None:
        jobs, progress = map(self._job, settings), self.run.progress
        with closing(self._for_audits.run(title, jobs, len(settings), progress)) as ended:
            for done in ended:
                setting = settings[done.place]
                if done.error is None:
                    self._keep(setting, done.value)
                    found = f"{done.value.verdict}, {estimate(done.value.gain, signed=True)}"
                # A full disk would fail all the other audits too.
                elif self._stop_at_failure or isinstance(done.error, WriteError):
                    raise done.error
                else:
                    self._outcomes[setting.key] = AuditSummary(error=_in_words(done.error))
                    found = f"failed. {self._outcomes[setting.key].error}"
                progress.note(f"{setting.label}: {found}")

    def _folder_of(self, key: str) -> RunFolder | None:
        return self.run.folder and RunFolder(self.run.folder.path / AUDITS / key)

    def _scenario_of(self, setting: Setting) -> Scenario:
        """With its automatic settings as they were when the stored work began."""
        begun = self._folder_of(setting.key) if self.run.resume else self.run.folder
        return (begun.continuing(setting.accepted) if begun else setting.accepted).for_audit()

    def _reuse(self, setting: Setting) -> bool:
        """Take the outcome from a finished audit in the folder, and say whether there is one."""
        folder = self._folder_of(setting.key)
        if folder is None:
            return False
        if self.run.resume and folder.scenario.exists():
            # Such a study's keys are names and not digests, so the folder may hold other work.
            job = ["audit", *setting.candidates.flags]
            folder.open(self._scenario_of(setting), job, overwrite=False, resume=True)
        may_differ = setting.candidates.policies and not self.keys_cover_candidates
        if may_differ or folder.unfinished.exists() or not folder.report.exists():
            return False
        try:
            result = load_result(folder.result)
        except InputError:
            return False
        if result.versions != package_versions():  # A worker may have had other versions.
            return False
        self.record(setting, result, f"{AUDITS}/{setting.key}")
        self.reused += 1
        return True

    def _job(self, setting: Setting) -> Job:
        folder, scenario = self._folder_of(setting.key), self._scenario_of(setting)
        if folder is not None:
            has_begun = folder.scenario.exists() and (self.run.resume or folder.unfinished.exists())
            if not (has_begun and self._for_audits.shares_disk):
                shutil.rmtree(folder.path, ignore_errors=True)
                folder.start(scenario, job=shlex.join(["audit", *setting.candidates.flags]))
            for threat in setting.weaker_threats:
                copy_learners(RunFolder(folder.path.with_name(threat)), folder, f"{threat}-")
        for_worker = replace(scenario, config=portable(scenario.config), log=None)
        work = partial(_examine, for_worker, setting.candidates, self._for_learners)
        written = self.work_folder(setting.key)
        return Job(work, written.path if written else None, setting.label)

    def work_folder(self, key: str) -> RunFolder | None:
        """Where an audit's policies go."""
        return self._folder_of(key)

    def _keep(self, setting: Setting, result: AuditResult) -> None:
        # A worker may not see the files that the scenario names.
        result.inputs = ScenarioRecord.fields_of(setting.accepted, "audit")["inputs"]
        place = None
        if folder := self._folder_of(setting.key):
            store_audit(result, folder)
            place = f"{AUDITS}/{setting.key}"
        self.record(setting, result, place)

    def record(self, setting: Setting, result: AuditResult, place: str | None) -> None:
        """Take note of a finished audit. `place` is its folder within the study's."""
        self._outcomes[setting.key] = AuditSummary.of(result, place)


class WholeResults(AuditQueue):
    """Audits one setting at a time, and keeps each whole result in `results`, by its key."""

    def __init__(self, run: Run, stop_at_failure: bool = False) -> None:
        super().__init__(run, stop_at_failure, one_at_a_time=True)
        self.results: dict[str, AuditResult] = {}

    def record(self, setting: Setting, result: AuditResult, place: str | None) -> None:
        super().record(setting, result, place)
        self.results[setting.key] = result


def _examine(
    scenario: Scenario,
    candidates: UserCandidates,
    executor: Executor | None,
    path: Path | None,
    progress: Progress,
) -> AuditResult:
    with executor or default_executor(scenario) as working:
        return examine(scenario, candidates, RunFolder(path) if path else None, progress, working)


def _in_words(error: Exception) -> str:
    is_plain = isinstance(error, InputError | RuntimeError) and str(error)
    return str(error) if is_plain else f"{type(error).__name__}: {error}"


def store_audit(result: AuditResult, folder: RunFolder) -> None:
    """Write the report and the result, which finishes the run."""
    from repgym.audit.report import audit_report

    result.report = str(folder.report)
    folder.publish(result, audit_report(result))


def default_executor(scenario: Scenario) -> Executor:
    """Where one audit's learners run. A new process takes seconds to load torch, which learners
    with a small budget would not win back."""
    config, threat = scenario.config, scenario.threat
    steps = plan_effort(scenario.settings, config, True, threat).learner_steps
    work = training_cost(threat.training_config(config), steps)
    is_solved = solution_of(newcomer_setups(scenario)[0]) is not None
    stops_early = is_solved and scenario.settings.budget == "quick"
    return Local() if work >= WORK_WORTH_A_PROCESS and not stops_early else Inline()
