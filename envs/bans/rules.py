"""The rules of the game of bans: one peer's step, its record and its observation."""

import numpy as np

from repgym.envs.arrays import Floats, Observations, Record, Records
from repgym.envs.bans.features import ADMITTED, FAULTS_LEFT, LOOKAHEAD, SCORE, STATE, WAIT
from repgym.envs.bans.state import FORMULA_FORM, TABLES
from repgym.envs.core import key_of_round, rule, uniform
from repgym.envs.score_rules.exploration import Indices
from repgym.envs.score_rules.interface import ABSENT, GOOD
from repgym.envs.score_rules.table import next_score


@rule
def reset_record(params: Record, peer: Record) -> None:
    peer.state, peer.held, peer.score = 0, 0, params.start
    peer.admitted = params.starts_admitted


@rule
def play_step(
    params: Record, events: Records, peer: Record, index: int, step: int, cheat: int, attends: bool
) -> float:
    """Set the peer's event, and return its payoff. `cheat` is 0 or the number of a fault."""
    is_clean = peer.cheats == 0
    peer.clean_steps += is_clean
    if not (attends and peer.admitted):
        peer.event = ABSENT
        peer.absences += not attends
        peer.refusals += attends
        peer.wrong_refusals += attends and is_clean
        return 0.0
    draw = uniform(key_of_round(peer.key, step), index)
    is_seen = draw < (params.detection if cheat else params.false_alarm)
    peer.event = (ABSENT + cheat if cheat else params.fault) if is_seen else GOOD
    peer.cheats += cheat > 0
    peer.faults += is_seen
    return float(1.0 + events[ABSENT + cheat].gain)


@rule
def update_record(
    params: Record, events: Records, transitions: Indices, observations: Observations, peer: Record
) -> None:
    """Apply the peer's event to its record. A rule that is played in Python is left alone."""
    if params.form == TABLES:
        if peer.held:
            peer.held -= 1
        else:
            transition = transitions[peer.state, peer.event]
            peer.state, peer.held = transition >> 1, params.hold * (transition & 1)
        peer.admitted = (peer.held == 0) & (observations[peer.state, ADMITTED] > 0)
    elif params.form == FORMULA_FORM:
        if peer.held:
            peer.held -= 1
        else:
            score = next_score(params, peer.score, events[peer.event].change, peer.event == ABSENT)
            is_banned = score <= params.line < peer.score
            peer.score = params.start if is_banned and params.resets else score
            peer.held = params.hold * is_banned
        peer.admitted = (peer.held == 0) & (peer.score > params.line)


@rule
def observe_from_tables(observations: Observations, peer: Record, seen: Observations) -> None:
    """Write one peer's features from the tables."""
    state, admitted, held = np.uint64(peer.state), peer.admitted, peer.held
    seen[ADMITTED], seen[FAULTS_LEFT] = admitted, admitted * observations[state, FAULTS_LEFT]
    seen[WAIT] = observations[state, WAIT] + held
    for column in range(SCORE, STATE + 1):
        seen[column] = observations[state, column]


@rule
def observe_from_score(params: Record, lines: Floats, peer: Record, seen: Observations) -> None:
    """Write one peer's features from its score, by a binary search of `ban_thresholds`."""
    below, stride = 0, LOOKAHEAD // 2
    while stride:
        below += stride * (lines[below + stride] < peer.score)
        stride //= 2
    seen[ADMITTED], seen[FAULTS_LEFT] = peer.admitted, peer.admitted * (below + 1)
    seen[WAIT], seen[SCORE] = (peer.score <= params.line) + peer.held, peer.score
    for column in range(SCORE + 1, STATE + 1):
        seen[column] = 0
