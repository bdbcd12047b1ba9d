"""What a search for a break-even value finds, as data and in sentences."""

from itertools import pairwise
from typing import Literal

from pydantic import BaseModel, computed_field

from repgym.audit.evaluation.formatting import counted, verdict_in_words
from repgym.audit.verdict.result import Flaw, Verdict
from repgym.envs.display import Displayed

Side = Literal["below", "above"]


class Span(BaseModel):
    """Values that had one verdict, from `low` to `high`. Both of those were solved.

    With no `verdict`, the game refused them or no solver covers them, and `error` says why.
    """

    low: int | float
    high: int | float
    verdict: Verdict | None
    flaws: list[Flaw] = []
    error: str | None = None


class Crossing(BaseModel):
    """An end of the values that hold.

    Attributes:
        value: The last that holds.
        holds: On which side of it the others that hold are.
        verdict: What the verdict is just past it.
        flaws: What makes that `broken`: `exploit`, `locks-out-honest` or both.
    """

    value: int | float
    holds: Side
    verdict: Verdict
    flaws: list[Flaw]


class BreakEven(Displayed):
    """The exact verdict over a range of one parameter, with all the others fixed.

    Attributes:
        key: The parameter.
        is_whole: Whether only whole numbers were tried.
        spans: The range, from its low end up, cut wherever the verdict or its flaws changed.
        tried: How many values were solved. A change between two that agree would be missed.
    """

    shown = ("key", "summary")
    listed = ("spans", "low", "high", "verdict", "flaws")

    key: str
    is_whole: bool
    spans: list[Span]
    tried: int

    @computed_field  # type: ignore[prop-decorator]
    @property
    def crossings(self) -> list[Crossing]:
        """Each place where the verdict changes from `holds` or to it."""
        found = []
        for lower, upper in pairwise(self.spans):
            ends: list[tuple[Span, float, Side, Span]]
            ends = [(lower, lower.high, "below", upper), (upper, upper.low, "above", lower)]
            found += [
                Crossing(value=value, holds=side, verdict=past.verdict, flaws=past.flaws)
                for span, value, side, past in ends
                if span.verdict == "holds" and past.verdict is not None
            ]
        return found

    @computed_field  # type: ignore[prop-decorator]
    @property
    def value(self) -> int | float | None:
        """The last value that holds. None unless there is exactly one crossing."""
        return self.crossings[0].value if len(self.crossings) == 1 else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def holds(self) -> Side | None:
        """Whether it holds `below` or `above` that value."""
        return self.crossings[0].holds if len(self.crossings) == 1 else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def summary(self) -> str:
        """The finding, in a few sentences."""
        solved = [each for each in self.spans if each.verdict]
        tried = counted(self.tried, "whole number" if self.is_whole else "value")
        span = f"from {value_text(solved[0].low)} to {value_text(solved[-1].high)}"
        return f"{self._finding(solved)} That rests on {tried} {span}."

    def _finding(self, solved: list[Span]) -> str:
        if crossings := self.crossings:
            count = f"There are {len(crossings)} break-even values. " if len(crossings) > 1 else ""
            return count + " ".join(self._in_words(each) for each in crossings)
        if len(verdicts := {verdict_in_words(each.verdict, each.flaws) for each in solved}) == 1:
            return f"The verdict does not change, and is always: {verdicts.pop()}."
        parts = (
            f"{verdict_in_words(each.verdict, each.flaws)} from {value_text(each.low)} to "
            f"{value_text(each.high)}"
            for each in solved
        )
        lead = "" if "holds" in verdicts else "No value that was tried holds. "
        return f"{lead}The verdict is {'; '.join(parts)}."

    def _in_words(self, crossing: Crossing) -> str:
        value, past = value_text(crossing.value), verdict_in_words(crossing.verdict, crossing.flaws)
        is_top = crossing.holds == "below"
        if crossing.verdict == "inconclusive":  # Say where the band of doubt ends.
            outward = self.spans if is_top else self.spans[::-1]
            _, *beyond = (each for each in outward if _is_past(each, crossing))
            if beyond and beyond[0].verdict == "broken":
                end, words = beyond[0], verdict_in_words("broken", beyond[0].flaws)
                past += f", until at {value_text(end.low if is_top else end.high)} it is {words}"
        if is_top:
            return f"It holds up to {self.key} = {value}, and above that it is {past}."
        return f"It holds from {self.key} = {value}, and below that it is {past}."


def _is_past(span: Span, crossing: Crossing) -> bool:
    return span.low > crossing.value if crossing.holds == "below" else span.high < crossing.value


def value_text(value: float) -> str:
    """With every digit, since a rounded value could be on the other side."""
    return f"{value:z.15g}"
