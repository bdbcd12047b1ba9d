"""How a step's messages of one topic spread.

64 messages are followed at once, each in a lane, with times in milliseconds since it was published.
If the step has fewer, only the first lanes count in the scores. If it has more, each lane stands
for several.
"""

import math

import numpy as np

from repgym.envs.arrays import Record, Records
from repgym.envs.core import pick, rule, substream, uniform
from repgym.envs.gossip import state
from repgym.envs.gossip.config import NEVER_VALIDATE, VALIDATE_FIRST
from repgym.envs.gossip.lanes import (
    EVERY_LANE,
    LANES,
    NEVER,
    Lanes,
    below,
    count,
    draws,
    earliest,
    first_lanes,
    load,
    plus,
    same,
    share_of,
    store,
    where,
    with_chance,
)
from repgym.envs.gossip.score import rules as score
from repgym.envs.gossip.state import Mesh, Spread, links_of, mesh_links

# A peer publishes only what it would forward, so others are drawn in its place, up to this many.
PUBLISHER_DRAWS = 16


@rule
def _drawn(key: np.uint64, purpose: int, index: int) -> Lanes:
    return draws(substream(substream(key, purpose), index))


@rule
def _publish(mesh: Mesh, spread: Spread, key: np.uint64) -> None:
    for node in range(mesh.params.peers):
        flow, serve = spread.flows[node], mesh.members[node].serve
        flow.own = flow.wanted = flow.uploads = flow.is_queued = 0
        flow.forwards = EVERY_LANE
        if serve < 1:
            flow.forwards = with_chance(_drawn(key, state.FORWARDED, node), serve)
        store(spread.arrivals, node, same(NEVER))
        store(spread.departures, node, same(NEVER))
    for lane in range(LANES):
        message, node = np.int64(1) << lane, 0
        for attempt in range(PUBLISHER_DRAWS):
            node = pick(substream(key, state.PUBLISHERS), attempt * LANES + lane, mesh.params.peers)
            if spread.flows[node].forwards & message:
                break
        flow = spread.flows[node]
        flow.own |= message
        flow.is_queued = 1
        spread.arrivals[node, lane] = 0


@rule
def _ready(mesh: Mesh, spread: Spread, node: int) -> Lanes:
    """When a peer may pass on or announce each message that it forwards."""
    waits = mesh.members[node].verify == VALIDATE_FIRST
    ready = plus(load(spread.arrivals, node), same(mesh.params.validation_ms if waits else 0))
    return where(spread.flows[node].forwards, ready, same(NEVER))


@rule
def _across(mesh: Mesh, link: int, sent: Lanes, key: np.uint64) -> Lanes:
    """When messages reach the other end."""
    arrived = plus(sent, same(mesh.ends[link].delay))
    if mesh.params.loss > 0:
        lost = with_chance(_drawn(key, state.LOSSES, link), mesh.params.loss)
        return where(lost, same(NEVER), arrived)
    return arrived


@rule
def _flooded(mesh: Mesh, spread: Spread, node: int, link: int) -> int:
    """The messages that a peer sends to a neighbour outside its mesh, as their publisher."""
    is_sent = mesh.scoring.flood_publish and mesh.scores[link] >= mesh.scoring.publish_threshold
    own: int = spread.flows[node].own
    return own if is_sent else 0


@rule
def _is_heard(mesh: Mesh, link: int) -> bool:
    return bool(mesh.scores[mesh.ends[link].back] >= mesh.scoring.graylist_threshold)


@rule
def _may_gossip(mesh: Mesh, spread: Spread, link: int) -> bool:
    """Whether the neighbour lacks something, and neither end ignores the other's gossip."""
    end, least = mesh.ends[link], mesh.scoring.gossip_threshold
    if not spread.flows[end.peer].wanted:
        return False
    return bool(mesh.scores[link] >= least and mesh.scores[end.back] >= least)


