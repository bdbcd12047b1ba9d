"""A rule made ready to play: as transition tables, as a formula, or by calling the user's code."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from repgym.envs.arrays import Floats, Observations
from repgym.envs.bans import features
from repgym.envs.bans.features import LOOKAHEAD, PYTHON_LOOKAHEAD
from repgym.envs.core import Feature
from repgym.envs.core.layout import highest_bounds
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.score_rules.exploration import RuleGraph, explore
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import FIRST_FAULT
from repgym.envs.score_rules.table import ScoreTable, fades, formula_of

Form = Literal["tables", "formula", "python"]


class CompiledRule:
    """A rule with its usual fault. The attribute `fault` is that fault's event number."""

    def __init__(self, rule: GuardedRule, fault: str | None) -> None:
        if fault is not None and fault not in rule.faults:
            raise InputError(f"fault = {quote(fault)} is unknown. {suggest(fault, rule.faults)}")
        self.rule, self.fault = rule, FIRST_FAULT if fault is None else rule.events.index(fault)
        self.fault_name = rule.events[self.fault]
        # The table, if one score and its counts of steps are its whole state.
        self.formula_table: ScoreTable | None = None
        if rule.table is not None and rule.table.window_seconds is None:
            self.formula_table = rule.table
        self._features: dict[int, tuple[Feature, ...]] = {}

    @cached_property
    def exploration(self) -> RuleGraph | None:
        """The rule's states. None for a table whose score fades, and so is continuous."""
        is_continuous = self.rule.table is not None and fades(self.rule.table)
        return None if is_continuous else explore(self.rule)

    @cached_property
    def observations(self) -> Observations:
        assert self.exploration is not None
        return features.from_exploration(self.exploration, self.fault)

    @property
    def worth(self) -> list[float]:
        """What each fault is worth, relative to the usual one or else the first with a worth."""
        faults = self.rule.faults
        unit = faults[self.fault_name] or next(filter(None, faults.values()), 1.0)
        return [each / unit for each in faults.values()]

    def gains(self, cheat_gain: float) -> Floats:
        """What causing each event earns on top of a step's 1, by its number."""
        worth = [*[0.0] * FIRST_FAULT, *self.worth, *[0.0] * len(self.rule.harmless)]
        return np.array([cheat_gain * each for each in worth])

    def form(self, steps: int) -> Form:
        """How the rule is played in an episode of this length."""
        found = self.exploration
        if found is not None and (found.depth is None or found.depth > steps + LOOKAHEAD):
            return "tables"
        return "python" if self.formula_table is None else "formula"

    def score_range(self, steps: int) -> tuple[float, float]:
        """The lowest and highest score that a table can reach in this many steps."""
        table = self.rule.table
        assert table is not None
        formula = formula_of(table)
        decay = 1 - formula.kept
        rise = table.reward * (min(steps, formula.period / decay) if decay else steps)
        low = min(formula.line, formula.rest) - formula.most
        high = max(formula.start, formula.rest) + rise
        return max(formula.floor, low), min(formula.ceiling, high)

    def features(self, steps: int) -> tuple[Feature, ...]:
        if steps not in self._features:
            self._features[steps] = self._bounded_features(steps)
        return self._features[steps]

    def _bounded_features(self, steps: int) -> tuple[Feature, ...]:
        form, hold = self.form(steps), self.rule.hold
        if form == "python":
            low = [0, 0, 0, -math.inf, -math.inf, -math.inf, 0]
            high = [1, PYTHON_LOOKAHEAD, 1, math.inf, math.inf, math.inf, 1]
            return features.described(low, high, PYTHON_LOOKAHEAD)
        if form == "formula":
            least, most = self.score_range(steps)
            assert self.formula_table is not None
            terms = formula_of(self.formula_table)
            clock, away = max(1, terms.period - 1), max(1, terms.memory - 1)
            slack = 1e-6 * (most - least or 1.0)  # For rounding.
            low = [0, 0, 0, least - slack, 0, 0, 0]
            high = [1, LOOKAHEAD, hold + 1, most + slack, clock, away, 1]
            return features.described(low, high, LOOKAHEAD)
        assert self.exploration is not None
        rows = self.observations[: self.exploration.within(steps)]
        lowest, highest = rows.min(axis=0), rows.max(axis=0)
        lowest[: features.SCORE], highest[features.WAIT] = 0, highest[features.WAIT] + hold
        highest = highest_bounds(lowest, highest)
        return features.described(lowest.tolist(), highest.tolist(), LOOKAHEAD)
