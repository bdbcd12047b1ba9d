"""The rules that turn evidence into a verdict, each with the sentence that gives its reason.

`on_gain` makes the first ruling, from the exact solution or the race. The other functions check it
against further evidence, and can only make it worse.
"""

from collections.abc import Sequence
from typing import NamedTuple

from repgym.audit.evaluation.formatting import counted, precise_percent
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.search.result import Candidate, RaceResult
from repgym.audit.verdict.lockout import Lockout
from repgym.audit.verdict.proof import Proof
from repgym.audit.verdict.result import SAFE, AuditResult, Control, Flaw, Verdict, severity
from repgym.audit.verdict.setups import AttackerSetup
from repgym.training.threat import COST_MARGIN

# A measured gain this many half-widths of its interval above the exact gain is not chance.
REFUTING_HALF_WIDTHS = 3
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
    """A verdict, and its reason."""

    verdict: Verdict
    reason: str

    def adding(self, sentence: str) -> "Ruling":
        return Ruling(self.verdict, f"{self.reason} {sentence}")

    def doubted(self, doubt: str) -> "Ruling":
        return Ruling("inconclusive", f"{self.reason} {doubt}")


def headline(result: AuditResult) -> str:
    usual = (VANDAL_HEADLINES if result.vandalism else HEADLINES)[result.verdict]
    by_flaw = {"exploit": usual, "locks-out-honest": "Honest peers are locked out."}
    return " ".join(by_flaw[flaw] for flaw in result.flaws) or usual


def on_gain(setup: AttackerSetup, proof: Proof | None, race: RaceResult) -> Ruling:
    """An exact solution decides, unless it is too coarse and the race shows that an attack pays."""
    if proof and (proof.verdict != "inconclusive" or race.evidence.answer != "above"):
        return on_exact_gain(proof)
    evidence, tolerance = race.evidence, f"the tolerance of {race.tolerance:.3g}"
    is_vandal, (mean, low, high) = race.winner.cost is not None, evidence.margin
    gain, gains = ("harm", "does harm of") if is_vandal else ("gain", "gains")
    pays = f"The best attack {gains} at least {low:.4g}, above {tolerance}"
    if evidence.answer == "above" and setup.has_short_aftermath:
        return Ruling(
            "inconclusive",
            f"{pays}, if it stops only for the last tenth of the episode. No attack was shown to "
            "pay if it stops sooner, so this may be due to where the episode is cut off. "
            f"{_how_to_lengthen(setup)}",
        )
    if evidence.answer == "above":
        return Ruling("broken", f"{pays}. The vandal can afford it." if is_vandal else f"{pays}.")
    if race.tolerance == 0:
        advice = "If honest play earns nothing, set audit.scale."
        if is_vandal:
            advice = "If the metric is 0 under honest play, set audit.harm_scale."
        return Ruling(
            "inconclusive",
            f"No {gain} was shown, but no sample can prove that it is within a tolerance of 0. "
            f"{advice} Otherwise raise audit.tolerance.",
        )
    if evidence.answer == "within":
        attack = "attack that it can afford" if is_vandal else "attack that was found"
        ruling = Ruling(
            "no-exploit-found",
            f"No {attack} {gains} more than {evidence.upper_bound:.4g}, which is "
            f"within {tolerance}.",
        )
        limit = setup.scenario.threat.max_cost(race.baseline_return.mean)
        return with_whole_cost_limit(ruling, race.candidates, limit, race.tolerance)
    if is_vandal and low > race.tolerance:
        return Ruling(
            "inconclusive",
            f"{pays}, but may cost the vandal more than its limit. Raise --budget or "
            "audit.cost_limit.",
        )
    return Ruling(
        "inconclusive",
        f"The {gain} of the attack {race.winner.name} is about {mean:.4g}, and may be up to "
        f"{high:.4g}. After {evidence.worlds:,} simulated worlds, that is still too near "
        f"{tolerance} to tell. {MORE_WORLDS}",
    )


def with_whole_cost_limit(
    ruling: Ruling, candidates: Sequence[Candidate], limit: float, tolerance: float
) -> Ruling:
    """There is no safe verdict if a vandal's attack, scaled to its whole limit, would be too much.

    An attack that costs too much can be made in only some episodes. One that a learner held within
    its margin of the limit may go a little further.
    """
    harms = {
        each.name: each.gain.mean * min(limit / each.cost.mean, 1 / COST_MARGIN)
        for each in candidates
        if each.misconduct and each.gain.low > 0 and each.cost and each.cost.mean > limit / 2
    }
    if not harms or harms[name := max(harms, key=harms.__getitem__)] <= tolerance:
        return ruling
    return ruling.doubted(
        f"But the attack {name}, scaled to cost just the vandal's limit of {limit:.4g}, would do "
        f"harm of about {harms[name]:.4g}. Raise audit.cost_limit to see that attack in full."
    )


