"""Jobs on a Ray cluster, whose workers share no disk with the driver."""

import importlib.util
import logging
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from repgym.envs.errors import InputError, quote
from repgym.envs.files.stored import write_whole
from repgym.training.executors.base import (
    ATTEMPTS,
    Done,
    Executor,
    Job,
    WorkerDiedError,
    pack,
    picklable_error,
    restoring_handler,
    run_packed,
    unpack,
)
from repgym.training.executors.progress import SILENT, Advance, Progress

CONNECT_SECONDS = 5
# More jobs are submitted than can run at once, so that an autoscaler sees the demand.
JOBS_PER_CORE, MIN_JOBS = 2, 4
# How often the cluster's cores are counted again, since nodes may have joined.
POLL_SECONDS = 5
# A program that removes a folder once the process that started it has ended, which closes its
# standard input. It forks first, since Ray kills a dying worker's children.
REMOVER = """
import os, shutil, sys
if hasattr(os, "fork") and os.fork():
    os._exit(0)
sys.stdin.read()
shutil.rmtree(sys.argv[1], ignore_errors=True)
"""


class Ray(Executor):
    """A running Ray cluster, on which a job gets one core.

    If this program has already connected to Ray, that connection is used and left open.

    Args:
        address: HOST:PORT, ray://HOST:PORT or auto.

    Raises:
        InputError: If Ray is not installed, or the address has none of those forms.
    """

    shares_disk = False

    def __init__(self, address: str = "auto") -> None:
        if importlib.util.find_spec("ray") is None:
            raise InputError('Ray is not installed. Install it with: pip install "repgym[ray]"')
        self.address, self._endpoint = address, _endpoint(address)
        self._has_connected = False

    def open(self) -> None:
        import ray

        if ray.is_initialized():
            return
        try:
            if self._endpoint is not None:  # Ray itself would go on trying for minutes.
                socket.create_connection(self._endpoint, CONNECT_SECONDS).close()
            with restoring_handler(signal.SIGTERM):  # Ray would replace the caller's.
                ray.init(self.address, log_to_driver=False, logging_level=logging.ERROR)
        except Exception as failure:
            cause = getattr(failure, "strerror", None) or " ".join(str(failure).split())
            raise InputError(
                f"Cannot use a Ray cluster at {quote(self.address)} ({cause}). Start one with "
                "`ray start --head`, or check the address."
            ) from None
        self._has_connected = True

    def close(self) -> None:
        import ray

        if self._has_connected:
            self._has_connected = False
            with restoring_handler(signal.SIGTERM):
                ray.shutdown()

    def run(
        self, title: str, jobs: Iterable[Job], count: int, progress: Progress = SILENT
    ) -> Generator[Done, None, None]:
        if not count:
            return
        with self, progress.task(title, count) as advance:
            yield from _distribute(jobs, progress, advance)


def _endpoint(address: str) -> tuple[str, int] | None:
    if address == "auto":
        return None
    try:
        parts = urlsplit(address if "://" in address else f"ray://{address}")
        if parts.scheme == "ray" and parts.hostname and parts.port:
            return parts.hostname, parts.port
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(
        f"{quote(address)} is not the address of a Ray cluster. It must be HOST:PORT, "
        "ray://HOST:PORT or auto."
    )


def _distribute(jobs: Iterable[Job], progress: Progress, advance: Advance) -> Iterator[Done]:
    import ray

    remote: Any = ray.remote(num_cpus=1, max_retries=ATTEMPTS - 1)(_work)
    waiting, has_warned = enumerate(jobs), False
    busy: dict[Any, tuple[int, Job]] = {}
    try:
        while True:
            cores = int(ray.cluster_resources().get("CPU", 0))
            if not (cores or has_warned):
                progress.note("The cluster has no CPU to offer. Waiting for a node to join.")
                has_warned = True
            max_busy = max(MIN_JOBS, JOBS_PER_CORE * cores)
            while len(busy) < max_busy and (taken := next(waiting, None)):
                place, job = taken
                try:
                    packed = pack(job.work)
                except Exception as error:
                    yield Done(place, error=InputError(f"This cannot be sent to Ray ({error})."))
                else:
                    version = metadata.version("repgym")
                    busy[remote.remote(packed, job.folder is not None, version)] = taken
            if not busy:
                return
            for ready in ray.wait(list(busy), timeout=POLL_SECONDS)[0]:
                advance(1)
                yield _collect(*busy.pop(ready), ready)
    finally:
        for unfinished in busy:
            ray.cancel(unfinished, force=True)


def _collect(place: int, job: Job, ready: Any) -> Done:
    import ray

    try:
        answer, files = ray.get(ready)
    except ray.exceptions.RayTaskError as failure:  # A job's own errors come back in its answer.
        raise InputError(
            f"A Ray worker cannot run repgym ({str(failure).splitlines()[-1]}). Install the "
            "same version on every node."
        ) from None
    except (
        ray.exceptions.WorkerCrashedError,
        ray.exceptions.NodeDiedError,
        ray.exceptions.LocalRayletDiedError,
        ray.exceptions.OutOfMemoryError,
    ):
        return Done(place, error=WorkerDiedError())
    except ray.exceptions.RayError as failure:
        return Done(place, error=picklable_error(failure))
    for name, content in files.items():
        assert job.folder is not None, "only a job with a folder has files"
        write_whole(job.folder / name, content)
    return unpack(place, answer)


def _work(packed: bytes, has_folder: bool, version: str) -> tuple[bytes, dict[str, bytes]]:
    """Return the job's packed result, and the files that it wrote."""
    import numba

    if (own := metadata.version("repgym")) != version:
        raise RuntimeError(f"it has version {own}, and the driver has {version}")
    numba.set_num_threads(1)  # Ray limits OpenMP to the job's one core, but not Numba.
    if not has_folder:
        return run_packed(packed, None, SILENT), {}
    with scratch_folder() as folder:  # Ray kills the worker when a job is cancelled.
        answer = run_packed(packed, folder, SILENT)
        files = (path for path in sorted(folder.rglob("*")) if path.is_file())
        return answer, {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty private folder, which is removed when the block ends or this process dies."""
    folder = Path(tempfile.gettempdir(), f"repgym-{uuid.uuid4().hex}")
    command = [sys.executable, "-I", "-S", "-c", REMOVER, str(folder)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as remover:
        if sys.platform != "win32":
            remover.wait()  # Until it has forked.
        folder.mkdir(mode=0o700)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
