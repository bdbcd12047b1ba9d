"""A tuning, from a search space to a recommended scenario."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pydantic import Field

from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.inputs import OVERLAY_FILE
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.scenario.threats import harm_metric_of, require_victims
from repgym.audit.scenario.writing import scenario_toml
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.storage.run_folder import RECOMMENDED_FILE, TRIALS_FILE, RunFolder, run_at
from repgym.audit.storage.study_folder import claim
from repgym.audit.studies.queue import AuditQueue, AuditSummary, scenario_key
from repgym.audit.studies.tables import csv_text, outcome_columns
from repgym.audit.studies.tuning.checks import check_replay, check_threats
from repgym.audit.studies.tuning.goal import Goal
from repgym.audit.studies.tuning.limits.plan import LimitPlan, plan_limits
from repgym.audit.studies.tuning.limits.result import LimitTuning
from repgym.audit.studies.tuning.limits.run import run_limits
from repgym.audit.studies.tuning.result import Tuning, TuningTrial
from repgym.audit.studies.tuning.space import Dimension, plan_space
from repgym.audit.studies.variations import current_value, in_words, shown_values
from repgym.envs.core import Lever, Metric
from repgym.envs.data.ratings import RatingSource
from repgym.envs.errors import InputError
from repgym.envs.files.stored import write_whole
from repgym.envs.files.text import FilePath
from repgym.envs.settings import Settings
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor, Local, checked_executor
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.threat import Threat

TRIALS, BATCH, KEEP = 24, 4, 0.5
RANDOM_TRIALS = 8
# How often a setting that has been tried is drawn again, before it is accepted as a trial.
MAX_REDRAWS = 20


class TuningOptions(Settings):
    """The options of `tune`."""

    trials: int = Field(ge=1, le=10_000)
    batch: int = Field(ge=1, le=1000)
    keep: float = Field(ge=0, le=1)


@dataclass(frozen=True)
class TuningPlan:
    """A tuning whose input has all been checked."""

    base: Scenario
    space: list[Dimension]
    metric: Metric
    effort: TuningOptions

    @property
    def flags(self) -> list[str]:
        pairs = [("--search", f"{each.key}={each.text}") for each in self.space]
        pairs += [(f"--{key}", str(value)) for key, value in self.effort]
        return [word for pair in pairs for word in pair]

    @property
    def keys(self) -> set[str]:
        """One for each trial, so that a longer tuning includes a shorter one."""
        search = [(each.key, each.text) for each in self.space]
        facts = repr([scenario_key(self.base), search, self.effort.batch, self.effort.keep])
        stem = hashlib.sha256(facts.encode()).hexdigest()[:16]
        return {f"{stem}-{number}" for number in range(self.effort.trials)}


class Setting(NamedTuple):
    """A trial before its audit. One that the game refuses has an `error` and no scenario."""

    number: int
    parameters: dict[str, Any]
    scenario: Scenario | None
    key: str = ""
    error: str | None = None


def plan_tuning(
    base: Scenario,
    search: Mapping[str, Lever] | None,
    trials: int | None,
    batch: int,
    keep: float,
    limits: Mapping[str, float] | None = None,
) -> TuningPlan | LimitPlan:
    if plan := plan_limits(base, search, limits, trials):
        if (batch, keep) != (BATCH, KEEP):
            raise InputError("A rule's constants are tuned by the solver, with no batch or keep.")
        return plan
    trials = TRIALS if trials is None else trials
    effort = TuningOptions.parse({"trials": trials, "batch": batch, "keep": keep})
    base.require_auditable()
    metric = harm_metric_of(base.game_type, base.settings.harm)
    space = plan_space(base, search)
    require_victims(base.game_type, base.config, Threat("vandal", metric))
    return TuningPlan(base, space, metric, effort)


@reading_code_once()
@with_shared_arguments
def tune(
    scenario: ScenarioSource,
    search: Mapping[str, Lever] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    limits: Mapping[str, float] | None = None,
    trials: int | None = None,
    batch: int = BATCH,
    keep: float = KEEP,
    budget: str | None = None,
    seed: int | None = None,
    threat: str | None = None,
    ratings: RatingSource | None = None,
    graph: object = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> Tuning:
    """Search for a setting that holds, and audit the best afresh, against every threat.

    Trials that are already in `out` are not audited again. A ban rule's constants are instead
    tuned by the solver, in this process, to `limits` on its two figures.

    Args:
        search: For each key, a tuple (low, high) or a list of choices. By default, the game's own
            levers.
        limits: For `bans`, the most that `tolerated_fault_rate` and `honest_ban_chance` may be.
        trials: How many settings to try. By default, 24 audits or 96 solutions.
        batch: How many are chosen and run together.
        keep: The share of its return that honest play must keep.

    Returns:
        The trials, the best one with its checks, and a recommendation if that is a confirmed fix.
        For a ban rule's constants, a `LimitTuning`.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    base = load_scenario(
        scenario, overrides, ratings=ratings, graph=graph, seed=seed, budget=budget, threat=threat
    )
    plan = plan_tuning(base, search, trials, batch, keep, limits)
    return run_tuning(plan, out, overwrite, progress, executor)  # type: ignore[return-value]


