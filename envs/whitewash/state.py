"""The whitewash game's state and constants, as records that compiled rules read by name."""

from typing import NamedTuple

import numpy as np

from repgym.envs.arrays import Floats, Integers, Record, Records
from repgym.envs.core import inlined_rule, one_record, params_at, record, world_record
from repgym.envs.core.overlays import Network, empty_networks, network_bytes
from repgym.envs.whitewash.config import WhitewashConfig

WHITEWASH, SERVE = range(2)
ADAPTIVE, FIXED, DISTRUST, FEE, FELDMAN = range(5)
POLICIES = ("adaptive", "fixed", "distrust", "fee", "feldman")
ORDERS = ("offer-first", "attempts-counted", "attempts-first")
OFFER_FIRST, ATTEMPTS_COUNTED, ATTEMPTS_FIRST = range(3)
# A peer's `entry`: how it came to be present in this round.
STAYED, WHITEWASHED, ARRIVED = range(3)
# Special values of a peer's `share`, and of `fixed_offer`.
BY_PROTOCOL = AT_CEILING = -1.0

# One random stream for each purpose. Renumbering them would change the rules of whitewash_v0.
SEATING, HONESTY, HOSTS, DEPARTURES, TRIES, ARRIVALS, LINKS, GOSSIP, RECEIVED, GIVEN = range(10)

# `grant_chance` follows from `reputation`, and is cached because a power is slow. `tried` is 1 if
# nodes count its attempt to whitewash. `served` is the share of its `load` that it gave.
PEER = record(
    integers="entry age attempts successes tried",
    floats="honesty min_offer reputation grant_chance provided requested share given received "
    "payoff load served",
)
# What a place's node knows and remembers of its surroundings.
NODE = record(
    integers="degree neighbour_degrees",
    floats="level peak stranger_ratio size growth_factor mean_degree",
)
MASS = record(integers="", floats="count degree weight")
POPULATION = record(
    integers="places links size changed",
    floats="ceiling protocol_share cooperating growth_factor mean_degree",
)
TOTALS = record(
    integers="rounds peers whitewashes residents honest_residents resident_whitewashes",
    floats="offers newcomer_costs free_riding honest_payoffs whitewasher_payoffs seat_payoffs "
    "resident_reputations levels ceilings size_errors",
)
SEAT_TOTALS = record(
    integers="off_protocol whitewashes hidden_whitewashes", floats="given offers_taken"
)
WORLD = world_record(population=POPULATION, totals=TOTALS)
PARAMS = record(
    integers="seats peers links_per_peer first_measured_step tracked_places requests "
    "serve_levels policy learn_max_reputation peak_window paper_growth gossip_steps "
    "permanent_identities residents_can_hide growth_interval order on_overlay",
    floats="allocation_exponent mean_reputation reputation_memory service_bonus "
    "max_initial_reputation min_initial_reputation fixed_offer stranger_memory identity_price "
    "departure_rate arrival_rate protocol_share service_threshold",
)


def params_of(config: WhitewashConfig) -> Records:
    derived = {
        "first_measured_step": config.rounds - config.metric_window,
        "requests": config.requests or 0,
        "policy": POLICIES.index(config.newcomer_policy),
        "order": ORDERS.index(config.round_order),
        "on_overlay": config.asks_neighbours,
        "paper_growth": config.local_growth == "paper",
        "gossip_steps": config.gossip_steps if config.network_size == "gossip" else 0,
        "fixed_offer": AT_CEILING if config.fixed_offer is None else config.fixed_offer,
    }
    return one_record(PARAMS, config, derived)


def growth_schedule(config: WhitewashConfig) -> Integers:
    """The number of places after each step of growth, from none."""
    return np.array([config.places_after(steps) for steps in range(config.growth_steps + 1)])


class WhitewashState(NamedTuple):
    """Each array has a row for each world, and most then have one for each place.

    `offers` and `reports` are read in random order, so they have compact arrays of their own.
    """

    worlds: Records
    seat_totals: Records
    peers: Records
    nodes: Records
    offers: Floats
    reports: Floats
    recent_levels: Floats
    masses: Records
    present: Records
    ends: Records
    roster: Records
    starts: Records
    neighbours: Records


class WhitewashWorld(NamedTuple):
    """One row of a `WhitewashState`, with the game's parameters."""

    params: Record
    population: Record
    totals: Record
    seat_totals: Records
    peers: Records
    nodes: Records
    offers: Floats
    reports: Floats
    recent_levels: Floats
    masses: Records
    network: Network


def empty_batch(config: WhitewashConfig, worlds: int) -> WhitewashState:
    places = config.capacity
    return WhitewashState(
        np.zeros(worlds, dtype=WORLD),
        np.zeros((worlds, config.seats), dtype=SEAT_TOTALS),
        np.zeros((worlds, places), dtype=PEER),
        np.zeros((worlds, places), dtype=NODE),
        np.zeros((worlds, places)),
        np.zeros((worlds, places)),
        np.zeros((worlds, places, config.peak_window)),
        np.zeros((worlds, places, _masses_per_place(config)), dtype=MASS),
        *empty_networks(worlds, places, config.max_links),
    )


def batch_bytes(config: WhitewashConfig) -> int:
    """The size of one row."""
    records = PEER.itemsize + NODE.itemsize
    masses = _masses_per_place(config) * MASS.itemsize
    per_place = records + masses + 8 * (2 + config.peak_window)
    network = network_bytes(config.capacity, config.max_links)
    return (
        WORLD.itemsize + config.seats * SEAT_TOTALS.itemsize + config.capacity * per_place + network
    )


def _masses_per_place(config: WhitewashConfig) -> int:
    return 2 if config.network_size == "gossip" else 0  # What it holds, and what it is sent.


@inlined_rule
def world_at(all_params: Records, batch: WhitewashState, row: int) -> WhitewashWorld:
    own = batch.worlds[row]
    network = Network(
        batch.present[row],
        batch.ends[row],
        batch.roster[row],
        batch.starts[row],
        batch.neighbours[row],
    )
    return WhitewashWorld(
        params_at(all_params, row),
        own.population,
        own.totals,
        batch.seat_totals[row],
        batch.peers[row],
        batch.nodes[row],
        batch.offers[row],
        batch.reports[row],
        batch.recent_levels[row],
        batch.masses[row],
        network,
    )
