"""The record of a learner's tuning, and those that the package holds for each suite."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter

from repgym.audit.benchmarking.suites import Suite


class TunedCandidate(BaseModel):
    """Settings that were tried. `lead` is the share of its last round's rivals that it beat."""

    settings: dict[str, Any]
    trials: int
    lead: float


class TuningRecord(BaseModel):
    """How a learner's settings were chosen.

    Attributes:
        suite: The suite on whose training settings that was done.
        candidates: All that were tried, the chosen one first.
        steps: All the steps that it took, in training and in comparing.
        version: The version of repgym that made it.
    """

    suite: str
    candidates: list[TunedCandidate]
    steps: int
    version: str

    @property
    def trials(self) -> int:
        return sum(each.trials for each in self.candidates)

    @property
    def settings(self) -> dict[str, Any]:
        return self.candidates[0].settings


@dataclass(frozen=True, eq=False)
class TunedLearner:
    """A learner with its chosen settings. `benchmark` takes it, and reports the tuning.

    Attributes:
        learner: What was tuned.
        settings: The keywords that were chosen for it.
        record: What was tried, and the steps that it took.
    """

    learner: Any
    settings: Mapping[str, Any]
    record: TuningRecord


def tunings_file(suite: Suite) -> Path:
    return suite.anchors_file.with_name(f"{suite.version}_tunings.json")


def stored_tunings(suite: Suite) -> dict[str, TuningRecord]:
    """By reference learner. One that has not been tuned for this suite is left out."""
    path = tunings_file(suite)
    if not path.exists():
        return {}
    return TypeAdapter(dict[str, TuningRecord]).validate_json(path.read_bytes())
