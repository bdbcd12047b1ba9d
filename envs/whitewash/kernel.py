"""One episode's set-up and one round of the whitewash game."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Records
from repgym.envs.core import (
    Kernel,
    each_world,
    key_of_round,
    key_of_setup,
    rule,
    substream,
    uniform,
)
from repgym.envs.core.network import Places, degree, lay_out
from repgym.envs.whitewash import estimate, identities, rules, service, state
from repgym.envs.whitewash.measures import measure_round
from repgym.envs.whitewash.state import WhitewashState, WhitewashWorld, world_at


@rule
def set_up(world: WhitewashWorld, ends: Places, setup_key: np.uint64) -> None:
    terms, society = world.terms, world.society
    society.places, society.links = terms.peers, len(ends) // 2
    society.ceiling, society.protocol_share = terms.max_initial_reputation, terms.protocol_share
    society.cooperating = 1.0
    lay_out(world.network, ends, terms.peers, terms.seats, substream(setup_key, state.SEATING))
    honesties = substream(setup_key, state.HONESTY)
    for place in range(terms.peers):
        identities.settle(
            world, place, 0.0 if place < terms.seats else uniform(honesties, place), 0
        )
        world.peers[place].reputation = terms.mean_reputation
        world.peers[place].claim = terms.protocol_share * (
            terms.mean_reputation >= terms.service_threshold
        )
        world.offers[place] = rules.offer_of(terms, world.nodes[place], society.ceiling)
    estimate.survey_network(world)
    for place in range(terms.peers):
        world.nodes[place].degree = degree(world.network, place)


@rule
def make_offers(world: WhitewashWorld, key: np.uint64, step: int) -> None:
    if world.terms.gossip_steps:
        estimate.gossip(world, substream(key, state.GOSSIP))
    estimate.complete_reports(world)
    estimate.set_offers(world, step)


@rule
def play_round(
    world: WhitewashWorld, actions: Actions, places: int, key: np.uint64, step: int
) -> None:
    terms, society = world.terms, world.society
    hosts = society.size
    identities.play_seats(world, actions, key)
    identities.play_residents(world, hosts, key, step)
    identities.grow(world, places, hosts, key, step)
    society.growth_factor = society.size / hosts
    if society.changed:
        estimate.survey_network(world)

    if terms.order == state.ATTEMPTS_FIRST:
        make_offers(world, key, step)
        identities.admit(world, key)
    service.exchange_service(world, key)
    if terms.learn_max_reputation:
        service.learn_ceiling(world)
    if terms.policy == state.FELDMAN:
        estimate.watch_strangers(world)
    if terms.order != state.ATTEMPTS_FIRST:
        make_offers(world, key, step)


@Kernel
def start(
    all_terms: Records, batch: WhitewashState, ends: Places, keys: Keys, episode: int
) -> None:
    """Give zeroed worlds their stream, their overlay and their first peers."""
    for row in each_world(len(keys)):
        key = substream(keys[row], episode)
        batch.worlds[row].key = key
        set_up(world_at(all_terms, batch, row), ends, key_of_setup(key))


@Kernel
def advance(
    all_terms: Records,
    batch: WhitewashState,
    growth_schedule: Integers,
    step: int,
    needs_metrics: bool,
    actions: Actions,
    rewards: Floats,
) -> None:
    """Play one round in every world, and write the seats' payoffs."""
    for row in each_world(len(actions)):
        world = world_at(all_terms, batch, row)
        places = growth_schedule[(step + 1) // world.terms.growth_interval]
        play_round(world, actions[row], places, key_of_round(batch.worlds[row].key, step), step)
        if needs_metrics and step >= world.terms.first_measured_step:
            measure_round(world)
        for seat in range(world.terms.seats):
            rewards[row, seat] = world.peers[seat].payoff
            world.seat_totals[seat].given += world.peers[seat].served
