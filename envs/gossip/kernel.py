"""The kernels of the gossip game: an episode's set-up, one step, and the observations."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Masks, Observations, Record
from repgym.envs.core import (
    Kernel,
    compiled,
    each_world,
    key_of_round,
    key_of_setup,
    pick,
    rule,
    substream,
    uniform,
)
from repgym.envs.core.overlays import Places
from repgym.envs.gossip import accounts, heartbeat, spread, state
from repgym.envs.gossip.config import NEW_IDENTITY, RECONNECT, SERVED, STAY, VALIDATE_FIRST
from repgym.envs.gossip.score import rules as score
from repgym.envs.gossip.state import (
    Constants,
    GossipState,
    GossipWorld,
    both_ends,
    links_of,
    mesh_links,
    mesh_of,
    spread_at,
    world_at,
)


@rule
def assign_roles(world: GossipWorld, node_of: Integers, key: np.uint64) -> None:
    params = world.params
    for node in range(params.peers):
        node_of[node] = node
    for index in range(params.seats + params.malicious + params.overloaded):
        other = index + pick(substream(key, state.SEATING), index, params.peers - index)
        node_of[index], node_of[other] = node_of[other], node_of[index]
        peer = world.peers[node_of[index]]
        if index < params.seats:
            peer.kind, peer.address = state.SEAT, index % max(1, params.addresses)
        elif index < params.seats + params.malicious:
            peer.kind = state.MALICIOUS
            for topic in range(len(world.topics)):
                world.members[topic, node_of[index]].serve = 0.0
        else:
            peer.kind = state.OVERLOADED


@rule
def rescore(world: GossipWorld, link: int) -> None:
    stats = world.stats[:, link]
    world.scores[link] = score.score(world.scoring, world.topics, world.links[link], stats)


@rule
def rejoin(
    world: GossipWorld, meshes: Places, shed_at: Masks, node: int, is_new: bool, step: int
) -> None:
    """Close a peer's connections, and open them again, under a new identity or the same."""
    params, peer = world.params, world.peers[node]
    peer.born = step
    peer.payoff -= params.identity_cost if is_new else params.reconnect_cost
    for own in links_of(world.starts, node):
        for link in both_ends(world.ends, own):
            record, stats = world.links[link], world.stats[:, link]
            for topic in range(len(stats)):
                heartbeat.unlist(mesh_of(world, meshes, topic), link)
            score.disconnect(world.scoring, world.topics, record, stats, step * params.step_seconds)
            if is_new:
                if params.addresses and peer.kind == state.SEAT and link != own and record.retained:
                    shed_at[link, step % shed_at.shape[1]] = True
                    record.shed += 1
                score.forget(record, stats)
                for topic in range(len(stats)):
                    stats[topic].backoff = 0
            score.connect(record)
            record.app_score = params.application_score
            rescore(world, link)


@rule
def expire_identities(world: GossipWorld, node: int, shed_at: Masks, step: int) -> None:
    """Delete the records of a seat's former identities, once their retention has ended."""
    for own in links_of(world.starts, node):
        link, slot = world.ends[own].back, step % shed_at.shape[1]
        world.links[link].shed -= shed_at[link, slot]
        shed_at[link, slot] = False


@rule
def count_address(world: GossipWorld, node: int) -> None:
    """For P6: how many records each neighbour of a seat has with that seat's address."""
    for own in links_of(world.starts, node):
        end, records = world.ends[own], 0
        for link in links_of(world.starts, end.peer):
            other = world.peers[world.ends[link].peer]
            if other.kind == state.SEAT and other.address == world.peers[node].address:
                records += 1 + world.links[link].shed
        world.links[end.back].same_ip = records


@rule
def take_actions(world: GossipWorld, node: int, action: Actions, singles: Integers) -> None:
    peer, topics = world.peers[node], len(world.topics)
    withholds = is_silent = skips = False
    for topic in range(topics):
        member = world.members[topic, node]
        member.serve = SERVED[action[state.FIRST_SERVE + topic]]
        member.verify = action[state.FIRST_SERVE + topics + topic]
        withholds |= member.serve < 1
        is_silent |= member.serve == 0
        skips |= member.verify != VALIDATE_FIRST
    if action[state.CHEAT]:
        peer.cheats_in = singles[action[state.CHEAT] - 1]
    totals = peer.totals
    totals.withholding += withholds
    totals.silent += is_silent
    totals.skipping += skips
    totals.cheats += action[state.CHEAT] > 0
    totals.reconnects += action[state.WHITEWASH] == RECONNECT
    totals.identities += action[state.WHITEWASH] == NEW_IDENTITY


