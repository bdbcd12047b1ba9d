"""Refuse a mistyped `--set` key before any library is loaded, from the built-in games' keys."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from repgym._wording import unknown_key
from repgym.cli.listing import REGISTRY

# `make docs` writes it.
STORED = Path(__file__).with_suffix(".json")
# Keys of no table, which only `load_scenario` can judge.
SPECIAL = ("game", "graph")


def mistyped(scenario: str, assignments: Sequence[str]) -> str | None:
    """What `load_scenario` would say of the first unknown key, if that is known here."""
    if not assignments or REGISTRY in sys.modules:  # A game may then have been replaced.
        return None
    stored = json.loads(STORED.read_bytes())
    game = next((each for each in stored["games"] if scenario in each["scenarios"]), None)
    if game is None:
        return None
    names = [key.strip() for key, equals, _ in (a.partition("=") for a in assignments) if equals]
    for name in filter(None, names):
        bare = name.removeprefix("game.")
        table, _, entry = bare.partition(".")
        is_known = name in stored["common"] or bare in (*game["keys"], *SPECIAL)
        if not (is_known or (entry and table in game["tables"])):
            return unknown_key(name, game["keys"] + stored["common"])
    return None


def gathered() -> dict[str, Any]:
    """From the games themselves."""
    from repgym.audit.scenario.keys import COMMON_TABLES, keys_of
    from repgym.envs.registry import game_names, game_type

    return {
        "common": [f"{name}.{k}" for name, table in COMMON_TABLES.items() for k in keys_of(table)],
        "games": [
            {
                "scenarios": [*game.scenarios()],
                "keys": keys_of(game.config_type),
                "tables": [*game.config_type.tables],
            }
            for game in map(game_type, game_names())
        ],
    }
