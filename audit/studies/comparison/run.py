"""Audit several mechanisms on one scenario, and set them side by side."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from repgym.audit.evaluation.formatting import unused_name
from repgym.audit.pipeline import audit
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.storage.records import GameRecord
from repgym.audit.storage.run_folder import RESUME_NEEDS_FOLDER, run_at, slug
from repgym.audit.studies.comparison.result import Comparison, Entry
from repgym.audit.verdict.result import AuditResult
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath
from repgym.envs.mechanisms.config import MechanismConfig
from repgym.envs.mechanisms.names import BUILT_IN, address_of
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor, checked_executor
from repgym.training.executors.progress import SILENT, Labelled, Progress


def contenders(base: Scenario, mechanisms: Sequence[object]) -> dict[str, Scenario]:
    """Each mechanism's scenario by its label, all checked before any is audited."""
    if not isinstance(base.config, MechanismConfig):
        raise InputError(f"{base.game_type.versioned_name()} takes no mechanism to compare.")
    found: dict[str, Scenario] = {}
    for mechanism in mechanisms or BUILT_IN:
        scenario = base.varied({"mechanism": mechanism})
        scenario.require_auditable()
        name = _mechanism_of(scenario)
        is_own = ":" in name
        label = address_of(name).class_name.split(".")[-1] if is_own else name
        found[unused_name(label, found)] = scenario
    return found


@reading_code_once()
@with_shared_arguments
def compare(
    scenario: ScenarioSource,
    mechanisms: Sequence[object] = (),
    overrides: Mapping[str, Any] | None = None,
    *,
    budget: str | None = None,
    seed: int | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> Comparison:
    """Audit several mechanisms on the same worlds.

    Args:
        mechanisms: Names, classes or instances. By default, every built-in one.

    Returns:
        Each mechanism's verdict, gain and metrics.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    base = load_scenario(scenario, overrides, seed=seed, budget=budget)
    is_one = isinstance(mechanisms, str) or not isinstance(mechanisms, Iterable)
    scenarios = contenders(base, [mechanisms] if is_one and mechanisms else list(mechanisms or ()))
    checked_executor(executor)
    if resume and overwrite:
        raise InputError(RESUME_NEEDS_FOLDER)
    with run_at(out, resume) as folder:
        if folder is not None and not (resume and folder.holds_comparison()):
            folder.start(None, overwrite, "compare")
        elif folder is not None:
            folder.require_resumable()
        entries = []
        for number, (label, each) in enumerate(scenarios.items(), start=1):
            place = Path("audits", f"{number}-{slug(label)}")
            result = audit(
                each,
                out=None if folder is None else folder.path / place,
                resume=resume,
                progress=Labelled(progress, f"{label}: "),
                executor=executor,
            )
            entries.append(_entry(label, place, each, result))
        flags = (word for entry in entries for word in ("--mechanism", entry.mechanism))
        comparison = Comparison(
            command=f"{base.command('compare')} {shlex.join(flags)}",
            scenario=base.name,
            description=base.description,
            **GameRecord.game_fields(base),
            mechanisms=entries,
        )
        if folder is not None:
            from repgym.audit.studies.comparison.page import comparison_report

            comparison.report = str(folder.report)
            folder.publish(comparison, comparison_report(comparison))
    return comparison


def _mechanism_of(scenario: Scenario) -> str:
    assert isinstance(scenario.config, MechanismConfig)
    return scenario.config.mechanism or "auto"


def _entry(label: str, place: Path, scenario: Scenario, result: AuditResult) -> Entry:
    shared = {name: getattr(result, name) for name in Entry.model_fields if hasattr(result, name)}
    return Entry(mechanism=_mechanism_of(scenario), label=label, folder=place.as_posix(), **shared)
