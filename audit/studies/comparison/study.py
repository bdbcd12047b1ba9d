"""Audit several mechanisms on one scenario, and set them side by side."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from repgym.audit.evaluation.formatting import unused_name
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.storage.records import GameRecord
from repgym.audit.storage.run_folder import RESUME_NEEDS_FOLDER, RunFolder, slug
from repgym.audit.studies.comparison.result import ComparedMechanism, Comparison
from repgym.audit.studies.engine import (
    History,
    Round,
    Run,
    Sampler,
    Setting,
    Study,
    Summary,
)
from repgym.audit.studies.queue import AuditQueue
from repgym.audit.studies.tables import AuditSummary
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath
from repgym.envs.mechanisms.config import MechanismConfig
from repgym.envs.mechanisms.names import BUILT_IN, address_of
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor
from repgym.training.executors.progress import SILENT, Progress

if TYPE_CHECKING:
    from repgym.audit.report.drawing import Chart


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
    listed = [mechanisms] if is_one and mechanisms else list(mechanisms or ())
    return ComparisonStudy(base, listed).run(out, overwrite, progress, executor, resume)


class ComparisonStudy(Study[AuditSummary, Comparison]):
    verb = "compare"

    def __init__(self, base: Scenario, mechanisms: Sequence[object]) -> None:
        if not isinstance(base.config, MechanismConfig):
            raise InputError(f"{base.game_type.versioned_name()} takes no mechanism to compare.")
        self.base, self.flags, self.settings = base, [], list[Setting]()
        self.evaluator = partial(AuditQueue, stop_at_failure=True)
        for number, mechanism in enumerate(mechanisms or BUILT_IN, start=1):
            scenario = base.varied({"mechanism": mechanism})
            scenario.require_auditable()
            assert isinstance(scenario.config, MechanismConfig)
            name = scenario.config.mechanism or "auto"
            short = address_of(name).class_name.split(".")[-1] if ":" in name else name
            label = unused_name(short, [each.label for each in self.settings])
            key = f"{number}-{slug(label)}"
            self.settings.append(Setting(scenario, key, label, {"mechanism": name}))
            self.flags += ["--mechanism", name]

    def open(self, folder: RunFolder, overwrite: bool, resume: bool) -> None:
        if resume and overwrite:
            raise InputError(RESUME_NEEDS_FOLDER)
        if resume and folder.holds_comparison():
            folder.require_resumable()
        else:
            folder.start(None, overwrite, self.verb)

    def propose(self) -> Sampler[AuditSummary]:
        yield Round("Auditing the mechanisms", self.settings)

    def summarise(self, history: History[AuditSummary], run: Run) -> Summary[Comparison]:
        result = Comparison(
            command=f"{self.base.command(self.verb)} {shlex.join(self.flags)}",
            scenario=self.base.name,
            description=self.base.description,
            **GameRecord.game_fields(self.base),
            mechanisms=[
                ComparedMechanism(**dict(outcome), **setting.parameters, label=setting.label)
                for setting, outcome in history.trials
            ],
        )
        return Summary(result)

    def charts(self, result: Comparison) -> list["Chart"]:
        from repgym.audit.studies.comparison.charts import comparison_chart

        return [comparison_chart(result.mechanisms, result.harms)]
