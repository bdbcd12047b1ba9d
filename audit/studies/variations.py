"""The parameters that a study varies, and their values as typed, as checked and as shown."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from repgym.audit.evaluation.formatting import unused_name
from repgym.audit.scenario.keys import parse_assignments, sort_overrides, typed_text
from repgym.audit.scenario.resolved import Scenario
from repgym.envs.core import Lever
from repgym.envs.core.config import TableEntry
from repgym.envs.core.parameters import value_of
from repgym.envs.errors import InputError, quote
from repgym.envs.mechanisms.names import split_names
from repgym.envs.settings import AUTOMATIC

EXAMPLE = "identity_cost=0:0.5"
# A value is refused if it fails with each of this many combinations of the other keys' values.
MAX_COMBINATIONS = 200
# A value from a range is rounded to this many digits of the range's width.
RANGE_DIGITS = 4
# One value of a list: in quotes, in brackets, or up to the next comma.
LISTED = re.compile(r"""(?:"(?:\\.|[^"\\])*"|\[(?:[^\[\]]|\[[^\[\]]*\])*\]|[^,])+""")


def split_assignments(flag: str, words: Iterable[str], example: str) -> dict[str, str]:
    """The text after each `KEY=`."""
    found: dict[str, str] = {}
    for word in words:
        key, equals, text = (part.strip() for part in word.partition("="))
        if not (key and equals and text):
            raise InputError(
                f"{flag} {quote(word)} needs a key and values, as in {flag} {example}."
            )
        if key in found:
            raise InputError(f"{flag} has {quote(key)} twice. Give all its values at once.")
        found[key] = text
    return found


def parse_value(text: str) -> Any:
    return parse_assignments([f"value={text}"])["value"]


def parse_values(key: str, text: str) -> list[Any]:
    """Values with commas between them. One in quotes or brackets may hold commas itself."""
    texts = split_names(text) if key in ("mechanism", "rule") else LISTED.findall(text)
    return [parse_value(each) for each in texts if each.strip()]


def listed_text(value: Any) -> str:
    """A value as `parse_values` reads it back."""
    text = typed_text(value)
    return json.dumps(text) if text is value and "," in text and ":" not in text else text


def listed_values(key: str, values: object) -> list[Any]:
    """What a caller gave, as a list without repeats."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key} = {quote(values)} must be a list of values.")
    plain = [each.tolist() if isinstance(each, np.generic) else each for each in values]
    if not plain:
        raise InputError(f"{key} has no values. Give it at least one.")
    return list({_comparable(each): each for each in plain}.values())


def _comparable(value: object) -> object:
    """Equal for two values only if one repeats the other. An object repeats only itself."""
    if is_number(value):
        return value
    return typed_text(value) if isinstance(value, str | bool | list | tuple) else (id(value),)


def is_number(value: object) -> bool:
    return type(value) in (int, float)


def shown_values(values: Sequence[Any]) -> list[Any]:
    """Each value as plain data. A mechanism or a graph gets a name, numbered if it repeats."""
    shown: list[Any] = []
    for value in values:
        if value is None or isinstance(value, str | bool | int | float | list | tuple):
            shown.append(AUTOMATIC if value is None else value)
            continue
        shown.append(unused_name(typed_text(value).strip('"'), shown))
    return shown


def require_distinct_keys(base: Scenario, keys: Iterable[str]) -> None:
    """Refuse an unknown key, and two names for one parameter."""
    places: dict[str, str] = {}
    for key in keys:
        name = "data.graph" if key in ("graph", "game.graph") else key
        tables = sort_overrides({name: 0}, base.game_type.config_type, {})
        entry = _table_entry(base, key)
        if (other := places.setdefault(entry.name if entry else repr(tables), key)) != key:
            raise InputError(f"{quote(other)} and {quote(key)} are one parameter. Give only one.")


def _table_entry(scenario: Scenario, key: str) -> TableEntry | None:
    """None for a key that is in none of the game's tables, or that another setting must bring."""
    table, _, entry = key.removeprefix("game.").partition(".")
    if entry and table in scenario.config.tables:
        with suppress(InputError):
            return scenario.config.table_entry(table, entry)
    return None


def current_value(scenario: Scenario, key: str) -> Any:
    """The scenario's own value of a key, or None if it has none."""
    table, _, entry = key.removeprefix("game.").partition(".")
    if not entry:
        return value_of(scenario.config, key)
    if table in scenario.config.tables:
        found = _table_entry(scenario, key)
        return found.value if found else None
    return getattr(getattr(scenario, "settings" if table == "audit" else table, None), entry, None)


