"""`repgym list`, `show` and `inspect`: what exists, and how it is read."""

import io
import os
from enum import StrEnum
from typing import Annotated, Any

import typer

from repgym.cli import options
from repgym.cli.terminal import print_json, print_table, results, say, waiting, warn, write


class Kind(StrEnum):
    GRAPH = "graph"
    RATINGS = "ratings"


def list_all(as_json: options.AsJson = False) -> None:
    """List the built-in scenarios, games, mechanisms, policies and papers."""
    found = _listing()
    if as_json:
        print_json(found)
        return
    for kind, entries in found.items():
        print_table((kind, ""), [(entry["name"], entry["description"]) for entry in entries])
        say()
    print_table(
        ("policies for", ""),
        [(entry["name"], ", ".join(entry["policies"])) for entry in found["scenarios"]],
    )


def _listing() -> dict[str, list[dict[str, Any]]]:
    """If a game cannot be loaded, it is left out, and the reason goes to standard error."""
    from repgym.agents.playbook import named_policies
    from repgym.audit.papers import find_papers
    from repgym.audit.scenario.resolved import load_scenario
    from repgym.envs.errors import InputError
    from repgym.envs.mechanisms.loading import summary_of
    from repgym.envs.mechanisms.names import BUILT_IN
    from repgym.envs.registry import faults, game_names, game_type, presets

    scenarios, faulty = [], faults()
    for name, (game, preset) in presets().items():
        try:
            policies = [each.name for each in named_policies(game, load_scenario(name).config)]
        except InputError as failure:
            faulty[name] = f"{name}: {failure}"
            continue
        about = {"game": game.versioned_name(), "description": preset.description}
        scenarios.append({"name": name, **about, "policies": policies})
    warn(faulty.values())
    games = [name for name in game_names() if name not in faulty]
    return {
        "scenarios": scenarios,
        "games": [{"name": name, "description": game_type(name).summary} for name in games],
        "mechanisms": [{"name": name, "description": summary_of(name)} for name in BUILT_IN],
        "papers": [
            {"name": name, "description": paper.citation}
            for name, paper in find_papers("all").items()
        ],
    }


def show(source: options.ScenarioOptions, as_json: options.AsJson = False) -> None:
    """Print a scenario as commented TOML, ready to edit. It runs only code that you name here."""
    from repgym.audit.scenario.writing import scenario_toml
    from repgym.audit.storage.records import ScenarioRecord
    from repgym.envs.user_code.loading import running_only

    with running_only(*_code_named(source.scenario, source.assignments or [])):
        resolved = source.load()
        if as_json:
            print_json(ScenarioRecord(**ScenarioRecord.fields_of(resolved, "show")))
            return
        text = scenario_toml(resolved)
    if isinstance(stream := results(), io.TextIOWrapper) and not stream.isatty():
        stream.reconfigure(encoding="utf-8", errors="replace")  # TOML is always UTF-8.
    write(text)


def _code_named(scenario: str, assignments: list[str]) -> list[str]:
    """The files, the modules and the saved models that the command line itself names."""
    from repgym.agents.policies.supplied import MODEL_PREFIX
    from repgym.audit.scenario.keys import parse_assignments
    from repgym.audit.scenario.own_code import names_code

    given = [*map(str, parse_assignments(assignments).values())]
    given += [] if os.path.exists(scenario) else [scenario]
    models = [name for name in given if name.startswith(MODEL_PREFIX)]
    return models + [name.rpartition(":")[0].strip() for name in given if names_code(name)]


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A rating log or a graph.")],
    kind: Annotated[
        Kind | None, typer.Option("--as", help="Read it as this, whatever it looks like.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Say what the file leaves open: encoding, separator, sheet, columns, "
            "decimal, date_order, neutral or ids.",
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Show how a data file is read."""
    from repgym.envs.data.kinds import read_data
    from repgym.envs.data.options import ReadOptions
    from repgym.envs.data.overlay import Overlay

    given = {}
    if assignments:  # This import loads the whole of the audit.
        from repgym.audit.scenario.keys import parse_assignments

        given = parse_assignments(assignments)
    settings = ReadOptions.parse({key.removeprefix("data."): given[key] for key in given})
    with waiting(f"Reading {file}"):
        data = read_data(file, settings, kind.value if kind else None)
    found, figures = "graph" if isinstance(data, Overlay) else "ratings", data.figures()
    if as_json:
        print_json({"kind": found, **figures, "notes": data.notes})
        return
    print_table((found, ""), [(name, _shown(value)) for name, value in figures.items()])
    say()
    for note in data.notes:
        say(note)


def _shown(value: object) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.6g}" if isinstance(value, float) else str(value or "none")
