"""The kernels of the game of bans: an episode's set-up, one step, and the observations."""

from repgym.envs.arrays import Actions, Floats, Keys, Observations, Records
from repgym.envs.bans import rules
from repgym.envs.bans.config import ATTEND
from repgym.envs.bans.state import TABLES
from repgym.envs.core import Kernel, each_world, params_at, substream
from repgym.envs.score_rules.exploration import Indices


@Kernel
def start(all_params: Records, peers: Records, keys: Keys, episode: int) -> None:
    """Make newcomers of zeroed peers."""
    for row in each_world(len(peers)):
        for index in range(peers.shape[1]):
            peer = peers[row, index]
            peer.key = substream(keys[row], episode)
            rules.reset_record(params_at(all_params, row), peer)


@Kernel
def advance(
    all_params: Records,
    events: Records,
    transitions: Indices,
    observations: Observations,
    lines: Floats,
    peers: Records,
    step: int,
    actions: Actions,
    rewards: Floats,
) -> None:
    """Play one step in every world, and write the seats' payoffs."""
    for row in each_world(len(peers)):
        params = params_at(all_params, row)
        for index in range(peers.shape[1]):
            peer, is_seat, payoff = peers[row, index], index < params.seats, 0.0
            if is_seat and actions[row, index, 0]:
                rules.reset_record(params, peer)
                peer.whitewashes += 1
                payoff = -params.identity_cost
            cheat = actions[row, index, 1] if is_seat else 0
            serve = actions[row, index, 2] if is_seat else ATTEND
            payoff += rules.play_step(params, events, peer, index, step, cheat, serve)
            rules.update_record(params, events, transitions, observations, peer)
            if params.has_conditions:
                rules.update_condition(params, peer, index, step)
            peer.earnings += payoff
            if is_seat:
                rewards[row, index] = payoff


@Kernel
def observe(
    all_params: Records,
    events: Records,
    transitions: Indices,
    observations: Observations,
    lines: Floats,
    peers: Records,
    step: int,
    seen: Observations,
) -> None:
    """Write the observed features for the first peers of each world."""
    for row in each_world(len(peers)):
        params = params_at(all_params, row)
        for index in range(seen.shape[1]):
            if params.form == TABLES:
                rules.observe_from_tables(observations, peers[row, index], seen[row, index])
            else:
                rules.observe_from_score(params, lines, peers[row, index], seen[row, index])
            if params.has_conditions:
                rules.observe_condition(peers[row, index], seen[row, index])
