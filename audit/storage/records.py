"""What every stored result holds."""

import os
import platform
import shlex
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, Field

from repgym.audit.scenario.inputs import InputFile
from repgym.audit.scenario.own_code import code_inputs, is_withheld
from repgym.audit.scenario.resolved import Scenario
from repgym.envs.core import Decision, Game, Metric
from repgym.envs.display import Displayed
from repgym.envs.files.text import FilePath, checked_path
from repgym.envs.registry import game_type

RESULT_FORMAT = 1
CODE_KEYS = ("mechanism", "rule")
OPTIONS, MAX_BRIEF_TABLE = "_options", 40
PACKAGES = ("repgym", "numpy", "numba", "torch", "stable-baselines3", "gymnasium", "pettingzoo")


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: metadata.version(name) for name in PACKAGES
    }


class Record(Displayed):
    """What every stored result holds."""

    format_version: int = RESULT_FORMAT
    versions: dict[str, str] = Field(default_factory=package_versions)
    command: str


class GameFacts(BaseModel):
    """What a page says of a game. `parameters` has each one's description and its default."""

    summary: str
    intended_behaviour: str
    step_name: str
    standing_feature: str
    harm_metric: str
    metrics: tuple[Metric, ...]
    decisions: tuple[Decision, ...]
    parameters: dict[str, tuple[str, Any]]
    unit: str = Game.unit
    beyond_reach: tuple[str, ...] = ()
    peers_interact: bool = True
    reports_lockout: bool = True

    @classmethod
    def of(cls, game: type[Game[Any]]) -> Self:
        defaults = game.config_type.model_construct().model_dump(mode="json", warnings=False)
        fields = game.config_type.model_fields.items()
        parameters = {key: (each.description or "", defaults.get(key)) for key, each in fields}
        declared = {name: getattr(game, name) for name in cls.model_fields.keys() - {"parameters"}}
        return cls(**declared, parameters=parameters)


class GameRecord(Record):
    """A result about a game. It has `game_facts` for a user's game, to open without the code."""

    game: str
    game_facts: GameFacts | None = None

    @property
    def facts(self) -> GameFacts:
        return self.game_facts or GameFacts.of(game_type(self.game))

    @staticmethod
    def game_fields(scenario: Scenario) -> dict[str, Any]:
        game = scenario.game_type
        is_built_in = game.__module__.startswith("repgym.") and not (
            scenario.game_address or game.code
        )
        is_built_in &= scenario.residents is None
        return {
            "game": game.versioned_name(),
            "game_facts": None if is_built_in else GameFacts.of(game),
        }


class ScenarioRecord(GameRecord):
    """What every result about a scenario holds. `job` is the command with its own options.

    `automatic` has the values that automatic parameters came to. `assumed` names the parameters
    that are guesses, and that no data file gave.
    """

    job: str = ""
    scenario: str
    description: str
    parameters: dict[str, Any]
    settings: dict[str, Any]
    inputs: list[InputFile]
    ppo: dict[str, Any] = Field(default_factory=dict)
    residents: str | None = None
    automatic: dict[str, Any] = Field(default_factory=dict)
    assumed: list[str] = Field(default_factory=list)

    @property
    def constants(self) -> dict[str, Any]:
        """The parameters, with what each automatic one came to, and each table's constants.

        A table is the `NAME_options` of a mechanism, a rule or a score. They include all that the
        parameter `NAME_file` holds.
        """
        found = {k: self.automatic.get(k) if v is None else v for k, v in self.parameters.items()}
        for owner, options in self._tables().items():
            found = {k: v for k, v in found.items() if k not in (owner + OPTIONS, f"{owner}_file")}
            found |= {f"{owner}.{key}": value for key, value in options.items()}
        return found

    @property
    def brief_constants(self) -> dict[str, Any]:
        """As `constants`, but of a long table only what the user changed."""
        found = self.constants
        for owner, options in self._tables().items():
            if len(options) > MAX_BRIEF_TABLE:
                given = self.parameters.get(owner + OPTIONS) or {}
                found = {k: v for k, v in found.items() if not k.startswith(f"{owner}.")}
                found |= {f"{owner}.{key}": value for key, value in given.items()}
        return found

    def _tables(self) -> dict[str, dict[str, Any]]:
        given = {key + OPTIONS: self.parameters.get(key + OPTIONS) for key in CODE_KEYS}
        tables = {key: each or {} for key, each in given.items() if key in self.parameters}
        tables |= {key: each for key, each in self.automatic.items() if key.endswith(OPTIONS)}
        return {key.removesuffix(OPTIONS): each for key, each in tables.items()}

    @property
    def own_code(self) -> str | None:
        """The parameter that names the user's code, if one does."""
        return next((key for key in CODE_KEYS if ":" in str(self.parameters.get(key))), None)

    @property
    def title(self) -> str:
        """What was examined: the scenario, after any mechanism or rule that it was given."""
        rule = self.parameters.get("rule", "table")
        is_in_name = rule == "table" or self.scenario.endswith(f"-{rule}")
        mechanism = self.parameters.get("mechanism") or (None if is_in_name else rule)
        if not mechanism:
            return self.scenario
        return f"{str(mechanism).rpartition(':')[2]} in {self.scenario}"

    @staticmethod
    def fields_of(scenario: Scenario, verb: str, flags: Sequence[str] = ()) -> dict[str, Any]:
        return {
            "command": f"{scenario.command(verb)} {shlex.join(flags)}".rstrip(),
            "job": shlex.join([verb, *flags]),
            "scenario": scenario.name,
            "description": scenario.description,
            **GameRecord.game_fields(scenario),
            "parameters": scenario.config.model_dump(mode="json"),
            "settings": scenario.settings.model_dump(mode="json"),
            "inputs": [*scenario.inputs, *code_inputs(scenario.code)],
            "automatic": {} if is_withheld(scenario.config) else scenario.config.automatic_values(),
            "assumed": scenario.assumed,
            "ppo": scenario.ppo.model_dump(mode="json"),
            "residents": scenario.residents and scenario.residents.name,
        }


def result_file(run: FilePath) -> Path:
    path = checked_path(run)
    return path / "result.json" if os.path.isdir(path) else path
