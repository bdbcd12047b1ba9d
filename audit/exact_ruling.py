"""The verdict that an audit would prove, with its reason, and with no search."""

from dataclasses import dataclass, field, replace

from repgym.agents import Bounds, NoExactSolutionError
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.examination import RACES_PER_ATTACKER
from repgym.audit.scenario.budget import plan_effort
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.sequential_test import ERROR_RATE
from repgym.audit.verdict import decision
from repgym.audit.verdict.lockout import Lockout, exact_lockout, measure_lockout
from repgym.audit.verdict.proof import Proof, prove
from repgym.audit.verdict.result import Flaw, Verdict, severity
from repgym.audit.verdict.setups import newcomer_setups
from repgym.envs.core import Game
from repgym.envs.errors import InputError

USE_AUDIT = "`repgym audit` gives a verdict."


@dataclass(frozen=True)
class ExactRuling:
    """The solver's verdict. Without a `proof` it is `inconclusive`, and the reason says why."""

    verdict: Verdict
    reason: str
    flaws: list[Flaw] = field(default_factory=list)
    proof: Proof | None = None
    lockout: Lockout | None = None


def exact_ruling(scenario: Scenario) -> ExactRuling:
    """Judge the gain of every unlike seat, over every lifetime, and the lockout."""
    scenario = scenario.for_audit()
    if (threat := scenario.settings.threat) != "selfish":
        why = f"The solver's attacker is one selfish peer, and audit.threat = {threat}."
        return ExactRuling("inconclusive", f"{why} {USE_AUDIT}")
    try:
        scenario.require_auditable()
    except InputError as failure:
        return ExactRuling("inconclusive", f"An audit would refuse this scenario: {failure}")
    proofs = []
    for setup in newcomer_setups(scenario):
        if (proof := prove(setup, even_if_off=True)) is None:
            return ExactRuling("inconclusive", _why_unproved(setup.scenario))
        proofs.append(proof)
    worst = max(proofs, key=lambda each: (severity(each.verdict), each.gain.high))
    lockouts = (_lockout(scenario, seat, proof) for seat, proof in enumerate(proofs))
    lockout = max(lockouts, key=lambda each: (severity(each.verdict), each.share.mean))

    ruling, lifetime = decision.on_exact_gain(worst), worst.lifetime
    if worst.verdict == "holds":  # It covers only as much as its weakest seat does.
        lifetime = min(each.lifetime for each in proofs)
    ruling = decision.with_lifetime(ruling, worst.setup, lifetime)
    if worst.verdict == "holds" and not all(each.covers_all_lifetimes for each in proofs):
        ruling = ruling.adding(
            "A longer life is past the solver's limits, and only `repgym audit` searches one."
        )
    if worst.is_left_to_search:
        ruling = ruling.adding("`repgym audit` lets a search decide.")
    ruling, flaws = decision.with_lockout(ruling, lockout)
    return ExactRuling(*ruling, flaws, replace(worst, lifetime=lifetime), lockout)


def _why_unproved(scenario: Scenario) -> str:
    try:
        scenario.solution()
    except NoExactSolutionError as failure:
        return str(failure)
    if scenario.barred_heads:
        return f"This game's solver takes no account of audit.misconduct. {USE_AUDIT}"
    return f"This game's solver is for several seats that depart together. {USE_AUDIT}"


def _lockout(scenario: Scenario, seat: int, proof: Proof) -> Lockout:
    """Where the solver does not know it, it is measured on the worlds that an audit would use."""
    setups, game, settings = newcomer_setups(scenario), scenario.game_type, scenario.settings
    shuts_no_one_out = (
        game.locked_out is Game.locked_out and game.lockout_shares is Game.lockout_shares
    )
    if proof.lockout or shuts_no_one_out:
        return exact_lockout(proof.lockout or Bounds(0.0, 0.0), settings.honest_limit)
    config, prefix = setups[seat].scenario.config, setups[seat].prefix
    evaluator = Evaluator(game, config, settings.seed, prefix=prefix)
    effort = plan_effort(settings, config, may_need_control=False)
    error_rate = ERROR_RATE / RACES_PER_ATTACKER / len(setups)
    return measure_lockout(evaluator, effort, settings.honest_limit, error_rate)
