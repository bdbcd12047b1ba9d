"""A tuning by audits, from a search space to a recommended scenario."""

import hashlib
import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import Field

from repgym.audit.evaluation.intervals import Interval
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.log_replay import replay
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.scenario.settings import harm_metric_of, require_victims
from repgym.audit.storage.run_folder import TRIALS_FILE
from repgym.audit.storage.study_folder import KEY_LENGTH, scenario_key
from repgym.audit.studies.engine import (
    MAX_SETTINGS,
    History,
    Round,
    Run,
    Sampler,
    Setting,
    Study,
    Summary,
    Trial,
)
from repgym.audit.studies.queue import AuditQueue
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.tuning.limits import LimitStudy, limit_study
from repgym.audit.studies.tuning.result import ReplayCheck, ThreatCheck, Tuning, TuningTrial
from repgym.audit.studies.tuning.search import (
    MAX_VIOLATION,
    current_parameters,
    optimiser_for,
    pareto_front,
    search_space,
)
from repgym.audit.studies.variations import Choice, flags_of, in_words
from repgym.audit.verdict.result import SAFE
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
    import optuna

    from repgym.audit.report.drawing import Chart

TRIALS, BATCH, KEEP = 24, 4, 0.5
RANDOM_TRIALS = 8
# A range is searched in this many even steps, so that a recommendation is short to write down.
STEPS = 100
# Costs that agree to this many digits differ only by rounding.
COST_DIGITS = 9

