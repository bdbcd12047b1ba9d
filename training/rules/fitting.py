"""Fit conditions to probes: find the regions of states in which an action pays.

A region is the set of states in which some clauses all hold. A *form* is a clause without bounds.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repgym.agents.policies.rule_table import NO_COLUMN, Clause
from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.envs.core import compiled
from repgym.training.rules.vocabulary import MAX_PERIOD, StateColumn, cycle, to_digits

# A fit needs this many probes that paid, and uses this many of the latest that changed anything.
MIN_PAYING, MAX_PROBES = 3, 1500
# Cycles, orders of events and ratios are each formed from this many of the likeliest columns.
MAX_COMBINED = 6
MAX_EQUIVALENTS = 3
# How many choices are followed up for a region's first, second and third condition.
BEAM_WIDTHS = (4, 2, 1)
# The weights of a ratio, as multiples of the ratio between its two columns' spreads.
SLOPES = (-2.0, -1.0, -0.5, *(2 ** (step / 4) for step in range(-8, 9)))

Region = tuple[Clause, ...]


def paying_regions(
    states: Observations, changes: Floats, columns: Sequence[StateColumn]
) -> list[tuple[Region, ...]]:
    """Unions of regions in which the probes paid, the best first.

    A loss can be a hundred times a gain, so a region is first grown to tell gains from losses,
    whatever their size. Its bounds are then tightened to where it earns most.

    Args:
        states: What the seat saw and remembered at each probe, `[probes, columns]`.
        changes: What each probe added to its episode's result.
        columns: The columns that conditions may use.
    """
    effective = np.flatnonzero(changes)[-MAX_PROBES:]
    states, changes = states[effective], changes[effective]
    if (changes > 0).sum() < MIN_PAYING or not columns:
        return []
    if (changes > 0).all():
        return [((),)]
    fit = _Fit(states, changes, columns)
    everywhere = np.ones(len(changes), dtype=bool)
    regions = fit.regions(everywhere)
    unions: list[tuple[Region, ...]] = [(each,) for each in regions]
    if regions and (changes[rest := ~_inside(regions[0], states)] > 0).sum() >= MIN_PAYING:
        unions[1:1] = [(regions[0], each) for each in fit.regions(rest)[:2]]
    return unions


def explained_share(states: Observations, changes: Floats, columns: Sequence[StateColumn]) -> float:
    """What the best of the `paying_regions` earns, as a share of all that the probes paid."""
    earned = (
        changes[np.any([_inside(region, states) for region in union], axis=0)].sum()
        for union in paying_regions(states, changes, columns)
    )
    return float(max(earned, default=0.0) / changes[changes > 0].sum())


def simple_equivalents(
    region: Region, states: Observations, columns: Sequence[StateColumn]
) -> list[Clause]:
    """The bounds on a single column that agree best with a region, in these states."""
    inside = _inside(region, states)
    if inside.all() or not inside.any() or not columns:
        return []
    fit = _Fit(states, np.where(inside, 1.0, -1.0), columns, only_simple=True)
    return fit.best_clauses(MAX_EQUIVALENTS)


def _values(clause: Clause, states: Observations) -> Observations:
    values: NDArray[Any] = states[:, clause.column]
    if clause.period:
        values = (values.astype(np.int32) - clause.phase) % clause.period
    if clause.other != NO_COLUMN:
        with np.errstate(invalid="ignore"):  # Neither of two events may have happened.
            values = values - clause.weight * states[:, clause.other].astype(np.float64)
        values[np.isnan(values)] = 0.0
    return values.astype(np.float32)


def _inside(region: Region, states: Observations) -> Masks:
    rows = np.ones(len(states), dtype=bool)
    for clause in region:
        values = _values(clause, states)
        rows &= ((values > clause.above) | (clause.above == -math.inf)) & (values <= clause.at_most)
    return rows


class _Fit:
    """Has the value of every form at every probe, sorted, so that good bounds are found fast."""

    def __init__(
        self,
        states: Observations,
        changes: Floats,
        columns: Sequence[StateColumn],
        only_simple: bool = False,
    ) -> None:
        self.states, self.changes = states, changes
        self.whole = {each.index for each in columns if each.is_whole}
        self.forms = [Clause(each.index) for each in columns]
        if not only_simple:
            self.forms += _derived_forms(states, columns)
        self.slopes: dict[tuple[int, int, int], list[int]] = {}  # Forms that differ only in those.
        for at, each in enumerate(self.forms):
            self.slopes.setdefault(_without_slope(each), []).append(at)
        values = np.array([_values(each, states) for each in self.forms])
        self.order = values.argsort(axis=1, kind="stable")
        self.sorted = np.take_along_axis(values, self.order, axis=1)
        self.wraps = np.array([each.period > 0 for each in self.forms])
        self.is_simple = ~self.wraps & np.array([each.other == NO_COLUMN for each in self.forms])

    def best_clauses(self, count: int) -> list[Clause]:
        """The single clauses that earn most."""
        scores, ends = self._best_spans(self.changes, slice(None))
        best = (at for at in np.argsort(-scores, kind="stable")[:count] if scores[at] > 0)
        return [self._clause(at, ends[at], _inside((), self.states)) for at in best]

    def regions(self, rows: Masks) -> list[Region]:
        """The regions that pay among these probes, those with the most evidence first."""
        grown = [*self._grown((), rows)]
        found = dict.fromkeys([*(self._tightened(each, rows) for each in grown), *grown])
        found |= dict.fromkeys([self._capped(each, rows) for each in found if len(each) == 1])

        def evidence(region: Region) -> float:
            changes = self.changes[_inside(region, self.states) & rows]
            # Like a t statistic, but about 0, since a region of equal gains has no spread.
            return (
                float(changes.sum() / (math.sqrt((changes**2).sum()) or 1))
                - sum(1 + bool(c.period or c.weight) for c in region) / 3
            )

        return sorted((each for each in found if evidence(each) > 0), key=evidence, reverse=True)

    def _grown(self, region: Region, rows: Masks) -> Iterator[Region]:
        rows = rows & _inside(region, self.states)
        gains, losses = rows & (self.changes > 0), rows & (self.changes < 0)
        if len(region) == len(BEAM_WIDTHS) or not (gains.any() and losses.any()):
            return
        weights = gains / gains.sum() - losses / losses.sum()
        scores, ends = self._best_spans(weights, slice(None))
        # There are many periods and ratios, so one of them is likelier to fit by chance.
        scores -= ~self.is_simple * 0.5 / math.sqrt(min(gains.sum(), losses.sum()))
        tried: list[Masks] = []
        for at in np.argsort(-scores, kind="stable")[: 10 * BEAM_WIDTHS[len(region)]]:
            clause = self._clause(at, ends[at], rows)
            covered = _inside((clause,), self.states) & rows
            is_new = not any((covered == each).all() for each in tried)
            if is_new and len(tried) < BEAM_WIDTHS[len(region)]:
                tried.append(covered)
                yield (*region, clause)
                yield from self._grown((*region, clause), rows)

    def _tightened(self, region: Region, rows: Masks) -> Region:
        """Move each bound and slope in turn to where the region earns most."""
        clauses = [*region]
        for place in reversed(range(len(clauses))):
            rest = rows & _inside((*clauses[:place], *clauses[place + 1 :]), self.states)
            forms = self.slopes[_without_slope(clauses[place])]
            scores, ends = self._best_spans(self.changes * rest, slice(forms[0], forms[-1] + 1))
            if scores.max() > 0:
                clauses[place] = self._clause(forms[scores.argmax()], ends[scores.argmax()], rest)
        return tuple(each for each in clauses if not _is_always_true(each))

    def _capped(self, region: Region, rows: Masks) -> Region:
        """Add an upper bound where the probes end, since what lies beyond may be ruinous."""
        (clause,) = region
        values = _values(clause, self.states[rows & _inside(region, self.states)])
        if clause.period or clause.at_most < math.inf or not np.isfinite(values).all():
            return region
        return (clause._replace(at_most=float(values.max(initial=clause.above))),)

    def _best_spans(self, weights: Floats, forms: slice) -> tuple[Floats, Integers]:
        order = self.order[forms]
        scores, ends = np.zeros(len(order)), np.zeros((len(order), 2), dtype=np.int64)
        _scan(order, self.sorted[forms], self.wraps[forms], weights, scores, ends)
        return scores, ends

    def _clause(self, at: int, ends: Integers, rows: Masks) -> Clause:
        """Bounds tight around a span of probes, except on a side that has no other probes."""
        form, values = self.forms[at], self.sorted[at]
        (low, high), others = values[ends].tolist(), values[rows[self.order[at]]]
        if form.period:
            return cycle(form.column, form.period, int(low), int(high - low) % form.period + 1)
        is_whole = form.column in self.whole and (
            form.other == NO_COLUMN or (form.weight == 1 and form.other in self.whole)
        )
        below = others[others < low]
        if len(below):
            # An event that never happened is longer ago than any that did.
            low = max(float(below.max()), 0.0) + 1 if low == math.inf else low
            form = form._replace(above=low - 1 if is_whole else _just_past(low, -1))
        if (above := others[others > high]).size:
            high = min(float(above.min()), 0.0) - 1 if high == -math.inf else high
            form = form._replace(at_most=high if is_whole else _just_past(high, 1))
        return form


def _without_slope(clause: Clause) -> tuple[int, int, int]:
    return clause.column, clause.period, clause.other


def _is_always_true(clause: Clause) -> bool:
    return clause.above == -math.inf and clause.at_most >= (clause.period or math.inf) - 1


def _just_past(value: float, side: int) -> float:
    """A short number that is on that side of the value, and near it."""
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1e-3)) - 3)
    return float(f"{(round(value / unit) + side) * unit:.5g}")


def _derived_forms(states: Observations, columns: Sequence[StateColumn]) -> Iterator[Clause]:
    """Each counter modulo each period, the order of two events, and ratios of two columns."""
    spreads = {
        c.index: float(states[:, c.index].std(dtype=np.float64))
        for c in columns
        if not c.is_elapsed_time
    }
    varying = sorted((c for c in columns if spreads.get(c.index)), key=lambda c: -c.weight)
    for each in [each for each in varying if each.is_counter][:MAX_COMBINED]:
        longest = min(MAX_PERIOD, int(states[:, each.index].max() + 1) * 2 // 3)
        yield from (Clause(each.index, period=period) for period in range(2, longest + 1))
    events = [c for c in columns if c.is_elapsed_time and c.memory and c.memory.rank == 1]
    latest = [each.index for each in sorted(events, key=lambda c: -c.weight)[:MAX_COMBINED]]
    yield from (Clause(one, other=other, weight=1.0) for one, other in combinations(latest, 2))
    many_valued = [each.index for each in varying if len(each.values) > 2][:MAX_COMBINED]
    for first, second in combinations(sorted(many_valued, key=spreads.__getitem__), 2):
        for slope in SLOPES:
            weight = to_digits(slope * spreads[first] / spreads[second])
            yield Clause(first, other=second, weight=weight)


@compiled
def _scan(
    order: Integers,
    values: Observations,
    wraps: Masks,
    weights: Floats,
    best: Floats,
    ends: Integers,
) -> None:
    """For each row of sorted values, the span with the largest sum of weights (Kadane's method).

    A row that wraps is read twice, so that a span may run over its end.
    """
    count, rounding = order.shape[1], 0.0
    for weight in weights:
        rounding = max(rounding, 1e-12 * abs(weight))
    for row in range(len(order)):
        total, group, first, start = 0.0, 0.0, 0, 0
        for step in range(count * (1 + wraps[row])):
            place = step - count * (step >= count)
            group += weights[order[row, place]]
            if place + 1 < count and values[row, place + 1] == values[row, place]:
                continue
            if total <= rounding:
                total, first = 0.0, start
            if step - first >= count:
                break
            total, group, start = total + group, 0.0, step + 1
            if total > best[row] + rounding:
                best[row], ends[row, 0], ends[row, 1] = total, first % count, place
