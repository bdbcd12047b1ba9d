"""The model of Sun, Yu, Zhang and Jiang (2014): direct trust, recommendations and their cache."""

from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field

from repgym.envs.arrays import Floats, Integers, Record, Records
from repgym.envs.core import Kernel, each_world, one_record, record, rule
from repgym.envs.mechanisms import pairs, queries, sun_formulas
from repgym.envs.mechanisms.compiled import Compiled
from repgym.envs.mechanisms.interface import NEUTRAL, MessageCounts
from repgym.envs.mechanisms.pairs import NO_PAIR, PairTable
from repgym.envs.mechanisms.queries import QueryTable
from repgym.envs.mechanisms.rows import runs_of
from repgym.envs.mechanisms.sun_formulas import (
    Factor,
    adjustment_factor,
    overall_trust,
    updated_trust,
)
from repgym.envs.settings import Settings

__all__ = ["Sun", "SunAsPrinted", "adjustment_factor", "overall_trust", "updated_trust"]

Weights = Literal["trust", "equal", "unscaled"]
BY_TRUST, EQUAL, UNSCALED = range(3)

# The paper has a database of these and one of queries. Queries far outnumber trades, so an
# experience keeps its own copy of R, and a recommender answers without a search of the other.
EXPERIENCE = pairs.pair_record(floats="direct recommended")
REPLY = record(integers="is_fresh experience", floats="recommended")
MESSAGES = record(integers="sent saved", floats="")
TERMS = record(
    integers="encouragement punishment recommender_weights cache_steps",
    floats="history_weight direct_weight",
)


class SunOptions(Settings):
    history_weight: float = Field(
        default=sun_formulas.HISTORY_WEIGHT,
        ge=0,
        le=1,
        description="Share of direct trust that a new rating leaves in place (β).",
    )
    direct_weight: float = Field(
        default=sun_formulas.DIRECT_WEIGHT,
        ge=0,
        le=1,
        description="Weight of direct trust against recommendations (γ).",
    )
    encouragement: Factor = Field(default="raised", description="Factor on a rating from 0.5 up.")
    punishment: Factor = Field(default="cosine", description="Factor on a rating below 0.5.")
    recommender_weights: Weights = Field(
        default="trust",
        description="A recommender's weight (α): the asker's direct trust in it, scaled to a mean "
        "of 1; 1; or that trust unscaled.",
    )
    cache_steps: int = Field(
        default=0,
        ge=0,
        le=10**9,
        description="A query's result is reused while it is fewer steps old than this (τ).",
    )


class SunAsPrintedOptions(SunOptions):
    encouragement: Factor = Field(default="cosine", description="Factor on a rating from 0.5 up.")


class Sun(Compiled[SunOptions]):
    """Encourages with (1 + F)/2, so that good service can raise trust.

    Args:
        **options: The fields of `SunOptions`.

    Raises:
        InputError: If an option is unknown or not allowed.
    """

    options_type = SunOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        numbered: dict[str, float] = {
            "encouragement": sun_formulas.factor_number(self.options.encouragement),
            "punishment": sun_formulas.factor_number(self.options.punishment),
            "recommender_weights": get_args(Weights).index(self.options.recommender_weights),
        }
        self._terms = one_record(TERMS, self.options, numbered)
        self._experiences, self._queries = pairs.empty_table(EXPERIENCE), queries.empty_queries()
        self._start()

    def _start(self) -> None:
        self._experiences = pairs.emptied(self._experiences, self.worlds, self.peers)
        self._queries = queries.emptied(self._queries, self.worlds, self.peers)
        self._identities = np.zeros((self.worlds, self.peers), dtype=np.int32)
        self._believed = np.full((self.worlds, self.peers), NEUTRAL)
        self._messages = np.zeros(self.worlds, dtype=MESSAGES)
        self._step = 0

    def _run(self, kernel: Kernel, world: Integers, *arguments: Any) -> None:
        runs, own = runs_of(world, self.worlds), (self._experiences, self._identities)
        kernel.run(*runs.size, runs.starts, world, *own, *arguments)

    def _record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        self._experiences = pairs.with_room(self._experiences, world)
        self._run(_rate, world, self._terms, self._queries, rater, subject, value)
        self._step += 1

    def _forget(self, world: Integers, peer: Integers) -> None:
        self._run(_renew, world, peer)

    def _trust(self, world: Integers, asker: Integers, subject: Integers, answers: Floats) -> None:
        self._queries = queries.with_room(self._queries, world)
        replies = np.empty(len(world), dtype=REPLY)
        own = self._terms, self._queries, self._messages, self._believed, self._step
        self._run(_answer, world, *own, asker, subject, replies, answers)

    def message_counts(self) -> MessageCounts:
        """A query is one message, and each recommender's reply is another."""
        return MessageCounts(
            *(self._messages[name].astype(np.float64) for name in ("sent", "saved"))
        )


class SunAsPrinted(Sun):
    """Encourages with F itself, so trust never rises above 0.5.

    Args:
        **options: The fields of `SunAsPrintedOptions`.

    Raises:
        InputError: If an option is unknown or not allowed.
    """

    options_type = SunAsPrintedOptions


@rule
def _direct_trust(experience: Record) -> float:
    return float(experience.direct) if experience.is_live else NEUTRAL


@rule
def _lay_out(
    experiences: PairTable, world: int, asker: int, believed: Floats, is_turn: bool
) -> None:
    """Write the asker's direct trust by peer at the start of its turn, and undo that after it."""
    index = experiences.first_by[world, asker]
    while index != NO_PAIR:
        pair = experiences.pairs[world, index]
        believed[pair.subject] = _direct_trust(pair) if is_turn else NEUTRAL
        index = pair.next_by


