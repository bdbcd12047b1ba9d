"""Results go to standard output, and the rest to standard error. Users' text stays text."""

import io
import json
import logging
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

from repgym._wording import printable
from repgym.cli.stdout import results

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

STYLES = {
    "broken": "red",
    "differs": "red",
    "failed": "magenta",
    "holds": "green",
    "reproduced": "green",
    "no-exploit-found": "blue",
    "inconclusive": "yellow",
}
# Wide enough that a table's row stays on one line for grep.
PIPED_WIDTH = 1000


def tolerate_any_encoding() -> None:
    """Greek letters must not stop a run on a terminal that lacks them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def console(stderr: bool = False) -> "Console":
    from rich.console import Console

    stream = sys.stderr if stderr else results()
    width = None if stream.isatty() else PIPED_WIDTH
    return Console(file=stream, width=width, markup=False, highlight=False, emoji=False)


def write(text: str) -> None:
    """To standard output. A reader that has left, as `head` does, changes no exit code."""
    failure = _send(text, results())
    if failure is not None and not isinstance(failure, BrokenPipeError):
        raise OSError(failure.errno, failure.strerror, "standard output")


def _send(text: str, stream: TextIO) -> OSError | None:
    try:
        print(text, end="", file=stream, flush=True)
    except OSError as failure:
        # What is left in the buffer would fail again when Python exits.
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
        return failure
    return None


def _rendered(content: "RenderableType", style: str | None = None) -> str:
    output = console()
    with output.capture() as captured:
        output.print(content, style=style)
    return captured.get()


def say(text: str = "", style: str | None = None) -> None:
    write(_rendered(printable(text), style))


def say_path(label: str, path: str) -> None:
    """Never wrapped, so that it can be copied."""
    write(f"{label}: {printable(path)}\n")


def remark(text: str) -> None:
    _send(f"{printable(text)}\n", sys.stderr)


@contextmanager
def waiting(description: str) -> Iterator[None]:
    """On a terminal, a bar that shows the time taken by work whose size is not known."""
    if not sys.stderr.isatty():
        yield
        return
    from rich import progress

    with progress.Progress(
        progress.TextColumn("{task.description:<36}", markup=False),
        progress.BarColumn(24),
        progress.TimeElapsedColumn(),
        console=console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        bar.add_task(printable(description), total=None)
        yield


class _FirstCompile(logging.Handler):
    has_told = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.has_told and sys.stderr.isatty():
            self.has_told = True
            remark("Compiling the game. This is kept on disk, so later runs start sooner...")


@contextmanager
def telling_of_compiling() -> Iterator[None]:
    """On a terminal, say once why a first run pauses."""
    log, handler = logging.getLogger("repgym.compiling"), _FirstCompile()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def complain(text: str) -> None:
    remark(f"Error: {text}")


def print_json(content: Any) -> None:
    """`content` is plain data or a pydantic model."""
    plain = json.loads(content.model_dump_json()) if hasattr(content, "model_dump") else content
    write(json.dumps(plain, indent=1, allow_nan=False) + "\n")


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, padding=(0, 2, 0, 0), header_style="dim")
    for index, column in enumerate(columns):
        table.add_column(printable(column), no_wrap=index == 0, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell), STYLES.get(cell, "")) for cell in row))
    write("".join(f"{line.rstrip()}\n" for line in _rendered(table).splitlines()))


def verdict_in_words(outcome: Any) -> str:
    """For a table, in which a gain of nothing would not explain a `broken`."""
    locks_out = "locks-out-honest" in outcome.flaws
    return f"{outcome.verdict} (locks honest peers out)" if locks_out else str(outcome.verdict)
