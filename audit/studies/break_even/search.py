"""Solve a few values across a range, and then close in on each change of the verdict."""

import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from repgym.agents import Bounds
from repgym.audit.exact_ruling import ExactRuling, exact_ruling
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.studies.bisection import changes_between
from repgym.audit.studies.break_even.result import BreakEven, Span
from repgym.audit.studies.variations import (
    current_value,
    dimensions,
    is_number,
    parse_search,
    require_distinct_keys,
)
from repgym.audit.verdict.result import Flaw, Verdict
from repgym.envs.errors import InputError, quote, suggest

FLAG = "--break-even"
# With no range given, these multiples of the current value are tried. The far ones follow only if
# no crossing has shown. A whole number often counts states, so it is not taken as far.
SMALLER, LARGER, FAR, FAR_IF_WHOLE = (1 / 2, 1 / 8, 0), (2, 4), (16, 128, 1024), (16,)
# A given range is first cut into this many parts, by equal ratios if its ends are this far apart.
PARTS, WIDE_RATIO = 8, 100
# The significant digits to which a change is found: by an exact solver; on a grid, where each
# solution is slow, or between `broken` and `inconclusive`; and where no value near it can hold.
EXACT_DIGITS, COARSE_DIGITS, ROUGH_DIGITS = 6, 3, 2
# A change at 0 has no significant digits, so the search ends at this share of the first gap.
SMALLEST_SHARE = 1e-3
# After this many estimates in a row, a halving keeps the search from creeping.
MAX_ESTIMATES = 3

Range = tuple[float, float] | None
Wanted = str | Iterable[str] | Mapping[str, Range]


class _Outcome(NamedTuple):
    verdict: Verdict | None
    flaws: tuple[Flaw, ...] = ()


class _Solved(NamedTuple):
    """`excess` is how far it is past the limit that `cause` names. One on a grid `is_rough`."""

    outcome: _Outcome
    error: str | None = None
    cause: object = None
    excess: Bounds = Bounds(0.0, 0.0)
    is_rough: bool = False


def searches_for(base: Scenario, wanted: Wanted) -> list["BreakEvenSearch"]:
    """One for each key. This checks them all, and solves nothing."""
    ranges = dict(wanted) if isinstance(wanted, Mapping) else _parsed(wanted)
    require_distinct_keys(base, map(str, ranges))
    return [BreakEvenSearch(base, str(key), ends) for key, ends in ranges.items()]


def _parsed(words: object) -> dict[str, Any]:
    """Read `KEY` and `KEY=LOW:HIGH` words."""
    listed = [*words] if isinstance(words, Iterable) and not isinstance(words, str) else [words]
    found: dict[str, Any] = {}
    for word in listed:
        if not isinstance(word, str):
            raise InputError(f"break_even = {quote(word)} must name a parameter.")
        key = word.partition("=")[0].strip()
        if key in found:
            raise InputError(f"{FLAG} has {quote(key)} twice. Give it one range.")
        found[key] = parse_search([word], FLAG)[key] if "=" in word else None
        if isinstance(found[key], list):
            raise InputError(f"{FLAG} {quote(word)} must be KEY or KEY=LOW:HIGH.")
    return found


