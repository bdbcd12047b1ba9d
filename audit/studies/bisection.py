"""Close in on the place where an outcome changes."""

from collections.abc import Callable
from typing import TypeVar

Place = TypeVar("Place")


def changes_between(
    outcome: Callable[[Place], object],
    one: Place,
    other: Place,
    split: Callable[[Place, Place], Place | None],
) -> list[tuple[Place, Place]]:
    """Pairs of close places whose outcomes differ, in order from `one` to `other`.

    None is sought between places that agree, and there are several if a third outcome turns up.

    Args:
        outcome: It is asked about one place many times, so it should keep its answers.
        split: Gives the place to try between two, or None once they are close enough.
    """
    if outcome(one) == outcome(other):
        return []
    if (middle := split(one, other)) is None:
        return [(one, other)]
    return [
        *changes_between(outcome, one, middle, split),
        *changes_between(outcome, middle, other, split),
    ]