@rule
def _until_announced(mesh: Mesh, spread: Spread, node: int, link: int, key: np.uint64) -> Lanes:
    """The time until an IHAVE reaches a neighbour outside the mesh, for each message it wants."""
    params, scoring, end = mesh.params, mesh.scoring, mesh.ends[link]
    outside = len(links_of(mesh.starts, node)) - mesh.members[node].size_of_mesh
    targets = max(scoring.d_lazy, math.floor(scoring.gossip_factor * outside))
    # The IHAVE, the IWANT and the answer must all get through.
    kept = 1.0 - params.loss
    chance = min(1.0, targets / outside) * kept * kept * kept
    drawn, wait, missed = _drawn(key, state.TARGETS, link), same(NEVER), 1.0
    for beat in range(min(scoring.history_gossip, NEVER // params.heartbeat_ms)):
        missed *= 1.0 - chance
        chosen = with_chance(drawn, 1.0 - missed) & spread.flows[end.peer].wanted
        wait = earliest(wait, where(chosen, same(beat * params.heartbeat_ms), same(NEVER)))
    phase = share_of(_drawn(key, state.PHASES, node), same(params.heartbeat_ms))
    return plus(plus(wait, phase), same(end.delay))


@rule
def _answered(mesh: Mesh, link: int, sent: Lanes, wait: Lanes) -> Lanes:
    """When the answer to an IWANT arrives. An overloaded peer holds that back too."""
    delay = same(mesh.ends[link].delay)
    return plus(plus(sent, wait), plus(delay, delay))


@rule
def _offer(spread: Spread, node: int, arrived: Lanes, tail: int) -> int:
    """Queue a peer if this brings any message sooner, and return the queue's new end.

    It has no branches, since the processor could not predict them.
    """
    known, flow = load(spread.arrivals, node), spread.flows[node]
    is_sooner = np.int64(below(arrived, known) != 0)
    store(spread.arrivals, node, earliest(arrived, known))
    spread.queue[tail] = node
    tail += is_sooner & ~flow.is_queued
    flow.is_queued |= is_sooner
    return 0 if tail == len(spread.queue) else tail


@rule
def _propagate(mesh: Mesh, spread: Spread, with_gossip: bool, key: np.uint64) -> None:
    """Find the earliest arrivals, from the peers that are marked as queued (Bellman-Ford)."""
    params, head, tail = mesh.params, 0, 0
    for node in range(params.peers):
        spread.queue[tail] = node
        tail += spread.flows[node].is_queued
    while head != tail:
        node = np.int64(spread.queue[head])
        head = 0 if head + 1 == len(spread.queue) else head + 1
        flow, before = spread.flows[node], load(spread.departures, node)
        flow.is_queued = 0
        sent = _ready(mesh, spread, node)
        if mesh.peers[node].kind == state.OVERLOADED:
            sent = plus(sent, share_of(_drawn(key, state.LAGS, node), same(params.overload_ms)))
        store(spread.departures, node, sent)
        for link in mesh_links(mesh, node):
            tail = _offer(spread, mesh.ends[link].peer, _across(mesh, link, sent, key), tail)
        floods = mesh.scoring.flood_publish and flow.own & below(sent, before)
        if not (floods or with_gossip):
            continue
        for link in links_of(mesh.starts, node):
            other = mesh.ends[link].peer
            if floods and _is_heard(mesh, link):
                own = where(_flooded(mesh, spread, node, link), sent, same(NEVER))
                tail = _offer(spread, other, _across(mesh, link, own, key), tail)
            if with_gossip and _may_gossip(mesh, spread, link) and not mesh.stats[link].in_mesh:
                wait = _until_announced(mesh, spread, node, link, key)
                tail = _offer(spread, other, _answered(mesh, link, sent, wait), tail)


@rule
def _find_missing(mesh: Mesh, spread: Spread) -> bool:
    """Mark what the mesh has not brought soon enough, and queue the neighbours who may have it."""
    patience, is_any = min(mesh.params.deadline_ms, mesh.params.heartbeat_ms), False
    for node in range(mesh.params.peers):
        wanted = below(same(patience), load(spread.arrivals, node))
        spread.flows[node].wanted = wanted
        if wanted:
            is_any = True
            for link in links_of(mesh.starts, node):
                spread.flows[mesh.ends[link].peer].is_queued = 1
    return is_any


@rule
def _claim(spread: Spread, end: Record, arrived: Lanes) -> int:
    """Credit a link with the messages that it brought first. Returns all that it brought."""
    flow, brought = spread.flows[end.peer], below(arrived, same(NEVER))
    first = brought & ~below(load(spread.arrivals, end.peer), arrived) & ~flow.claimed
    flow.claimed |= first
    spread.credits[end.back].first |= first
    return brought


@rule
def _credit_mesh(mesh: Mesh, spread: Spread, traffic: Record, key: np.uint64) -> None:
    for node in range(mesh.params.peers):
        spread.flows[node].claimed = spread.flows[node].own
    for link in range(len(spread.credits)):
        spread.credits[link].first = spread.credits[link].timely = 0
    for node in range(mesh.params.peers):
        sent = load(spread.departures, node)
        for link in mesh_links(mesh, node):
            end, arrived = mesh.ends[link], _across(mesh, link, sent, key)
            latest = plus(load(spread.arrivals, end.peer), same(traffic.timely_ms))
            spread.credits[end.back].timely = _claim(spread, end, arrived) & ~below(latest, arrived)


@rule
def _credit_others(
    mesh: Mesh, spread: Spread, links: Records, messages: float, key: np.uint64
) -> None:
    """Count what passed outside the meshes, and the promises that were broken."""
    params = mesh.params
    real, scale = first_lanes(int(min(messages, LANES))), max(1.0, messages / LANES)
    for node in range(params.peers):
        flow, sent = spread.flows[node], load(spread.departures, node)
        for link in links_of(mesh.starts, node):
            end, flooded = mesh.ends[link], _flooded(mesh, spread, node, link)
            gossips = _may_gossip(mesh, spread, link)
            if not (flooded or gossips) or mesh.stats[link].in_mesh:
                continue
            flow.uploads += count(flooded & flow.forwards)
            if flooded and _is_heard(mesh, link):
                _claim(spread, end, _across(mesh, link, where(flooded, sent, same(NEVER)), key))
            if gossips:
                wait = _until_announced(mesh, spread, node, link, key)
                _claim(spread, end, _answered(mesh, link, sent, wait))
                heard, had = plus(_ready(mesh, spread, node), wait), load(spread.arrivals, end.peer)
                asked = below(heard, had)
                flow.uploads += count(asked)
                broken = count(below(plus(heard, same(params.promise_ms)), had) & real)
                if broken:  # An IWANT follows a heartbeat, and only one of its messages is tracked.
                    tracked = min(scale, params.heartbeats / count(asked & real))
                    score.penalise(links[end.back], broken * tracked)


@rule
def deliver(mesh: Mesh, spread: Spread, traffic: Record, links: Records, key: np.uint64) -> float:
    """Spread a step's messages, credit the links that brought them, and return their number."""
    messages: float = np.floor(traffic.messages + uniform(key, state.NUMBER))
    _publish(mesh, spread, key)
    with_gossip = False
    for _ in range(2):
        _propagate(mesh, spread, with_gossip, key)
        if with_gossip or not _find_missing(mesh, spread):
            break
        with_gossip = True
    _credit_mesh(mesh, spread, traffic, key)
    if with_gossip or mesh.scoring.flood_publish:
        _credit_others(mesh, spread, links, messages, key)
    return messages


@rule
def deliver_invalid(mesh: Mesh, spread: Spread, cheat: int, key: np.uint64) -> int:
    """Spread a peer's invalid messages, and return how many of its neighbours looked at them.

    It sends them to every neighbour. One that does not validate first passes them on to its mesh.
    """
    queue, flows, head, tail, looked = spread.queue, spread.flows, 0, 1, 0
    queue[0], flows[cheat].is_queued = cheat, 1
    while head < tail:
        node = np.int64(queue[head])
        head += 1
        for link in links_of(mesh.starts, node):
            end = mesh.ends[link]
            is_onward = (
                mesh.stats[link].in_mesh and end.peer != cheat and link != flows[node].claimed
            )
            if not ((node == cheat or is_onward) and _is_heard(mesh, link)):
                continue
            if uniform(substream(key, state.LOSSES), link) < mesh.params.loss:
                continue
            looked += node == cheat
            member, flow = mesh.members[end.peer], flows[end.peer]
            if member.verify != NEVER_VALIDATE:
                score.deliver_invalid(mesh.stats[end.back], mesh.params.invalid_messages)
                mesh.peers[end.peer].saw_invalid = 1
            forwards = uniform(substream(key, state.FORWARDED), end.peer) < member.serve
            if member.verify != VALIDATE_FIRST and forwards and not flow.is_queued:
                queue[tail], flow.is_queued, flow.claimed = end.peer, 1, end.back
                tail += 1
    for place in range(tail):
        flows[queue[place]].is_queued = 0
    return looked
