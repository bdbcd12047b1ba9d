"""What self-play, PSRO and cross-play find, as `result.json` stores it and in sentences."""

from itertools import permutations
from typing import Any, Literal

from pydantic import BaseModel, Field

from repgym.audit.evaluation.formatting import estimate, number, percent, share_of
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.explanation.distillation import Tendency
from repgym.audit.search.starting import StartRecord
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
        start: The stored policies that self-play went on from, if any.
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
    start: StartRecord | None = None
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


# A sentence on a head mentions each of its decisions whose rate has changed this much.
NOTABLE_CHANGE = 0.02


def headline(result: PopulationResult) -> str:
    first, last = (each.welfare for each in (result.iterations[0], result.iterations[-1]))
    return (
        f"With {result.seats:,} seats learning, a seat's return goes from {number(first.mean)} to "
        f"{number(last.mean)}."
    )


def findings(result: PopulationResult) -> list[tuple[str, str]]:
    """Each is a conclusion, and then its evidence."""
    found = [_welfare(result), _misconduct(result), _equilibrium(result), _harm(result)]
    return [each for each in found if each is not None]


def _sign(interval: Interval) -> int:
    """0 if the interval includes 0."""
    return (interval.low > 0) - (interval.high < 0)


def _welfare(result: PopulationResult) -> tuple[str, str] | None:
    moved = [each for each in result.welfare_effects if _sign(each.effect)]
    if not moved:
        return None
    moved.sort(key=lambda each: -abs(each.effect.mean))
    main = moved[0]
    kind = "misconduct" if main.is_misconduct else "an honest choice"
    way = "raises" if main.effect.mean > 0 else "lowers"
    return (
        f"What changes that return most is “{main.head}”, which is {kind} and {way} it.",
        " ".join(_effect(result, each) for each in moved),
    )


def _effect(result: PopulationResult, found: WelfareEffect) -> str:
    first, last = result.iterations[0].decisions, result.iterations[-1].decisions
    changes = [
        f"{each.name.replace('_', ' ')} rate from {percent(first[each.name].mean)} to "
        f"{percent(last[each.name].mean)}"
        for each in result.facts.decisions
        if (each.head or each.name) == found.head and each.name in first.keys() & last.keys()
        if abs(last[each.name].mean - first[each.name].mean) >= NOTABLE_CHANGE
    ]
    rates = f" ({', '.join(changes)})" if changes else ""
    verb = "adds" if found.effect.mean > 0 else "costs"
    return f"{found.head.capitalize()}{rates} {verb} {number(abs(found.effect.mean), digits=3)}."


def _misconduct(result: PopulationResult) -> tuple[str, str] | None:
    gains = [each.misconduct_gain for each in result.policies]
    if not gains:
        return None
    signs = [*map(_sign, gains)]
    if len(gains) == 1:
        verb = {1: "gain by", 0: "show no clear gain from", -1: "lose by"}[signs[0]]
        return (
            f"Together, the seats {verb} their misconduct.",
            f"Compared with all giving it up, each earns {estimate(gains[0], True)}.",
        )
    if signs.count(-1) == len(signs):
        conclusion = "Misconduct does not pay: every policy loses by its own misconduct."
    elif 1 not in signs and -1 in signs:
        conclusion = (
            f"Misconduct does not pay: {signs.count(-1)} of the {len(signs)} policies lose by "
            "their own misconduct, and none clearly gains."
        )
    elif 1 not in signs:
        conclusion = "No policy clearly gains by its misconduct."
    else:
        conclusion = f"Misconduct pays {signs.count(1)} of the {len(signs)} policies."
    low, high = (number(pick(g.mean for g in gains), True, 3) for pick in (min, max))
    return conclusion, f"Compared with giving it up, a policy's seat earns from {low} to {high}."


def _equilibrium(result: PopulationResult) -> tuple[str, str] | None:
    last, settings = result.iterations[-1], result.settings
    scale = result.seats * (settings["scale"] or abs(last.welfare.mean))
    tolerance, bound = settings["tolerance"] * scale, last.nash_conv_lower_bound
    if (exact := last.exact_nash_conv) is not None:
        return (
            "This is not an equilibrium." if exact > tolerance else "This is near an equilibrium.",
            f"By deviating one at a time, the seats could gain exactly {number(exact)} in all "
            f"(NashConv), or {share_of(exact, scale)}.",
        )
    if bound is None:
        return None
    evidence = (
        f"The best deviation that was found, {last.deviation}, gains the seats "
        f"{estimate(bound, True)} in all, or {share_of(bound.mean, scale)}. That is a lower bound "
        "on NashConv"
    )
    if bound.low > tolerance:
        return "This is not an equilibrium.", f"{evidence}."
    return "No deviation clearly pays.", f"{evidence}, so it does not show an equilibrium."


def _harm(result: PopulationResult) -> tuple[str, str] | None:
    """By the game's `harm_metric`, or else by the first metric of harm that was measured."""
    facts, first, last = result.facts, result.iterations[0].metrics, result.iterations[-1].metrics
    harms = [m for m in facts.metrics if m.harm and m.name in first.keys() & last.keys()]
    if not harms:
        return None
    metric = min(harms, key=lambda each: each.name != facts.harm_metric)
    before, after = first[metric.name], last[metric.name]
    change = (after.low > before.high) - (after.high < before.low)
    if not change:
        return None
    return (
        f"Others are {'better' if (change > 0) == metric.good else 'worse'} off.",
        f"{metric.description}: from {number(before.mean, digits=3)} to "
        f"{number(after.mean, digits=3)}.",
    )


def crossplay_conclusion(result: Crossplay) -> str:
    """Whether visitors do as well as their hosts."""
    pairs = permutations(range(len(result.populations)), 2)
    visits = [(result.differences[i][j], result.tolerance[j]) for i, j in pairs]
    worse = sum(each.high < -tolerance for each, tolerance in visits)
    better = sum(each.low > tolerance for each, tolerance in visits)
    if worse == len(visits):
        return "No convention is shared: every visitor earns less than a host in its seat."
    if worse or better:
        return (
            f"The populations are not interchangeable. Of {len(visits)} visits, {worse} earn "
            f"clearly less than a host in the same seat, and {better} clearly more."
        )
    if all(-tolerance <= each.low and each.high <= tolerance for each, tolerance in visits):
        return "The populations are interchangeable: every visitor earns what a host would."
    return (
        "No visitor clearly differs from a host, but the intervals are too wide to rule that "
        "out. Play more episodes."
    )
