"""The parameters that a study may change, and the values that each may take."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from repgym.audit.scenario.resolved import Scenario
from repgym.audit.studies.variations import (
    current_value,
    is_number,
    listed_text,
    listed_values,
    parse_value,
    parse_values,
    require_distinct_keys,
    shown_values,
    split_assignments,
)
from repgym.envs.core import Lever
from repgym.envs.errors import InputError, quote
from repgym.envs.settings import checked_mapping

if TYPE_CHECKING:
    import optuna

EXAMPLE = "identity_cost=0:0.5"
# A range is searched in this many even steps, so that a recommendation is short to write down.
STEPS = 100
MAX_PROBES, RANGE_DIGITS = 200, 4


def parse_search(words: Iterable[str], flag: str = "--search") -> dict[str, Lever]:
    """Read `KEY=LOW:HIGH` and `KEY=A,B,C` words."""
    found: dict[str, Lever] = {}
    for key, text in split_assignments(flag, words, EXAMPLE).items():
        ends = [parse_value(part) for part in text.replace("..", ":").split(":")]
        is_range = len(ends) > 1 and all(map(is_number, ends))
        found[key] = tuple(ends) if is_range else parse_values(key, text)
    return found


class Dimension(NamedTuple):
    """`values` are the choices, or the two ends of a range."""

    key: str
    values: list[Any]
    is_range: bool
    is_whole: bool = False

    @property
    def text(self) -> str:
        """As `parse_search` reads it back."""
        return (":" if self.is_range else ",").join(map(listed_text, shown_values(self.values)))

    def at(self, share: float) -> tuple[Any, Any]:
        """The value this far along, from 0 to below 1, and the same as plain data."""
        if not self.is_range:
            index = int(share * len(self.values))
            return self.values[index], shown_values(self.values)[index]
        low, high = self.values
        if self.is_whole:
            return (int(low) + int(share * (int(high) - int(low) + 1)),) * 2
        decimals = RANGE_DIGITS - math.floor(math.log10(high - low))
        return (min(high, max(low, round(low + share * (high - low), decimals))),) * 2

    def suggest(self, trial: "optuna.Trial") -> tuple[Any, Any]:
        """A value, and the same as plain data."""
        if not self.is_range:
            index = trial.suggest_categorical(self.key, range(len(self.values)))
            return self.values[index], shown_values(self.values)[index]
        low, high = self.values
        value: float
        if self.is_whole:
            value = trial.suggest_int(self.key, int(low), int(high))
        else:
            exact = low + (high - low) * trial.suggest_int(self.key, 0, STEPS) / STEPS
            value = min(high, max(low, float(f"{exact:.12g}")))
        return value, value


def plan_space(base: Scenario, search: Mapping[str, Lever] | None) -> list[Dimension]:
    """Without `search`, those of the game's own levers that this scenario accepts."""
    for key in (search := checked_mapping("search", search)):
        if str(key).startswith(("audit.", "data.")):
            raise InputError(f"{quote(key)} is no part of the mechanism, so it cannot be tuned.")
    if not (space := dimensions(base, search, base.config.levers())):
        raise InputError(f"Say what to search, as in --search {EXAMPLE}.")
    return space


def dimensions(
    base: Scenario, given: Mapping[str, Lever], usual: Mapping[str, Lever]
) -> list[Dimension]:
    """Those that are `given`, which are checked, or else the game's `usual` ones."""
    if not given:
        return [_typed(base, _dimension(key, each)) for key, each in usual.items() if _varies(each)]
    require_distinct_keys(base, given)
    space = [_dimension(key, lever) for key, lever in given.items()]
    return [_typed(_accepting(base, each, space), each) for each in space]


def _varies(lever: Lever) -> bool:
    return bool(lever) if isinstance(lever, list) else lever[0] < lever[1]


def _dimension(key: str, lever: Lever) -> Dimension:
    values = listed_values(key, lever)
    if not isinstance(lever, tuple):
        return Dimension(key, values, is_range=False)
    is_pair = len(lever) == 2 and all(is_number(v) and abs(v) < 1e300 for v in values)
    if not (is_pair and _varies(lever)):
        raise InputError(
            f"{key} = {quote(lever)} is no range. It must be a low end and a higher one."
        )
    return Dimension(key, values, is_range=True)


def _accepting(base: Scenario, dimension: Dimension, space: list[Dimension]) -> Scenario:
    """A scenario with the dimension's last value. Each must go with some values of the others."""
    others = [each for each in space if each is not dimension]
    mixes = itertools.islice(itertools.product(*(each.values for each in others)), MAX_PROBES)
    settings = [{}, *(dict(zip((each.key for each in others), mix, strict=True)) for mix in mixes)]
    for value in dimension.values:
        failures = []
        for setting in settings:
            try:
                scenario = base.varied({**setting, dimension.key: value})
                scenario.require_auditable()
                break
            except InputError as failure:
                failures.append(failure)
        else:
            raise failures[0]
    return scenario


def _typed(scenario: Scenario, dimension: Dimension) -> Dimension:
    """A mechanism's options, and some keywords of a user's game, have no declared type. There 0:1
    is taken for a share."""
    if not dimension.is_range:
        return dimension
    low, high = dimension.values
    is_share = "." in dimension.key.removeprefix("game.") and (
        type(low) is float or high - low <= 1
    )
    config, key = scenario.config, dimension.key.removeprefix("game.")
    field = type(config).model_fields.get(config.aliases.get(key, key))
    if field is not None and field.annotation == int | float:
        is_share = float in (type(low), type(high)) or (low, high) == (0, 1)
    is_whole = type(current_value(scenario, dimension.key)) is int and not is_share
    return dimension._replace(is_whole=is_whole)
