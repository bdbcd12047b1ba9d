"""An explanation, in the form that a result stores."""

from pydantic import BaseModel

from repgym.agents.policies.rules import Ending, Rule
from repgym.audit.evaluation.intervals import Interval
from repgym.envs.core import Head


class Ablation(BaseModel):
    """The winner's gain without one kind of misconduct. `carried` is the gain that this loses."""

    misconduct: str
    gain_without: Interval
    carried: Interval


class Distilled(BaseModel):
    """The winner as rules, played on top of the baseline. `kept` is their share of its gain.

    `gain` includes the effect of their `ending`, if they have one.
    """

    rules: list[Rule]
    ending: Ending | None = None
    gain: Interval
    cost: Interval | None = None
    kept: Interval | None


class Exploit(BaseModel):
    """A candidate that pays, with its `gain` on fresh worlds, and its `rules` if it has any."""

    name: str
    description: str
    misconduct: list[str]
    gain: Interval
    rules: list[Rule] = []
    ending: Ending | None = None


class PositionGain(BaseModel):
    """The winner's gain in the `seats` whose `feature` began between `low` and `high`."""

    feature: str
    low: int
    high: int
    seats: int
    gain: Interval

    @property
    def span(self) -> str:
        return f"{self.low:,} to {self.high:,}" if self.high > self.low else f"{self.low:,}"


class LayoutRecord(BaseModel):
    """The description of each feature, the heads, and the steps in an episode.

    `barred` has the options of each head that were always masked.
    """

    features: dict[str, str]
    heads: tuple[Head, ...]
    horizon: int
    barred: dict[str, list[str]] = {}
