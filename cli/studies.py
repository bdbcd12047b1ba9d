"""`repgym sweep`, `sensitivity` and `tune`: studies of many settings."""

import shlex
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from repgym.cli import options
from repgym.cli.exits import SOME_FAILED
from repgym.cli.runs import GrowingFolder
from repgym.cli.terminal import (
    AUDIT_COLUMNS,
    STYLES,
    audit_cells,
    print_result,
    print_table,
    remark,
    say,
    say_path,
    waiting,
    warn,
)

if TYPE_CHECKING:
    from repgym.audit import LimitTuning, Sensitivity, Sweep, Tuning
    from repgym.audit.studies.engine import Study
    from repgym.audit.studies.tables import AuditSummary

# A larger sweep prints only its failed cells.
MAX_ROWS = 200
# About how many trials of a long Pareto front are printed.
FRONT_ROWS = 12
# The report has an attack's whole text.
ATTACK_WIDTH = 70


def sweep(
    *,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            "--grid",
            metavar="KEY=A,B,C",
            help="A key and its values, or KEY=FIRST:LAST:COUNT for even steps. Repeatable.",
        ),
    ] = None,
    source: options.ScenarioAndThreat,
    where: options.ExecutorOptions,
    folder: GrowingFolder,
    as_json: options.AsJson = False,
) -> None:
    """Audit a grid of settings, and map where the mechanism holds."""
    from repgym.audit.studies.sweep.study import SweepStudy, parse_grid

    base = source.load()
    with waiting("Checking the cells"):
        study = SweepStudy(base, parse_grid(grid or ()))
    result = _run(study, where, folder)
    print_result(result, as_json, _summarise_sweep)
    if result.failed:
        raise typer.Exit(SOME_FAILED)


def sensitivity(
    *,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="KEY=LOW:HIGH",
            help="A range, or KEY=A,B,C for choices. Repeatable. Default: what the game assumes.",
        ),
    ] = None,
    samples: Annotated[int, typer.Option("--samples", metavar="N", help="Settings to audit.")] = 32,
    source: options.ScenarioAndThreat,
    where: options.ExecutorOptions,
    folder: GrowingFolder,
    as_json: options.AsJson = False,
) -> None:
    """Audit samples of the parameters that are guesses, to see how sure the verdict is."""
    from repgym.audit.studies.sensitivity.study import SensitivityStudy
    from repgym.audit.studies.variations import parse_search

    base = source.load()
    with waiting("Checking the samples"):
        study = SensitivityStudy(base, parse_search(vary or (), "--vary"), samples)
    result = _run(study, where, folder)
    print_result(result, as_json, _summarise_sensitivity)
    if result.failed:
        raise typer.Exit(SOME_FAILED)


