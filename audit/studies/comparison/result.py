"""What a comparison finds."""

from typing import Literal

from pydantic import BaseModel

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.storage.records import GameRecord
from repgym.audit.verdict.result import Flaw, Verdict


class Entry(BaseModel):
    """One mechanism's audit. `folder` is its run, within the comparison's own."""

    mechanism: str
    label: str
    folder: str
    verdict: Verdict
    flaws: list[Flaw] = []
    honest_lockout: Interval | None = None
    baseline: Interval
    gain: Interval
    scale: float
    winner: str
    strategy: str
    metrics: dict[str, Interval]
    baseline_metrics: dict[str, Interval]
    warnings: list[str]


class Comparison(GameRecord):
    """Every audit has the same seed, so all mechanisms meet the same worlds."""

    shown = ("scenario", "report")
    listed = ("mechanisms", "label", "verdict", "baseline", "gain")

    kind: Literal["compare"] = "compare"
    scenario: str
    description: str
    mechanisms: list[Entry]
    report: str | None = None
