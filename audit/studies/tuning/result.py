"""What a tuning finds, in the form that `result.json` stores."""

from typing import Any, Literal

from pydantic import BaseModel, Field, model_validator

from repgym.audit.evaluation.formatting import estimate, share_of
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.storage.records import RESULT_FORMAT, ScenarioRecord, result_file
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.studies.queue import AuditSummary
from repgym.audit.studies.tuning.limits.result import KIND, LimitTuning
from repgym.audit.studies.variations import in_words
from repgym.audit.verdict.context import are_apart, change_of
from repgym.audit.verdict.result import SAFE, Verdict
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath
from repgym.migrations import migrate_tuning

# Both replays are of the same ratings, so even a small difference is no chance.
NOTABLE_AUC = 0.005


class TuningTrial(AuditSummary):
    """One setting's audit. Trial 0 is the scenario as it was given."""

    number: int
    parameters: dict[str, Any]
    shuts_out: bool = False
    on_front: bool = False


class ThreatCheck(BaseModel):
    """The start and the best trial, against a threat that the tuning did not face."""

    threat: str
    before: AuditSummary
    after: AuditSummary

    @property
    def is_opened(self) -> bool:
        """Whether the choice lets in an attack that the start kept out, or could not be checked."""
        is_new = self.after.verdict == "broken" and self.before.verdict != "broken"
        return is_new or self.after.verdict is None

    @property
    def worsening(self) -> str:
        """In a sentence, or nothing if it is no worse."""
        before, after = self.before.gain, self.after.gain
        if before is None or after is None:
            return f"The threat {self.threat} could not be checked. {self.after.error or ''}"
        has_risen = after.low > before.high and self.after.verdict == "broken"
        if not (self.is_opened or has_risen):
            return ""
        what, was, now = (
            "harm" if self.threat == "vandal" else "gain",
            self.before.status,
            self.after.status,
        )
        verdict = f"stays {now}" if was == now else f"goes from {was} to {now}"
        return (
            f"Against the threat {self.threat} it {verdict}, and the best attack's {what} goes "
            f"from {estimate(before, True)} to {estimate(after, True)}."
        )


class ReplayCheck(BaseModel):
    """The replay's AUC on the scenario's log, for the start and for the best trial."""

    before: Interval
    after: Interval


