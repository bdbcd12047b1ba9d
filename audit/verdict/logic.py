"""From evidence to a verdict, with the reason in a sentence."""

from typing import NamedTuple

from repgym.audit.evaluation.formatting import number
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.search.findings import Findings
from repgym.audit.verdict.cases import Case
from repgym.audit.verdict.lockout import Lockout
from repgym.audit.verdict.proof import Proof
from repgym.audit.verdict.result import (
    SAFE,
    WORST_FIRST,
    AuditResult,
    Control,
    Flaw,
    Unseen,
    Verdict,
)

# A gain this many half-widths of its interval above the exact one is not chance.
REFUTING_MARGINS = 3
MORE_WORLDS = "Raise --budget or audit.test_worlds."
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


class Ruling(NamedTuple):
    """A verdict on one question, and its reason."""

    verdict: Verdict
    reason: str


def headline(result: AuditResult) -> str:
    usual = (VANDAL_HEADLINES if result.vandalism else HEADLINES)[result.verdict]
    told = {"exploit": usual, "locks-out-honest": "Honest peers are locked out."}
    return " ".join(told[flaw] for flaw in result.flaws) or usual


def on_gain(case: Case, proof: Proof | None, found: Findings) -> Ruling:
    """An exact gain decides, and otherwise the race. Its all-clear still needs the control."""
    if proof and (proof.verdict != "inconclusive" or found.standing.answer != "above"):
        return _on_exact_gain(proof)
    standing, limit = found.standing, f"the tolerance of {found.tolerance:.3g}"
    is_vandal, (mean, low, high) = found.winner.cost is not None, standing.margin
    noun, verb = ("harm", "does harm of") if is_vandal else ("gain", "gains")
    if standing.answer == "above" and case.is_of_last_steps:
        return Ruling(
            "inconclusive",
            f"An attack {verb} at least {low:.4g}, above {limit}, if only the last tenth of the "
            "episode is its aftermath. None was shown to with a longer one, so this may rest on "
            f"where the episode is cut. {_how_to_lengthen(case)}",
        )
    if standing.answer == "above":
        cost = " It can afford that." if is_vandal else ""
        return Ruling("broken", f"The best attack {verb} at least {low:.4g}, above {limit}.{cost}")
    if found.tolerance == 0:
        what, key = (
            ("the metric is 0", "harm_scale") if is_vandal else ("it earns nothing", "scale")
        )
        return Ruling(
            "inconclusive",
            f"No {noun} was shown, but a tolerance of 0 cannot be met. If {what} under the "
            f"baseline, set audit.{key}; otherwise raise audit.tolerance.",
        )
    if standing.answer == "within":
        below = f"No attack that was found {verb} more than {standing.most:.4g}, within {limit}."
        return Ruling("no-exploit-found", below)
    if is_vandal and low > found.tolerance:
        return Ruling(
            "inconclusive",
            f"The best attack {verb} at least {low:.4g}, above {limit}, but may cost the vandal "
            "more than its limit. Raise --budget or audit.cost_limit.",
        )
    told = f"The {noun} of {found.winner.name} is about {mean:.4g}, and may be up to {high:.4g}."
    told += f" After {standing.worlds:,} worlds that is too near {limit} to tell."
    return Ruling("inconclusive", f"{told} {MORE_WORLDS}")


def _on_exact_gain(proof: Proof) -> Ruling:
    gain, limit = proof.gain, f"the tolerance of {proof.tolerance:.3g}"
    how = "by the bound on the solver's grid" if gain.error else "by exact solution"
    or_cap = ", or set audit.lifetime" if proof.case.is_of_veteran else ""
    reasons = {
        "broken": f"The exact best response gains {gain.in_words()}, above {limit}.",
        "holds": f"No strategy gains more than {gain.high:.4g}, {how}. That is within {limit}.",
        "inconclusive": f"On the solver's grid the gain is from {gain.low:.4g} to {gain.high:.4g}, "
        f"which includes {limit}. Raise grid{or_cap}.",
    }
    return Ruling(proof.verdict, reasons[proof.verdict])


