"""A scenario: a game, its parameters and the audit's settings, resolved from every source."""

import os
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from repgym.agents.playbook import Question, Solution, playbook
from repgym.agents.populations import is_population
from repgym.agents.residents import among, plain_game
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.inputs import OVERLAY_FILE, InputFile, measure
from repgym.audit.scenario.keys import DataSettings, sort_overrides, typed_text
from repgym.audit.scenario.own_code import (
    IN_PYTHON,
    FoundGame,
    code_key,
    find_game,
    mechanism_code,
    mechanism_warnings,
    names_code,
)
from repgym.audit.scenario.reading import Draft, read_scenario_file
from repgym.audit.scenario.residents import Residents, find_residents
from repgym.audit.scenario.settings import (
    ALLIED,
    THREATS,
    AuditSettings,
    harm_metric_of,
    require_victims,
    threat_of,
    with_allies,
)
from repgym.envs.core import Game, GameConfig, Preset
from repgym.envs.data.frames import FRAME_NAME
from repgym.envs.data.log import RatingLog
from repgym.envs.data.ratings import RatingSource, read_ratings
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.text import FilePath
from repgym.envs.mechanisms.config import CodeConfig, withheld_error
from repgym.envs.registry import faults, find_scenario, is_game, presets
from repgym.envs.settings import checked_mapping
from repgym.envs.user_code import Code
from repgym.envs.user_code.model import Model
from repgym.training.factory import GameFactory
from repgym.training.ppo_settings import PPOSettings
from repgym.training.threat import Threat

# A learner holds this many worlds at once, however large they are.
MIN_LIVE_WORLDS = 4
# For each option that has a flag of its own, the table that it belongs to.
OPTION_TABLES = dict.fromkeys(("ratings", "graph", "residents"), "data") | dict.fromkeys(
    ("seed", "budget", "threat"), "audit"
)
# A Python object, such as a graph or a DataFrame, goes by this name in a command line.
OBJECT_NAMES = {"ratings": FRAME_NAME, "graph": OVERLAY_FILE, "residents": IN_PYTHON}


