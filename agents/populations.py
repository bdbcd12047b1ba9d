"""Populations on disk. Loading one runs no code."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, FiniteFloat

from repgym.agents.playbook import named_policies, playbook
from repgym.agents.policies.base import Policy
from repgym.agents.policies.storage import (
    Storable,
    load_as_trained,
    load_policy,
    read_card,
    save_policy,
)
from repgym.agents.wrappers.lineups import Lineup, Mixture, Population
from repgym.envs.core import Feature, Game, GameConfig, Head, Layout
from repgym.envs.errors import InputError, quote
from repgym.envs.files.stored import read_record, write_whole
from repgym.envs.files.text import FilePath, checked_path
from repgym.envs.registry import game_type
from repgym.envs.user_code.loading import running_only

POPULATION_FORMAT = 1
ROSTER_FILE, RESULT_FILE = "population.json", "result.json"
KINDS = ("selfplay", "psro")
Setting = tuple[type[Game[Any]], GameConfig]


class Roster(BaseModel):
    """Each member is a file in `policies/`, or else a script. With `weights`, seats draw theirs."""

    format_version: int = POPULATION_FORMAT
    members: list[str] = Field(min_length=1)
    weights: list[FiniteFloat] | None = None


class _Iteration(BaseModel):
    policy: str
    mixture: dict[str, FiniteFloat] = {}


class _Run(BaseModel):
    kind: str = "audit"
    game: str = ""
    parameters: dict[str, Any] = {}
    iterations: list[_Iteration] = []
    policies: list[Any] = []


def is_population(folder: FilePath) -> bool:
    """Whether it is a finished run of self-play or PSRO, or was written by `save_population`."""
    path = Path(folder)
    if os.path.exists(path / ROSTER_FILE):
        return True
    return os.path.exists(path / RESULT_FILE) and _run_in(path).kind in KINDS


def load_population(run: FilePath | Sequence[Policy]) -> Lineup:
    """Load a population, in which each member plays its own seats.

    Args:
        run: The folder of `selfplay`, `psro` or `save_population`, or a list of policies. Seat s
            plays member s modulo their number. After PSRO, each seat draws one from the mixture.

    Returns:
        A `Policy`, whose `members` are the policies.

    Raises:
        InputError: If the folder holds no finished population, a file is damaged, or a member
            needs code that the run names. This runs none.
    """
    if isinstance(run, list | tuple):
        if not run or not all(isinstance(each, Policy) for each in run):
            raise InputError(f"{quote(run)} must be a list of at least one Policy.")
        return Population(", ".join(dict.fromkeys(each.name for each in run)), run)
    with running_only():  # A stored run may name code, which only the user may ask to run.
        return population_in(checked_path(run))


def population_in(folder: Path, setting: Setting | None = None) -> Lineup:
    """With a `setting`, the members must fit that game, and scripts are looked up in it."""
    if not is_population(folder):
        is_begun = os.path.exists(folder / ".unfinished")
        cause = "that run is unfinished. Resume it" if is_begun else "holds no population"
        raise InputError(f"{folder}: {cause}. Name the folder of `repgym selfplay` or `psro`.")
    roster = _roster_in(folder)
    members = [_member(folder, name, setting) for name in roster.members]
    name = folder.absolute().name
    weights = roster.weights
    if weights is not None and not (len(weights) == len(members) and min(weights) > 0):
        raise InputError(f"{folder}: each member must have a share above 0.")
    found = Population(name, members) if weights is None else Mixture(name, members, weights)
    for card in (read_card(path) for each in roster.members if (path := _file_of(folder, each))):
        found.made_for = card.features, tuple(size for _, size in card.heads)
    return found


def save_population(folder: FilePath, members: Sequence[Policy], layout: Layout) -> None:
    """Store policies as a population, which `--policy`, `--residents` and `crossplay` then take.

    Args:
        folder: Where to write. It must not hold a population or a run.
        members: Policies of the kinds that `save_policy` takes. Seat s plays member s modulo
            their number.
        layout: That of the game which they play.

    Raises:
        InputError: If the folder is taken, or a member cannot be stored.
    """
    path = checked_path(folder)
    if any(os.path.lexists(path / name) for name in (ROSTER_FILE, RESULT_FILE, "policies")):
        raise InputError(f"{path}: already holds a population or a run. Choose another folder.")
    if bad := [each for each in members if not isinstance(each, Storable)] or not members:
        raise InputError(f"members = {quote(bad)} must be policies that `save_policy` takes.")
    write_population(path, members, layout)


def is_script(policy: Policy) -> bool:
    """Whether it can be found again by its name, and so needs no file."""
    return not isinstance(policy, Storable) or getattr(policy, "tuned_from", "") is None


def write_population(
    folder: Path, members: Sequence[Any], layout: Layout, weights: list[float] | None = None
) -> None:
    names = [each.name if is_script(each) else f"member-{at}" for at, each in enumerate(members)]
    for name, member in zip(names, members, strict=True):
        if not is_script(member):
            save_policy(folder / "policies" / f"{name}.safetensors", member, layout)
    write_whole(folder / ROSTER_FILE, Roster(members=names, weights=weights).model_dump_json())


def _run_in(folder: Path) -> _Run:
    return read_record(folder / RESULT_FILE, _Run, "a run's result", POPULATION_FORMAT)


def _roster_in(folder: Path) -> Roster:
    if os.path.exists(folder / ROSTER_FILE):
        return read_record(folder / ROSTER_FILE, Roster, "a population", POPULATION_FORMAT)
    run = _run_in(folder)
    if not (iterations := run.iterations):
        raise InputError(f"{folder / RESULT_FILE}: has no iterations, so it names no policy.")
    if shares := {name: share for name, share in iterations[-1].mixture.items() if share}:
        return Roster(members=[*shares], weights=[*shares.values()])
    stem = iterations[-1].policy
    count = len(run.policies) or len([*folder.glob(f"policies/{glob.escape(stem)}-*.json")])
    return Roster(members=[f"{stem}-{at}" for at in range(count)] if count > 1 else [stem])


def _file_of(folder: Path, name: str) -> Path | None:
    path = folder / "policies" / f"{name}.safetensors"
    is_there = any(os.path.exists(path.with_suffix(each)) for each in (".json", ".safetensors"))
    return path if is_there and Path(name).name == name else None


def _member(folder: Path, name: str, setting: Setting | None) -> Policy:
    path = _file_of(folder, name)
    if path and setting is None and (card := read_card(path)).kind != "tuned-script":
        features = tuple(Feature(each, 0, 1, "") for each in card.features)
        heads = tuple(Head(each, ("",) * size) for each, size in card.heads)
        return load_policy(path, Layout(features, heads))
    kind, config = setting or _setting_of(folder)
    if path:
        return load_as_trained(path, config.layout(), playbook(kind).attacks(config))
    for script in named_policies(kind, config):
        if script.name == name:
            return script
    raise InputError(f"{folder}: its member {quote(name)} is neither in policies/ nor a script.")


def _setting_of(folder: Path) -> Setting:
    run = _run_in(folder)
    kind = game_type(run.game)
    return kind, kind.config_type.parse({k: v for k, v in run.parameters.items() if v is not None})