def in_words(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={typed_text(value)}" for key, value in values.items())


class Choice(NamedTuple):
    """A parameter's value as the scenario takes it, and as plain data for results."""

    value: Any
    shown: Any


@dataclass(frozen=True)
class Dimension:
    """One parameter. `values` are its choices, or the two ends of its range."""

    key: str
    values: list[Any]
    is_range: bool = False
    is_whole: bool = False

    @cached_property
    def shown(self) -> list[Any]:
        return shown_values(self.values)

    @property
    def text(self) -> str:
        """As a command line gives it."""
        return (":" if self.is_range else ",").join(map(listed_text, self.shown))

    def choice(self, index: int) -> Choice:
        return Choice(self.values[index], self.shown[index])

    def at(self, share: float) -> Choice:
        """The value that is this far through its range or its choices, from 0 to below 1."""
        if not self.is_range:
            return self.choice(int(share * len(self.values)))
        low, high = self.values
        if self.is_whole:
            return self.within(int(low) + int(share * (int(high) - int(low) + 1)))
        decimals = RANGE_DIGITS - math.floor(math.log10(high - low))
        return self.within(round(low + share * (high - low), decimals))

    def within(self, number: float) -> Choice:
        """A number of its range, or the nearer end if rounding has taken it outside."""
        low, high = map(int, self.values) if self.is_whole else self.values
        value = min(high, max(low, number))
        return Choice(value, value)


def flags_of(flag: str, space: Iterable[Dimension]) -> list[str]:
    return [word for each in space for word in (flag, f"{each.key}={each.text}")]


def sobol_points(size: int, count: int, seed: int | np.random.Generator) -> list[list[float]]:
    """The start of a scrambled Sobol sequence, so that more points begin with the same ones."""
    from scipy.stats.qmc import Sobol

    # SciPy has called this keyword `rng` only since 1.15.
    points = Sobol(size, seed=seed).random_base2((count - 1).bit_length())
    return list(points[:count].tolist())


def parse_search(words: Iterable[str], flag: str = "--search") -> dict[str, Lever]:
    """Read `KEY=LOW:HIGH` and `KEY=A,B,C` words."""
    found: dict[str, Lever] = {}
    for key, text in split_assignments(flag, words, EXAMPLE).items():
        ends = [parse_value(part) for part in text.replace("..", ":").split(":")]
        is_range = len(ends) > 1 and all(map(is_number, ends))
        found[key] = tuple(ends) if is_range else parse_values(key, text)
    return found


def dimensions(
    base: Scenario, given: Mapping[str, Lever], defaults: Mapping[str, Lever]
) -> list[Dimension]:
    """Those that are `given`, which are checked, or else the game's `defaults`."""
    if not given:
        space = [_dimension(key, each) for key, each in defaults.items() if _varies(each)]
        return [_with_type(base, each) for each in space]
    require_distinct_keys(base, given)
    space = [_dimension(key, lever) for key, lever in given.items()]
    return [_with_type(_require_accepted(base, each, space), each) for each in space]


def _varies(lever: Lever) -> bool:
    return bool(lever) if isinstance(lever, list) else lever[0] < lever[1]


def _dimension(key: str, lever: Lever) -> Dimension:
    values = listed_values(key, lever)
    if not isinstance(lever, tuple):
        return Dimension(key, values)
    is_pair = len(lever) == 2 and all(is_number(v) and abs(v) < 1e300 for v in values)
    if not (is_pair and _varies(lever)):
        raise InputError(
            f"{key} = {quote(lever)} is no range. It must be a low end and a higher one."
        )
    return Dimension(key, values, is_range=True)


def _require_accepted(base: Scenario, dimension: Dimension, space: Sequence[Dimension]) -> Scenario:
    """Refuse a value that goes with no values of the other keys. Gives a scenario that has one."""
    others = [each for each in space if each is not dimension]
    every = itertools.product(*(each.values for each in others))
    mixes = itertools.islice(every, MAX_COMBINATIONS)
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


def _with_type(scenario: Scenario, dimension: Dimension) -> Dimension:
    """Decide whether a range is of whole numbers.

    A mechanism's options, and some keywords of a user's game, have no declared type. For those,
    0:1 is taken to include fractions even if the current value is whole.
    """
    if not dimension.is_range:
        return dimension
    low, high = dimension.values
    config, key = scenario.config, dimension.key.removeprefix("game.")
    field = type(config).model_fields.get(config.aliases.get(key, key))
    if field is not None and field.annotation == int | float:
        has_fractions = float in (type(low), type(high)) or (low, high) == (0, 1)
    elif (entry := _table_entry(scenario, key)) and entry.is_typed:
        has_fractions = False
    else:
        has_fractions = "." in key and (type(low) is float or high - low <= 1)
    is_whole = type(current_value(scenario, dimension.key)) is int and not has_fractions
    return replace(dimension, is_whole=is_whole)
