"""The folder that holds one run, and the lock that keeps other commands out of it."""

import json
import os
import re
import shlex
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import filelock
from pydantic import BaseModel

from repgym.agents.policies.storage import require_whole
from repgym.agents.populations import is_population
from repgym.agents.residents import plain_game
from repgym.audit.scenario.inputs import OVERLAY_FILE
from repgym.audit.scenario.own_code import (
    FINGERPRINT,
    IMPORTS,
    OWN_FILE,
    ROLES,
    require_same_code,
    store_code,
)
from repgym.audit.scenario.residents import RESIDENTS_FOLDER
from repgym.audit.scenario.resolved import Scenario, load_scenario
from repgym.audit.scenario.writing import scenario_toml
from repgym.audit.storage.identity import behaviour_digest
from repgym.envs.data.graphs import overlay_file
from repgym.envs.errors import InputError, quote
from repgym.envs.files.stored import WriteError, remove_temporaries, require_writable, write_whole
from repgym.envs.files.text import FilePath, checked_path
from repgym.envs.mechanisms.config import store_weights
from repgym.envs.mechanisms.network import STORED_NAME
from repgym.training.checkpoint import restoring

LOCK_FILE = ".repgym.lock"
_held: set[Path] = set()


@contextmanager
def locked(folder: Path, study: Path | None = None) -> Iterator[None]:
    """Lock a run's folder. If it had to be made and stays empty, it is removed again.

    The folder of a `study` that the run is part of is locked too, unless this process holds it.

    Raises:
        InputError: If either is in use, or the folder cannot be made.
    """
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder}: this is a file, and a run needs a folder.")
    with ExitStack() as stack:
        if study is not None and study.resolve() not in _held:
            stack.enter_context(locked(study))
        for missing in reversed([p for p in (folder, *folder.parents) if not os.path.lexists(p)]):
            stack.callback(_remove_if_empty, missing)
        lock_file = folder.absolute() / LOCK_FILE
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(lock_file, timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"{folder}: in use by another command. Wait for it to end, or choose another "
                "folder."
            ) from None
        except OSError as failure:
            raise WriteError.of(folder, failure) from None
        # The file goes before the lock does, so that it is never another command's that goes.
        stack.callback(_remove_lock_file, lock_file)
        _held.add(resolved := folder.resolve())
        stack.callback(_held.discard, resolved)
        yield


def _remove_lock_file(path: Path) -> None:
    with suppress(OSError):  # Windows cannot remove an open file, so filelock does it there.
        path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


RUNS = Path("runs")
BEHAVIOUR_FILE = FINGERPRINT.format("behaviour")
CODE_FILES = [BEHAVIOUR_FILE, *(name.format(r) for name in (OWN_FILE, FINGERPRINT) for r in ROLES)]
OWN_FILES = ("scenario.toml", "result.json", "report.html", OVERLAY_FILE, *CODE_FILES)
# Only a study of many audits has these, so elsewhere the names are the user's.
PLAN_FILE, CELLS_FILE, TRIALS_FILE = ".plan.json", "cells.csv", "trials.csv"
RECOMMENDED_FILE, SAMPLES_FILE, RULE_FILE = "recommended.toml", "samples.csv", "learned_rule.py"
BATCH_FILES = (PLAN_FILE, CELLS_FILE, TRIALS_FILE, RECOMMENDED_FILE, SAMPLES_FILE, RULE_FILE)
# The second has a tuning's setting in the format of the user's own file.
BATCH_FOLDERS = SEARCHES_FOLDER, TUNED_FOLDER = "searches", "tuned-parameters"
BATCH_JOBS = ("sweep", "sensitivity", "tune", "benchmark")
OWN_FOLDERS = (
    "policies",
    "tensorboard",
    "checkpoints",
    "figures",
    "audits",
    RESIDENTS_FOLDER,
    *map(IMPORTS.format, ROLES),
)
OTHER_INPUT = {"graph": "another graph", "residents": "other residents"}
RESUME_NEEDS_FOLDER = "Resuming needs the run's folder, and cannot also overwrite it."
TIME_FORMAT, TIME_PATTERN = "%Y%m%d-%H%M%S", r"-\d{8}-\d{6}(-\d+)?"


