"""The kernels of the timing game: an episode's set-up, one round, and the observations."""

from repgym.envs.arrays import Actions, Floats, Keys, Observations, Records
from repgym.envs.core import Kernel, each_world, key_of_setup, params_at, pick, substream
from repgym.envs.timing.rules import gather_entrants, offer_to
from repgym.envs.timing.state import LOTS


@Kernel
def start(all_params: Records, players: Records, keys: Keys, episode: int) -> None:
    """Give zeroed players their rank and their lot."""
    for row in each_world(len(keys)):
        params = params_at(all_params, row)
        lots = substream(key_of_setup(substream(keys[row], episode)), LOTS)
        for index in range(params.players):
            players[row, index].rank = (index + params.seat_rank - 1) % params.players + 1
            players[row, index].lot = pick(lots, index, params.rounds) + 1


@Kernel
def advance(
    all_params: Records,
    players: Records,
    all_totals: Records,
    step: int,
    actions: Actions,
    rewards: Floats,
) -> None:
    """Play one round in every world, and write the seats' payoffs."""
    for row in each_world(len(players)):
        params, totals = params_at(all_params, row), all_totals[row]
        entrants = gather_entrants(params, players[row], actions[row], step)
        offer = offer_to(params, entrants)
        totals.offers += offer
        for index in range(params.players):
            player = players[row, index]
            is_acceptable = entrants <= player.rank or not params.adaptive_offer
            takes = player.entered == 1 and is_acceptable
            payoff = offer if takes else 0.0
            totals.taken += takes
            player.earnings += payoff
            if index < params.seats:
                rewards[row, index] = payoff
                player.declines += player.entered - takes


@Kernel
def observe(all_params: Records, players: Records, step: int, observations: Observations) -> None:
    """Write the observed features for the first players of each world."""
    for row in each_world(len(players)):
        for index in range(observations.shape[1]):
            player = players[row, index]
            features = (
                params_at(all_params, row).rounds - step,
                player.rank,
                player.lot,
                1 if player.lot == step + 1 else 0,
                player.entries,
            )
            for column, value in enumerate(features):
                observations[row, index, column] = value
