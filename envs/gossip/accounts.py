"""What the peers make of the messages that have spread: their payoffs, and their scores."""

import numpy as np

from repgym.envs.arrays import Floats, Record
from repgym.envs.core import rule
from repgym.envs.gossip.config import NEVER_VALIDATE
from repgym.envs.gossip.lanes import LANES, NEVER, below, count, first_lanes, load, same
from repgym.envs.gossip.score import rules as score
from repgym.envs.gossip.state import Mesh, Spread, links_of, mesh_links

SECONDS_PER_MINUTE = 60
# The weight that a link's usual share of the lanes keeps of its earlier steps.
RECENT = 0.8


@rule
def pay(mesh: Mesh, spread: Spread, node: int, traffic: Record) -> None:
    """Payoffs count all the lanes, however few messages there were, so that they vary little."""
    params, peer, flow = mesh.params, mesh.peers[node], spread.flows[node]
    arrivals, uploads = load(spread.arrivals, node), flow.uploads
    sent = below(load(spread.departures, node), same(NEVER))
    for link in mesh_links(mesh, node):
        has_it = spread.credits[link].first | spread.flows[mesh.ends[link].peer].own
        uploads += count(sent & ~has_it)
    received = count(below(arrivals, same(NEVER))) / LANES
    in_time = count(~below(same(params.deadline_ms), arrivals)) / LANES
    peer.received += traffic.worth * received
    peer.in_time += traffic.worth * in_time
    worth, cost = traffic.worth * in_time, params.upload_cost * uploads / LANES
    if mesh.members[node].verify == NEVER_VALIDATE:
        worth *= params.unvalidated_value
    else:
        cost += params.validation_cost * received
    peer.payoff += (worth - traffic.load * cost) * params.step_seconds / SECONDS_PER_MINUTE


@rule
def _list_other_records(mesh: Mesh, spread: Spread, node: int) -> int:
    """List a peer's records outside its mesh that are not all zero, and return their number."""
    listed = 0
    for link in links_of(mesh.starts, node):
        stats = mesh.stats[link]
        rewards = stats.first_deliveries + stats.mesh_deliveries
        counters = rewards + stats.mesh_failure_penalty + stats.invalid_deliveries
        is_in_use = (counters > 0) | stats.deficit_active | (spread.credits[link].first != 0)
        spread.listed[listed] = link
        listed += is_in_use > stats.in_mesh
    return listed


@rule
def _usual_lanes(stats: Record, serve: float, forwards: int, timely: int) -> float:
    """How many lanes a neighbour would bring in time on average, at what it now serves."""
    stats.recent_forwarded = RECENT * stats.recent_forwarded + count(forwards)
    stats.recent_timely = RECENT * stats.recent_timely + count(timely)
    return float(LANES * serve * stats.recent_timely / max(1.0, stats.recent_forwarded))


@rule
def _follow_dips(
    topic: Record,
    traffic: Record,
    stats: Record,
    before: float,
    timely: int,
    lanes: int,
    swing: float,
    steady: float,
) -> None:
    """Follow P3's counter through the step, and leave it at its lowest.

    Some heartbeat would have seen that, and a flow that was spread evenly would hide it.
    """
    parts, per_tick = traffic.parts, traffic.parts / traffic.ticks
    most = topic.mesh_message_deliveries_cap * topic.mesh_message_deliveries_decay
    counter, lowest, so_far = before, np.inf, 0
    for part in range(1, parts + 1):
        by_now = count(timely & first_lanes(int(part * lanes / parts)))
        amount = steady / traffic.ticks + swing * (by_now - so_far) * per_tick
        counter = min(counter * traffic.part_kept + amount * traffic.part_gain, most)
        lowest, so_far = min(lowest, counter), by_now
    stats.mesh_deliveries, stats.rebound = lowest, counter - lowest


@rule
def count_deliveries(
    mesh: Mesh, spread: Spread, traffic: Record, sums: Floats, messages: float, step: int
) -> None:
    """Pass the step's ticks, and add the topic's part of each score to `sums`.

    If a lane stands for k messages, its chance should move a count by only the root of k. So for
    P3, whose threshold makes that matter, the rest of its weight goes to the link's usual share.
    """
    params, scoring, topic = mesh.params, mesh.scoring, mesh.topic
    lanes, scale = int(min(messages, LANES)), max(1.0, messages / LANES)
    real, swing, now = first_lanes(lanes), np.sqrt(scale), (step + 1) * params.step_seconds
    per_tick = 1 / scoring.ticks
    for node in range(params.peers):
        for link in spread.listed[: _list_other_records(mesh, spread, node)]:
            first, stats = scale * count(spread.credits[link].first & real), mesh.stats[link]
            score.deliver_steadily(scoring, topic, stats, now, first * per_tick, 0.0)
            sums[link] += score.topic_score(scoring, topic, stats)
        for link in mesh_links(mesh, node):
            end, credit, stats = mesh.ends[link], spread.credits[link], mesh.stats[link]
            firsts = credit.first & real
            timely = firsts | (credit.timely & real)
            before = stats.mesh_deliveries = stats.mesh_deliveries + stats.rebound
            stats.rebound = 0.0
            may_lack = before * topic.mesh_kept < topic.mesh_message_deliveries_threshold
            may_dip = may_lack and stats.deficit_active
            steady = 0.0
            if scale > 1:
                serve, forwards = mesh.members[end.peer].serve, spread.flows[end.peer].forwards
                steady = (scale - swing) * _usual_lanes(stats, serve, forwards, timely)
            first, in_all = scale * count(firsts), steady + swing * count(timely)
            others = in_all - first
            score.deliver_steadily(scoring, topic, stats, now, first * per_tick, others * per_tick)
            if may_dip and traffic.parts > 1:
                _follow_dips(topic, traffic, stats, before, timely, lanes, swing, steady)
            sums[link] += score.topic_score(scoring, topic, stats)
