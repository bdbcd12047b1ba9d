"""What a tuning wants: little gain and little cost, with honest peers not shut out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from repgym.audit.studies.queue import AuditSummary
from repgym.audit.verdict.result import SAFE
from repgym.envs.core import Metric

# Costs that agree to this many digits differ only by rounding.
COST_DIGITS = 9

Audited = TypeVar("Audited", bound=AuditSummary)


@dataclass(frozen=True)
class Goal:
    """Honest play must `keep` a share of its return at the `start`, and of a `good` metric."""

    metric: Metric
    start: AuditSummary
    keep: float

    def objectives(self, outcome: AuditSummary) -> tuple[float, float] | None:
        """The gain and the cost, both to be low. An attack that loses counts as gaining nothing."""
        level, share = outcome.level(self.metric), outcome.gain_share
        if level is None or share is None:
            return None
        cost = -level if self.metric.good else level
        return max(0.0, share), float(f"{cost:.{COST_DIGITS}g}")

    def shortfall(self, outcome: AuditSummary) -> float:
        """How far honest peers fall below what they must keep. Above 0 shuts them out."""
        if outcome.baseline is None or self.start.baseline is None:
            return math.inf
        pairs = [(self.start.baseline.mean, outcome.baseline.mean)]
        if self.metric.good:
            pairs.append((self.start.level(self.metric) or 0.0, outcome.level(self.metric) or 0.0))
        losses = (
            (before - after) / (abs(before) or self.start.scale or 1) for before, after in pairs
        )
        shortfall = max(losses) - (1 - self.keep)
        if outcome.honest_lockout and "locks-out-honest" in outcome.flaws:
            return max(shortfall, outcome.honest_lockout.mean)
        return shortfall

    def front(self, outcomes: Sequence[Audited]) -> list[Audited]:
        """Those that no other beats on both objectives, by rising gain."""
        found, least_cost = [], math.inf
        for (_, cost), outcome in sorted(self._eligible(outcomes), key=lambda pair: pair[0]):
            if cost < least_cost:
                found.append(outcome)
                least_cost = cost
        return found

    def best(self, outcomes: Sequence[Audited]) -> Audited | None:
        """The cheapest that was not broken, or else the one with the least gain."""
        eligible = self._eligible(outcomes)
        safe = [(scores[::-1], each) for scores, each in eligible if each.verdict in SAFE]
        return min(safe or eligible, key=lambda pair: pair[0], default=(None, None))[1]

    def _eligible(self, outcomes: Sequence[Audited]) -> list[tuple[tuple[float, float], Audited]]:
        return [
            (scores, each)
            for each in outcomes
            if (scores := self.objectives(each)) and self.shortfall(each) <= 0
        ]