def tune(
    *,
    search: Annotated[
        list[str] | None,
        typer.Option(
            "--search",
            metavar="KEY=LOW:HIGH",
            help="A range, or KEY=A,B,C for choices. Repeatable. Default: what the game offers.",
        ),
    ] = None,
    learn: Annotated[
        bool,
        typer.Option(
            "--learn", help="Train the mechanism `learned`, and put it into a readable rule."
        ),
    ] = False,
    limits: Annotated[
        list[str] | None,
        typer.Option(
            "--limit",
            metavar="FIGURE=SHARE",
            help="For bans, an upper limit on sustained_fault_rate (or tolerated_fault_rate) or "
            "honest_ban_chance. Repeatable.",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(
            "--trials",
            metavar="N",
            help="The most settings to try. Default: 200, or 96 for limits.",
        ),
    ] = None,
    batch: Annotated[
        int, typer.Option("--batch", metavar="N", help="Trials that are chosen and run together.")
    ] = 4,
    keep: Annotated[
        float,
        typer.Option(
            "--keep", metavar="SHARE", help="The share of its return that honest play must keep."
        ),
    ] = 0.5,
    max_rounds: Annotated[
        int | None,
        typer.Option(
            "--max-rounds", metavar="N", help="The most rounds of the arms race. Default: 12."
        ),
    ] = None,
    source: options.ScenarioAndThreat,
    where: options.ExecutorOptions,
    folder: GrowingFolder,
    as_json: options.AsJson = False,
) -> None:
    """Search for a setting that holds, at the least cost to honest peers."""
    from repgym.audit.studies.tuning.limits import parse_limits
    from repgym.audit.studies.tuning.study import tuning_study
    from repgym.audit.studies.variations import parse_search

    base, ranges, most = source.load(), parse_search(search or ()), parse_limits(limits or ())
    study = tuning_study(base, ranges, most, trials, batch, keep, max_rounds, learn)
    result = _run(study, where, folder)
    print_result(result, as_json, _summarise_tuning if result.kind == "tune" else _summarise_limits)


def _run(study: "Study[Any, Any]", where: options.ExecutorOptions, folder: GrowingFolder) -> Any:
    from repgym.cli.bars import Bars

    executor = where.executor()
    with folder.choose(study.base, study.verb, study.flags, study.plan) as out:
        return study.run(out, folder.overwrite, Bars(), executor)


def _summarise_sweep(result: "Sweep") -> None:
    from repgym.audit.scenario.keys import typed_text

    shown = result.cells if len(result.cells) <= MAX_ROWS else result.failed[:MAX_ROWS]
    say()
    if shown:
        rows = [(*map(typed_text, c.parameters.values()), *audit_cells(c)) for c in shown]
        print_table((*result.grid, *AUDIT_COLUMNS), rows)
        say()
    say(f"{result.scenario}: {result.headline}", "bold")
    if result.agreement:
        say(result.agreement)
    _print_notes(result, result.cells)


def _summarise_sensitivity(result: "Sensitivity") -> None:
    say()
    rows = [(key, result.vary[key], f"{share:.2f}") for key, share in result.importance.items()]
    print_table(("parameter", "sampled from", "importance"), rows)
    say()
    say(f"{result.scenario}: {result.headline}", "bold")
    for finding in result.findings:
        say(finding)
    if result.failed:
        remark(f"The first that failed: {result.failed[0].error}")
    _print_notes(result, result.samples)


def _print_notes(result: "Sweep | Sensitivity", audits: Sequence["AuditSummary"]) -> None:
    if result.reused:
        say(f"{result.reused:,} audits were kept from an earlier call.")
    warn(text for each in audits for text in each.warnings)
    say_path("Table", str(result.table))
    say_path("Report", str(result.report))


def _summarise_tuning(result: "Tuning") -> None:
    from repgym.audit.evaluation.formatting import estimate
    from repgym.audit.studies.tuning.result import changes_in_words

    rows = [
        (
            str(each.number),
            changes_in_words(result.start.parameters, each.parameters),
            each.outcome,
            estimate(each.gain, signed=True) if each.gain else "–",
            estimate(each.cost) if each.cost else "–",
            textwrap.shorten(each.attack or "none", ATTACK_WIDTH, placeholder=" …"),
        )
        for each in result.rounds
    ]
    say()
    columns = (
        "round",
        "setting",
        "outcome",
        "gain (95% interval)",
        result.cost_metric,
        "answered by",
    )
    print_table(columns, rows)
    say()
    say(f"{result.scenario}: {result.headline}", f"bold {STYLES[result.recommended.status]}")
    for change in result.changes:
        say(change)
    for text in result.worse:
        say(f"Worse: {text}", "bold")
    _print_tuning_notes(result, result.best.warnings)


def _summarise_limits(result: "LimitTuning") -> None:
    from repgym.audit.scenario.keys import typed_text

    front = result.front
    shown = {each.number: each for each in (result.start, *front[:: 1 + len(front) // FRONT_ROWS])}
    rows = [
        (
            str(number),
            *map(typed_text, trial.parameters.values()),
            *(each.in_words(percent=True) for each in trial.figures.values()),
        )
        for number, trial in shown.items()
    ]
    say()
    say("The start, and some of the best trade-offs:")
    print_table(("trial", *result.search, *result.descriptions), rows)
    say()
    say(f"{result.scenario}: {result.headline}", "bold")
    for change in result.changes:
        say(change)
    _print_tuning_notes(result, result.warnings)


def _print_tuning_notes(result: "Tuning | LimitTuning", warnings: Sequence[str]) -> None:
    if failed := [trial.error for trial in result.trials if trial.error]:
        remark(f"{len(failed):,} trials failed. The first: {failed[0]}")
    warn(warnings)
    if result.scenario_file:
        _tell_how_to_audit(result)
    if own_file := getattr(result, "parameter_file", None):
        say_path("The fix" if result.scenario_file else "Better, but no confirmed fix", own_file)
    say_path("Report", str(result.report))


def _tell_how_to_audit(result: "Tuning | LimitTuning") -> None:
    from repgym.audit.storage.records import CODE_KEYS

    chosen = result.parameters | result.best.parameters
    named = (f"{key}={chosen[key]}" for key in CODE_KEYS if ":" in str(chosen.get(key)))
    consent = [word for each in named for word in ("--set", each)]
    if game := next((each.path for each in result.inputs if each.role == "game"), None):
        remark(f"Its game is your own code, so add --set game={game}:NAME to this command.")
    say_path("Audit it again", shlex.join(["repgym", "audit", str(result.scenario_file), *consent]))
