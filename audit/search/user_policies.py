"""Turn what a user gives (a name, a file, a model or a function) into a policy or a candidate."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from repgym.agents import Policy, play
from repgym.agents.catalog import EXACT, as_policy, policies_in
from repgym.agents.playbook import named_policies
from repgym.agents.wrappers.lineups import Population
from repgym.agents.wrappers.masking import Named
from repgym.audit.evaluation.formatting import unused_name
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.result import Candidate
from repgym.audit.storage.records import RESULT_FORMAT
from repgym.audit.storage.run_folder import RunFolder
from repgym.envs.core import GameConfig
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath

# With this in front, a name cannot clash with that of a script or a learner.
USER_PREFIX = "own: "

Candidates = Mapping[str, Any] | Iterable[Any]


class UserCandidates(NamedTuple):
    """A user's own candidates, and the command-line `flags` for those with a name or a file."""

    policies: list[Named]
    flags: list[str]


def user_candidates(scenario: Scenario, candidates: Candidates) -> UserCandidates:
    """Check each of the user's candidates, and give it a unique name. A mapping gives names."""
    if isinstance(candidates, Mapping):
        sources = [(str(name), source) for name, source in candidates.items()]
    elif isinstance(candidates, Iterable) and not isinstance(candidates, str | os.PathLike):
        sources = [("", source) for source in candidates]
    else:
        sources = [("", candidates)]
    found: dict[str, Named] = {}
    for given, source in sources:
        policy = checked_policy_for(scenario, source)
        name = unused_name(USER_PREFIX + (given or policy.name), found)
        found[name] = Named(policy, name, policy.description)
    names = [os.fspath(each) for _, each in sources if isinstance(each, str | os.PathLike)]
    return UserCandidates(
        [*found.values()], [word for name in names for word in ("--candidate", name)]
    )


def policy_for(scenario: Scenario, policy: object) -> Policy:
    """A `Policy`, a name, a file, an SB3 model or a function, ready to play the scenario."""
    scenario.require_playable()
    if isinstance(policy, list | tuple) and policy:
        policy = [policy_for(scenario, each) for each in policy]
    if isinstance(policy, str) and policy == EXACT:
        return scenario.solution().policy
    seed = derived_seed(scenario.settings.seed, "policy")
    names = (each.name for each in named_policies(scenario.game_type, scenario.config))
    if isinstance(policy, os.PathLike) or (isinstance(policy, str) and policy not in names):
        policy = _best_stored(policy) or policy
    return as_policy(scenario.game_type, scenario.config, policy, seed)


def population_warnings(player: Policy, config: GameConfig) -> list[str]:
    """A warning, if a population has more members than there are seats."""
    count = len(player.members) if isinstance(player, Population) else 0
    if count <= config.seats:
        return []
    return [
        f"The population has {count} members and the scenario has agents = {config.seats}, so "
        "only the first play. Raise agents, or name the population's run as the scenario."
    ]


class _Ranking(BaseModel):
    candidates: list[Candidate]


def _best_stored(run: FilePath) -> Path | None:
    """If this is an audit's folder, the stored policy that did best in its race."""
    if not os.path.isdir(run) or (folder := RunFolder(run)).kind() != "audit":
        return None
    tried = read_record(folder.result, _Ranking, "an audit's result", RESULT_FORMAT).candidates
    ranked = sorted(tried, key=lambda each: -each.validation_gain)
    stored = {path.stem: path for path in policies_in(folder.path)}
    return next((stored[each.name] for each in ranked if each.name in stored), None)


def checked_policy_for(scenario: Scenario, policy: object) -> Policy:
    """The policy, after a trial episode if it is the user's code, so that a fault shows early."""
    player = policy_for(scenario, policy)
    if not isinstance(policy, str | os.PathLike):
        play(scenario.factory(2), player, seed=0)
    return player
