"""The two kinds of `Chance`: one that goes through every answer, and one that draws."""

import bisect
import itertools
import math
import random
from collections.abc import Mapping, Sequence
from typing import Any

from repgym.envs.errors import InputError
from repgym.envs.tables.exploration import PastLimitError
from repgym.envs.tables.states import shown

MAX_OUTCOMES = 5000
# Chances may miss their range or their sum by this much, through rounding.
ROUNDING = 1e-9


class ChanceError(InputError):
    """A step misused `chance`. The message follows the call of `step`."""


class EveryAnswer:
    """Over repeated calls of one step, gives each sequence of answers once, depth first.

    Attributes:
        probability: That of the answers given in the current call.
        path: For each draw, the answers that are left as (index, chance), the current one last.
    """

    __slots__ = ("_drawn", "path", "probability")

    def __init__(self) -> None:
        self.probability, self._drawn = 1.0, 0
        self.path: list[list[tuple[int, float]]] = []

    def __call__(self, probability: float) -> bool:
        if not 0 < probability < 1:
            return _is_certain(probability)
        if self._drawn == len(self.path):
            self._branch([(1, 1.0 - float(probability)), (0, float(probability))])
        return self._answer() == 0

    def choice(self, values: Sequence[Any], weights: Sequence[float] | None = None) -> Any:
        values = _listed(values)
        if self._drawn == len(self.path):
            if weights is None and len(values) > MAX_OUTCOMES:
                raise PastLimitError
            chances = enumerate(_chances_of(values, weights))
            self._branch([(index, chance) for index, chance in chances if chance][::-1])
        return values[self._answer()]

    def _branch(self, answers: list[tuple[int, float]]) -> None:
        if len(self.path) == MAX_OUTCOMES:
            raise PastLimitError
        self.path.append(answers)

    def _answer(self) -> int:
        index, chance = self.path[self._drawn][-1]
        self._drawn += 1
        self.probability *= chance
        return index

    def advance(self) -> bool:
        """Move on to the next sequence of answers. False if there is none, and it is as new."""
        path, self.probability, self._drawn = self.path, 1.0, 0
        while path and len(path[-1]) == 1:
            path.pop()
        if path:
            path[-1].pop()
        return bool(path)


class DrawnAnswers:
    """Answers one call of a step from uniform draws. If they run out, the first seeds more."""

    __slots__ = ("_draws", "_more", "_seed")

    def __init__(self, draws: list[float]) -> None:
        self._draws, self._seed = draws, draws[-1]
        self._more: random.Random | None = None

    def __call__(self, probability: float) -> bool:
        if not 0 < probability < 1:
            return _is_certain(probability)
        return bool(self._draw() < probability)

    def choice(self, values: Sequence[Any], weights: Sequence[float] | None = None) -> Any:
        values = _listed(values)
        if weights is None:
            return values[int(self._draw() * len(values))]
        bounds = [*itertools.accumulate(_chances_of(values, weights))]
        return values[bisect.bisect_right(bounds, self._draw() * bounds[-1])]

    def _draw(self) -> float:
        if self._draws:
            return self._draws.pop()
        self._more = self._more or random.Random(self._seed)
        return self._more.random()


def _is_certain(probability: float) -> bool:
    if not -ROUNDING <= probability <= 1 + ROUNDING:
        raise ChanceError(f"called chance({shown(probability)}), but a chance is from 0 to 1.")
    return bool(probability >= 1)


def _listed(values: Any) -> Sequence[Any]:
    listed = values if isinstance(values, list | tuple | range) else [*values]
    if isinstance(values, set | frozenset) or not listed:
        raise ChanceError(
            f"gave chance.choice the values {shown(values)}. It needs a list of at least one."
        )
    return listed


def _chances_of(values: Sequence[Any], weights: Any) -> list[float]:
    if weights is None:
        return [1 / len(values)] * len(values)
    if isinstance(weights, Mapping | set | frozenset):
        raise ChanceError(f"gave chance.choice the weights {shown(weights)}. It needs a list.")
    chances = [*map(float, weights)]
    total = math.fsum(chances)
    if len(chances) != len(values):
        fault = f"of which it needs {len(values):,}, one for each value"
    elif not all(each >= -ROUNDING for each in chances):
        fault = "but each must be from 0 to 1"
    elif abs(total - 1) > ROUNDING:
        fault = f"which sum to {total:.10g}, and must sum to 1"
    else:
        return [max(0.0, each) / total for each in chances]
    raise ChanceError(f"gave chance.choice the weights {shown(chances)}, {fault}.")
