"""A tuning by an arms race, from a search space to a recommended scenario."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pydantic import Field

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.log_replay import replay
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.scenario.settings import harm_metric_of, require_victims
from repgym.audit.storage.run_folder import TRIALS_FILE
from repgym.audit.storage.study_folder import KEY_LENGTH, scenario_key
from repgym.audit.studies.engine import MAX_SETTINGS, History, Run, Sampler, Study, Summary
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.tuning.arms_race import ArmsRace
from repgym.audit.studies.tuning.attacker import WholeAudits
from repgym.audit.studies.tuning.defender import Defender, LocalSearch
from repgym.audit.studies.tuning.learn_audit import audit_learned
from repgym.audit.studies.tuning.learn_search import WeightSearch
from repgym.audit.studies.tuning.limits import LimitStudy, limit_study
from repgym.audit.studies.tuning.result import ReplayCheck, Tuning, TuningTrial
from repgym.audit.studies.tuning.screen import HONEST_RETURN, Screen
from repgym.audit.studies.tuning.search import search_space
from repgym.audit.studies.tuning.standings import Contender
from repgym.envs.core import Lever, Metric
from repgym.envs.data.ratings import RatingSource
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath
from repgym.envs.mechanisms.config import MechanismConfig
from repgym.envs.settings import Settings
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.threat import Threat

if TYPE_CHECKING:
    from repgym.audit.report.drawing import Chart

TRIALS, BATCH, KEEP, MAX_ROUNDS = 200, 4, 0.5, 12


@reading_code_once()
@with_shared_arguments
def tune(
    scenario: ScenarioSource,
    search: Mapping[str, Lever] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    learn: bool = False,
    limits: Mapping[str, float] | None = None,
    trials: int | None = None,
    batch: int = BATCH,
    keep: float = KEEP,
    max_rounds: int | None = None,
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
    """Find the safe setting that costs honest peers least, and confirm it on a fresh seed.

    Settings are searched against a pool of attacks, and the best is attacked in turn, until an
    audit clears one. Work that is already in `out` is not repeated. A ban rule's constants are
    instead tuned by the solver to `limits` on its two figures.

    Args:
        search: For each key, a tuple (low, high) or a list of choices. By default, the
            parameters that the game offers for tuning.
        learn: Train the weights of the mechanism `learned`, in place of a search of keys, and put
            them into a readable rule. `trials` then counts the networks of each round.
        limits: For `bans`, the most that each of its two figures may be.
        trials: The most settings to try. By default 200, or 96 in a tuning to limits.
        batch: How many trials are chosen and run together.
        keep: The share of its return that honest play must keep.
        max_rounds: The most rounds of the arms race, by default 12. Given this, or with
            `audit.solver` off, a ban rule's constants are tuned by an arms race too.

    Returns:
        The rounds, the trials, the best one with its checks, and a recommendation if that is a
        confirmed fix. For a tuning to limits, a `LimitTuning`.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    base = load_scenario(
        scenario, overrides, ratings=ratings, graph=graph, seed=seed, budget=budget, threat=threat
    )
    study = tuning_study(base, search, limits, trials, batch, keep, max_rounds, learn)
    return study.run(out, overwrite, progress, executor)  # type: ignore[return-value]


def tuning_study(
    base: Scenario,
    search: Mapping[str, Lever] | None,
    limits: Mapping[str, float] | None,
    trials: int | None,
    batch: int,
    keep: float,
    max_rounds: int | None,
    learn: bool = False,
) -> "TuningStudy | LimitStudy":
    if learn and (search or limits or batch != BATCH):
        raise InputError(
            "--learn trains weights alone, so it takes no --search, --limit or --batch."
        )
    may_need_no_audit = not learn and (limits or (base.settings.solver and max_rounds is None))
    if may_need_no_audit and (study := limit_study(base, search, limits, trials)):
        if (batch, keep, max_rounds) != (BATCH, KEEP, None):
            raise InputError(
                "A rule's constants are tuned by the solver, with no batch or keep, and no rounds."
            )
        return study
    given = {"trials": trials, "max_rounds": max_rounds}
    given = {key: value for key, value in given.items() if value is not None}
    options = TuningOptions.parse(given | {"batch": batch, "keep": keep})
    base.require_auditable()
    if learn:
        return TuningStudy(base, WeightSearch(base, options.trials), options)
    defender = LocalSearch(base, search_space(base, search), options.trials, options.batch)
    return TuningStudy(base, defender, options)


class TuningOptions(Settings):
    """The options of `tune`."""

    trials: int = Field(default=TRIALS, ge=1, le=MAX_SETTINGS)
    batch: int = Field(default=BATCH, ge=1, le=1000)
    keep: float = Field(default=KEEP, ge=0, le=1)
    max_rounds: int = Field(default=MAX_ROUNDS, ge=1, le=1000)


def cost_metric(base: Scenario) -> Metric:
    """`audit.harm` or, if that is automatic and measures no one, an honest seat's return."""
    if base.game_type.cost_is_return and base.settings.harm is None:
        return HONEST_RETURN
    metric = harm_metric_of(base.game_type, base.settings.harm)
    try:
        require_victims(base.game_type, base.config, Threat("vandal", metric))
    except InputError:
        if base.settings.harm is not None:
            raise
        return HONEST_RETURN
    return metric


