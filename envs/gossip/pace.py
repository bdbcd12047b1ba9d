"""How long a step and an episode last, which follows from the score's own times."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from repgym.envs.gossip.score.params import ScoreParams
from repgym.envs.gossip.score.topics import Topic

# Steps are shortened to give an episode the first of these, and lengthened to keep it in the last.
MIN_STEPS, MAX_AUTOMATIC_STEPS = 40, 600
# An episode has room to be grafted, pruned and backed off this many times.
CYCLES = 4


class Span(NamedTuple):
    """A length of time that the score depends on, and what takes that long."""

    seconds: float
    cause: str


def slowest(params: ScoreParams, topics: Sequence[Topic]) -> Span:
    """What takes longest, which an episode has to cover."""
    return max(_slow_spans(params, topics), key=lambda span: span.seconds)


def _slow_spans(params: ScoreParams, topics: Sequence[Topic]) -> Iterator[Span]:
    def memory(decay: float) -> float:
        """The time in which a counter falls to 37% or below."""
        return params.decay_interval / (1 - decay)

    backoff = max(params.mesh.prune_backoff, params.decay_interval)
    yield Span(CYCLES * backoff, f"{CYCLES} backoffs")
    if params.behaviour_penalty_weight:
        yield Span(memory(params.behaviour_penalty_decay), "the decay of P7")
    for topic in (each for each in topics if each.params.topic_weight):
        own = topic.params
        if own.time_in_mesh_weight:
            filled = own.time_in_mesh_quantum * own.time_in_mesh_cap
            yield Span(filled, f"the rise of P1 in {topic.name}")
        if has_p3(topic):
            cycle = own.mesh_message_deliveries_activation + backoff
            yield Span(CYCLES * cycle, f"{CYCLES} activations and backoffs in {topic.name}")
        for term, weight, decay in (
            ("P2", own.first_message_deliveries_weight, own.first_message_deliveries_decay),
            ("P3", own.mesh_message_deliveries_weight, own.mesh_message_deliveries_decay),
            ("P3b", own.mesh_failure_penalty_weight, own.mesh_failure_penalty_decay),
            ("P4", own.invalid_message_deliveries_weight, own.invalid_message_deliveries_decay),
        ):
            if weight:
                yield Span(memory(decay), f"the decay of {term} in {topic.name}")


def fastest(params: ScoreParams, topics: Sequence[Topic]) -> Span:
    """What a step has to be no longer than, if prunes and grafts are to come on time."""
    spans = [Span(params.mesh.prune_backoff, "the backoff")]
    for topic in filter(has_p3, topics):
        half = topic.params.mesh_message_deliveries_activation / 2
        spans.append(Span(half, f"half of P3's activation in {topic.name}"))
    return min(spans, key=lambda span: span.seconds)


def has_p3(topic: Topic) -> bool:
    """Whether missing deliveries cost anything in it."""
    own = topic.params
    is_weighted = own.mesh_message_deliveries_weight or own.mesh_failure_penalty_weight
    return bool(is_weighted and own.topic_weight)


def automatic_ticks(params: ScoreParams, topics: Sequence[Topic]) -> int:
    """The ticks in a step."""
    episode = slowest(params, topics).seconds / params.decay_interval
    fine = min(fastest(params, topics).seconds / params.decay_interval, episode / MIN_STEPS)
    return max(1, math.floor(round(fine, 6)), math.ceil(episode / MAX_AUTOMATIC_STEPS))
