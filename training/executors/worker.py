"""One worker process on this machine, and the limits on its threads."""

import atexit
import ctypes
import faulthandler
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path

import psutil
from threadpoolctl import threadpool_info

from repgym.training.executors.base import Job, is_main_thread, restoring_handler, run_packed
from repgym.training.executors.progress import SILENT, Advance, Progress

POLL_SECONDS, EXIT_SECONDS = 0.25, 10
PR_SET_PDEATHSIG = 1
# Each variable that limits threads, and those that its library obeys when it is not set.
FALLBACKS = {
    "NUMBA_NUM_THREADS": (),
    "OMP_NUM_THREADS": (),
    "OPENBLAS_NUM_THREADS": ("GOTO_NUM_THREADS", "OMP_NUM_THREADS"),
    "MKL_NUM_THREADS": ("OMP_NUM_THREADS",),
    "VECLIB_MAXIMUM_THREADS": (),
}
POOLS = {"openmp": "OMP_NUM_THREADS", "openblas": "OPENBLAS_NUM_THREADS", "mkl": "MKL_NUM_THREADS"}


class Worker:
    """A process that runs one job at a time.

    It belongs to no pool, since a death in a pool would fail all of the pool's jobs. loky starts
    it, because multiprocessing's `spawn` would import the user's script again.
    """

    def __init__(self, threads: int) -> None:
        from joblib.externals.loky.backend import get_context

        self.threads, self.limits = threads, thread_limits(threads)
        self.share_done = 0.0
        self._listener = ThreadPoolExecutor(1)
        self._connection, workers_end = multiprocessing.Pipe()
        self._process = get_context("loky").Process(
            target=_serve, args=(workers_end, os.getpid(), is_main_thread()), env=self.limits
        )
        # The process inherits the ignored signal, so that only the driver answers Ctrl-C.
        with workers_end, restoring_handler(signal.SIGINT) as can_handle:
            if can_handle:
                signal.signal(signal.SIGINT, signal.SIG_IGN)
            self._process.start()
            atexit.register(self.kill)  # Otherwise Python would wait for it for ever.

    def start(self, job: Job, packed: bytes) -> Future[bytes]:
        """Send a job. The future holds its packed result, or an exception if the process died."""
        self.share_done = 0.0
        return self._listener.submit(self._exchange, packed, job.folder, not job.label, Path.cwd())

    def _exchange(self, *request: object) -> bytes:
        self._connection.send(request)
        while not isinstance(message := self._connection.recv(), bytes):
            self.share_done = message
        return message

    def stop(self) -> None:
        """Let an idle process exit by itself, so that it closes the user's environments."""
        processes = self._process_tree()  # Once it has exited, its children cannot be found.
        self._connection.close()
        try:
            self._process.join(EXIT_SECONDS)
        finally:
            self._end([*processes, *self._process_tree()])

    def kill(self) -> None:
        """End the process and any that it has started."""
        self._end(self._process_tree())

    def _process_tree(self) -> list[psutil.Process]:
        if not self._process.is_alive():
            return []
        process = psutil.Process(self._process.pid)
        return [*process.children(recursive=True), process]

    def _end(self, processes: list[psutil.Process]) -> None:
        for each in processes:
            with suppress(psutil.NoSuchProcess):
                each.kill()
        self._process.join()
        self._listener.shutdown()
        self._connection.close()
        atexit.unregister(self.kill)


def _serve(connection: Connection, driver: int, is_from_main_thread: bool) -> None:
    """The worker's main loop."""
    # This is inherited only if the driver's main thread started the process.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    faulthandler.enable()
    gc.set_threshold(100_000)  # Collecting would take a third of the time that torch needs to load.
    threading.Thread(target=_exit_with_driver, args=(driver,), daemon=True).start()
    # A job that holds the GIL stalls that thread. Linux can signal when the parent thread ends.
    if sys.platform == "linux" and is_from_main_thread:
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if sys.platform != "win32":  # A child that kept the pipe open would hide this process's death.
        os.set_inheritable(connection.fileno(), False)
        os.register_at_fork(after_in_child=connection.close)
    with suppress(EOFError, ConnectionError):  # The driver has hung up.
        while True:
            packed, folder, reports_progress, directory = connection.recv()
            os.chdir(directory)
            progress = _SentProgress(connection) if reports_progress else SILENT
            connection.send(run_packed(packed, folder, progress))
    gc.freeze()  # Otherwise the driver would wait for a last collection of all of torch.


def _exit_with_driver(driver: int) -> None:
    while os.getppid() == driver and psutil.pid_exists(driver):
        time.sleep(POLL_SECONDS)
    os._exit(1)


class _SentProgress(Progress):
    """Sends the driver the share of the task that is done, in steps of at least 1%."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @contextmanager
    def task(self, description: str, total: float) -> Iterator[Advance]:
        done = sent = 0.0

        def advance(amount: float) -> None:
            nonlocal done, sent
            done += amount / total
            if done >= sent + 0.01:
                self._connection.send(done)
                sent = done

        yield advance


def thread_limits(threads: int) -> dict[str, str]:
    """Environment variables that give a worker `threads`, or fewer if this process has fewer."""
    lowered = _limits_set_by_calls() if threads > 1 else []
    limits = {}
    for name, fallbacks in FALLBACKS.items():
        by_variable = next(filter(None, map(_number_in, (name, *fallbacks))), threads)
        by_calls = (count for variable, count in lowered if variable == name)
        limits[name] = str(min(threads, by_variable, *by_calls))
    return limits


def _number_in(variable: str) -> int | None:
    """OpenMP takes a list, whose first number is for the outermost loop."""
    first = os.environ.get(variable, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() else None


def _limits_set_by_calls() -> list[tuple[str, int]]:
    """Limits that were set by `threadpool_limits`, or by `set_num_threads` of torch or Numba."""
    counts = [
        (POOLS.get(each["internal_api"], ""), each["num_threads"]) for each in threadpool_info()
    ]
    if numba := sys.modules.get("numba"):
        with suppress(ValueError):  # It has started no threads, and asking would start them.
            numba.threading_layer()
            counts.append(("NUMBA_NUM_THREADS", numba.get_num_threads()))
    if torch := sys.modules.get("torch"):
        counts += [(POOLS[pool], torch.get_num_threads()) for pool in ("openmp", "mkl")]
    cores = psutil.cpu_count(logical=False) or 1
    return [(variable, count) for variable, count in counts if 0 < count < cores]
