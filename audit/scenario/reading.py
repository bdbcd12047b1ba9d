"""Read a scenario's TOML file."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from repgym.audit.scenario.keys import DataSettings
from repgym.audit.scenario.own_code import FoundGame, find_game, names_code
from repgym.audit.scenario.residents import anchored_residents
from repgym.audit.scenario.settings import AuditSettings
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.stored import path_from, require_known_format
from repgym.envs.files.text import TextFile, checked_path, read_text
from repgym.envs.files.toml_text import PastLimitError, parse_toml
from repgym.envs.mechanisms.names import with_full_path
from repgym.envs.registry import auditable_game, game_names
from repgym.envs.settings import Settings
from repgym.migrations import migrate_audit_settings
from repgym.training.ppo_settings import PPOSettings

SCENARIO_FORMAT = 1
MAX_SCENARIO_BYTES = 4 * 2**20
RUN_MARKS = ("result.json", ".unfinished", "policies")
HOW_TO_START = "`repgym show SCENARIO` prints a file to start from."
TABLES = ("game", "audit", "data", "ppo")
STORED_NAMES = ("scenario.toml", "recommended.toml")
PATH_KEYS = ("ratings", "graph", "mechanism", "rule", "score", "residents", "fitted_under")
# In TOML, "C:\new\ratings.csv" holds a line feed and a carriage return. No one means that, so lone
# backslashes in a path are read literally. A path with a quotation mark cannot be a Windows path.
PATH_KEY = rf"(?:data\.)?(?:{'|'.join(PATH_KEYS)})|name(?=[^\n]{{,4096}}\.py:)"
WINDOWS_PATH = re.compile(
    rf'^([ \t]*+(?:{PATH_KEY})[ \t]*=[ \t]*")([^"\n]*+)(?<!\\)"', re.MULTILINE
)
LONE_BACKSLASH = re.compile(r"(?<!\\)\\(?!\\)")
PLACE = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")


@dataclass(frozen=True)
class Draft:
    """A scenario's tables, before data files and overrides are applied.

    `is_stored` marks one from a run's folder, which may be a stranger's.
    """

    name: str
    description: str
    found: FoundGame
    game: dict[str, Any]
    audit: dict[str, Any]
    data: dict[str, Any]
    is_stored: bool = False
    ppo: dict[str, Any] = field(default_factory=dict)


class Heading(Settings):
    """The keys above the first table."""

    name: str = Field(description="Names the run's folder and its report.")
    description: str = Field(default="", description="Shown in the report.")


def read_scenario_file(path: str, own_game: object = None) -> Draft:
    """Read and check a scenario file. A run's folder stands for its `scenario.toml`.

    `own_game` is used in place of any game that the file names by its code.
    """
    location = checked_path(path)
    if is_folder := os.path.isdir(location):
        location /= "scenario.toml"
    file = read_text(location, limit=MAX_SCENARIO_BYTES)
    if not file.text.strip():
        raise file.error(None, f"the file is empty. {HOW_TO_START}")
    content = _parse_toml(file)
    stored_as = _stored_name(location)
    is_stored = is_folder or stored_as is not None
    try:
        draft = _checked(content, location, own_game, is_stored)
    except InputError as failure:
        raise file.error(None, str(failure)) from None
    if stored_as == "scenario.toml":
        draft = replace(draft, audit=migrate_audit_settings(draft.audit))
    return replace(draft, is_stored=is_stored)


def _stored_name(location: Path) -> str | None:
    """The file's name in a run's folder, if it is one that a run stores or a link to one."""
    for path in (location, location.resolve()):
        is_in_run = any(os.path.lexists(path.with_name(name)) for name in RUN_MARKS)
        if is_in_run and path.name.lower() in STORED_NAMES:
            return path.name.lower()
    return None


def _parse_toml(file: TextFile) -> dict[str, Any]:
    def with_literal_backslashes(match: re.Match[str]) -> str:
        path = match[2].replace("\\", "\\\\") if LONE_BACKSLASH.search(match[2]) else match[2]
        return f'{match[1]}{path}"'

    text = WINDOWS_PATH.sub(with_literal_backslashes, file.text)
    try:
        return parse_toml(text)
    except PastLimitError as failure:
        raise file.error(failure.line, str(failure)) from None
    except ValueError as failure:
        place = PLACE.search(str(failure))
        lines = file.text.rstrip("\n").split("\n")
        number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
        line = lines[number - 1].strip()
        cause = PLACE.sub("", str(failure))
        raise file.error(
            number, f"{quote(line)} is not valid TOML ({cause}).{_hint(line)}"
        ) from None


def _hint(line: str) -> str:
    if "\u00a0" in line:
        return " Replace the non-breaking space with a plain one."
    if re.search(r"[“”‘’]", line):
        return " Use straight quotes."
    if re.search(r"=\s*-?\d+,\d+", line):
        return " Write decimals with a point, and lists in [brackets]."
    if re.search(r"=\s*[A-Za-z]", line):
        return " Put text in quotes, and write true and false in lower case."
    return ""


def _checked(content: dict[str, Any], location: Path, own_game: object, is_stored: bool) -> Draft:
    require_known_format(content.pop("format_version", SCENARIO_FORMAT), SCENARIO_FORMAT)
    game, audit, data, ppo = (content.pop(table, {}) for table in TABLES)
    for table, values in zip(TABLES, (game, audit, data, ppo), strict=True):
        if not isinstance(values, dict):
            raise InputError(f"{table} must be a table, which starts with the line [{table}].")
    others = {key: content.pop(key) for key in [*content] if isinstance(content[key], dict)}
    if others and "name" not in game:
        _join_tables({}, others, {"rule": "rule_options"})
    for key in content:
        if key not in Heading.model_fields:
            raise InputError(
                f"unknown key {quote(key)} above the first table. Only name, description and "
                "format_version go there; a game's parameters go under [game]."
            )
    heading = Heading.parse({"name": location.stem} | content)
    if "name" not in game:
        raise InputError(
            f'[game] must name its game, as in name = "{game_names()[0]}". {HOW_TO_START}'
        )
    if not names_code(name := game.pop("name")):
        found = FoundGame(auditable_game(name))
    elif own_game is None and is_stored:
        raise InputError(
            f"its game is the code {name}, and opening a run never runs code. If you trust it, "
            "name it yourself with --set game=..."
        )
    else:
        found = find_game(name, location.parent) if own_game is None else find_game(own_game)
    kind = found.kind
    _join_tables(game, others, kind.config_type.tables)
    # In Python, `graph` is a keyword beside the parameters, so users also write it under [game].
    if "graph" in game and "graph" not in kind.config_type.aliases:
        data = {"graph": game.pop("graph")} | data
    # An audit is about one peer's deviation, unless the file asks for more seats.
    game = {"agents": None if kind.is_outside else 1} | kind.config_type.canonical(game)
    game = kind.config_type.with_paths_from(location.parent, game)
    kind.config_type.parse(game, " in [game]")
    AuditSettings.parse(audit, " in [audit]")
    PPOSettings.parse(ppo, " in [ppo]")
    files = DataSettings.parse(data, " in [data]")
    for key in ("ratings", "graph"):
        if (written := getattr(files, key)) is not None:
            data[key] = str(path_from(location.parent, written))
    if files.fitted_under is not None:
        if is_stored:
            raise InputError("a stored scenario is not fitted again. Leave out fitted_under.")
        data["fitted_under"] = with_full_path(files.fitted_under, location.parent)
    if files.residents is not None:
        data["residents"] = anchored_residents(files.residents, location.parent, is_stored)
    return Draft(heading.name, heading.description, found, game, audit, data, ppo=ppo)


def _join_tables(game: dict[str, Any], tables: dict[str, Any], keys: Mapping[str, str]) -> None:
    """Move the game's own tables, such as `[rule]`, to their `keys` in `[game]`."""
    for heading, table in tables.items():
        if heading not in keys:
            hint = suggest(heading, (*TABLES, *keys))
            raise InputError(f"unknown table {quote(heading)}. {hint}")
        if game.get(keys[heading]):
            raise InputError(f"[{heading}] and {keys[heading]} set the same thing. Give only one.")
        game[keys[heading]] = table
