"""TRAVOS (Teacy, Patel, Jennings and Luck 2006): witnesses count as far as they have been right.

What an asker has learnt about a witness is worked out from their outcomes when it is needed.
Keeping it would take a record for every two peers that share a subject.
"""

import math
from typing import Any

import numpy as np
from pydantic import Field

from repgym.envs.arrays import Floats, Integers, Record, Records
from repgym.envs.core import Kernel, one_record, record, rule
from repgym.envs.mechanisms import beta, pairs
from repgym.envs.mechanisms.compiled import Compiled
from repgym.envs.mechanisms.interface import NEUTRAL
from repgym.envs.mechanisms.pairs import NO_PAIR, PairTable
from repgym.envs.settings import Settings

# A world's outcomes are numbered from 1 as they come. Each holds its pair's counts so far.
OUTCOME = np.dtype([(name, "i4") for name in ("previous", "good", "bad")], align=True)
NO_OUTCOME = 0
HISTORY = pairs.pair_record(integers="latest")
PARAMS = record(integers="bins", floats="confidence error")
UNIFORM_DEVIATION = math.sqrt(1 / 12)


class TravosOptions(Settings):
    confidence: float = Field(
        default=0.95,
        ge=0,
        le=1,
        description="An asker whose confidence in its own estimate is above this asks no "
        "witnesses.",
    )
    error: float = Field(
        default=0.2,
        gt=0,
        le=1,
        description="Confidence is the chance that the estimate is within this of the truth (ε).",
    )
    bins: int = Field(
        default=5,
        ge=1,
        le=100,
        description="Equal ranges of opinion. A witness's accuracy is tracked separately in each.",
    )


class Travos(Compiled[TravosOptions]):
    """The expected quality, from the asker's own outcomes and witnesses' discounted ones."""

    options_type = TravosOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._params = one_record(PARAMS, self.options, {})
        self._table = pairs.empty_table(HISTORY)

    def _start(self) -> None:
        self._table = pairs.emptied(self._table, self.worlds, self.peers)
        self._outcomes = np.zeros((self.worlds, pairs.FIRST_CAPACITY), dtype=OUTCOME)
        self._counts = np.zeros(self.worlds, dtype=np.int64)

    def _record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        self._table = pairs.with_room(self._table, world)
        if (most := pairs.max_used(self._counts, world)) >= self._outcomes.shape[1]:
            self._outcomes = pairs.widened(self._outcomes, most)
        _rate.serial(self._table, self._outcomes, self._counts, world, rater, subject, value)

    def _forget(self, world: Integers, peer: Integers) -> None:
        pairs.drop_peers.serial(self._table, world, peer)

    def _trust(self, world: Integers, asker: Integers, subject: Integers, answers: Floats) -> None:
        marks = np.zeros(self.peers, dtype=np.int64)
        own = self._params, self._table, self._outcomes, marks
        _answer.serial(*own, world, asker, subject, answers)


@rule
def _latest(pair: Record) -> int:
    return int(pair.latest) if pair.is_live else NO_OUTCOME


