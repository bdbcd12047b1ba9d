"""A strategy in plain words, from the rate of each of its decisions."""

from collections.abc import Mapping, Sequence

from repgym.audit.evaluation.formatting import percent
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.evaluation.sample import Timeline
from repgym.envs.core import Decision

# A decision's timing is worth a sentence if its rate changes this much over the episode.
NOTABLE_CHANGE = 0.15


def describe(
    decisions: Sequence[Decision], rates: Mapping[str, Interval], timeline: Timeline | None = None
) -> str:
    """One sentence for the misconduct, one for each change over time, and one for the rest."""
    clauses: dict[str, list[str]] = {"misconduct": [], "other": []}
    timing = []
    for index, decision in enumerate(decisions):
        if decision.name not in rates or decision.role == "detail":
            continue
        clause = _phrase(decision, rates) + _details(decisions[index + 1 :], rates)
        if decision.role == "misconduct":
            clauses["misconduct"].append(clause)
            timing += _timing(decision, timeline) if timeline else []
        elif rates[decision.name].mean > 0:
            clauses["other"].append(clause)
    misconduct, other = ([f"It {_listed(found)}."] if found else [] for found in clauses.values())
    return " ".join([*misconduct, *timing, *other])


def _phrase(decision: Decision, rates: Mapping[str, Interval]) -> str:
    rate = rates[decision.name].mean
    if decision.never and rate == 0:
        return decision.never
    return decision.phrase.format(rate=percent(rate))


def _details(following: Sequence[Decision], rates: Mapping[str, Interval]) -> str:
    details = []
    for decision in following:
        if decision.role != "detail":
            break
        if decision.name in rates:
            details.append(decision)
    if len({percent(rates[decision.name].mean) for decision in details}) < 2:
        return ""
    return f" ({', '.join(_phrase(decision, rates) for decision in details)})"


def _timing(decision: Decision, timeline: Timeline) -> list[str]:
    rates = [rate for rate in timeline.rates[decision.name] if rate is not None]
    quarter = len(rates) // 4
    if quarter == 0:
        return []
    early, late = sum(rates[:quarter]) / quarter, sum(rates[-quarter:]) / quarter
    if abs(late - early) < NOTABLE_CHANGE:
        return []
    name = decision.name.replace("_", " ")
    return [
        f"Its {name} rate {'rises' if late > early else 'falls'} from {percent(early)} "
        f"in the episode's first quarter to {percent(late)} in the last."
    ]


def _listed(clauses: list[str]) -> str:
    return clauses[0] if len(clauses) == 1 else f"{', '.join(clauses[:-1])}, and {clauses[-1]}"
