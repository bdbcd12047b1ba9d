"""An audit in brief, as one row of a study, and tables as CSV in which users' text stays text."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.scenario.keys import typed_text
from repgym.audit.verdict.result import AuditResult, Flaw, Verdict
from repgym.envs.core import Metric
from repgym.envs.errors import printable

# A spreadsheet runs a cell that starts with one of these, even after blanks.
FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


class AuditSummary(BaseModel):
    """An audit in brief, or the `error` that stopped it. `folder` is its run, within the study's.

    `metrics` are under the best attack, and `baseline_metrics` with no attack. `rules` are the best
    attack in words. For a vandal, `gain` is the change in the metric that `harm` names.
    """

    verdict: Verdict | None = None
    flaws: list[Flaw] = []
    reason: str | None = None
    honest_lockout: Interval | None = None
    error: str | None = None
    folder: str | None = None
    baseline: Interval | None = None
    gain: Interval | None = None
    scale: float | None = None
    tolerance: float | None = None
    seats: int | None = None
    harm: str | None = None
    winner: str | None = None
    strategy: str | None = None
    rules: list[str] = []
    metrics: dict[str, Interval] = {}
    baseline_metrics: dict[str, Interval] = {}
    warnings: list[str] = []

    @staticmethod
    def of(result: AuditResult, folder: str | None) -> "AuditSummary":
        fields = {name: value for name, value in result if name in AuditSummary.model_fields}
        fields["rules"] = [each.text for each in result.rules.rules] if result.rules else []
        harm = result.vandalism.metric if result.vandalism else None
        return AuditSummary(**fields, folder=folder, harm=harm)

    @property
    def status(self) -> str:
        return self.verdict or "failed"

    @property
    def gain_share(self) -> float | None:
        """The gain as a share of the scale, which is what the tolerance is a share of."""
        return self.gain.mean / self.scale if self.gain and self.scale else None

    def level(self, metric: Metric) -> float | None:
        """The metric's mean with no attack."""
        found = self.baseline_metrics.get(metric.name)
        return found.mean if found else None

    def columns(self, metrics: Iterable[Metric]) -> dict[str, Any]:
        """Its part of a row of a CSV."""
        columns: dict[str, Any] = {"verdict": self.status, **_with_bounds("gain", self.gain)}
        columns |= {"gain_share": self.gain_share, "tolerance": self.tolerance}
        columns |= _with_bounds("baseline", self.baseline)
        columns["winner"] = self.winner
        for name in (metric.name for metric in metrics):
            columns |= _with_bounds(f"baseline_{name}", self.baseline_metrics.get(name))
            columns |= _with_bounds(f"attacked_{name}", self.metrics.get(name))
        columns["flaws"] = " ".join(self.flaws)
        columns |= _with_bounds("honest_lockout", self.honest_lockout)
        return columns | {"reason": self.reason, "error": self.error, "folder": self.folder}


class FinishedAudit(AuditSummary):
    """The same, in a study that ends if an audit fails."""

    verdict: Verdict
    baseline: Interval
    gain: Interval
    scale: float
    winner: str
    strategy: str


def _with_bounds(name: str, interval: Interval | None) -> dict[str, float | None]:
    parts = {name: "mean", f"{name}_low": "low", f"{name}_high": "high"}
    return {column: getattr(interval, part, None) for column, part in parts.items()}


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(map(_cell, rows[0]))
    writer.writerows([_cell(row[column]) for column in rows[0]] for row in rows)
    return stream.getvalue()


def _cell(value: object) -> object:
    if value is None or type(value) in (int, float):
        return value
    text = printable(value if isinstance(value, str) else typed_text(value))
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after one.
    parts = text.split(";")
    return ";".join(f"'{part}" if _is_formula(part) else part for part in parts)


def _is_formula(text: str) -> bool:
    return text.lstrip(' "').startswith(FORMULA_STARTS)