class RunFolder:
    """The paths within a run's folder. It is marked unfinished from `start` until `finish`."""

    def __init__(self, path: FilePath) -> None:
        self.path = checked_path(path)
        self.scenario = self.path / "scenario.toml"
        self.result = self.path / "result.json"
        self.report = self.path / "report.html"
        self.unfinished = self.path / ".unfinished"

    def policy(self, name: str) -> Path:
        return self.path / "policies" / f"{name}.safetensors"

    def logs(self, name: str) -> Path:
        return self.path / "tensorboard" / name

    def checkpoint(self, name: str) -> Path:
        return self.path / "checkpoints" / f"{name}.safetensors"

    def figure(self, name: str) -> Path:
        return self.path / "figures" / f"{name}.svg"

    def open(self, scenario: Scenario, job: Sequence[str], overwrite: bool, resume: bool) -> bool:
        """Start or resume a run, and say whether it is already finished.

        `job` names the command and its own options, which a resumed run must share.
        """
        if resume and overwrite:
            raise InputError(RESUME_NEEDS_FOLDER)
        if resume and self._is_run() and self.scenario.exists():
            self._require_same(scenario, shlex.join(job))
            self.require_resumable()
            return self.result.exists() and not self.unfinished.exists()
        self.start(scenario, overwrite, shlex.join(job))
        return False

    def continuing(self, scenario: Scenario) -> Scenario:
        """The scenario, with the run's own aftermath and memory where it leaves them automatic."""
        if not (self._is_run() and self.scenario.exists()):
            return scenario
        stored, own = self._stored_scenario(scenario).settings, scenario.settings
        kept = {
            key: getattr(stored, key)
            for key in ("aftermath", "memory")
            if getattr(own, key) is None
        }
        return replace(scenario, settings=own.replace(**kept))

    def _stored_scenario(self, like: Scenario) -> Scenario:
        """The run's scenario. Any code of the user's comes from `like`: a folder's is never run."""
        own = {"game": plain_game(like.game_type)} if like.game_address else {}
        needs_own_residents = (
            like.residents is not None and like.residents.stored_as != RESIDENTS_FOLDER
        )
        return load_scenario(
            self.scenario, own, residents=like.residents if needs_own_residents else None
        )

    def start(self, scenario: Scenario | None, overwrite: bool = False, job: str = "") -> None:
        """Claim the folder. Nothing in it is replaced unless it is a run and `overwrite` is set."""
        is_study = job in BATCH_JOBS or os.path.exists(self.path / PLAN_FILE)
        own = (*OWN_FILES, *OWN_FOLDERS, *((*BATCH_FILES, *BATCH_FOLDERS) if is_study else ()))
        if scenario is not None:
            self.require_spared(scenario, own)
        if scenario is not None and scenario.residents is not None:
            scenario.residents.require_outside(self.path)
        taken = [name for name in own if os.path.lexists(self.path / name)]
        if RESIDENTS_FOLDER in taken and not is_population(self.path / RESIDENTS_FOLDER):
            taken.remove(RESIDENTS_FOLDER)  # It is the user's.
        if taken and not self._is_run() and _is_damaged_json(self.result):
            raise InputError(
                f"{self.result}: empty or not whole JSON, so the folder is not known to be a run. "
                "Delete the folder, or choose another."
            )
        if not overwrite and _is_damaged_json(self.path / PLAN_FILE):
            raise InputError(
                f"{self.path / PLAN_FILE}: empty or not whole JSON, so the run cannot go on. Give "
                "--overwrite to replace it, or choose another folder."
            )
        if taken and not self._is_run():
            raise InputError(
                f"{self.path}: holds a {taken[0]} that is not from a run. Choose another folder."
            )
        if taken and not overwrite:
            can_resume = job and not is_study and os.path.exists(self.unfinished)
            raise InputError(
                f"{self.path}: already holds a run. Choose another folder, or give --overwrite "
                f"to replace it{', or --resume to finish it' if can_resume else ''}."
            )
        if taken:
            taken += filter(STORED_NAME.fullmatch, (each.name for each in self.path.iterdir()))
        write_whole(self.unfinished, job)
        for name in taken:
            _remove(self.path / name, may_be_folder=name in (*OWN_FOLDERS, *BATCH_FOLDERS))
        if scenario is None:
            return
        if (overlay := scenario.config.given_overlay) is not None:
            write_whole(self.path / OVERLAY_FILE, overlay_file(overlay))
        store_code(scenario.code, self.path)
        store_weights(scenario.config, self.path)
        if behaviour := behaviour_digest(scenario):
            write_whole(self.path / BEHAVIOUR_FILE, behaviour)
        if scenario.residents is not None:
            scenario.residents.store(self.path)
        write_whole(self.scenario, scenario_toml(scenario, OVERLAY_FILE))

    def require_spared(self, scenario: Scenario, names: Sequence[str]) -> None:
        """Refuse to replace these files and folders if the user's own parameters are in one."""
        source, folder = scenario.config.source_file, self.path.resolve()
        if source and any(source.is_relative_to(folder / name) for name in names):
            raise InputError(
                f"{self.path}: a run in this folder would replace your {source.name}. Choose "
                "another folder, or move that file."
            )

    def store_own_file(self, scenario: Scenario | None) -> Path | None:
        """Write a tuned setting in the user's own format, if it has one, in place of any other."""
        own = scenario.config.own_file() if scenario else None
        folder = self.path / TUNED_FOLDER
        if os.path.lexists(folder):
            _remove(folder, may_be_folder=True)
        if own is None:
            return None
        write_whole(folder / own.name, own.text)
        return folder / own.name

    def require_resumable(self) -> None:
        """Report damaged files now, and not when the resumed run reaches them."""
        for inner in sorted(self.path.glob("audits/*")):
            RunFolder(inner).require_resumable()
        if not os.path.exists(self.unfinished):
            return
        require_writable(self.result)
        for path in sorted(self.path.glob("checkpoints/*.safetensors")):
            with restoring(path):
                pass
        for card in sorted(self.path.glob("policies/*.json")):
            try:
                require_whole(card)
            except InputError as failure:
                raise InputError(f"{failure} Delete {card} to train that policy again.") from None

    def _require_same(self, scenario: Scenario, job: str) -> None:
        marker = self.unfinished if self.unfinished.exists() else None
        begun = marker.read_text("utf-8", "replace") if marker else self._stored_field("job") or ""
        if begun not in ("", job):
            raise InputError(
                f"{self.path}: that run is of {quote(begun)}, not {quote(job)}. Resume it as it "
                "began, or choose another folder."
            )
        stored = self._stored_scenario(scenario)
        stored = stored.for_audit() if job.startswith("audit") else stored
        before, now = _settings_of(stored), _settings_of(scenario)
        for key, value in before.items():
            if now[key] != value and key != "supplied":  # The stored run has only its name.
                values = f"{key} = {quote(value)}, not {quote(now[key])}"
                raise InputError(
                    f"{self.path}: that run has {OTHER_INPUT.get(key, values)}. "
                    "Resume it with its own settings, or choose another folder."
                )
        require_same_code(scenario.code, self.path)
        record = self.path / BEHAVIOUR_FILE
        if record.exists() and record.read_bytes() != behaviour_digest(scenario).encode():
            raise InputError(
                f"{self.path}: your code behaves differently since that run began, as it does if "
                "data that it reads has changed. Restore that, or choose another folder."
            )

    def holds_comparison(self) -> bool:
        return self._is_run() and not self.scenario.exists() and (self.path / "audits").is_dir()

    def finish(self, result: BaseModel) -> None:
        write_whole(self.result, result.model_dump_json(indent=1))
        shutil.rmtree(self.path / "checkpoints", ignore_errors=True)
        remove_temporaries(self.path, OWN_FOLDERS)
        self.unfinished.unlink(missing_ok=True)

    def publish(self, result: BaseModel, page: str, charts: Iterable[Any] = ()) -> None:
        """Write the figures, the report and the result, which finishes the run."""
        for chart in charts:
            write_whole(self.figure(chart.name), chart.svg)
        write_whole(self.report, page)
        self.finish(result)

    def kind(self) -> str | None:
        """The command whose result the folder holds."""
        return self._stored_field("kind")

    def _stored_field(self, key: str) -> str | None:
        try:
            result = json.loads(self.result.read_bytes())
            return str(result.get(key, "")) if "repgym" in result["versions"] else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return None

    def _is_run(self) -> bool:
        return os.path.exists(self.unfinished) or self.kind() is not None


