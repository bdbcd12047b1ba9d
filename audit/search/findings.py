"""What a search found."""

from dataclasses import dataclass

from repgym.agents import Policy
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.search.candidates import Candidate, HonestPlay, SeparateVerdict
from repgym.audit.search.contest import Standing


@dataclass(frozen=True)
class Findings:
    """The outcome of one race.

    Scripts were built on the `base`, which a better honest play may have replaced as the
    `baseline`. The winner's gain is measured from its `rival`: the baseline or, for a vandal, the
    winner without its misconduct if that does more harm. `baseline_return` leaves out the
    aftermath.
    """

    standing: Standing
    base: Policy
    baseline: Policy
    rival: Policy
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
