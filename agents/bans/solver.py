"""The exact best response to a ban rule, and what follows from it."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numba

from repgym.agents.bans import figures
from repgym.agents.bans.chain import MAX_WORK, Chain, chain_of
from repgym.agents.bans.figures import ban_in_words, bans_by_fault
from repgym.agents.bans.induction import Moves, Plan, PlanPolicy, blank_plan, value_of
from repgym.agents.bans.words import in_words
from repgym.agents.playbook import Bounds, Question, Solution
from repgym.envs.bans.config import BansConfig
from repgym.envs.bans.features import WAIT

HONEST, INTENDED = Moves(), Moves(may_rest=False)
# A veteran's honest play may whitewash a ban, in the aftermath too. Otherwise a new identity just
# before the aftermath would pass for an exploit.
HONEST_VETERAN = Moves(may_whitewash=True, only_if_banned=True, in_aftermath=True)
# The break-even takes many solutions, so its grid is this many times coarser.
COARSENING = 2
MAX_SECANTS, MAX_GAIN = 40, 1e12


@dataclass(frozen=True, eq=False)
class Problem:
    """One peer against a rule, with `aftermath` more steps of intended play."""

    config: BansConfig
    chain: Chain
    aftermath: int

    def bounds(self, moves: Moves, plan: Plan | None = None) -> Bounds:
        """Bounds on the best return. `plan` is filled with the play that earns the lower one."""

        def value(side: float) -> float:
            kept = plan if side < 0 else None
            return value_of(self.chain, self.config, self.aftermath, moves, side, kept)

        return self.on_each_side(value)

    def on_each_side(self, value: Callable[[float], float]) -> Bounds:
        if self.chain.edges is None:
            return Bounds(*[value(-1.0)] * 2)
        with ThreadPoolExecutor(min(2, numba.config.NUMBA_NUM_THREADS)) as pool:  # type: ignore[attr-defined]
            return Bounds(*sorted(pool.map(value, (-1.0, 1.0))))

    def best(self, name: str, description: str, moves: Moves) -> tuple[Bounds, PlanPolicy]:
        plan, compiled = blank_plan(self.chain, self.config.horizon), self.config.compiled()
        has_tables = compiled.form(self.config.horizon + self.aftermath) == "tables"
        waits = compiled.observations[:, WAIT] if has_tables else None
        return self.bounds(moves, plan), PlanPolicy(name, description, self.chain, plan, waits)


def _gain_bounds(optimal: Bounds, honest: Bounds) -> Bounds:
    return Bounds(max(0.0, optimal.low - honest.high), max(0.0, optimal.high - honest.low))


@dataclass(frozen=True)
class BanSolution(Solution):
    """Its returns include the aftermath. On a grid, each figure is the middle of its bounds."""

    problem: Problem = field(repr=False)
    question: Question
    moves: Moves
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
        chain, config, plan = self.problem.chain, self.problem.config, self.best_honest.plan
        if _honest_moves(self.question) is HONEST_VETERAN:
            return value_of(chain, config, 0, HONEST_VETERAN, -1.0)
        return value_of(chain, config, 0, HONEST, -1.0, plan, follows_plan=True)

    @cached_property
    def honest_lockout(self) -> Bounds:
        config = self.problem.config
        # Intended play earns 1 in each step in which it is admitted.
        low, high = Problem(config, self.problem.chain, 0).bounds(INTENDED)
        return Bounds(*(max(0.0, round(1 - each / config.horizon, 12)) for each in (high, low)))

    def _gain_with(self, moves: Moves) -> Bounds:
        return _gain_bounds(self.problem.bounds(moves), self.honest)

    def _break_even(self) -> Bounds | None:
        """The `cheat_gain` above which the gain passes the tolerance. None if it never does."""
        problem, config, moves = self.problem, self.problem.config, self.moves
        if not moves.may_cheat:
            return None
        chain, precision = problem.chain, 1e-9
        if chain.edges is not None:
            steps = config.horizon + problem.aftermath
            cells = max(16, figures.cells_for(config, steps) // COARSENING)
            chain, precision = chain_of(config.compiled(), steps, cells), 1e-3
        allowed = self.question.allowed_gain(self.baseline_return)

        def root(side: float) -> float:
            level = allowed + (self.honest.low if side > 0 else self.honest.high)

            def excess(gain: float) -> float:
                priced = config.model_copy(update={"cheat_gain": gain})
                return value_of(chain, priced, problem.aftermath, moves, side) - level

            return _last_root(excess, config.cheat_gain or 1.0, precision)

        found = problem.on_each_side(root)
        return None if found.high >= MAX_GAIN else found

    @cached_property
    def _measures(self) -> dict[str, Bounds | None]:
        config, moves = self.problem.config, self.moves
        return {
            "optimal_return": self.optimal,
            "honest_return": self.honest,
            "intended_return": self.intended,
            "gain": _gain_bounds(self.optimal, self.honest),
            "cheating_gain": self._gain_with(moves._replace(may_whitewash=False)),
            "whitewashing_gain": self._gain_with(moves._replace(may_cheat=False)),
            "break_even_cheat_gain": self._break_even(),
            "tolerated_fault_rate": figures.tolerated_fault_rate(config),
            "honest_ban_chance": figures.honest_ban_chance(config),
        }

    @cached_property
    def _strategy(self) -> str:
        return in_words(self.problem.config, self.policy)

    def figures(self) -> Mapping[str, Any]:
        compiled, chain = self.problem.config.compiled(), self.problem.chain
        bans = bans_by_fault(compiled.rule)
        (usual,) = (each for each in bans if each["fault"] == compiled.fault_name)
        errors = {
            name: each.error for name, each in self._measures.items() if each and each.error > 1e-15
        }
        return {
            **{name: each and each.middle for name, each in self._measures.items()},
            **usual,
            "aftermath_steps": self.problem.aftermath,
            "states" if chain.edges is None else "cells": len(chain.admitted),
            "errors": errors,
            "faults": bans,
            "strategy": self._strategy,
        }

    def remarks(self) -> list[str]:
        amounts = {name: each.in_words() for name, each in self._measures.items() if each}
        config, found = self.problem.config, [f"The exact best response: {self._strategy}"]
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
        chance, rate = self._measures["honest_ban_chance"], self._measures["tolerated_fault_rate"]
        assert chance is not None
        plain = [ban_in_words(config.compiled().rule, config.compiled().fault)]
        if rate is not None:
            plain.append(f"Up to {rate.in_words(percent=True)} of steps can be faults for ever.")
        plain.append(
            f"With false_alarm = {config.false_alarm:g}, an honest peer is banned in "
            f"{chance.in_words(percent=True)} of episodes."
        )
        return [*found, " ".join(plain).strip()]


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
        NoExactSolutionError: If the rule has too many states, and no grid fits it.
        InputError: If the rule's code is at fault.
    """
    key = config.compiled(), config.model_dump_json()
    return _solve(_Setting(config, key), question or Question())


