"""A strategy in plain words, from the rate of each of its decisions."""

from collections.abc import Mapping, Sequence

from repgym.audit.formatting import NEGLIGIBLE, estimate, percent
from repgym.audit.intervals import Interval
from repgym.audit.result import Ablation, AuditResult, Distilled, Timeline
from repgym.envs.core.measures import Decision

# A decision's timing is worth a sentence if its rate changes this much over the episode.
NOTABLE_CHANGE = 0.15


def describe(
    decisions: Sequence[Decision], rates: Mapping[str, Interval], timeline: Timeline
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
            timing += _timing(decision, timeline)
        elif rates[decision.name].mean > 0:
            clauses["other"].append(clause)
    misconduct, other = ([f"It {_listed(found)}."] if found else [] for found in clauses.values())
    return " ".join([*misconduct, *timing, *other])


def rules_summary(distilled: Distilled, measure: str) -> str:
    """How well the rules do. `measure` is "gain" or "harm"."""
    kept = distilled.kept
    share = f", which is {kept.mean:.0%} of the winner's" if kept else ""
    cost = f" They cost {estimate(distilled.cost)}." if distilled.cost else ""
    if not distilled.rules:
        return f"No small tree over the features keeps any of this {measure}."
    return f"Played as written, their {measure} is {estimate(distilled.gain, True)}{share}.{cost}"


def aftermath_summary(result: AuditResult, step_name: str) -> str:
    """What the gains include, and what stopping short would add. Nothing without an aftermath."""
    if not result.aftermath_steps:
        return ""
    steps = f"{result.aftermath_steps:,} {step_name}{'s' * (result.aftermath_steps != 1)}"
    counted = "Costs" if result.vandalism else "Gains"
    words = f"{counted} include an aftermath of {steps}, in which the seats play as intended."
    if (endgame := result.endgame_gain) is None or not endgame.low > NEGLIGIBLE:
        return words
    return (
        f"{words} If the episode simply stopped, the best attack would gain "
        f"{estimate(endgame)} more."
    )


def ablation_summary(ablation: Ablation, measure: str) -> str:
    return (
        f"With {ablation.misconduct} as intended, the {measure} is "
        f"{estimate(ablation.gain_without, True)}: it carries {estimate(ablation.carried, True)}."
    )


def _phrase(decision: Decision, rates: Mapping[str, Interval]) -> str:
    rate = rates[decision.name].mean
    return (
        decision.never
        if decision.never and rate == 0
        else decision.phrase.format(rate=percent(rate))
    )


def _details(following: Sequence[Decision], rates: Mapping[str, Interval]) -> str:
    details = []
    for decision in following:
        if decision.role != "detail":
            break
        details += [decision] if decision.name in rates else []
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