Audited = TypeVar("Audited", bound=AuditSummary)
Trials = list[Trial[AuditSummary]]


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
    """Search for a setting that holds, and confirm it on a fresh seed and against every threat.

    Trials that are already in `out` are not audited again. A ban rule's constants are instead
    tuned by the solver, in this process, to `limits` on its two figures.

    Args:
        search: For each key, a tuple (low, high) or a list of choices. By default, the
            parameters that the game offers for tuning.
        limits: For `bans`, the most that `tolerated_fault_rate` and `honest_ban_chance` may be.
        trials: How many settings to try. By default 24, or 96 if the solver evaluates them.
        batch: How many trials are chosen and run together.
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
    study = tuning_study(base, search, trials, batch, keep, limits)
    return study.run(out, overwrite, progress, executor)  # type: ignore[return-value]


def tuning_study(
    base: Scenario,
    search: Mapping[str, Lever] | None,
    trials: int | None,
    batch: int,
    keep: float,
    limits: Mapping[str, float] | None,
) -> "TuningStudy | LimitStudy":
    if study := limit_study(base, search, limits, trials):
        if (batch, keep) != (BATCH, KEEP):
            raise InputError("A rule's constants are tuned by the solver, with no batch or keep.")
        return study
    given = {"trials": TRIALS if trials is None else trials, "batch": batch, "keep": keep}
    return TuningStudy(base, search, TuningOptions.parse(given))


class TuningOptions(Settings):
    """The options of `tune`."""

    trials: int = Field(ge=1, le=MAX_SETTINGS)
    batch: int = Field(ge=1, le=1000)
    keep: float = Field(ge=0, le=1)


@dataclass(frozen=True)
class Goal:
    """What a tuning wants: little gain for attackers, and little cost to honest peers.

    The cost is `metric` with no attack. Honest play must also `keep` a share of the return that it
    had at the `start`, and of the metric if more of that is better.
    """

    metric: Metric
    start: AuditSummary
    keep: float

    def objectives(self, outcome: AuditSummary) -> tuple[float, float] | None:
        """The gain and the cost, both to be low. An attack that loses counts as gaining nothing."""
        level, share = outcome.level(self.metric), outcome.gain_share
        if level is None or share is None:
            return None
        cost = -level if self.metric.good else level
        return max(0.0, share), float(f"{cost:.{COST_DIGITS}g}")

    def shortfall(self, outcome: AuditSummary) -> float:
        """How far honest peers fall below what they must keep. Above 0 shuts them out."""
        if outcome.baseline is None or self.start.baseline is None:
            return math.inf
        pairs = [(self.start.baseline.mean, outcome.baseline.mean)]
        if self.metric.good:
            pairs.append((self.start.level(self.metric) or 0.0, outcome.level(self.metric) or 0.0))
        losses = (
            (before - after) / (abs(before) or self.start.scale or 1) for before, after in pairs
        )
        shortfall = max(losses) - (1 - self.keep)
        if outcome.honest_lockout and "locks-out-honest" in outcome.flaws:
            return max(shortfall, outcome.honest_lockout.mean)
        return shortfall

    def front(self, outcomes: Sequence[Audited]) -> list[Audited]:
        """The trials that no other beats on both objectives, by rising gain."""
        return pareto_front(self._eligible(outcomes))

    def best(self, outcomes: Sequence[Audited]) -> Audited | None:
        """The safe trial that costs least or, if none is safe, the one with the least gain."""
        eligible = self._eligible(outcomes)
        safe = [(scores[::-1], each) for scores, each in eligible if each.verdict in SAFE]
        return min(safe or eligible, key=lambda pair: pair[0], default=(None, None))[1]

    def _eligible(self, outcomes: Sequence[Audited]) -> list[tuple[tuple[float, float], Audited]]:
        return [
            (scores, each)
            for each in outcomes
            if (scores := self.objectives(each)) and self.shortfall(each) <= 0
        ]


class TuningStudy(Study[AuditSummary, Tuning]):
    """Its rounds are the search's batches, then a confirmation, and then the other threats."""

    verb, table_file = "tune", TRIALS_FILE
    evaluator = AuditQueue

    def __init__(
        self, base: Scenario, search: Mapping[str, Lever] | None, options: TuningOptions
    ) -> None:
        base.require_auditable()
        self.base, self.options = base, options
        self.metric = harm_metric_of(base.game_type, base.settings.harm)
        self.space = search_space(base, search)
        require_victims(base.game_type, base.config, Threat("vandal", self.metric))
        self.search = {each.key: each.text for each in self.space}
        self.fresh_seed = derived_seed(base.settings.seed, "confirmation")
        self.flags = flags_of("--search", self.space)
        self.flags += [word for key, value in options for word in (f"--{key}", str(value))]
        facts = repr([scenario_key(base), [*self.search.items()], options.batch, options.keep])
        digest = hashlib.sha256(facts.encode()).hexdigest()[:KEY_LENGTH]
        # One piece for each trial, so that a longer tuning includes a shorter one.
        self.plan = {f"{digest}-{number}" for number in range(options.trials)}

    def propose(self) -> Sampler[AuditSummary]:
        searched = yield from self._search()
        _, best = self._judge(searched)
        start, chosen = (self._reseeded(searched[n].setting, n) for n in (0, best.number))
        yield Round("Confirming the start and the best trial", [start, chosen])
        checks = _against_other_threats(start.accepted, chosen.accepted) if best.number else []
        yield Round("Auditing both against the other threats", checks)

    def _search(self) -> Generator[Round, Trials, Trials]:
        """The optimiser hears of a batch only when all of it is done, so that no worker's speed
        changes a trial."""
        base, count, batch = self.base, self.options.trials, self.options.batch
        start = Setting(base, scenario_key(base), parameters=current_parameters(base, self.space))
        settings, trials = [_numbered(start, 0)], Trials()
        with optimiser_for(base, objectives=2, random_trials=RANDOM_TRIALS) as optimiser:
            for first in range(1, count + 1, batch):
                last, questions = min(first + batch - 1, count), []
                for number in range(first, last + 1):
                    tried = [each.parameters for each in settings]
                    question, chosen = optimiser.ask(self._suggest, tried)
                    questions.append(question)
                    settings.append(_numbered(Setting.of(base, chosen), number))
                title = f"Trials {first} to {last} of {count}"
                trials += yield Round(title, settings[len(trials) :])
                goal = self._goal(trials[0].outcome)
                if goal.start.error:
                    raise InputError(f"The scenario itself cannot be audited. {goal.start.error}")
                for question, (_, outcome) in zip(questions, trials[first:], strict=True):
                    if objectives := goal.objectives(outcome):
                        optimiser.tell(question, objectives, goal.shortfall(outcome))
                    else:
                        optimiser.tell(question, (0.0, 0.0), MAX_VIOLATION)
        return trials

    def _suggest(self, question: "optuna.Trial") -> dict[str, Choice]:
        chosen = {}
        for each in self.space:
            key, low, high = each.key, each.values[0], each.values[-1]
            if not each.is_range:
                index = question.suggest_categorical(key, range(len(each.values)))
                chosen[key] = each.choice(index)
            elif each.is_whole:
                chosen[key] = each.within(question.suggest_int(key, int(low), int(high)))
            else:
                exact = low + (high - low) * question.suggest_int(key, 0, STEPS) / STEPS
                chosen[key] = each.within(float(f"{exact:.12g}"))
        return chosen

    def _goal(self, start: AuditSummary) -> Goal:
        return Goal(self.metric, start, self.options.keep)

    def _judge(self, searched: Trials) -> tuple[list[TuningTrial], TuningTrial]:
        """The search's trials as the result has them, and the best."""
        goal = self._goal(searched[0].outcome)
        trials = [_recorded(trial, number, goal) for number, trial in enumerate(searched)]
        for trial in goal.front(trials):
            trial.on_front = True
        return trials, goal.best(trials) or trials[0]

    def _reseeded(self, setting: Setting, number: int) -> Setting:
        scenario = setting.accepted.varied({"audit.seed": self.fresh_seed})
        label = f"Trial {number}, on a fresh seed ({in_words(setting.parameters)})"
        return Setting(scenario, scenario_key(scenario), label, setting.parameters)

    def summarise(self, history: History[AuditSummary], run: Run) -> Summary[Tuning]:
        *batches, (before, after), checks = history.rounds
        trials, found = self._judge([trial for batch in batches for trial in batch])
        goal = self._goal(before.outcome)
        start, best = _recorded(before, 0, goal), _recorded(after, found.number, goal)
        chosen = after.setting.accepted
        result = Tuning(
            **self.record_fields(),
            search=self.search,
            cost_metric=self.metric.name,
            keep=self.options.keep,
            trials=trials,
            fresh_seed=self.fresh_seed,
            start=start,
            best=best,
            recommended=start,
            verdict=best.verdict,
            threat_checks=[
                ThreatCheck(**one.setting.parameters, before=one.outcome, after=other.outcome)
                for one, other in zip(checks[::2], checks[1::2], strict=True)
            ],
            replay=_replayed(self.base, chosen, run.progress) if best.number else None,
            caveats=_caveats(self.base, chosen),
            reused=history.reused,
        )
        result.worse = result.worsenings()
        rows = [
            {
                "scenario": result.scenario,
                "trial": trial.number,
                **trial.parameters,
                "shuts_out": trial.shuts_out,
                "on_front": trial.on_front,
                **trial.columns(chosen.game_type.metrics),
            }
            for trial in trials
        ]
        if not result.is_fixed:
            return Summary(result, rows)
        result.recommended = best
        return Summary(result, rows, replace(chosen, description=result.headline))

    def charts(self, result: Tuning) -> list["Chart"]:
        from repgym.audit.studies.tuning.charts import tuning_chart

        return [tuning_chart(result, self.metric)]


