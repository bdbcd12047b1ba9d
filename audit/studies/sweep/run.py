"""A sweep, from a grid to a map and a table."""

from collections.abc import Iterable, Mapping
from typing import Any

from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import ScenarioSource, load_scenario
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.storage.run_folder import CELLS_FILE, RunFolder, run_at
from repgym.audit.studies.queue import AuditQueue, AuditSummary, audit_all
from repgym.audit.studies.sweep.boundary import solve_exactly, trace_boundaries
from repgym.audit.studies.sweep.grid import Grid, Place, plan_grid
from repgym.audit.studies.sweep.result import Cell, Sweep
from repgym.audit.studies.tables import csv_text, outcome_columns
from repgym.audit.studies.variations import in_words
from repgym.envs.data.ratings import RatingSource
from repgym.envs.files.stored import write_whole
from repgym.envs.files.text import FilePath
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor
from repgym.training.executors.progress import SILENT, Progress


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
    return run_sweep(plan_grid(base, grid), out, overwrite, progress, executor)


def run_sweep(
    grid: Grid, out: FilePath | None, overwrite: bool, progress: Progress, executor: Executor | None
) -> Sweep:
    wanted = {p.key: (in_words(grid.parameters(p)), p.scenario) for p in grid.places if p.scenario}
    with run_at(out) as folder:
        options = overwrite, progress, executor
        batch = audit_all(folder, grid.base, "sweep", "cells", wanted, *options)
        cells = [_cell(grid, place, batch) for place in grid.places]
        is_solved = any(cell.exact_verdict for cell in cells)
        result = Sweep(
            **ScenarioRecord.fields_of(grid.base, "sweep", grid.flags),
            grid={axis.key: axis.shown for axis in grid.axes},
            cells=cells,
            boundaries=trace_boundaries(grid, progress) if is_solved else [],
            reused=batch.reused,
        )
        if folder:
            _store(result, grid, folder)
    return result


def _cell(grid: Grid, place: Place, batch: AuditQueue) -> Cell:
    outcome = batch.outcomes[place.key] if place.scenario else AuditSummary(error=place.error)
    exact = place.scenario and solve_exactly(place.scenario)
    return Cell(
        **dict(outcome),
        parameters=grid.parameters(place),
        exact_gain=exact.gain if exact else None,
        exact_verdict=exact.verdict if exact else None,
    )


def _store(result: Sweep, grid: Grid, folder: RunFolder) -> None:
    from repgym.audit.studies.sweep.page import sweep_charts, sweep_report

    rows = [
        {
            "scenario": result.scenario,
            **cell.parameters,
            **outcome_columns(cell, grid.base.game_type.metrics),
            "exact_gain": cell.exact_gain,
            "exact_verdict": cell.exact_verdict,
        }
        for cell in result.cells
    ]
    result.report, result.table = str(folder.report), str(folder.path / CELLS_FILE)
    write_whole(folder.path / CELLS_FILE, csv_text(rows))
    charts = sweep_charts(result)
    folder.publish(result, sweep_report(result, charts), charts)