@dataclass(frozen=True)
class Scenario:
    """A game, its parameters and the audit's settings, as frozen data from `load_scenario`.

    Attributes:
        name: Names its runs and reports.
        description: What it asks, in a sentence.
        game_type: The game's class.
        config: The game's parameters.
        settings: The `[audit]` table.
        inputs: The data files that gave parameters.
        arguments: The words that give the same scenario on the command line.
        data: How its files were read.
        withheld_code: A mechanism that only a stored run named, and that is therefore not run.
        game_address: Where a game that is not registered was found.
        game_code: What made that game.
        ppo: The `[ppo]` table.
        residents: What the other peers play, if not the game's own residents.
        log: The rating log that it took parameters from.
        record: The steps of intended play before each episode, where an audit tests a veteran.
    """

    name: str
    description: str
    game_type: type[Game[Any]]
    config: GameConfig
    settings: AuditSettings = field(default_factory=AuditSettings)
    inputs: tuple[InputFile, ...] = ()
    arguments: tuple[str, ...] = ()
    data: DataSettings = field(default_factory=DataSettings)
    withheld_code: str | None = None
    game_address: str = ""
    game_code: Code = field(default=Code(None, ()), repr=False)
    ppo: PPOSettings = field(default_factory=PPOSettings)
    residents: Residents | None = None
    log: RatingLog | None = field(default=None, repr=False, compare=False)
    record: int = 0

    def command(self, verb: str) -> str:
        return shlex.join(["repgym", verb, *self.arguments])

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons for care. This loads any mechanism, and raises an `InputError` if it fails."""
        if self.withheld_code is not None:
            raise withheld_error(code_key(self.config), self.withheld_code)
        found = [text for each in self.inputs for text in each.warnings]
        if barred := " and ".join(self.barred_heads):
            found.insert(0, f"audit.misconduct leaves out {barred}, which may pay too.")
        return found + self.config.warnings() + mechanism_warnings(self.config)

    @property
    def barred_heads(self) -> tuple[str, ...]:
        """The heads on which attackers must play as intended."""
        heads, allowed = self.config.layout().misconduct, self.settings.misconduct
        for name in (each for each in allowed or () if each not in heads):
            raise InputError(
                f"misconduct = {quote(name)} names no misconduct here. {suggest(name, heads)}"
            )
        return tuple(each for each in heads if allowed and each not in allowed)

    @property
    def assumed(self) -> list[str]:
        """The parameters that are guesses, and that no data file gave."""
        guesses = [key for key, choices in self.config.assumed().items() if choices]
        measured = {key for each in self.inputs for key in each.parameters}
        return [key for key in (*self.config.prices, *guesses) if key not in measured]

    @property
    def code(self) -> dict[str, Code]:
        """The user's code that decides its results, by its role."""
        return {"game": self.game_code, code_key(self.config): mechanism_code(self.config)}

    @property
    def threat(self) -> Threat:
        return threat_of(self.game_type, self.config, self.settings)

    @property
    def factory(self) -> GameFactory:
        """Builds its games. They have an aftermath only if the settings give one."""
        aftermath = self.settings.aftermath or 0.0
        return GameFactory(self.game_type, self.config, aftermath, record=self.record)

    def scale_of(self, baseline_level: float) -> float:
        """Work out what the tolerance is a share of.

        Args:
            baseline_level: The baseline's return or, for a vandal, its metric.

        Returns:
            The scale of the settings, or else the size of that level.
        """
        own = self.settings
        return (own.harm_scale if own.threat == "vandal" else own.scale) or abs(baseline_level)

    def solution(self, is_of_veteran: bool = False) -> Solution:
        """Solve it exactly, with its aftermath.

        Args:
            is_of_veteran: Whether honest play may shed a ban.

        Returns:
            One seat's best response.

        Raises:
            NoExactSolutionError: If no solver covers it. The message says why.
        """
        book, own = playbook(self.game_type), self.settings
        if book.solve_for is None:
            return book.solve(self.config)
        terms = own.aftermath_share, self.barred_heads, own.tolerance, own.scale, is_of_veteran
        return book.solve_for(self.config, Question(*terms))

    def varied(self, changes: Mapping[str, Any]) -> "Scenario":
        """Change some keys.

        Args:
            changes: As the `overrides` of `load_scenario`.

        Returns:
            A new scenario.

        Raises:
            InputError: If a key or its value is not allowed.
        """
        return _resolve(self, dict(changes), {})

    def under_each_threat(self) -> tuple[dict[str, "Scenario"], dict[str, str]]:
        """Vary the threat.

        Returns:
            The scenario under each threat that applies, and for each other one the reason.
        """
        found, left_out = {}, {}
        # Seats that were meant as allies are not meant for an attacker that is alone.
        alone = {"agents": 1} if self.config.seats > 1 and self.settings.threat in ALLIED else {}
        for threat in THREATS:
            tries_each = threat == "selfish" and len(self.config.lone_seats()) > 1
            changes = {} if threat in ALLIED or tries_each else alone
            try:
                found[threat] = self.varied({"audit.threat": threat, **changes})
                found[threat].require_auditable()
            except InputError as failure:
                found.pop(threat, None)
                left_out[threat] = str(failure)
        return found, left_out

    def for_audit(self) -> Self:
        """With the settings that are automatic in an audit written out."""
        settings = self.settings.for_audit()
        return self if settings == self.settings else replace(self, settings=settings)

    def require_playable(self) -> None:
        """Refuse, before anything is written, a game that cannot be played from a seat."""
        if self.config.seats == 0:
            raise InputError("agents = 0 leaves no seat to play. It must be at least 1.")
        _ = self.threat
        self.game_type.require_room(self.config, MIN_LIVE_WORLDS)
        self.require_runnable()

    def require_auditable(self) -> None:
        self.require_playable()
        if self.threat.harm and not self.game_type.peers_interact:
            raise InputError(
                "In this game no peer's play touches another, so a vandal has no one to harm."
            )
        require_victims(self.game_type, self.config, self.threat)
        if (lifetime := self.settings.lifetime) and lifetime < self.config.horizon:
            raise InputError(
                f"audit.lifetime = {lifetime:,} is less than an episode, which has "
                f"{self.config.horizon:,} steps. Shorten the episode too."
            )

    def require_runnable(self) -> None:
        _ = self.warnings


ScenarioSource = Scenario | FilePath | type[Game[Any]] | type[Model] | Model