class BreakEvenSearch:
    """Its constructor checks the key and the range."""

    def __init__(self, base: Scenario, key: str, ends: Range) -> None:
        self.base, self.key = base, key
        self.solved: dict[float, _Solved] = {}
        self._estimates, self._first_gap = 0, 0.0
        current = _current_number(base, key, is_needed=ends is None)
        if ends is None:
            assert current is not None
            self.is_whole = type(current) is int
            self._near, self._far = _ladders(current, self.is_whole)
        else:
            given: Any = tuple(ends) if isinstance(ends, list) else ends
            if not isinstance(given, tuple):
                raise InputError(f"The range of {key} must be a low end and a higher one.")
            (dimension,) = dimensions(base, {key: given}, {})
            self.is_whole = dimension.is_whole
            low, high = given
            self._near, self._far = [[each] for each in _across(low, high, current)], []

    def run(self) -> BreakEven:
        """Search.

        Raises:
            InputError: If no value could be solved.
        """
        self._explore(self._near)
        if not self._result().crossings:
            self._explore([self._until_change(self._far)])
        if not any(each.outcome.verdict for each in self.solved.values()):
            cause = next(iter(self.solved.values())).error
            raise InputError(f"No value of {self.key} has an exact verdict. {cause}")
        return self._result()

    def _explore(self, ladders: Sequence[Iterable[float]]) -> None:
        """Each ladder leads away from the current value, and ends at the first that is refused."""
        settled = set(self.solved)
        for ladder in ladders:
            for value in ladder:
                if self._outcome(self._typed(value)).verdict is None:
                    break
        for low, high in pairwise(sorted(self.solved)):
            if not {low, high} <= settled:
                self._first_gap = high - low
                changes_between(self._outcome, low, high, self._split)

    def _until_change(self, ladder: Iterable[float]) -> Iterator[float]:
        """Its values, up to the first that holds where none did, or the reverse."""
        held = any(each.outcome.verdict == "holds" for each in self.solved.values())
        for value in ladder:
            yield value
            if (self._outcome(self._typed(value)).verdict == "holds") != held:
                return

    def _typed(self, value: float) -> float:
        return round(value) if self.is_whole else float(f"{value:.15g}")

    def _outcome(self, value: float) -> _Outcome:
        if value not in self.solved:
            try:
                self.solved[value] = _judged(exact_ruling(self.base.varied({self.key: value})))
            except InputError as failure:
                self.solved[value] = _Solved(_Outcome(None), str(failure))
        return self.solved[value].outcome

    def _split(self, low: float, high: float) -> float | None:
        """A round number between the two, so that the answer as printed is one that was solved."""
        digits = _digits(self.solved[low], self.solved[high])
        size = max(abs(low), abs(high))
        if (
            low <= 0 <= high
            and size <= SMALLEST_SHARE ** (digits / COARSE_DIGITS) * self._first_gap
        ):
            return None
        step = 10.0 ** max(sys.float_info.min_10_exp, math.floor(math.log10(size)) + 1 - digits)
        if self.is_whole:
            step = max(1, step) if digits == ROUGH_DIGITS else 1
        first, last = math.floor(low / step + 1e-6) + 1, math.ceil(high / step - 1e-6) - 1
        if first > last:
            return None
        guess = self._estimate(low, high) if self._estimates < MAX_ESTIMATES else None
        self._estimates = 0 if guess is None else self._estimates + 1
        place = round(_middle(low, high) / step) if guess is None else round(guess / step)
        value = self._typed(min(last, max(first, place)) * step)
        return value if low < value < high else None  # A float cannot hold every large integer.

    def _estimate(self, low: float, high: float) -> float | None:
        """Where the excess of the two nearest values on one side, drawn on as a line, reaches 0.

        A gain is linear in a payoff for as long as one attack is best, so this is often exact.
        """
        # It holds once the upper bound is within the limit, and is broken once the lower is past.
        has_safe_end = "holds" in (self._outcome(low).verdict, self._outcome(high).verdict)
        for near, outward in ((low, -1), (high, 1)):
            beyond = [each for each in self.solved if (each - near) * outward > 0]
            if not beyond:
                continue
            far = min(beyond, key=lambda each: abs(each - near))
            one, other = self.solved[near], self.solved[far]
            at_near, at_far = (
                e.excess.high if has_safe_end else e.excess.low for e in (one, other)
            )
            if one.cause is None or one.cause != other.cause or at_far <= at_near:
                continue
            root = near - at_near * (far - near) / (at_far - at_near)
            if low - 1e-9 * abs(low) <= root <= high + 1e-9 * abs(high):
                return root
        return None

    def _result(self) -> BreakEven:
        spans = []
        for outcome, group in groupby(sorted(self.solved), self._outcome):
            values = [*group]
            found = {"verdict": outcome.verdict, "flaws": [*outcome.flaws]}
            error = self.solved[values[0]].error
            spans.append(Span(low=values[0], high=values[-1], error=error, **found))
        tried = sum(each.error is None for each in self.solved.values())
        return BreakEven(key=self.key, is_whole=self.is_whole, spans=spans, tried=tried)


