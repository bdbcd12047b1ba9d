"""Backward induction over a chain, for the best play and for the chance of a ban."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repgym.agents.bans.chain import Chain, Targets, cells_at
from repgym.agents.policies.base import Policy, Turn
from repgym.envs.arrays import Actions, Floats, Integers, Masks, Observations, Records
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
    "in_aftermath follows_plan keeps_plan",
    floats="detection false_alarm identity_cost side",
)

Choices = NDArray[np.int8]


class Plan(NamedTuple):
    """What to do at each step."""

    # `[rounds, states + gates]`. A gate's is `WHITEWASH` if its ban is worth leaving.
    choices: Choices
    fresh: Choices  # For each step, the choice after a whitewash.
    leaving: Integers  # For a ban that begins at each step, the best step at which to leave it.


class Moves(NamedTuple):
    """What a peer may do beyond the intended behaviour."""

    may_rest: bool = True
    may_cheat: bool = False
    may_whitewash: bool = False
    only_if_banned: bool = False  # Whether a whitewash needs a ban.
    in_aftermath: bool = False  # Whether it may also whitewash a ban in the aftermath.


def blank_plan(chain: Chain, rounds: int) -> Plan:
    choices = np.zeros((rounds, len(chain.admitted) + len(chain.gates)), dtype=np.int8)
    return Plan(choices, np.zeros(rounds, dtype=np.int8), np.zeros(rounds, dtype=np.int64))


def value_of(
    chain: Chain,
    config: BansConfig,
    aftermath: int,
    moves: Moves,
    side: float,
    plan: Plan | None = None,
    follows_plan: bool = False,
) -> float:
    """A newcomer's best expected return, with `aftermath` more steps of intended play.

    On a grid, a `side` of 1 gives an upper bound and -1 a lower one. Any `plan` is filled in with
    the best play. With `follows_plan` it is followed instead, and must be honest.
    """
    rounds, size = config.horizon, len(chain.admitted) + len(chain.gates)
    steps, rule = rounds + aftermath, config.compiled()
    known = {"rounds": rounds, "steps": steps, "hold": min(chain.hold, steps), "fault": rule.fault}
    known |= {"start": chain.start, "follows_plan": follows_plan, "keeps_plan": plan is not None}
    known |= moves._asdict()
    terms = one_record(TERMS, config, known | {"side": side})
    gains = np.array([0, 0, *np.multiply(config.cheat_gain, rule.worth)])
    values, history = np.zeros((4, size)), np.zeros((known["hold"] + 1, len(chain.gates)))
    rule_arrays = *chain.by_event, chain.admitted.astype(np.float64), chain.gates
    plan = plan or blank_plan(chain, 1)
    _induct(terms, *rule_arrays, gains, values, history, np.full(steps, -np.inf), *plan)
    return float(values[0, chain.start])


@rule
def _after_event(later: Floats, targets: Targets, side: float, values: Floats) -> None:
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
def _take_if_better(choice: int, values: Floats, now: Floats, choices: Choices) -> None:
    """Take a move wherever it beats the earlier ones. `choices` is empty if no plan is kept."""
    for state in range(len(choices)):
        choices[state] = choice if values[state] > now[state] * (1 + TIE) else choices[state]
    for state in range(len(values)):
        now[state] = max(now[state], values[state])


@rule
def _attend(paid: Floats, gain: float, risk: float, good: Floats, values: Floats) -> None:
    """Turn `values` after being caught into those of the move. A refused peer is `paid` 0."""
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
    """Go from the last step to the first.

    `history` is a ring of the latest values of each gate's state, and `renewals` has the value of
    whitewashing at each step. `values` has rows for this step and the next, and two as scratch.
    """
    terms, states = all_terms[0], len(paid)
    good, tried, side = values[2, :states], values[3, :states], terms.side
    renewable = (terms.steps if terms.in_aftermath else terms.rounds) if terms.may_whitewash else 0
    for step in range(terms.steps - 1, -1, -1):
        now, later = values[step % 2], values[1 - step % 2]
        in_episode, row = step < terms.rounds, min(step, len(choices) - 1)
        chooses = in_episode and not terms.follows_plan
        chosen = choices[row, : states * (chooses and terms.keeps_plan)]
        _after_event(later, targets[GOOD, : widths[GOOD]], side, good)
        _after_event(later, targets[terms.fault, : widths[terms.fault]], side, now[:states])
        _attend(paid, 0.0, terms.false_alarm, good, now[:states])
        for move in range(ABSENT, len(gains) if chooses and terms.may_cheat else FIRST_FAULT):
            if in_episode and (move != ABSENT or terms.may_rest):
                _after_event(later, targets[move, : widths[move]], side, tried)
                if move != ABSENT:
                    _attend(paid, gains[move], terms.detection, good, tried)
                if chooses:
                    _take_if_better(move, tried, now, chosen)
                for state in range(states * terms.follows_plan):
                    now[state] = tried[state] if choices[row, state] == ABSENT else now[state]
        if step < renewable:
            renewal = renewals[step] = now[terms.start] - terms.identity_cost
            fresh[row] = choices[row, terms.start]
            needs_ban = terms.only_if_banned or not in_episode
            for state in range(states):
                tried[state] = -np.inf if needs_ban and paid[state] else renewal
            _take_if_better(WHITEWASH, tried, now, chosen)
        best = step
        for other in range(step, min(renewable, step + terms.hold)):
            best = other if renewals[other] > renewals[best] else best
        kept, released = history[step % len(history)], history[(step + terms.hold) % len(history)]
        for gate in range(len(gates)):
            kept[gate], waited = now[gates[gate]], released[gate]
            now[states + gate] = max(waited, renewals[best])
            if chooses:
                is_left = renewals[best] > waited + TIE * waited
                choices[row, states + gate], leaving[row] = WHITEWASH if is_left else GOOD, best


def ban_chance(chain: Chain, config: BansConfig, side: float) -> float:
    """The chance that intended play is ever refused. A `side` of 1 gives a grid's upper bound."""
    chances = np.ones((3, len(chain.admitted) + len(chain.gates)))
    chances[:2, : len(chain.admitted)] = ~chain.admitted
    rounds, (targets, widths) = config.horizon, chain.by_event
    good, blamed = (targets[each, : widths[each]] for each in (GOOD, config.compiled().fault))
    _induct_ban_chance(good, blamed, chain.admitted, config.false_alarm, side, rounds, chances)
    return min(1.0, float(chances[(rounds - 1) % 2, chain.start]))


