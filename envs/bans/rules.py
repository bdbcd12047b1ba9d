"""The rules of the game of bans: one peer's step, its record and its observation."""

import numpy as np

from repgym.envs.arrays import Floats, Observations, Record, Records
from repgym.envs.bans.config import ATTEND, BURST, CALM, OUTAGE
from repgym.envs.bans.features import (
    ADMITTED,
    FAULTS_LEFT,
    IN_BURST,
    LOOKAHEAD,
    OFFLINE,
    SCORE,
    STATE,
    WAIT,
)
from repgym.envs.bans.state import FORMULA_FORM, TABLES
from repgym.envs.core import key_of_round, rule, substream, uniform
from repgym.envs.score_rules.exploration import Indices
from repgym.envs.score_rules.formula import next_standing
from repgym.envs.score_rules.interface import ABSENT, FIRST_FAULT, GOOD

# A peer's further draws in a step.
BURST_DRAW, ERROR_DRAW, CONDITION_DRAW = range(3)


@rule
def reset_record(params: Record, peer: Record) -> None:
    peer.state, peer.held, peer.score = 0, 0, params.start
    peer.clock, peer.away, peer.admitted = 0, 0, params.starts_admitted


@rule
def play_step(
    params: Record, events: Records, peer: Record, index: int, step: int, cheat: int, serve: int
) -> float:
    """Set the peer's event, and return its payoff. `cheat` is 0 or the number of a fault."""
    is_clean, attends = peer.cheats == 0, serve > 0
    peer.clean_steps += is_clean
    if not (attends and peer.admitted):
        peer.event = ABSENT
        peer.absences += not attends
        peer.refusals += attends
        peer.wrong_refusals += attends and is_clean
        return 0.0
    if params.has_conditions and peer.condition == OUTAGE:
        peer.event = ABSENT
        peer.offline_steps += 1
        return 0.0
    key = key_of_round(peer.key, step)
    is_seen = uniform(key, index) < (params.detection if cheat else params.false_alarm)
    event = (ABSENT + cheat if cheat else params.fault) if is_seen else GOOD
    if params.has_errors and not is_seen:
        event = _error(params, events, peer.condition, substream(key, index))
        is_seen = FIRST_FAULT <= event < params.first_harmless
    if serve > ATTEND and not cheat:
        event = params.first_harmless + serve - ATTEND - 1 if event == GOOD else event
        peer.harmless_events += 1
    peer.event = event
    peer.cheats += cheat > 0
    peer.faults += is_seen
    return float(1.0 + params.cheat_gain * events[ABSENT + cheat].worth)


@rule
def _error(params: Record, events: Records, condition: int, key: np.uint64) -> int:
    """The event that a burst or a benign error raises, or `GOOD` if there is none."""
    if condition == BURST and uniform(key, BURST_DRAW) < params.burst_alarm:
        return int(params.burst_event)
    draw, total = uniform(key, ERROR_DRAW), 0.0
    for event in range(FIRST_FAULT, len(events)):
        total += events[event].rate
        if draw < total:
            return event
    return GOOD


@rule
def update_condition(params: Record, peer: Record, index: int, step: int) -> None:
    """Begin or end a burst or an outage. A peer is not told of that during a timed ban."""
    draw = uniform(substream(key_of_round(peer.key, step), index), CONDITION_DRAW)
    if peer.condition != CALM:
        mean_steps = params.burst_steps if peer.condition == BURST else params.outage_steps
        peer.condition = CALM if draw < 1 / mean_steps else peer.condition
    elif draw < params.burst_chance + params.outage_chance:
        peer.condition = BURST if draw < params.burst_chance else OUTAGE
    if peer.held == 0 or peer.held == params.hold:
        peer.told = peer.condition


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
            change, is_absent = events[peer.event].change, peer.event == ABSENT
            after = next_standing(params, peer.score, peer.clock, peer.away, change, is_absent)
            is_banned = after[0] <= params.line < peer.score
            if is_banned and params.resets:
                after = params.start, 0, 0
            peer.score, peer.clock, peer.away = after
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
        below += stride * (lines[np.uint64(peer.clock), below + stride] < peer.score)
        stride //= 2
    seen[ADMITTED], seen[FAULTS_LEFT] = peer.admitted, peer.admitted * (below + 1)
    seen[WAIT], seen[SCORE] = (peer.score <= params.line) + peer.held, peer.score
    seen[SCORE + 1], seen[SCORE + 2], seen[STATE] = peer.clock, peer.away, 0


@rule
def observe_condition(peer: Record, seen: Observations) -> None:
    seen[IN_BURST], seen[OFFLINE] = peer.told == BURST, peer.told == OUTAGE
