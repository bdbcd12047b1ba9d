"""The forgery game's state and constants, as records that compiled rules read by name."""

from typing import NamedTuple

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks, Record, Records
from repgym.envs.core import inlined_rule, params_at, record, world_record
from repgym.envs.core.overlays import Nodes, dense_reach
from repgym.envs.forgery.config import ForgeryConfig

WHITEWASH, CHEAT, VERIFY = range(3)
LOYAL, MALICIOUS, SEAT = range(3)
NOBODY = NO_FILE = -1

# One random stream for each purpose. Renumbering them would change the rules of forgery_v0.
SEATING, OWNERS, GOALS, FIRST_TO_ACT, VERIFYING_DUE = range(5)
CHECKS, REPORTS, NEXT_GOAL, TIES, FORGERS = range(5, 10)

# `since` is the turn of its request. `from_forger` means that it has no source copy.
COPY = np.dtype(
    [
        ("supplier", "i4"),
        ("since", "i4"),
        ("status", "i1"),
        ("forged", "?"),
        ("from_forger", "?"),
        ("linked", "?"),
    ],
    align=True,
)
# A download duplicates what each turn needs from its copy, to avoid cache misses. `relayed` means
# that the copy is forged, and that its supplier only passed it on.
DOWNLOAD = np.dtype(
    [
        ("place", "i4"),
        ("wait", "i2"),
        ("units", "i2"),
        ("checked", "?"),
        ("relayed", "?"),
        ("deleted", "?"),
    ],
    align=True,
)
SEAT_TOTALS = record(
    integers="forging whitewashes due_verifications skipped verifications found unreported uploads "
    "forgeries excluded",
    floats="",
)
# A chain punishes a peer for its uploads from the turn `liable_since` on.
PEER = record(
    integers="kind born liable_since verify_option downloads checkable uploads punishments "
    "authentic_copies forged_copies verifications forgeries_found last_uploads last_forgeries "
    "last_punishments",
    floats="forge_rate outranked payoff earnings",
    totals=SEAT_TOTALS,
)
TOTALS = record(
    integers="released requests supplied reports links loyal_finished loyal_forged", floats=""
)
WORLD = world_record(totals=TOTALS)
PARAMS = record(
    integers="seats peers malicious comeback initial_files new_files files_in_demand files_in_play "
    "file_units shared_from queue_turns slots reward_only_if_due",
    floats="forge_rate verify_rate report_rate penalty upload_reward initial_reputation "
    "request_threshold share_threshold owner_share goal_share file_value bad_download_cost "
    "verify_cost verify_reward report_cost identity_cost spared_below",
)


class ForgeryState(NamedTuple):
    """Each array has a row for each world, and peers are in the order of their nodes.

    File f has place f mod `files_in_play` among the `copies`, until a later file takes it.
    `wants` has the same places, peer by peer, so that a search for a wanted file reads one row.
    `node_of` starts with the seats' nodes. `reputations` has its own array, for fast searches.
    If requests reach many peers, `ranking` has all nodes from the most reputable down.
    """

    worlds: Records
    peers: Records
    reputations: Floats
    copies: Records
    wants: Masks
    downloads: Records
    node_of: Integers
    ranking: Nodes
    rank_of: Nodes


class ForgeryWorld(NamedTuple):
    """One row of a `ForgeryState`, with the game's parameters."""

    params: Record
    totals: Record
    peers: Records
    reputations: Floats
    copies: Records
    wants: Masks
    downloads: Records
    node_of: Integers
    ranking: Nodes
    rank_of: Nodes


def empty_batch(config: ForgeryConfig, worlds: int) -> ForgeryState:
    peers, ranked = dense_reach(config.overlay, config.hops).shape
    return ForgeryState(
        np.zeros(worlds, dtype=WORLD),
        np.zeros((worlds, peers), dtype=PEER),
        np.zeros((worlds, peers)),
        np.zeros((worlds, config.files_in_play, peers), dtype=COPY),
        np.zeros((worlds, peers, config.files_in_play), dtype=bool),
        np.zeros((worlds, peers, config.slots), dtype=DOWNLOAD),
        np.zeros((worlds, peers), dtype=np.int64),
        np.zeros((worlds, ranked), dtype=np.uint32),
        np.zeros((worlds, ranked), dtype=np.uint32),
    )


def batch_bytes(config: ForgeryConfig) -> int:
    """The size of one row."""
    files = config.files_in_play * (COPY.itemsize + 1) + config.slots * DOWNLOAD.itemsize
    return WORLD.itemsize + config.peers * (PEER.itemsize + 24 + files)


@inlined_rule
def world_at(all_params: Records, batch: ForgeryState, row: int) -> ForgeryWorld:
    own = batch.worlds[row]
    return ForgeryWorld(
        params_at(all_params, row),
        own.totals,
        batch.peers[row],
        batch.reputations[row],
        batch.copies[row],
        batch.wants[row],
        batch.downloads[row],
        batch.node_of[row],
        batch.ranking[row],
        batch.rank_of[row],
    )
