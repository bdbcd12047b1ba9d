"""What self-play, PSRO and cross-play find, in the form that `result.json` stores."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.explanation.tendencies import Tendency
from repgym.audit.storage.records import ScenarioRecord


class Iteration(BaseModel):
    """How the population plays at one point, measured on fresh worlds.

    `welfare` is a seat's mean return. NashConv is what the seats would gain in all, if each alone
    changed to its best response. `nash_conv_lower_bound` uses the best `deviation` that was found
    instead, and is negative if that loses. If it is a list of rules, `deviation_rules` has them.
    """

    number: int
    policy: str
    welfare: Interval
    metrics: dict[str, Interval]
    decisions: dict[str, Interval]
    deviation: str | None = None
    deviation_rules: list[str] = []
    nash_conv_lower_bound: Interval | None = None
    exact_nash_conv: float | None = None
    mixture: dict[str, float] = {}


class Member(BaseModel):
    """One policy of a population, as it plays at the end among the others.

    `policy_return` is the mean of its `seats`. `misconduct_gain` is what each of those earns above
    the same policy without misconduct, while the other members play on unchanged.
    """

    name: str
    seats: list[int]
    policy_return: Interval
    misconduct_gain: Interval
    decisions: dict[str, Interval]
    strategy: str
    rules: list[Tendency]


class WelfareEffect(BaseModel):
    """How much a seat's return falls if all seats play this `head` as intended."""

    head: str
    is_misconduct: bool
    effect: Interval


class PopulationResult(ScenarioRecord):
    """What self-play or PSRO found.

    Attributes:
        seats: How many seats learned.
        iterations: The population at each point. Iteration 0 is where learning starts from.
        policies: After self-play, each policy's return, decisions and rules.
        welfare_effects: What each head adds to a seat's return at the end.
        members: PSRO's policies.
        payoff_table: At `[i][j]...`, what member i earns against members j and so on: one for each
            other seat or, with two axes, one that all the others play.
        seeds: Each seed that was used, by its purpose.
        report: The report's path, if one was written.
    """

    shown = ("title", "report")
    listed = ("iterations", "number", "welfare", "nash_conv_lower_bound")

    kind: Literal["selfplay", "psro"]
    seats: int
    iterations: list[Iteration]
    policies: list[Member] = Field(default_factory=list)
    welfare_effects: list[WelfareEffect] = Field(default_factory=list)
    members: list[str] = Field(default_factory=list)
    payoff_table: list[Any] = Field(default_factory=list)
    seeds: dict[str, int]
    report: str | None = None


class Crossplay(ScenarioRecord):
    """What a visitor earns among hosts. All pairs play the same worlds.

    Attributes:
        populations: Their names.
        seats: How many seats there are. The visitor has a random one, and the hosts the rest.
        episodes: How many episodes each pair played.
        returns: At `[i][j]`, what a member of population i earns among population j.
        differences: The same, less what a member of j earns in that seat.
        tolerance: For each host population, the difference that does not count.
        warnings: Reasons to take the result with care.
        report: The report's path, if one was written.
    """

    shown = ("title", "populations", "returns", "warnings", "report")

    kind: Literal["crossplay"] = "crossplay"
    populations: list[str]
    seats: int
    episodes: int
    returns: list[list[Interval]]
    differences: list[list[Interval]]
    tolerance: list[float]
    warnings: list[str]
    report: str | None = None


def decisions_in(result: PopulationResult, *roles: str) -> list[str]:
    """The names of the decisions in these roles that were measured in some iteration."""
    measured = {name for iteration in result.iterations for name in iteration.decisions}
    return [d.name for d in result.facts.decisions if d.role in roles and d.name in measured]