def run_tuning(
    plan: TuningPlan | LimitPlan,
    out: FilePath | None,
    overwrite: bool,
    progress: Progress,
    executor: Executor | None,
) -> Tuning | LimitTuning:
    if isinstance(plan, LimitPlan):
        return run_limits(plan, out, overwrite, progress)
    with run_at(out) as folder:
        return _tune_in(folder, plan, overwrite, progress, executor)


def _tune_in(
    folder: RunFolder | None,
    plan: TuningPlan,
    overwrite: bool,
    progress: Progress,
    executor: Executor | None,
) -> Tuning:
    base = plan.base
    fresh_seed = derived_seed(base.settings.seed, "confirmation")
    with checked_executor(executor) or Local() as working:
        if folder:
            claim(folder, base, "tune", plan.keys, overwrite)
        progress.note(f"Searching {'; '.join(f'{each.key}={each.text}' for each in plan.space)}")
        batch = AuditQueue(folder, working, progress)
        settings, goal = _search(plan, batch)
        trials = [_trial(setting, batch, goal) for setting in settings]
        for trial in goal.front(trials):
            trial.on_front = True
        best = goal.best(trials) or trials[0]
        again = [_reseeded(settings[number], fresh_seed) for number in (0, best.number)]
        _audit(batch, "Auditing the start and the best trial afresh", again, ", afresh")
        first, chosen = (each.scenario for each in again)
        assert first is not None, "it has been audited"
        assert chosen is not None, "it has been audited"
        checks = check_threats(batch, first, chosen) if best.number else []
    fresh_goal = replace(goal, start=batch.outcomes[again[0].key])
    start, best = (_trial(setting, batch, fresh_goal) for setting in again)
    result = Tuning(
        **ScenarioRecord.fields_of(base, "tune", plan.flags),
        search={each.key: each.text for each in plan.space},
        cost_metric=plan.metric.name,
        keep=plan.effort.keep,
        trials=trials,
        fresh_seed=fresh_seed,
        start=start,
        best=best,
        recommended=best,
        verdict=best.verdict,
        threat_checks=checks,
        replay=check_replay(first, chosen, progress) if best.number else None,
        caveats=_caveats(base, chosen),
        reused=batch.reused,
    )
    result.worse, result.recommended = result.worsenings(), best if result.is_fixed else start
    if folder:
        _store(result, chosen, folder)
    return result


def _search(plan: TuningPlan, batch: AuditQueue) -> tuple[list[Setting], Goal]:
    """Optuna hears of a batch only when all of it is done, so no worker's speed changes a trial."""
    base, effort = plan.base, plan.effort
    own = {each.key: shown_values([current_value(base, each.key)])[0] for each in plan.space}
    settings = [Setting(0, own, base, scenario_key(base))]
    with _study(derived_seed(base.settings.seed, "search")) as study:
        for first in range(1, effort.trials + 1, effort.batch):
            last, asked = min(first + effort.batch - 1, effort.trials), []
            for _ in range(first, last + 1):
                question, setting = _ask(study, plan, settings)
                asked.append((question, setting))
                settings.append(setting)
            _audit(batch, f"Trials {first} to {last} of {effort.trials}", settings)
            goal = Goal(plan.metric, batch.outcomes[settings[0].key], effort.keep)
            if goal.start.error:
                raise InputError(f"The scenario itself cannot be audited. {goal.start.error}")
            for question, setting in asked:
                _tell(study, question, goal, _outcome(setting, batch))
    return settings, goal


