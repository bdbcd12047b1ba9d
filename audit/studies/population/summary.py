"""A population's result in sentences, for the terminal and the report alike."""

from itertools import permutations

from repgym.audit.evaluation.formatting import estimate, number, percent, share_of
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.studies.population.result import Crossplay, PopulationResult, WelfareEffect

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
