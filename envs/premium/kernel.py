"""The kernels of the premium game: an episode's set-up, one round, and the observations."""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Observations, Records
from repgym.envs.core import (
    Kernel,
    each_world,
    key_of_round,
    key_of_setup,
    params_at,
    substream,
    uniform,
)
from repgym.envs.premium import rules, state
from repgym.envs.premium.state import BID, CHEAT, NO_GOODS, WHITEWASH


@Kernel
def start(
    all_params: Records,
    lifetimes: Records,
    worlds: Records,
    providers: Records,
    keys: Keys,
    episode: int,
) -> None:
    """Give zeroed worlds their random key, and each provider its kind, stock and cost."""
    for row in each_world(len(worlds)):
        params = params_at(all_params, row)
        world = worlds[row]
        world.key = substream(keys[row], episode)
        world.market.sellers = providers.shape[1]
        setup = key_of_setup(world.key)
        stocks, costs = substream(setup, state.STOCKS), substream(setup, state.COSTS)
        for index in range(providers.shape[1]):
            provider = providers[row, index]
            provider.kind = rules.kind_of(params, index)
            drawn = np.searchsorted(lifetimes.cumulative_share, uniform(stocks, index), "right")
            provider.sales_left = lifetimes[drawn].sales
            if provider.kind != NO_GOODS:
                spread = params.cost_spread * (2.0 * uniform(costs, index) - 1.0)
                provider.production_cost = params.production_cost * (1.0 + spread)


@Kernel
def advance(
    all_params: Records,
    worlds: Records,
    providers: Records,
    all_winners: Integers,
    all_clients: Records,
    step: int,
    actions: Actions,
    rewards: Floats,
) -> None:
    """Play one round under the assumed detector, and write the seats' payoffs to `rewards`."""
    for row in each_world(len(worlds)):
        params, clients = params_at(all_params, row), params_at(all_clients, row)
        world, its_providers, winners = worlds[row], providers[row], all_winners[row]
        count = rules.hold_auction(params, world, its_providers, actions[row], winners, step)
        rules.judge_sales(params, clients, world, its_providers, winners[:count], step)
        rules.settle_sales(params, world, its_providers, winners[:count], step)
        rules.add_to_earnings(params, its_providers, rewards[row])


@Kernel
def observe(
    all_params: Records, worlds: Records, providers: Records, step: int, observations: Observations
) -> None:
    """Write the observed features for the first providers of each world."""
    for row in each_world(len(worlds)):
        params = params_at(all_params, row)
        market, rounds_left = worlds[row].market, params.rounds - step
        for index in range(observations.shape[1]):
            provider = providers[row, index]
            features = (
                float(provider.sales_left),
                float(rounds_left),
                1.0 if rules.is_last_sale(provider, rounds_left) else 0.0,
                float(provider.age),
                provider.premium,
                provider.production_cost,
                float(provider.sold),
                market.clearing_bid,
                float(market.sellers - (provider.sales_left > 0)),
                rules.demand(params, market),
            )
            for column, value in enumerate(features):
                observations[row, index, column] = value


@Kernel
def intend(
    all_params: Records, worlds: Records, providers: Records, step: int, actions: Actions
) -> None:
    """Write each seat's intended action."""
    for row in each_world(len(worlds)):
        params = params_at(all_params, row)
        round_key = key_of_round(worlds[row].key, step)
        for seat in range(params.seats):
            grade, level = rules.intended_play(
                params, providers[row, seat], seat, round_key, params.rounds - step
            )
            actions[row, seat, WHITEWASH] = 0
            actions[row, seat, CHEAT] = grade
            actions[row, seat, BID] = level
