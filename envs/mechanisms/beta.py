"""The beta reputation system, with forgetting and iterated filtering of unfair raters.

The beta distribution's own functions are at the end. Each takes counts of good and bad outcomes,
and assumes a uniform prior.
"""

import math
from typing import Any

import numpy as np
from pydantic import Field

from repgym.envs.arrays import Floats, Integers, Record, Records
from repgym.envs.core import Kernel, one_record, record, rule
from repgym.envs.mechanisms import pairs
from repgym.envs.mechanisms.compiled import Compiled
from repgym.envs.mechanisms.interface import NEUTRAL
from repgym.envs.mechanisms.pairs import NO_PAIR, PairTable
from repgym.envs.settings import Settings

EVIDENCE = pairs.pair_record(integers="is_fair", floats="good bad")
PARAMS = record(integers="graded", floats="forgetting quantile")
# Marks a cached score that must be recomputed when it is next asked for.
STALE = -1.0
# Up to this many outcomes the distribution function is a sum, and beyond it a continued fraction.
MAX_SUMMED_OUTCOMES = 30
MAX_TERMS, PRECISION = 10_000, 1e-15


class BetaOptions(Settings):
    forgetting: float = Field(
        default=0.98,
        ge=0,
        le=1,
        description="Share of its weight that a rating keeps at each later rating of the same "
        "subject (λ). 1 forgets nothing.",
    )
    quantile: float = Field(
        default=0.01,
        ge=0,
        lt=0.5,
        description="A rater is ignored if the subject's score lies in a tail of this size of the "
        "rater's own beta distribution (q). 0 ignores no one.",
    )
    graded: bool = Field(
        default=False,
        description="Whether a rating r counts as r good and 1 − r bad, instead of wholly as one.",
    )


class Beta(Compiled[BetaOptions]):
    """The expected quality, given the ratings of those who do not stray from the majority."""

    options_type = BetaOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._params = one_record(PARAMS, self.options, {})
        self._table = pairs.empty_table(EVIDENCE)

    def _start(self) -> None:
        self._table = pairs.emptied(self._table, self.worlds, self.peers)
        self._scores = np.full((self.worlds, self.peers), NEUTRAL)

    def _record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        self._table = pairs.with_room(self._table, world)
        _rate.serial(self._params, self._table, self._scores, world, rater, subject, value)

    def _forget(self, world: Integers, peer: Integers) -> None:
        _drop.serial(self._table, self._scores, world, peer)

    def _trust(self, world: Integers, asker: Integers, subject: Integers, answers: Floats) -> None:
        _answer.serial(self._params, self._table, self._scores, world, subject, answers)


@rule
def _age(table: PairTable, world: int, subject: int, forgetting: float) -> None:
    index = table.first_about[world, subject]
    while index != NO_PAIR:
        pair = table.pairs[world, index]
        pair.good *= forgetting
        pair.bad *= forgetting
        index = pair.next_about


@rule
def _allows(pair: Record, score: float, quantile: float, max_good: float, max_bad: float) -> bool:
    """Whether the score is plausible, given this rater's own ratings."""
    if pair.good <= max_good and pair.bad <= max_bad:
        return True
    return quantile <= mass_below(pair.good, pair.bad, score) <= 1.0 - quantile


@rule
def _filtered_score(table: PairTable, world: int, subject: int, quantile: float) -> float:
    """Drop the raters who find the score implausible, and recompute it, until none is dropped."""
    score, max_good, max_bad, is_first = NEUTRAL, 0.0, 0.0, True
    while True:
        good, bad, left_out = 0.0, 0.0, 0
        index = table.first_about[world, subject]
        while index != NO_PAIR:
            pair = table.pairs[world, index]
            if is_first:
                pair.is_fair = pair.is_live
            elif pair.is_fair and not _allows(pair, score, quantile, max_good, max_bad):
                pair.is_fair, left_out = False, left_out + 1
            if pair.is_fair:
                good, bad = good + pair.good, bad + pair.bad
            index = pair.next_about
        score = mean(good, bad)
        if quantile == 0.0 or not (is_first or left_out):
            return score
        # The tails hold at least score^(good + 1) and (1 − score)^(bad + 1), so a rater with no
        # more evidence than this passes without an integral.
        max_good = math.log(quantile) / math.log(score) - 1.0
        max_bad = math.log(quantile) / math.log1p(-score) - 1.0
        is_first = False


