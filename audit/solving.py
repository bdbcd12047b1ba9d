"""`solve`: the exact best response, the verdict that it proves, and break-even values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

from repgym.agents import NoExactSolutionError, Solution
from repgym.audit.exact_ruling import ExactRuling, exact_ruling
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.own_code import portable
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.studies.break_even.result import BreakEven
from repgym.audit.studies.break_even.search import Wanted, searches_for
from repgym.audit.verdict.result import Flaw, Verdict
from repgym.envs.user_code import reading_code_once


@dataclass(frozen=True, eq=False)
class SolvedScenario(Solution):
    """A game's solution for one episode, with all its attributes, and the verdict.

    The verdict takes the solutions of longer lives too, so it is worked out when it is first read.

    Attributes:
        optimal_return: The expected return of the best response.
        intended_return: That of the intended behaviour.
        policy: The best response.
        solution: What the game's solver gave.
        scenario: What was solved.
        break_even: For each key that was asked about, where the verdict changes.
    """

    solution: Solution = field(repr=False)
    scenario: Scenario = field(repr=False)
    break_even: dict[str, BreakEven]

    @cached_property
    def _ruling(self) -> ExactRuling:
        return exact_ruling(self.scenario)

    @property
    def verdict(self) -> Verdict:
        """`broken`, `holds` or `inconclusive`, as an audit would prove it."""
        return self._ruling.verdict

    @property
    def flaws(self) -> list[Flaw]:
        """What makes it `broken`: `exploit`, `locks-out-honest` or both."""
        return self._ruling.flaws

    @property
    def reason(self) -> str:
        """Why, in a few sentences."""
        return self._ruling.reason

    @property
    def lifetime(self) -> int | None:
        """The steps of the longest life that was covered, or of the one that broke it."""
        return self._ruling.proof.lifetime if self._ruling.proof else None

    def remarks(self) -> list[str]:
        return self.solution.remarks()

    def figures(self) -> Mapping[str, Any]:
        """What `repgym solve --json` prints: the game's figures, and then the verdict.

        Returns:
            Plain data, by name. `exact_gain` and `tolerance` are those of the life that decides.
            If that is longer than an episode, `veteran` has its best response.
        """
        proof = self._ruling.proof
        lockout = self._ruling.lockout if self.scenario.game_type.reports_lockout else None
        found = {**self.solution.figures(), "verdict": self.verdict, "flaws": self.flaws}
        found |= {
            "reason": self.reason,
            "lifetime": self.lifetime,
            "exact_gain": proof and proof.reported_gain.middle,
            "exact_error": proof and proof.reported_gain.error,
            "tolerance": proof and proof.tolerance,
            "honest_lockout": lockout and lockout.share.mean,
        }
        if proof and proof.setup.is_of_veteran and "exploit" in self.flaws:
            own = proof.solution.figures()
            found["veteran"] = {key: own[key] for key in ("strategy", "rules") if key in own}
        if self.break_even:
            found["break_even"] = {key: each.model_dump() for key, each in self.break_even.items()}
        return found

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "solution":  # It is being copied, and is still empty.
            raise AttributeError(name)
        return getattr(self.solution, name)


# A game's solution may redefine any of these, so they must not be inherited.
for _name, _member in vars(Solution).items():
    if isinstance(_member, property) or _name == "seats":
        setattr(SolvedScenario, _name, property(attrgetter(f"solution.{_name}")))


@dataclass(frozen=True)
class _FiguresOnly(Solution):
    """The figures that need no best response. The returns, the gain and the policy are None."""

    known: Mapping[str, Any]

    @property
    def gain(self) -> None:  # type: ignore[override]
        return None

    def figures(self) -> Mapping[str, Any]:
        return {**super().figures(), **self.known}


@reading_code_once()
@with_shared_arguments
def solve(
    scenario: ScenarioSource, overrides: Mapping[str, Any] | None = None, *, break_even: Wanted = ()
) -> SolvedScenario:
    """Solve a scenario exactly, with its aftermath.

    Args:
        break_even: Numeric parameters whose break-even values are wanted: a key, a list of keys,
            or a dict that gives each key a range as `(low, high)`.

    Returns:
        The best response, with its expected return and that of the intended behaviour, and the
        verdict. A ban rule that is too large for one gets the figures that need none, a `gain` of
        None, and the verdict `inconclusive`.

    Raises:
        InputError: If the scenario, a key or a range cannot be used.
        NoExactSolutionError: If no solver covers it. The message says why.
    """
    resolved = load_scenario(scenario, overrides)
    searches = searches_for(resolved, break_even)
    try:
        solution = resolved.solution()
    except NoExactSolutionError as failure:
        if not failure.figures:
            raise
        solution = _FiguresOnly(None, None, None, failure.figures)  # type: ignore[arg-type]
    found = {each.key: each.run() for each in searches}
    # The verdict must be of the user's code as it is now, even if it is read after an edit.
    kept = replace(resolved, config=portable(resolved.config))
    returns = solution.optimal_return, solution.intended_return
    return SolvedScenario(*returns, solution.policy, solution, kept, found)
