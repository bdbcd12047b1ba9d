"""One peer's decision process, its best expected return, and the plan that earns it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from repgym.agents.exact import induction
from repgym.agents.exact.induction import BLOCK, RESTART, Decisions, Payoffs
from repgym.envs.arrays import Floats, Integers, Masks
from repgym.envs.core import one_record
from repgym.envs.tables.transitions import Targets, Transitions

# States times steps. A plan takes a byte for each.
MAX_WORK = 300_000_000


class Waits(NamedTuple):
    """Timed bans, which would take a state for each of their steps. They earn nothing.

    Attributes:
        exits: The state in which each ends, by the condition then, `[waits, conditions]`.
        steps: How long each lasts.
    """

    exits: ArrayLike
    steps: int


class Restart(NamedTuple):
    """A new identity, which a peer may buy before its action, or during a wait.

    Attributes:
        cost: Its price.
        starts: The state that it gives under each condition, which has that condition too.
    """

    cost: float
    starts: ArrayLike


class Conditions(NamedTuple):
    """What is outside a peer's record, such as an outage, and so goes on through a wait or restart.

    A waiting peer knows only the condition in which its wait began.

    Attributes:
        of_states: Each state's condition.
        drift: The chances of the next step's, `[conditions, conditions]`.
    """

    of_states: ArrayLike
    drift: ArrayLike


class Moves(NamedTuple):
    """What a peer may do. Masks are broadcast.

    Attributes:
        actions: `[states, actions]`, with at least one for each state. None for the intended one.
        restarts: The states from which it may restart. Unless it is None, so may a waiting peer.
    """

    actions: ArrayLike | None = None
    restarts: ArrayLike | None = None


AS_INTENDED = Moves()


class Process:
    """A decision process, ready to be solved.

    A transition's target is a state, or one of the nodes that are numbered after the states: first
    wait w under condition c as `states + w * conditions + c`, and then the spreads.

    Args:
        tables: Its transitions.
        intended: The intended action, for all states or for each.
        misconduct: Broadcast to `[states, actions]`. Ties go to the intended action, and then to
            an honest one.
        waits: Its timed bans.
        spreads: `[spreads, alternatives]`, each a state or a wait. A spread stands for a target
            that is only known to be one of those, as on a grid.
        restart: How to get a new identity.
        conditions: By default there is one.
    """

    def __init__(
        self,
        tables: Transitions,
        intended: ArrayLike = 0,
        misconduct: ArrayLike = False,
        waits: Waits | None = None,
        spreads: ArrayLike | None = None,
        restart: Restart | None = None,
        conditions: Conditions | None = None,
    ) -> None:
        states, actions = tables.states, tables.actions
        self.tables, self.rewards = tables, tables.expected(tables.rewards)
        self.intended: Integers = np.broadcast_to(intended, states)
        is_intended = np.arange(actions) == self.intended[:, None]
        ranks = np.where(is_intended, np.int8(0), np.add(misconduct, 1, dtype=np.int8))
        # The action in each slot of each state.
        self.slots = np.argsort(ranks, axis=1, kind="stable").astype(np.int8)
        rows = np.arange(states)[:, None] * actions + self.slots
        widths = np.diff(tables.first)[rows].astype(np.uint16)
        self._order = np.lexsort([*widths.T, (ranks == 2).sum(axis=1, dtype=np.uint8)])
        self._rows = rows[self._order]

        of_states, drift = conditions or Conditions(0, [[1.0]])
        self._conditions = np.broadcast_to(of_states, states)[self._order]
        self._drift = np.array(drift, dtype=np.float64)
        exits = np.reshape(waits.exits if waits else np.zeros(0, int), (-1, len(self._drift)))
        members = np.zeros((0, 1), int) if spreads is None else np.asarray(spreads)
        self._padded = -(-states // BLOCK) * BLOCK
        # Where the value of each state and node is kept.
        self.places: Targets = np.empty(states + exits.size + len(members), dtype=np.uint32)
        self.places[self._order] = np.arange(states)
        self.places[states:] = self._padded + np.arange(exits.size + len(members))
        self.blocks = self._laid_out(widths[self._order])
        self._hold, self._restart_cost = waits.steps if waits else 0, restart.cost if restart else 0
        self._nodes = induction.Nodes(
            self.places[exits],
            np.zeros((0, 0, 0)),
            np.ascontiguousarray(self.places[members].T),
            self.places[np.broadcast_to(restart.starts if restart else 0, len(self._drift))],
            self._padded,
        )

    def _laid_out(self, widths: Integers) -> induction.Blocks:
        widest = np.maximum.reduceat(widths, np.arange(0, len(widths), BLOCK), axis=0)
        first_line = np.append(0, widest.cumsum(dtype=np.int64))
        shape = first_line[-1], BLOCK
        blocks = induction.Blocks(first_line, np.zeros(shape, np.uint32), np.zeros(shape))
        induction.fill_blocks(self.tables, self._rows, self.places, blocks)
        return blocks

    def payoffs(self, moves: Moves, rewards: Floats) -> Payoffs:
        """These moves and expected rewards, laid out for a sweep."""
        states, actions = self._rows.shape
        by_slot = np.full((self._padded, actions), -np.inf)
        if moves.actions is None:
            by_slot[:states, 0] = rewards.ravel()[self._rows[:, 0]]
        else:
            by_slot[:states] = np.where(moves.actions, rewards, -np.inf).ravel()[self._rows]
        by_block = np.ascontiguousarray(by_slot.reshape(-1, BLOCK, actions).transpose(0, 2, 1))
        restarts = np.full((len(self._drift), 0 if moves.restarts is None else states), -np.inf)
        if moves.restarts is not None:
            allowed = np.flatnonzero(np.broadcast_to(moves.restarts, states)[self._order])
            restarts[self._conditions[allowed], allowed] = 0
        return Payoffs(by_block, by_block.max(axis=2) > -np.inf, restarts)

    def blank_plan(self, rounds: int) -> "Plan":
        """A plan of intended play, for `value` to fill in."""
        by_condition = rounds, len(self._drift)
        choices = np.zeros((rounds, self._padded + self._nodes.exits.size), dtype=np.int8)
        fresh, leaving = np.zeros(by_condition, np.int8), np.zeros(by_condition, np.int64)
        return Plan(self.places, self.slots, Decisions(choices, fresh, leaving))

    def value(
        self,
        rounds: int,
        moves: Moves = AS_INTENDED,
        aftermath: int = 0,
        later_moves: Moves = AS_INTENDED,
        *,
        start: int = 0,
        side: float = -1.0,
        rewards: ArrayLike | None = None,
        final: ArrayLike = 0.0,
        plan: "Plan | None" = None,
        follows_plan: bool = False,
    ) -> float:
        """The best expected return, by backward induction.

        Args:
            rounds: The steps of the episode.
            moves: What the peer may do in them.
            aftermath: How many steps follow.
            later_moves: What it may do in those. It may restart only if `moves` allows some.
            start: The state in which it begins.
            side: With spreads, 1 gives an upper bound and -1 a lower one.
            rewards: Expected rewards in place of its own, broadcast to `[states, actions]`.
            final: What each state is worth after the last step. A wait is worth nothing then.
            plan: A blank one of `rounds` steps, which is filled in with the best play.
            follows_plan: Follow the plan instead. It must not restart, and `moves` must allow it.
        """
        steps, (states, actions) = rounds + aftermath, self._rows.shape
        restart_steps = steps if later_moves.restarts is not None else rounds
        terms = {"rounds": rounds, "steps": steps, "hold": min(self._hold, steps), "side": side}
        terms |= {"restart_steps": restart_steps * (moves.restarts is not None)}
        terms |= {"restart_cost": self._restart_cost, "follows_plan": follows_plan}
        paid = np.broadcast_to(self.rewards if rewards is None else rewards, (states, actions))
        in_episode = self.payoffs(moves, paid)
        in_aftermath = self.payoffs(later_moves, paid) if aftermath else in_episode
        nodes = self._nodes._replace(drifts=_powers(self._drift, min(self._hold, steps)))
        values = np.zeros((2, self._padded + len(self.places) - states))
        values[steps % 2, self.places[:states]] = final
        history = np.zeros((len(nodes.drifts), *nodes.exits.shape))
        renewals = np.zeros((steps, len(self._drift)))
        scratch = induction.Scratch(values, np.zeros(BLOCK), history, renewals)
        decisions = (plan or self.blank_plan(0)).decisions
        packed = one_record(induction.TERMS, None, terms)
        induction.induct(packed, self.blocks, in_episode, in_aftermath, nodes, scratch, decisions)
        return float(values[0, self.places[start]])


def _powers(matrix: Floats, highest: int) -> Floats:
    """The powers from 0 to `highest`, by doubling."""
    powers = np.eye(len(matrix))[None]
    while len(powers) <= highest:
        powers = np.concatenate([powers, powers @ (powers[-1] @ matrix)])
    return powers[: highest + 1]


@dataclass(frozen=True, eq=False)
class Plan:
    """What to do at each step of an episode."""

    places: Targets
    slots: induction.Choices
    decisions: Decisions

    @property
    def rounds(self) -> int:
        return len(self.decisions.choices)

    def first(self, rounds: int) -> "Plan":
        """The plan of its first steps."""
        return replace(self, decisions=Decisions._make(each[:rounds] for each in self.decisions))

    def with_actions(self, steps: slice, actions: Integers) -> "Plan":
        """A copy that takes these actions, one for each state, in those steps."""
        choices, states = self.decisions.choices.copy(), self.places[: len(actions)]
        row = np.zeros(choices.shape[1], dtype=np.int8)
        row[states] = (self.slots == actions[:, None]).argmax(axis=1)
        choices[steps] = row
        return replace(self, decisions=self.decisions._replace(choices=choices))

    def actions(self, step: int, states: Integers) -> Integers:
        """The action in each of these states, or `RESTART`."""
        slots = self.decisions.choices[step, self.places[states]]
        return np.where(slots == RESTART, RESTART, self.slots[states, slots]).astype(np.int64)

    def actions_after_restart(self, step: int, starts: Integers, conditions: Integers) -> Integers:
        """The action of a peer that restarts now under this condition, and so is in that start."""
        return np.array(self.slots[starts, self.decisions.fresh[step, conditions]], dtype=np.int64)

    def leaves_wait(self, step: int, waits: Integers, began: Integers) -> Masks:
        """Whether to restart now in these waits, given as targets, which `began` at those steps."""
        conditions = (waits - len(self.slots)) % self.decisions.leaving.shape[1]
        is_left = self.decisions.choices[began, self.places[waits]] == RESTART
        leaves: Masks = is_left & (self.decisions.leaving[began, conditions] <= step)
        return leaves
