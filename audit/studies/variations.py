"""The values that a study tries: how a command line gives them, and how results name them."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from repgym.audit.evaluation.formatting import unused_name
from repgym.audit.scenario.keys import parse_assignments, sort_overrides, typed_text
from repgym.audit.scenario.resolved import Scenario
from repgym.envs.errors import InputError, quote
from repgym.envs.mechanisms.names import split_names
from repgym.envs.settings import AUTOMATIC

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
        if (other := places.setdefault(repr(tables), key)) != key:
            raise InputError(f"{quote(other)} and {quote(key)} are one parameter. Give only one.")


def current_value(scenario: Scenario, key: str) -> Any:
    """The scenario's own value of a key, or None if it has none."""
    name, config = key.removeprefix("game."), scenario.config
    table, _, entry = name.partition(".")
    if not entry:
        name = config.aliases.get(name, name)
        given = getattr(config, name, None)
        return config.automatic_values().get(name) if given is None else given
    if table in config.tables:
        return config.automatic_values().get(config.tables[table], {}).get(entry)
    return getattr(getattr(scenario, "settings" if table == "audit" else table, None), entry, None)


def in_words(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={typed_text(value)}" for key, value in values.items())
