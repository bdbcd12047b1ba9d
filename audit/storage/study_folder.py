"""The folder of a sweep, a tuning or a benchmark, which a later call may add to."""

import hashlib
import json
from collections.abc import Collection
from pathlib import Path

from repgym.audit.scenario.own_code import own_mechanism
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.storage.identity import behaviour_digest, installed_digest
from repgym.audit.storage.run_folder import PLAN_FILE, RunFolder, runs_of
from repgym.envs.errors import InputError
from repgym.envs.files.stored import write_whole

KEY_LENGTH = 16


def scenario_key(scenario: Scenario) -> str:
    """A digest of everything that decides an audit's result."""
    config, overlay = scenario.config, scenario.config.given_overlay
    facts: list[object] = [
        installed_digest(),
        scenario.game_type.versioned_name(),
        config.model_dump(mode="json", exclude_defaults=True),
        scenario.settings.model_dump(mode="json", exclude_defaults=True),
        overlay and overlay.digest,
    ]
    if changes := scenario.ppo.changes():
        facts.append(changes)
    if scenario.residents and scenario.residents.digest:
        facts.append(scenario.residents.digest)
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    if own_mechanism(config):
        scenario.require_runnable()
    digest.update(b"".join(each.content for each in scenario.code.values()))
    digest.update(behaviour_digest(scenario).encode())
    return digest.hexdigest()[:KEY_LENGTH]


def claim(
    folder: RunFolder, scenario: Scenario | None, verb: str, plan: Collection[str], overwrite: bool
) -> None:
    """Start a run, or go on with one whose plan this one includes. `plan` names pieces of work."""
    begun = None if overwrite else _plan_in(folder.path, verb)
    if begun is None:
        folder.start(scenario, overwrite, verb)
    elif begun.issubset(plan):
        folder.require_resumable()
        write_whole(folder.unfinished, verb)
    else:
        raise InputError(
            f"{folder.path}: holds a {verb} that this one does not include. Its settings, its "
            "values, your code, the data that it reads or the version of repgym differ. Choose "
            "another folder, or give --overwrite."
        )
    write_whole(folder.path / PLAN_FILE, json.dumps({verb: sorted(plan)}))


def earlier_run(name: str, verb: str, plan: Collection[str]) -> Path | None:
    """The newest folder under runs/ that `claim` would go on with."""
    runs = runs_of(name)
    fitting = (path for path in runs if (begun := _plan_in(path, verb)) and begun.issubset(plan))
    return max(fitting, default=None)


def _plan_in(path: Path, verb: str) -> set[str] | None:
    try:
        return set(json.loads((path / PLAN_FILE).read_bytes())[verb])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None
