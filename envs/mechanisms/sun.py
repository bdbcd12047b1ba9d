"""The model of Sun, Yu, Zhang and Jiang (2014): direct trust, recommendations and their cache."""

import math
from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field

from repgym.envs.arrays import Floats, Integers, Record, Records
from repgym.envs.core import Kernel, each_world, one_record, record, rule
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.mechanisms import pairs, queries
from repgym.envs.mechanisms.compiled import Compiled, runs_of
from repgym.envs.mechanisms.interface import NEUTRAL, MessageCounts
from repgym.envs.mechanisms.pairs import NO_PAIR, PairTable
from repgym.envs.mechanisms.queries import QueryTable
from repgym.envs.settings import Settings

Factor = Literal["cosine", "raised", "halved", "none"]
FACTORS: tuple[Factor, ...] = get_args(Factor)
COSINE, RAISED, HALVED, NONE = range(len(FACTORS))
HISTORY_WEIGHT, DIRECT_WEIGHT = 0.3, 0.7


@rule
def adjustment(trust: float, factor: int) -> float:
    # Equation 3 as a sine, which is exact at 0.5. That fixed point is unstable, so the cosine's
    # rounding error alone would carry a perfect peer down to 0.
    cosine = 0.5 + 0.5 * math.sin(math.pi * (trust - 0.5))
    if factor == RAISED:
        return (1.0 + cosine) / 2.0
    if factor == HALVED:
        return cosine / 2.0
    return cosine if factor == COSINE else 1.0


@rule
def after_rating(
    trust: float, rating: float, history_weight: float, encouragement: int, punishment: int
) -> float:
    factor = adjustment(trust, encouragement if rating >= NEUTRAL else punishment)
    return history_weight * trust + (1.0 - history_weight) * rating * factor


@rule
def blend(direct: float, recommended: float, direct_weight: float) -> float:
    return direct_weight * direct + (1.0 - direct_weight) * recommended


def adjustment_factor(trust: float, factor: Factor = "cosine") -> float:
    """The factor on a new rating (equation 3).

    Args:
        trust: Direct trust before it (T).
        factor: "cosine" for F(T), "raised" for (1 + F)/2, "halved" for F/2, or "none" for 1.

    Returns:
        A number from 0 to 1.

    Raises:
        InputError: If the factor is unknown.
    """
    return adjustment(float(trust), factor_number(factor))


def updated_trust(
    trust: float,
    rating: float,
    history_weight: float = HISTORY_WEIGHT,
    encouragement: Factor = "cosine",
    punishment: Factor = "cosine",
) -> float:
    """Apply one rating (equations 1 and 4). The defaults are as printed.

    Args:
        trust: Direct trust before it.
        rating: From 0 to 1.
        history_weight: The share of trust that stays in place (β).
        encouragement: The factor on a rating from 0.5 up, as in `adjustment_factor`.
        punishment: The factor on a lower one.

    Returns:
        Direct trust after it.

    Raises:
        InputError: If a factor is unknown.
    """
    factors = factor_number(encouragement), factor_number(punishment)
    return after_rating(float(trust), float(rating), float(history_weight), *factors)


def overall_trust(direct: float, recommended: float, direct_weight: float = DIRECT_WEIGHT) -> float:
    """Blend both kinds of trust (equation 5).

    Args:
        direct: The asker's own.
        recommended: What others recommend.
        direct_weight: The weight of the first (γ).

    Returns:
        Their weighted mean.
    """
    return blend(float(direct), float(recommended), float(direct_weight))


def factor_number(factor: Factor) -> int:
    if factor not in FACTORS:
        raise InputError(f"unknown factor {quote(factor)}. {suggest(factor, FACTORS)}")
    return FACTORS.index(factor)


__all__ = ["Sun", "SunAsPrinted", "adjustment_factor", "overall_trust", "updated_trust"]

Weights = Literal["trust", "equal", "unscaled"]
BY_TRUST, EQUAL, UNSCALED = range(3)