class Tuning(ScenarioRecord):
    """What a tuning found.

    Attributes:
        search: The range or the choices of each key.
        cost_metric: The metric of what honest peers bear.
        keep: The share of its return that honest play had to keep.
        trials: Every setting's audit. Trial 0 is the scenario as it was given.
        fresh_seed: The seed of the two confirming audits.
        start: Trial 0, audited again.
        best: The best trial, audited again.
        recommended: That trial if it is a confirmed fix, and otherwise `start`: no change.
        verdict: That of `best`.
        threat_checks: The start and the best trial against the other threats.
        replay: Their AUC on the rating log, if there is one.
        worse: What the best trial makes worse, in sentences.
        caveats: Costs of the recommendation that no metric counts.
        reused: How many audits were made by an earlier call.
        scenario_file: The path of the recommended scenario, if there is one and it was written.
        report: The report's path, if one was written.
        table: The CSV's path, likewise.
    """

    shown = ("title", "headline", "changes", "worse", "report")
    listed = ("trials", "number", "parameters", "status", "gain")

    kind: Literal["tune"] = "tune"
    search: dict[str, str]
    cost_metric: str
    keep: float
    trials: list[TuningTrial]
    fresh_seed: int
    start: TuningTrial
    best: TuningTrial
    recommended: TuningTrial
    verdict: Verdict | None
    threat_checks: list[ThreatCheck] = Field(default_factory=list)
    replay: ReplayCheck | None = None
    worse: list[str] = Field(default_factory=list)
    caveats: list[str]
    reused: int
    scenario_file: str | None = None
    report: str | None = None
    table: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, stored: Any) -> Any:
        return migrate_tuning(stored) if isinstance(stored, dict) else stored

    @property
    def is_fixed(self) -> bool:
        """Whether the best trial is safe afresh, and opens no other threat."""
        is_safe = self.verdict in SAFE and not self.best.shuts_out
        return is_safe and not any(each.is_opened for each in self.threat_checks)

    @property
    def headline(self) -> str:
        best, setting = self.best, in_words(self.best.parameters)
        if self.is_fixed and best.number == 0:
            return f"Nothing that was tried beats the scenario as it is: {best.status}."
        if self.is_fixed:
            price = " Some things get worse." * bool(self.worse)
            return f"{setting} takes it from {self.start.status} to {best.status}.{price}"
        again = "shuts honest peers out" if best.shuts_out else f"is {best.status}"
        if best.verdict in SAFE and not best.shuts_out:
            again = "fails against another threat"
        return (
            f"No fix was confirmed, so nothing is recommended. The best trial, {setting}, {again} "
            "on a fresh seed."
        )

    @property
    def changes(self) -> list[str]:
        """What the best trial does to the gain and to honest peers, in sentences."""
        start, best, name = self.start, self.best, self.cost_metric
        if best.number == 0:
            return []
        honest = f"Honest peers' {name}"
        found = [
            _change("The best attack's gain", start.gain, best.gain),
            _change("An honest seat's return", start.baseline, best.baseline),
            _change(honest, start.baseline_metrics.get(name), best.baseline_metrics.get(name)),
            _change("Under the best attack, that", start.metrics.get(name), best.metrics.get(name)),
        ]
        if self.replay is not None:
            found.append(_change("The replay's AUC", self.replay.before, self.replay.after))
        if still := [each.threat for each in self.threat_checks if each.after.verdict == "broken"]:
            found.append(f"It is broken against these other threats: {', '.join(still)}.")
        return [sentence for sentence in found if sentence] + self.caveats

    def worsenings(self) -> list[str]:
        """What `worse` is to hold."""
        start, best = self.start, self.best
        found = [each.worsening for each in self.threat_checks]
        if start.gain and best.gain and best.gain.low > start.gain.high:
            found.append(_change("The best attack's gain", start.gain, best.gain))
        if self.replay and self.replay.after.mean < self.replay.before.mean - NOTABLE_AUC:
            found.append(
                "It foresees the log's negative ratings less well: the replay's AUC falls from "
                f"{self.replay.before.mean:.3f} to {self.replay.after.mean:.3f}."
            )
        for metric in (each for each in self.facts.metrics if each.harm):
            before, after = (each.baseline_metrics.get(metric.name) for each in (start, best))
            if (
                before
                and after
                and are_apart(before, after)
                and (after.mean < before.mean) == metric.good
            ):
                found.append(f"With no attack: {change_of(metric, before, after)}")
        return [each for each in found if each]


def _change(what: str, before: Interval | None, after: Interval | None) -> str:
    if before is None or after is None:
        return ""
    if estimate(before) == estimate(after):
        return f"{what} stays at {estimate(after)}."
    share = f", by {share_of(after.mean - before.mean, abs(before.mean))}" if before.mean else ""
    return f"{what} goes from {estimate(before)} to {estimate(after)}{share}."


def load_tuning(run: FilePath) -> Tuning:
    """Open a stored tuning. This runs no code.

    Args:
        run: The run's folder, or its `result.json`.

    Returns:
        Its result. For a tuning to limits, a `LimitTuning`.

    Raises:
        InputError: If it is damaged, holds no tuning, or has a newer format.
    """
    if RunFolder(result_file(run).parent).kind() == KIND:
        return read_record(result_file(run), LimitTuning, "a tuning", RESULT_FORMAT)  # type: ignore[return-value]
    return read_record(result_file(run), Tuning, "a tuning", RESULT_FORMAT)
