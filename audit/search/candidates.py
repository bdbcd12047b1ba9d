"""The policies that a search has tried, and which of them may pay."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel

from repgym.audit.evaluation.evaluator import Measured
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.envs.arrays import Floats
from repgym.training.threat import Threat

Kind = Literal["scripted", "searched", "learned", "exact"]
SIGNIFICANCE = 0.05


class Curve(BaseModel):
    """A learner's gain over the baseline as it trained, on worlds kept for that purpose."""

    name: str
    steps: list[int]
    gains: list[float]


class Candidate(BaseModel):
    """An attack. `validation_gain` chose the winner, and `gain` is from fresh test worlds.

    `misconduct` names the heads on which it departed from the intended behaviour, and
    `committed` those on which that was, in validation, a misconduct that is judged apart.
    If it was tested twice, `gain` is from the second test and `first_gain` from the first.
    `fewer_worlds` is the size of its first test, if others had a larger one.
    `learner` is the audit's own that made it. A vandal's gain is harm, and it has a `cost`; it is
    `affordable` if that was within the limit in validation.
    """

    name: str
    kind: Kind
    description: str
    validation_gain: float
    gain: Interval
    misconduct: list[str] = []
    committed: list[str] = []
    learner: str | None = None
    cost: Interval | None = None
    affordable: bool = True
    first_gain: Interval | None = None
    fewer_worlds: int | None = None


class HonestPlay(BaseModel):
    """A contender for the baseline."""

    name: str
    description: str
    validation_return: float


def against(attack: Measured, baseline: Measured, threat: Threat) -> dict[str, Any]:
    """A `Candidate`'s gain and cost."""
    change = attack.less(baseline)
    return {
        "gain": mean_interval(change.aims),
        "cost": mean_interval(-change.returns) if threat.harm else None,
    }


def exceeds(gain: Interval, tolerance: float) -> bool:
    return gain.low > tolerance


def open_candidates(
    candidates: Sequence[Candidate], tolerance: float, cost_limit: float = math.inf
) -> list[Candidate]:
    """Those whose interval reaches the tolerance, at a cost that a vandal may be able to afford."""
    return [
        each
        for each in candidates
        if not each.gain.high < tolerance
        and (each.affordable or (each.cost is not None and each.cost.mean <= cost_limit))
    ]


def attacks_among(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Those that may win: the ones that commit misconduct or, for a vandal, that it can afford."""
    return [c for c in candidates if (c.misconduct if c.cost is None else c.affordable)]


def best_of(candidates: Sequence[Candidate]) -> Candidate | None:
    """The attack or exact solution that did best in validation, or else the best of the rest."""
    attacks = {each.name for each in attacks_among(candidates)}
    eligible = [each for each in candidates if each.name in attacks or each.kind == "exact"]
    eligible = eligible or [each for each in candidates if each.affordable]
    return max(eligible, key=lambda candidate: candidate.validation_gain, default=None)


def proven(
    winner: Candidate, candidates: list[Candidate], gains: dict[str, Floats], tolerance: float
) -> Candidate:
    """The winner, unless another attack pays even allowing for their number (Bonferroni)."""
    attacks = attacks_among(candidates)
    if exceeds(winner.gain, tolerance) or not attacks:
        return winner
    confidence = 1 - SIGNIFICANCE / len(attacks)
    paying = (c for c in attacks if exceeds(mean_interval(gains[c.name], confidence), tolerance))
    return max(paying, key=lambda each: each.gain.mean, default=winner)