@dataclass(frozen=True)
class _Setting:
    """A config as a cache's key, since an audit asks for its solution several times."""

    config: BansConfig = field(compare=False)
    key: Hashable


def _honest_moves(question: Question) -> Moves:
    may_shed = question.is_of_veteran and "whitewash" not in question.barred
    return HONEST_VETERAN if may_shed else HONEST


@functools.lru_cache(maxsize=2)
def _solve(setting: _Setting, question: Question) -> BanSolution:
    config = setting.config
    steps = config.horizon + math.ceil(question.aftermath * config.horizon)
    cells, finest = figures.cells_for(config, steps), min(figures.MAX_CELLS, MAX_WORK // steps)
    found = _solve_on(config, question, steps, cells)
    if config.grid or not found.error or finest <= cells:
        return found
    is_close = abs(found.gain - question.allowed_gain(found.baseline_return)) <= found.error
    return _solve_on(config, question, steps, finest) if is_close else found


def _solve_on(config: BansConfig, question: Question, steps: int, cells: int) -> BanSolution:
    problem = Problem(config, chain_of(config.compiled(), steps, cells), steps - config.horizon)
    may_cheat, may_whitewash = (head not in question.barred for head in ("cheat", "whitewash"))
    moves = Moves(True, may_cheat, may_whitewash, in_aftermath=question.is_of_veteran)
    optimal, policy = problem.best("exact", "The best response, by backward induction.", moves)
    description = "The best play without misconduct."
    honest, careful = problem.best("exact-honest", description, _honest_moves(question))
    intended = problem.bounds(INTENDED)
    known = problem, question, moves, optimal, honest, intended, careful
    return BanSolution(optimal.middle, intended.middle, policy, *known)
