"""The lockout: the share of an episode for which the mechanism shuts an honest peer out."""

from dataclasses import dataclass

import numpy as np

from repgym.agents import Bounds
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.sequential_test import Evidence, MarginTest, plan_race, run_race
from repgym.audit.verdict.proof import exact_verdict
from repgym.audit.verdict.result import Verdict
from repgym.training.race import Race
from repgym.training.threat import Outcome

VERDICTS: dict[str, Verdict] = {"above": "broken", "within": "holds", "open": "inconclusive"}


@dataclass(frozen=True)
class Lockout:
    """The `share`, and its verdict against the `limit`. `worlds` is 0 if it is known exactly."""

    share: Interval
    verdict: Verdict
    limit: float
    worlds: int = 0


def exact_lockout(share: Bounds, limit: float) -> Lockout:
    known = Interval(mean=share.middle, low=share.low, high=share.high)
    return Lockout(known, exact_verdict(share, limit), limit)


def measure_lockout(evaluator: Evaluator, effort: Effort, limit: float, error: float) -> Lockout:
    """Race each kind of peer against an arm that is never locked out. The worst kind counts."""
    if (tried := evaluator.sample("lockout", 1).lockout_shares()) is None:
        return exact_lockout(Bounds(0.0, 0.0), limit)
    kinds = range(1, 1 + tried.shape[1])
    schedule = plan_race(len(kinds), effort.first_worlds, effort.max_worlds, error)

    def play(arms: list[int], number: int) -> list[Outcome]:
        sample = evaluator.batch("lockout", schedule.looks, number)
        with evaluator.progress.task("Measuring honest peers' lockout", sample.worlds) as advance:
            shares = sample.lockout_shares(advance)
        assert shares is not None, "it has given some before"
        columns = np.insert(shares, 0, 0.0, axis=1).T
        return [Outcome(*[columns[arm]] * 3) for arm in arms]

    def evidence_in(race: Race) -> Evidence:
        return MarginTest(race, kinds, lambda kind: [0], limit, schedule.min_worlds).evidence()

    # One simulation measures every kind, so all the arms play on together.
    arms = {0, *kinds}
    race = run_race(play, schedule, arms, lambda race: arms if evidence_in(race).play_on else set())
    evidence = evidence_in(race)
    found = mean_interval(race.results[evidence.leader].objectives)
    mean, low, high = np.clip([found.mean, found.low, found.high], 0, 1)
    share = Interval(mean=mean, low=low, high=high)
    return Lockout(share, VERDICTS[evidence.answer], limit, evidence.worlds)