@rule
def open_step(
    world: GossipWorld,
    meshes: Places,
    shed_at: Masks,
    node_of: Integers,
    singles: Integers,
    actions: Actions,
    step: int,
    key: np.uint64,
) -> None:
    params = world.params
    for node in range(params.peers):
        peer = world.peers[node]
        peer.payoff = peer.in_time = peer.received = 0.0
        peer.pruned = peer.saw_invalid = 0
        peer.cheats_in = state.NO_TOPIC
    for index in range(params.seats + params.malicious):
        node, change = node_of[index], STAY
        if index < params.seats:
            take_actions(world, node, actions[index], singles)
            change = actions[index, state.WHITEWASH]
            if params.addresses:
                expire_identities(world, node, shed_at, step)
        elif uniform(substream(key, state.SPAMMERS), node) < params.invalid_rate:
            chosen = pick(substream(key, state.SPAMMED_TOPICS), node, len(singles))
            world.peers[node].cheats_in, change = singles[chosen], NEW_IDENTITY
        if change != STAY:
            rejoin(world, meshes, shed_at, node, change == NEW_IDENTITY, step)
            for topic in range(len(world.topics)):
                grafts = substream(substream(key, state.REJOINING), topic)
                heartbeat.refill(mesh_of(world, meshes, topic), node, step, grafts)
    for seat in range(params.seats if params.addresses else 0):
        count_address(world, node_of[seat])


@rule
def count_masked(world: GossipWorld, meshes: Places, node: int) -> None:
    """Count the mesh neighbours that keep a seat, though it has long withheld the whole topic."""
    totals, is_masked = world.peers[node].totals, False
    for topic in range(len(world.topics)):
        mesh = mesh_of(world, meshes, topic)
        if mesh.members[node].serve > 0:
            continue
        totals.silent_topics += 1
        has_p3 = mesh.topic.mesh_message_deliveries_weight or mesh.topic.mesh_failure_penalty_weight
        for own in mesh_links(mesh, node):
            link = mesh.ends[own].back
            stats, threshold = mesh.stats[link], mesh.topic.mesh_message_deliveries_threshold
            is_lacking = stats.deficit_active and 2 * stats.mesh_deliveries <= threshold
            if is_lacking or not has_p3:
                is_masked = True
                totals.masked += 1
                totals.masked_score += mesh.scores[link]
    totals.masked_steps += is_masked


@rule
def close_step(world: GossipWorld) -> None:
    for node in range(world.params.peers):
        peer, links = world.peers[node], links_of(world.starts, node)
        negative = graylisted = 0
        for own in links:
            given = world.scores[world.ends[own].back]
            negative += given < 0
            graylisted += given < world.scoring.graylist_threshold
        peer.graylisted, totals = graylisted, peer.totals
        totals.links += len(links)
        totals.negative += negative
        totals.graylisted += graylisted
        totals.in_time += peer.in_time
        totals.received += peer.received
        totals.earnings += peer.payoff
        totals.mesh += mean_mesh(world, node)


@rule
def mean_mesh(world: GossipWorld, node: int) -> float:
    places = 0
    for topic in range(len(world.topics)):
        places += world.members[topic, node].size_of_mesh
    return places / len(world.topics)


@rule
def total_scores(world: GossipWorld, sums: Floats) -> None:
    for link in range(len(sums)):
        score.tick_link(world.scoring, world.links[link])
        world.scores[link] = score.total_score(world.scoring, world.links[link], sums[link])
        sums[link] = 0.0


@rule
def pay_cheat(params: Record, peer: Record, looked: int, neighbours: int) -> None:
    minutes = params.step_seconds / accounts.SECONDS_PER_MINUTE
    peer.payoff += params.cheat_gain * minutes * looked / max(1, neighbours)


