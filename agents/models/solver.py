"""The exact best response to a user's model, and what follows from it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from repgym.agents.models.problem import Played, Problem
from repgym.agents.models.rules import ShortRules, short_rules
from repgym.agents.playbook import Bounds, Question, Solution
from repgym.agents.policies.base import Policy
from repgym.agents.policies.rules import Ending, Rule
from repgym.envs.models.config import ModelConfig


@dataclass(frozen=True)
class ModelSolution(Solution):
    """Its returns include the aftermath.

    With hidden state, `optimal_return` is that of an attacker who sees it, so `gain` is an upper
    bound. `policy` plays on what the peer observes, and earns `policy_return`.

    Attributes:
        informed_honest_return: The best honest return of a peer that sees the whole state.
    """

    problem: Problem = field(repr=False)
    attack: Played = field(repr=False)
    honest: Played = field(repr=False)
    informed_honest_return: float
    baseline: float

    is_from_games_tables: ClassVar[bool] = True

    @property
    def honest_return(self) -> float:
        return self.honest.value

    @property
    def policy_return(self) -> float:
        return self.attack.value

    @property
    def states(self) -> int:
        return self.problem.tables.transitions.states

    @property
    def gain(self) -> float:
        return self._beyond_rounding(self.optimal_return - self.honest_return)

    def _beyond_rounding(self, gain: float) -> float:
        return gain if gain > 0 and gain > self.problem.rounding else 0.0

    @property
    def gain_bounds(self) -> Bounds:
        least = self._beyond_rounding(self.policy_return - self.informed_honest_return)
        return Bounds(min(least, self.gain), self.gain)

    @property
    def is_informed(self) -> bool:
        return self.problem.tables.has_hidden_state

    @property
    def baseline_return(self) -> float:
        return self.baseline

    @cached_property
    def honest_policy(self) -> Policy:
        description = "The best play without misconduct."
        return self.problem.policy("exact-honest", description, self.honest.plan)

    @cached_property
    def honest_lockout(self) -> Bounds:
        problem, is_out = self.problem, self.problem.tables.facts.is_locked_out
        steps = (
            problem.process.value(problem.rounds, rewards=is_out[:, None]) if is_out.any() else 0
        )
        return Bounds(*[round(steps / problem.rounds, 12)] * 2)

    @cached_property
    def _rules(self) -> ShortRules | None:
        if not self._beyond_rounding(self.policy_return - self.honest_return):
            return None
        return short_rules(self.problem, self.attack, self.honest)

    def as_rules(self) -> tuple[list[Rule], Ending | None] | None:
        found = self._rules
        return (found.rules, found.ending) if found and found.rules else None

    @property
    def _strategy(self) -> str:
        if self._rules is not None:
            return self._rules.summary
        if self.is_informed and self.gain > 0:
            return "No policy that plays on what the peer observes was found to gain by misconduct."
        return "No misconduct adds to the best honest return."

    def figures(self) -> Mapping[str, Any]:
        found = {
            "optimal_return": self.optimal_return,
            "honest_return": self.honest_return,
            "intended_return": self.intended_return,
            "gain": self.gain,
            "policy_return": self.policy_return,
            "min_gain": self.gain_bounds.low,
            "states": self.states,
            "observations": len(self.problem.tables.views.keys),
            "aftermath_steps": self.problem.aftermath,
            "strategy": self._strategy,
        }
        return found | {"rules": [each.text for each in self._rules.rules] if self._rules else []}

    def remarks(self) -> list[str]:
        found = f"The solver covered every state that the model can reach ({self.states:,})."
        if self.is_informed and self.gain_bounds.low < self.gain:
            found += (
                " The peer cannot tell all states apart. An attacker who could would gain at most "
                f"{self.gain:.4g}, and the solver's policy, which plays on what the peer observes, "
                f"gains at least {self.gain_bounds.low:.4g}."
            )
        return [found]


def solve(config: ModelConfig, question: Question | None = None) -> ModelSolution:
    """Find one peer's best response to a model.

    Args:
        config: The model's parameters.
        question: The aftermath and the tolerance. By default there is no aftermath.

    Returns:
        The policy, with the optimal and the best honest return.

    Raises:
        NoExactSolutionError: If the model is past a limit.
        InputError: If its code is at fault.
    """
    # An audit asks for one solution several times. The compiled model tells 1 from True.
    return _solve(config.compiled(), config, question or Question())


@functools.lru_cache(maxsize=2)
def _solve(compiled: object, config: ModelConfig, question: Question) -> ModelSolution:
    problem = Problem(config, question)
    informed_honest, honest = problem.intended.value, problem.intended
    if problem.has_honest_choices:
        informed_honest, honest = problem.best(problem.honest_moves, honest, 0.0)
    rounds, plan = problem.rounds, honest.plan
    baseline = problem.process.value(rounds, problem.honest_moves, plan=plan, follows_plan=True)
    # A veteran's attack is of interest only if it may pass the tolerance.
    wanted = question.allowed_gain(baseline) if question.is_of_veteran else 0.0
    optimal, attack = problem.best(problem.all_moves, honest, wanted)
    description = "The best response, by backward induction."
    if problem.tables.has_hidden_state:
        description = "The best response that the solver found on what the peer observes."
    policy = problem.policy("exact", description, attack.plan)
    known = problem, attack, honest, informed_honest, baseline
    return ModelSolution(optimal, problem.intended.value, policy, *known)
