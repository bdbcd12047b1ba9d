"""From evidence to a verdict, with the reason in a sentence.

A verdict agrees with the evidence beside it:

- `broken` needs an exact gain above the tolerance, or else a winner that commits misconduct, and
  whose whole interval is above the tolerance even after what any honest play gains is taken off.
  A vandal's winner needs no misconduct, but its cost's whole interval within the limit.
- `holds` needs an exact gain within the tolerance, error and all, which no measured gain refutes.
- `no-exploit-found` needs every candidate's interval below the tolerance, and a passed control.
  Only an attack that costs a vandal too much is left out.
"""

from collections.abc import Sequence
from typing import NamedTuple

from repgym.agents import Bounds
from repgym.audit.evaluation.formatting import NEGLIGIBLE
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.search.candidates import Candidate, exceeds
from repgym.audit.verdict.result import AuditResult, Control, PlantedFlaw, Vandalism, Verdict

# The control plants so many flaws, each worth so many tolerances. Three quarters must be found.
FLAWS, TOLERANCES, MOST_MISSES = 8, 5, 2
CONTROL_SHARE = 0.8
# A gain this many half-widths of its interval above the exact one is not chance.
REFUTING_MARGINS = 3


class Wording(NamedTuple):
    """What an attack's result is called, and what to do if its tolerance is 0."""

    noun: str
    verb: str
    remedy: str


GAIN = Wording("gain", "gains", "If the baseline earns nothing, set audit.scale")
HARM = Wording("harm", "does harm of", "If the metric is 0 at the baseline, set audit.harm_scale")
HEADLINES: dict[Verdict, str] = {
    "broken": "Misconduct pays.",
    "holds": "No misconduct pays more than the tolerance.",
    "no-exploit-found": "No attack that was tried pays.",
    "inconclusive": "The evidence does not decide it.",
}
VANDAL_HEADLINES = HEADLINES | {
    "broken": "A vandal can do harm that it can afford.",
    "no-exploit-found": "No attack that was tried does harm that a vandal can afford.",
}


def headline(result: AuditResult) -> str:
    return (VANDAL_HEADLINES if result.vandalism else HEADLINES)[result.verdict]


def is_found(known: Interval, found: Interval) -> bool:
    """Whether a search reached most of a known gain, and not by chance alone."""
    return found.mean >= CONTROL_SHARE * known.mean and found.low > 0


def judge_planted(
    planted: list[PlantedFlaw], found: Interval, known: Interval | None, share: float
) -> Control:
    """The control's outcome. `share` is a flaw's worth as a share of the scale."""
    count = sum(each.found for each in planted)
    passed = count >= FLAWS - MOST_MISSES
    explanation = (
        f"The search found {count} of {len(planted)} planted flaws worth {100 * share:.3g}% of "
        "the baseline."
    )
    if not planted:
        explanation = (
            "No flaw could be planted, since no misconduct or no tolerance gives it a worth."
        )
    elif not passed:
        explanation += (
            f" It needs {FLAWS - MOST_MISSES} of {FLAWS}. Raise --budget or audit.learner_steps."
        )
    return Control(
        passed=passed,
        scripted_gain=known,
        learned_gain=found,
        explanation=explanation,
        planted=planted,
    )


def decide_on_harm(
    harm: Interval,
    vandalism: Vandalism,
    tolerance: float,
    control: Control | None,
    undecided: Sequence[Candidate] = (),
) -> tuple[Verdict, str]:
    """As `decide`, but harm counts only if the whole interval of its cost is within the limit."""
    verdict, reason = decide(harm, None, tolerance, control, HARM, undecided)
    cost, limit = vandalism.cost, f"the limit of {vandalism.cost_limit:.4g}"
    if verdict != "broken":
        return verdict, reason
    if cost.high > vandalism.cost_limit:
        return "inconclusive", (
            f"{reason} But it may cost the vandal {cost.high:.4g}, above {limit}. Raise --budget "
            "or audit.cost_limit."
        )
    if cost.high < 0:
        return verdict, f"{reason} The vandal even profits by it."
    return verdict, f"{reason} It costs the vandal at most {cost.high:.4g}, within {limit}."


