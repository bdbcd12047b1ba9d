"""GossipSub v1.1's peer score, as compiled rules.

`params` is a `SCORE` and `topic` a `TOPIC`. `link` is a `LINK`, `stats` one of its `TOPIC_STATS`,
and `all_stats` those of all `topics`. Times are in seconds. An amount of messages may be a
fraction, and in a group of like topics it is that of each one.
"""

import numpy as np

from repgym.envs.arrays import Floats, Record, Records
from repgym.envs.core import rule

# The parts of a score, in the order of `write_terms`.
TERMS = {
    "P1": "time in the mesh",
    "P2": "first deliveries",
    "P3": "missing deliveries",
    "P3b": "missing deliveries when pruned",
    "P4": "invalid messages",
    "cap": "cut by the topic cap",
    "P5": "the application's score",
    "P6": "peers at one address",
    "P7": "broken protocol rules",
}
P1, P2, P3, P3B, P4, CAP, P5, P6, P7 = range(len(TERMS))
# Clients count whole nanoseconds, so times that differ by less are equal.
INSTANT = 5e-10


@rule
def graft(stats: Record, now: float) -> None:
    """The neighbour joins the mesh. Its counters stay as they are."""
    stats.in_mesh = True
    stats.graft_time = now
    stats.mesh_time = 0.0
    stats.deficit_active = False


@rule
def prune(params: Record, topic: Record, stats: Record) -> None:
    """The neighbour leaves the mesh, if it is in it, and any deficit sticks as P3b."""
    if stats.in_mesh:
        stats.mesh_failure_penalty += p3(topic, stats)
        stats.in_mesh = False
        if not params.deficit_outlasts_prune:
            stats.deficit_active = False


@rule
def deliver_first(topic: Record, stats: Record, amount: float) -> None:
    """The neighbour was the first with this many valid messages."""
    first = stats.first_deliveries + amount
    stats.first_deliveries = min(first, topic.first_message_deliveries_cap)
    deliver_duplicates(topic, stats, amount, 0.0)


@rule
def deliver_duplicates(topic: Record, stats: Record, amount: float, delay: float) -> None:
    """It sent valid messages that were known, `delay` after their validation had ended."""
    if stats.in_mesh and delay <= topic.mesh_message_deliveries_window + INSTANT:
        timely = stats.mesh_deliveries + amount
        stats.mesh_deliveries = min(timely, topic.mesh_message_deliveries_cap)


@rule
def deliver_invalid(stats: Record, amount: float) -> None:
    """It sent messages that were rejected, first or not."""
    stats.invalid_deliveries += amount


@rule
def penalise(link: Record, amount: float) -> None:
    """It grafted during a backoff, or left an IWANT unanswered."""
    link.behaviour_penalty += amount


@rule
def _unless_tiny(params: Record, counter: float) -> float:
    return counter if counter >= params.decay_to_zero else 0.0


@rule
def _fed(
    counter: float, amount: float, cap: float, decay: float, kept: float, gain: float
) -> float:
    """A capped counter after ticks, before each of which it gains `amount`.

    From the first tick on it moves steadily towards a limit, so the cap matters only at both ends.
    """
    return min(min(counter, cap - amount) * kept + amount * gain, cap * decay)


@rule
def deliver_steadily(
    params: Record, topic: Record, stats: Record, now: float, first: float, duplicates: float
) -> None:
    """Pass `params.ticks` ticks up to `now`, with these timely deliveries before each.

    A counter is cut to zero only after the last. That is exact for whole messages, and does not
    wipe out a mean of less than one.
    """
    cap, decay = topic.first_message_deliveries_cap, topic.first_message_deliveries_decay
    left = _fed(stats.first_deliveries, first, cap, decay, topic.first_kept, topic.first_gain)
    stats.first_deliveries = _unless_tiny(params, left)

    cap, decay = topic.mesh_message_deliveries_cap, topic.mesh_message_deliveries_decay
    timely = first + duplicates if stats.in_mesh else 0.0
    left = _fed(stats.mesh_deliveries, timely, cap, decay, topic.mesh_kept, topic.mesh_gain)
    stats.mesh_deliveries = _unless_tiny(params, left)

    stats.mesh_failure_penalty = _unless_tiny(
        params, stats.mesh_failure_penalty * topic.failure_kept
    )
    stats.invalid_deliveries = _unless_tiny(params, stats.invalid_deliveries * topic.invalid_kept)
    if stats.in_mesh:
        stats.mesh_time = now - stats.graft_time
        if stats.mesh_time > topic.mesh_message_deliveries_activation + INSTANT:
            stats.deficit_active = True


@rule
def tick_link(params: Record, link: Record) -> None:
    """Pass `params.ticks` ticks for the counter that belongs to no topic."""
    link.behaviour_penalty = _unless_tiny(params, link.behaviour_penalty * params.behaviour_kept)


@rule
def tick(params: Record, topics: Records, link: Record, all_stats: Records, now: float) -> None:
    """Pass `params.ticks` ticks without deliveries. A retained record only waits to expire."""
    if link.retained:
        if now > link.expires + INSTANT:
            forget(link, all_stats)
        return
    for each in range(len(topics)):
        deliver_steadily(params, topics[each], all_stats[each], now, 0.0, 0.0)
    tick_link(params, link)