@rule
def play_step(
    constants: Constants, batch: GossipState, row: int, step: int, actions: Actions, key: np.uint64
) -> None:
    """`step` counts from the start of the warm-up."""
    world, room = world_at(constants, batch, row), spread_at(batch, row)
    params, meshes, node_of = world.params, batch.meshes[row], batch.node_of[row]
    open_step(world, meshes, batch.shed_at[row], node_of, constants.singles, actions, step, key)

    for topic in range(len(world.topics)):
        mesh, traffic = mesh_of(world, meshes, topic), constants.traffic[topic]
        topics_key = substream(substream(key, state.MESSAGES), topic)
        messages = spread.deliver(mesh, room, traffic, world.links, topics_key)
        for node in range(params.peers):
            accounts.pay(mesh, room, node, traffic)
        accounts.count_deliveries(mesh, room, traffic, batch.sums[row], messages, step)
    total_scores(world, batch.sums[row])

    has_cheats = False
    for index in range(params.seats + params.malicious):
        node = node_of[index]
        peer = world.peers[node]
        if peer.cheats_in != state.NO_TOPIC:
            mesh, has_cheats = mesh_of(world, meshes, peer.cheats_in), True
            invalid = substream(substream(key, state.INVALID), node)
            looked = spread.deliver_invalid(mesh, room, node, invalid)
            pay_cheat(params, peer, looked, len(links_of(world.starts, node)))
    for link in range(len(world.links) if has_cheats else 0):
        if world.peers[world.ends[world.ends[link].back].peer].saw_invalid:
            rescore(world, link)

    for topic in range(len(world.topics)):
        beats = substream(substream(key, state.HEARTBEATS), topic)
        heartbeat.heartbeat(mesh_of(world, meshes, topic), step + 1, beats)
    for seat in range(params.seats):
        count_masked(world, meshes, node_of[seat])
    close_step(world)


@Kernel
def start(constants: Constants, batch: GossipState, keys: Keys, episode: int) -> None:
    """Give copies of the warmed-up network their random key, and their peers their roles."""
    for row in each_world(len(keys)):
        begin(constants, batch, row, substream(keys[row], episode))


@rule
def begin(constants: Constants, batch: GossipState, row: int, key: np.uint64) -> None:
    batch.worlds[row].key = key
    assign_roles(world_at(constants, batch, row), batch.node_of[row], key_of_setup(key))


@Kernel
def advance(
    constants: Constants, batch: GossipState, step: int, actions: Actions, rewards: Floats
) -> None:
    """Play one step in every world, and write the seats' payoffs."""
    for row in each_world(len(actions)):
        key = key_of_round(batch.worlds[row].key, step)
        play_step(constants, batch, row, constants.params[0].warm_up + step, actions[row], key)
        for seat in range(rewards.shape[1]):
            rewards[row, seat] = batch.peers[row, batch.node_of[row, seat]].payoff


@compiled
def first_heartbeat(constants: Constants, batch: GossipState, key: np.uint64) -> None:
    """Give the peers of a new network, which is the only world of `batch`, their meshes."""
    world = world_at(constants, batch, 0)
    for topic in range(len(world.topics)):
        for node in range(world.params.peers):
            heartbeat.refill(mesh_of(world, batch.meshes[0], topic), node, 0, substream(key, topic))


@Kernel
def observe(
    constants: Constants, batch: GossipState, step: int, observations: Observations
) -> None:
    """Write the observed features, of as many peers as there is room for, in the seats' order."""
    for row in each_world(len(observations)):
        world = world_at(constants, batch, row)
        topics = len(world.topics)
        for index in range(observations.shape[1]):
            node = batch.node_of[row, index]
            peer, degree = world.peers[node], len(links_of(world.starts, node))
            mesh = mean_mesh(world, node)
            features = (
                float(world.params.warm_up + step - peer.born),
                float(degree),
                min(1.0, peer.in_time),
                peer.pruned / max(1.0, peer.pruned + mesh * topics),
                float(peer.saw_invalid),
                mesh,
            )
            for column, value in enumerate(features):
                observations[row, index, column] = value
            for topic in range(topics if topics > 1 else 0):
                size = world.members[topic, node].size_of_mesh
                observations[row, index, len(features) + topic] = size


@compiled
def break_down(
    constants: Constants, batch: GossipState, row: int, links: Places, terms: Floats
) -> None:
    """Write the terms of the score on each of these links."""
    world = world_at(constants, batch, row)
    for place, link in enumerate(links):
        stats = world.stats[:, link]
        score.write_terms(world.scoring, world.topics, world.links[link], stats, terms[place])
