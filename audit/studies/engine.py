"""The engine of every study that tries several settings of one scenario.

A study is a subclass of `Study` with three parts:

- Its sampler, `propose`, yields settings in rounds, and is sent the outcomes of each round.
- Its `evaluator` gives each setting an outcome. `AuditQueue` does so by a whole audit.
- Its summary, `summarise`, turns the outcomes into a result and a table. `charts` and `template`
  make its page.

`Study.run` does the rest: it locks the folder, goes on from stored work, and writes the files.
A new study is a folder beside `comparison/`, which is a short one to copy.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from repgym.audit.scenario.inputs import OVERLAY_FILE
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.scenario.writing import scenario_toml
from repgym.audit.search.user_policies import UserCandidates
from repgym.audit.storage.records import GameRecord, ScenarioRecord
from repgym.audit.storage.run_folder import RECOMMENDED_FILE, TUNED_FOLDER, RunFolder, run_at
from repgym.audit.storage.study_folder import claim, scenario_key
from repgym.audit.studies.tables import csv_text
from repgym.audit.studies.variations import Choice, in_words
from repgym.envs.errors import InputError
from repgym.envs.files.stored import write_whole
from repgym.envs.files.text import FilePath
from repgym.envs.mechanisms.config import store_weights
from repgym.training.executors import Executor
from repgym.training.executors.progress import Progress

if TYPE_CHECKING:
    from repgym.audit.report.drawing import Chart

# The most cells, samples or trials in one study.
MAX_SETTINGS = 10_000

Outcome = TypeVar("Outcome")
Result = TypeVar("Result", bound=GameRecord)


@dataclass(frozen=True)
class Setting:
    """One variation of a scenario that a study tries.

    Attributes:
        scenario: What to evaluate, or None if the game refuses these values.
        key: Names its audit's folder. Settings with one key are audited once.
        label: Names it in messages of progress.
        parameters: The values that the study chose, as plain data.
        error: Why the game refuses them.
        candidates: Attacks that its audit tests beside its own.
        weaker_threats: The keys of earlier audits, against weaker threats, whose learners it
            need not train again. Each such key is the name of the threat.
    """

    scenario: Scenario | None
    key: str = ""
    label: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    error: str | None = None
    candidates: UserCandidates = field(default_factory=lambda: UserCandidates([], []))
    weaker_threats: Sequence[str] = ()

    @classmethod
    def of(cls, base: Scenario, chosen: Mapping[str, Choice], is_audited: bool = True) -> Self:
        """The scenario with these values. If they are refused, that fails only this setting.

        One that is only to be solved needs neither an audit's checks nor a key.
        """
        parameters = {key: each.shown for key, each in chosen.items()}
        try:
            scenario = base.varied({key: each.value for key, each in chosen.items()})
            if not is_audited:
                return cls(scenario, parameters=parameters)
            scenario.require_auditable()
            return cls(scenario, scenario_key(scenario), in_words(parameters), parameters)
        except InputError as failure:
            return cls(None, parameters=parameters, error=str(failure))

    @property
    def accepted(self) -> Scenario:
        """Its scenario, for a caller who knows that it has one."""
        assert self.scenario is not None, self.error
        return self.scenario


class Round(NamedTuple):
    """Settings that may be evaluated at the same time. `title` names their progress bar."""

    title: str
    settings: Sequence[Setting]


class Trial(NamedTuple, Generic[Outcome]):
    setting: Setting
    outcome: Outcome


Sampler = Generator[Round, list[Trial[Outcome]], None]


class Run(NamedTuple):
    """Where and how a study runs. Without a `folder`, nothing is written."""

    folder: RunFolder | None
    overwrite: bool
    resume: bool
    progress: Progress
    executor: Executor | None


class Evaluator(ABC, Generic[Outcome]):
    """Gives settings their outcomes. `reused` counts those that it found in the run's folder."""

    def __init__(self, run: Run) -> None:
        self.run, self.reused = run, 0
        self.resources = ExitStack()  # Closed after the last round.

    @abstractmethod
    def evaluate(self, title: str, settings: Sequence[Setting]) -> list[Outcome]:
        """One outcome for each setting, in their order."""


class History(NamedTuple, Generic[Outcome]):
    """The trials of each round, and how many of them an earlier call had stored."""

    rounds: list[list[Trial[Outcome]]]
    reused: int

    @property
    def trials(self) -> list[Trial[Outcome]]:
        return [trial for trials in self.rounds for trial in trials]


