"""Audit several mechanisms on one scenario, and set them side by side."""

import shlex
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from repgym.audit.evaluation.formatting import unused_name
from repgym.audit.scenario.resolved import Scenario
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
from repgym.audit.studies.queue import AUDITS, AuditQueue
from repgym.audit.studies.tables import AuditSummary
from repgym.envs.errors import InputError
from repgym.envs.mechanisms.config import MechanismConfig
from repgym.envs.mechanisms.names import BUILT_IN, address_of

if TYPE_CHECKING:
    from repgym.audit.report.drawing import Chart


def open_comparison(
    folder: RunFolder, is_own: Callable[[str], bool], overwrite: bool, resume: bool
) -> None:
    """Start the folder, or go on in it if `is_own` accepts the name of each audit there."""
    if resume and overwrite:
        raise InputError(RESUME_NEEDS_FOLDER)
    audits = (each.name for each in folder.path.glob(f"{AUDITS}/*/"))
    if resume and folder.holds_comparison() and all(map(is_own, audits)):
        folder.require_resumable()
    elif resume and folder.holds_comparison():
        raise InputError(f"{folder.path}: holds a run of another kind. Choose another folder.")
    else:
        folder.start(None, overwrite, "compare")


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
        open_comparison(folder, lambda name: name.partition("-")[0].isdigit(), overwrite, resume)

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
