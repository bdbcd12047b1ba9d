"""A tuning to limits, from its plan to a recommended scenario."""

from dataclasses import replace

from repgym.audit.scenario.inputs import OVERLAY_FILE
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.scenario.writing import scenario_toml
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.storage.run_folder import RECOMMENDED_FILE, TRIALS_FILE, RunFolder, run_at
from repgym.audit.storage.study_folder import claim
from repgym.audit.studies.tables import csv_text
from repgym.audit.studies.tuning.limits.plan import LimitPlan
from repgym.audit.studies.tuning.limits.result import LimitTuning, SolvedSetting
from repgym.audit.studies.tuning.limits.search import LimitSearch
from repgym.audit.studies.variations import is_number
from repgym.audit.verdict.proof import solved
from repgym.envs.files.stored import write_whole
from repgym.envs.files.text import FilePath
from repgym.training.executors.progress import Progress


def run_limits(
    plan: LimitPlan, out: FilePath | None, overwrite: bool, progress: Progress
) -> LimitTuning:
    base, search = plan.base, LimitSearch(plan)  # A rule with no figures is refused here.
    with run_at(out) as folder:
        if folder:
            claim(folder, base, "tune", plan.keys, overwrite)
        progress.note(f"Searching {'; '.join(f'{each.key}={each.text}' for each in plan.space)}")
        with progress.task("Solving the trials", plan.trials) as advance:
            search.run(advance)
        best = search.best
        chosen = base.varied(search.values[best.number]) if best.number else base
        result = LimitTuning(
            **ScenarioRecord.fields_of(base, "tune", plan.flags),
            search={each.key: each.text for each in plan.space},
            descriptions=dict(plan.trade_off.figures),
            limits=plan.limits,
            trials=search.trials,
            best=best,
            recommended=best if plan.limits and best.meets_limits else None,
            before=_solved(base),
            after=_solved(chosen),
            warnings=chosen.warnings,
        )
        if folder:
            _store(result, chosen, folder)
    return result


def _solved(scenario: Scenario) -> SolvedSetting | None:
    if (found := solved(scenario)) is None:
        return None
    told, verdict = scenario.solution().figures(), found[1]
    figures = {name: each for name, each in told.items() if each is None or is_number(each)}
    return SolvedSetting(verdict=verdict, figures=figures, errors=told.get("errors", {}))


def _store(result: LimitTuning, chosen: Scenario, folder: RunFolder) -> None:
    from repgym.audit.studies.tuning.limits.page import limits_report, trade_off

    rows = [
        {"scenario": result.scenario, "trial": trial.number, **trial.parameters}
        | {
            f"{name}_{end}": getattr(trial.figures.get(name), end, None)
            for name in result.descriptions
            for end in ("low", "high")
        }
        | trial.model_dump(include={"meets_limits", "on_front", "error"})
        for trial in result.trials
    ]
    table, scenario_file = folder.path / TRIALS_FILE, folder.path / RECOMMENDED_FILE
    result.report, result.table = str(folder.report), str(table)
    if result.recommended is not None:
        result.scenario_file = str(scenario_file)
        named = replace(chosen, name=f"{result.scenario}-tuned", description=result.headline)
        write_whole(scenario_file, scenario_toml(named, OVERLAY_FILE))
    write_whole(table, csv_text(rows))
    chart = trade_off(result)
    folder.publish(result, limits_report(result, chart), [chart])