# The paper has one database of experiences and one of queries. An experience here keeps a copy of
# the last recommendation R, so that a recommender can answer without searching the queries.
EXPERIENCE = pairs.pair_record(floats="direct recommended")
REPLY = record(integers="is_fresh experience", floats="recommended")
MESSAGES = record(integers="sent saved", floats="")
PARAMS = record(
    integers="encouragement punishment recommender_weights cache_steps",
    floats="history_weight direct_weight",
)


class SunOptions(Settings):
    history_weight: float = Field(
        default=HISTORY_WEIGHT,
        ge=0,
        le=1,
        description="Share of direct trust that is kept at each new rating (β).",
    )
    direct_weight: float = Field(
        default=DIRECT_WEIGHT,
        ge=0,
        le=1,
        description="Weight of direct trust against recommendations (γ).",
    )
    encouragement: Factor = Field(
        default="raised", description="The factor that scales a rating of 0.5 or more."
    )
    punishment: Factor = Field(
        default="cosine", description="The factor that scales a rating below 0.5."
    )
    recommender_weights: Weights = Field(
        default="trust",
        description="A recommender's weight (α): the asker's direct trust in it, scaled to a mean "
        "of 1 (trust) or as it is (unscaled), or 1 for all (equal).",
    )
    cache_steps: int = Field(
        default=0,
        ge=0,
        le=10**9,
        description="A query's result is reused until it is this many steps old (τ).",
    )


class SunAsPrintedOptions(SunOptions):
    encouragement: Factor = Field(
        default="cosine", description="The factor that scales a rating of 0.5 or more."
    )


class Sun(Compiled[SunOptions]):
    """Sun et al.'s direct trust and recommendations, repaired so that good service raises trust.

    Args:
        **options: The fields of `SunOptions`.

    Raises:
        InputError: If an option is unknown or not allowed.
    """

    options_type = SunOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        numbered: dict[str, float] = {
            "encouragement": factor_number(self.options.encouragement),
            "punishment": factor_number(self.options.punishment),
            "recommender_weights": get_args(Weights).index(self.options.recommender_weights),
        }
        self._params = one_record(PARAMS, self.options, numbered)
        self._experiences, self._queries = pairs.empty_table(EXPERIENCE), queries.empty_queries()
        self._start()

    def _start(self) -> None:
        self._experiences = pairs.emptied(self._experiences, self.worlds, self.peers)
        self._queries = queries.emptied(self._queries, self.worlds, self.peers)
        self._identities = np.zeros((self.worlds, self.peers), dtype=np.int32)
        self._direct_trusts = np.full((self.worlds, self.peers), NEUTRAL)
        self._messages = np.zeros(self.worlds, dtype=MESSAGES)
        self._step = 0

    def _run(self, kernel: Kernel, world: Integers, *arguments: Any) -> None:
        runs, own = runs_of(world, self.worlds), (self._experiences, self._identities)
        kernel.run(*runs.size, runs.starts, world, *own, *arguments)

    def _record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        self._experiences = pairs.with_room(self._experiences, world)
        self._run(_rate, world, self._params, self._queries, rater, subject, value)
        self._step += 1

    def _forget(self, world: Integers, peer: Integers) -> None:
        self._run(_drop, world, peer)

    def _trust(self, world: Integers, asker: Integers, subject: Integers, answers: Floats) -> None:
        self._queries = queries.with_room(self._queries, world)
        replies = np.empty(len(world), dtype=REPLY)
        own = self._params, self._queries, self._messages, self._direct_trusts, self._step
        self._run(_answer, world, *own, asker, subject, replies, answers)

    def message_counts(self) -> MessageCounts:
        """A query is one message, and each recommender's reply is another."""
        return MessageCounts(
            *(self._messages[name].astype(np.float64) for name in ("sent", "saved"))
        )