@contextmanager
def run_at(out: FilePath | None, resume: bool = False) -> Iterator[RunFolder | None]:
    """The folder `out`, which no other command can use until the block ends.

    Raises:
        InputError: If it is in use or cannot be made, or if there is none to `resume`.
    """
    if out is None:
        if resume:
            raise InputError(RESUME_NEEDS_FOLDER)
        yield None
        return
    run = RunFolder(out)
    parent = run.path.absolute().parent
    is_in_study = parent.name == "audits" and RunFolder(parent.parent)._is_run()
    with locked(run.path, parent.parent if is_in_study else None):
        yield run


def _settings_of(scenario: Scenario) -> dict[str, Any]:
    """All that a resumed run must share with the stored one."""
    return {
        "game": scenario.game_type.versioned_name(),
        **dict(scenario.config),
        **dict(scenario.settings),
        **{f"ppo.{key}": value for key, value in scenario.ppo},
        "residents": scenario.residents and scenario.residents.digest,
    }


def _is_damaged_json(record: Path) -> bool:
    try:
        json.loads(record.read_bytes())
    except (OSError, ValueError, RecursionError) as failure:
        return not isinstance(failure, OSError)
    return False


def _remove(path: Path, may_be_folder: bool) -> None:
    try:
        if may_be_folder and path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    except OSError as failure:
        raise WriteError.of(path, failure) from None