@compiled
def _induct_ban_chance(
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
        _after_event(later, good, side, now)
        _after_event(later, blamed, side, caught)
        for state in range(len(admitted)):
            chance = (1 - false_alarm) * now[state] + false_alarm * caught[state]
            now[state] = chance if admitted[state] else 1.0


@dataclass(eq=False)
class PlanPolicy(Policy):
    """Plays a plan. If the game has tables, `waits` is each state's `wait` outside a timed ban."""

    name: str
    description: str
    chain: Chain
    plan: Plan
    waits: Observations | None

    def act(self, turn: Turn) -> Actions:
        chain, (choices, fresh, leaving), step = self.chain, self.plan, turn.step
        if step >= len(choices):
            return turn.intended.copy()
        states = numbers = turn.feature("state").astype(np.int64)
        if chain.edges is not None:
            states = cells_at(chain.edges, chain.sign * turn.feature("score")).astype(np.int64)
            # An observation is rounded, which may take a score on the line across it.
            states = np.maximum(states, chain.admitted.argmax() * (turn.feature("admitted") > 0))
        choice = choices[step, states]
        if len(chain.gates):
            unheld = ~chain.admitted[states] if self.waits is None else self.waits[numbers]
            held = (turn.feature("wait") - unheld).astype(np.int64)
            began = np.clip(step + held - chain.hold, 0, step)
            gates = np.minimum(np.searchsorted(chain.gates, states), len(chain.gates) - 1)
            leaves = choices[began, len(chain.admitted) + gates] * (leaving[began] <= step)
            choice = np.where(held > 0, leaves, choice)
        whitewashes = choice == WHITEWASH
        choice = np.where(whitewashes, fresh[step], choice)
        heads = whitewashes, np.maximum(choice - ABSENT, 0), choice != ABSENT
        return np.stack(heads, axis=-1, dtype=np.int64)
