"""The kernels of the whitewash game: an episode's set-up, one round, and the observations."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Observations, Records
from repgym.envs.core import (
    Kernel,
    each_world,
    key_of_round,
    key_of_setup,
    rule,
    substream,
    uniform,
)
from repgym.envs.core.overlays import Places, degree, place_peers
from repgym.envs.whitewash import rules, state
from repgym.envs.whitewash.state import WhitewashState, WhitewashWorld, world_at


@rule
def set_up(world: WhitewashWorld, ends: Places, setup_key: np.uint64) -> None:
    params, population = world.params, world.population
    population.places, population.links = params.peers, len(ends) // 2
    population.ceiling, population.protocol_share = (
        params.max_initial_reputation,
        params.protocol_share,
    )
    population.cooperating = 1.0
    place_peers(
        world.network, ends, params.peers, params.seats, substream(setup_key, state.SEATING)
    )
    honesties = substream(setup_key, state.HONESTY)
    for place in range(params.peers):
        rules.occupy_place(
            world, place, 0.0 if place < params.seats else uniform(honesties, place), 0
        )
        world.peers[place].reputation = params.mean_reputation
        world.peers[place].grant_chance = params.protocol_share * (
            params.mean_reputation >= params.service_threshold
        )
        world.offers[place] = rules.offer_of(params, world.nodes[place], population.ceiling)
    rules.refresh_network(world)
    for place in range(params.peers):
        world.nodes[place].degree = degree(world.network, place)


@rule
def make_offers(world: WhitewashWorld, key: np.uint64, step: int) -> None:
    if world.params.gossip_steps:
        rules.gossip(world, substream(key, state.GOSSIP))
    rules.complete_reports(world)
    rules.set_offers(world, step)


@rule
def play_round(
    world: WhitewashWorld, actions: Actions, places: int, key: np.uint64, step: int
) -> None:
    params, population = world.params, world.population
    hosts = population.size
    rules.play_seats(world, actions, key)
    rules.play_residents(world, hosts, key, step)
    rules.grow(world, places, hosts, key, step)
    population.growth_factor = population.size / hosts
    if population.changed:
        rules.refresh_network(world)

    if params.order == state.ATTEMPTS_FIRST:
        make_offers(world, key, step)
        rules.apply_new_offers(world, key)
    rules.exchange_service(world, key)
    if params.learn_max_reputation:
        rules.learn_ceiling(world)
    if params.policy == state.FELDMAN:
        rules.update_stranger_ratios(world)
    if params.order != state.ATTEMPTS_FIRST:
        make_offers(world, key, step)


@rule
def measure_round(world: WhitewashWorld) -> None:
    params, population, totals = world.params, world.population, world.totals
    totals.rounds += 1
    totals.peers += population.size
    totals.residents += population.size - params.seats
    totals.ceilings += population.ceiling
    established = rules.grant_chance_of(params, population.protocol_share)
    for place in world.network.roster[: population.size]:
        peer, node, offer = world.peers[place], world.nodes[place], world.offers[place]
        whitewashed = peer.entry == state.WHITEWASHED
        totals.whitewashes += whitewashed
        totals.offers += offer
        totals.levels += node.level
        totals.size_errors += min(1.0, abs(node.size / population.size - 1.0))
        shortfall = established - rules.grant_chance_of(params, offer)
        totals.newcomer_costs += params.identity_price + population.cooperating * shortfall
        if place < params.seats:
            totals.seat_payoffs += peer.payoff
            continue
        totals.resident_reputations += peer.reputation
        if whitewashed:
            totals.resident_whitewashes += 1
            totals.whitewasher_payoffs += peer.payoff
            totals.free_riding += peer.received
        elif peer.successes == 0:
            totals.honest_residents += 1
            totals.honest_payoffs += peer.payoff


@Kernel
def start(
    all_params: Records, batch: WhitewashState, ends: Places, keys: Keys, episode: int
) -> None:
    """Give zeroed worlds their random key, their overlay and their first peers."""
    for row in each_world(len(keys)):
        key = substream(keys[row], episode)
        batch.worlds[row].key = key
        set_up(world_at(all_params, batch, row), ends, key_of_setup(key))


@Kernel
def advance(
    all_params: Records,
    batch: WhitewashState,
    growth_schedule: Integers,
    step: int,
    needs_metrics: bool,
    actions: Actions,
    rewards: Floats,
) -> None:
    """Play one round in every world, and write the seats' payoffs."""
    for row in each_world(len(actions)):
        world = world_at(all_params, batch, row)
        places = growth_schedule[(step + 1) // world.params.growth_interval]
        play_round(world, actions[row], places, key_of_round(batch.worlds[row].key, step), step)
        if needs_metrics and step >= world.params.first_measured_step:
            measure_round(world)
        for seat in range(world.params.seats):
            rewards[row, seat] = world.peers[seat].payoff
            world.seat_totals[seat].given += world.peers[seat].served


@Kernel
def observe(
    all_params: Records, batch: WhitewashState, step: int, observations: Observations
) -> None:
    """Write the observed features for the first places of each world."""
    for row in each_world(len(observations)):
        world = world_at(all_params, batch, row)
        population, round_key = world.population, key_of_round(batch.worlds[row].key, step)
        for place in range(observations.shape[1]):
            peer, node = world.peers[place], world.nodes[place]
            features = (
                peer.reputation,
                float(peer.age),
                rules.offer_for(world, place, population.size, round_key),
                population.ceiling,
                population.protocol_share,
                min(1.0, node.level),
                min(1.0, node.peak),
                float(node.degree),
            )
            for column, value in enumerate(features):
                observations[row, place, column] = value
            if world.params.on_overlay and place < population.places:
                observations[row, place, len(features)] = rules.load_of(world.network, place)
            elif world.params.on_overlay:
                observations[row, place, len(features)] = 0.0
