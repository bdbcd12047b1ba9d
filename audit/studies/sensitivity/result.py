"""What a study of sensitivity finds, in the form that `result.json` stores."""

from collections import Counter
from typing import Any, Literal

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.storage.records import RESULT_FORMAT, ScenarioRecord, result_file
from repgym.audit.studies.tables import AuditSummary
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath

# A parameter that accounts for less of the gain's variation is not named as moving it.
MIN_IMPORTANCE = 0.05
# If all the parameters account for less, the reader is warned.
MIN_EXPLAINED = 0.5


class AuditedSample(AuditSummary):
    """One sample's values, and its audit."""

    parameters: dict[str, Any]


class Sensitivity(ScenarioRecord):
    """How a verdict and a gain vary over some ranges. Shares are of the samples that were audited.

    Attributes:
        vary: Each key's range or choices, as `--vary` takes them.
        samples: An audit for each, or the `error` that stopped it.
        verdict_shares: The share of each verdict.
        broken_share: The share of `broken`, or None if every sample failed.
        broken_interval: That share with Wilson's 95% interval.
        importance: For each key, largest first, the share of the variation in the gain's rank that
            it accounts for.
        explained: The share that all keys account for without interactions. The rest is
            interactions and noise.
        reused: How many samples were audited by an earlier call.
        report: The report's path, if one was written.
        table: The CSV's path, likewise.
    """

    shown = ("title", "headline", "importance", "report")
    listed = ("samples", "parameters", "status", "gain")

    kind: Literal["sensitivity"] = "sensitivity"
    vary: dict[str, str]
    samples: list[AuditedSample]
    verdict_shares: dict[str, float]
    broken_share: float | None
    broken_interval: Interval | None
    importance: dict[str, float]
    explained: float
    reused: int
    report: str | None = None
    table: str | None = None

    @property
    def failed(self) -> list[AuditedSample]:
        return [each for each in self.samples if each.verdict is None]

    @property
    def exploits(self) -> dict[str, int]:
        """How many samples each attack broke, the most first."""
        broken = (each for each in self.samples if each.verdict == "broken")
        winners = (str(each.winner) for each in broken if each.flaws != ["locks-out-honest"])
        return dict(Counter(winners).most_common())

    @property
    def headline(self) -> str:
        audited = len(self.samples) - len(self.failed)
        shares = ", ".join(f"{share:.0%} {name}" for name, share in self.verdict_shares.items())
        failed = f" {len(self.failed):,} failed, and are not counted." if self.failed else ""
        if not audited:
            return "No sample could be audited."
        return f"Of {audited:,} sample{'s' * (audited > 1)}: {shares}.{failed}"

    @property
    def findings(self) -> list[str]:
        """How to read the shares, and what moves the gain, in sentences."""
        if (broken := self.broken_interval) is None:
            return []
        moving = [key for key, share in self.importance.items() if share >= MIN_IMPORTANCE]
        found = [
            f"It is broken in {broken.low:.0%} to {broken.high:.0%} of these ranges, with 95% "
            "confidence. That says nothing of values outside them.",
            f"What moves the gain most: {', '.join(moving)}."
            if moving
            else "No parameter clearly moves the gain on its own.",
        ]
        if exploits := [f"{name} ({count:,})" for name, count in self.exploits.items()]:
            found.append(f"The attacks that broke it: {', '.join(exploits)}.")
        if moving and self.explained < MIN_EXPLAINED:
            found.append("Most of the gain's variation is noise, or comes from interactions.")
        if "inconclusive" in self.verdict_shares:
            found.append("An inconclusive sample may be broken too.")
        return found


def load_sensitivity(run: FilePath) -> Sensitivity:
    """Open a stored study of sensitivity. This runs no code.

    Args:
        run: The run's folder, or its `result.json`.

    Returns:
        Its result.

    Raises:
        InputError: If it is damaged, holds no such study, or has a newer format.
    """
    return read_record(result_file(run), Sensitivity, "a study of sensitivity", RESULT_FORMAT)
