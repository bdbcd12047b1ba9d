"""Jobs in processes on this machine, by joblib's loky."""

import ctypes
import gc
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Collection, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path

import psutil

from repgym.envs.core.game import whole_number
from repgym.envs.limits import free_memory, require_memory
from repgym.training.executors.base import (
    ATTEMPTS,
    Done,
    Executor,
    Inline,
    Job,
    WorkerDiedError,
    handler_kept,
    is_main_thread,
    run_here,
)
from repgym.training.executors.packing import pack, perform, unpack
from repgym.training.executors.progress import SILENT, Advance, Progress
from repgym.training.executors.threads import thread_limits

# A worker that has loaded torch and is in the middle of an audit.
BYTES_PER_WORKER = 2**30
# One that has only loaded a game.
MIN_BYTES_PER_WORKER = 2**28
POLL_SECONDS, FEEDER_SECONDS = 0.25, 1.0
PR_SET_PDEATHSIG = 1


class Local(Executor):
    """Processes on this machine, which share out the cores' threads.

    Work for a single worker is done in this process unless one is idle, and so is a job that cannot
    be pickled.

    Args:
        workers: The most processes. By default one for each core, as far as free memory allows.

    Raises:
        InputError: If `workers` is not a whole number from 1 up, or they would not fit in memory.
    """

    def __init__(self, workers: int | None = None) -> None:
        self.workers = None if workers is None else whole_number("workers", workers, least=1)
        if self.workers is not None and self.workers > (os.cpu_count() or 1):
            purpose = f"{self.workers:,} workers"
            require_memory(self.workers * MIN_BYTES_PER_WORKER, purpose, "Use fewer workers.")
        self._idle: list[_Worker] = []
        # Jobs for which `run` has not yet asked, by their keys.
        self._waiting: dict[str, Job] = {}
        self._ahead: dict[str, _Attempt] = {}
        self._ended: dict[str, Done] = {}
        self._is_running = False

    def work_ahead(self, jobs: Iterable[Job] = ()) -> None:
        self._waiting |= {job.key: job for job in jobs}
        for key, attempt in [*self._ahead.items()]:
            has_ended = attempt.future.done()
            attempt.report(lambda amount: None)
            if has_ended and attempt.future.exception() is None:
                self._idle.append(self._ahead.pop(key).worker)
                self._ended[key] = unpack(0, attempt.future.result())
        if self._is_running or not (self._users and self._waiting):
            return
        width = self._width(1 + len(self._waiting) + len(self._ahead))
        while self._waiting and len(self._ahead) < width - 1:  # This process is at work too.
            job = self._waiting.pop(next(iter(self._waiting)))
            with suppress(Exception):  # `run` does here what cannot be pickled.
                self._ahead[job.key] = self._attempt(0, job, pack(job.work), self._threads(width))

    def abandon(self, keys: Collection[str] | None = None) -> None:
        self._waiting = {k: job for k, job in self._waiting.items() if keys and k not in keys}
        self.work_ahead()  # A worker that has ended its job is worth keeping.
        for key in [*self._ahead, *self._ended] if keys is None else keys:
            self._ended.pop(key, None)
            if attempt := self._ahead.pop(key, None):
                attempt.worker.kill()

    def close(self) -> None:
        self.abandon()
        while self._idle:
            self._idle.pop().kill()

    @property
    def idle_workers(self) -> int:
        return len(self._idle)

    def run(
        self, title: str, jobs: Iterable[Job], count: int, progress: Progress = SILENT
    ) -> Generator[Done, None, None]:
        width = self._width(count)
        # A worker has already loaded what a job needs, which may take this process seconds.
        if width <= 1 and not (count == 1 and (self._idle or self._ahead or self._ended)):
            yield from Inline().run(title, jobs, count, progress)
            return
        with self, progress.task(title, count) as advance:
            yield from self._share_out(jobs, width, self._threads(width), advance)

    def _width(self, jobs: int) -> int:
        from joblib import cpu_count

        if multiprocessing.current_process().daemon:  # That may have no children.
            return 1
        room = len(self._idle) + len(self._ahead) + free_memory() // BYTES_PER_WORKER
        return int(min(jobs, self.workers or min(cpu_count() // self._threads(cpu_count()), room)))

    def _threads(self, width: int) -> int:
        from joblib import cpu_count

        started = [*self._idle, *(each.worker for each in self._ahead.values())]
        if started and 2 * started[-1].threads * len(started) >= cpu_count():
            return started[-1].threads  # They fill enough of the cores as they are.
        return int(max(1, cpu_count() // width))

    def _share_out(
        self, jobs: Iterable[Job], width: int, threads: int, advance: Advance
    ) -> Iterator[Done]:
        waiting, busy = enumerate(jobs), list[_Attempt]()
        self._is_running = True
        try:
            while True:
                while len(busy) < width and (taken := next(waiting, None)):
                    place, job = taken
                    self._waiting.pop(job.key, None)
                    if job.key in self._ended:
                        advance(1)
                        yield self._ended.pop(job.key)._replace(place=place)
                        continue
                    if begun := self._ahead.pop(job.key, None):
                        busy.append(replace(begun, place=place))
                        advance(begun.reported)
                        continue
                    try:
                        packed = pack(job.work)
                    except Exception:
                        yield run_here(place, job, SILENT)
                        advance(1)
                    else:
                        busy.append(self._attempt(place, job, packed, threads))
                if not busy:
                    return
                wait([each.future for each in busy], POLL_SECONDS, FIRST_COMPLETED)
                for attempt in busy.copy():
                    has_ended = attempt.future.done()
                    attempt.report(advance)
                    if has_ended and (done := self._conclude(attempt, busy)):
                        advance(1 - attempt.reported)
                        yield done
        finally:
            self._is_running = False
            for attempt in busy:
                attempt.worker.kill()

    def _attempt(self, place: int, job: Job, packed: bytes, threads: int) -> "_Attempt":
        limits = thread_limits(threads)
        while self._idle and (self._idle[-1].threads, self._idle[-1].limits) != (threads, limits):
            self._idle.pop().kill()
        worker = self._idle.pop() if self._idle else _Worker(threads, limits)
        return _Attempt(place, job, packed, worker, worker.start(job, packed))

    def _conclude(self, attempt: "_Attempt", busy: list["_Attempt"]) -> Done | None:
        """None if its worker died, and it has been started again on another."""
        busy.remove(attempt)
        if attempt.future.exception() is None:
            self._idle.append(attempt.worker)
            return unpack(attempt.place, attempt.future.result())
        attempt.worker.kill()
        if attempt.number == ATTEMPTS:
            return Done(attempt.place, error=WorkerDiedError())
        again = self._attempt(attempt.place, attempt.job, attempt.packed, attempt.worker.threads)
        again.number, again.reported = attempt.number + 1, attempt.reported
        busy.append(again)
        return None


class _Worker:
    """A pool of one process, since a death in a shared pool would fail all of its jobs."""

    def __init__(self, threads: int, limits: dict[str, str]) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self.threads, self.limits, self._has_started = threads, limits, False
        self._latest: Future[bytes] | None = None
        self.shares, self._sender = multiprocessing.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(
            max_workers=1,
            env=limits,
            initializer=_start_worker,
            initargs=(os.getpid(), self._sender, is_main_thread()),
        )

    def start(self, job: Job, packed: bytes) -> "Future[bytes]":
        future: Future[bytes] = Future()
        try:
            with nullcontext() if self._has_started else _deaf_to_ctrl_c():
                self._has_started = True
                future = self._pool.submit(_work, packed, job.folder, not job.label, Path.cwd())
        except BrokenExecutor as death:  # It died while it was idle.
            future.set_exception(death)
        self._latest = future
        return future

    def kill(self) -> None:
        # loky's thread prints a traceback if it is stopped before it has handed a job on.
        deadline = time.monotonic() + FEEDER_SECONDS
        while (job := self._latest) and not job.running() and time.monotonic() < deadline:
            if wait([job], 0.001).done:
                break
        queue = getattr(self._pool, "_call_queue", None)
        self._pool.shutdown(kill_workers=True)
        # loky does not wait for this thread. If Python ends while it frees the queue's semaphores,
        # a warning of leaks follows the command's last words.
        if feeder := getattr(queue, "_thread", None):
            feeder.join(FEEDER_SECONDS)
        self.shares.close()
        self._sender.close()


@dataclass(eq=False)
class _Attempt:
    place: int
    job: Job
    packed: bytes
    worker: _Worker
    future: "Future[bytes]"
    number: int = 1
    reported: float = 0.0

    def report(self, advance: Advance) -> None:
        while self.worker.shares.poll():
            share = min(1.0, max(self.reported, self.worker.shares.recv()))
            advance(share - self.reported)
            self.reported = share


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A process started meanwhile inherits that. Only the driver then answers Ctrl-C."""
    with handler_kept(signal.SIGINT) as can_handle:
        if can_handle:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        yield


class _Relay(Progress):
    """In a worker: sends the share of its task that is done."""

    sender: Connection

    @contextmanager
    def task(self, description: str, total: float) -> Iterator[Advance]:
        done = sent = 0.0

        def advance(amount: float) -> None:
            nonlocal done, sent
            done += amount / total
            if done >= sent + 0.01:
                self.sender.send(sent := done)

        yield advance


def _start_worker(driver: int, sender: Connection, is_from_main_thread: bool) -> None:
    def outlive_no_driver() -> None:
        while os.getppid() == driver and psutil.pid_exists(driver):
            time.sleep(POLL_SECONDS)
        os._exit(1)

    from joblib.externals.loky import process_executor

    # loky would take torch, loaded for a later job, for a leak. It has no public switch for this.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    _Relay.sender = sender
    gc.set_threshold(100_000)  # Collecting would take a third of the time that torch needs to load.
    # It inherits this only if the driver's main thread started it, and not one of loky's.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A job that holds the GIL stalls the watch below. Linux signals when the parent thread ends.
    if sys.platform == "linux" and is_from_main_thread:
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=outlive_no_driver, daemon=True).start()


def _work(packed: bytes, folder: Path | None, is_one_task: bool, directory: Path) -> bytes:
    os.chdir(directory)
    return perform(packed, folder, _Relay() if is_one_task else SILENT)
