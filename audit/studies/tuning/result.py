"""What a tuning finds, by audits or to limits, in the form that `result.json` stores."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, model_validator

from repgym.agents import Bounds
from repgym.audit.evaluation.formatting import estimate, share_of
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.storage.records import RESULT_FORMAT, ScenarioRecord, result_file
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.tuning.learn_result import LearnedMechanism
from repgym.audit.studies.variations import in_words
from repgym.audit.verdict.result import SAFE, Verdict
from repgym.audit.verdict.sentences import are_apart, change_of
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath
from repgym.migrations import migrate_tuning

# Both replays are of the same ratings, so even this small a fall is not noise.
MIN_AUC_FALL = 0.005

Attacker = Literal["search", "audit"]


def changes_in_words(start: Mapping[str, Any], setting: Mapping[str, Any]) -> str:
    """The keys of a setting that differ from the start's."""
    return in_words({k: v for k, v in setting.items() if v != start.get(k)}) or "as it is"


class TuningTrial(AuditSummary):
    """How one setting did, against the pool or in an audit. Trial 0 is the scenario as given.

    A trial that `shuts_out` honest peers is never recommended. `on_front` marks the Pareto front.
    """

    number: int
    parameters: dict[str, Any]
    shuts_out: bool = False
    on_front: bool = False


class TuningRound(AuditSummary):
    """One round of the arms race: a setting, and how the attacker answered it.

    Attributes:
        number: Round 0 is the scenario as it was given.
        trial: The setting's number among the trials.
        parameters: The setting.
        attack: The attack that answered it, in words. None if it withstood the attacker.
        attacker: A short `search` from the pool, or a whole `audit`.
        threat: Who made the attack, which is another threat if a check against that one failed.
        cost: The metric of cost to honest peers, with no attack, on worlds common to all rounds.
        trials: How many settings had been tried by then.
    """

    number: int
    trial: int
    parameters: dict[str, Any]
    attack: str | None
    attacker: Attacker
    threat: str
    cost: Interval | None
    trials: int

    @property
    def outcome(self) -> str:
        """Its verdict, or for a short search that showed no flaw, what it could tell."""
        if self.attacker == "audit" or self.verdict != "inconclusive":
            return self.status
        return "answered" if self.attack else "withstood"


