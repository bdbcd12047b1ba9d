"""A paper's claims, how they are judged, and what a reproduction stores."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

from pydantic import BaseModel, Field

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.report.drawing import Chart
from repgym.audit.storage.records import Record
from repgym.training.executors.progress import Progress

Basis = Literal["fitted", "predicted"]
Status = Literal["reproduced", "close", "differs"]
Group = Literal["paper", "reading", "repair", "fitted"]
GROUPS: dict[Group, str] = {
    "paper": "The paper, as we first read it",
    "reading": "Other readings of it",
    "repair": "Our repairs and stand-ins",
    "fitted": "Figures that we fitted to",
}
Relation = Literal["=", "≥", "≤"]
# A true claim would fall outside a 95% interval once in twenty runs, so status uses 99.9%.
WIDENING = 3.291 / 1.960
ROUNDING = 1e-9
# A claim that is not reproduced is close if we miss it by at most this share.
CLOSE = 0.25


class Claim(BaseModel):
    """One claim of a paper, beside what was measured.

    Attributes:
        id: Its name.
        statement: What the paper says.
        relation: Whether the value is claimed to be equal to `paper`, at least it or at most it.
        paper: The paper's value.
        measured: Our value.
        interval: Its sampling error, if it has any.
        status: `reproduced`, within the paper's printed precision and our sampling error; `close`,
            within a quarter of the paper's value; or `differs`.
        method: How it was measured.
        basis: If we calibrated parameters, whether they were `fitted` to this value or not.
        source: Its section or equation.
        group: Whether it tests the `paper`, another `reading` of it, our `repair` or stand-in, or
            a value that we `fitted` to.
    """

    id: str
    statement: str
    relation: Relation
    paper: float
    measured: float
    interval: Interval | None
    status: Status
    method: str
    basis: Basis | None = None
    source: str = ""
    group: Group = "paper"


def counts_of(claims: Iterable[Claim]) -> dict[Group, dict[Status, int]]:
    """For each group that has claims, how many have each status."""
    found = Counter((claim.group, claim.status) for claim in claims)
    counts = {group: {each: found[group, each] for each in get_args(Status)} for group in GROUPS}
    return {group: each for group, each in counts.items() if any(each.values())}


class Reproduction(Record):
    """The claims of one paper, or of all.

    Attributes:
        seed: The seed that every other seed derives from.
        claims: Each with its status.
        counts: For each group of claims, how many have each status.
        report: The report's path, if one was written.
    """

    shown = ("report",)
    listed = ("claims", "id", "paper", "measured", "status")

    kind: Literal["reproduce"] = "reproduce"
    seed: int
    claims: list[Claim]
    counts: dict[Group, dict[Status, int]] = Field(default_factory=dict)
    report: str | None = None


def judge(
    name: str,
    statement: str,
    *,
    paper: float,
    measured: float | Interval,
    method: str,
    relation: Relation = "=",
    precision: float = ROUNDING,
    basis: Basis | None = None,
    source: str = "",
    group: Group = "paper",
) -> Claim:
    """A claim is reproduced within sampling error plus the `precision` that the paper gives.

    State a claim that A exceeds B as A − B ≥ 0. A miss then never counts as close.
    """
    interval = measured if isinstance(measured, Interval) else None
    value = measured.mean if isinstance(measured, Interval) else float(measured)
    above = precision + (WIDENING * (interval.high - value) if interval else 0)
    below = precision + (WIDENING * (value - interval.low) if interval else 0)
    too_low, too_high = value + above < paper, value - below > paper
    differs = (too_low and relation != "≤") or (too_high and relation != "≥")
    missed: Status = "close" if abs(value - paper) <= CLOSE * abs(paper) else "differs"
    return Claim(
        id=name,
        statement=statement,
        relation=relation,
        paper=paper,
        measured=value,
        interval=interval,
        status=missed if differs else "reproduced",
        method=method,
        basis=basis,
        source=source,
        group="fitted" if basis == "fitted" else group,
    )


def difference(one: Interval, other: Interval) -> Interval:
    """The difference between two estimates, as if they were independent."""
    mean, margin = one.mean - other.mean, math.hypot(one.high - one.mean, other.high - other.mean)
    return Interval(mean=mean, low=mean - margin, high=mean + margin)


@dataclass(frozen=True)
class Paper:
    """A paper's experiments. Each takes a seed, and returns claims, charts or both.

    An experiment's seed derives from its function's name, so renaming it changes its results.
    """

    citation: str
    caveat: str
    experiments: Sequence[Callable[[int], Sequence[Claim | Chart]]]

    def measure(self, name: str, seed: int, progress: Progress) -> tuple[list[Claim], list[Chart]]:
        found: list[Claim | Chart] = []
        with progress.task(f"Reproducing {name}", len(self.experiments)) as advance:
            for experiment in self.experiments:
                found += experiment(derived_seed(seed, experiment.__name__))
                advance(1)
        claims = [
            each.model_copy(update={"id": f"{name}-{each.id}"})
            for each in found
            if isinstance(each, Claim)
        ]
        charts = [
            replace(each, name=f"{name}-{each.name}") for each in found if isinstance(each, Chart)
        ]
        return claims, sorted(charts, key=lambda chart: chart.name)
