"""A sweep, from a grid to a map and a table."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from repgym.audit.exact_ruling import exact_ruling
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.scenario.settings import harm_metric_of
from repgym.audit.storage.run_folder import CELLS_FILE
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
from repgym.audit.studies.sweep.boundary import trace_boundaries
from repgym.audit.studies.sweep.result import Boundary, Cell, Sweep
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.variations import (
    Dimension,
    flags_of,
    is_number,
    listed_values,
    parse_value,
    parse_values,
    require_distinct_keys,
    split_assignments,
)
from repgym.envs.data.ratings import RatingSource
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import FilePath
from repgym.envs.settings import checked_mapping
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor
from repgym.training.executors.progress import SILENT, Progress

if TYPE_CHECKING:
    from repgym.audit.report.drawing import Chart

EXAMPLE = "identity_cost=0,0.05,0.1"
STEP_DIGITS = 12


@reading_code_once()
@with_shared_arguments
def sweep(
    scenario: ScenarioSource,
    grid: Mapping[str, Iterable[Any]],
    overrides: Mapping[str, Any] | None = None,
    *,
    budget: str | None = None,
    seed: int | None = None,
    threat: str | None = None,
    ratings: RatingSource | None = None,
    graph: object = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> Sweep:
    """Audit every combination of some values, and map where the mechanism holds.

    Cells that are already in `out` are not audited again.

    Args:
        grid: For each key, its values.

    Returns:
        The cells. One that failed has an `error`, and has not stopped the others.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    base = load_scenario(
        scenario, overrides, ratings=ratings, graph=graph, seed=seed, budget=budget, threat=threat
    )
    return SweepStudy(base, grid).run(out, overwrite, progress, executor)


class SweepStudy(Study[AuditSummary, Sweep]):
    """A value that no cell accepts is bad input. A combination that is refused fails its cell."""

    verb, table_file = "sweep", CELLS_FILE
    evaluator = AuditQueue

    def __init__(self, base: Scenario, grid: Mapping[str, Any]) -> None:
        self.base, self.metric = base, harm_metric_of(base.game_type, base.settings.harm)
        if not (grid := checked_mapping("grid", grid)):
            raise InputError(f"A sweep needs a grid, as in --grid {EXAMPLE}.")
        require_distinct_keys(base, grid)
        self.axes = [_axis(key, values) for key, values in grid.items()]
        self.settings = _cells(base, self.axes)
        self.flags = flags_of("--grid", self.axes)
        self.plan = {each.key for each in self.settings if each.scenario}

    def propose(self) -> Sampler[AuditSummary]:
        yield Round("Auditing the cells", self.settings)

    def summarise(self, history: History[AuditSummary], run: Run) -> Summary[Sweep]:
        cells = [_cell(*trial) for trial in history.trials]
        is_solved = any(cell.exact_verdict for cell in cells)
        result = Sweep(
            **self.record_fields(),
            grid={axis.key: axis.shown for axis in self.axes},
            cells=cells,
            boundaries=self.boundaries(run.progress) if is_solved else [],
            reused=history.reused,
        )
        rows = [
            {
                "scenario": result.scenario,
                **cell.parameters,
                **cell.columns(self.base.game_type.metrics),
                "exact_gain": cell.exact_gain,
                "exact_verdict": cell.exact_verdict,
            }
            for cell in cells
        ]
        return Summary(result, rows)

    def boundaries(self, progress: Progress = SILENT) -> list[Boundary]:
        example = next(each.scenario for each in self.settings if each.scenario)
        return trace_boundaries(self.base, self.axes, example, progress)

    def charts(self, result: Sweep) -> list["Chart"]:
        from repgym.audit.studies.sweep.charts import sweep_charts

        return sweep_charts(result, self.metric)


def _axis(key: str, given: object) -> Dimension:
    values = listed_values(key, given)
    return Dimension(key, sorted(values) if all(map(is_number, values)) else values)


def _cells(base: Scenario, axes: list[Dimension]) -> list[Setting]:
    if (count := math.prod(len(axis.values) for axis in axes)) > MAX_SETTINGS:
        raise InputError(f"The grid has {count:,} cells, past the limit of {MAX_SETTINGS:,}.")
    cells, accepted = [], set[tuple[str, int]]()
    for indices in itertools.product(*(range(len(axis.values)) for axis in axes)):
        pairs = list(zip(axes, indices, strict=True))
        setting = Setting.of(base, {axis.key: axis.choice(index) for axis, index in pairs})
        used = {(axis.key, index) for axis, index in pairs}
        cells.append((setting, used))
        if setting.scenario:
            accepted |= used
    for setting, used in cells:
        if not used <= accepted:
            raise InputError(setting.error)
    return [setting for setting, _ in cells]


def _cell(setting: Setting, outcome: AuditSummary) -> Cell:
    cell = Cell(**dict(outcome), parameters=setting.parameters)
    if setting.scenario and (ruling := exact_ruling(setting.scenario)).proof:
        cell.exact_verdict, cell.exact_gain = (
            ruling.verdict,
            float(ruling.proof.reported_gain.middle),
        )
    return cell


def parse_grid(words: Iterable[str]) -> dict[str, list[Any]]:
    """Read `KEY=A,B,C` words, and `KEY=FIRST:LAST:COUNT` for even steps."""
    texts = split_assignments("--grid", words, EXAMPLE)
    return {key: _steps(key, text) or parse_values(key, text) for key, text in texts.items()}


def _steps(key: str, text: str) -> list[Any] | None:
    parts = [parse_value(part) for part in text.split(":")]
    if len(parts) == 1 or not all(map(is_number, parts)):
        return None
    first, last, count = parts if len(parts) == 3 else (0, 0, None)
    if (
        type(count) is not int
        or not 2 <= count <= MAX_SETTINGS
        or not abs(first) + abs(last) < 1e300
    ):
        raise InputError(
            f"--grid {key}={quote(text)} must be FIRST:LAST:COUNT, with a count from 2 to "
            f"{MAX_SETTINGS:,}."
        )
    steps = np.linspace(float(first), float(last), count)
    values = [float(f"{each:.{STEP_DIGITS}g}") for each in steps]
    return [int(each) for each in values] if all(map(float.is_integer, values)) else values
