"""`repgym sweep`, `sensitivity` and `tune`: from a verdict to a fix."""

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from repgym.cli import options
from repgym.cli.exits import SOME_FAILED
from repgym.cli.runs import growing
from repgym.cli.terminal import (
    STYLES,
    print_json,
    print_table,
    remark,
    say,
    say_path,
    verdict_in_words,
    waiting,
)

if TYPE_CHECKING:
    from repgym.audit.studies.queue import AuditSummary
    from repgym.audit.studies.sensitivity import Sensitivity
    from repgym.audit.studies.sweep import Sweep
    from repgym.audit.studies.tuning import LimitTuning, Tuning

MAX_ROWS = 200
OUTCOME_COLUMNS = ("verdict", "gain (95% interval)", "share", "best attack")

Out = Annotated[
    str | None,
    typer.Option(
        "--out",
        metavar="DIR",
        help="The run's folder. Default: one under runs/ that this adds to, or else a new one.",
    ),
]
# Going on is what these commands do anyway, and the others have taught users this flag.
Resume = Annotated[bool, typer.Option("--resume", hidden=True)]


def sweep(
    scenario: options.Source,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            "--grid",
            metavar="KEY=A,B,C",
            help="A key and its values, or KEY=FIRST:LAST:COUNT for even steps. Repeatable.",
        ),
    ] = None,
    assignments: options.Assignments = None,
    budget: options.Budget = None,
    threat: options.Threat = None,
    ratings: options.Ratings = None,
    graph: options.Graph = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    ray: options.RayAddress = None,
    out: Out = None,
    overwrite: options.Overwrite = False,
    resume: Resume = False,
    as_json: options.AsJson = False,
) -> None:
    """Audit a grid of settings, and map where the mechanism holds."""
    from repgym.audit.studies.sweep.grid import parse_grid, plan_grid
    from repgym.audit.studies.sweep.run import run_sweep
    from repgym.cli.bars import Bars

    executor = options.executor(workers, ray)
    base = options.resolve(scenario, assignments, ratings, graph, seed, budget, threat)
    with waiting("Checking the cells"):
        plan = plan_grid(base, parse_grid(grid or ()))
    with growing(base, "sweep", plan.flags, () if overwrite else plan.keys, out) as folder:
        result = run_sweep(plan, folder, overwrite, Bars(), executor)
    if as_json:
        print_json(result)
    else:
        _summarise_sweep(result)
    if result.failed:
        raise typer.Exit(SOME_FAILED)


def sensitivity(
    scenario: options.Source,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="KEY=LOW:HIGH",
            help="A range, or KEY=A,B,C for choices. Repeatable. Default: what the game assumes.",
        ),
    ] = None,
    samples: Annotated[int, typer.Option("--samples", metavar="N", help="Settings to audit.")] = 32,
    assignments: options.Assignments = None,
    budget: options.Budget = None,
    threat: options.Threat = None,
    ratings: options.Ratings = None,
    graph: options.Graph = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    ray: options.RayAddress = None,
    out: Out = None,
    overwrite: options.Overwrite = False,
    resume: Resume = False,
    as_json: options.AsJson = False,
) -> None:
    """Audit samples of the parameters that are guesses, to see how sure the verdict is."""
    from repgym.audit.studies.sensitivity.run import plan_samples, run_sensitivity
    from repgym.audit.studies.tuning.space import parse_search
    from repgym.cli.bars import Bars

    executor = options.executor(workers, ray)
    base = options.resolve(scenario, assignments, ratings, graph, seed, budget, threat)
    with waiting("Checking the samples"):
        plan = plan_samples(base, parse_search(vary or (), "--vary"), samples)
    with growing(base, "sensitivity", plan.flags, () if overwrite else plan.wanted, out) as folder:
        result = run_sensitivity(plan, folder, overwrite, Bars(), executor)
    if as_json:
        print_json(result)
    else:
        _summarise_sensitivity(result)
    if result.failed:
        raise typer.Exit(SOME_FAILED)


