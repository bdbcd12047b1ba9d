"""The heartbeat, which keeps one topic's meshes. A connection is in both of its ends' or neither.

`step` counts from the start of the warm-up, and is that of the next step to be played.
"""

import math

import numpy as np

from repgym.envs.core import pick, rule, substream, uniform
from repgym.envs.core.overlays import Places
from repgym.envs.gossip.score import rules as score
from repgym.envs.gossip.state import Mesh, both_ends, links_of, mesh_links

# A step that spans more rounds of opportunistic grafting would overfill a mesh before its trim.
MAX_OPPORTUNITIES = 3
REFILL, OUTBOUND, OPPORTUNITY, TRIM, SECOND_REFILL = range(5)


@rule
def _enter(mesh: Mesh, link: int, step: int) -> None:
    node = mesh.ends[mesh.ends[link].back].peer
    member = mesh.members[node]
    mesh.listed[mesh.starts[node] + member.size_of_mesh] = link
    member.size_of_mesh += 1
    stats = mesh.stats[link]
    stats.rebound = stats.recent_forwarded = stats.recent_timely = 0.0
    score.graft(stats, step * mesh.params.step_seconds)


@rule
def unlist(mesh: Mesh, link: int) -> None:
    """Take a link off its peer's list. The list's last link takes its place."""
    node = mesh.ends[mesh.ends[link].back].peer
    listed = mesh_links(mesh, node)
    for place in range(len(listed)):
        if listed[place] == link:
            listed[place] = listed[len(listed) - 1]
            mesh.members[node].size_of_mesh -= 1
            return


@rule
def _send_prune(mesh: Mesh, link: int, step: int) -> None:
    """Both ends leave the mesh, if they are in it, and back off."""
    end = mesh.ends[link]
    mesh.peers[end.peer].pruned += 1
    for each in both_ends(mesh.ends, link):
        unlist(mesh, each)
        score.prune(mesh.scoring, mesh.topic, mesh.stats[each])
        mesh.stats[each].backoff = step + mesh.params.backoff_steps


@rule
def _send_graft(mesh: Mesh, link: int, step: int) -> None:
    end, scoring = mesh.ends[link], mesh.scoring
    _enter(mesh, link, step)
    has_room = mesh.members[end.peer].size_of_mesh < scoring.d_hi
    may_overfill = scoring.outbound_may_overfill and mesh.ends[end.back].outbound
    if mesh.scores[end.back] >= 0 and (has_room or may_overfill):
        _enter(mesh, end.back, step)
    else:
        _send_prune(mesh, end.back, step)


@rule
def _is_candidate(mesh: Mesh, link: int, step: int, least: float, only_outbound: bool) -> bool:
    stats = mesh.stats[link]
    is_free = not stats.in_mesh and stats.backoff <= step
    return (
        is_free and mesh.scores[link] >= least and (mesh.ends[link].outbound or not only_outbound)
    )


@rule
def _graft_some(
    mesh: Mesh, node: int, step: int, wanted: int, least: float, only_outbound: bool, key: np.uint64
) -> bool:
    """Graft random neighbours with a score of `least` or more. False if there was none to ask."""
    left = 0
    for link in links_of(mesh.starts, node):
        left += _is_candidate(mesh, link, step, least, only_outbound)
    if left == 0 or wanted <= 0:
        return False
    for link in links_of(mesh.starts, node):
        if _is_candidate(mesh, link, step, least, only_outbound):
            if uniform(key, link) * left < wanted:
                _send_graft(mesh, link, step)
                wanted -= 1
            left -= 1
    return True


@rule
def refill(mesh: Mesh, node: int, step: int, key: np.uint64) -> None:
    """Below D_lo, graft up to D. A peer that is refused tries others at its next heartbeats."""
    member, scoring = mesh.members[node], mesh.scoring
    for attempt in range(math.ceil(mesh.params.heartbeats)):
        wanted = scoring.d - member.size_of_mesh
        if member.size_of_mesh >= scoring.d_lo:
            return
        if not _graft_some(mesh, node, step, wanted, 0.0, False, substream(key, attempt)):
            return


