"""A ban rule with its payoffs and error rates, as a decision process, and its plan as a policy.

An action is an event: `GOOD` to attend, `ABSENT` to stay away, or the one that the peer causes.
Node n of the chain, under the c-th condition that can occur, is node `n * conditions + c`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from repgym.agents.bans.chain import Chain
from repgym.agents.exact.induction import RESTART
from repgym.agents.exact.process import Conditions, Moves, Plan, Process, Restart, Waits
from repgym.agents.playbook import NoExactSolutionError
from repgym.agents.policies.base import Policy, Turn
from repgym.envs.arrays import Actions, Floats, Integers, Observations
from repgym.envs.bans.config import ATTEND, BURST, CALM, OUTAGE, BansConfig
from repgym.envs.bans.features import WAIT
from repgym.envs.score_rules.interface import ABSENT, FIRST_FAULT, GOOD
from repgym.envs.tables.transitions import Transitions

MAX_OUTCOMES = 50_000_000


class Allowed(NamedTuple):
    """What a peer may do beyond the intended behaviour."""

    may_rest: bool = True  # Whether it may stay away, and cause the events that are no fault.
    may_cheat: bool = False
    may_whitewash: bool = False
    only_if_banned: bool = False  # Whether a whitewash needs a ban.
    in_aftermath: bool = False  # Whether it may also whitewash a ban in the aftermath.


def conditions_of(config: BansConfig) -> list[int]:
    """Those that can occur."""
    return [CALM, *[BURST] * (config.burst_chance > 0), *[OUTAGE] * (config.outage_chance > 0)]


def _drift(config: BansConfig) -> Floats:
    """The chances of the next step's condition, `[conditions, conditions]`."""
    burst, outage = config.burst_chance, config.outage_chance
    chances = [
        [max(0.0, 1 - burst - outage), burst, outage],
        [1 / config.burst_steps, 1 - 1 / config.burst_steps, 0],
        [1 / config.outage_steps, 0, 1 - 1 / config.outage_steps],
    ]
    return np.array(chances)[np.ix_(*[conditions_of(config)] * 2)]


def _event_chances(config: BansConfig) -> Floats:
    """What the rule is told of an admitted peer, `[conditions, actions, events]`."""
    compiled, rates = config.compiled(), config.rates_by_event()
    faults, surely = _faults_of(config), np.eye(len(rates))
    # For each action: the fault that may be seen, its chance, and the event if all goes well.
    blamed, seen = np.full(len(rates), compiled.fault), np.full((len(rates), 1), config.false_alarm)
    plain = np.arange(len(rates))
    blamed[faults], seen[faults], plain[faults] = faults, config.detection, GOOD
    unseen = rates + max(0.0, 1 - rates.sum()) * surely[plain]
    alarm = config.burst_alarm
    in_burst = alarm * surely[config.event_of_bursts()] + (1 - alarm) * unseen
    chances = np.array([seen * surely[blamed] + (1 - seen) * e for e in (unseen, in_burst, unseen)])
    chances[OUTAGE], chances[:, ABSENT] = surely[ABSENT], surely[ABSENT]
    return chances[conditions_of(config)]


def _faults_of(config: BansConfig) -> range:
    return range(FIRST_FAULT, FIRST_FAULT + len(config.compiled().rule.faults))


def _process_of(chain: Chain, config: BansConfig, actions: int) -> Process:
    """With only the first so many actions. Its rewards are 0, so each solution gives its own."""
    odds, drift = _event_chances(config)[:, :actions], _drift(config)
    (targets, spreads), count = chain.with_spreads(), len(drift)
    # Each row lists only the events that can follow, the likeliest first.
    events = np.argsort(-odds, axis=2, kind="stable")[..., : (odds > 0).sum(axis=2).max()]
    if (size := len(targets) * events.size * count) > MAX_OUTCOMES:
        raise NoExactSolutionError(
            f"The rule's steps have {size:,} outcomes, past the limit of {MAX_OUTCOMES:,}."
        )
    odds = np.take_along_axis(odds, events, axis=2)
    # All events lead a refused peer to one state.
    odds = np.where(chain.admitted[:, None, None, None], odds, np.arange(odds.shape[2]) == 0)
    conditions, shape = np.arange(count, dtype=np.int32), (len(targets) * count, actions, -1)
    following = (count * targets[:, events, None] + conditions).reshape(shape)
    chances = (odds[..., None] * drift[:, None, None, :]).reshape(shape)
    members = count * spreads[:, None, :] + conditions[:, None]
    return Process(
        Transitions.of_dense(following, chances, 0.0),
        intended=GOOD,
        misconduct=np.isin(np.arange(actions), _faults_of(config)),
        waits=Waits(count * chain.gates[:, None] + conditions, chain.hold),
        spreads=members.reshape(-1, spreads.shape[1]),
        restart=Restart(config.identity_cost, count * chain.start + conditions),
        conditions=Conditions(np.tile(conditions, len(targets)), drift),
    )


