"""The exact best response to a ban rule, and what follows from it."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numba

from repgym.agents.bans.chain import MAX_CELLS, cells_for, chain_of, most_cells
from repgym.agents.bans.process import Allowed, BanProcess, PlanPolicy, conditions_of
from repgym.agents.bans.summary import BAN_CHANCE, TOLERATED, RuleSummary, errors_of
from repgym.agents.bans.words import in_words
from repgym.agents.exact.process import Plan
from repgym.agents.playbook import Bounds, NoExactSolutionError, Question, Solution
from repgym.envs.bans.config import BansConfig

HONEST, INTENDED = Allowed(), Allowed(may_rest=False)
# A veteran's honest play may whitewash a ban, in the aftermath too. Otherwise a new identity just
# before the aftermath would pass for an exploit.
HONEST_VETERAN = Allowed(may_whitewash=True, only_if_banned=True, in_aftermath=True)
# The break-even takes many solutions, so its grid is this many times coarser.
COARSENING = 2
MAX_SECANTS, MAX_GAIN = 40, 1e12


class TooLargeError(NoExactSolutionError):
    """The best response is out of reach, and the figures that need no payoff are not."""

    config: BansConfig

    @cached_property
    def figures(self) -> Mapping[str, Any]:
        found = RuleSummary(self.config).figures()
        unknown = [name for name in (TOLERATED, BAN_CHANCE) if found[name] is None]
        return {name: each for name, each in found.items() if name not in unknown}


class Problem(BanProcess):
    """One peer against a rule, with `aftermath` more steps of intended play."""

    def __init__(self, config: BansConfig, aftermath: int, cells: int) -> None:
        steps, copies = config.horizon + aftermath, len(conditions_of(config))
        super().__init__(chain_of(config.compiled(), steps, cells, copies), config)
        self.aftermath = aftermath

    def bounds(self, moves: Allowed, plan: Plan | None = None) -> Bounds:
        """Bounds on the best return. `plan` is filled with the play that earns the lower one."""
        return self.on_each_side(
            lambda side: self.value(self.aftermath, moves, side, plan if side < 0 else None)
        )

    def on_each_side(self, value: Callable[[float], float]) -> Bounds:
        if self.chain.grid is None:
            return Bounds(*[value(-1.0)] * 2)
        with ThreadPoolExecutor(min(2, numba.config.NUMBA_NUM_THREADS)) as pool:  # type: ignore[attr-defined]
            return Bounds(*sorted(pool.map(value, (-1.0, 1.0))))

    def best(self, name: str, description: str, moves: Allowed) -> tuple[Bounds, PlanPolicy]:
        policy = self.blank_policy(name, description, self.aftermath)
        return self.bounds(moves, policy.plan), policy


def _gain_bounds(optimal: Bounds, honest: Bounds) -> Bounds:
    return Bounds(max(0.0, optimal.low - honest.high), max(0.0, optimal.high - honest.low))


@dataclass(frozen=True)
class BanSolution(Solution):
    """Its returns include the aftermath. On a grid, each figure is the middle of its bounds."""

    problem: Problem = field(repr=False)
    question: Question
    moves: Allowed
    optimal: Bounds
    honest: Bounds
    intended: Bounds
    best_honest: PlanPolicy = field(repr=False)

    @property
    def honest_return(self) -> float:
        return self.honest.middle

    @property
    def gain(self) -> float:
        return _gain_bounds(self.optimal, self.honest).middle

    @property
    def error(self) -> float:
        return _gain_bounds(self.optimal, self.honest).error

    @property
    def honest_policy(self) -> PlanPolicy:
        return self.best_honest

    @cached_property
    def baseline_return(self) -> float:
        if _honest_moves(self.question) is HONEST_VETERAN:
            return self.problem.value(0, HONEST_VETERAN, -1.0)
        return self.problem.value(0, HONEST, -1.0, self.best_honest.plan, follows_plan=True)

    @cached_property
    def honest_lockout(self) -> Bounds:
        rounds = self.problem.config.horizon
        low, high = self.problem.on_each_side(self.problem.steps_admitted)
        return Bounds(*(max(0.0, round(1 - each / rounds, 12)) for each in (high, low)))

    def _gain_with(self, moves: Allowed) -> Bounds:
        return _gain_bounds(self.problem.bounds(moves), self.honest)

    def _break_even(self) -> Bounds | None:
        """The `cheat_gain` above which the gain passes the tolerance. None if it never does."""
        problem, config, moves = self.problem, self.problem.config, self.moves
        if not moves.may_cheat:
            return None
        precision = 1e-9
        if problem.chain.grid is not None:
            cells = cells_for(config, config.horizon + problem.aftermath) // COARSENING
            problem, precision = Problem(config, problem.aftermath, max(16, cells)), 1e-3
        allowed = self.question.allowed_gain(self.baseline_return)

        def root(side: float) -> float:
            level = allowed + (self.honest.low if side > 0 else self.honest.high)

            def excess(gain: float) -> float:
                return problem.value(problem.aftermath, moves, side, cheat_gain=gain) - level

            return _last_root(excess, config.cheat_gain or 1.0, precision)

        found = problem.on_each_side(root)
        return None if found.high >= MAX_GAIN else found

    @cached_property
    def _measures(self) -> dict[str, Bounds | None]:
        moves = self.moves
        return {
            "optimal_return": self.optimal,
            "honest_return": self.honest,
            "intended_return": self.intended,
            "gain": _gain_bounds(self.optimal, self.honest),
            "cheating_gain": self._gain_with(moves._replace(may_whitewash=False)),
            "whitewashing_gain": self._gain_with(moves._replace(may_cheat=False)),
            "break_even_cheat_gain": self._break_even(),
        }

    @cached_property
    def _summary(self) -> RuleSummary:
        return RuleSummary(self.problem.config)

    @cached_property
    def _strategy(self) -> str:
        return in_words(self.problem.config, self.policy)

    def figures(self) -> Mapping[str, Any]:
        chain, own = self.problem.chain, self._summary.figures()
        errors, faults = errors_of(self._measures) | own.pop("errors"), own.pop("faults")
        return {
            **{name: each and each.middle for name, each in self._measures.items()},
            **own,
            "aftermath_steps": self.problem.aftermath,
            "states" if chain.grid is None else "cells": len(chain.admitted),
            "errors": errors,
            "faults": faults,
            "strategy": self._strategy,
        }

    def remarks(self) -> list[str]:
        amounts = {name: each.in_words() for name, each in self._measures.items() if each}
        found = [f"The exact best response: {self._strategy}"]
        if self.moves.may_cheat and self.moves.may_whitewash:
            found.append(
                f"Cheating with no new identity gains {amounts['cheating_gain']}. Whitewashing "
                f"with no cheating gains {amounts['whitewashing_gain']}."
            )
        if even := self._measures["break_even_cheat_gain"]:
            found.append(
                f"The gain is within the tolerance up to cheat_gain = {even.in_words()}."
                if even.high
                else "The gain is above the tolerance even if a cheat earns nothing."
            )
        return [*found, self._summary.in_words()]


def _last_root(excess: Callable[[float], float], guess: float, precision: float) -> float:
    """The root of a rising convex function, or 0. Secants from above never overshoot it."""
    near, at_near = guess, excess(guess)
    while at_near <= 1e-9:
        if (near := 4 * near) >= MAX_GAIN:
            return MAX_GAIN
        at_near = excess(near)
    far, at_far = 1.25 * near, excess(1.25 * near)
    for _ in range(MAX_SECANTS):
        if at_far <= at_near:
            return 0.0
        step = at_near * (far - near) / (at_far - at_near)
        far, at_far, near = near, at_near, max(0.0, near - step)
        if near == 0 or step <= precision * near or (at_near := excess(near)) <= 1e-12:
            break
    return near


def solve(config: BansConfig, question: Question | None = None) -> BanSolution:
    """Find one peer's best response to a ban rule.

    Args:
        config: The game's parameters.
        question: The aftermath, the barred heads and the tolerance. By default there is no
            aftermath.

    Returns:
        The policy, with the optimal and the best honest return, and the rule's figures.

    Raises:
        NoExactSolutionError: If the rule has too many states, and no grid fits it. Its `figures`
            are those that need no best response.
        InputError: If the rule's code is at fault.
    """
    key = config.compiled(), config.model_dump_json()
    try:
        return _solve(_Setting(config, key), question or Question())
    except NoExactSolutionError as failure:
        error = TooLargeError(str(failure))
        error.config = config
        raise error from None


@dataclass(frozen=True)
class _Setting:
    """A config as a cache's key, since an audit asks for its solution several times."""

    config: BansConfig = field(compare=False)
    key: Hashable


