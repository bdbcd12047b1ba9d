"""Audits as a CSV with one row each, in which users' text stays text."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.scenario.keys import typed_text
from repgym.audit.studies.queue import AuditSummary
from repgym.envs.core import Metric
from repgym.envs.errors import printable

# A spreadsheet runs a cell that starts with one of these, even after blanks.
FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def outcome_columns(outcome: AuditSummary, metrics: Iterable[Metric]) -> dict[str, Any]:
    columns: dict[str, Any] = {"verdict": outcome.status}
    columns |= _spread("gain", outcome.gain)
    columns |= {"gain_share": outcome.gain_share, "tolerance": outcome.tolerance}
    columns |= _spread("baseline", outcome.baseline)
    columns["winner"] = outcome.winner
    for metric in metrics:
        columns |= _spread(f"baseline_{metric.name}", outcome.baseline_metrics.get(metric.name))
        columns |= _spread(f"attacked_{metric.name}", outcome.metrics.get(metric.name))
    columns |= {"flaws": " ".join(outcome.flaws)} | _spread(
        "honest_lockout", outcome.honest_lockout
    )
    return columns | {"reason": outcome.reason, "error": outcome.error, "folder": outcome.folder}


def _spread(name: str, interval: Interval | None) -> dict[str, float | None]:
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
