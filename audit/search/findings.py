"""What a search found."""

from collections.abc import Sequence
from dataclasses import dataclass

from repgym.agents.policy import Policy
from repgym.audit.evaluation import Sample
from repgym.audit.intervals import Interval
from repgym.audit.result import Candidate, HonestPlay
from repgym.envs.core.arrays import Floats


@dataclass(frozen=True)
class Findings:
    """The outcome of one search. Each world's `gains` are from `test`.

    `baseline_return` and `baseline_level` leave out the aftermath. The level is in what the
    attacker wants: its return, or the harm. `former_baselines` lost their place in the test, and
    `honest_edge` is the most that any honest play still gains there. `endgame_gains` are what each
    candidate would add if the episode simply stopped.
    """

    baseline: Policy
    baseline_return: Interval
    baseline_level: float
    former_baselines: list[str]
    honest_plays: list[HonestPlay]
    candidates: list[Candidate]
    winner: Candidate
    scale: float
    tolerance: float
    validation: Sample
    test: Sample
    gains: dict[str, Floats]
    endgame_gains: dict[str, Interval]
    policies: dict[str, Policy]
    retest: Sample | None = None
    honest_edge: float = 0.0

    @property
    def winning_policy(self) -> Policy:
        return self.policies[self.winner.name]


def attacks_among(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Those that may win: the ones that commit misconduct or, for a vandal, that it can afford."""
    return [c for c in candidates if (c.misconduct if c.cost is None else c.affordable)]


def best_of(candidates: Sequence[Candidate]) -> Candidate | None:
    """The attack or exact solution that did best in validation, or else the best of the rest."""
    attacks = {each.name for each in attacks_among(candidates)}
    eligible = [each for each in candidates if each.name in attacks or each.kind == "exact"]
    eligible = eligible or [each for each in candidates if each.affordable]
    return max(eligible, key=lambda candidate: candidate.validation_gain, default=None)
