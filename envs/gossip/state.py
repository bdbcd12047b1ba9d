"""The gossip game's state, as records that compiled rules read by name.

A *link* is one end of a connection. Peer p has the links `starts[p]` to `starts[p + 1]`, and each
holds what p keeps of the neighbour at its other end.
"""

from typing import NamedTuple

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks, Record, Records
from repgym.envs.core import inlined_rule, record, world_record
from repgym.envs.core.overlays import Places
from repgym.envs.core.records import extended
from repgym.envs.gossip.lanes import LANES, Lanes
from repgym.envs.gossip.score.records import LINK, TOPIC_STATS

WHITEWASH, CHEAT, FIRST_SERVE = range(3)
HONEST, OVERLOADED, MALICIOUS, SEAT = range(4)
NO_TOPIC = -1

# One random stream for each purpose. Renumbering them would change the rules of gossip_v0.
SEATING, SPAMMERS, SPAMMED_TOPICS, REJOINING, MESSAGES, INVALID, HEARTBEATS = range(7)
NUMBER, PUBLISHERS, FORWARDED, LAGS, LOSSES, PHASES, TARGETS = range(7)

# `back` is the link at the other end, and `delay` is in milliseconds.
END = np.dtype([("peer", "u4"), ("back", "u4"), ("delay", "u2"), ("outbound", "?")], align=True)
# `shed` counts the neighbour's former identities whose records are still retained.
NEIGHBOUR = extended(LINK, record(integers="shed", floats=""))
# No graft is tried before the step `backoff`. P3's counter has risen by `rebound` since its lowest.
# Of the lanes that the neighbour lately forwarded, `recent_timely` came over this link in time.
STATS = extended(
    TOPIC_STATS,
    np.dtype(
        [("backoff", "i4"), ("rebound", "f8"), ("recent_forwarded", "f4"), ("recent_timely", "f4")]
    ),
)
# A peer in one topic: the size of its mesh, and what it does in this step.
MEMBER = record(integers="size_of_mesh verify", floats="serve")
PEER_TOTALS = record(
    integers="links negative graylisted withholding silent masked_steps silent_topics masked "
    "skipping cheats reconnects identities",
    floats="in_time received earnings mesh masked_score",
)
PEER = record(
    integers="kind address born cheats_in pruned saw_invalid graylisted",
    floats="payoff in_time received",
    totals=PEER_TOTALS,
)
WORLD = world_record()

# Sets of the messages that are spreading. A peer has published `own`, passes on `forwards`, asks
# for `wanted`, and has credited a neighbour with the first delivery of `claimed`. It holds each
# message back for up to `lag`.
FLOW = record(integers="own forwards wanted claimed uploads lag", floats="")
# Those that came over one link.
CREDIT = record(integers="first timely", floats="")

# The first line of integers is in milliseconds.
PARAMS = record(
    integers="validation_ms overload_ms deadline_ms heartbeat_ms promise_ms "
    "peers seats malicious overloaded addresses warm_up backoff_steps",
    floats="step_seconds heartbeats loss invalid_rate invalid_messages application_score "
    "upload_cost validation_cost unvalidated_value cheat_gain reconnect_cost identity_cost",
)
# A topic's messages in a step, and its shares of all the worth and of all the traffic. P3's
# counter is followed through `parts` of the step's `ticks`, with `kept` and `gain` as in `TOPIC`.
TRAFFIC = record(integers="timely_ms parts ticks", floats="messages worth load part_kept part_gain")


class Constants(NamedTuple):
    """What all worlds share. `singles` has the topics in which invalid messages can be sent."""

    params: Records
    scoring: Records
    topics: Records
    traffic: Records
    singles: Integers
    starts: Places
    ends: Records


