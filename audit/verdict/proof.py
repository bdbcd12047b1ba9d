"""What an exact solver says of a case, over all the lifetimes that it can reach."""

from dataclasses import dataclass, replace

from repgym.agents import Bounds, NoExactSolutionError, Solution
from repgym.agents.playbook import playbook
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.verdict.cases import Case, first_cases, longer_lives
from repgym.audit.verdict.result import WORST_FIRST, Verdict
from repgym.training.race import ROUNDING


@dataclass(frozen=True)
class Proof:
    """The `solution` of the `case` that decides: one episode, unless a longer life is worse.

    `lifetime` is the longest that was solved, and it `is_whole` unless a limit stopped the solver.
    `lockout` is of one episode, if it is known exactly.
    """

    case: Case
    solution: Solution
    lifetime: int
    lockout: Bounds | None
    is_whole: bool = True

    @property
    def gain(self) -> Bounds:
        gain, error = self.solution.gain, self.solution.error
        if abs(gain) <= ROUNDING * abs(self.solution.optimal_return):
            gain = 0.0
        return Bounds(gain - error, gain + error)

    @property
    def tolerance(self) -> float:
        scenario = self.case.scenario
        return scenario.settings.tolerance * scenario.scale_of(self.solution.baseline_return)

    @property
    def verdict(self) -> Verdict:
        """On the gain alone."""
        return exact_verdict(self.gain, self.tolerance)


def exact_verdict(figure: Bounds, limit: float) -> Verdict:
    """It decides only if the solver's error cannot change that."""
    if figure.low > limit:
        return "broken"
    return "holds" if figure.high <= limit else "inconclusive"


def solution_of(case: Case, even_if_off: bool = False) -> Solution | None:
    """None unless a solver covers the case."""
    scenario = case.scenario
    if not (scenario.settings.solver or even_if_off) or scenario.settings.threat != "selfish":
        return None
    if scenario.barred_heads and playbook(scenario.game_type).solve_for is None:
        return None
    try:
        solution = scenario.solution(case.is_of_veteran)
    except NoExactSolutionError:
        return None
    return solution if solution.seats == scenario.config.seats else None


def prove(case: Case, even_if_off: bool = False) -> Proof | None:
    """Solve ever longer lives, until one breaks the mechanism."""
    if (solution := solution_of(case, even_if_off)) is None:
        return None
    worst = Proof(case, solution, case.lifetime, solution.honest_lockout)
    for older in longer_lives(case):
        if worst.verdict == "broken":
            break
        if older is None or (solution := solution_of(older, even_if_off)) is None:
            return replace(worst, is_whole=False)
        found = replace(worst, case=older, solution=solution, lifetime=older.lifetime)
        if WORST_FIRST.index(found.verdict) < WORST_FIRST.index(worst.verdict):
            worst = found
        elif worst.verdict == "holds":
            worst = replace(worst, lifetime=older.lifetime)
    return worst


def solved(scenario: Scenario) -> tuple[Solution, Verdict] | None:
    """What an audit with its solver on would say, with nothing played. None if it has none."""
    scenario, found = scenario.for_audit(), []
    for case in first_cases(scenario):
        if (proof := prove(case, even_if_off=True)) is None:
            return None
        lockout = exact_verdict(proof.lockout or Bounds(0, 0), scenario.settings.honest_limit)
        found.append((proof.solution, min(proof.verdict, lockout, key=WORST_FIRST.index)))
    return min(found, key=lambda each: (WORST_FIRST.index(each[1]), -each[0].gain))


def why_unsolved(case: Case) -> list[str]:
    """A warning, for a game whose solver covers all but the largest settings."""
    scenario = case.scenario
    is_wanted = scenario.settings.solver and scenario.settings.threat == "selfish"
    if is_wanted and playbook(scenario.game_type).solve_for is not None:
        try:
            scenario.solution()
        except NoExactSolutionError as failure:
            return [f"{failure} So the search decides, and cannot prove that it holds."]
    return []
