"""What a game measures. Every figure is a ratio of two totals kept for each world."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from repgym.envs.arrays import Floats, Masks
from repgym.envs.core.layout import Head


class Tally(NamedTuple):
    """A ratio that is kept for each world.

    Attributes:
        total: The sum so far, `[worlds]`.
        cases: How many cases it was summed over, `[worlds]`.
    """

    total: Floats
    cases: Floats


def tally(total: ArrayLike, cases: ArrayLike) -> Tally:
    """Make a tally that owns its arrays.

    Args:
        total: One sum for each world.
        cases: One count for each world, or one for all.

    Returns:
        Copies of both, as floats.
    """
    totals = np.array(total, dtype=np.float64)
    counts = np.empty_like(totals)
    counts[...] = cases
    return Tally(totals, counts)


def pooled(tallies: Mapping[str, Tally], seats: Any = slice(None)) -> dict[str, Tally]:
    """Sum tallies shaped `[worlds, seats]` over `seats`, which is a slice or a list."""
    return {
        name: Tally(total[:, seats].sum(axis=1), cases[:, seats].sum(axis=1))
        for name, (total, cases) in tallies.items()
    }


def tally_among(group: Masks, values: ArrayLike) -> Tally:
    """Tally some of the peers.

    Args:
        group: Which ones, `[worlds, peers]`.
        values: Every peer's value, in the same shape.

    Returns:
        The sum of the group's values, with the group's size as its cases.
    """
    return tally(np.multiply(group, values).sum(axis=1), group.sum(axis=1))


@dataclass(frozen=True)
class Metric:
    """A figure about a whole world.

    Attributes:
        name: Its key in `Game.metric_tallies`.
        description: Its label in a report.
        harm: Whether it measures harm to honest peers.
        good: Whether it is a lower value that harms them, as with their earnings.
        is_snapshot: Whether it describes the world as it is now, and not a sum over the steps.
    """

    name: str
    description: str
    harm: bool = False
    good: bool = False
    is_snapshot: bool = False


@dataclass(frozen=True)
class Decision:
    """A rate that describes the seats' play.

    Attributes:
        name: Its key in `Game.decision_tallies`.
        phrase: It completes "It ...", and holds `{rate}`.
        role: A `detail` refines the decision before it. An `outcome` happens to the seat, and is
            not chosen by it.
        is_event: Whether an episode's timeline marks it.
        never: The phrase to use when the rate is 0.
        head: The head on which it is made, if that has another name.
    """

    name: str
    phrase: str
    role: Literal["misconduct", "choice", "detail", "outcome"]
    is_event: bool = False
    never: str = ""
    head: str = ""


# The decisions of a user's own scheme: its misconduct, and each option of a head with this many.
MISCONDUCT = Decision(
    "misconduct", "misbehaves in {rate} of its steps", "misconduct", True, "never misbehaves"
)
MAX_COUNTED_OPTIONS = 8


def counted_options(heads: Sequence[Head]) -> list[tuple[int, int, Decision]]:
    """The options whose rates are reported, each with its head and its place there."""
    return [
        (index, option, Decision(f"“{name}”", _phrase(name), "choice", head=head.name))
        for index, head in enumerate(heads)
        if head.size <= MAX_COUNTED_OPTIONS
        for option, name in enumerate(head.options)
    ]


def _phrase(option: str) -> str:
    return f"plays “{option.replace('{', '{{').replace('}', '}}')}” in {{rate}} of its steps"


def returns_by_kind(earnings: Floats, seats: int, malicious: int) -> dict[str, Tally]:
    """Tally `earnings`, `[worlds, peers]`: seats, then malicious residents, then honest ones."""
    names = ("seat_return", "malicious_return", "honest_return")
    groups = np.split(earnings, [seats, seats + malicious], axis=1)
    return {
        name: tally(group.sum(axis=1), group.shape[1])
        for name, group in zip(names, groups, strict=True)
    }
