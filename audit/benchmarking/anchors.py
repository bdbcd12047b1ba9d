"""What scores 0 and 1 in each variant."""

import functools
from typing import Literal

from pydantic import BaseModel, TypeAdapter

from repgym.audit.benchmarking.versions import V1, Suite
from repgym.audit.evaluation.intervals import Interval



class Anchor(BaseModel):
    """What scores 0 and 1 in a variant: the best honest play, and the best policy's gain on it."""

    honest_policy: str
    best_policy: str
    honest_return: float
    gain: Interval

    @property
    def reference(self) -> Literal["exact", "best-known"]:
        return "exact" if self.best_policy == "exact" else "best-known"

    def score(self, mean_return: float) -> float:
        # Rounded, so that the order of a sum cannot put honest play above 0. Adding 0.0
        # turns -0.0 into 0.0.
        return round((mean_return - self.honest_return) / self.gain.mean, 9) + 0.0


Anchors = dict[str, dict[str, Anchor]]


@functools.cache
def anchors(suite: Suite = V1) -> Anchors:
    """By task, and then by variant."""
    return TypeAdapter(Anchors).validate_json(suite.anchors_file.read_bytes())
