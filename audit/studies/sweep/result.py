"""What a sweep finds, in the form that `result.json` stores."""

from collections import Counter
from typing import Any, Literal

from pydantic import BaseModel

from repgym.audit.storage.records import RESULT_FORMAT, ScenarioRecord, result_file
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.verdict.result import Verdict
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath

MAX_PANELS = 24


class Cell(AuditSummary):
    """One setting's audit. The exact figures are the solver's, even if the audit had it off."""

    parameters: dict[str, Any]
    exact_gain: float | None = None
    exact_verdict: Verdict | None = None

    @property
    def disagrees_with_solver(self) -> bool:
        is_compared = self.verdict is not None and self.exact_verdict is not None
        return is_compared and (self.verdict == "broken") != (self.exact_verdict == "broken")


class Boundary(BaseModel):
    """Where the exact verdict changes over the first two keys, with the others as in `panel`.

    `segments` are for drawing, and count in cells. `points` are values of the two keys.
    """

    panel: dict[str, Any]
    segments: list[tuple[tuple[float, float], tuple[float, float]]]
    points: list[dict[str, Any]]


class Sweep(ScenarioRecord):
    """What a sweep found.

    Attributes:
        grid: Each key's values.
        cells: An audit for each combination, with the last key changing fastest.
        boundaries: Where the exact verdict changes, if there is a solver.
        reused: How many cells were audited by an earlier call.
        report: The report's path, if one was written.
        table: The CSV's path, likewise.
    """

    shown = ("title", "headline", "report")
    listed = ("cells", "parameters", "status", "gain", "winner")

    kind: Literal["sweep"] = "sweep"
    grid: dict[str, list[Any]]
    cells: list[Cell]
    boundaries: list[Boundary]
    reused: int
    report: str | None = None
    table: str | None = None

    @property
    def failed(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.verdict is None]

    @property
    def headline(self) -> str:
        counts = Counter(cell.status for cell in self.cells).most_common()
        total = f"{len(self.cells):,} cell{'s' * (len(self.cells) > 1)}"
        return f"{total}: {', '.join(f'{count:,} {status}' for status, count in counts)}."

    @property
    def agreement(self) -> str | None:
        """How the audits compare with the solver, if they were made without it."""
        compared = [
            cell
            for cell in self.cells
            if cell.verdict and cell.exact_verdict
            if not cell.parameters.get("audit.solver", self.settings["solver"])
        ]
        if not compared:
            return None
        agreeing = sum(not cell.disagrees_with_solver for cell in compared)
        return (
            f"With the solver off, {agreeing:,} of {len(compared):,} cells are on the solver's "
            "side of the boundary."
        )


def load_sweep(run: FilePath) -> Sweep:
    """Open a stored sweep. This runs no code.

    Args:
        run: The run's folder, or its `result.json`.

    Returns:
        Its result.

    Raises:
        InputError: If it is damaged, holds no sweep, or has a newer format.
    """
    return read_record(result_file(run), Sweep, "a sweep", RESULT_FORMAT)
