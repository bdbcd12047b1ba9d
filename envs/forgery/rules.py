"""The forgery game's rules: files and their copies, requests, verification, and the ranking.

Where a request reaches many peers, they are kept ranked by reputation, so that the search for a
supplier can stop early.
"""

import numpy as np

from repgym.envs.arrays import Masks, Record, Records
from repgym.envs.common.rules import NOTHING, SHARED, STARTED, has_source, punish_chain
from repgym.envs.core import pick, rule, substream, uniform
from repgym.envs.core.overlays import Nodes
from repgym.envs.forgery import state
from repgym.envs.forgery.state import ForgeryWorld


@rule
def release_files(world: ForgeryWorld, count: int, setup_key: np.uint64) -> None:
    params = world.params
    for file in range(world.totals.released, world.totals.released + count):
        owners = substream(substream(setup_key, state.OWNERS), file)
        goals = substream(substream(setup_key, state.GOALS), file)
        place = file % params.files_in_play
        for node in range(params.peers):
            copy, owns = world.copies[place, node], uniform(owners, node) < params.owner_share
            copy.since, copy.forged, copy.linked = -1, False, False
            copy.status = SHARED if owns else NOTHING
            world.peers[node].authentic_copies += owns
            world.wants[node, place] = not owns and uniform(goals, node) < params.goal_share
    world.totals.released += count


@rule
def count_copy(peer: Record, copy: Record, change: int) -> None:
    if copy.forged:
        peer.forged_copies += change
    else:
        peer.authentic_copies += change


@rule
def delete_copy(world: ForgeryWorld, node: int, place: int) -> None:
    copy = world.copies[place, node]
    if copy.status == SHARED:
        count_copy(world.peers[node], copy, -1)
    copy.status, copy.linked = NOTHING, False
    world.wants[node, place] = True


@rule
def is_checkable(params: Record, download: Record) -> bool:
    return bool((download.units >= params.shared_from) & (not download.checked))


@rule
def finish_download(world: ForgeryWorld, peer: Record, copy: Record) -> None:
    peer.payoff += -world.params.bad_download_cost if copy.forged else world.params.file_value
    if peer.kind == state.LOYAL:
        world.totals.loyal_finished += 1
        world.totals.loyal_forged += copy.forged


@rule
def advance_download(world: ForgeryWorld, node: int, download: Record) -> bool:
    """Move a download on by a turn, and return whether it is still running."""
    peer, copies = world.peers[node], world.copies[download.place]
    copy = copies[node]
    if download.deleted:  # Its peer has just verified it.
        return False
    if download.relayed and not has_source(copies, copy):
        delete_copy(world, node, download.place)
        return False
    is_served = download.wait == 0
    download.wait -= not is_served
    download.units += is_served
    if download.units == world.params.shared_from:
        copy.status = SHARED
        count_copy(peer, copy, 1)
    if download.units == world.params.file_units:
        finish_download(world, peer, copy)
    return bool(download.units < world.params.file_units)


@rule
def advance_downloads(world: ForgeryWorld, node: int) -> None:
    peer, downloads, kept, checkable = world.peers[node], world.downloads[node], 0, 0
    for index in range(peer.downloads):
        if advance_download(world, node, downloads[index]):
            checkable += is_checkable(world.params, downloads[index])
            downloads[kept] = downloads[index]
            kept += 1
    peer.downloads, peer.checkable = kept, checkable


@rule
def wanted_place(world: ForgeryWorld, node: int, round_key: np.uint64) -> int:
    """The index in `copies` of the next file that this peer wants, or `NO_FILE`."""
    params, released = world.params, world.totals.released
    in_demand = min(released, params.files_in_demand)
    start = pick(substream(round_key, state.NEXT_GOAL), node, in_demand)
    oldest = released - in_demand
    for first, last in ((oldest + start, released), (oldest, oldest + start)):
        place = first % params.files_in_play
        for _ in range(first, last):
            if world.wants[node, place]:
                return int(place)
            place = place + 1 if place + 1 < params.files_in_play else 0  # Division is slow.
    return state.NO_FILE


@rule
def is_willing(world: ForgeryWorld, copies: Records, node: int, forgers: np.uint64) -> bool:
    """Whether it answers a request, with a copy that it shares or with a forgery."""
    shares = copies[node].status == SHARED
    return bool(shares | (uniform(forgers, node) < world.peers[node].forge_rate))


@rule
def find_supplier(
    world: ForgeryWorld, copies: Records, reach: Nodes, start: int, forgers: np.uint64
) -> int:
    """The most reputable willing peer, or `NOBODY`. Ties go to the first from `start`."""
    supplier, highest = state.NOBODY, np.nextafter(world.params.share_threshold, -np.inf)
    for part in (reach[start:], reach[:start]):
        for other in part:
            if world.reputations[other] > highest and is_willing(world, copies, other, forgers):
                supplier, highest = int(other), world.reputations[other]
    return supplier


@rule
def find_by_rank(
    world: ForgeryWorld, copies: Records, reaches: Masks, first: int, forgers: np.uint64
) -> int:
    """As `find_supplier`, down the ranking. Ties go to the first from the node `first`."""
    found, least, nearest = state.NOBODY, world.params.share_threshold, len(reaches)
    for other in world.ranking:
        if world.reputations[other] < least:
            break
        distance = np.int64(other) - first + len(reaches) * (other < first)
        if (reaches[other] & (distance < nearest)) and is_willing(world, copies, other, forgers):
            found, least, nearest = int(other), world.reputations[other], distance
    return found


