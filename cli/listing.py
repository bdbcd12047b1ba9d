"""What `repgym list` prints. Importing every game takes seconds, so the built-in list is stored."""

import json
import sys
from pathlib import Path
from typing import Any

from repgym.cli.terminal import remark

Listing = dict[str, list[dict[str, Any]]]
# `make docs` writes it.
STORED = Path(__file__).with_suffix(".json")
REGISTRY = "repgym.envs.registry"


def listing() -> Listing:
    """The scenarios, games, mechanisms and papers."""
    stored: Listing = json.loads(STORED.read_bytes())
    return stored if _are_the_only_games([game["name"] for game in stored["games"]]) else gathered()


def _are_the_only_games(built_in: list[str]) -> bool:
    from importlib import metadata

    # Loading the registry loads NumPy, Gymnasium and PettingZoo.
    if REGISTRY not in sys.modules and not metadata.entry_points(group="repgym.games"):
        return True
    from repgym.envs.registry import game_names, is_built_in

    return built_in == game_names() and all(map(is_built_in, built_in))


def gathered() -> Listing:
    """From the games themselves. Why one is left out goes to standard error."""
    from repgym.agents.playbook import named_policies
    from repgym.audit.papers import find_papers
    from repgym.audit.scenario.resolved import load_scenario
    from repgym.envs.errors import InputError
    from repgym.envs.mechanisms.loading import summary_of
    from repgym.envs.mechanisms.names import BUILT_IN
    from repgym.envs.registry import faults, game_names, game_type, presets

    scenarios, broken = [], faults()
    for name, (game, preset) in presets().items():
        try:
            policies = [each.name for each in named_policies(game, load_scenario(name).config)]
        except InputError as failure:
            broken[name] = f"{name}: {failure}"
            continue
        about = {"game": game.versioned_name(), "description": preset.description}
        scenarios.append({"name": name, **about, "policies": policies})
    for cause in broken.values():
        remark(cause)
    games = [name for name in game_names() if name not in broken]
    return {
        "scenarios": scenarios,
        "games": [{"name": name, "description": game_type(name).summary} for name in games],
        "mechanisms": [{"name": name, "description": summary_of(name)} for name in BUILT_IN],
        "papers": [
            {"name": name, "description": paper.citation}
            for name, paper in find_papers("all").items()
        ],
    }