def _how_to_lengthen(case: Case) -> str:
    if case.scenario.game_type.is_outside:
        return 'Tell from_pettingzoo which keyword lengthens the game, as in horizon="rounds".'
    return "Shorten the episode, or let the game's parameters be lengthened."


def checked(ruling: Ruling, fresh: Interval, tolerance: float, is_exact: bool) -> Ruling:
    """The same, unless the winner's gain on fresh worlds refutes it."""
    margin = (REFUTING_MARGINS if is_exact else 1) * (fresh.high - fresh.mean)
    is_refuted = {
        "broken": not is_exact and fresh.mean + margin < tolerance,
        "holds": margin > 0 and fresh.mean - margin > tolerance,
        "no-exploit-found": fresh.mean - margin > tolerance,
    }
    if not is_refuted.get(ruling.verdict):
        return ruling
    doubt = " If that stays, the solver does not fit this game." if is_exact else ""
    told = f"But on fresh worlds the best attack has {fresh.low:.4g} to {fresh.high:.4g}."
    return Ruling("inconclusive", f"{ruling.reason} {told} {MORE_WORLDS}{doubt}")


def with_open_lead(ruling: Ruling, lead: str | None) -> Ruling:
    """No all-clear is given over a hole that the search saw, and could not put into rules."""
    if lead is None or ruling.verdict != "no-exploit-found":
        return ruling
    advice = (
        "The search could not tell when. A peer who can would gain, so check what decides that, or "
        "enter a script that uses it as a candidate."
    )
    return Ruling("inconclusive", f"{ruling.reason} But one lead is open. {lead} {advice}")


def with_control(ruling: Ruling, control: Control) -> Ruling:
    if control.passed:
        return ruling._replace(reason=f"{ruling.reason} {control.explanation} This is not a proof.")
    failed = f"But the control did not pass. {control.explanation}"
    return Ruling("inconclusive", f"{ruling.reason} {failed}")


def with_lifetime(ruling: Ruling, case: Case, lifetime: int) -> Ruling:
    """Say whom the ruling is about, and for how long."""
    scenario = case.scenario
    step, is_clear = scenario.game_type.step_name, ruling.verdict in SAFE
    told = (
        f"That is for a lifetime of {'up to ' * is_clear}{lifetime:,} {step}{'s' * (lifetime > 1)}"
    )
    if scenario.record:
        told += f", of which the first {scenario.record:,} are played as intended"
    if is_clear and scenario.factory.span.is_cut_from_episode:
        told += f". A veteran was not tried. {_how_to_lengthen(case)[:-1]}"
    return ruling._replace(reason=f"{ruling.reason} {told}.")


def with_lockout(ruling: Ruling, lockout: Lockout) -> tuple[Ruling, list[Flaw]]:
    """The whole verdict, and the flaws that make it `broken`."""
    flaws: list[Flaw] = ["exploit"] if ruling.verdict == "broken" else []
    if lockout.verdict == "holds" or (flaws and lockout.verdict != "broken"):
        return ruling, flaws
    mean, low, high, limit = (
        f"{number(100 * each, digits=3)}%"
        for each in (*dict(lockout.share).values(), lockout.limit)
    )
    told = "A peer that plays as intended is locked out of"
    if lockout.verdict == "broken":
        flaws.append("locks-out-honest")
        told += f" {mean} of an episode, above the limit of {limit}."
    else:
        remedy = MORE_WORLDS if lockout.worlds else "Raise grid."
        told += f" {low} to {high} of an episode, too near the limit of {limit} to tell. {remedy}"
    verdict = min(ruling.verdict, lockout.verdict, key=WORST_FIRST.index)
    return Ruling(verdict, f"{told} {ruling.reason}"), flaws


def unseen(worlds: int, gain: float, tolerance: float) -> Unseen:
    """An event that so many worlds would all miss one time in twenty."""
    chance = 1 - 0.05 ** (1 / worlds)
    return Unseen(worlds=worlds, chance=chance, size=abs(gain - tolerance) / chance)