class SunAsPrinted(Sun):
    """Sun et al.'s model as printed, in which trust never rises above 0.5.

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
def _unpack_direct_trust(
    experiences: PairTable, world: int, asker: int, direct_trusts: Floats, is_start: bool
) -> None:
    """Copy the asker's direct trusts into a dense array at a group's start, or clear them again."""
    index = experiences.first_by[world, asker]
    while index != NO_PAIR:
        pair = experiences.pairs[world, index]
        direct_trusts[pair.subject] = _direct_trust(pair) if is_start else NEUTRAL
        index = pair.next_by


@rule
def _recommendation(
    params: Record,
    experiences: PairTable,
    direct_trusts: Floats,
    world: int,
    asker: int,
    subject: int,
) -> tuple[float, int, int]:
    """R of equation 2, the number of recommenders, and the index of the asker's own experience."""
    total, weights, recommenders, own = 0.0, 0.0, 0, NO_PAIR
    index = experiences.first_about[world, subject]
    while index != NO_PAIR:
        pair = experiences.pairs[world, index]
        if pair.rater == asker:
            own = index
        elif pair.is_live:
            weight = 1.0 if params.recommender_weights == EQUAL else direct_trusts[pair.rater]
            total += weight * (pair.direct + pair.recommended) / 2.0
            weights += weight
            recommenders += 1
        index = pair.next_about
    scale = recommenders if params.recommender_weights == UNSCALED else weights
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
    all_params: Records,
    asked: QueryTable,
    messages: Records,
    all_direct_trusts: Floats,
    step: int,
    askers: Integers,
    subjects: Integers,
    replies: Records,
    answers: Floats,
) -> None:
    for run in each_world(len(starts) - 1):
        params, first, last = all_params[0], starts[run], starts[run + 1]
        for row in range(first, last):
            world, asker, subject = worlds[row], askers[row], subjects[row]
            direct_trusts, reply = all_direct_trusts[world], replies[row]
            if pairs.starts_a_group(worlds, askers, row):
                pairs.prefetch_world(experiences, worlds, row)
                _unpack_direct_trust(experiences, world, asker, direct_trusts, True)
            found = _recommendation(params, experiences, direct_trusts, world, asker, subject)
            cached = queries.find(asked, world, asker, subject) if params.cache_steps else 0
            query = asked.queries[world, cached]
            is_current = _is_current(query, _generation(identities, world, asker, subject))
            is_recent = is_current and step - query.step < params.cache_steps
            _reply(reply, messages[world], found, query, is_recent)
            direct = direct_trusts[subject]
            answers[row] = blend(direct, reply.recommended, params.direct_weight)
            if row + 1 == last or pairs.starts_a_group(worlds, askers, row + 1):
                _unpack_direct_trust(experiences, world, asker, direct_trusts, False)
        for row in range(first, last):  # Only now, so that no answer sees another of the call.
            question = worlds[row], askers[row], subjects[row]
            _store(experiences, asked, identities, step, question, replies[row])


@rule
def _reply(
    reply: Record, messages: Record, found: tuple[float, int, int], query: Record, is_recent: bool
) -> None:
    """Reply with the cached `query` if it is recent, and otherwise with what was `found`."""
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
    all_params: Records,
    asked: QueryTable,
    raters: Integers,
    subjects: Integers,
    values: Floats,
) -> None:
    for run in each_world(len(starts) - 1):
        for row in range(starts[run], starts[run + 1]):
            pair = worlds[row], raters[row], subjects[row]
            _learn(all_params[0], experiences, asked, identities, pair, values[row])


@rule
def _learn(
    params: Record,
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
    pair.direct = after_rating(
        pair.direct, value, params.history_weight, params.encouragement, params.punishment
    )


@Kernel
def _drop(
    starts: Integers, worlds: Integers, experiences: PairTable, identities: Records, peers: Integers
) -> None:
    for run in each_world(len(starts) - 1):
        for row in range(starts[run], starts[run + 1]):
            pairs.drop_peer(experiences, worlds[row], peers[row])
            identities[worlds[row], peers[row]] += 1