@contextmanager
def _study(seed: int) -> Iterator[Any]:
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=seed)
        yield optuna.create_study(directions=["minimize", "minimize"], sampler=sampler)
    finally:
        optuna.logging.set_verbosity(verbosity)


def _ask(study: Any, plan: TuningPlan, earlier: list[Setting]) -> tuple[Any, Setting]:
    from optuna.trial import TrialState

    for redraws_left in range(MAX_REDRAWS, -1, -1):
        question = study.ask()
        drawn = {each.key: each.suggest(question) for each in plan.space}
        shown = {key: plain for key, (_, plain) in drawn.items()}
        if not redraws_left or all(shown != setting.parameters for setting in earlier):
            break
        study.tell(question, state=TrialState.FAIL)
    try:
        scenario = plan.base.varied({key: value for key, (value, _) in drawn.items()})
        scenario.require_auditable()
        return question, Setting(len(earlier), shown, scenario, scenario_key(scenario))
    except InputError as failure:
        return question, Setting(len(earlier), shown, None, error=str(failure))


def _tell(study: Any, question: Any, goal: Goal, outcome: AuditSummary) -> None:
    """A setting that gave no figures is told as the most infeasible, so that Optuna avoids it."""
    objectives = goal.objectives(outcome)
    question.set_constraint("shortfall", goal.shortfall(outcome) if objectives else 1e9)
    study.tell(question, objectives or (0.0, 0.0))


def _audit(batch: AuditQueue, title: str, settings: list[Setting], suffix: str = "") -> None:
    labels = (f"Trial {s.number}{suffix} ({in_words(s.parameters)})" for s in settings)
    named = zip(labels, settings, strict=True)
    batch.audit(title, {s.key: (label, s.scenario) for label, s in named if s.scenario})


def _outcome(setting: Setting, batch: AuditQueue) -> AuditSummary:
    return batch.outcomes[setting.key] if setting.scenario else AuditSummary(error=setting.error)


def _trial(setting: Setting, batch: AuditQueue, goal: Goal) -> TuningTrial:
    outcome = _outcome(setting, batch)
    shuts_out = bool(outcome.verdict and goal.start.verdict) and goal.shortfall(outcome) > 0
    return TuningTrial(
        **dict(outcome), number=setting.number, parameters=setting.parameters, shuts_out=shuts_out
    )


def _reseeded(setting: Setting, seed: int) -> Setting:
    assert setting.scenario is not None, "it has been audited"
    scenario = setting.scenario.varied({"audit.seed": seed})
    return setting._replace(scenario=scenario, key=scenario_key(scenario))


def _caveats(start: Scenario, chosen: Scenario) -> list[str]:
    before, after = start.config, chosen.config
    return [
        f"{key} rises to {getattr(after, key):g}. {why}"
        for key, why in after.uncounted_costs.items()
        if getattr(after, key) > getattr(before, key)
    ]


def _store(result: Tuning, recommended: Scenario, folder: RunFolder) -> None:
    from repgym.audit.studies.tuning.page import trade_off, tuning_report

    rows = [
        {
            "scenario": result.scenario,
            "trial": trial.number,
            **trial.parameters,
            "shuts_out": trial.shuts_out,
            "on_front": trial.on_front,
            **outcome_columns(trial, recommended.game_type.metrics),
        }
        for trial in result.trials
    ]
    table, scenario_file = folder.path / TRIALS_FILE, folder.path / RECOMMENDED_FILE
    result.report, result.table = str(folder.report), str(table)
    scenario_file.unlink(missing_ok=True)  # A shorter tuning may have left one.
    if result.is_fixed:
        result.scenario_file = str(scenario_file)
        named = replace(recommended, name=f"{result.scenario}-tuned", description=result.headline)
        write_whole(scenario_file, scenario_toml(named, OVERLAY_FILE))
    write_whole(table, csv_text(rows))
    chart = trade_off(result)
    folder.publish(result, tuning_report(result, chart), [chart])
