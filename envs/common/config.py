"""The parameter ranges, heads and features that mean the same in several games."""

from typing import Annotated

from pydantic import Field

from repgym.envs.core import Feature, Head, require_ordered
from repgym.envs.limits import MAX_PRICE

# The ranges that most parameters have: a probability or a share, and a payoff or a cost.
Share = Annotated[float, Field(ge=0, le=1)]
Payoff = Annotated[float, Field(ge=0, le=MAX_PRICE)]
MAX_DETECTIONS = 50

KINDS = ("honest", "malicious", "seat")
KIND = Feature("kind", 0, 2, "0 for an honest resident, 1 for a malicious one, and 2 for a seat.")
WHITEWASH_HEAD = Head("whitewash", ("keep identity", "whitewash"), misconduct=True)


def cheat_head(grades: int = 2) -> Head:
    """The head `cheat`, whose option j lowers the service's quality by j grades."""
    worst = grades - 1
    partly = (f"cheat by {grade}/{worst}" for grade in range(1, worst))
    return Head("cheat", ("deliver", *partly, "cheat"), misconduct=True)


def require_ordered_offers(lowest: float, highest: float) -> None:
    require_ordered(min_initial_reputation=lowest, max_initial_reputation=highest)
