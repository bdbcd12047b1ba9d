"""Write a scenario as commented TOML."""

import textwrap
from collections.abc import Collection, Mapping
from typing import Any

import tomlkit
from tomlkit.items import Array, Item, String, Table

from repgym.audit.scenario.inputs import OVERLAY_FILE
from repgym.audit.scenario.reading import PATH_KEYS, SCENARIO_FORMAT
from repgym.audit.scenario.resolved import Scenario
from repgym.envs.core.overlays import OverlayConfig
from repgym.envs.errors import printable
from repgym.envs.files.text import checked_path
from repgym.envs.files.toml_text import toml_item, toml_text
from repgym.envs.mechanisms.config import MechanismConfig
from repgym.envs.settings import Settings, allowed_values

WIDTH = 96


def scenario_toml(scenario: Scenario, overlay_file: str | None = None) -> str:
    """The whole scenario. What came from a rating log is written out, so the log is not needed.

    A graph is too large for that. It is named as `overlay_file`, or else as the file it came from.
    Learned weights are likewise named as in a run's folder only if there is an `overlay_file`.
    """
    config, document = scenario.config, tomlkit.document()
    if isinstance(config, MechanismConfig) and overlay_file is None:
        config = config.with_source_of_weights()
    document["format_version"] = SCENARIO_FORMAT
    document["name"] = _item("name", scenario.name)
    document["description"] = _item("description", scenario.description)

    tables = {name: config.whole_table(name) for name in config.tables}
    own_tables = {name: table for name, table in tables.items() if table is not None}
    game = tomlkit.table()
    _add_comment(game, scenario.game_type.summary)
    game["name"] = _item("name", scenario.game_address or scenario.game_type.versioned_name())
    _add_settings(game, config, left_out=[config.tables[name] for name in own_tables])
    document["game"] = game
    for name, table in (own_tables | {"audit": scenario.settings, "ppo": scenario.ppo}).items():
        document[name] = _table(table)

    if data := _data_entries(scenario, overlay_file):
        document["data"] = _table(data)
        return toml_text(document)
    has_overlay = isinstance(config, OverlayConfig)
    example = 'graph = "overlay.txt"' if has_overlay else 'ratings = "ratings.csv"'
    document.add(tomlkit.nl())
    for line in ("To take parameters from a file, relative to this one:", "[data]", example):
        document.add(tomlkit.comment(line))
    return toml_text(document)


def _data_entries(scenario: Scenario, overlay_file: str | None) -> dict[str, Any]:
    overlay, residents = scenario.config.given_overlay, scenario.residents
    data: dict[str, Any] = {}
    if residents is not None:
        data["residents"] = residents.stored_as if overlay_file else residents.source
    if overlay is not None and overlay_file:
        data["graph"] = overlay_file
    elif overlay is not None:
        data |= scenario.data.model_dump(
            exclude_defaults=True, exclude={"ratings", "fitted_under", "residents"}
        )
        data["graph"] = checked_path(overlay.path or OVERLAY_FILE).absolute().as_posix()
    return data


def _table(values: Settings | Mapping[str, Any]) -> Table:
    table = tomlkit.table()
    if isinstance(values, Settings):
        _add_settings(table, values)
    else:
        table.update({key: _item(key, value) for key, value in values.items()})
    return table


def _add_settings(table: Table, settings: Settings, left_out: Collection[str] = ()) -> None:
    """Add each key, below a comment with its meaning and its range."""
    for key, field in type(settings).model_fields.items():
        if field.exclude or key in left_out:
            continue
        if table:
            table.add(tomlkit.nl())
        allowed = allowed_values(field)
        _add_comment(table, f"{field.description} {allowed[0].upper()}{allowed[1:]}.")
        table.add(key, _item(key, getattr(settings, key)))


def _add_comment(table: Table, text: str) -> None:
    for line in textwrap.wrap(printable(" ".join(text.split())), WIDTH):
        table.add(tomlkit.comment(line))


def _item(key: str, value: Any) -> Item:
    item = toml_item(value)
    text = toml_text(item)
    if isinstance(item, Array):
        return item.multiline(len(key) + len(text) > WIDTH)
    # The reader takes a lone backslash in a path for a Windows separator, except in triple quotes.
    if isinstance(item, String) and key in (*PATH_KEYS, "name") and "\\" in text:
        return tomlkit.string(text[1:-1], multiline=True, escape=False)
    return item