@rule
def count_outranking(world: ForgeryWorld, node: int, reach: Nodes) -> int:
    own, above = world.reputations[node], 0
    for other in reach:
        above += world.reputations[other] > own
    return above


@rule
def count_outranking_by_mask(world: ForgeryWorld, node: int, reaches: Masks) -> int:
    """As `count_outranking`, in a loop over all peers that the compiler can vectorise."""
    own, above = world.reputations[node], 0
    for other in range(len(reaches)):
        above += reaches[other] & (world.reputations[other] > own)
    return above


@rule
def turns_in_queue(queue_turns: int, above: int, rivals: int) -> int:
    """`queue_turns` × the share of rivals with more reputation, rounded half up."""
    return (2 * queue_turns * above + rivals) // (2 * rivals)


@rule
def upload(world: ForgeryWorld, copies: Records, copy: Record, supplier: int, step: int) -> None:
    peer, source = world.peers[supplier], copies[supplier]
    copy.status, copy.supplier, copy.since, copy.linked = STARTED, supplier, step, True
    copy.from_forger = source.status != SHARED
    copy.forged = copy.from_forger or source.forged
    world.reputations[supplier] += world.params.upload_reward
    peer.uploads += 1
    peer.last_uploads += 1
    peer.last_forgeries += copy.from_forger
    world.totals.supplied += 1


@rule
def request(
    world: ForgeryWorld, node: int, reach: Nodes, reaches: Masks, round_key: np.uint64, step: int
) -> None:
    """Ask for the next wanted file, and start its download. `reaches` is a row of `dense_reach`."""
    params, peer = world.params, world.peers[node]
    if world.reputations[node] < params.request_threshold or peer.downloads == params.slots:
        return
    place = wanted_place(world, node, round_key)
    if place == state.NO_FILE:
        return
    copies, start = world.copies[place], pick(substream(round_key, state.TIES), node, len(reach))
    forgers = substream(substream(round_key, state.FORGERS), node)
    if len(reaches) and len(reach):
        above = count_outranking_by_mask(world, node, reaches)
        supplier = find_by_rank(world, copies, reaches, int(np.int64(reach[start])), forgers)
    else:
        above = count_outranking(world, node, reach)
        supplier = find_supplier(world, copies, reach, start, forgers)
    world.wants[node, place] = False
    peer.outranked = above / max(1, len(reach))
    world.totals.requests += 1
    if supplier != state.NOBODY:
        upload(world, copies, copies[node], supplier, step)
        if len(world.ranking):
            promote(world, int(np.int64(world.rank_of[supplier])))
        download = world.downloads[node, peer.downloads]
        download.place, download.units, download.checked, download.deleted = place, 0, False, False
        download.relayed = copies[node].forged and not copies[node].from_forger
        download.wait = turns_in_queue(params.queue_turns, above, len(reach))
        peer.downloads += 1


@rule
def draws_verification(params: Record, node: int, round_key: np.uint64) -> bool:
    """Whether verifying is due in this turn, provided that the peer has something to verify."""
    return bool(uniform(substream(round_key, state.VERIFYING_DUE), node) < params.verify_rate)


@rule
def nth_checkable(world: ForgeryWorld, node: int, chosen: int) -> int:
    """The index among the peer's downloads of checkable download number `chosen`."""
    index = -1
    while chosen >= 0:
        index += 1
        chosen -= is_checkable(world.params, world.downloads[node, index])
    return index


@rule
def verify(world: ForgeryWorld, node: int, reports: bool, round_key: np.uint64) -> bool:
    """Check one download, and return whether it was a forgery."""
    params, peer = world.params, world.peers[node]
    chosen = pick(substream(round_key, state.CHECKS), node, peer.checkable)
    download = world.downloads[node, nth_checkable(world, node, chosen)]
    download.checked, copies = True, world.copies[download.place]
    is_paid = not params.reward_only_if_due or draws_verification(params, node, round_key)
    peer.payoff += params.verify_reward * is_paid - params.verify_cost
    peer.verifications += 1
    if not copies[node].forged:
        return False
    peer.forgeries_found += 1
    if reports:
        peer.payoff -= params.report_cost
        world.totals.reports += 1
        links = world.totals.links
        punish_chain(world, copies, node, world.params.spared_below)
        restore_ranking_after_chain(world, copies, node, world.totals.links - links)
    delete_copy(world, node, download.place)
    download.deleted = True
    return True


@rule
def promote(world: ForgeryWorld, rank: int) -> bool:
    """Move the peer of this rank up past those with less reputation, and say whether it moved."""
    ranking, reputations, old = world.ranking, world.reputations, rank
    while rank > 0 and reputations[ranking[rank]] > reputations[ranking[rank - 1]]:
        rising, falling = ranking[rank], ranking[rank - 1]
        ranking[rank - 1], ranking[rank] = rising, falling
        world.rank_of[rising], world.rank_of[falling] = rank - 1, rank
        rank -= 1
    return rank < old


@rule
def restore_ranking(world: ForgeryWorld, last_changed: int) -> None:
    """Sort by insertion. No peer ranked below `last_changed` has a new reputation."""
    for rank in range(1, len(world.ranking)):
        if not promote(world, rank) and rank > last_changed:
            return


@rule
def restore_ranking_after_chain(
    world: ForgeryWorld, copies: Records, reporter: int, links: int
) -> None:
    """Restore the ranking after a chain of `links` suppliers was punished."""
    node, last_changed = reporter, 0
    for _ in range(links if len(world.ranking) else 0):
        node = int(copies[node].supplier)
        last_changed = max(last_changed, int(world.rank_of[node]))
    restore_ranking(world, last_changed)