class Summary(NamedTuple, Generic[Result]):
    """A study's result, the `rows` of its table, and any scenario that it recommends.

    Where it recommends none, `improved` is one that is still flawed, but clearly less than before.
    """

    result: Result
    rows: Sequence[Mapping[str, Any]] = ()
    recommended: Scenario | None = None
    improved: Scenario | None = None


class Study(ABC, Generic[Outcome, Result]):
    """Its constructor checks all the input, so that nothing is written for a bad call.

    Attributes:
        verb: The command that runs it.
        template: Its page, beside its module. That extends `study.html.jinja`, and is given the
            `study`, the `result`, the `game` and the `charts`.
        table_file: The name of its CSV, if it has one.
        base: The scenario that it varies.
        flags: The command's own options, as they would be typed.
        plan: Names its pieces of work. A study goes on in a folder whose plan its own includes.
        evaluator: Makes what evaluates its settings.
    """

    verb: ClassVar[str]
    template: ClassVar[str] = "page.html.jinja"
    table_file: ClassVar[str | None] = None

    base: Scenario
    flags: list[str]
    plan: Collection[str] = ()
    evaluator: Callable[[Run], Evaluator[Outcome]]

    @abstractmethod
    def propose(self) -> Sampler[Outcome]:
        """Yield each round. `trials = yield Round(...)` gives its outcomes, to choose the next."""

    @abstractmethod
    def summarise(self, history: History[Outcome], run: Run) -> Summary[Result]:
        """The paths of the report and the other files are added to the result when it is stored."""

    def charts(self, result: Result) -> list["Chart"]:
        """Import Matplotlib only in here, since it is slow to load."""
        return []

    def open(self, folder: RunFolder, overwrite: bool, resume: bool) -> None:
        """Start the folder, or go on with the work in it."""
        folder.require_spared(self.base, [TUNED_FOLDER])
        claim(folder, self.base, self.verb, self.plan, overwrite)

    def record_fields(self) -> dict[str, Any]:
        return ScenarioRecord.fields_of(self.base, self.verb, self.flags)

    def run(
        self,
        out: FilePath | None,
        overwrite: bool,
        progress: Progress,
        executor: Executor | None,
        resume: bool = False,
    ) -> Result:
        with run_at(out, resume) as folder:
            run = Run(folder, overwrite, resume, progress, executor)
            evaluator = self.evaluator(run)
            with evaluator.resources, closing(self.propose()) as sampler:
                if folder:
                    self.open(folder, overwrite, resume)
                history = _evaluate_rounds(sampler, evaluator)
            summary = self.summarise(history, run)
            return self._store(summary, folder) if folder else summary.result

    def _store(self, summary: Summary[Result], folder: RunFolder) -> Result:
        from repgym.audit.report.page import render

        paths = {"report": str(folder.report)}
        if self.table_file:
            paths["table"] = str(folder.path / self.table_file)
            write_whole(folder.path / self.table_file, csv_text(summary.rows))
        scenario_file = folder.path / RECOMMENDED_FILE
        if summary.recommended:
            paths["scenario_file"] = str(scenario_file)
            named = replace(summary.recommended, name=f"{self.base.name}-tuned")
            store_weights(named.config, folder.path)
            write_whole(scenario_file, scenario_toml(named, OVERLAY_FILE))
        elif hasattr(summary.result, "scenario_file"):  # A shorter study may have left one.
            scenario_file.unlink(missing_ok=True)
        tuned = summary.recommended or summary.improved
        if hasattr(summary.result, "parameter_file") and (own := folder.store_own_file(tuned)):
            paths["parameter_file"] = str(own)
        result = summary.result.model_copy(update=paths)
        charts = self.charts(result)
        template = Path(inspect.getfile(type(self))).parent / self.template
        page = render(template, study=self, result=result, game=result.facts, charts=charts)
        folder.publish(result, page, charts)
        return result


def _evaluate_rounds(sampler: Sampler[Outcome], evaluator: Evaluator[Outcome]) -> History[Outcome]:
    rounds: list[list[Trial[Outcome]]] = []
    while True:
        try:
            title, settings = sampler.send(rounds[-1]) if rounds else next(sampler)
        except StopIteration:
            return History(rounds, evaluator.reused)
        outcomes = evaluator.evaluate(title, settings)
        rounds.append([Trial(*pair) for pair in zip(settings, outcomes, strict=True)])
