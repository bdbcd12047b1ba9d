"""`--fail-on-broken`, which passes only a safe verdict."""

from typing import Annotated

import typer

from repgym.cli.exits import BROKEN, INCONCLUSIVE

FailOnBroken = Annotated[
    bool,
    typer.Option(
        "--fail-on-broken",
        help="Exit with 1 if the verdict is broken, and with 5 if it is inconclusive.",
    ),
]


def exit_unless_safe(verdict: str) -> None:
    if verdict in ("broken", "inconclusive"):
        raise typer.Exit(BROKEN if verdict == "broken" else INCONCLUSIVE)
