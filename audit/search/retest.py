"""A second, larger test, for when the first leaves the verdict open."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.candidates import (
    Candidate,
    against,
    attacks_among,
    exceeds,
    open_candidates,
    proven,
)
from repgym.audit.search.findings import Findings
from repgym.envs.arrays import Floats


def needs_retest(evaluator: Evaluator, effort: Effort, found: Findings) -> bool:
    if not effort.retest_worlds or found.tolerance == 0:
        return False
    return not exceeds(found.winner.gain, found.tolerance) and bool(_open(evaluator, found))


def _open(evaluator: Evaluator, found: Findings) -> list[Candidate]:
    limit = evaluator.threat.most_cost(found.baseline_return.mean)
    return open_candidates(found.candidates, found.tolerance, limit)


def retest(evaluator: Evaluator, effort: Effort, found: Findings) -> Findings:
    """Choose again by the first test, which is larger than validation, and test afresh.

    Unless that attack breaks the mechanism, the others that may pay then share as many worlds.
    """
    worlds, undecided = effort.retest_worlds, _open(evaluator, found)
    best = max(attacks_among(undecided) or undecided, key=lambda each: each.gain.mean)
    sample = evaluator.sample("retest", worlds)
    (usual,) = evaluator.measure("Testing the baseline on more worlds", sample, [found.baseline])
    found = replace(found, retest=sample, endgame_gains=dict(found.endgame_gains))
    by_name, gains = {each.name: each for each in found.candidates}, dict[str, Floats]()

    def test_again(some: Sequence[Candidate], count: int) -> None:
        # Candidates that did the same in every world of the first test are one policy.
        first = {found.gains[each.name].tobytes(): each.name for each in reversed(some)}
        policies = [found.policies[first[found.gains[each.name].tobytes()]] for each in some]
        again = evaluator.measure("Testing on more worlds", replace(sample, worlds=count), policies)
        for each, played in zip(some, again, strict=True):
            update = against(played, usual, evaluator.threat) | {"first_gain": each.gain}
            by_name[each.name] = each.model_copy(update=update)
            gains[each.name] = played.less(usual).aims
            found.endgame_gains[each.name] = mean_interval(-played.less(usual).aftermath)

    alike = [c for c in undecided if np.array_equal(found.gains[c.name], found.gains[best.name])]
    test_again(alike, worlds)
    rest = [each for each in undecided if each not in alike]
    if rest and not exceeds(by_name[best.name].gain, found.tolerance):
        test_again(rest, max(2 * effort.test_worlds, worlds // len(rest)))
    retested = [by_name[name] for name in gains]
    winner = by_name[best.name if attacks_among([best]) else found.winner.name]
    winner = proven(winner, retested, gains, found.tolerance)
    return replace(found, candidates=[*by_name.values()], winner=winner)
