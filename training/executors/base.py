"""The interface of an executor, and how jobs and their results travel between processes."""

import signal
import sys
import threading
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import cloudpickle

from repgym.envs.errors import InputError
from repgym.envs.user_code.modules import is_users_module
from repgym.training.executors.progress import SILENT, Advance, Labelled, Progress

Work = Callable[[Path | None, Progress], Any]
# A job fails once its worker has died this many times.
ATTEMPTS = 3


class JobError(RuntimeError):
    """A job raised an unexpected error in another process."""


class WorkerDiedError(JobError):
    """Every attempt at a job ended with the death of its worker."""

    def __init__(self) -> None:
        super().__init__(f"A worker died {ATTEMPTS} times. It may have run out of memory.")


@dataclass(frozen=True)
class Job:
    """One independent piece of work.

    Attributes:
        work: Called with a folder to write in, or None, and a `Progress`. It must give the same
            result if it is started again.
        folder: Where its files end up.
        label: A prefix for its progress messages. A job without one must report a single task.
        key: A name by which `run` recognises a job that `work_ahead` has started.
    """

    work: Work
    folder: Path | None = None
    label: str = ""
    key: str = ""


class Done(NamedTuple):
    """A job that has ended.

    Attributes:
        place: Its index in the order given.
        value: What its work returned.
        error: What it raised, if it failed.
    """

    place: int
    value: Any = None
    error: Exception | None = None

    def result(self) -> Any:
        """Take the job's value.

        Returns:
            `value`.

        Raises:
            Exception: `error`, if there is one.
        """
        if self.error is not None:
            raise self.error
        return self.value


class Executor(ABC):
    """Runs jobs. A subclass overrides `run` and, if it has workers, `open` and `close`.

    Workers live as long as the outermost `with` block, or else for one `run`.

    Attributes:
        shares_disk: Whether a job writes straight into its `folder`, and so finds what an
            interrupted attempt left there.
    """

    shares_disk: ClassVar[bool] = True
    _open_blocks = 0

    def __enter__(self) -> Self:
        if not self._open_blocks:
            self.open()
        self._open_blocks += 1
        return self

    def __exit__(self, *failure: object) -> None:
        self._open_blocks -= 1
        if not self._open_blocks:
            self.close()

    def open(self) -> None:  # noqa: B027
        """Get ready to run jobs.

        Raises:
            InputError: If no job could be run.
        """

    def close(self) -> None:  # noqa: B027
        """Release the workers."""

    @abstractmethod
    def run(
        self, title: str, jobs: Iterable[Job], count: int, progress: Progress = SILENT
    ) -> Generator[Done, None, None]:
        """Run some jobs.

        Args:
            title: The name under which `progress` shows them.
            jobs: The jobs. Each is read from the iterable only shortly before a worker is free.
            count: How many there are.
            progress: Receives their progress.

        Yields:
            Each job's `Done`, as it ends. A job's error is returned in it, and is not raised.
        """

    def work_ahead(self, jobs: Iterable[Job] = ()) -> None:  # noqa: B027
        """Start jobs on spare cores, in their order, while the caller does other work.

        This is only a hint, which by default is ignored. `run` gives their results.

        Args:
            jobs: Jobs that `run` may soon be given, each with a `key`. If there are none, it only
                starts jobs that are still waiting from an earlier call.
        """

    def abandon(self, keys: Collection[str] | None = None) -> None:  # noqa: B027
        """Stop work that was started ahead, and is not wanted after all.

        Args:
            keys: The keys of the jobs to stop. By default, all are stopped.
        """

    @property
    def idle_workers(self) -> int:
        """How many workers are already running and free to take a job."""
        return 0


class Inline(Executor):
    """Runs jobs one after another in this process."""

    def run(
        self, title: str, jobs: Iterable[Job], count: int, progress: Progress = SILENT
    ) -> Generator[Done, None, None]:
        for place, job in enumerate(jobs):
            yield run_here(place, job, progress)


class WorkingAhead(Progress):
    """Forwards progress, and uses each update to let an executor start its waiting jobs."""

    def __init__(self, progress: Progress, executor: Executor) -> None:
        self.progress, self.executor = progress, executor

    @contextmanager
    def task(self, description: str, total: float) -> Iterator[Advance]:
        with self.progress.task(description, total) as advance:

            def advance_and_start(amount: float) -> None:
                advance(amount)
                self.executor.work_ahead()

            yield advance_and_start

    def note(self, text: str) -> None:
        self.progress.note(text)


def checked_executor(executor: Executor | None) -> Executor | None:
    """Check what a caller gave as `executor=`.

    Args:
        executor: That value.

    Returns:
        The same.

    Raises:
        InputError: If it is neither an executor nor None.
    """
    can_run = all(hasattr(executor, method) for method in ("run", "__enter__"))
    if executor is None or (can_run and not isinstance(executor, type)):
        return executor
    if isinstance(executor, type):
        given = f"the class {executor.__name__}"
    else:
        given = f"a value of type {type(executor).__name__}"
    raise InputError(
        "executor must be one of repgym.training.executors, such as Local(4), Inline() or "
        f"Ray(address), and not {given}."
    )


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def restoring_handler(number: signal.Signals) -> Iterator[bool]:
    """Put a signal's handler back after the block. Yields whether this thread may set one."""
    handler = signal.getsignal(number)
    can_handle = handler is not None and is_main_thread()
    try:
        yield can_handle
    finally:
        if can_handle:
            signal.signal(number, handler)


def run_here(place: int, job: Job, progress: Progress) -> Done:
    labelled = Labelled(progress, f"{job.label}: ") if job.label else progress
    try:
        return Done(place, job.work(job.folder, labelled))
    except Exception as error:
        return Done(place, error=error)


def picklable_error(error: Exception) -> Exception:
    """The error in a form that any process can load, with its traceback as a note."""
    if isinstance(error, InputError):
        return error
    plain = JobError(f"{type(error).__name__}: {error}")
    plain.add_note("".join(traceback.format_exception(error)))
    return plain


def pack(work: Work) -> bytes:
    """Pickle work for a process that may be unable to import the user's own modules.

    What the work uses from those modules is pickled by value, and installed packages by name.
    """
    registered = cloudpickle.list_registry_pickle_by_value()
    users_modules = [
        module
        for name, module in sys.modules.copy().items()
        if is_users_module(module)
        and module.__name__ == name
        and name not in ("__main__", *registered)
    ]
    for module in users_modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(work))
    finally:
        for module in users_modules:
            cloudpickle.unregister_pickle_by_value(module)


def run_packed(packed: bytes, folder: Path | None, progress: Progress) -> bytes:
    """Run work in a worker. It never raises, so a failed job is not mistaken for a dead worker."""
    try:
        return bytes(cloudpickle.dumps((cloudpickle.loads(packed)(folder, progress), None)))
    except Exception as error:
        return bytes(cloudpickle.dumps((None, picklable_error(error))))


def unpack(place: int, answer: bytes) -> Done:
    return Done(place, *cloudpickle.loads(answer))
