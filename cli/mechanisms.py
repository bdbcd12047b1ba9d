"""`repgym check` and `replay`: commands on one reputation mechanism, with no game."""

from typing import Annotated, Any

import typer

from repgym.cli import options
from repgym.cli.terminal import print_json, print_table, remark, say, waiting

MECHANISM_HELP = "A name from `repgym list`, FILE.py:CLASS or MODULE:CLASS. Your own code is run."
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Set mechanism.KEY, or data.KEY for a file. Repeatable."
    ),
]


def _settings_by_table(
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
    mechanism: Annotated[str, typer.Argument(metavar="MECHANISM", help=MECHANISM_HELP)],
    assignments: Settings = None,
    as_json: options.AsJson = False,
) -> None:
    """Check that a mechanism keeps its contract."""
    from repgym.envs.mechanisms import check_mechanism

    with waiting(f"Checking {mechanism}"):
        check_mechanism(mechanism, *_settings_by_table(assignments, ("mechanism",)))
    if as_json:
        print_json({"mechanism": mechanism, "passed": True})
    else:
        say(f"{mechanism} passed every check.")


def replay(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A rating log.")],
    mechanism: Annotated[str, typer.Option("--mechanism", metavar="M", help=MECHANISM_HELP)],
    scale: Annotated[
        str,
        typer.Option(
            "--scale", metavar="binary|graded", help="Use each score's sign, or its size too."
        ),
    ] = "binary",
    assignments: Settings = None,
    as_json: options.AsJson = False,
) -> None:
    """Score how well a mechanism predicts a real log's negative ratings."""
    from repgym.audit import log_replay as replaying
    from repgym.audit.evaluation.formatting import estimate
    from repgym.cli.bars import Bars
    from repgym.envs.data.options import ReadOptions
    from repgym.envs.data.ratings import read_ratings
    from repgym.envs.mechanisms import make_mechanism

    chosen, reading = _settings_by_table(assignments, ("mechanism", "data"))
    make_mechanism(mechanism, chosen)  # Report a mistake in it before reading a long log.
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