def tune(
    scenario: options.Source,
    search: Annotated[
        list[str] | None,
        typer.Option(
            "--search",
            metavar="KEY=LOW:HIGH",
            help="A range, or KEY=A,B,C for choices. Repeatable. Default: the game's own levers.",
        ),
    ] = None,
    limits: Annotated[
        list[str] | None,
        typer.Option(
            "--limit",
            metavar="FIGURE=SHARE",
            help="For bans, the most tolerated_fault_rate or honest_ban_chance. Repeatable.",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(
            "--trials", metavar="N", help="Settings to try. Default: 24 audits, or 96 solutions."
        ),
    ] = None,
    batch: Annotated[
        int, typer.Option("--batch", metavar="N", help="Trials that are chosen and run together.")
    ] = 4,
    keep: Annotated[
        float,
        typer.Option("--keep", metavar="SHARE", help="Of its return, what honest play must keep."),
    ] = 0.5,
    assignments: options.Assignments = None,
    budget: options.Budget = None,
    threat: options.Threat = None,
    ratings: options.Ratings = None,
    graph: options.Graph = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    ray: options.RayAddress = None,
    out: Out = None,
    overwrite: options.Overwrite = False,
    resume: Resume = False,
    as_json: options.AsJson = False,
) -> None:
    """Search for a setting that holds, at the least cost to honest peers."""
    from repgym.audit.studies.tuning.limits.plan import parse_limits
    from repgym.audit.studies.tuning.run import plan_tuning, run_tuning
    from repgym.audit.studies.tuning.space import parse_search
    from repgym.cli.bars import Bars

    executor = options.executor(workers, ray)
    base = options.resolve(scenario, assignments, ratings, graph, seed, budget, threat)
    plan = plan_tuning(
        base, parse_search(search or ()), trials, batch, keep, parse_limits(limits or ())
    )
    with growing(base, "tune", plan.flags, () if overwrite else plan.keys, out) as folder:
        result = run_tuning(plan, folder, overwrite, Bars(), executor)
    if as_json:
        print_json(result)
    elif result.kind == "tune":
        _summarise_tuning(result)
    else:
        _summarise_limits(result)


def _outcome_cells(outcome: "AuditSummary") -> tuple[str, ...]:
    from repgym.audit.evaluation.formatting import estimate, share_of

    if outcome.gain is None:
        return outcome.status, "", "", outcome.error or ""
    share = share_of(outcome.gain.mean, outcome.scale or 0)
    return verdict_in_words(outcome), estimate(outcome.gain, True), share, outcome.winner or ""


def _summarise_sweep(result: "Sweep") -> None:
    from repgym.audit.scenario.keys import typed_text

    shown = result.cells if len(result.cells) <= MAX_ROWS else result.failed[:MAX_ROWS]
    say()
    if shown:
        rows = [(*map(typed_text, c.parameters.values()), *_outcome_cells(c)) for c in shown]
        print_table((*result.grid, *OUTCOME_COLUMNS), rows)
        say()
    say(f"{result.scenario}: {result.headline}", "bold")
    if result.agreement:
        say(result.agreement)
    _close(result, result.cells)


def _summarise_sensitivity(result: "Sensitivity") -> None:
    say()
    rows = [(key, result.vary[key], f"{share:.2f}") for key, share in result.importance.items()]
    print_table(("parameter", "sampled from", "importance"), rows)
    say()
    say(f"{result.scenario}: {result.headline}", "bold")
    for finding in result.findings:
        say(finding)
    for first in result.failed[:1]:
        remark(f"The first that failed: {first.error}")
    _close(result, result.samples)


def _close(result: "Sweep | Sensitivity", audits: Sequence["AuditSummary"]) -> None:
    if result.reused:
        say(f"{result.reused:,} were kept from an earlier call.")
    for warning in dict.fromkeys(text for each in audits for text in each.warnings):
        remark(warning)
    say_path("Table", str(result.table))
    say_path("Report", str(result.report))


def _summarise_tuning(result: "Tuning") -> None:
    from repgym.audit.evaluation.formatting import estimate
    from repgym.audit.scenario.keys import typed_text

    numbers = (0, result.best.number)
    rows = [
        (
            str(trial.number),
            *map(typed_text, trial.parameters.values()),
            estimate(trial.baseline_metrics[result.cost_metric]),
            *_outcome_cells(trial),
        )
        for trial in result.trials
        if (trial.on_front or trial.number in numbers)
        and result.cost_metric in trial.baseline_metrics
    ]
    say()
    say("The start, and the best trade-offs:")
    print_table(("trial", *result.search, result.cost_metric, *OUTCOME_COLUMNS), rows)
    say()
    say(f"{result.scenario}: {result.headline}", f"bold {STYLES[result.recommended.status]}")
    for change in result.changes:
        say(change)
    for text in result.worse:
        say(f"Worse: {text}", "bold")
    _close_tuning(result, result.best.warnings)


def _summarise_limits(result: "LimitTuning") -> None:
    from repgym.audit.scenario.keys import typed_text

    front = result.front
    shown = {each.number: each for each in (result.start, *front[:: 1 + len(front) // 12])}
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
    _close_tuning(result, result.warnings)


def _close_tuning(result: "Tuning | LimitTuning", warnings: Sequence[str]) -> None:
    if failed := [trial.error for trial in result.trials if trial.error]:
        remark(f"{len(failed):,} trials failed. The first: {failed[0]}")
    for warning in warnings:
        remark(warning)
    if result.scenario_file:
        _tell_how_to_audit(result)
    say_path("Report", str(result.report))


def _tell_how_to_audit(result: "Tuning | LimitTuning") -> None:
    from repgym.audit.storage.records import CODE_KEYS

    chosen = result.parameters | result.best.parameters
    named = (f"{key}={chosen[key]}" for key in CODE_KEYS if ":" in str(chosen.get(key)))
    consent = [word for each in named for word in ("--set", each)]
    if game := next((each.path for each in result.inputs if each.role == "game"), None):
        remark(f"Its game is your own code, so add --set game={game}:NAME to this command.")
    say_path("Audit it again", shlex.join(["repgym", "audit", str(result.scenario_file), *consent]))
