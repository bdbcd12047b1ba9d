"""Results go to standard output, and the rest to standard error. Users' text stays text."""

import atexit
import io
import json
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any, TextIO, TypeVar

from repgym._wording import printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

    from repgym.audit.studies.tables import AuditSummary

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
AUDIT_COLUMNS = ("verdict", "gain (95% interval)", "share", "best attack")
Result = TypeVar("Result")
STDOUT, STDERR = 1, 2
_reserved: list[TextIO] = []


def results() -> TextIO:
    """The real standard output, even while it is reserved for results."""
    return _reserved[-1] if _reserved else sys.stdout


@contextmanager
def reserved_for_results() -> Iterator[None]:
    """Send whatever a user's code prints to standard error.

    The file descriptor is redirected too, since workers, other programs and C code write to that.
    """
    with ExitStack() as stack:
        stream = sys.stdout
        if stream is sys.__stdout__ and isinstance(stream, io.TextIOWrapper):
            with suppress(OSError):  # A stream may be closed.
                stream.flush()
                os.fstat(STDERR)
                stack.callback(os.close, kept := os.dup(STDOUT))
                stack.callback(os.dup2, kept, STDOUT)
                stack.callback(stream.flush)
                os.dup2(STDERR, STDOUT)
                copy = os.fdopen(os.dup(kept), "w", encoding=stream.encoding, errors=stream.errors)
                stream = stack.enter_context(copy)
        _reserved.append(stream)
        stack.callback(_reserved.pop)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def redirect_output_at_exit() -> None:
    """C's buffers and a user's exit handlers print last of all, and must not follow the result."""

    @atexit.register
    def redirect() -> None:
        with suppress(OSError, ValueError):
            sys.stdout.flush()
            os.dup2(STDERR, STDOUT)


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
    """To standard output. A pipe that was closed, as by `head`, changes no exit code."""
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
            remark(
                "Compiling the game. Built-in games are kept on disk, so later runs start sooner..."
            )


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


def warn(warnings: Iterable[str]) -> None:
    """Each once, to standard error."""
    for text in dict.fromkeys(warnings):
        remark(text)


def complain(text: str) -> None:
    remark(f"Error: {text}")


def print_json(content: Any) -> None:
    """`content` is plain data or a pydantic model."""
    plain = json.loads(content.model_dump_json()) if hasattr(content, "model_dump") else content
    write(json.dumps(plain, indent=1, allow_nan=False) + "\n")


def print_result(result: Result, as_json: bool, print_text: Callable[[Result], None]) -> None:
    if as_json:
        print_json(result)
    else:
        print_text(result)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, padding=(0, 2, 0, 0), header_style="dim")
    for index, column in enumerate(columns):
        table.add_column(printable(column), no_wrap=index == 0, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell), STYLES.get(cell, "")) for cell in row))
    write("".join(f"{line.rstrip()}\n" for line in _rendered(table).splitlines()))


def audit_cells(audit: "AuditSummary") -> tuple[str, ...]:
    """Its cells under `AUDIT_COLUMNS`."""
    from repgym.audit.evaluation.formatting import estimate, share_of

    if audit.gain is None:
        return audit.status, "", "", audit.error or ""
    # Otherwise a gain of nothing would stand beside `broken` with no explanation.
    cause = " (locks honest peers out)" if "locks-out-honest" in audit.flaws else ""
    share = share_of(audit.gain.mean, audit.scale or 0)
    return audit.status + cause, estimate(audit.gain, True), share, audit.winner or ""
