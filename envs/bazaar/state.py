"""The bazaar's state and constants, as records that compiled rules read by name.

The shared rules in `common.rules` read these records too, so some fields have the names that the
premium and forgery games use.
"""

from typing import NamedTuple

import numpy as np

from repgym.envs.arrays import Floats, Masks, Record, Records
from repgym.envs.bazaar.config import BazaarConfig
from repgym.envs.common.rules import IN_PRICE, relative_cheat_gain
from repgym.envs.core import inlined_rule, one_record, params_at, record, world_record
from repgym.envs.core.overlays import Network, empty_networks, network_bytes
from repgym.envs.mechanisms.calls import RATING

WHITEWASH, CHEAT, VERIFY, BID = range(4)
HONEST, MALICIOUS, SEAT = range(3)

# One random stream for each purpose. Renumbering them would change the rules of bazaar_v0.
SEATING, WHITEWASHES, OFFERS, BIDS, CHEATS, REQUESTS, APPROACHES, ACCESS = range(8)
RESALES, VERIFYING_DUE, NOTICES, JUDGES = range(8, 12)

SEAT_TOTALS = record(
    integers="sales cheats unblacklisted_rounds whitewashes due_verifications skipped "
    "purchases_not_due extra_checks shortlistings blacklisted penalties",
    floats="bids",
)
# `liable_since` and `since` order trades in time: the round times the number of peers, plus the
# buyer.
PEER = record(
    integers="kind born liable_since is_new is_blacklisted is_cheating verify_option bid_level "
    "sales cheats negatives punishments last_punishments sold asked report",
    floats="premium access standing standing_sum offer payoff earnings",
    totals=SEAT_TOTALS,
)
GOOD = record(integers="supplier since status forged from_forger linked checked", floats="")
TOTALS = record(
    integers="trades bad_trades bad_resales honest_purchases honest_bad honest_sales "
    "honest_blacklisted links penalties honest_penalties identities "
    "true_ratings true_rejected false_ratings false_believed",
    floats="prices offers_taken",
)
WORLD = world_record(totals=TOTALS)
PARAMS = record(
    integers="seats peers malicious adaptive_offer premium chain_punishment bid_levels peak_window "
    "detections payment premium_from_highest",
    floats="request_rate malicious_cheat_rate malicious_whitewash_rate good_value lowest_price "
    "highest_price cheat_gain identity_cost resale_share verify_rate verify_cost verify_reward "
    "notice_rate allocation_exponent reputation_step max_initial_reputation min_initial_reputation "
    "penalty newcomer_discount trust_weight cutoff premium_growth premium_deduction credit_value "
    "false_reliable_rate false_unreliable_rate",
)


def params_of(config: BazaarConfig, cutoff: float | None) -> Records:
    error = config.detector_error
    derived = {
        "cutoff": -np.inf if cutoff is None else cutoff,
        "payment": IN_PRICE,
        "premium_from_highest": False,
        "premium_growth": relative_cheat_gain(config.cheat_gain, error, config.detections),
        "premium_deduction": config.identity_cost,
        "credit_value": 0.0,
        "false_reliable_rate": error,
        "false_unreliable_rate": error,
    }
    return one_record(PARAMS, config, derived)


class BazaarState(NamedTuple):
    """Each array has a row for each world, and most then have one for each peer.

    Each row of `shortlists` has a buyer's possible sellers, and is padded with `NOBODY`.
    """

    worlds: Records
    peers: Records
    goods: Records
    reputations: Floats
    recent_levels: Floats
    replaced: Masks
    shortlists: Records
    trusts: Floats
    ratings: Records
    present: Records
    ends: Records
    roster: Records
    starts: Records
    neighbours: Records


class BazaarWorld(NamedTuple):
    """One row of a `BazaarState`, with the game's parameters."""

    params: Record
    totals: Record
    peers: Records
    goods: Records
    reputations: Floats
    network: Network


def empty_batch(config: BazaarConfig, worlds: int) -> BazaarState:
    shape, shortlist_length = (worlds, config.peers), config.shortlist_size
    return BazaarState(
        np.zeros(worlds, dtype=WORLD),
        np.zeros(shape, dtype=PEER),
        np.zeros(shape, dtype=GOOD),
        np.zeros(shape),
        np.zeros((*shape, config.peak_window)),
        np.zeros(shape, dtype=bool),
        np.zeros((*shape, shortlist_length), dtype=np.int64),
        np.zeros((*shape, shortlist_length)),
        np.zeros(shape, dtype=RATING),
        *empty_networks(worlds, config.peers, len(config.overlay.links)),
    )


def batch_bytes(config: BazaarConfig) -> int:
    """The size of one row."""
    records = PEER.itemsize + GOOD.itemsize + RATING.itemsize
    per_peer = records + 1 + 8 * (2 + config.peak_window + 2 * config.shortlist_size)
    network = network_bytes(config.peers, config.max_initial_links)
    return WORLD.itemsize + config.peers * per_peer + network


@inlined_rule
def world_at(all_params: Records, batch: BazaarState, row: int) -> BazaarWorld:
    own = batch.worlds[row]
    return BazaarWorld(
        params_at(all_params, row),
        own.totals,
        batch.peers[row],
        batch.goods[row],
        batch.reputations[row],
        Network(
            batch.present[row],
            batch.ends[row],
            batch.roster[row],
            batch.starts[row],
            batch.neighbours[row],
        ),
    )
