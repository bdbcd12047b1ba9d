"""The kernels of the norms game: an episode's set-up, one round, and the observations."""

from repgym.envs.arrays import Actions, Floats, Keys, Observations, Records
from repgym.envs.core import (
    Kernel,
    each_world,
    key_of_round,
    key_of_setup,
    params_at,
    substream,
    uniform,
)
from repgym.envs.norms import rules
from repgym.envs.norms.state import FIRST_REPUTATIONS, GIVE, NOBODY, Tables


@Kernel
def start(tables: Tables, worlds: Records, peers: Records, keys: Keys, episode: int) -> None:
    """Give zeroed peers their reputations, and their first meetings."""
    for row in each_world(len(keys)):
        params, world = params_at(tables.params, row), worlds[row]
        world.key = substream(keys[row], episode)
        draws = substream(key_of_setup(world.key), FIRST_REPUTATIONS)
        for index in range(params.peers):
            peers[row, index].reputation = uniform(draws, index) < params.settled_good_share
        first_round = key_of_round(world.key, 0)
        rules.arrange_meetings(params, tables.actions, world, peers[row], first_round)


@Kernel
def advance(
    tables: Tables,
    worlds: Records,
    all_peers: Records,
    seats: Records,
    step: int,
    actions: Actions,
    rewards: Floats,
) -> None:
    """Play one round in every world, and write the seats' payoffs."""
    for row in each_world(len(worlds)):
        params, world, peers = params_at(tables.params, row), worlds[row], all_peers[row]
        world.totals.good_rounds += world.now.good_peers
        for index in range(params.seats):
            rewards[row, index] = 0.0
            choice = actions[row, index, GIVE]
            rules.count_choice(tables.assessments, peers[index], seats[row, index], choice)
        key = key_of_round(world.key, step)
        rules.donate_and_judge(
            params, tables.assessments, world.totals, peers, actions[row], rewards[row], key
        )
        rules.whitewash(params, peers, seats[row], actions[row], rewards[row])
        next_round = key_of_round(world.key, step + 1)
        rules.arrange_meetings(params, tables.actions, world, peers, next_round)


@Kernel
def observe(
    tables: Tables, worlds: Records, peers: Records, step: int, observations: Observations
) -> None:
    """Write the observed features for the first peers of each world."""
    for row in each_world(len(worlds)):
        params = params_at(tables.params, row)
        for index in range(observations.shape[1]):
            peer = peers[row, index]
            features = (
                float(peer.reputation),
                0.0 if peer.recipient == NOBODY else 1.0,
                float(peer.recipient_reputation),
                float(peer.help_is_due),
                (worlds[row].now.good_peers - peer.reputation) / (params.peers - 1),
                1.0 if rules.are_allies(params, index, peer.recipient) else 0.0,
            )
            for column, value in enumerate(features):
                observations[row, index, column] = value
