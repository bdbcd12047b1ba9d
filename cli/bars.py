"""Progress on standard error: a bar on a terminal, and one line for each task otherwise."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as rich_progress

from repgym._wording import printable
from repgym.cli.terminal import console, remark
from repgym.training.executors.progress import Advance, Progress


class Bars(Progress):
    _latest = ""

    def note(self, text: str) -> None:
        remark(text)

    @contextmanager
    def task(self, description: str, total: float) -> Iterator[Advance]:
        if not sys.stderr.isatty():
            if description != self._latest:
                remark(f"{description}...")
            self._latest = description
            yield lambda amount: None
            return
        with rich_progress.Progress(
            rich_progress.TextColumn("{task.description:<36}", markup=False),
            rich_progress.BarColumn(24),
            rich_progress.TaskProgressColumn(),
            rich_progress.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
            console=console(stderr=True),
            refresh_per_second=4,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task(printable(description), total=total)
            yield lambda amount: bar.advance(task, amount)
