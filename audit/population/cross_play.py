"""Cross-play: what a member of one population earns among another."""

import os
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.wrappers.lineups import Lineup
from repgym.audit.evaluation.formatting import unused_name
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.evaluation.sample import Sample, derived_seed
from repgym.audit.population.result import Crossplay
from repgym.audit.population.run import population_scenario
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.budget import BUDGETS, affordable_worlds
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.scenario.settings import MAX_WORLDS, checked_count
from repgym.audit.search.user_policies import checked_policy_for, population_warnings
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.storage.run_folder import RunFolder, run_at
from repgym.envs.arrays import Floats, Integers
from repgym.envs.core import Transition
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import FilePath
from repgym.envs.user_code import reading_code_once
from repgym.training.executors.progress import SILENT, Progress

MAX_POPULATIONS = 32
Populations = Sequence[Any] | Mapping[str, Any]


class _Visit(Lineup):
    """The visitor plays one seat of each world, as its own population would."""

    def policy_index(self, turn: Turn) -> Integers:
        assert turn.world_keys is not None
        seats = turn.intended.shape[1]
        return np.where(np.arange(seats) == (turn.world_keys % seats)[:, None], 1, 0)


@reading_code_once()
@with_shared_arguments
def crossplay(
    populations: Populations,
    overrides: Mapping[str, Any] | None = None,
    *,
    scenario: ScenarioSource | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Progress = SILENT,
) -> Crossplay:
    """Set populations against each other, to see whether they share a convention.

    Args:
        populations: Two or more. Each is a run's folder, a list of policies, or anything else
            that `evaluate` takes. A mapping names them.
        overrides: Changes to the scenario's keys.
        scenario: Where they play. By default, that of the runs, which must agree on it.
        episodes: How many episodes for each pair. By default, what the budget affords.

    Returns:
        What a member of each population earns among each.

    Raises:
        InputError: If an argument cannot be used, a population does not fit the scenario, or `out`
            is in use or holds another run.
    """
    sources = _named_sources(populations)
    runs = [each for _, each in sources if _is_run(each)]
    loaded = load_scenario(scenario or _common_run(runs, overrides), overrides, seed=seed)
    resolved = population_scenario(loaded)
    config, settings = resolved.config, resolved.settings
    if out is not None and any(Path(each).resolve() == Path(out).resolve() for each in runs):
        raise InputError(f"{out}: holds one of the populations. Choose another folder.")
    players: dict[str, Policy] = {}
    for name, source in sources:
        player = checked_policy_for(resolved, source)
        players[unused_name(name or player.name, players)] = player
    affordable = affordable_worlds(config, BUDGETS[settings.budget].test_work // 2)
    worlds = (settings.test_worlds or affordable) if episodes is None else episodes
    worlds = checked_count("episodes", worlds, MAX_WORLDS)
    sample = Sample(resolved.game_type, config, derived_seed(settings.seed, "crossplay"), worlds)
    command = _command(resolved, [each for _, each in sources], scenario is not None, episodes)
    with run_at(out) as folder:
        if folder:
            folder.start(resolved, overwrite)
        earned = _visitor_returns(sample, [*players.values()], progress)
        at_home = np.diagonal(earned).T
        result = Crossplay(
            **ScenarioRecord.fields_of(resolved, "crossplay") | {"command": command},
            populations=[*players],
            seats=config.seats,
            episodes=worlds,
            returns=[[*map(mean_interval, row)] for row in earned],
            differences=[[*map(mean_interval, row - at_home)] for row in earned],
            tolerance=[settings.tolerance * (settings.scale or abs(h.mean())) for h in at_home],
            warnings=resolved.warnings
            + [w for p in players.values() for w in population_warnings(p, config)],
        )
        if folder:
            from repgym.audit.population.page import publish_crossplay

            publish_crossplay(result, folder)
    return result


def _named_sources(populations: object) -> list[tuple[str, Any]]:
    sources = []
    if isinstance(populations, Mapping):
        sources = [(str(name), each) for name, each in populations.items()]
    elif isinstance(populations, list | tuple):
        sources = [("", each) for each in populations]
    if not 2 <= len(sources) <= MAX_POPULATIONS:
        raise InputError(
            f"Cross-play takes a list of 2 to {MAX_POPULATIONS} populations, and got "
            f"{quote(populations)}."
        )
    return sources


def _is_run(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.exists(RunFolder(source).scenario)


def _common_run(runs: Sequence[FilePath], overrides: Mapping[str, Any] | None) -> FilePath:
    """The first run, once all are known to have the same game and parameters."""
    if not runs:
        raise InputError("None of the populations is a run's folder, so name their scenario.")
    first, *others = (load_scenario(each, overrides) for each in runs)
    for run, other in zip(runs[1:], others, strict=True):
        own, theirs = (
            {"game": s.game_type.versioned_name(), **dict(s.config)} for s in (first, other)
        )
        for key in (key for key in own if own[key] != theirs.get(key) and key != "supplied"):
            raise InputError(
                f"{runs[0]} has {key} = {quote(own[key])}, and {run} has {quote(theirs.get(key))}. "
                "Name the scenario in which they are to meet."
            )
    return runs[0]


def _visitor_returns(sample: Sample, players: Sequence[Policy], progress: Progress) -> Floats:
    """`[visitors, hosts, worlds]`."""
    returns = np.empty((len(players), len(players), sample.worlds))
    with progress.task("Playing each population among each", len(players) ** 2) as advance:
        for visitor, host in np.ndindex(returns.shape[:2]):
            returns[visitor, host] = _visit(sample, players[visitor], players[host])
            advance(1)
    return returns


def _visit(sample: Sample, visitor: Policy, host: Policy) -> Floats:
    lineup, batches = _Visit("visit", [host, visitor]), list[Floats]()

    def add(turn: Turn, transition: Transition) -> None:
        if turn.step == 0:
            batches.append(np.zeros(len(turn.intended)))
        batches[-1] += (transition.rewards * lineup.policy_index(turn)).sum(axis=1)

    sample.watch(lineup, add)
    return np.concatenate(batches)


def _command(scenario: Scenario, sources: list[Any], is_named: bool, episodes: int | None) -> str:
    names = [os.fspath(s) if isinstance(s, str | os.PathLike) else "<python>" for s in sources]
    source, *options = scenario.arguments
    if is_named:
        options += ["--scenario", source]
    if episodes:
        options += ["--episodes", str(episodes)]
    return shlex.join(["repgym", "crossplay", *names, *options])
