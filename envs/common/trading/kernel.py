"""The kernels that every market has: an episode's set-up, and the observations."""

from repgym.envs.arrays import Keys, Observations, Records
from repgym.envs.common.trading import rules, state
from repgym.envs.core import Kernel, each_world, key_of_setup, params_at, substream, uniform

# A sum of trusts near the largest float overflows.
MAX_TRUST = 1e30


@Kernel
def start(
    all_params: Records, worlds: Records, peers: Records, seats: Records, keys: Keys, episode: int
) -> None:
    """Give zeroed worlds their random key, and each peer its threshold."""
    for row in each_world(len(worlds)):
        params, world = params_at(all_params, row), worlds[row]
        world.key = substream(keys[row], episode)
        thresholds = substream(key_of_setup(world.key), state.THRESHOLDS)
        for index in range(params.peers):
            shift = params.threshold_spread * (2.0 * uniform(thresholds, index) - 1.0)
            peers[row, index].threshold = params.threshold + shift
        for index in range(params.seats):
            rules.reset_seat_record(params, seats[row, index])


@Kernel
def observe(
    all_params: Records,
    worlds: Records,
    peers: Records,
    seats: Records,
    step: int,
    observations: Observations,
) -> None:
    """Write the observed features."""
    for row in each_world(len(worlds)):
        for index in range(seats.shape[1]):
            peer, seat = peers[row, index], seats[row, index]
            trust = min(MAX_TRUST, max(-MAX_TRUST, seat.trust))
            features = (
                trust / (1.0 + abs(trust)),
                seat.standing,
                seat.refused,
                float(step - peer.born),
                float(peer.sales),
                float(seat.cheats),
                float(peer.negatives),
                float(peer.streak),
                float(peer.bad_streak),
                float(seat.sold),
                float(seat.ratings_given),
                float(seat.negatives_given),
                float(index % params_at(all_params, row).coalition),
            )
            for column, value in enumerate(features):
                observations[row, index, column] = value
