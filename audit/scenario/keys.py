"""The keys of a scenario, and how `--set KEY=VALUE` names them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from repgym._wording import unknown_key
from repgym.audit.scenario.settings import AuditSettings
from repgym.envs.core import GameConfig
from repgym.envs.data.options import ReadOptions
from repgym.envs.errors import InputError, quote
from repgym.envs.files.toml_text import parse_toml, toml_item, toml_text
from repgym.envs.mechanisms.names import name_of
from repgym.envs.settings import AUTOMATIC, Settings
from repgym.training.ppo_settings import PPOSettings


class DataSettings(ReadOptions):
    """The `[data]` table of a scenario."""

    ratings: str | None = Field(
        default=None, description="A rating log. In a scenario file, relative to that file."
    )
    fitted_under: str | None = Field(
        default=None,
        description="The mechanism that the log's marketplace ran, under which residents are "
        "fitted. Automatic: ebay.",
    )
    graph: str | None = Field(default=None, description="An overlay, for a game that has one.")
    residents: str | None = Field(
        default=None,
        description="A population's run, or any policy, which all the peers but the seats play.",
    )


COMMON_TABLES: dict[str, type[Settings]] = {
    "audit": AuditSettings,
    "data": DataSettings,
    "ppo": PPOSettings,
}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` words. A value is TOML or, failing that, text."""
    values = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set {quote(assignment)} must be KEY=VALUE, as in --set sales=30.")
        try:
            (values[key],) = parse_toml(f"value = {text}").values()
        except ValueError:
            values[key] = text
    return values


def typed_text(value: Any) -> str:
    """A value as `parse_assignments` reads it back."""
    if value is None:
        return AUTOMATIC
    if isinstance(value, str) and parse_assignments([f"key={value}"])["key"] == value:
        return value
    if hasattr(value, "trust"):
        return name_of(value)
    return _compact_toml(value)


def _compact_toml(value: Any) -> str:
    """A list gets no spaces, so that it is one word of a command."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return f"[{','.join(map(_compact_toml, value))}]"
    return toml_text(toml_item(value))


def keys_of(settings: type[Settings]) -> list[str]:
    """The keys that a user may give in this table."""
    fields, aliases = settings.model_fields, settings.aliases
    return [*dict.fromkeys(k for k in (*fields, *aliases) if k in aliases or not fields[k].exclude)]


def sort_overrides(
    overrides: Mapping[str, Any], config_type: type[GameConfig], parameters: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Group overrides by their table. A `mechanism.KEY` joins the entries in `parameters`."""
    tables = {"game": config_type, **COMMON_TABLES}
    known = {f"{table}.{key}": (table, key) for table in tables for key in keys_of(tables[table])}
    grouped: dict[str, dict[str, Any]] = {table: {} for table in tables}
    for name, value in overrides.items():
        prefix, _, entry = name.removeprefix("game.").partition(".")
        if entry and (key := config_type.tables.get(prefix)):
            earlier = grouped["game"].get(key, parameters.get(key, {}))
            grouped["game"][key] = (earlier if isinstance(earlier, dict) else {}) | {entry: value}
            continue
        place = known.get(name) or known.get(f"game.{name}")
        if place is None:
            told = unknown_key(name, [key.removeprefix("game.") for key in known])
            raise InputError(told if entry else f"{told} {config_type.key_hint}".rstrip())
        grouped[place[0]][place[1]] = value
    return {table: tables[table].canonical(values) for table, values in grouped.items()}
