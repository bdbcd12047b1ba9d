"""Adapted residents: a policy that plays all the peers but the seats."""

import hashlib
import os
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from repgym.agents import Policy, Scripted
from repgym.agents.catalog import as_policy
from repgym.agents.playbook import named_policies
from repgym.agents.policies.storage import Storable, digest_of
from repgym.agents.policies.supplied import MODEL_PREFIX
from repgym.agents.populations import is_script, write_population
from repgym.agents.wrappers.lineups import Lineup, Mixture, Population
from repgym.audit.scenario.own_code import IN_PYTHON
from repgym.envs.core import Game, GameConfig, Layout
from repgym.envs.errors import InputError
from repgym.envs.files.stored import path_from

# A run keeps a copy of its residents under this name.
RESIDENTS_FOLDER = "residents"


@dataclass(frozen=True)
class Residents:
    """`source` names them on a command line, and `stored_as` in a run's scenario."""

    policy: Lineup
    source: str
    stored_as: str
    digest: str
    layout: Layout

    @property
    def name(self) -> str:
        return self.policy.name

    def require_fit(self, config: GameConfig) -> None:
        layout = config.layout()
        if (layout.feature_names, layout.head_sizes) != (
            self.layout.feature_names,
            self.layout.head_sizes,
        ):
            raise InputError("The residents were made for other features or heads than these.")
        if config.seats >= config.peer_count:
            raise InputError(
                f"All {config.peer_count:,} peers are seats, so none is left to play the "
                "residents. Lower agents."
            )

    def require_outside(self, run: Path) -> None:
        """Starting a run empties its folder."""
        if os.path.exists(self.source) and Path(self.source).resolve() == run.resolve():
            raise InputError(f"{run}: holds the residents. Choose another folder.")

    def store(self, run: Path) -> None:
        if self.stored_as == RESIDENTS_FOLDER:
            policy = self.policy
            weights = policy.weights.tolist() if isinstance(policy, Mixture) else None
            write_population(run / RESIDENTS_FOLDER, policy.members, self.layout, weights)


def find_residents(game_type: type[Game[Any]], config: GameConfig, given: object) -> Residents:
    """The residents that play `given`, which is anything that names a policy."""
    if isinstance(given, Residents):
        return given
    if isinstance(given, str) and given.startswith(IN_PYTHON):
        raise InputError(
            "This run's residents were your own code, and opening a run never runs code. Give "
            "them again, with --residents."
        )
    whole = config.with_all_seated()
    found = as_policy(game_type, whole, given)
    policy = found if type(found) in (Population, Mixture) else Population(found.name, [found])
    assert isinstance(policy, Lineup)
    scripts, layout = named_policies(game_type, whole), whole.layout()
    digests = [_digest(each, scripts, layout) for each in policy.members]
    weights = policy.weights.round(9).tolist() if isinstance(policy, Mixture) else None
    facts = repr([digests, weights]).encode() if all(digests) else _pickled(policy)
    digest = hashlib.sha256(facts).hexdigest()
    source = given if isinstance(given, str) else IN_PYTHON
    source = Path(source).absolute().as_posix() if os.path.exists(source) else source
    return Residents(
        policy, source, RESIDENTS_FOLDER if all(digests) else IN_PYTHON, digest, layout
    )


def _digest(member: Policy, scripts: list[Policy], layout: Layout) -> str | None:
    """What identifies the policy, or None if a run cannot store it."""
    if not is_script(member):
        try:
            return digest_of(member, layout) if isinstance(member, Storable) else None
        except InputError:
            return None
    built_in = next((each for each in scripts if each.name == member.name), None)
    if type(built_in) is not type(member):
        return None
    is_same = vars(built_in).get("description") == vars(member).get("description")
    is_plain = not isinstance(member, Scripted) or member.base.name == "intended"
    return member.name if is_same and is_plain else None


def _pickled(policy: Policy) -> bytes:
    try:
        return bytes(cloudpickle.dumps(policy))
    except (pickle.PicklingError, TypeError) as failure:
        raise InputError(
            f"The residents must be copied for each game, and cannot: {failure}"
        ) from None


def anchored_residents(written: str, folder: Path, is_stored: bool) -> str:
    """The residents that a scenario file names, by a path that works from any directory."""
    if written.startswith(MODEL_PREFIX):
        if is_stored:
            return IN_PYTHON
        parts = written.removeprefix(MODEL_PREFIX).replace(".zip+", ".zip\0").split("\0")
        return MODEL_PREFIX + "+".join(str(path_from(folder, each)) for each in parts)
    path = path_from(folder, written)
    return str(path.absolute()) if os.path.exists(path) else written
