"""The `repgym` command, and how it ends."""

import functools
import gc
import io
import sys
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from repgym.cli import (
    audit,
    benchmark,
    browse,
    compare,
    mechanisms,
    play,
    population,
    reproduce,
    studies,
)
from repgym.cli.exits import exit_codes
from repgym.cli.options import with_groups_expanded
from repgym.cli.terminal import (
    redirect_output_at_exit,
    reserved_for_results,
    say,
    telling_of_compiling,
    tolerate_any_encoding,
)

# New objects between two runs of the garbage collector.
GC_THRESHOLD = 100_000

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Start with: repgym audit premium --set premium=none",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
COMMANDS = (
    ("list", browse.list_all, ""),
    ("show", browse.show, "premium-market > market.toml"),
    ("audit", audit.audit, "premium --set premium=paper --set identity_cost=0.03"),
    ("compare", compare.compare, "old.toml new.toml --markdown --fail-on-broken"),
    ("sensitivity", studies.sensitivity, "premium-paper --vary identity_cost=0:0.1 --samples 16"),
    ("sweep", studies.sweep, "premium --set premium=paper --grid identity_cost=0,0.01,0.03"),
    ("tune", studies.tune, "premium --set premium=none"),
    ("check", mechanisms.check, "my_rule.py:MyRule"),
    ("solve", play.solve, "premium --set premium=none"),
    ("simulate", play.simulate, "premium-market --episodes 1000 --policy always-cheat"),
    ("train", play.train, "premium --set premium=none --out runs/attacker"),
    ("evaluate", play.evaluate, "premium --set premium=none --policy runs/attacker"),
    ("watch", play.watch, "whitewash --policy whitewash-every-round --out episode.gif"),
    ("selfplay", population.selfplay, "premium-market --policies separate"),
    ("psro", population.psro, "timing --start first-round"),
    ("crossplay", population.crossplay, "runs/seed-0 runs/seed-1 runs/seed-2"),
    ("inspect", browse.inspect, "ratings.csv --set date_order=dmy"),
    ("replay", mechanisms.replay, "ratings.csv --mechanism beta"),
    ("reproduce", reproduce.reproduce, "vu2014"),
    ("benchmark", benchmark.benchmark, "--learner my_learner.py:train --task premium"),
)


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Errors are caught here, before Typer, which would exit with 1 for some."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        with exit_codes(typer.Exit), reserved_for_results(), telling_of_compiling():
            from repgym.envs.user_code import reading_code_once

            with reading_code_once():
                command(**options)

    return run


for name, command, example in COMMANDS:
    register = app.command(name, epilog=f"\b\nExample: repgym {name} {example}")
    register(with_groups_expanded(_guarded(command)))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        say(f"repgym {metadata.version('repgym')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find out whether a reputation mechanism holds against adversaries that learn."""


def main(arguments: Sequence[str] | None = None) -> None:
    # A stream that the shell closed is None, and `print` would then use standard output.
    sys.stdout, sys.stderr = sys.stdout or io.StringIO(), sys.stderr or io.StringIO()
    tolerate_any_encoding()
    if arguments is None:  # The libraries load a million objects, which are never garbage.
        gc.set_threshold(GC_THRESHOLD)
    try:
        with exit_codes(SystemExit):
            app(arguments, prog_name="repgym")
    finally:
        if arguments is None:
            redirect_output_at_exit()
            gc.freeze()