@with_shared_arguments
def load_scenario(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    ratings: RatingSource | None = None,
    graph: object = None,
    seed: int | None = None,
    budget: str | None = None,
    threat: str | None = None,
    residents: object = None,
) -> Scenario:
    """Resolve a scenario once, to pass to any other function.

    A data file overrides the scenario's parameters, and `overrides` override both. This makes the
    game ready to play, so it runs a game's code that a scenario file names, as `audit` would. Code
    that only a stored run names is never run.

    Args:
        source: A name from `repgym list`, a TOML file, a run's folder, a game or a `Scenario`.
        residents: A population's run, a list of policies or one policy, which all the peers but
            the seats then play.

    Returns:
        The frozen scenario.

    Raises:
        InputError: If a file cannot be read, or a key or its value is not allowed.
    """
    options = {"ratings": ratings, "graph": graph, "seed": seed, "budget": budget, "threat": threat}
    options["residents"] = residents
    overrides = checked_mapping("overrides", overrides)
    if "ppo" in overrides:
        ppo = checked_mapping("ppo", overrides.pop("ppo"))
        overrides |= {f"ppo.{key}": value for key, value in ppo.items()}
    if isinstance(source, Scenario) and not overrides and all(v is None for v in options.values()):
        # A copy, which checks the user's code as it is now.
        return replace(source, config=with_allies(source.config, source.settings))
    return _resolve(source, overrides, options)


def _resolve(source: ScenarioSource, keys: dict[str, Any], options: dict[str, Any]) -> Scenario:
    """A command line gives `keys` with `--set`, and each of `options` with a flag of its own."""
    keys, options = ({key: _plain(each[key]) for key in each} for each in (keys, options))
    names_game = is_game(keys.get("game")) or names_code(keys.get("game"))
    draft = _draft(source, keys.pop("game") if names_game else None)
    game_type, game_address, game_code = draft.found
    config_type, is_named = game_type.config_type, isinstance(source, str | os.PathLike)
    is_stray = "game" in keys and "game" not in config_type.aliases
    if is_stray or (names_game and not (game_address and is_named)):
        raise InputError(
            "The key game is for a run or a file whose game is your own code, and names that code, "
            "as in game=my_model.py:game."
        )
    flags, objects = _split_options(keys, options, config_type)
    changes = sort_overrides(keys | flags, config_type, draft.game)

    settings = AuditSettings.parse(draft.audit | changes["audit"])
    if settings.harm is not None:
        harm_metric_of(game_type, settings.harm)
    data, log = DataSettings.parse(draft.data | changes["data"]), None
    if data.ratings is not None:
        log = read_ratings(objects.get("ratings", data.ratings), data)
    given = draft.game | changes["game"]
    measured, inputs = measure(game_type, data, given, objects.get("graph"), log)
    config, withheld = _config(draft, measured, changes["game"])

    if "agents" not in changes["game"]:
        if data.residents and isinstance(source, str | os.PathLike) and is_population(source):
            config = config.replace(agents=1)  # Its seats were those that learned.
        config = with_allies(config, settings)
    elif config.seats == 1 and "threat" not in changes["audit"] and _is_preset_threat(draft):
        settings = settings.replace(threat="selfish")  # Its allies have been taken away.
    residents = source.residents if isinstance(source, Scenario) else None
    if data.residents is not None:
        residents = find_residents(game_type, config, objects.get("residents", data.residents))
    if residents is not None:
        residents.require_fit(config)
        game_type = among(game_type, residents.policy)

    if isinstance(source, Scenario):
        kept = [old for old in source.inputs if all(old.role != new.role for new in inputs)]
        data, log = data if inputs else source.data, source.log if log is None else log
        inputs, words = (*kept, *inputs), list(source.arguments)
    else:
        words = [_named(source, draft.found)]
        if names_game:
            words += ["--set", f"game={game_address}"]
    return Scenario(
        draft.name,
        "" if _is_description_stale(draft, config) else draft.description,
        game_type,
        config,
        settings,
        inputs,
        (*words, *_command_words(keys, flags)),
        data,
        withheld,
        game_address,
        game_code,
        PPOSettings.parse(draft.ppo | changes["ppo"]),
        residents,
        log,
    )