def new_run_path(name: str) -> Path:
    """An unused `runs/<name>-<time>`, created at once so that parallel runs get their own."""
    stem, copy = f"{slug(name)}-{datetime.now().strftime(TIME_FORMAT)}", 1
    while True:
        path = RUNS / (stem if copy == 1 else f"{stem}-{copy}")
        try:
            path.mkdir(parents=True)
        except OSError as failure:
            if not os.path.exists(path):
                raise InputError(
                    f"{path}: cannot be created ({failure.strerror}). Give --out."
                ) from None
            copy += 1
        else:
            return path


def runs_of(name: str) -> list[Path]:
    """The folders that `new_run_path` has made for this name."""
    pattern = re.compile(re.escape(slug(name)) + TIME_PATTERN)
    return [path for path in RUNS.glob("*") if pattern.fullmatch(path.name)]


def newest_unfinished_run(name: str, verb: str = "") -> Path:
    runs = [
        run.path
        for run in map(RunFolder, runs_of(name))
        if os.path.exists(run.unfinished)
        and run.unfinished.read_text("utf-8", "replace").startswith(verb)
    ]
    if not runs:
        raise InputError(
            f"{RUNS}/ has no unfinished run of {quote(name)}. Name its folder with --out."
        )
    return max(runs)


def slug(name: str) -> str:
    return re.sub(r"[^\w-]+", "-", name).strip("-")[:50] or "run"
