"""PeerTrust (Xiong and Liu 2004), with its personalised similarity as a rater's credibility."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from repgym.envs.arrays import Floats, Integers, Record, Records
from repgym.envs.core import Kernel, record, rule
from repgym.envs.mechanisms import pairs
from repgym.envs.mechanisms.compiled import Compiled
from repgym.envs.mechanisms.interface import NEUTRAL
from repgym.envs.mechanisms.pairs import NO_PAIR, PairTable
from repgym.envs.settings import Settings

FEEDBACK = pairs.pair_record(integers="ratings", floats="satisfaction")
# The disagreement between a rater and the asker of one group of questions.
GAP = record(integers="group shared", floats="squares")


class PeerTrustOptions(Settings):
    stranger_similarity: float = Field(
        default=0.5,
        ge=0,
        le=1,
        description="Credibility of a rater that has no subject in common with the asker.",
    )


class PeerTrust(Compiled[PeerTrustOptions]):
    """The mean rating, with more weight for raters who have agreed with the asker."""

    options_type = PeerTrustOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._table = pairs.empty_table(FEEDBACK)

    def _start(self) -> None:
        self._table = pairs.emptied(self._table, self.worlds, self.peers)

    def _record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        self._table = pairs.with_room(self._table, world)
        _rate.serial(self._table, world, rater, subject, value)

    def _forget(self, world: Integers, peer: Integers) -> None:
        pairs.drop_peers.serial(self._table, world, peer)

    def _trust(self, world: Integers, asker: Integers, subject: Integers, answers: Floats) -> None:
        gaps = np.zeros(self.peers, dtype=GAP)
        unknown = self.options.stranger_similarity
        _answer.serial(self._table, gaps, unknown, world, asker, subject, answers)


@rule
def _compare(table: PairTable, world: int, asker: int, gaps: Records, group: int) -> None:
    """Sum the squared gaps between the asker's mean ratings and everyone's, by shared subject."""
    own_index = table.first_by[world, asker]
    while own_index != NO_PAIR:
        own = table.pairs[world, own_index]
        index = table.first_about[world, own.subject] if own.is_live else NO_PAIR
        while index != NO_PAIR:
            other = table.pairs[world, index]
            if other.is_live:
                gap = gaps[other.rater]
                if gap.group != group:
                    gap.group, gap.shared, gap.squares = group, 0, 0.0
                gap.shared += 1
                gap.squares += (_mean_rating(own) - _mean_rating(other)) ** 2
            index = other.next_about
        own_index = own.next_by


@rule
def _mean_rating(pair: Record) -> float:
    return float(pair.satisfaction / pair.ratings)


@Kernel
def _answer(
    table: PairTable,
    gaps: Records,
    unknown: float,
    worlds: Integers,
    askers: Integers,
    subjects: Integers,
    answers: Floats,
) -> None:
    group = 0
    for row in range(len(worlds)):
        world, total, weights = worlds[row], 0.0, 0.0
        if pairs.starts_a_group(worlds, askers, row):
            group += 1
            pairs.prefetch_world(table, worlds, row)
            _compare(table, world, askers[row], gaps, group)
        index = table.first_about[world, subjects[row]]
        while index != NO_PAIR:
            pair = table.pairs[world, index]
            if pair.is_live:
                gap = gaps[pair.rater]
                similarity = (
                    1.0 - math.sqrt(gap.squares / gap.shared) if gap.group == group else unknown
                )
                total += similarity * pair.satisfaction
                weights += similarity * pair.ratings
            index = pair.next_about
        answers[row] = total / weights if weights > 0.0 else NEUTRAL


@Kernel
def _rate(
    table: PairTable, worlds: Integers, raters: Integers, subjects: Integers, values: Floats
) -> None:
    for row in range(len(worlds)):
        world = worlds[row]
        pair = table.pairs[world, pairs.place(table, world, raters[row], subjects[row])]
        if not pair.is_live:
            pair.is_live, pair.ratings, pair.satisfaction = True, 0, 0.0
        pair.ratings += 1
        pair.satisfaction += values[row]
