"""How the winner's gain depends on where its seat is, such as on its degree."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import Interval, ratio_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.search.findings import Findings
from repgym.envs.core import Tally


class PositionGain(BaseModel):
    """The winner's gain in the `seats` whose `feature` began between `low` and `high`."""

    feature: str
    low: int
    high: int
    seats: int
    gain: Interval

    @property
    def span(self) -> str:
        return f"{self.low:,}" + f" to {self.high:,}" * (self.high > self.low)


def gains_by_position(evaluator: Evaluator, found: Findings, test: Sample) -> list[PositionGain]:
    """In bands that double. As many seats attack at once as a learner practises with."""
    feature = evaluator.config.position_feature
    if feature is None or evaluator.threat.name != "selfish":
        return []
    crowd = evaluator.config.for_practice()
    sample = replace(test, config=crowd, seed=evaluator.seed_for("positions"))
    values, usual = sample.by_position(found.baseline, feature)
    gains = sample.by_position(found.winning_policy, feature)[1] - usual
    bands, rows = np.frexp(values)[1], []
    for band in np.unique(bands).tolist():
        inside = bands == band
        rows.append(
            PositionGain(
                feature=feature,
                low=2**band // 2,
                high=2**band - 1,
                seats=int(inside.sum()),
                gain=ratio_interval(Tally((gains * inside).sum(axis=1), inside.sum(axis=1))),
            )
        )
    return rows