def _split_options(
    keys: dict[str, Any], options: dict[str, Any], config_type: type[GameConfig]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options by their keys, with names for Python objects, and those objects themselves.

    A graph or an object among `keys` is taken out of them, and counts as an option.
    """
    moved = {}
    if "graph" not in config_type.aliases:  # A user's own game may have such a keyword.
        moved["graph"] = keys.pop("graph", keys.pop("game.graph", None))
    for name in ("ratings", "residents"):
        if not isinstance(keys.get(f"data.{name}", ""), str):
            moved[name] = keys.pop(f"data.{name}")
    options = {n: v for each in (moved, options) for n, v in each.items() if v is not None}
    objects = {n: options[n] for n in OBJECT_NAMES if not isinstance(options.get(n, ""), str)}
    options |= {name: OBJECT_NAMES[name] for name in objects}
    flags = {f"{table}.{n}": options[n] for n, table in OPTION_TABLES.items() if n in options}
    return flags, objects


def _config(
    draft: Draft, measured: dict[str, Any], overrides: dict[str, Any]
) -> tuple[GameConfig, str | None]:
    """The game's parameters, and the name of any code that only a stored run asks to run."""
    config_type, parameters = draft.found.kind.config_type, draft.game | measured
    config_type.check_overrides(parameters, overrides)
    if draft.is_stored:
        parameters.pop("supplied", None)
    config = config_type.parse(parameters | overrides)
    is_untrusted = draft.is_stored and code_key(config) not in overrides
    if is_untrusted and isinstance(config, CodeConfig) and config.own_code:
        return config.withheld(), config.own_code
    return config, None


def _command_words(keys: dict[str, Any], flags: dict[str, Any]) -> Iterator[str]:
    keys, flags = dict(keys), dict(flags)
    if "data.residents" in flags:  # Only `audit` has a flag for them.
        keys["data.residents"] = flags.pop("data.residents")
    for key, value in keys.items():
        yield from ("--set", f"{key}={typed_text(value)}")
    for key, value in flags.items():
        yield from (f"--{key.split('.')[1]}", str(value))


def _is_preset_threat(draft: Draft) -> bool:
    preset = draft.found.kind.scenarios().get(draft.name)
    return preset is not None and preset.threat == draft.audit.get("threat") != "selfish"


def _is_description_stale(draft: Draft, config: GameConfig) -> bool:
    """Whether a built-in description, which may quote parameters, no longer fits them."""
    for preset in draft.found.kind.scenarios().values():
        if preset.description == draft.description != "":
            usual = type(config).model_construct(**type(config).canonical(preset.parameters))
            quoted = ("agents", "peers", "providers", "amounts", *preset.parameters)
            return any(getattr(usual, key, None) != getattr(config, key, None) for key in quoted)
    return False


def _plain(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _named(source: Any, found: FoundGame) -> str:
    return str(
        (found.address or found.kind.versioned_name()) if is_game(source) else os.fspath(source)
    )


def _draft(source: Any, own_game: object) -> Draft:
    if isinstance(source, Scenario):
        game, audit = dict(source.config), source.settings.model_dump()
        found = FoundGame(plain_game(source.game_type), source.game_address, source.game_code)
        is_stored = source.withheld_code is not None
        return Draft(
            source.name, source.description, found, game, audit, {}, is_stored, source.ppo.changes()
        )
    if is_game(source) or (names_code(source) and not os.path.exists(source)):
        found = find_game(source)
        return _of_preset(found, *next(iter(found.kind.scenarios().items())))
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{quote(source)} is not a scenario. Give a built-in name or the path of a TOML file, "
            "a Model, or a game such as from_pettingzoo makes."
        )
    name = os.fspath(source)
    is_file = name.lower().endswith(".toml")
    if isinstance(source, str) and not is_file and (named := find_scenario(name)):
        return _of_preset(FoundGame(named[0]), name, named[1])
    if name.lower().endswith(".py"):
        raise InputError(f"{quote(name)} names a file and no game. Write it as my_model.py:game.")
    if is_file or os.path.exists(name) or os.sep in name:
        return read_scenario_file(name, own_game)
    hints = [suggest(name, presets()), "A path to a TOML file works too.", *faults().values()]
    raise InputError(f"unknown scenario {quote(name)}. {' '.join(hints)}")


def _of_preset(found: FoundGame, name: str, preset: Preset) -> Draft:
    audit = {"scale": preset.scale, "threat": preset.threat}
    return Draft(name, preset.description, found, {**preset.parameters}, audit, {})