class TuningStudy(Study[AuditSummary, Tuning]):
    """The engine runs the whole audits of its `race`."""

    verb, table_file = "tune", TRIALS_FILE

    def __init__(self, base: Scenario, defender: Defender, options: TuningOptions) -> None:
        self.base, self.defender, self.options = base, defender, options
        self.metric, self.evaluator = cost_metric(base), self._audits_in
        self.flags = [*defender.flags]
        for key, value in options:
            self.flags += [f"--{key.replace('_', '-')}", str(value)]
        facts = repr([scenario_key(base), defender.flags, options.batch, options.keep])
        digest = hashlib.sha256(facts.encode()).hexdigest()[:KEY_LENGTH]
        # One piece for each trial and each round, so that a longer tuning includes a shorter one.
        self.plan = {f"{digest}-{number}" for number in range(options.trials)}
        self.plan |= {f"{digest}-round-{number}" for number in range(options.max_rounds)}

    def _audits_in(self, run: Run) -> WholeAudits:
        self.audits = WholeAudits(run)
        return self.audits

    def propose(self) -> Sampler[AuditSummary]:
        screen, options = Screen.of(self.base, self.metric, self.audits.run), self.options
        parts = self.base, self.defender, screen, self.audits
        self.race = ArmsRace(*parts, options.keep, options.max_rounds)
        yield from self.race.play()
        self.learned = None
        if isinstance(self.defender, WeightSearch):
            self.learned = yield from audit_learned(self.race, self.defender)

    def summarise(self, history: History[AuditSummary], run: Run) -> Summary[Tuning]:
        best = self.race.best
        result = self._result(best, history, run)
        if self.race.start.is_cleared and result.worse:  # There was nothing to mend.
            result = self._result(best := self.race.start, history, run)
        rows = [
            {
                "scenario": result.scenario,
                "trial": trial.number,
                **trial.parameters,
                "shuts_out": trial.shuts_out,
                "on_front": trial.on_front,
                **trial.columns(self.base.game_type.metrics),
            }
            for trial in result.trials
        ]
        if not result.is_fixed:
            return Summary(
                result, rows, improved=best.setting.scenario if result.is_better else None
            )
        result.recommended = result.best
        chosen = self.race.audited[best.number]
        return Summary(result, rows, replace(chosen, description=result.headline))

    def _result(self, best: Contender, history: History[AuditSummary], run: Run) -> Tuning:
        race, chosen = self.race, best.setting.accepted
        front, start = race.standings.front(), self._audited(race.start)
        result = Tuning(
            **self.record_fields(),
            search=self.defender.search,
            cost_metric=self.metric.name,
            keep=self.options.keep,
            rounds=race.rounds,
            trials=[self._screened(each, each in front) for each in race.standings.trials],
            fresh_seed=race.seeds[best.number],
            start=start,
            best=self._audited(best),
            recommended=start,
            verdict=best.audit and best.audit.verdict,
            threat_checks=race.checks.get(best.number, []),
            replay=_replayed(self.base, chosen, run.progress) if best.number else None,
            caveats=_caveats(self.base, chosen),
            why_no_fix=None if best.is_cleared else race.why_no_fix(),
            stopped=[] if best.is_cleared else race.standings.stopped_attacks(best),
            learned=self.learned,
            reused=history.reused,
        )
        result.worse = result.worsenings()
        return result

    def _trial(self, trial: Contender, summary: AuditSummary) -> TuningTrial:
        shuts_out = self.race.standings.shuts_out(trial)
        own = {"number": trial.number, "parameters": trial.setting.parameters}
        return TuningTrial(**dict(summary), **own, shuts_out=shuts_out)

    def _audited(self, trial: Contender) -> TuningTrial:
        assert trial.audit is not None, "the start and the best have been audited"
        return self._trial(trial, trial.audit)

    def _screened(self, trial: Contender, is_on_front: bool) -> TuningTrial:
        summary = trial.screening.summary()
        if trial.audit and trial.audit.verdict:
            told = trial.audit.model_dump(include={"verdict", "flaws", "reason"})
            summary = summary.model_copy(update=told)
        return self._trial(trial, summary).model_copy(update={"on_front": is_on_front})

    def charts(self, result: Tuning) -> list["Chart"]:
        from repgym.audit.studies.tuning.charts import rounds_chart, tuning_chart

        race = [rounds_chart(result, self.metric)] if len(result.rounds) > 1 else []
        return [*race, tuning_chart(result, self.metric)]


def _replayed(start: Scenario, chosen: Scenario, progress: Progress) -> ReplayCheck | None:
    """None unless there is a log with both kinds of rating, and each has a mechanism."""
    log, areas = start.log, list[Interval]()
    if log is None or log.negative.all() or not log.negative.any():
        return None
    for config in (start.config, chosen.config):
        if not isinstance(config, MechanismConfig) or config.mechanism is None:
            return None
        found = replay(log, config.code_source, config.mechanism_keywords, progress=progress)
        areas.append(found.auc_interval)
    return ReplayCheck(before=areas[0], after=areas[1])


def _caveats(start: Scenario, chosen: Scenario) -> list[str]:
    before, after = start.config, chosen.config
    return [
        f"{key} rises to {getattr(after, key):g}. {why}"
        for key, why in after.uncounted_costs.items()
        if getattr(after, key) > getattr(before, key)
    ]
