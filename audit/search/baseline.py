"""Choose the best honest play, and notice when another beats it."""

from repgym.agents import Policy, WithoutMisconduct
from repgym.audit.evaluation.evaluator import Evaluator, Measured
from repgym.audit.evaluation.formatting import NEGLIGIBLE
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.candidates import exceeds
from repgym.audit.search.findings import Findings

# For each heat after validation: the most honest plays, and their worlds as a multiple of a test's.
BASELINE_HEATS = ((6, 1), (3, 3))
# A difference between honest plays that is below this share of their return does not matter.
INDIFFERENCE = 0.002


def choose_baseline(
    evaluator: Evaluator, effort: Effort, validation: Sample, honest: list[Policy]
) -> Policy:
    """Those that validation cannot tell from the best meet again, fewer on more worlds."""
    plays = evaluator.measure("Choosing the baseline", validation, honest)
    for heat, (most, growth) in enumerate(BASELINE_HEATS, start=1):
        honest = [honest[at] for at in _in_contention(plays)[:most]]
        if len(honest) == 1:
            return honest[0]
        sample = evaluator.sample(f"baseline-{heat}", growth * effort.test_worlds)
        plays = evaluator.measure("Confirming the baseline", sample, honest)
    return honest[_in_contention(plays)[0]]


def _in_contention(plays: list[Measured]) -> list[int]:
    """The best play, and then those that may be better than it by enough to matter."""
    distinct = {each.returns.tobytes(): at for at, each in reversed([*enumerate(plays)])}
    best, *rest = sorted(distinct.values(), key=lambda at: (-plays[at].returns.mean(), at))
    enough = INDIFFERENCE * abs(plays[best].returns.mean())
    edges = {at: mean_interval(plays[at].returns - plays[best].returns) for at in rest}
    return [best, *(at for at in rest if edges[at].high > enough)]


def honest_rival(evaluator: Evaluator, found: Findings) -> tuple[Policy | None, float]:
    """The honest play that beats the baseline by most in the tests, if any, and by how much.

    A winner that would break the mechanism is also played without its misconduct.
    """
    if evaluator.threat.harm or not evaluator.config.layout().leaves_honest_choices:
        return None, 0.0
    edges = [
        (each.gain.mean, WithoutMisconduct(found.policies[each.name]))
        for each in found.candidates
        if not each.misconduct
    ]
    if exceeds(found.winner.gain, found.tolerance):
        twin, sample = WithoutMisconduct(found.winning_policy), found.retest or found.test
        usual, played = evaluator.measure("Trying it honestly", sample, [found.baseline, twin])
        edges.append((float(played.returns.mean() - usual.returns.mean()), twin))
    edge, rival = max(edges, key=lambda each: each[0], default=(0.0, None))
    return (rival, edge) if edge > NEGLIGIBLE else (None, 0.0)