class ThreatCheck(BaseModel):
    """The start and the best trial, against a threat that the tuning did not face."""

    threat: str
    before: AuditSummary
    after: AuditSummary

    @property
    def is_newly_broken(self) -> bool:
        """Whether the best trial is broken and the start was not. A failed check counts as so."""
        is_new = self.after.verdict == "broken" and self.before.verdict != "broken"
        return is_new or self.after.verdict is None

    @property
    def worsening(self) -> str:
        """How the best trial is worse against this threat, or nothing if it is no worse."""
        before, after = self.before.gain, self.after.gain
        if before is None or after is None:
            return f"The threat {self.threat} could not be checked. {self.after.error or ''}"
        has_risen = after.low > before.high and self.after.verdict == "broken"
        if not (self.is_newly_broken or has_risen):
            return ""
        what = "harm" if self.threat == "vandal" else "gain"
        was, now = self.before.status, self.after.status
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
        rounds: The arms race: each setting that was attacked, with the attack that answered it.
        trials: Every setting, against the pool. Trial 0 is the scenario as it was given.
        fresh_seed: The seed of the audit of `best`, which had no part in choosing it.
        start: The whole audit of trial 0.
        best: That of the confirmed fix or, if there is none, of the least exploitable setting.
        recommended: That trial if it is a confirmed fix, and otherwise `start`: no change.
        verdict: The verdict of `best`.
        threat_checks: The start and the best trial against the other threats.
        replay: Their AUC on the rating log, if there is one.
        worse: What the best trial makes worse, in sentences.
        caveats: Costs of the recommendation that no metric counts.
        why_no_fix: Why no fix was confirmed, if none was.
        stopped: If none was, the attacks of the pool that pay at the start and not at `best`.
        learned: With `learn`, the best network and the rule made from it, each with its audit.
        reused: How many audits were made by an earlier call.
        scenario_file: The path of the recommended scenario, if there is one and it was written.
        parameter_file: That of `best` in the user's own format, if the game has one, and `best` is
            a fix or clearly less exploitable than the start.
        report: The report's path, if one was written.
        table: The CSV's path, likewise.
    """

    shown = ("title", "headline", "changes", "worse", "report")
    listed = ("rounds", "number", "parameters", "outcome", "attack", "gain", "cost")

    kind: Literal["tune"] = "tune"
    search: dict[str, str]
    cost_metric: str
    keep: float
    rounds: list[TuningRound] = Field(default_factory=list)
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
    why_no_fix: str | None = None
    stopped: list[str] = Field(default_factory=list)
    learned: LearnedMechanism | None = None
    reused: int
    scenario_file: str | None = None
    parameter_file: str | None = None
    report: str | None = None
    table: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, stored: Any) -> Any:
        return migrate_tuning(stored) if isinstance(stored, dict) else stored

    @property
    def is_fixed(self) -> bool:
        """Whether the best trial is safe on a fresh seed, and newly broken by no other threat."""
        is_safe = self.verdict in SAFE and not self.best.shuts_out
        return is_safe and not any(each.is_newly_broken for each in self.threat_checks)

    @property
    def is_better(self) -> bool:
        """Whether attacks gain clearly less against the best trial, and it shuts no one out."""
        before, after = self.start.gain, self.best.gain
        return bool(before and after and after.high < before.low) and not self.best.shuts_out

    @property
    def headline(self) -> str:
        best, setting = self.best, changes_in_words(self.start.parameters, self.best.parameters)
        if self.is_fixed and best.number == 0:
            return f"Nothing that was tried beats the scenario as it is: {best.status}."
        if self.is_fixed and self.start.verdict in SAFE:
            return f"It is {self.start.status} as it is, and {setting} is safe at a lower cost."
        if self.is_fixed:
            price = " Some things get worse." if self.worse else ""
            return f"{setting} takes it from {self.start.status} to {best.status}.{price}"
        kind = "The best setting"
        if best.verdict == "broken" and not best.shuts_out:
            kind = "No safe setting was found. The least exploitable"
        which = f"{kind}, {setting if best.number else 'the current one'},"
        again = "shuts honest peers out" if best.shuts_out else f"is {best.status}"
        if best.verdict in SAFE and not best.shuts_out:
            again = "fails against another threat"
        return f"No fix was confirmed, so nothing is recommended. {which} {again} on a fresh seed."

    @property
    def remaining_attack(self) -> str | None:
        """If there is no fix, the best attack on the least exploitable setting, in words."""
        best = self.best
        if self.is_fixed or best.gain is None or best.gain.mean <= (best.tolerance or 0):
            return None
        words = " ".join(best.rules) or best.strategy
        return f"The attack that remains gains {estimate(best.gain, True)}: {words}"

    @property
    def changes(self) -> list[str]:
        """What the best trial does to the gain and to honest peers, in sentences.

        If it is no fix, they begin with why there is none, and which attacks remain or stop.
        """
        start, best, name = self.start, self.best, self.cost_metric
        left = [each for each in (self.why_no_fix, self.remaining_attack) if each]
        if self.stopped:
            left.append(f"In its trial, these attacks no longer paid: {', '.join(self.stopped)}.")
        learned = self.learned.sentences if self.learned else []
        if best.number == 0:
            return [*left, *learned]
        honest = f"Honest peers' {name}"
        found = [
            _change("The best attack's gain", start.gain, best.gain),
            _change("An honest seat's return", start.baseline, best.baseline),
        ]
        if any(each.name == name and each.harm for each in self.facts.metrics):
            found += [
                _change(honest, start.baseline_metrics.get(name), best.baseline_metrics.get(name)),
                _change(f"{honest} under attack", start.metrics.get(name), best.metrics.get(name)),
            ]
        if self.replay is not None:
            found.append(_change("The replay's AUC", self.replay.before, self.replay.after))
        if still := [each.threat for each in self.threat_checks if each.after.verdict == "broken"]:
            found.append(f"It is broken against these other threats: {', '.join(still)}.")
        return [*left, *filter(None, found), *learned, *self.caveats]

    def worsenings(self) -> list[str]:
        """What the best trial makes worse, in sentences."""
        start, best = self.start, self.best
        found = [each.worsening for each in self.threat_checks]
        if start.gain and best.gain and best.gain.low > start.gain.high:
            found.append(_change("The best attack's gain", start.gain, best.gain))
        if self.replay and self.replay.after.mean < self.replay.before.mean - MIN_AUC_FALL:
            found.append(
                "It predicts the log's negative ratings less well: the replay's AUC falls from "
                f"{self.replay.before.mean:.3f} to {self.replay.after.mean:.3f}."
            )
        for metric in (each for each in self.facts.metrics if each.harm):
            before, after = (each.baseline_metrics.get(metric.name) for each in (start, best))
            if before is None or after is None or not are_apart(before, after):
                continue
            if (after.mean < before.mean) == metric.good:
                found.append(f"With no attack: {change_of(metric, before, after)}")
        return [each for each in found if each]


def _change(what: str, before: Interval | None, after: Interval | None) -> str:
    if before is None or after is None:
        return ""
    if estimate(before) == estimate(after):
        return f"{what} stays at {estimate(after)}."
    has_share = before.mean * after.mean > 0
    share = f", by {share_of(after.mean - before.mean, abs(before.mean))}" if has_share else ""
    return f"{what} goes from {estimate(before)} to {estimate(after)}{share}."


class LimitTrial(BaseModel):
    """One setting's two figures, or the reason that it has none. Trial 0 is the scenario itself."""

    number: int
    parameters: dict[str, Any]
    figures: dict[str, Bounds] = Field(default_factory=dict)
    error: str | None = None
    meets_limits: bool = False
    on_front: bool = False


