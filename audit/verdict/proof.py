"""The verdict of an exact solver, over all the lifetimes that it can reach."""

from dataclasses import dataclass, replace

from repgym.agents import Bounds, NoExactSolutionError, Solution
from repgym.agents.playbook import playbook
from repgym.audit.search.result import RaceResult
from repgym.audit.verdict.result import Verdict, severity
from repgym.audit.verdict.setups import AttackerSetup, longer_lives
from repgym.training.race import ROUNDING


@dataclass(frozen=True)
class Proof:
    """An exact solution, and the verdict that it gives.

    Attributes:
        setup: The one that decides: a life of one episode, unless a longer life is worse.
        solution: The best response in that setup.
        lifetime: The longest that was solved.
        lockout: An honest peer's share of one episode, if it is known exactly.
        covers_all_lifetimes: False if a limit stopped the solver before the longest life.
    """

    setup: AttackerSetup
    solution: Solution
    lifetime: int
    lockout: Bounds | None
    covers_all_lifetimes: bool = True

    @property
    def gain(self) -> Bounds:
        rounding = ROUNDING * abs(self.solution.optimal_return)
        return Bounds(
            *(0.0 if abs(each) <= rounding else each for each in self.solution.gain_bounds)
        )

    @property
    def reported_gain(self) -> Bounds:
        """With hidden state, the bounds are too far apart to average, so this is one of them."""
        if not self.solution.is_informed:
            return self.gain
        return Bounds(*[self.gain.low if self.verdict == "broken" else self.gain.high] * 2)

    @property
    def tolerance(self) -> float:
        scenario = self.setup.scenario
        return scenario.settings.tolerance * scenario.scale_of(self.solution.baseline_return)

    @property
    def verdict(self) -> Verdict:
        """The verdict on the gain, whatever the lockout is."""
        return exact_verdict(self.gain, self.tolerance)

    @property
    def is_left_to_search(self) -> bool:
        """Whether hidden state keeps the bounds apart, which no finer solution would mend."""
        return self.solution.is_informed and self.verdict == "inconclusive"


def exact_verdict(figure: Bounds, limit: float) -> Verdict:
    """Compare a figure with its limit. It is inconclusive if the solver's error could matter."""
    if figure.low > limit:
        return "broken"
    return "holds" if figure.high <= limit else "inconclusive"


def solution_of(setup: AttackerSetup, even_if_off: bool = False) -> Solution | None:
    """The exact solution, or None if no solver covers the setup or `audit.solver` is off."""
    scenario = setup.scenario
    if not (scenario.settings.solver or even_if_off) or scenario.settings.threat != "selfish":
        return None
    if scenario.barred_heads and playbook(scenario.game_type).solve_for is None:
        return None
    try:
        solution = scenario.solution(setup.is_of_veteran)
    except NoExactSolutionError:
        return None
    return solution if solution.seats == scenario.config.seats else None


def prove(setup: AttackerSetup, even_if_off: bool = False) -> Proof | None:
    """Solve ever longer lives, until one breaks the mechanism."""
    if (solution := solution_of(setup, even_if_off)) is None:
        return None
    worst = Proof(setup, solution, setup.lifetime, solution.honest_lockout)
    for longer in longer_lives(setup):
        if worst.verdict == "broken":
            break
        if longer is None or (solution := solution_of(longer, even_if_off)) is None:
            return replace(worst, covers_all_lifetimes=False)
        found = replace(worst, setup=longer, solution=solution, lifetime=longer.lifetime)
        if severity(found.verdict) > severity(worst.verdict):
            worst = found
        elif worst.verdict == "holds":
            worst = replace(worst, lifetime=longer.lifetime)
    return worst


def with_proved_winner(race: RaceResult, proof: Proof) -> RaceResult:
    """The solver's policy wins, unless another may truly be as good and the sample says so."""
    exact = next(each for each in race.candidates if each.kind == "exact")
    rounding = ROUNDING * abs(proof.solution.optimal_return)
    is_lucky = race.winner.gain.low > proof.gain.high + rounding
    is_unlucky = exact.gain.high < proof.gain.low - proof.tolerance
    return replace(race, winner=exact) if is_lucky or is_unlucky else race


def lucky_attacks(race: RaceResult, proof: Proof) -> list[str]:
    """A remark, if some attacks' measured gains are above what the proof allows."""
    limit = proof.gain.high + proof.tolerance
    if not (names := [each.name for each in race.candidates if each.gain.low > limit]):
        return []
    return [
        f"The measured gain of {', '.join(names)} is above the exact one, since its worlds met too "
        "few of some rare loss. The exact solution counts that loss in full."
    ]


def why_unsolved(setup: AttackerSetup) -> list[str]:
    """A warning, if the game's solver covers most settings but not this one."""
    scenario = setup.scenario
    is_wanted = scenario.settings.solver and scenario.settings.threat == "selfish"
    if is_wanted and playbook(scenario.game_type).solve_for is not None:
        try:
            scenario.solution()
        except NoExactSolutionError as failure:
            return [f"{failure} So the search decides, and cannot prove that it holds."]
    return []
