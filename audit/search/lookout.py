"""The races of one case: after each rung of the ladder, and at its end."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

from repgym.agents import Policy
from repgym.agents.wrappers.masking import Named
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.entrants import Entrants
from repgym.audit.search.findings import Findings
from repgym.audit.search.selection import Selection
from repgym.training.executors.progress import SILENT


@dataclass
class Races:
    """Races the attackers so far. All the races share their worlds, and so most of their play.

    Attributes:
        evaluator: Measures the policies.
        effort: Gives the numbers of worlds.
        entrants: The honest plays and the attacks, which grow as learners end.
        scale_of: From the baseline's level to what the tolerance is a share of.
        error: The chance of each wrong verdict.
        is_solved: Whether an exact solution decides.
        on_broken: Told of the first race in which an attack is shown to pay.
    """

    evaluator: Evaluator
    effort: Effort
    entrants: Entrants
    scale_of: Callable[[float], float]
    error: float
    is_solved: bool = False
    on_broken: Callable[[Findings], None] | None = None
    _glances: int = 0

    def glance(self, more: Policy | None = None) -> None:
        """This changes no result: it only tells sooner what the last race would."""
        if self.on_broken is None or self.is_solved or not self.effort.worlds_are_cheap:
            return
        # It runs inside the search's own task, and keeps nothing in the run or among its seeds.
        evaluator, self._glances = copy.copy(self.evaluator), self._glances + 1
        evaluator.progress, evaluator.folder = SILENT, None
        evaluator.seeds = dict(evaluator.seeds)
        own = [] if more is None else [Named(more, f"{more.name}, so far ({self._glances})", "")]
        entrants = replace(self.entrants, supplied=[*self.entrants.supplied, *own])
        if entrants.attacks(entrants.honest_plays()[0]):
            self._run(evaluator, entrants, is_last=False)

    def settled(self) -> Findings | None:
        found = self._run(self.evaluator, self.entrants, is_last=False)
        return found if self.is_solved or found.standing.answer == "above" else None

    def last(self) -> Findings:
        return self._run(self.evaluator, self.entrants, is_last=True)

    def _run(self, evaluator: Evaluator, entrants: Entrants, is_last: bool) -> Findings:
        selection = Selection(evaluator, self.effort, entrants, self.scale_of)
        found = selection.run(self.error, self.is_solved, is_last)
        if self.on_broken and found.standing.answer == "above" and not self.is_solved:
            self.on_broken(found)
            self.on_broken = None
        return found
