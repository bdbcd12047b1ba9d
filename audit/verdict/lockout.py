"""What honest play suffers: the share of an episode that the mechanism shuts it out of."""

from dataclasses import dataclass

import numpy as np

from repgym.agents import Bounds
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.contest import Contest, Standing, plan_race, run_race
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
    """Race each kind of peer against an arm that is never locked out. The worst off counts."""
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

    def standing(race: Race) -> Standing:
        return Contest(race, kinds, lambda kind: [0], limit, schedule.min_worlds).standing()

    # One play measures every kind, so none pauses.
    everyone = {0, *kinds}
    race = run_race(play, schedule, everyone, lambda r: everyone if standing(r).wanted else set())
    found = standing(race)
    mean, low, high = np.clip(
        [*dict(mean_interval(race.results[found.leader].aims)).values()], 0, 1
    )
    return Lockout(
        Interval(mean=mean, low=low, high=high), VERDICTS[found.answer], limit, found.worlds
    )
