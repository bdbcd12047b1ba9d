"""What a comparison of two scenarios finds, in the form that `result.json` stores."""

from typing import Any, Literal

from pydantic import BaseModel

from repgym.audit.evaluation.formatting import verdict_in_words
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.scenario.inputs import InputFile
from repgym.audit.storage.records import GameRecord
from repgym.audit.studies.comparison.result import LabelledAudit
from repgym.audit.verdict.result import Verdict
from repgym.envs.core import Metric
from repgym.envs.display import html_table

IN_JUPYTER = ("scenario", "verdict", "flaws", "gain", "baseline", "honest_lockout", "rules")


class Version(LabelledAudit):
    """One of the two scenarios, with its audit in brief.

    Attributes:
        label: `old` or `new`.
        scenario: As it was named.
        lifetime: The steps of the longest life that was covered, or of the one that broke it.
        exact_gain: The solver's gain over that life, if there is a solver.
        exact_error: How far the true gain may be from that, if the solver used a grid.
        other_exploits: The rules of each further attack that pays by other misconduct.
        old_exploit_gain: What the old scenario's best exploit gains here, if it could be played.
        figures: What `solve` gives for one episode, if there is a solver.
    """

    scenario: str
    lifetime: int | None
    exact_gain: float | None
    exact_error: float
    other_exploits: list[list[str]]
    old_exploit_gain: Interval | None
    figures: dict[str, Any]

    @property
    def verdict_in_words(self) -> str:
        return verdict_in_words(self.verdict, self.flaws)


class Difference(BaseModel):
    """A parameter, a setting, a file or code that differs. It is None where it does not exist."""

    key: str
    old: Any
    new: Any


class BeforeAndAfter(GameRecord):
    """Two scenarios side by side.

    Attributes:
        verdict: That of the new one.
        old: The first scenario's verdict, exploits and figures.
        new: The second's.
        differences: What differs between the two.
        code_diff: The changes in your own code, as a unified diff.
        metrics: What each metric of either game measures.
        inputs: The files that either read.
        markdown: The comparison, to paste into a pull request.
        report: The report's path, if one was written.
    """

    shown = ("headline", "report")
    listed = ("differences", "key", "old", "new")

    kind: Literal["before-after"] = "before-after"
    verdict: Verdict
    old: Version
    new: Version
    differences: list[Difference]
    code_diff: str
    metrics: list[Metric]
    inputs: list[InputFile]
    markdown: str = ""
    report: str | None = None

    def _repr_html_(self) -> str:
        rows = [(name, getattr(self.old, name), getattr(self.new, name)) for name in IN_JUPYTER]
        return f"{super()._repr_html_()}{html_table(('', 'old', 'new'), rows)}"

    @property
    def both(self) -> list[Version]:
        return [self.old, self.new]

    @property
    def headline(self) -> str:
        old, new = (each.verdict_in_words for each in self.both)
        if old == new:
            return f"The verdict is {new}, before and after."
        return f"The verdict goes from {old} to {new}."

    @property
    def warnings(self) -> list[str]:
        """Those of both audits. One that applies to only one of them says which."""
        shared = [each for each in self.old.warnings if each in self.new.warnings]
        return shared + [
            f"{version.label.capitalize()}: {text}"
            for version in self.both
            for text in version.warnings
            if text not in shared
        ]
