"""The checks of go-libp2p-pubsub, and the limits of this model."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from repgym.envs.errors import InputError
from repgym.envs.gossip.score.params import Address, ScoreParams, TopicParams

MAX_WEIGHT, MAX_COUNT, MAX_SECONDS = 1e15, 10_000, 9e9
MAX_TOPICS, MAX_KINDS = 1000, 64


class Allowed(NamedTuple):
    words: str
    holds: Callable[[float], bool]


NOT_NEGATIVE = Allowed("at least 0", lambda value: value >= 0)
NOT_POSITIVE = Allowed("at most 0", lambda value: value <= 0)
POSITIVE = Allowed("above 0", lambda value: value > 0)
AT_LEAST_ONE = Allowed("at least 1", lambda value: value >= 1)
A_SECOND = Allowed("at least 1 s", lambda value: value >= 1)
DECAY = Allowed("above 0 and below 1", lambda value: 0 < value < 1)
SHARE = Allowed("from 0 to 1", lambda value: 0 <= value <= 1)
NOT_ZERO = Allowed("other than 0", lambda value: value != 0)
MODERATE = Allowed(f"from {-MAX_WEIGHT:g} to {MAX_WEIGHT:g}", lambda v: abs(v) <= MAX_WEIGHT)


class Term(NamedTuple):
    """The checks of the fields that start with `prefix`, by the rest of their names."""

    prefix: str
    always: Mapping[str, Allowed]
    if_weighted: Mapping[str, Allowed]


TOPIC_TERMS = (
    Term("topic", {"weight": NOT_NEGATIVE}, {}),
    Term(
        "time_in_mesh",
        {"quantum": NOT_ZERO, "weight": NOT_NEGATIVE},
        {"quantum": POSITIVE, "cap": POSITIVE},
    ),
    Term("first_message_deliveries", {"weight": NOT_NEGATIVE}, {"decay": DECAY, "cap": POSITIVE}),
    Term(
        "mesh_message_deliveries",
        {"weight": NOT_POSITIVE, "window": NOT_NEGATIVE, "threshold": MODERATE},
        {"decay": DECAY, "cap": POSITIVE, "threshold": POSITIVE, "activation": A_SECOND},
    ),
    Term("mesh_failure_penalty", {"weight": NOT_POSITIVE}, {"decay": DECAY}),
    Term("invalid_message_deliveries", {"weight": NOT_POSITIVE, "decay": DECAY}, {}),
)
SHARED_TERMS = (
    Term("app_specific", {}, {}),
    Term("ip_colocation_factor", {"weight": NOT_POSITIVE}, {"threshold": AT_LEAST_ONE}),
    Term(
        "behaviour_penalty", {"weight": NOT_POSITIVE, "threshold": NOT_NEGATIVE}, {"decay": DECAY}
    ),
)
SHARED = {
    "topic_score_cap": NOT_NEGATIVE,
    "decay_interval": A_SECOND,
    "decay_to_zero": DECAY,
    "gossip_threshold": NOT_POSITIVE,
    "accept_px_threshold": NOT_NEGATIVE,
    "opportunistic_graft_threshold": NOT_NEGATIVE,
    "d": AT_LEAST_ONE,
    "gossip_factor": SHARE,
    "heartbeat_interval": POSITIVE,
    "opportunistic_graft_ticks": AT_LEAST_ONE,
    "prune_backoff": NOT_NEGATIVE,
    "unsubscribe_backoff": NOT_NEGATIVE,
    "graft_flood_threshold": NOT_NEGATIVE,
    "iwant_followup_time": NOT_NEGATIVE,
}
# The first field must be at most this share of the second. Recent Go also refuses a D_out that is
# on its bounds, which Rust allows and Lighthouse uses.
ORDERED = (
    ("publish_threshold", 1, "gossip_threshold"),
    ("graylist_threshold", 1, "publish_threshold"),
    ("d_lo", 1, "d"),
    ("d", 1, "d_hi"),
    ("d_score", 1, "d_hi"),
    ("d_out", 1, "d_lo"),
    ("d_out", 0.5, "d"),
    ("history_gossip", 1, "history_length"),
)


def validate(params: ScoreParams, shown: Callable[[Address], str]) -> None:
    """Refuse what Go would refuse.

    Args:
        params: Their numbers are finite.
        shown: Gives a field and its value as the user wrote them.

    Raises:
        InputError: For the first value that is not allowed.
    """
    kinds = {each: name for name, each in reversed([*params.topics.items()])}
    if len(params.topics) > MAX_TOPICS or len(kinds) > MAX_KINDS:
        raise InputError(
            f"past the limit of {MAX_TOPICS:,} topics, of which {MAX_KINDS} may differ from each "
            "other."
        )
    for address, words, other in _faults(params, kinds):
        because = f" {shown((address[0], other))}" if other else ""
        raise InputError(f"{shown(address)} is not allowed. It must be {words}{because}.")


def _faults(
    params: ScoreParams, kinds: Mapping[TopicParams, str]
) -> Iterator[tuple[Address, str, str | None]]:
    """A field, what it must be, and any other field with which that sentence ends."""
    for topic, name in reversed([*kinds.items()]):
        values = topic._asdict()
        for term in TOPIC_TERMS:
            is_unset = not any(v for field, v in values.items() if field.startswith(term.prefix))
            if not (topic.skip_atomic_validation and is_unset):
                yield from _term_faults(term, name, values)
    values = params.shared()
    for term in SHARED_TERMS:
        yield from _term_faults(term, None, values)
    for field, allowed in SHARED.items():
        if not allowed.holds(values[field]):
            yield (None, field), allowed.words, None
    for lower, share, upper in ORDERED:
        if values[lower] > share * values[upper]:
            yield (None, lower), "at most" if share == 1 else "at most half of", upper


def _term_faults(
    term: Term, topic: str | None, values: Mapping[str, float]
) -> Iterator[tuple[Address, str, str | None]]:
    weight = f"{term.prefix}_weight"
    for ending, allowed in (*term.always.items(), ("weight", MODERATE)):
        if not allowed.holds(values[field := f"{term.prefix}_{ending}"]):
            yield (topic, field), allowed.words, None
    for ending, allowed in term.if_weighted.items() if values[weight] else ():
        if not allowed.holds(values[field := f"{term.prefix}_{ending}"]):
            yield (topic, field), f"{allowed.words}, since", weight
