"""What the peers make of the messages that have spread: their payoffs, and their scores."""

import numpy as np

from repgym.envs.arrays import Floats, Record
from repgym.envs.core import rule
from repgym.envs.gossip.config import NEVER_VALIDATE
from repgym.envs.gossip.lanes import LANES, NEVER, below, count, first_lanes, load, same
from repgym.envs.gossip.score import rules as score
from repgym.envs.gossip.state import Mesh, Spread, mesh_links

SECONDS_PER_MINUTE = 60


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
def _list_other_records(mesh: Mesh, spread: Spread) -> int:
    """List the links outside the meshes whose records are not all zero, and return their number."""
    listed = 0
    for link in range(len(mesh.stats)):
        stats = mesh.stats[link]
        rewards = stats.first_deliveries + stats.mesh_deliveries
        counters = rewards + stats.mesh_failure_penalty + stats.invalid_deliveries
        is_in_use = (counters > 0) | stats.deficit_active | (spread.credits[link].first != 0)
        spread.listed[listed] = link
        listed += is_in_use > stats.in_mesh
    return listed


@rule
def _follow_dips(
    topic: Record, traffic: Record, stats: Record, before: float, timely: int, messages: float
) -> None:
    """Follow P3's counter through the step, and leave it at its lowest.

    Some heartbeat would have seen that, and a steady flow would hide it. Where a lane stands for
    several messages, the swings are cut to the size that so many would have.
    """
    lanes, parts = min(messages, LANES), traffic.parts
    scale = max(1.0, messages / LANES)
    swing, total = np.sqrt(scale), count(timely)
    steady, per_tick = (scale - swing) * total / parts, parts / traffic.ticks
    most = topic.mesh_message_deliveries_cap * topic.mesh_message_deliveries_decay
    counter, lowest, so_far = before, np.inf, 0
    for part in range(1, parts + 1):
        by_now = count(timely & first_lanes(int(part * lanes / parts)))
        amount = (steady + swing * (by_now - so_far)) * per_tick
        counter = min(counter * traffic.part_kept + amount * traffic.part_gain, most)
        lowest, so_far = min(lowest, counter), by_now
    stats.mesh_deliveries, stats.rebound = lowest, counter - lowest


@rule
def count_deliveries(
    mesh: Mesh, spread: Spread, traffic: Record, sums: Floats, messages: float, step: int
) -> None:
    """Pass the step's ticks, and add the topic's part of each score to `sums`."""
    params, scoring, topic = mesh.params, mesh.scoring, mesh.topic
    real, now = first_lanes(int(min(messages, LANES))), (step + 1) * params.step_seconds
    per_tick = max(1.0, messages / LANES) / scoring.ticks
    for node in range(params.peers):
        own = spread.flows[node].own
        for link in mesh_links(mesh, node):
            credit, stats = spread.credits[link], mesh.stats[link]
            # No peer sends a message to its publisher, or back to where it came from.
            unsent = own | spread.credits[mesh.ends[link].back].first
            firsts = credit.first & real
            timely = firsts | (credit.timely & real & ~unsent)
            before = stats.mesh_deliveries = stats.mesh_deliveries + stats.rebound
            stats.rebound = 0.0
            may_lack = before * topic.mesh_kept < topic.mesh_message_deliveries_threshold
            may_dip = may_lack and stats.deficit_active
            first, duplicates = count(firsts) * per_tick, count(timely ^ firsts) * per_tick
            score.deliver_steadily(scoring, topic, stats, now, first, duplicates)
            if may_dip and traffic.parts > 1:
                _follow_dips(topic, traffic, stats, before, timely, messages)
            sums[link] += score.topic_score(scoring, topic, stats)
    for link in spread.listed[: _list_other_records(mesh, spread)]:
        first, stats = count(spread.credits[link].first & real) * per_tick, mesh.stats[link]
        score.deliver_steadily(scoring, topic, stats, now, first, 0.0)
        sums[link] += score.topic_score(scoring, topic, stats)
