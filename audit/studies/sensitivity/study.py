"""A study of sensitivity: from ranges to the share of each verdict, and what moves the gain."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from repgym.audit.evaluation.intervals import share_interval
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.scenario.settings import checked_count, harm_metric_of
from repgym.audit.storage.run_folder import SAMPLES_FILE
from repgym.audit.studies.engine import (
    MAX_SETTINGS,
    History,
    Round,
    Run,
    Sampler,
    Setting,
    Study,
    Summary,
)
from repgym.audit.studies.queue import AuditQueue
from repgym.audit.studies.sensitivity.result import AuditedSample, Sensitivity
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.variations import EXAMPLE, dimensions, flags_of, sobol_points
from repgym.envs.arrays import Floats
from repgym.envs.core import Lever
from repgym.envs.data.ratings import RatingSource
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath
from repgym.envs.settings import checked_mapping
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor
from repgym.training.executors.progress import SILENT, Progress

if TYPE_CHECKING:
    from repgym.audit.report.drawing import Chart

# The regression has squared terms only if there are this many samples for each coefficient.
SAMPLES_PER_TERM = 2


@reading_code_once()
@with_shared_arguments
def sensitivity(
    scenario: ScenarioSource,
    vary: Mapping[str, Lever] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    samples: int = 32,
    budget: str | None = None,
    seed: int | None = None,
    threat: str | None = None,
    ratings: RatingSource | None = None,
    graph: object = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> Sensitivity:
    """Audit quasi-random samples of some parameters, to see how sure a verdict is.

    Samples that are already in `out` are not audited again.

    Args:
        vary: For each key, a range as a tuple, or choices as a list. By default, the parameters
            that the game marks as assumed.
        samples: How many to audit. A power of two covers the ranges most evenly.

    Returns:
        The samples, the share of each verdict, and how much each key moves the gain.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    base = load_scenario(
        scenario, overrides, ratings=ratings, graph=graph, seed=seed, budget=budget, threat=threat
    )
    return SensitivityStudy(base, vary, samples).run(out, overwrite, progress, executor)


class SensitivityStudy(Study[AuditSummary, Sensitivity]):
    verb, table_file = "sensitivity", SAMPLES_FILE
    evaluator = AuditQueue

    def __init__(self, base: Scenario, vary: Mapping[str, Lever] | None, samples: int) -> None:
        self.base, self.metric = base, harm_metric_of(base.game_type, base.settings.harm)
        samples = checked_count("samples", samples, MAX_SETTINGS)
        self.space = dimensions(base, checked_mapping("vary", vary), base.config.assumed())
        if not self.space:
            raise InputError(
                "This game marks no parameter as assumed. Say what to vary, as in "
                f"--vary {EXAMPLE}."
            )
        seed = derived_seed(base.settings.seed, "sensitivity")
        self.settings = [
            Setting.of(base, {d.key: d.at(x) for d, x in zip(self.space, point, strict=True)})
            for point in sobol_points(len(self.space), samples, seed)
        ]
        self.flags = [*flags_of("--vary", self.space), "--samples", str(samples)]
        self.plan = {each.key for each in self.settings if each.scenario}
        if not self.plan:
            raise InputError(self.settings[0].error)

    def propose(self) -> Sampler[AuditSummary]:
        yield Round("Auditing the samples", self.settings)

    def summarise(self, history: History[AuditSummary], run: Run) -> Summary[Sensitivity]:
        samples = [
            AuditedSample(**dict(outcome), parameters=setting.parameters)
            for setting, outcome in history.trials
        ]
        audited = [each for each in samples if each.verdict]
        counts = Counter(each.status for each in audited)
        broken = share_interval(counts["broken"], len(audited)) if audited else None
        importance, explained = self._importance(audited)
        result = Sensitivity(
            **self.record_fields(),
            vary={each.key: each.text for each in self.space},
            samples=samples,
            verdict_shares={name: count / len(audited) for name, count in counts.most_common()},
            broken_share=broken.mean if broken else None,
            broken_interval=broken,
            importance=importance,
            explained=explained,
            reused=history.reused,
        )
        metrics = self.base.game_type.metrics
        rows = [
            {"scenario": result.scenario, **s.parameters, **s.columns(metrics)} for s in samples
        ]
        return Summary(result, rows)

    def _importance(self, audited: list[AuditedSample]) -> tuple[dict[str, float], float]:
        values = {d.key: [each.parameters[d.key] for each in audited] for d in self.space}
        ranges = {d.key: values[d.key] for d in self.space if d.is_range}
        choices = {d.key: values[d.key] for d in self.space if not d.is_range}
        # Ranks would exaggerate the noise among gains that cannot be told from 0.
        gains = [0.0 if s.gain.low <= 0 <= s.gain.high else s.gain.mean for s in audited if s.gain]
        return importance_of(gains, ranges, choices)

    def charts(self, result: Sensitivity) -> list["Chart"]:
        from repgym.audit.studies.sensitivity.charts import sensitivity_charts

        return sensitivity_charts(result)


def importance_of(
    gains: Sequence[float],
    ranges: Mapping[str, Sequence[float]],
    choices: Mapping[str, Sequence[Any]],
) -> tuple[dict[str, float], float]:
    """Regress the gains' ranks on the parameters. Ranks keep one huge gain from deciding it all.

    Returns each key's share of the variance, largest first, and the share that all keys explain.
    A key's share is what the regression loses without it or, with too few samples to tell that,
    what the key explains alone.
    """
    from scipy.stats import rankdata

    if len({*gains}) < 2:
        return dict.fromkeys([*ranges, *choices], 0.0), 0.0
    ranks = _standardised(rankdata(gains))
    terms = {key: _indicators(values) for key, values in choices.items()}
    count = 1 + 2 * len(ranges) + sum(map(len, terms.values()))
    powers = (1, 2) if len(ranks) >= SAMPLES_PER_TERM * count else (1,)
    terms = {k: [_standardised(v) ** p for p in powers] for k, v in ranges.items()} | terms

    def explained(keys: set[str]) -> float:
        columns = [np.ones(len(ranks)), *(c for key in terms if key in keys for c in terms[key])]
        table = np.stack(columns, axis=1)
        return float(1 - np.var(ranks - table @ np.linalg.lstsq(table, ranks, rcond=None)[0]))

    whole = explained({*terms})
    if len(ranks) > 2 + sum(map(len, terms.values())):
        shares = {key: whole - explained({*terms} - {key}) for key in terms}
    else:
        shares = {key: explained({key}) for key in terms}
    ranked = sorted(shares, key=lambda key: -shares[key])
    return {key: round(max(0.0, shares[key]), 6) for key in ranked}, round(max(0.0, whole), 6)


def _standardised(values: Sequence[float] | Floats) -> Floats:
    centred: Floats = np.asarray(values, dtype=np.float64) - np.mean(values)
    return centred / (float(centred.std()) or 1.0)


def _indicators(values: Sequence[Any]) -> list[Floats]:
    names = np.array([*map(repr, values)])
    return [(names == each).astype(np.float64) for each in np.unique(names)[1:]]