def _judged(ruling: ExactRuling) -> _Solved:
    """Only figures are kept, since a solution may be large."""
    proof, lockout = ruling.proof, ruling.lockout
    if proof is None or lockout is None:
        return _Solved(_Outcome(None), ruling.reason)
    outcome = _Outcome(ruling.verdict, tuple(ruling.flaws))
    found = _Solved(outcome, is_rough=bool(proof.solution.error or lockout.worlds))
    if ruling.flaws == ["locks-out-honest"]:
        excess = Bounds(lockout.share.low - lockout.limit, lockout.share.high - lockout.limit)
        return found._replace(cause="lockout", excess=excess)
    if ruling.verdict == proof.verdict != "holds":
        excess = Bounds(*(each - proof.tolerance for each in proof.gain))
        return found._replace(cause=proof.lifetime, excess=excess)
    return found


def _digits(one: _Solved, other: _Solved) -> int:
    """Between two different flaws a narrow span may hold, so only a shared flaw saves digits."""
    if one.error or other.error or {*one.outcome.flaws} & {*other.outcome.flaws}:
        return ROUGH_DIGITS
    is_doubt = {one.outcome.verdict, other.outcome.verdict} == {"broken", "inconclusive"}
    return COARSE_DIGITS if is_doubt or one.is_rough or other.is_rough else EXACT_DIGITS


def _middle(low: float, high: float) -> float:
    """Halve the ratio of two values of one sign, and take long strides towards 0."""
    if low * high > 0:
        return math.copysign(math.sqrt(abs(low)) * math.sqrt(abs(high)), low)
    return (low + high) / 8 if low * high == 0 else 0.0


def _ladders(current: float, is_whole: bool) -> tuple[list[list[float]], list[float]]:
    """The values to try first, and those to try if they show no crossing."""

    def multiples(factors: Iterable[float]) -> list[float]:
        values = [(current or 1) * each for each in factors]
        may_be_chance = 0 < current < 1 < values[-1]  # Then 1 is the last that the game takes.
        return sorted({*values, 1.0}) if may_be_chance else values

    far = multiples(FAR_IF_WHOLE if is_whole else FAR)
    if not current:
        return [[0], [*(() if is_whole else (0.01, 0.1)), 1, *multiples(LARGER)]], far
    return [[current], [current * each for each in SMALLER], multiples(LARGER)], far


def _across(low: float, high: float, current: float | None) -> list[float]:
    """The ends, round values between them, and the current one if it is there too."""
    if low > 0 and high > WIDE_RATIO * low:
        inner = [float(f"{each:.3g}") for each in np.geomspace(float(low), float(high), PARTS + 1)]
    else:
        decimals = COARSE_DIGITS - math.floor(math.log10(high - low))
        inner = [round(low + (high - low) * part / PARTS, decimals) for part in range(PARTS + 1)]
    given = [] if current is None else [current]
    return [low, *(each for each in (*inner[1:-1], *given) if low < each < high), high]


def _current_number(base: Scenario, key: str, is_needed: bool) -> float | None:
    value = current_value(base, key)
    constants = ScenarioRecord(**ScenarioRecord.fields_of(base, "solve")).constants
    entries = [each for name, each in constants.items() if name.startswith(f"{key}.")]
    if value is None and len(entries) == 1:  # Such as the penalty of a rule with one fault.
        value = entries[0]
    if is_number(value) and math.isfinite(value):
        return value  # type: ignore[no-any-return]
    numbers = [name for name, each in constants.items() if is_number(each)]
    if isinstance(value, bool | list | tuple | dict) or (
        isinstance(value, str) and getattr(base.config, key, "") is not None
    ):
        raise InputError(
            f"{key} = {quote(value)} is not a number, so it has no break-even value. "
            f"{suggest('', numbers)}"
        )
    if is_needed:
        raise InputError(
            f"This scenario gives {quote(key)} no number to start from. Give a range, as in "
            f"{FLAG} {key}=1:100, or name another key. {suggest(key, numbers)}"
        )
    return None
