"""Backward induction over a chain, for the best play and for the chance of a ban."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repgym.agents.bans.chain import Chain, Targets
from repgym.envs.arrays import Floats, Integers, Masks, Records
from repgym.envs.bans.config import BansConfig
from repgym.envs.core import compiled, one_record, record, rule
from repgym.envs.score_rules.exploration import Indices
from repgym.envs.score_rules.interface import ABSENT, FIRST_FAULT, GOOD

# Rounding must not turn a tie into misconduct.
TIE = 1e-12
# A choice is an event: GOOD to attend honestly, ABSENT to stay away, or a fault to commit.
WHITEWASH = -1
TERMS = record(
    integers="rounds steps hold start fault may_rest may_cheat may_whitewash only_if_banned "
    "sheds_later is_given is_kept",
    floats="detection false_alarm identity_cost side",
)

Choices = NDArray[np.int8]


class Plan(NamedTuple):
    """What to do at each step.

    Attributes:
        choices: `[rounds, states + gates]`. A gate's is `WHITEWASH` if its ban is worth leaving.
        fresh: For each step, the choice after a whitewash.
        leaving: For a ban that begins at each step, the best step at which to leave it.
    """

    choices: Choices
    fresh: Choices
    leaving: Integers


class Freedom(NamedTuple):
    """What a peer may do beyond the intended behaviour.

    It may whitewash `only_if_banned`, and one that `sheds_later` may do that in the aftermath too.
    """

    may_rest: bool = True
    may_cheat: bool = False
    may_whitewash: bool = False
    only_if_banned: bool = False
    sheds_later: bool = False


def blank_plan(chain: Chain, rounds: int) -> Plan:
    choices = np.zeros((rounds, len(chain.admitted) + len(chain.gates)), dtype=np.int8)
    return Plan(choices, np.zeros(rounds, dtype=np.int8), np.zeros(rounds, dtype=np.int64))


def value_of(
    chain: Chain,
    config: BansConfig,
    aftermath: int,
    freedom: Freedom,
    side: float,
    plan: Plan | None = None,
    is_given: bool = False,
) -> float:
    """A newcomer's best expected return, with so many more steps of intended play.

    Args:
        chain: The rule.
        config: The payoffs and the error rates.
        aftermath: Those steps.
        freedom: What it may do before them.
        side: 1 if a grid's doubts fall its way, and -1 if against it.
        plan: Is filled in with that play.
        is_given: Whether to follow `plan` instead, which must be honest.
    """
    rounds, size = config.horizon, len(chain.admitted) + len(chain.gates)
    steps, rule = rounds + aftermath, config.compiled()
    known = {"rounds": rounds, "steps": steps, "hold": min(chain.hold, steps), "fault": rule.fault}
    known |= {"start": chain.start, "is_given": is_given, "is_kept": plan is not None}
    known |= freedom._asdict()
    terms = one_record(TERMS, config, known | {"side": side})
    gains = np.array([0, 0, *np.multiply(config.cheat_gain, rule.worth)])
    values, history = np.zeros((4, size)), np.zeros((known["hold"] + 1, len(chain.gates)))
    rule_arrays = *chain.by_event, chain.admitted.astype(np.float64), chain.gates
    kept = plan or blank_plan(chain, 1)
    _induct(terms, *rule_arrays, gains, values, history, np.full(steps, -np.inf), *kept)
    return float(values[0, chain.start])


@rule
def _land(later: Floats, targets: Targets, side: float, values: Floats) -> None:
    """Each state's value after one event, which is the best or the worst of its alternatives."""
    if len(targets) == 1:
        for state in range(len(values)):
            values[state] = later[targets[0, state]]
        return
    for state in range(len(values)):
        values[state] = max(side * later[targets[0, state]], side * later[targets[1, state]])
    for other in range(2, len(targets)):
        for state in range(len(values)):
            values[state] = max(values[state], side * later[targets[other, state]])
    for state in range(len(values)):
        values[state] *= side


@rule
def _offer(choice: int, values: Floats, now: Floats, choices: Choices) -> None:
    """Take a move wherever it beats the earlier ones. `choices` is empty if no plan is kept."""
    for state in range(len(choices)):
        choices[state] = choice if values[state] > now[state] * (1 + TIE) else choices[state]
    for state in range(len(values)):
        now[state] = max(now[state], values[state])