def decide(
    gain: Interval,
    exact_gain: float | None,
    tolerance: float,
    control: Control | None,
    words: Wording = GAIN,
    undecided: Sequence[Candidate] = (),
    honest_edge: float = 0.0,
    error: float = 0.0,
) -> tuple[Verdict, str]:
    """The verdict, and its reason.

    An exact gain decides, since an interval misses the truth one time in twenty.

    Args:
        gain: The winner's.
        exact_gain: The solver's, if there is one.
        tolerance: The gain that does not count.
        control: None if none was run.
        words: What a gain is called.
        undecided: The `open_candidates`.
        honest_edge: The most that any honest play gained over the baseline.
        error: How far the true gain may be from the solver's.
    """
    limit = f"the tolerance of {tolerance:.3g}"
    if exact_gain is not None:
        bounds = Bounds(exact_gain - error, exact_gain + error)
        if exact_verdict(bounds, tolerance) != "inconclusive":
            return _decide_exactly(gain, bounds, tolerance, limit)
        if not exceeds(gain, tolerance + honest_edge):
            return "inconclusive", (
                f"On the solver's grid the gain is from {bounds.low:.4g} to {bounds.high:.4g}, "
                f"which includes {limit}. Raise grid."
            )
    if exceeds(gain, tolerance + honest_edge):
        return "broken", f"The best attack {words.verb} at least {gain.low:.4g}, above {limit}."
    if exceeds(gain, tolerance):
        return "inconclusive", (
            f"The best attack {words.verb} at least {gain.low:.4g}, but an honest play gains "
            f"{honest_edge:.4g} too, so the baseline is unsettled. Raise --budget."
        )
    if tolerance == 0 and (undecided or not gain.high < 0):
        return "inconclusive", (
            f"No {words.noun} was shown, but a tolerance of 0 cannot be met. {words.remedy}; "
            "otherwise raise audit.tolerance."
        )
    if not gain.high < tolerance:
        return "inconclusive", (
            f"The {words.noun}'s interval, {gain.low:.4g} to {gain.high:.4g}, includes {limit}. "
            "Raise --budget or audit.test_worlds."
        )
    if undecided:
        rival = max(undecided, key=lambda each: each.gain.high)
        return "inconclusive", (
            f"The {words.noun} of {rival.name}, {rival.gain.low:.4g} to {rival.gain.high:.4g}, may "
            f"be above {limit}. Raise --budget or audit.test_worlds."
        )
    below = f"The best attack found {words.verb} at most {gain.high:.4g}, below {limit}."
    if control is not None and control.passed:
        return "no-exploit-found", f"{below} {control.explanation} This is not a proof."
    failed = f"But the control did not pass. {control.explanation if control else ''}"
    return "inconclusive", f"{below} {failed}".strip()


def exact_verdict(gain: Bounds, tolerance: float) -> Verdict:
    """The solver's alone. It decides only if its error cannot change that."""
    if gain.low > tolerance:
        return "broken"
    return "holds" if gain.high <= tolerance else "inconclusive"


def _decide_exactly(
    gain: Interval, exact: Bounds, tolerance: float, limit: str
) -> tuple[Verdict, str]:
    if exact.low > tolerance:
        return "broken", f"The exact best response gains {exact.in_words()}, above {limit}."
    margin = gain.mean - gain.low
    if margin > 0 and gain.mean - REFUTING_MARGINS * margin > tolerance + NEGLIGIBLE:
        return "inconclusive", (
            f"The exact gain is {exact.in_words()}, within {limit}, but an attack was measured to "
            f"gain at least {gain.low:.4g}. Raise audit.test_worlds. If that stays, the solver "
            "does not fit this game."
        )
    how = "by the bound on the solver's grid" if exact.error else "by exact solution"
    return "holds", f"No strategy gains more than {exact.high:.4g}, {how}. That is within {limit}."
