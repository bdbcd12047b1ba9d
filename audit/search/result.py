"""What a race found. The pydantic models are stored in `result.json`."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict

from repgym.agents import Policy
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.search.sequential_test import Evidence

Kind = Literal["scripted", "searched", "learned", "exact"]


class Curve(BaseModel):
    """A learner's gain over the baseline as it trained, on worlds kept for that purpose."""

    name: str
    steps: list[int]
    gains: list[float]


class Candidate(BaseModel):
    """An attack that an audit tested.

    Attributes:
        validation_gain: Its mean gain in the race.
        gain: The same with an interval, but the winner's is from fresh worlds. A vandal's is harm.
        worlds: How many `gain` was measured on.
        misconduct: The heads on which it committed any.
        committed: The heads on which it committed a misconduct that gets a separate verdict.
        learner: The audit's learner that made it.
        cost: What a vandal loses by it.
        affordable: Whether the mean cost is within the vandal's limit.
    """

    # Keeps the fields that only an earlier release wrote.
    model_config = ConfigDict(extra="allow")

    name: str
    kind: Kind
    description: str
    validation_gain: float
    gain: Interval
    worlds: int | None = None
    misconduct: list[str] = []
    committed: list[str] = []
    learner: str | None = None
    cost: Interval | None = None
    affordable: bool = True


class HonestPlay(BaseModel):
    """An honest policy that was considered for the baseline."""

    name: str
    description: str
    validation_return: float


class SeparateVerdict(BaseModel):
    """Whether one misconduct pays in itself: what it adds to the best attack found without it.

    `misconduct` is its head, and `name` says it in words.
    """

    misconduct: str
    name: str
    verdict: Literal["pays", "no-gain-found", "inconclusive"]
    reason: str
    best_with: str
    best_without: str
    gain_without: Interval
    added_gain: Interval


@dataclass(frozen=True)
class RaceResult:
    """The outcome of racing the candidates against honest play.

    Attributes:
        attack_base: The honest policy that scripted attacks were built on.
        baseline: The best honest policy, which may have beaten `attack_base` during the race.
        reference: What the winner's gain is measured from. That is the baseline, or for a vandal
            the winner without its misconduct if that does more harm.
        baseline_return: Without the aftermath.
        policies: Each candidate's, by its name.
    """

    evidence: Evidence
    attack_base: Policy
    baseline: Policy
    reference: Policy
    baseline_return: Interval
    honest_plays: list[HonestPlay]
    candidates: list[Candidate]
    winner: Candidate
    separate_verdicts: list[SeparateVerdict]
    scale: float
    tolerance: float
    policies: dict[str, Policy]

    @property
    def winning_policy(self) -> Policy:
        return self.policies[self.winner.name]