@Kernel
def _answer(
    all_params: Records,
    table: PairTable,
    scores: Floats,
    worlds: Integers,
    subjects: Integers,
    answers: Floats,
) -> None:
    for row in range(len(worlds)):
        world, subject = worlds[row], subjects[row]
        if scores[world, subject] == STALE:
            scores[world, subject] = _filtered_score(table, world, subject, all_params[0].quantile)
        answers[row] = scores[world, subject]


@Kernel
def _rate(
    all_params: Records,
    table: PairTable,
    scores: Floats,
    worlds: Integers,
    raters: Integers,
    subjects: Integers,
    values: Floats,
) -> None:
    params = all_params[0]
    for row in range(len(worlds)):
        world, subject, value = worlds[row], subjects[row], values[row]
        if value == NEUTRAL and not params.graded:
            continue
        _age(table, world, subject, params.forgetting)
        pair = table.pairs[world, pairs.place(table, world, raters[row], subject)]
        if not pair.is_live:
            pair.is_live, pair.good, pair.bad = True, 0.0, 0.0
        good = value if params.graded else 1.0 if value > NEUTRAL else 0.0
        pair.good += good
        pair.bad += 1.0 - good
        scores[world, subject] = STALE


@Kernel
def _drop(table: PairTable, scores: Floats, worlds: Integers, peers: Integers) -> None:
    for row in range(len(worlds)):
        world, peer = worlds[row], peers[row]
        index = table.first_by[world, peer]
        while index != NO_PAIR:
            pair = table.pairs[world, index]
            if pair.is_live:
                scores[world, pair.subject] = STALE
            index = pair.next_by
        pairs.drop_peer(table, world, peer)
        scores[world, peer] = NEUTRAL


@rule
def mean(good: float, bad: float) -> float:
    return (good + 1.0) / (good + bad + 2.0)


@rule
def deviation(good: float, bad: float) -> float:
    centre = mean(good, bad)
    return math.sqrt(centre * (1.0 - centre) / (good + bad + 3.0))


@rule
def mass_below(good: float, bad: float, x: float) -> float:
    """The cumulative distribution function. SciPy's cannot be called from a cached kernel."""
    if x <= 0.0 or x >= 1.0:
        return 0.0 if x <= 0.0 else 1.0
    if good + bad <= MAX_SUMMED_OUTCOMES and good == int(good) and bad == int(bad):
        return _binomial_tail(int(good), int(bad), x)
    a, b = good + 1.0, bad + 1.0
    # The fraction converges quickly only on the lower side.
    is_lower = x < (a + 1.0) / (a + b + 2.0)
    if not is_lower:
        a, b, x = b, a, 1.0 - x
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    tail = math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta) / a / _fraction(a, b, x)
    return tail if is_lower else 1.0 - tail


@rule
def _binomial_tail(good: int, bad: int, x: float) -> float:
    """The chance of at most `bad` failures before success number `good` + 1."""
    term = total = x ** (good + 1)
    for failures in range(1, bad + 1):
        term *= (1.0 - x) * (good + failures) / failures
        total += term
    return total


@rule
def _fraction(a: float, b: float, x: float) -> float:
    """The incomplete beta function's 1 + d₁/(1 + d₂/(1 + ...)), by Lentz's method."""
    value, upper, lower = 1.0, 1.0, 0.0
    for term in range(1, MAX_TERMS):
        half = term // 2
        top = -(a + half) * (a + b + half) if term % 2 else half * (b - half)
        part = top * x / ((a + term - 1.0) * (a + term))
        upper, lower = 1.0 + part / upper, 1.0 / (1.0 + part * lower)
        value *= upper * lower
        if abs(upper * lower - 1.0) < PRECISION:
            break
    return value