class BanProcess:
    """One peer against a rule. On a grid, a `side` of 1 gives an upper bound and -1 a lower one."""

    def __init__(self, chain: Chain, config: BansConfig) -> None:
        self.chain, self.config = chain, config
        self._actions = np.arange(chain.successors.shape[1])
        self._process = _process_of(chain, config, len(self._actions))
        conditions = conditions_of(config)
        self._start = chain.start * len(conditions)
        self._admitted = chain.admitted.repeat(len(conditions))
        is_online = np.tile(np.not_equal(conditions, OUTAGE), len(chain.admitted))
        self._is_paid = (self._admitted & is_online)[:, None] & (self._actions != ABSENT)

    def value(
        self,
        aftermath: int,
        allowed: Allowed,
        side: float,
        plan: Plan | None = None,
        follows_plan: bool = False,
        cheat_gain: float | None = None,
    ) -> float:
        """A newcomer's best expected return, with `aftermath` more steps of intended play.

        Any `plan` is filled in with the best play. With `follows_plan` it is followed instead, and
        must be honest. A `cheat_gain` replaces the config's.
        """
        config = self.config
        is_fault = np.isin(self._actions, _faults_of(config))
        actions = np.where(is_fault, allowed.may_cheat, allowed.may_rest) | (self._actions == GOOD)
        restarts = later_restarts = None
        if allowed.may_whitewash:
            restarts = ~self._admitted | (not allowed.only_if_banned)
            later_restarts = ~self._admitted if allowed.in_aftermath else None
        gains = config.compiled().gains(config.cheat_gain if cheat_gain is None else cheat_gain)
        return self._process.value(
            config.horizon,
            Moves(actions, restarts),
            aftermath,
            Moves(None, later_restarts),
            start=self._start,
            side=side,
            rewards=self._is_paid * (1 + gains),
            plan=plan,
            follows_plan=follows_plan,
        )

    def steps_admitted(self, side: float) -> float:
        """For how many steps of an episode intended play expects not to be banned."""
        rewards = self._admitted[:, None].astype(np.float64)
        rounds = self.config.horizon
        return self._process.value(rounds, start=self._start, side=side, rewards=rewards)

    def blank_policy(self, name: str, description: str, aftermath: int) -> "PlanPolicy":
        """Intended play, whose plan `value` can fill in."""
        config, compiled = self.config, self.config.compiled()
        has_tables = compiled.form(config.horizon + aftermath) == "tables"
        return PlanPolicy(
            name,
            description,
            self.chain,
            self._process.blank_plan(config.horizon),
            compiled.observations[:, WAIT] if has_tables else None,
            conditions_of(config),
            _faults_of(config),
        )


def ban_chances(chain: Chain, config: BansConfig) -> tuple[float, float]:
    """Bounds on the chance that intended play is banned at the start of some step."""
    banned = len(chain.admitted)  # One more state, which stands for every ban and is never left.
    is_safe = np.append(chain.admitted, np.zeros(len(chain.gates), dtype=bool))
    successors = np.where(is_safe[chain.successors], chain.successors, banned)
    successors[~chain.admitted] = banned
    successors = np.append(successors, np.full_like(successors[:1], banned), axis=0)
    admitted = np.append(chain.admitted, False)
    ended = replace(chain, successors=successors, admitted=admitted, gates=chain.gates[:0], hold=0)
    process, count = _process_of(ended, config, actions=1), len(conditions_of(config))

    def chance(side: float) -> float:
        start, final = count * chain.start, ~admitted.repeat(count)
        return min(1.0, process.value(config.horizon - 1, start=start, side=side, final=final))

    low = chance(-1.0)
    return low, low if chain.grid is None else chance(1.0)


@dataclass(eq=False, repr=False)
class PlanPolicy(Policy):
    """Plays a plan. If the game has tables, `waits` is each state's `wait` outside a timed ban."""

    name: str
    description: str
    chain: Chain
    plan: Plan
    waits: Observations | None
    conditions: list[int]
    faults: range

    def act(self, turn: Turn) -> Actions:
        chain, plan, step, count = self.chain, self.plan, turn.step, len(self.conditions)
        if step >= plan.rounds:
            return turn.intended.copy()
        numbers = turn.feature("state").astype(np.int64)
        states = numbers if chain.grid is None else self._cells(turn)
        conditions = np.zeros_like(states)
        if count > 1:
            told = BURST * turn.feature("in_burst") + OUTAGE * turn.feature("offline")
            conditions = np.searchsorted(self.conditions, told)
        action = plan.actions(step, count * states + conditions)
        if len(chain.gates):
            unheld = ~chain.admitted[states] if self.waits is None else self.waits[numbers]
            held = (turn.feature("wait") - unheld).astype(np.int64)
            began = np.clip(step + held - chain.hold, 0, step)
            gates = np.minimum(np.searchsorted(chain.gates, states), len(chain.gates) - 1)
            waits = count * (len(chain.admitted) + gates) + conditions
            action = np.where(held > 0, RESTART * plan.leaves_wait(step, waits, began), action)
        whitewashes = action == RESTART
        fresh = plan.actions_after_restart(step, count * chain.start + conditions, conditions)
        action = np.where(whitewashes, fresh, action)
        cheat = np.where(action < self.faults.stop, np.maximum(action - ABSENT, 0), 0)
        serve = np.where(action == ABSENT, 0, ATTEND + np.maximum(action + 1 - self.faults.stop, 0))
        return np.stack([whitewashes, cheat, serve], axis=-1, dtype=np.int64)

    def _cells(self, turn: Turn) -> Integers:
        assert self.chain.grid is not None
        score, clock, away = map(turn.feature, ("score", "second_number", "third_number"))
        return self.chain.grid.cells_of(score, clock, away, turn.feature("admitted") > 0)