@rule
def _bin_of(opinion: Record, bins: int) -> int:
    """The bin of an opinion's mean. Integer division puts a mean on a boundary in the lower one."""
    return int(((opinion.good + 1) * bins - 1) // (opinion.good + opinion.bad + 2))


@rule
def _mass_between(good: float, bad: float, low: float, high: float) -> float:
    below = beta.mass_below(good, bad, low)
    return beta.mass_below(good, bad, high) - below


@rule
def _is_confident(params: Record, good: float, bad: float) -> bool:
    centre = beta.mean(good, bad)
    mass = _mass_between(good, bad, centre - params.error, centre + params.error)
    return bool(mass > params.confidence)


@rule
def _outcomes_after(
    outcomes: Records, world: int, own: int, said: int, bins: int, wanted: int
) -> tuple[int, int]:
    """The asker's good and bad outcomes with a subject while the witness's opinion was `wanted`."""
    good, bad = 0, 0
    while own != NO_OUTCOME and said != NO_OUTCOME:
        outcome, opinion = outcomes[world, own], outcomes[world, said]
        if said > own:
            said = opinion.previous
            continue
        if _bin_of(opinion, bins) == wanted:
            good += outcome.good - outcomes[world, outcome.previous].good
            bad += outcome.bad - outcomes[world, outcome.previous].bad
        own = outcome.previous
    return good, bad


@rule
def _mark_known_witnesses(
    table: PairTable, world: int, asker: int, marks: Integers, group: int
) -> None:
    """Mark those who share a subject with the asker. It can know nothing of the others."""
    own = table.first_by[world, asker]
    while own != NO_PAIR:
        index = table.first_about[world, table.pairs[world, own].subject]
        while index != NO_PAIR:
            marks[table.pairs[world, index].rater] = group
            index = table.pairs[world, index].next_about
        own = table.pairs[world, own].next_by


@rule
def _accuracy(
    table: PairTable, outcomes: Records, world: int, asker: int, witness: Record, bins: int
) -> float:
    """The chance that the witness's opinion is in the right bin, given its earlier ones there."""
    wanted = _bin_of(outcomes[world, witness.latest], bins)
    good, bad = 0, 0
    index = table.first_by[world, asker]
    while index != NO_PAIR:
        own = table.pairs[world, index]
        said = table.pairs[world, pairs.find(table, world, witness.rater, own.subject)]
        more = _outcomes_after(outcomes, world, _latest(own), _latest(said), bins, wanted)
        good, bad, index = good + more[0], bad + more[1], own.next_by
    if good + bad == 0:
        return 1.0 / bins  # Exactly what an unknown witness gets.
    return _mass_between(float(good), float(bad), wanted / bins, (wanted + 1) / bins)


@rule
def _discounted(good: float, bad: float, accuracy: float) -> tuple[float, float]:
    """The counts whose mean and deviation lie `accuracy` of the way from a uniform's to these."""
    centre = NEUTRAL + accuracy * (beta.mean(good, bad) - NEUTRAL)
    spread = UNIFORM_DEVIATION + accuracy * (beta.deviation(good, bad) - UNIFORM_DEVIATION)
    size = centre * (1.0 - centre) / spread**2 - 1.0
    return centre * size - 1.0, (1.0 - centre) * size - 1.0


@Kernel
def _answer(
    all_params: Records,
    table: PairTable,
    outcomes: Records,
    marks: Integers,
    worlds: Integers,
    askers: Integers,
    subjects: Integers,
    answers: Floats,
) -> None:
    params, group = all_params[0], 0
    is_sure_of_strangers = _is_confident(params, 0.0, 0.0)
    for row in range(len(worlds)):
        world, asker, subject = worlds[row], askers[row], subjects[row]
        if pairs.starts_a_group(worlds, askers, row):
            group += 1
            _mark_known_witnesses(table, world, asker, marks, group)
        own = outcomes[world, _latest(table.pairs[world, pairs.find(table, world, asker, subject)])]
        good, bad = float(own.good), float(own.bad)
        is_sure = _is_confident(params, good, bad) if good + bad else is_sure_of_strangers
        index = NO_PAIR if is_sure else table.first_about[world, subject]
        while index != NO_PAIR:
            witness = table.pairs[world, index]
            if witness.is_live and witness.rater != asker:
                accuracy = 1.0 / params.bins
                if marks[witness.rater] == group:
                    accuracy = _accuracy(table, outcomes, world, asker, witness, params.bins)
                opinion = outcomes[world, witness.latest]
                more = _discounted(float(opinion.good), float(opinion.bad), accuracy)
                good, bad = good + more[0], bad + more[1]
            index = witness.next_about
        answers[row] = beta.mean(good, bad)


@Kernel
def _rate(
    table: PairTable,
    outcomes: Records,
    counts: Integers,
    worlds: Integers,
    raters: Integers,
    subjects: Integers,
    values: Floats,
) -> None:
    for row in range(len(worlds)):
        if values[row] != NEUTRAL:
            world = worlds[row]
            pair = table.pairs[world, pairs.place(table, world, raters[row], subjects[row])]
            counts[world] += 1
            before, outcome = outcomes[world, _latest(pair)], outcomes[world, counts[world]]
            outcome.previous = _latest(pair)
            outcome.good = before.good + (values[row] > NEUTRAL)
            outcome.bad = before.bad + (values[row] < NEUTRAL)
            pair.is_live, pair.latest = True, counts[world]
