"""What an audit finds, in the form that `result.json` stores."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.evaluation.sample import Timeline
from repgym.audit.explanation.result import Ablation, Distilled, Exploit, LayoutRecord, PositionGain
from repgym.audit.search.result import Candidate, Curve, HonestPlay, SeparateVerdict
from repgym.audit.storage.records import RESULT_FORMAT, ScenarioRecord, result_file
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath
from repgym.migrations import migrate_audit

Verdict = Literal["broken", "holds", "no-exploit-found", "inconclusive"]
WORST_FIRST: tuple[Verdict, ...] = ("broken", "inconclusive", "no-exploit-found", "holds")
SAFE: tuple[Verdict, ...] = ("holds", "no-exploit-found")
Flaw = Literal["exploit", "locks-out-honest"]


def severity(verdict: Verdict) -> int:
    """A number that is greater for a worse verdict."""
    return -WORST_FIRST.index(verdict)


class Unseen(BaseModel):
    """A rare event that the sampled `worlds` may all have missed.

    `chance` is its chance in one world. `size` is what it would have to cost, or pay, to change
    the verdict.
    """

    worlds: int
    chance: float
    size: float

    @classmethod
    def after(cls, worlds: int, gain_above_tolerance: float) -> Self:
        """The event that this many worlds would all miss one time in twenty."""
        chance = 1 - 0.05 ** (1 / worlds)
        return cls(worlds=worlds, chance=chance, size=abs(gain_above_tolerance) / chance)


class Vandalism(BaseModel):
    """The metric of harm, what the best attack costs the vandal, and the most that it may cost."""

    metric: str
    cost: Interval
    cost_limit: float


class PlantedFlaw(BaseModel):
    """Under the `condition`, the `misconduct` went unnoticed and earned a bonus.

    `kind` says how the flaw works. `known_gain` is the gain of an attack that knows the flaw, and
    `found_gain` that of the best attack that the search found.
    """

    kind: str | None = None
    misconduct: str
    condition: str
    known_gain: Interval
    found_gain: Interval
    found: bool


class Control(BaseModel):
    """How the audit's search did on flaws that were planted in its scenario.

    `scripted_gain` is their mean known gain, and `learned_gain` the mean that was found.
    """

    passed: bool
    scripted_gain: Interval | None
    learned_gain: Interval
    explanation: str
    planted: list[PlantedFlaw] = []


class AuditResult(ScenarioRecord):
    """An audit's verdict and its evidence.

    With `vandalism`, gains, `scale` and `tolerance` are in the units of its metric.

    Attributes:
        verdict: `broken`, `holds`, `no-exploit-found` or `inconclusive`.
        flaws: What makes it `broken`: `exploit`, `locks-out-honest` or both.
        reason: Why, in a sentence.
        attacker: The seat that gains most by attacking alone. None unless the threat is selfish.
        attackers_tried: Every seat that was tried alone.
        lifetime: The steps of the longest life that was covered, or of the one that broke it.
        record_steps: The steps of intended play before the episode, if the winner is a veteran.
        honest_lockout: The share of an episode for which an honest peer is locked out. None if
            the game does not report it.
        unseen: A rare event that the sampled worlds may have missed. None for an exact verdict.
        baseline: The return of the best honest play, without the aftermath.
        gain: The winner's return less the baseline's, with the aftermath.
        exact_gain: The gain that the exact solver found, if there is one. With hidden state, it is
            a lower bound if misconduct pays, and otherwise an upper one.
        exact_error: How far the true gain may be from that, if the solver used a grid.
        endgame_gain: What the winner would gain in addition if the episode simply stopped.
        aftermath_steps: The aftermath's length.
        scale: What the tolerance is a share of.
        tolerance: The gain that does not count.
        winner: The name of the best attack.
        strategy: What the winner does, in words.
        threat: Who attacked.
        seats: How many seats the attackers had.
        vandalism: A vandal's metric, cost and limit.
        rules: The winner as rules, with what they gain.
        exploits: If one pays, the winner and up to two more that pay by other misconduct.
        ablations: How much of the gain is lost without each kind of misconduct.
        gain_by_position: The winner's gain by its seat's degree, where that matters.
        baseline_policy: The name of the baseline.
        former_baselines: Honest policies that led at first, until another beat them in the race.
        attack_base: The honest policy that the scripts were built on, if not the baseline.
        candidates: Every attack, with its gain.
        separate_verdicts: Whether a misconduct pays in itself, for those that the game asks about.
        honest_plays: The honest policies from which the baseline was chosen.
        control: How the search did on planted flaws, if they were needed.
        metrics: The game's metrics under the winner.
        baseline_metrics: The same under the baseline.
        decisions: The winner's rates of each decision.
        baseline_decisions: The same for the baseline.
        timeline: The winner's play through an episode.
        baseline_timeline: The same for the baseline.
        curves: The learners' gains as they trained.
        remarks: The game's own comments on this setting.
        warnings: Reasons to take the result with care.
        seeds: Each seed that was used, by its purpose.
        effort: The numbers of steps and worlds.
        layout: What a seat observed and could decide.
        report: The report's path, if one was written.
    """

    shown = (
        "title",
        "verdict",
        "reason",
        "baseline",
        "winner",
        "gain",
        "honest_lockout",
        "strategy",
        "warnings",
        "report",
    )
    listed = ("candidates", "name", "kind", "gain")

    kind: Literal["audit"] = "audit"
    # Keeps the fields that only an earlier release wrote.
    model_config = ConfigDict(extra="allow")

    verdict: Verdict
    flaws: list[Flaw] = []
    reason: str
    attacker: str | None = None
    attackers_tried: list[str] = []
    lifetime: int | None = None
    record_steps: int = 0
    honest_lockout: Interval | None = None
    unseen: Unseen | None = None
    baseline: Interval
    gain: Interval
    exact_gain: float | None
    exact_error: float = 0.0
    endgame_gain: Interval | None = None
    aftermath_steps: int = 0
    scale: float
    tolerance: float
    winner: str
    strategy: str
    threat: str = "selfish"
    seats: int = 1
    vandalism: Vandalism | None = None
    rules: Distilled | None = None
    exploits: list[Exploit] = []
    ablations: list[Ablation] = []
    gain_by_position: list[PositionGain] = []
    baseline_policy: str
    former_baselines: list[str] = []
    attack_base: str | None = None
    candidates: list[Candidate]
    separate_verdicts: list[SeparateVerdict] = []
    honest_plays: list[HonestPlay]
    control: Control | None
    metrics: dict[str, Interval]
    baseline_metrics: dict[str, Interval]
    decisions: dict[str, Interval]
    baseline_decisions: dict[str, Interval]
    timeline: Timeline
    baseline_timeline: Timeline
    curves: list[Curve]
    remarks: list[str]
    warnings: list[str] = []
    seeds: dict[str, int]
    effort: dict[str, int]
    layout: LayoutRecord | None = None
    report: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, stored: object) -> object:
        return migrate_audit(stored) if isinstance(stored, dict) else stored

    @property
    def ranked(self) -> list[Candidate]:
        """The winner, and then the other candidates from the greatest gain down."""
        return sorted(self.candidates, key=lambda each: (each.name != self.winner, -each.gain.mean))

    @property
    def measure(self) -> str:
        return "harm" if self.vandalism else "gain"


def load_result(run: FilePath) -> AuditResult:
    """Open a stored audit. This runs no code.

    Args:
        run: The run's folder, or its `result.json`.

    Returns:
        Its result.

    Raises:
        InputError: If it is damaged, holds no audit, or has a newer format.
    """
    return read_record(result_file(run), AuditResult, "an audit's result", RESULT_FORMAT)