@rule
def _recommendation(
    terms: Record, experiences: PairTable, believed: Floats, world: int, asker: int, subject: int
) -> tuple[float, int, int]:
    """R of equation 2, the number of recommenders, and the index of the asker's own experience."""
    total, weights, recommenders, own = 0.0, 0.0, 0, NO_PAIR
    index = experiences.first_about[world, subject]
    while index != NO_PAIR:
        pair = experiences.pairs[world, index]
        if pair.rater == asker:
            own = index
        elif pair.is_live:
            weight = 1.0 if terms.recommender_weights == EQUAL else believed[pair.rater]
            total += weight * (pair.direct + pair.recommended) / 2.0
            weights += weight
            recommenders += 1
        index = pair.next_about
    scale = recommenders if terms.recommender_weights == UNSCALED else weights
    return (total / scale if scale > 0 else NEUTRAL), recommenders, own


@rule
def _generation(identities: Records, world: int, asker: int, subject: int) -> int:
    return int(identities[world, asker] + identities[world, subject])


@rule
def _is_current(query: Record, generation: int) -> bool:
    return bool(query.pair != queries.EMPTY and query.identities == generation)


@Kernel
def _answer(
    starts: Integers,
    worlds: Integers,
    experiences: PairTable,
    identities: Records,
    all_terms: Records,
    asked: QueryTable,
    messages: Records,
    all_believed: Floats,
    step: int,
    askers: Integers,
    subjects: Integers,
    replies: Records,
    answers: Floats,
) -> None:
    for run in each_world(len(starts) - 1):
        terms, first, last = all_terms[0], starts[run], starts[run + 1]
        for row in range(first, last):
            world, asker, subject = worlds[row], askers[row], subjects[row]
            believed, reply = all_believed[world], replies[row]
            if pairs.starts_a_turn(worlds, askers, row):
                pairs.fetch_world(experiences, worlds, row)
                _lay_out(experiences, world, asker, believed, True)
            found = _recommendation(terms, experiences, believed, world, asker, subject)
            cached = queries.find(asked, world, asker, subject) if terms.cache_steps else 0
            query = asked.queries[world, cached]
            is_current = _is_current(query, _generation(identities, world, asker, subject))
            is_recent = is_current and step - query.step < terms.cache_steps
            _reply(reply, messages[world], found, query, is_recent)
            direct = believed[subject]
            answers[row] = sun_formulas.blend(direct, reply.recommended, terms.direct_weight)
            if row + 1 == last or pairs.starts_a_turn(worlds, askers, row + 1):
                _lay_out(experiences, world, asker, believed, False)
        for row in range(first, last):  # Only now, so that no answer sees another of the call.
            question = worlds[row], askers[row], subjects[row]
            _store(experiences, asked, identities, step, question, replies[row])


@rule
def _reply(
    reply: Record, messages: Record, found: tuple[float, int, int], query: Record, is_recent: bool
) -> None:
    """From the last `query` if it is recent, and otherwise with what was `found`."""
    recommended, recommenders, own = found
    if is_recent:
        reply.is_fresh, reply.recommended = False, query.recommended
        messages.saved += 1 + recommenders
    else:
        reply.is_fresh, reply.recommended, reply.experience = True, recommended, own
        messages.sent += 1 + recommenders


@rule
def _store(
    experiences: PairTable,
    asked: QueryTable,
    identities: Records,
    step: int,
    question: tuple[int, int, int],
    reply: Record,
) -> None:
    world, asker, subject = question
    if reply.is_fresh:
        query = asked.queries[world, queries.enter(asked, world, asker, subject)]
        query.step, query.recommended = step, reply.recommended
        query.identities = _generation(identities, world, asker, subject)
        if reply.experience != NO_PAIR:
            experiences.pairs[world, reply.experience].recommended = reply.recommended


@Kernel
def _rate(
    starts: Integers,
    worlds: Integers,
    experiences: PairTable,
    identities: Records,
    all_terms: Records,
    asked: QueryTable,
    raters: Integers,
    subjects: Integers,
    values: Floats,
) -> None:
    for run in each_world(len(starts) - 1):
        for row in range(starts[run], starts[run + 1]):
            pair = worlds[row], raters[row], subjects[row]
            _learn(all_terms[0], experiences, asked, identities, pair, values[row])


@rule
def _learn(
    terms: Record,
    experiences: PairTable,
    asked: QueryTable,
    identities: Records,
    rating: tuple[int, int, int],
    value: float,
) -> None:
    world, rater, subject = rating
    pair = experiences.pairs[world, pairs.place(experiences, world, rater, subject)]
    if not pair.is_live:
        query = asked.queries[world, queries.find(asked, world, rater, subject)]
        is_current = _is_current(query, _generation(identities, world, rater, subject))
        pair.is_live, pair.direct = True, NEUTRAL
        pair.recommended = query.recommended if is_current else NEUTRAL
    pair.direct = sun_formulas.after_rating(
        pair.direct, value, terms.history_weight, terms.encouragement, terms.punishment
    )


@Kernel
def _renew(
    starts: Integers, worlds: Integers, experiences: PairTable, identities: Records, peers: Integers
) -> None:
    for run in each_world(len(starts) - 1):
        for row in range(starts[run], starts[run + 1]):
            pairs.drop_peer(experiences, worlds[row], peers[row])
            identities[worlds[row], peers[row]] += 1
