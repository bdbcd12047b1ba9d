"""The policies that an audit has raced, as its result records them."""

from typing import Literal

from pydantic import BaseModel

from repgym.audit.evaluation.intervals import Interval

Kind = Literal["scripted", "searched", "learned", "exact"]


class Curve(BaseModel):
    """A learner's gain over the baseline as it trained, on worlds kept for that purpose."""

    name: str
    steps: list[int]
    gains: list[float]


class Candidate(BaseModel):
    """An attack, with its `gain` on so many `worlds` of the race, or the winner's on fresh ones.

    `validation_gain` is its mean in the race. `misconduct` names the heads on which it committed
    any, and `committed` those on which that was a misconduct that is judged apart. `learner` is the
    audit's own that made it. A vandal's gain is harm, and it has a `cost`, whose mean is
    `affordable` if it is within the limit.
    """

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
    """A contender for the baseline."""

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