@rule
def _attend(paid: Floats, gain: float, risk: float, good: Floats, values: Floats) -> None:
    """From the values of being caught to those of the move. A refused peer is `paid` 0."""
    for state in range(len(values)):
        change = risk * (values[state] - good[state])
        values[state] = paid[state] * (1 + gain) + good[state] + change


@compiled
def _induct(
    all_terms: Records,
    targets: Targets,
    widths: Integers,
    paid: Floats,
    gates: Indices,
    gains: Floats,
    values: Floats,
    history: Floats,
    renewals: Floats,
    choices: Choices,
    fresh: Choices,
    leaving: Integers,
) -> None:
    """`history` has the latest values beyond each gate, and `renewals` those of whitewashing."""
    terms, states = all_terms[0], len(paid)
    good, tried, side = values[2, :states], values[3, :states], terms.side
    renewable = (terms.steps if terms.sheds_later else terms.rounds) if terms.may_whitewash else 0
    for step in range(terms.steps - 1, -1, -1):
        now, later = values[step % 2], values[1 - step % 2]
        is_free, row = step < terms.rounds, min(step, len(choices) - 1)
        is_chosen = is_free and not terms.is_given
        chosen = choices[row, : states * (is_chosen and terms.is_kept)]
        _land(later, targets[GOOD, : widths[GOOD]], side, good)
        _land(later, targets[terms.fault, : widths[terms.fault]], side, now[:states])
        _attend(paid, 0.0, terms.false_alarm, good, now[:states])
        for move in range(ABSENT, len(gains) if is_chosen and terms.may_cheat else FIRST_FAULT):
            if is_free and (move != ABSENT or terms.may_rest):
                _land(later, targets[move, : widths[move]], side, tried)
                if move != ABSENT:
                    _attend(paid, gains[move], terms.detection, good, tried)
                if is_chosen:
                    _offer(move, tried, now, chosen)
                for state in range(states * terms.is_given):
                    now[state] = tried[state] if choices[row, state] == ABSENT else now[state]
        if step < renewable:
            renewal = renewals[step] = now[terms.start] - terms.identity_cost
            fresh[row] = choices[row, terms.start]
            needs_ban = terms.only_if_banned or not is_free
            for state in range(states):
                tried[state] = -np.inf if needs_ban and paid[state] else renewal
            _offer(WHITEWASH, tried, now, chosen)
        best = step
        for other in range(step, min(renewable, step + terms.hold)):
            best = other if renewals[other] > renewals[best] else best
        kept, released = history[step % len(history)], history[(step + terms.hold) % len(history)]
        for gate in range(len(gates)):
            kept[gate], waited = now[gates[gate]], released[gate]
            now[states + gate] = max(waited, renewals[best])
            if is_chosen:
                is_left = renewals[best] > waited + TIE * waited
                choices[row, states + gate], leaving[row] = WHITEWASH if is_left else GOOD, best


def ban_chance(chain: Chain, config: BansConfig, side: float) -> float:
    """That intended play is refused at least once. A `side` of 1 gives a grid's upper bound."""
    chances = np.ones((3, len(chain.admitted) + len(chain.gates)))
    chances[:2, : len(chain.admitted)] = ~chain.admitted
    rounds, (targets, widths) = config.horizon, chain.by_event
    good, blamed = (targets[each, : widths[each]] for each in (GOOD, config.compiled().fault))
    _spread(good, blamed, chain.admitted, config.false_alarm, side, rounds, chances)
    return min(1.0, float(chances[(rounds - 1) % 2, chain.start]))


@compiled
def _spread(
    good: Targets,
    blamed: Targets,
    admitted: Masks,
    false_alarm: float,
    side: float,
    rounds: int,
    chances: Floats,
) -> None:
    caught = chances[2, : len(admitted)]
    for step in range(1, rounds):
        now, later = chances[step % 2, : len(admitted)], chances[1 - step % 2]
        _land(later, good, side, now)
        _land(later, blamed, side, caught)
        for state in range(len(admitted)):
            chance = (1 - false_alarm) * now[state] + false_alarm * caught[state]
            now[state] = chance if admitted[state] else 1.0
