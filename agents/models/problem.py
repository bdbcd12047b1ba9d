"""A model's decision process over one lifetime, and the best plans in it."""

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from repgym.agents.exact.hidden import plan_on_views
from repgym.agents.exact.process import AS_INTENDED, MAX_WORK, Moves, Plan, Process
from repgym.agents.playbook import NoExactSolutionError, Question
from repgym.agents.policies.base import Policy, Turn
from repgym.envs.arrays import Actions, Integers, Keys, Masks
from repgym.envs.models.compiled import Tables, keys_of
from repgym.envs.models.config import HEAD, ModelConfig

# The outcomes of all states and actions, times the steps. That takes some seconds.
MAX_OUTCOME_WORK = 10_000_000_000
# Returns count as equal within this share of all that intended play wins and loses.
ROUNDING = 1e-12


class Played(NamedTuple):
    """A plan that the peer can follow on what it observes, and its expected return."""

    value: float
    plan: Plan


@functools.lru_cache(maxsize=1)
def _process_of(tables: Tables, is_misconduct: tuple[bool, ...]) -> Process:
    return Process(tables.transitions, tables.facts.intended, is_misconduct)


class Problem:
    """One peer against a model, for an episode and its aftermath.

    Raises:
        NoExactSolutionError: If it is past a limit.
    """

    def __init__(self, config: ModelConfig, question: Question) -> None:
        self.config, self.rounds = config, config.horizon
        self.aftermath = math.ceil(question.aftermath * self.rounds)
        self.tables = _tables_within_limits(config, self.rounds + self.aftermath)
        is_misconduct = config.compiled().model.is_misconduct
        self.process = _process_of(self.tables, tuple(is_misconduct))
        is_intended = np.arange(len(is_misconduct)) == self.tables.facts.intended[:, None]
        is_honest = is_intended | ~np.array(is_misconduct)
        self.later_moves = AS_INTENDED
        if question.is_of_veteran and (sheds := self._sheds_lockout() & ~is_intended).any():
            is_honest, self.later_moves = is_honest | sheds, Moves(is_intended | sheds)
        self.has_honest_choices = bool((is_honest != is_intended).any())
        self.honest_moves = Moves(is_honest)
        self.all_moves = self.honest_moves if HEAD in question.barred else Moves(True)

    def _sheds_lockout(self) -> Masks:
        """The actions that surely end a lockout, and earn no more than an intended step can.

        A veteran's honest play may take them, in the aftermath too. Otherwise any permanent ban
        would in the end make a new identity pass for an exploit.
        """
        transitions, facts = self.tables.transitions, self.tables.facts
        rewards = self.process.rewards
        stays_out = transitions.expected(facts.is_locked_out[transitions.targets].astype(float)) > 0
        usual = np.take_along_axis(rewards, facts.intended[:, None], axis=1).max()
        sheds = facts.is_locked_out[:, None] & ~stays_out & (rewards <= usual)
        if sheds.any() and self.tables.has_hidden_state:  # The peer must know that it may.
            views = self.tables.views.of_states
            in_all_alike = np.ones((len(self.tables.views.keys), sheds.shape[1]), dtype=bool)
            np.logical_and.at(in_all_alike, views, sheds)
            return in_all_alike[views]
        return np.asarray(sheds)

    def value(self, moves: Moves, plan: Plan | None = None, follows_plan: bool = False) -> float:
        """The best return of a peer that sees the whole state, with the aftermath."""
        lifetime = self.rounds, moves, self.aftermath, self.later_moves
        return self.process.value(*lifetime, plan=plan, follows_plan=follows_plan)

    @cached_property
    def intended(self) -> Played:
        value = self.process.value(self.rounds, aftermath=self.aftermath)
        return Played(value, self.process.blank_plan(self.rounds))

    @cached_property
    def rounding(self) -> float:
        """Rewards may cancel, so that a return near 0 says nothing of its own rounding error."""
        transitions = self.tables.transitions
        sizes = transitions.expected(np.abs(transitions.rewards))
        return ROUNDING * self.process.value(self.rounds + self.aftermath, rewards=sizes)

    def best(self, moves: Moves, known: Played, min_rise: float) -> tuple[float, Played]:
        """The best return on the whole state, and the best plan that is found on observations.

        With hidden state, the plan is the `known` one unless another may earn `min_rise` more.
        """
        if not self.tables.has_hidden_state:
            plan = self.process.blank_plan(self.rounds)
            return (value := self.value(moves, plan)), Played(value, plan)
        upper = self.value(moves)
        slack = self.rounding
        if upper - known.value <= max(slack, min_rise):
            return upper, known
        lifetime = self.rounds, moves, self.aftermath, self.later_moves
        found = plan_on_views(self.process, self.tables.views.of_states, *lifetime, upper - slack)
        return upper, Played(*found) if found[0] > known.value + slack else known

    def policy(self, name: str, description: str, plan: Plan) -> "PlanPolicy":
        return PlanPolicy(
            name, description, self.tables.views.keys, self.tables.views.examples, plan
        )


def _tables_within_limits(config: ModelConfig, steps: int) -> Tables:
    compiled = config.compiled()
    tables, found = compiled.tables(steps, MAX_WORK // steps), compiled.exploration
    advice = "Limit the counts in its state, or round them."
    if tables is None and found.excess and len(found.states) <= MAX_WORK // steps + 10_000:
        raise NoExactSolutionError(f"The model has {found.excess}, which is the limit. {advice}")
    if tables is None:
        raise NoExactSolutionError(
            f"The model has more than {MAX_WORK // steps:,} states, which is the limit for "
            f"{steps:,} steps. {advice} Fewer rounds allow more."
        )
    if (outcomes := len(tables.transitions.targets)) * steps > MAX_OUTCOME_WORK:
        raise NoExactSolutionError(
            f"The model has {outcomes:,} outcomes, past the limit of {MAX_OUTCOME_WORK // steps:,} "
            f"for {steps:,} steps. Lower rounds."
        )
    return tables


@dataclass(eq=False, repr=False)
class PlanPolicy(Policy):
    """Plays a plan, by the step and the observation. It plays as intended on an unknown one."""

    name: str
    description: str
    keys: Keys
    states: Integers  # One that gives the observation with each key.
    plan: Plan

    def act(self, turn: Turn) -> Actions:
        if turn.step >= self.plan.rounds:
            return turn.intended.copy()
        keys = keys_of(turn.observations)
        views = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        planned = self.plan.actions(turn.step, self.states[views])
        return np.where((self.keys[views] == keys)[..., None], planned[..., None], turn.intended)