@rule
def connect(link: Record) -> None:
    """The neighbour connects, and resumes any record that was retained."""
    link.connected = True
    link.retained = False


@rule
def disconnect(
    params: Record, topics: Records, link: Record, all_stats: Records, now: float
) -> None:
    """A record with a positive score is deleted. Any other is retained, without its P2."""
    if score(params, topics, link, all_stats) > 0.0:
        forget(link, all_stats)
        return
    for each in range(len(topics)):
        all_stats[each].first_deliveries = 0.0
        prune(params, topics[each], all_stats[each])
    link.connected = False
    link.retained = True
    link.expires = now + params.retain_score


@rule
def forget(link: Record, all_stats: Records) -> None:
    """Delete a record. Fields that the game has added to it are left alone."""
    link.behaviour_penalty = link.app_score = link.expires = 0.0
    link.same_ip = 0
    link.connected = link.retained = False
    for each in range(len(all_stats)):
        stats = all_stats[each]
        stats.graft_time = stats.mesh_time = stats.first_deliveries = stats.mesh_deliveries = 0.0
        stats.mesh_failure_penalty = stats.invalid_deliveries = 0.0
        stats.in_mesh = stats.deficit_active = False


@rule
def p1(params: Record, topic: Record, stats: Record) -> float:
    """Quanta of time in the mesh, as of the last tick."""
    if not stats.in_mesh:
        return 0.0
    quanta: float = stats.mesh_time * topic.quanta_a_second
    if params.whole_quanta:
        quanta = np.floor((stats.mesh_time + INSTANT) * topic.quanta_a_second)
    cap: float = topic.time_in_mesh_cap
    return min(quanta, cap)


@rule
def p2(stats: Record) -> float:
    """First deliveries."""
    return float(stats.first_deliveries)


@rule
def p3(topic: Record, stats: Record) -> float:
    """The square of the deficit of timely deliveries, once that is active."""
    deficit: float = topic.mesh_message_deliveries_threshold - stats.mesh_deliveries
    return deficit * deficit if stats.deficit_active and deficit > 0.0 else 0.0


@rule
def p3b(stats: Record) -> float:
    """What is left of the deficits with which it left the mesh."""
    return float(stats.mesh_failure_penalty)


@rule
def p4(stats: Record) -> float:
    """The square of the invalid messages."""
    return float(stats.invalid_deliveries * stats.invalid_deliveries)


@rule
def p6(params: Record, link: Record) -> float:
    """The square of the surplus of peers at its address."""
    surplus: float = max(0.0, link.same_ip - params.ip_colocation_factor_threshold)
    return surplus * surplus


@rule
def p7(params: Record, link: Record) -> float:
    """The square of the behaviour penalties above their threshold."""
    excess: float = max(0.0, link.behaviour_penalty - params.behaviour_penalty_threshold)
    return excess * excess


@rule
def _topic_terms(
    params: Record, topic: Record, stats: Record
) -> tuple[float, float, float, float, float]:
    return (
        p1(params, topic, stats) * topic.time_in_mesh_weight,
        p2(stats) * topic.first_message_deliveries_weight,
        p3(topic, stats) * topic.mesh_message_deliveries_weight,
        p3b(stats) * topic.mesh_failure_penalty_weight,
        p4(stats) * topic.invalid_message_deliveries_weight,
    )


@rule
def _link_terms(params: Record, link: Record) -> tuple[float, float, float]:
    return (
        link.app_score * params.app_specific_weight,
        p6(params, link) * params.ip_colocation_factor_weight,
        p7(params, link) * params.behaviour_penalty_weight,
    )


@rule
def _capped(params: Record, topic_scores: float) -> float:
    cap: float = params.topic_score_cap
    return cap if 0.0 < cap < topic_scores else topic_scores


@rule
def topic_score(params: Record, topic: Record, stats: Record) -> float:
    """What a topic adds to the score, or all the topics of a group."""
    in_mesh, first, deficit, sticky, invalid = _topic_terms(params, topic, stats)
    return float((in_mesh + first + deficit + sticky + invalid) * topic.group_weight)


@rule
def total_score(params: Record, link: Record, topic_scores: float) -> float:
    """The score, from the sum of each `topic_score`."""
    application, colocation, behaviour = _link_terms(params, link)
    return _capped(params, topic_scores) + application + colocation + behaviour


@rule
def score(params: Record, topics: Records, link: Record, all_stats: Records) -> float:
    """The neighbour's score."""
    topic_scores = 0.0
    for each in range(len(topics)):
        topic_scores += topic_score(params, topics[each], all_stats[each])
    return total_score(params, link, topic_scores)


@rule
def write_terms(
    params: Record, topics: Records, link: Record, all_stats: Records, out: Floats
) -> None:
    """Write each of `TERMS`, with its weights. They add up to the score."""
    for term in range(CAP):
        out[term] = 0.0
    for each in range(len(topics)):
        topic = topics[each]
        terms = _topic_terms(params, topic, all_stats[each])
        for term in range(CAP):
            out[term] += terms[term] * topic.group_weight
    topic_scores = out[P1] + out[P2] + out[P3] + out[P3B] + out[P4]
    out[CAP] = _capped(params, topic_scores) - topic_scores
    out[P5], out[P6], out[P7] = _link_terms(params, link)
