"""An explanation, in the form that a result stores."""

from pydantic import BaseModel

from repgym.agents.policies.rules import Ending, Rule
from repgym.audit.evaluation.intervals import Interval


class Ablation(BaseModel):
    """The winner's gain with one misconduct head masked, and how much that takes away."""

    misconduct: str
    gain_without: Interval
    carried: Interval


class Distilled(BaseModel):
    """The winner as rules, played on top of the baseline. `kept` is their share of its gain.

    Their gain is with their `ending`, if they have one.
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