class SolvedSetting(BaseModel):
    """What the solver says of a setting under the scenario's payoffs."""

    verdict: Verdict
    figures: dict[str, float | None]
    errors: dict[str, float]


class LimitTuning(ScenarioRecord):
    """What a tuning to limits found.

    Attributes:
        search: The range or the choices of each key.
        descriptions: What each of the two figures means, by its name.
        limits: The most that each figure may be, where a limit was given.
        trials: Every setting that was tried. Trial 0 is the scenario as it was given.
        best: The trial that meets the limits best, or else comes nearest. With no limits, trial 0.
        recommended: That trial if there are limits and it meets them, and otherwise None.
        before: The solver's verdict and figures for trial 0, if it can give them.
        after: The same for `best`.
        warnings: What `best` assumes or leaves out.
        scenario_file: The path of the recommended scenario, if there is one and it was written.
        report: The report's path, if one was written.
        table: The CSV's path, likewise.
    """

    shown = ("title", "headline", "changes", "warnings", "report")

    kind: Literal["tune-limits"] = "tune-limits"
    search: dict[str, str]
    descriptions: dict[str, str]
    limits: dict[str, float]
    trials: list[LimitTrial]
    best: LimitTrial
    recommended: LimitTrial | None
    before: SolvedSetting | None
    after: SolvedSetting | None
    warnings: list[str]
    scenario_file: str | None = None
    report: str | None = None
    table: str | None = None

    def _repr_html_(self) -> str:
        """With the plot, if the run was stored."""
        plot = RunFolder(Path(self.report).parent).figure("trade-off") if self.report else None
        tables = super()._repr_html_() or ""
        if plot is None or not plot.is_file():
            return tables
        drawn = base64.b64encode(plot.read_bytes()).decode()
        return f'{tables}<img alt="The trade-off" src="data:image/svg+xml;base64,{drawn}">'

    @property
    def start(self) -> LimitTrial:
        return self.trials[0]

    @property
    def front(self) -> list[LimitTrial]:
        """The trials that no other beats on both figures, in the order of the first figure."""
        found = (each for each in self.trials if each.on_front)
        return sorted(found, key=lambda each: [*each.figures.values()])

    @property
    def headline(self) -> str:
        setting, limits = in_words(self.best.parameters), f"limit{'s' * (len(self.limits) > 1)}"
        if not self.limits:
            beaten = "No" if self.start.on_front else "Some"
            return (
                f"{beaten} constants that were tried beat the current ones on both figures. "
                "Give a limit to get a recommendation."
            )
        if self.recommended is None:
            return f"Nothing that was tried meets the {limits}. The nearest is {setting}."
        if self.best.number == 0:
            return f"The current constants meet the {limits}."
        return f"{setting} meets the {limits}."

    @property
    def changes(self) -> list[str]:
        """Each figure for the current constants and for the best, and the verdict, in sentences."""
        found, is_same = [], self.best.number == 0
        for name, was in self.start.figures.items():
            old, new = was.in_words(percent=True), self.best.figures[name].in_words(percent=True)
            limit = f" The limit is {100 * self.limits[name]:.4g}%." if name in self.limits else ""
            now = "" if is_same else f", and {new} with the new constants"
            found.append(f"{self.descriptions[name]}: {old} now{now}.{limit}")
        if self.before and self.after:
            old, new = self.before.verdict, self.after.verdict
            verdict = f"is {new}" if is_same else f"goes from {old} to {new}"
            verdict = f"stays {new}" if old == new and not is_same else verdict
            found.append(f"Under the scenario's payoffs, the solver's verdict {verdict}.")
            if new == "broken":
                found.append("To search for constants that hold, give --max-rounds and no limit.")
        return found


def load_tuning(run: FilePath) -> Tuning:
    """Open a stored tuning. This runs no code.

    Args:
        run: The run's folder, or its `result.json`.

    Returns:
        Its result. For a tuning to limits, a `LimitTuning`.

    Raises:
        InputError: If it is damaged, holds no tuning, or has a newer format.
    """
    is_to_limits = RunFolder(result_file(run).parent).kind() == "tune-limits"
    kind = LimitTuning if is_to_limits else Tuning
    return read_record(result_file(run), kind, "a tuning", RESULT_FORMAT)  # type: ignore[return-value]
