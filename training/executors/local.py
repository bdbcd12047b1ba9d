"""Jobs in processes on this machine."""

import multiprocessing
import os
from collections.abc import Collection, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace

from repgym.envs.core.game import whole_number
from repgym.envs.limits import free_memory, require_memory
from repgym.training.executors.base import (
    ATTEMPTS,
    Done,
    Executor,
    Inline,
    Job,
    WorkerDiedError,
    pack,
    run_here,
    unpack,
)
from repgym.training.executors.progress import SILENT, Advance, Progress
from repgym.training.executors.worker import POLL_SECONDS, Worker, thread_limits

# The memory of a worker in the middle of an audit, and of one that has only loaded a game.
BYTES_PER_WORKER, MIN_BYTES_PER_WORKER = 2**30, 2**28


@dataclass(eq=False)
class _Attempt:
    """A job that is running on a worker. `reported` is the share that the caller has been told."""

    place: int
    job: Job
    packed: bytes
    worker: Worker
    future: Future[bytes]
    number: int = 1
    reported: float = 0.0

    def report(self, advance: Advance) -> None:
        share = min(1.0, self.worker.share_done)
        if share > self.reported:
            advance(share - self.reported)
            self.reported = share


class Local(Executor):
    """Processes on this machine, which divide the cores among them.

    A job runs in this process if it cannot be pickled. So does work that needs only one worker,
    unless a worker is already running and idle.

    Args:
        workers: The maximum number of processes. By default there is one for each core, as far as
            free memory allows.

    Raises:
        InputError: If `workers` is not a whole number from 1 up, or they would not fit in memory.
    """

    def __init__(self, workers: int | None = None) -> None:
        self.workers = None if workers is None else whole_number("workers", workers, least=1)
        if self.workers is not None and self.workers > (os.cpu_count() or 1):
            purpose = f"{self.workers:,} workers"
            require_memory(self.workers * MIN_BYTES_PER_WORKER, purpose, "Use fewer workers.")
        self._idle: list[Worker] = []
        # The jobs from `work_ahead` that `run` has not yet asked for, by their keys.
        self._waiting: dict[str, Job] = {}
        self._started: dict[str, _Attempt] = {}
        self._finished: dict[str, Done] = {}
        self._is_running = False

    def work_ahead(self, jobs: Iterable[Job] = ()) -> None:
        self._waiting |= {job.key: job for job in jobs}
        for key, attempt in list(self._started.items()):
            if attempt.future.done() and attempt.future.exception() is None:
                self._idle.append(self._started.pop(key).worker)
                self._finished[key] = unpack(0, attempt.future.result())
        if self._is_running or not (self._open_blocks and self._waiting):
            return
        processes = self._processes_for(1 + len(self._waiting) + len(self._started))
        while self._waiting and len(self._started) < processes - 1:  # This process works too.
            job = self._waiting.pop(next(iter(self._waiting)))
            threads = self._threads_each(processes)
            with suppress(Exception):  # If it cannot be pickled, `run` does it in this process.
                self._started[job.key] = self._start(0, job, pack(job.work), threads)

    def abandon(self, keys: Collection[str] | None = None) -> None:
        self._waiting = {key: job for key, job in self._waiting.items() if keys and key not in keys}
        self.work_ahead()  # This keeps the workers that have finished their jobs.
        for key in [*self._started, *self._finished] if keys is None else keys:
            self._finished.pop(key, None)
            if attempt := self._started.pop(key, None):
                attempt.worker.kill()

    def close(self) -> None:
        self.abandon()
        while self._idle:
            self._idle.pop().stop()

    @property
    def idle_workers(self) -> int:
        return len(self._idle)

    def run(
        self, title: str, jobs: Iterable[Job], count: int, progress: Progress = SILENT
    ) -> Generator[Done, None, None]:
        processes = self._processes_for(count)
        # A worker has already imported what a job needs, which may take this process seconds.
        prefers_worker = count == 1 and (self._idle or self._started or self._finished)
        if processes <= 1 and not prefers_worker:
            yield from Inline().run(title, jobs, count, progress)
            return
        with self, progress.task(title, count) as advance:
            yield from self._distribute(jobs, processes, advance)

    def _processes_for(self, jobs: int) -> int:
        from joblib import cpu_count

        if multiprocessing.current_process().daemon:  # A daemon may not start processes.
            return 1
        if self.workers:
            return min(jobs, self.workers)
        by_memory = len(self._idle) + len(self._started) + free_memory() // BYTES_PER_WORKER
        by_cores = cpu_count() // self._threads_each(cpu_count())
        return int(min(jobs, by_cores, by_memory))

    def _threads_each(self, processes: int) -> int:
        from joblib import cpu_count

        running = [*self._idle, *(each.worker for each in self._started.values())]
        if running and 2 * running[-1].threads * len(running) >= cpu_count():
            return running[-1].threads  # They fill half of the cores, so they are worth keeping.
        return int(max(1, cpu_count() // processes))

    def _distribute(self, jobs: Iterable[Job], processes: int, advance: Advance) -> Iterator[Done]:
        waiting, threads = enumerate(jobs), self._threads_each(processes)
        busy: list[_Attempt] = []
        self._is_running = True
        try:
            while True:
                while len(busy) < processes and (taken := next(waiting, None)):
                    begun = self._begin(*taken, threads)
                    if isinstance(begun, Done):
                        advance(1)
                        yield begun
                    else:
                        busy.append(begun)
                if not busy:
                    return
                wait([each.future for each in busy], POLL_SECONDS, FIRST_COMPLETED)
                for attempt in busy.copy():
                    attempt.report(advance)
                    if attempt.future.done() and (done := self._collect(attempt, busy)):
                        advance(1 - attempt.reported)
                        yield done
        finally:
            self._is_running = False
            for attempt in busy:
                attempt.worker.kill()

    def _begin(self, place: int, job: Job, threads: int) -> _Attempt | Done:
        """Start a job, or take it over from `work_ahead`."""
        self._waiting.pop(job.key, None)
        if job.key in self._finished:
            return self._finished.pop(job.key)._replace(place=place)
        if job.key in self._started:
            return replace(self._started.pop(job.key), place=place)
        try:
            packed = pack(job.work)
        except Exception:
            return run_here(place, job, SILENT)
        return self._start(place, job, packed, threads)

    def _start(self, place: int, job: Job, packed: bytes, threads: int) -> _Attempt:
        limits = thread_limits(threads)
        while self._idle and (self._idle[-1].threads, self._idle[-1].limits) != (threads, limits):
            self._idle.pop().stop()
        worker = self._idle.pop() if self._idle else Worker(threads)
        return _Attempt(place, job, packed, worker, worker.start(job, packed))

    def _collect(self, attempt: _Attempt, busy: list[_Attempt]) -> Done | None:
        """The attempt's result, or None if its worker died and the job has been started again."""
        busy.remove(attempt)
        if attempt.future.exception() is None:
            self._idle.append(attempt.worker)
            return unpack(attempt.place, attempt.future.result())
        attempt.worker.kill()
        if attempt.number == ATTEMPTS:
            return Done(attempt.place, error=WorkerDiedError())
        retry = self._start(attempt.place, attempt.job, attempt.packed, attempt.worker.threads)
        busy.append(replace(retry, number=attempt.number + 1, reported=attempt.reported))
        return None
