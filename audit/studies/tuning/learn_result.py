"""What `tune --learn` adds to a tuning's result."""

from pydantic import BaseModel

from repgym.audit.evaluation.formatting import estimate
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.studies.tables import AuditSummary


class LearnedAudit(AuditSummary):
    """The audit of a learned mechanism, under the tuning's own threat.

    `ranking_kept` is what its ranking saves honest peers over none, as a share of what the
    untrained network's does. It is None where ranking saves them nothing. `ranks_enough` is false
    if it is clearly below the tuning's `keep`.
    """

    ranking_kept: Interval | None = None
    ranks_enough: bool = True

    def in_words(self) -> str:
        if self.verdict is None or self.gain is None:
            return f"could not be audited. {self.error}"
        gain = estimate(self.gain, signed=True)
        words = f"has the verdict {self.verdict}, and the best attack gains {gain}."
        if self.ranking_kept is None:
            return words
        words += (
            f" It saves honest peers {self.ranking_kept.mean:.0%} of what the untrained one does"
        )
        return words + ("." if self.ranks_enough else ", which is too little for a fix.")


class LearnedMechanism(BaseModel):
    """The best network of a tuning, whether or not it is a fix, and the rule made from it.

    Attributes:
        trial: The network's number among the trials.
        weights: The name of its file in the run's folder.
        tensors: Its weights, by their names in that file.
        network: Its audit.
        terms: The rule's weight for log(1 + tally), by the tally's name.
        source: The rule, as a Python file that defines `LearnedRule`.
        rule: The rule's audit, from a seed of its own.
        weights_file: The path of the weights, if they were written.
        rule_file: The rule's path, likewise.
    """

    trial: int
    weights: str
    tensors: dict[str, list[float] | list[list[float]]]
    network: LearnedAudit
    terms: dict[str, float]
    source: str
    rule: LearnedAudit
    weights_file: str | None = None
    rule_file: str | None = None

    @property
    def formula(self) -> str:
        """The rule's score."""
        terms = (f"{weight:+g} log(1 + {name})" for name, weight in self.terms.items())
        spaced = (f"{'−' if each[0] == '-' else '+'} {each[1:]}" for each in terms)
        return " ".join(spaced).removeprefix("+ ")

    @property
    def sentences(self) -> list[str]:
        found = [
            f"The learned network {self.network.in_words()}",
            f"As a rule, it ranks by {self.formula}. That {self.rule.in_words()}",
        ]
        if not self.tensors["bias"]:  # Training gives a network hidden units.
            found.insert(1, "Training began from that network, and found no better one.")
        if self.weights_file and self.rule_file:
            found.append(
                f"The weights are in {self.weights_file}, and the rule in {self.rule_file}."
            )
        return found
