"""What a comparison finds, in the form that `result.json` stores."""

from typing import Literal

from repgym.audit.storage.records import GameRecord
from repgym.audit.studies.tables import FinishedAudit
from repgym.envs.core import Metric


class LabelledAudit(FinishedAudit):
    """An audit in brief. `label` is its short name in tables."""

    label: str


class ComparedMechanism(LabelledAudit):
    mechanism: str


class Comparison(GameRecord):
    """Every audit has the same seed, so all mechanisms meet the same worlds."""

    shown = ("scenario", "report")
    listed = ("mechanisms", "label", "verdict", "baseline", "gain")

    kind: Literal["compare"] = "compare"
    scenario: str
    description: str
    mechanisms: list[ComparedMechanism]
    report: str | None = None

    @property
    def harms(self) -> list[Metric]:
        """The metrics of harm to honest peers that some audit measured."""
        measured = {name for each in self.mechanisms for name in each.metrics}
        return [metric for metric in self.facts.metrics if metric.harm and metric.name in measured]

    @property
    def headline(self) -> str:
        verdicts = [each.verdict for each in self.mechanisms]
        broken = f"{verdicts.count('broken')} of {len(verdicts)} mechanisms are broken"
        if undecided := verdicts.count("inconclusive"):
            return f"{broken}, and for {undecided} the evidence does not decide it."
        return f"{broken}."