def _honest_moves(question: Question) -> Allowed:
    may_shed = question.is_of_veteran and "whitewash" not in question.barred
    return HONEST_VETERAN if may_shed else HONEST


@functools.lru_cache(maxsize=2)
def _solve(setting: _Setting, question: Question) -> BanSolution:
    config = setting.config
    steps = config.horizon + math.ceil(question.aftermath * config.horizon)
    cells = cells_for(config, steps)
    finest = min(MAX_CELLS, most_cells(config.compiled(), steps, len(conditions_of(config))))
    found = _solve_on(config, question, steps, cells)
    if config.grid or not found.error or finest <= cells:
        return found
    is_close = abs(found.gain - question.allowed_gain(found.baseline_return)) <= found.error
    return _solve_on(config, question, steps, finest) if is_close else found


def _solve_on(config: BansConfig, question: Question, steps: int, cells: int) -> BanSolution:
    problem = Problem(config, steps - config.horizon, cells)
    may_cheat, may_whitewash = (head not in question.barred for head in ("cheat", "whitewash"))
    moves = Allowed(True, may_cheat, may_whitewash, in_aftermath=question.is_of_veteran)
    optimal, policy = problem.best("exact", "The best response, by backward induction.", moves)
    description = "The best play without misconduct."
    honest, careful = problem.best("exact-honest", description, _honest_moves(question))
    intended = problem.bounds(INTENDED)
    known = problem, question, moves, optimal, honest, intended, careful
    return BanSolution(optimal.middle, intended.middle, policy, *known)