@rule
def _outbound_among(mesh: Mesh, listed: Places) -> int:
    found = 0
    for link in listed:
        found += mesh.ends[link].outbound
    return found


@rule
def _sort_by_score(mesh: Mesh, listed: Places) -> None:
    """The best first, and equals in the order that they had."""
    for last in range(1, len(listed)):
        link, place = listed[last], last
        while place > 0 and mesh.scores[listed[place - 1]] < mesh.scores[link]:
            listed[place] = listed[place - 1]
            place -= 1
        listed[place] = link


@rule
def _shuffle(listed: Places, key: np.uint64) -> None:
    for place in range(1, len(listed)):
        other = pick(key, place, place + 1)
        listed[place], listed[other] = listed[other], listed[place]


@rule
def _graft_if_poor(mesh: Mesh, node: int, step: int, key: np.uint64) -> None:
    """Opportunistic grafting, as often as it falls due in the step. Peers differ in their phase."""
    scoring, heartbeats = mesh.scoring, mesh.params.heartbeats
    period, beats = max(1, scoring.opportunistic_graft_ticks), node + step * heartbeats
    times = math.floor(beats / period) - math.floor((beats - heartbeats) / period)
    for time in range(min(times, MAX_OPPORTUNITIES)):
        listed = mesh_links(mesh, node)
        if len(listed) < 2:
            return
        _sort_by_score(mesh, listed)
        median = mesh.scores[listed[(len(listed) - 1) // 2]]
        if scoring.median_is_mean:
            median = (median + mesh.scores[listed[len(listed) // 2]]) / 2
        if median < scoring.opportunistic_graft_threshold:
            least, wanted = (
                max(0.0, np.nextafter(median, np.inf)),
                scoring.opportunistic_graft_peers,
            )
            _graft_some(mesh, node, step, wanted, least, False, substream(key, time))


@rule
def _trim(mesh: Mesh, node: int, step: int, key: np.uint64) -> None:
    """Keep the best D_score and random others up to D, with D_out outbound among them."""
    scoring, listed = mesh.scoring, mesh_links(mesh, node)
    _shuffle(listed, substream(key, 0))
    _sort_by_score(mesh, listed)
    _shuffle(listed[scoring.d_score :], substream(key, 1))
    lacking, place = scoring.d_out - _outbound_among(mesh, listed[: scoring.d]), scoring.d - 1
    for spare in range(scoring.d, len(listed)):
        if lacking > 0 and mesh.ends[listed[spare]].outbound:
            while place >= 0 and mesh.ends[listed[place]].outbound:
                place -= 1
            if place >= 0:
                listed[place], listed[spare] = listed[spare], listed[place]
                lacking -= 1
    for place in range(len(listed) - 1, scoring.d - 1, -1):
        _send_prune(mesh, listed[place], step)


@rule
def heartbeat(mesh: Mesh, step: int, key: np.uint64) -> None:
    """All the heartbeats of a step, on the scores at its end. Every peer does each part in turn."""
    scoring, peers = mesh.scoring, mesh.params.peers
    for node in range(peers):
        listed = mesh_links(mesh, node)
        for place in range(len(listed) - 1, -1, -1):
            if mesh.scores[listed[place]] < 0:
                _send_prune(mesh, listed[place], step)
    first = pick(key, SECOND_REFILL + 1, peers)
    for offset in range(peers):
        node = first + offset - (peers if first + offset >= peers else 0)  # Division is slow.
        refill(mesh, node, step, substream(key, REFILL))
        lacking = scoring.d_out - _outbound_among(mesh, mesh_links(mesh, node))
        if lacking > 0 and mesh.members[node].size_of_mesh >= scoring.d_lo:
            _graft_some(mesh, node, step, lacking, 0.0, True, substream(key, OUTBOUND))
        _graft_if_poor(mesh, node, step, substream(key, OPPORTUNITY))
    for node in range(peers):
        if mesh.members[node].size_of_mesh >= scoring.trim_from:
            _trim(mesh, node, step, substream(substream(key, TRIM), node))
    for node in range(peers):
        refill(mesh, node, step, substream(key, SECOND_REFILL))
