"""`repgym check`, `compare` and `replay`: jobs on reputation mechanisms."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from repgym.cli import options
from repgym.cli.runs import resumable
from repgym.cli.terminal import (
    print_json,
    print_table,
    remark,
    say,
    say_path,
    verdict_in_words,
    waiting,
)

if TYPE_CHECKING:
    from repgym.audit.studies.comparison.result import Comparison

NAMED = "A name from `repgym list`, FILE.py:CLASS or MODULE:CLASS. Your own code is run."
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Set mechanism.KEY, or data.KEY for a file. Repeatable."
    ),
]


def _sorted_settings(
    assignments: list[str] | None, tables: tuple[str, ...]
) -> list[dict[str, Any]]:
    from repgym.audit.scenario.keys import parse_assignments
    from repgym.envs.errors import InputError, quote

    found: dict[str, dict[str, Any]] = {table: {} for table in tables}
    for name, value in parse_assignments(assignments or ()).items():
        table, _, key = name.partition(".")
        if table not in found or not key:
            forms = " or ".join(f"{table}.KEY" for table in tables)
            raise InputError(f"unknown key {quote(name)}. Write it as {forms}.")
        found[table][key] = value
    return list(found.values())


def check(
    mechanism: Annotated[str, typer.Argument(metavar="MECHANISM", help=NAMED)],
    assignments: Settings = None,
    as_json: options.AsJson = False,
) -> None:
    """Check that a mechanism keeps its contract."""
    from repgym.envs.mechanisms import check_mechanism

    with waiting(f"Checking {mechanism}"):
        check_mechanism(mechanism, *_sorted_settings(assignments, ("mechanism",)))
    if as_json:
        print_json({"mechanism": mechanism, "passed": True})
    else:
        say(f"{mechanism} passed every check.")


def replay(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A rating log.")],
    mechanism: Annotated[str, typer.Option("--mechanism", metavar="M", help=NAMED)],
    scale: Annotated[
        str,
        typer.Option(
            "--scale", metavar="binary|graded", help="Give it each score's sign, or its size too."
        ),
    ] = "binary",
    assignments: Settings = None,
    as_json: options.AsJson = False,
) -> None:
    """Score how well a mechanism foresees a real log's negative ratings."""
    from repgym.audit.evaluation.formatting import estimate
    from repgym.audit.studies import replay as replaying
    from repgym.cli.bars import Bars
    from repgym.envs.data.options import ReadOptions
    from repgym.envs.data.ratings import read_ratings
    from repgym.envs.mechanisms import make_mechanism

    chosen, reading = _sorted_settings(assignments, ("mechanism", "data"))
    make_mechanism(mechanism, chosen)  # A mistake in it must not wait for a long log.
    with waiting(f"Reading {file}"):
        log = read_ratings(file, ReadOptions.parse(reading))
    result = replaying.replay(log, mechanism, chosen, scale=scale, progress=Bars())
    remark(f"{file}: {' '.join(result.notes)}")
    if as_json:
        print_json(result)
        return
    rows = [("all", f"{result.ratings:,}", estimate(result.auc_interval))]
    if result.auc_of_known is not None:
        known = result.ratings - result.first_ratings
        rows.append(("of traders rated before", f"{known:,}", estimate(result.auc_of_known)))
    print_table((f"{result.mechanism}: ratings", "count", "AUC (95% interval)"), rows)


def compare(
    scenario: options.Source,
    mechanisms: Annotated[
        list[str] | None,
        typer.Option(
            "--mechanism",
            metavar="M[,M...]",
            help=f"{NAMED} May be repeated. Default: every built-in one.",
        ),
    ] = None,
    assignments: options.Assignments = None,
    budget: options.Budget = None,
    ratings: options.Ratings = None,
    graph: options.Graph = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    ray: options.RayAddress = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    as_json: options.AsJson = False,
) -> None:
    """Audit several mechanisms, and draw them side by side."""
    from repgym.audit.studies.comparison import run as comparison
    from repgym.cli.bars import Bars
    from repgym.envs.mechanisms.names import split_names

    executor = options.executor(workers, ray)
    resolved = options.resolve(scenario, assignments, ratings, graph, seed, budget)
    names = [name for listed in mechanisms or () for name in split_names(listed)]
    flags = [word for name in names for word in ("--mechanism", name)]
    named = replace(resolved, name=f"{resolved.name}-compared")
    with resumable(named, "compare", flags, out, resume) as folder:
        result = comparison.compare(
            resolved,
            names,
            out=folder,
            overwrite=overwrite,
            resume=resume,
            progress=Bars(),
            executor=executor,
        )
    if as_json:
        print_json(result)
    else:
        _summarise(result)


def _summarise(result: "Comparison") -> None:
    from repgym.audit.evaluation.formatting import estimate, number, share_of

    harms = [metric.name for metric in result.facts.metrics if metric.harm]
    say()
    print_table(
        ("mechanism", "verdict", "gain (95% interval)", "share", "best attack"),
        [
            (
                e.label,
                verdict_in_words(e),
                estimate(e.gain, True),
                share_of(e.gain.mean, e.scale),
                e.winner,
            )
            for e in result.mechanisms
        ],
    )
    say()
    print_table(
        ("under attack", *harms),
        [
            (
                e.label,
                *(number(e.metrics[n].mean, digits=3) if n in e.metrics else "–" for n in harms),
            )
            for e in result.mechanisms
        ],
    )
    for entry in result.mechanisms:
        for warning in entry.warnings:
            remark(warning)
    say_path("Report", str(result.report))
