"""A study of sensitivity, from ranges to the share of each verdict."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from repgym.audit.evaluation.intervals import share_interval
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.scenario.settings import checked_count
from repgym.audit.scenario.threats import harm_metric_of
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.storage.run_folder import SAMPLES_FILE, RunFolder, run_at
from repgym.audit.studies.queue import AuditSummary, audit_all
from repgym.audit.studies.sensitivity.importance import importance_of
from repgym.audit.studies.sensitivity.result import AuditedSample, Sensitivity
from repgym.audit.studies.sweep.grid import MAX_CELLS, Place, place_of
from repgym.audit.studies.tables import csv_text, outcome_columns
from repgym.audit.studies.tuning.space import EXAMPLE, Dimension, dimensions
from repgym.audit.studies.variations import in_words
from repgym.envs.core import Lever
from repgym.envs.data.ratings import RatingSource
from repgym.envs.errors import InputError
from repgym.envs.files.stored import write_whole
from repgym.envs.files.text import FilePath
from repgym.envs.settings import checked_mapping
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor
from repgym.training.executors.progress import SILENT, Progress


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
    return run_sensitivity(plan_samples(base, vary, samples), out, overwrite, progress, executor)


class Point(NamedTuple):
    parameters: dict[str, Any]
    place: Place


@dataclass(frozen=True)
class Design:
    base: Scenario
    space: list[Dimension]
    points: list[Point]

    @property
    def wanted(self) -> dict[str, tuple[str, Scenario]]:
        return {p.key: (in_words(shown), p.scenario) for shown, p in self.points if p.scenario}

    @property
    def flags(self) -> list[str]:
        varied = (word for each in self.space for word in ("--vary", f"{each.key}={each.text}"))
        return [*varied, "--samples", str(len(self.points))]


def plan_samples(base: Scenario, vary: Mapping[str, Lever] | None, samples: int) -> Design:
    """A scrambled Sobol sequence, so that more samples begin with the same ones."""
    from scipy.stats.qmc import Sobol

    harm_metric_of(base.game_type, base.settings.harm)
    samples = checked_count("samples", samples, MAX_CELLS)
    if not (space := dimensions(base, checked_mapping("vary", vary), base.config.assumed())):
        raise InputError(
            f"This game marks no parameter as assumed. Say what to vary, as in --vary {EXAMPLE}."
        )
    sequence = Sobol(len(space), seed=derived_seed(base.settings.seed, "sensitivity"))
    points = []
    for shares in sequence.random_base2((samples - 1).bit_length())[:samples].tolist():
        drawn = {each.key: each.at(share) for each, share in zip(space, shares, strict=True)}
        values, shown = ({key: pair[end] for key, pair in drawn.items()} for end in (0, 1))
        points.append(Point(shown, place_of(base, values)))
    if not any(each.place.scenario for each in points):
        raise InputError(points[0].place.error)
    return Design(base, space, points)


def run_sensitivity(
    design: Design,
    out: FilePath | None,
    overwrite: bool,
    progress: Progress,
    executor: Executor | None,
) -> Sensitivity:
    with run_at(out) as folder:
        options = overwrite, progress, executor
        batch = audit_all(folder, design.base, "sensitivity", "samples", design.wanted, *options)
        samples = [
            AuditedSample(
                **dict(batch.outcomes.get(place.key) or AuditSummary(error=place.error)),
                parameters=shown,
            )
            for shown, place in design.points
        ]
        result = Sensitivity(
            **ScenarioRecord.fields_of(design.base, "sensitivity", design.flags),
            vary={each.key: each.text for each in design.space},
            samples=samples,
            reused=batch.reused,
            **_summary(design.space, [each for each in samples if each.verdict]),
        )
        if folder:
            _store(result, folder)
    return result


def _summary(space: list[Dimension], audited: list[AuditedSample]) -> dict[str, Any]:
    counts = Counter(each.status for each in audited)
    broken = share_interval(counts["broken"], len(audited)) if audited else None
    ranges, choices = (
        {d.key: [each.parameters[d.key] for each in audited] for d in space if d.is_range == kind}
        for kind in (True, False)
    )
    # Ranks would make much of the noise among gains that cannot be told from 0.
    gains = [0.0 if s.gain.low <= 0 <= s.gain.high else s.gain.mean for s in audited if s.gain]
    importance, explained = importance_of(gains, ranges, choices)
    return {
        "verdict_shares": {name: count / len(audited) for name, count in counts.most_common()},
        "broken_share": broken and broken.mean,
        "broken_interval": broken,
        "importance": importance,
        "explained": explained,
    }


def _store(result: Sensitivity, folder: RunFolder) -> None:
    from repgym.audit.studies.sensitivity.page import sensitivity_charts, sensitivity_report

    rows = [
        {"scenario": result.scenario, **s.parameters, **outcome_columns(s, result.facts.metrics)}
        for s in result.samples
    ]
    result.report, result.table = str(folder.report), str(folder.path / SAMPLES_FILE)
    write_whole(folder.path / SAMPLES_FILE, csv_text(rows))
    charts = sensitivity_charts(result)
    folder.publish(result, sensitivity_report(result, charts), charts)