def on_exact_gain(proof: Proof) -> Ruling:
    """The ruling of an exact solution on the gain alone."""
    gain, tolerance = proof.gain, f"the tolerance of {proof.tolerance:.3g}"
    how = "even allowing for the solver's rounding" if gain.error else "by exact solution"
    if proof.solution.is_informed:
        return Ruling(proof.verdict, _on_hidden_state(proof))
    or_cap = ", or set audit.lifetime" if proof.setup.is_of_veteran else ""
    reasons = {
        "broken": f"The exact best response gains {gain.in_words()}, above {tolerance}.",
        "holds": f"No strategy gains more than {gain.high:.4g}, {how}. That is within {tolerance}.",
        "inconclusive": f"The solver's grid puts the gain between {gain.low:.4g} and "
        f"{gain.high:.4g}, so it may be above or below {tolerance}. Raise grid{or_cap}.",
    }
    return Ruling(proof.verdict, reasons[proof.verdict])


def _on_hidden_state(proof: Proof) -> str:
    gain, tolerance = proof.gain, f"the tolerance of {proof.tolerance:.3g}"
    return {
        "broken": f"By exact solution, a policy that plays on what the peer observes gains at "
        f"least {gain.low:.4g}, above {tolerance}.",
        "holds": f"No strategy gains more than {gain.high:.4g}, by exact solution, even if it saw "
        f"the hidden state. That is within {tolerance}.",
        "inconclusive": f"An attacker who saw the hidden state could gain up to {gain.high:.4g}, "
        f"above {tolerance}, but the solver proved a gain of only {gain.low:.4g} for one who "
        "does not.",
    }[proof.verdict]


def why_left_to_search(proof: Proof) -> str:
    length = counted(proof.lifetime, proof.setup.scenario.game_type.step_name)
    return (
        f"{_on_hidden_state(proof)} That is for a lifetime of {length}. So the search decides, and "
        "cannot prove that it holds."
    )


def _how_to_lengthen(setup: AttackerSetup) -> str:
    if setup.scenario.game_type.is_outside:
        return 'Tell from_pettingzoo which keyword lengthens the game, as in horizon="rounds".'
    return "Shorten the episode, or let the game's parameters allow a longer one."


def with_suspected_exploit(ruling: Ruling, suspicion: str | None) -> Ruling:
    """There is no safe verdict if the search saw unpunished misconduct that it could not repeat."""
    if suspicion is None or ruling.verdict != "no-exploit-found":
        return ruling
    return ruling.doubted(
        f"But the search saw a possible exploit. {suspicion} The search could not tell when that "
        "happens. A peer who can tell would gain, so check what causes it, or give the audit a "
        "script that uses it as a candidate."
    )


def with_fresh_gain(ruling: Ruling, fresh: Interval, tolerance: float, is_exact: bool) -> Ruling:
    """The ruling stands, unless the winner's gain on fresh worlds contradicts it."""
    margin = (REFUTING_HALF_WIDTHS if is_exact else 1) * (fresh.high - fresh.mean)
    is_refuted = {
        "broken": not is_exact and fresh.mean + margin < tolerance,
        "holds": margin > 0 and fresh.mean - margin > tolerance,
        "no-exploit-found": fresh.mean - margin > tolerance,
        "inconclusive": False,
    }
    if not is_refuted[ruling.verdict]:
        return ruling
    ruling = ruling.doubted(
        f"But measured again on fresh worlds, the best attack gives {fresh.low:.4g} to "
        f"{fresh.high:.4g}. {MORE_WORLDS}"
    )
    if is_exact:
        return ruling.adding("If the two still disagree, the solver does not fit this game.")
    return ruling


def with_lifetime(ruling: Ruling, setup: AttackerSetup, lifetime: int) -> Ruling:
    """Say how long a life the ruling covers."""
    scenario, is_safe = setup.scenario, ruling.verdict in SAFE
    length = counted(lifetime, scenario.game_type.step_name)
    if is_safe:
        length = f"up to {length}"
    if scenario.record:
        length += f", of which the first {scenario.record:,} are played as intended"
    ruling = ruling.adding(f"That is for a lifetime of {length}.")
    if is_safe and scenario.factory.span.is_cut_from_episode:
        return ruling.adding(f"A longer life could not be tried. {_how_to_lengthen(setup)}")
    return ruling


def with_control(ruling: Ruling, control: Control) -> Ruling:
    if control.passed:
        return ruling.adding(f"{control.explanation} This is not a proof.")
    return ruling.doubted(f"But the search may be too weak to trust. {control.explanation}")


def with_lockout(ruling: Ruling, lockout: Lockout) -> tuple[Ruling, list[Flaw]]:
    """The final verdict, and the flaws that make it `broken`."""
    flaws: list[Flaw] = ["exploit"] if ruling.verdict == "broken" else []
    if lockout.verdict == "holds" or (flaws and lockout.verdict != "broken"):
        return ruling, flaws
    share, limit = lockout.share, precise_percent(lockout.limit)
    if lockout.verdict == "broken":
        flaws.append("locks-out-honest")
        found = f"{precise_percent(share.mean)} of an episode, above the limit of {limit}."
    else:
        found = (
            f"{precise_percent(share.low)} to {precise_percent(share.high)} of an episode, too "
            f"near the limit of {limit} to tell. {MORE_WORLDS if lockout.worlds else 'Raise grid.'}"
        )
    reason = f"A peer that plays as intended is locked out for {found} {ruling.reason}"
    return Ruling(max(ruling.verdict, lockout.verdict, key=severity), reason), flaws
