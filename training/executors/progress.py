"""The interface through which long work reports its progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]


class Progress:
    """Reports nothing. Override `task` and `note` to show progress, as the command line does."""

    @contextmanager
    def task(self, description: str, total: float) -> Iterator[Advance]:
        """A context manager around one piece of work.

        Args:
            description: What is being done.
            total: How much work it is, in any unit.

        Yields:
            A function to call with each amount of work done.
        """
        yield lambda amount: None

    def note(self, text: str) -> None:
        """Report an event on a line of its own.

        Args:
            text: The line.
        """


class Labelled(Progress):
    """Forwards progress with a prefix that says which of several jobs it comes from."""

    def __init__(self, progress: Progress, label: str) -> None:
        self.progress, self.label = progress, label

    @contextmanager
    def task(self, description: str, total: float) -> Iterator[Advance]:
        with self.progress.task(self.label + description, total) as advance:
            yield advance

    def note(self, text: str) -> None:
        self.progress.note(self.label + text)


SILENT = Progress()