def _numbered(setting: Setting, number: int) -> Setting:
    return replace(setting, label=f"Trial {number} ({in_words(setting.parameters)})")


def _recorded(trial: Trial[AuditSummary], number: int, goal: Goal) -> TuningTrial:
    setting, outcome = trial
    shuts_out = bool(outcome.verdict and goal.start.verdict) and goal.shortfall(outcome) > 0
    return TuningTrial(
        **dict(outcome), number=number, parameters=setting.parameters, shuts_out=shuts_out
    )


def _against_other_threats(start: Scenario, chosen: Scenario) -> list[Setting]:
    """The start and then the best trial, for each other threat that applies to both."""
    before, after = (each.under_each_threat()[0] for each in (start, chosen))
    settings = []
    for threat in (each for each in before if each in after and each != start.settings.threat):
        for role, scenario in (("start", before[threat]), ("best trial", after[threat])):
            label = f"The {role}, on a fresh seed, against the threat {threat}"
            settings.append(Setting(scenario, scenario_key(scenario), label, {"threat": threat}))
    return settings


def _replayed(start: Scenario, chosen: Scenario, progress: Progress) -> ReplayCheck | None:
    """None unless there is a log with both kinds of rating, and each has a mechanism."""
    log, areas = start.log, list[Interval]()
    if log is None or log.negative.all() or not log.negative.any():
        return None
    for config in (start.config, chosen.config):
        if not isinstance(config, MechanismConfig) or config.mechanism is None:
            return None
        found = replay(log, config.code_source, config.mechanism_options, progress=progress)
        areas.append(found.auc_interval)
    return ReplayCheck(before=areas[0], after=areas[1])


def _caveats(start: Scenario, chosen: Scenario) -> list[str]:
    before, after = start.config, chosen.config
    return [
        f"{key} rises to {getattr(after, key):g}. {why}"
        for key, why in after.uncounted_costs.items()
        if getattr(after, key) > getattr(before, key)
    ]