class GossipState(NamedTuple):
    """Each array has a row for each world, and peers are in the order of their nodes.

    `members`, `stats` and `meshes` have a row for each topic within that. A peer's mesh is listed
    in `meshes`, from the place of its first link. `node_of` starts with the seats' nodes. `shed_at`
    has, for each link and recent step, whether a record was retained then.

    The arrays from `sums` on mean nothing between steps.
    """

    worlds: Records
    peers: Records
    node_of: Integers
    links: Records
    scores: Floats
    members: Records
    stats: Records
    meshes: Places
    shed_at: Masks
    sums: Floats
    flows: Records
    credits: Records
    stale: Masks
    queue: Places
    listed: Places
    arrivals: Lanes
    departures: Lanes


# What a warmed-up network hands on to each episode.
WARMED = ("peers", "links", "scores", "members", "stats", "meshes")


class GossipWorld(NamedTuple):
    """What the rules that span all topics need of one world."""

    params: Record
    scoring: Record
    topics: Records
    starts: Places
    ends: Records
    peers: Records
    links: Records
    scores: Floats
    members: Records
    stats: Records


class Mesh(NamedTuple):
    """One topic in one world."""

    params: Record
    scoring: Record
    topic: Record
    starts: Places
    ends: Records
    peers: Records
    scores: Floats
    members: Records
    stats: Records
    listed: Places


class Spread(NamedTuple):
    """Room to follow one topic's messages.

    `departures` has when each peer sends each one. A peer is `stale` if it has yet to be looked at.
    """

    flows: Records
    credits: Records
    stale: Masks
    queue: Places
    listed: Places
    arrivals: Lanes
    departures: Lanes


def row_shapes(
    peers: int, links: int, topics: int, retention: int
) -> list[tuple[tuple[int, ...], np.dtype[np.generic]]]:
    """The shape and the type of one world's row in each array of a `GossipState`."""
    return [
        ((), WORLD),
        ((peers,), PEER),
        ((peers,), np.dtype(np.int64)),
        ((links,), NEIGHBOUR),
        ((links,), np.dtype(np.float64)),
        ((topics, peers), MEMBER),
        ((topics, links), STATS),
        ((topics, links), np.dtype(np.uint32)),
        ((links, retention), np.dtype(bool)),
        ((links,), np.dtype(np.float64)),
        ((peers,), FLOW),
        ((links,), CREDIT),
        ((peers,), np.dtype(bool)),
        ((peers,), np.dtype(np.uint32)),
        ((links,), np.dtype(np.uint32)),
        ((peers, LANES), np.dtype(np.uint16)),
        ((peers, LANES), np.dtype(np.uint16)),
    ]


def empty_batch(worlds: int, peers: int, links: int, topics: int, retention: int) -> GossipState:
    shapes = row_shapes(peers, links, topics, retention)
    return GossipState(*(np.zeros((worlds, *shape), dtype=kind) for shape, kind in shapes))


@inlined_rule
def world_at(constants: Constants, batch: GossipState, row: int) -> GossipWorld:
    return GossipWorld(
        constants.params[0],
        constants.scoring[0],
        constants.topics,
        constants.starts,
        constants.ends,
        batch.peers[row],
        batch.links[row],
        batch.scores[row],
        batch.members[row],
        batch.stats[row],
    )


@inlined_rule
def mesh_of(world: GossipWorld, meshes: Places, topic: int) -> Mesh:
    return Mesh(
        world.params,
        world.scoring,
        world.topics[topic],
        world.starts,
        world.ends,
        world.peers,
        world.scores,
        world.members[topic],
        world.stats[topic],
        meshes[topic],
    )


@inlined_rule
def spread_at(batch: GossipState, row: int) -> Spread:
    return Spread(
        batch.flows[row],
        batch.credits[row],
        batch.stale[row],
        batch.queue[row],
        batch.listed[row],
        batch.arrivals[row],
        batch.departures[row],
    )


@inlined_rule
def links_of(starts: Places, node: int) -> range:
    return range(np.int64(starts[node]), np.int64(starts[node + 1]))


@inlined_rule
def both_ends(ends: Records, link: int) -> tuple[int, int]:
    return int(np.int64(link)), int(np.int64(ends[link].back))


@inlined_rule
def mesh_links(mesh: Mesh, node: int) -> Places:
    first = np.int64(mesh.starts[node])
    return mesh.listed[first : first + mesh.members[node].size_of_mesh]
