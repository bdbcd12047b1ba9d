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
        flow.own = flow.wanted = flow.uploads = 0
        flow.lag = mesh.params.overload_ms if mesh.peers[node].kind == state.OVERLOADED else 0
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
        spread.flows[node].own |= message
        spread.stale[node] = True
        spread.arrivals[node, lane] = 0


@rule
def _ready(mesh: Mesh, spread: Spread, node: int) -> Lanes:
    """When a peer may pass on or announce each message that it forwards."""
    waits = mesh.members[node].verify == VALIDATE_FIRST
    ready = plus(load(spread.arrivals, node), same(mesh.params.validation_ms if waits else 0))
    return where(spread.flows[node].forwards, ready, same(NEVER))


@rule
def _across(mesh: Mesh, link: int, delay: int, sent: Lanes, key: np.uint64) -> Lanes:
    """When messages reach the other end. The caller has the link's `delay` nearer to hand."""
    arrived = plus(sent, same(delay))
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
def _answered(end: Record, sent: Lanes, wait: Lanes) -> Lanes:
    """When the answer to an IWANT arrives. An overloaded peer holds that back too."""
    delay = same(end.delay)
    return plus(plus(sent, wait), plus(delay, delay))


@rule
def _sent(mesh: Mesh, spread: Spread, node: int, key: np.uint64) -> Lanes:
    """When a peer sends each message that it forwards."""
    ready = _ready(mesh, spread, node)
    if spread.flows[node].lag:
        return plus(ready, share_of(_drawn(key, state.LAGS, node), same(spread.flows[node].lag)))
    return ready


@rule
def _flood_publish(mesh: Mesh, spread: Spread, key: np.uint64) -> None:
    for node in range(mesh.params.peers):
        if spread.flows[node].own:
            sent = _sent(mesh, spread, node, key)
            for link in links_of(mesh.starts, node):
                if _is_heard(mesh, link):
                    end, own = mesh.ends[link], _flooded(mesh, spread, node, link)
                    arrived = _across(mesh, link, end.delay, where(own, sent, same(NEVER)), key)
                    store(
                        spread.arrivals,
                        end.peer,
                        earliest(arrived, load(spread.arrivals, end.peer)),
                    )
                    spread.stale[end.peer] = True


@rule
def _receive(mesh: Mesh, spread: Spread, node: int, key: np.uint64) -> None:
    """Take the earliest of what a peer's neighbours send it, as far as that is known."""
    best = load(spread.arrivals, node)
    for link in mesh_links(mesh, node):
        end = mesh.ends[link]
        sent = load(spread.departures, end.peer)
        best = earliest(best, _across(mesh, end.back, end.delay, sent, key))
    if spread.flows[node].wanted:
        for other in links_of(mesh.starts, node):
            end = mesh.ends[other]
            if _may_gossip(mesh, spread, end.back) and not mesh.stats[other].in_mesh:
                wait = _until_announced(mesh, spread, end.peer, end.back, key)
                best = earliest(best, _answered(end, load(spread.departures, end.peer), wait))
    store(spread.arrivals, node, best)


@rule
def _propagate(mesh: Mesh, spread: Spread, with_gossip: bool, key: np.uint64) -> None:
    """Find the earliest arrivals (Bellman-Ford). To go in the peers' order suits the cache."""
    has_changed = True
    while has_changed:
        has_changed = False
        for node in range(mesh.params.peers):
            if not spread.stale[node]:
                continue
            spread.stale[node] = False
            _receive(mesh, spread, node, key)
            sent = _sent(mesh, spread, node, key)
            if not below(sent, load(spread.departures, node)):
                continue
            store(spread.departures, node, sent)
            has_changed = True
            if with_gossip:
                for other in links_of(mesh.starts, node):
                    spread.stale[mesh.ends[other].peer] = True
            else:
                for link in mesh_links(mesh, node):
                    spread.stale[mesh.ends[link].peer] = True


@rule
def _find_missing(mesh: Mesh, spread: Spread) -> bool:
    """Mark what the mesh has not brought soon enough. False if there is nothing."""
    patience, is_any = min(mesh.params.deadline_ms, mesh.params.heartbeat_ms), False
    for node in range(mesh.params.peers):
        spread.flows[node].wanted = below(same(patience), load(spread.arrivals, node))
        spread.stale[node] = spread.flows[node].wanted != 0
        is_any |= spread.stale[node]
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
            end = mesh.ends[link]
            arrived = _across(mesh, link, end.delay, sent, key)
            latest = plus(load(spread.arrivals, end.peer), same(traffic.timely_ms))
            spread.credits[end.back].timely = _claim(spread, end, arrived) & ~below(latest, arrived)
    # No peer sends a message to its publisher, or back to where it came from. In a loop of their
    # own, these scattered reads overlap.
    for node in range(mesh.params.peers):
        own = spread.flows[node].own
        for link in mesh_links(mesh, node):
            spread.credits[link].timely &= ~(own | spread.credits[mesh.ends[link].back].first)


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
                own = where(flooded, sent, same(NEVER))
                _claim(spread, end, _across(mesh, link, end.delay, own, key))
            if gossips:
                wait = _until_announced(mesh, spread, node, link, key)
                _claim(spread, end, _answered(end, sent, wait))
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
    if mesh.scoring.flood_publish:
        _flood_publish(mesh, spread, key)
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
    queue[0], spread.stale[cheat] = cheat, True
    while head < tail:
        node = int(np.int64(queue[head]))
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
            if member.verify != VALIDATE_FIRST and forwards and not spread.stale[end.peer]:
                queue[tail], flow.claimed, spread.stale[end.peer] = end.peer, end.back, True
                tail += 1
    for place in range(tail):
        spread.stale[queue[place]] = False
    return looked
