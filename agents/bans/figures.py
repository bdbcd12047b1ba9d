"""The figures that follow one path through a rule, of any size: what bans, and for how long."""

import functools
import math
from typing import Any

from repgym.envs.score_rules.formula import Standing, next_score
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import ABSENT
from repgym.envs.score_rules.table import ScoreTable, changes_of, formula_of

# A rule in code, or a window, is followed for up to this many steps.
MAX_CALLS = 1_000_000
# Any other table is followed for this many steps, and from there on in closed form.
SINGLE_STEPS = 2000

# None stands for never. Text, as in "more than 1,000,000", is all that could be found out.
Count = int | str | None


@functools.lru_cache(maxsize=32)
def ban_for(rule: GuardedRule, fault: int) -> dict[str, Any]:
    """The figures `faults_to_ban`, `ban_steps` and `ban_seconds`, each a `Count`."""
    steps: Count
    faults, state = until(rule, rule.start, fault, admitted=False)
    if isinstance(faults, int):
        state, held = state if rule.table and type(state) is tuple else (state, 0)
        waited = until(rule, state, ABSENT, admitted=True)[0]
        steps = held + waited if isinstance(waited, int) else waited
    else:
        steps = faults and "unknown"
    seconds: float | str | None = steps if rule.step_seconds else None
    if rule.step_seconds and isinstance(steps, int):
        seconds = steps * rule.step_seconds
    elif rule.step_seconds and steps and isinstance(faults, int):
        seconds = f"more than {MAX_CALLS * rule.step_seconds:,.0f}"
    figures = {"faults_to_ban": faults, "ban_steps": steps, "ban_seconds": seconds}
    return {"fault": rule.events[fault], **figures}


def until(rule: GuardedRule, state: Any, event: int, admitted: bool) -> tuple[Count, Any]:
    """How often the event must repeat until `admits` gives `admitted`, and the state then."""
    count, marked = 0, state
    table = rule.table if rule.table and rule.table.window_seconds is None else None
    while rule.admits(state) != admitted:
        if table is None and count == MAX_CALLS:
            return f"more than {MAX_CALLS:,}", state
        if table and count >= SINGLE_STEPS:
            if (skipped := _skip_ahead(table, Standing.of(state), event)) is None:
                return None, state
            count, state = count + skipped[0], skipped[1].state
        before, state, count = state, rule.step(state, event), count + 1
        if state in (before, marked):
            return None, state
        if count & (count - 1) == 0:  # Brent's method finds a cycle of any length.
            marked = state
    return count, state


def _skip_ahead(table: ScoreTable, before: Standing, event: int) -> tuple[int, Standing] | None:
    """Skip steps in which nothing decisive happens. None if nothing ever does.

    The event is a fault of an admitted peer, or the absence of a refused one.
    """
    terms, is_absent = formula_of(table), event == ABSENT
    if is_absent and terms.is_final:
        return None
    skipped = None
    if terms.decays_while_away or not is_absent:
        if before.clock < terms.period - 1:
            return 0, before
        change = 0.0 if is_absent else terms.period * float(changes_of(table)[event])
        skipped = _skip_ticks(terms, before.score, change)
    if not (is_absent and terms.memory):
        return skipped and (skipped[0] * terms.period, before._replace(score=skipped[1]))
    steps = terms.memory - 1 - before.away  # The step after these drops the record.
    if skipped is None or skipped[0] * terms.period > steps:
        return steps, before._replace(away=before.away + steps)
    steps = skipped[0] * terms.period
    return steps, before._replace(score=skipped[1], away=before.away + steps)


def _skip_ticks(terms: Any, score: float, change: float) -> tuple[int, float] | None:
    """Skip ahead, to the last tick before the ban line or a change in the score's formula.

    Between the line, the resting score and its limits, a tick and the steps up to the next are
    x -> kept * x + drift. None if the score settles first.
    """
    if (following := next_score(terms, score, change, True)) == score:
        return None
    is_rising = following > score
    # Below this score a step recovers the full amount. Recovery stops at the resting score.
    in_full = terms.rest - terms.recovery / max(terms.kept, 1e-300)
    if in_full < score < terms.rest:
        return 0, score
    drift = change + terms.recovery * (score <= in_full)
    bends = [terms.line, terms.rest, in_full, terms.floor]
    ahead = [each for each in bends if (each >= score if is_rising else each <= score)]
    end = min(ahead, default=math.inf) if is_rising else max(ahead, default=-math.inf)
    if math.isinf(end):
        return None
    if terms.kept == 1:
        steps = max(0, math.ceil((end - score) / (drift or math.inf)) - 2)
        return steps, score + steps * drift
    limit = terms.rest + drift / (1 - terms.kept)
    if (left := (end - limit) / (score - limit or math.inf)) <= 0:
        return None
    steps = max(0, math.ceil(math.log(left) / math.log(terms.kept or 1e-300)) - 2)
    return steps, limit + (score - limit) * terms.kept**steps


def duration(steps: int, step_seconds: float | None) -> str:
    """In hours, minutes and seconds, if the rule gives a step's length."""
    if step_seconds is None or not math.isfinite(seconds := steps * step_seconds):
        return f"{steps:,} step{'s' * (steps != 1)}"
    if seconds < 120:
        return f"{seconds:.3g} s"
    hours, rest = divmod(round(seconds), 3600)
    parts = zip((hours, *divmod(rest, 60)), ("h", "min", "s"), strict=True)
    return " ".join(f"{count:,} {unit}" for count, unit in parts if count)


def ban_in_words(rule: GuardedRule, fault: int) -> str:
    """Empty if a newcomer is refused from the start."""
    ban = ban_for(rule, fault)
    kind = f" ({rule.events[fault]})" * (len(rule.faults) > 1)
    count, steps = ban["faults_to_ban"], ban["ban_steps"]
    if count is None:
        return f"No run of faults{kind} bans a newcomer."
    if isinstance(count, str):
        return f"{MAX_CALLS:,} faults{kind} in a row do not ban a newcomer, and no more were tried."
    if isinstance(steps, str):
        length = f"more than {duration(MAX_CALLS, rule.step_seconds)}"
    else:
        length = "good" if steps is None else duration(steps, rule.step_seconds)
    faults = f"One fault{kind} bans" if count == 1 else f"{count:,} faults{kind} in a row ban"
    return f"{faults} a newcomer for {length}." if count else ""
