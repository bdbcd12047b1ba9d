"""Decorators that compile a game's rules and kernels, and the threads that kernels run on."""

import ctypes
import os
import sys
import threading
import time
import types
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import psutil
from numba.extending import is_jitted, register_jitable

from repgym.envs.core.cache import use_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# `_nrt=False` turns off reference counting, which would make a step four to six times slower.
# Numba does not document it, but refuses an option that it does not know.
COMMON_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
RULE_OPTIONS = COMMON_OPTIONS | {"forceinline": True}
# With fewer worlds times peers than this, waking the threads costs more than they save.
MIN_THREADED_WORK = 4096
# The system counts time in hundredths of a second, so a shorter interval would be mostly noise.
LOAD_INTERVAL_SECONDS = 0.1
# Linux's flag on a process that was forked, and has not started a new program since.
PF_FORKNOEXEC = 0x40

each_world: Callable[[int], range] = cast(Any, numba.prange)


def rule(function: Function) -> Function:
    """Mark a small function, to be compiled into the kernels that call it.

    Args:
        function: It cannot allocate arrays.

    Returns:
        The same function, which Python can still call.
    """
    return register_jitable(**RULE_OPTIONS)(function)


def inlined_rule(function: Function) -> Function:
    """Mark a rule that Numba inlines before it infers types.

    Args:
        function: It may return views of arrays and records.

    Returns:
        Numba's dispatcher for it.
    """
    return cast(Function, numba.njit(inline="always")(function))


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, for one thread. repgym's own are cached on disk.

    Args:
        function: It cannot allocate arrays.

    Returns:
        Numba's dispatcher for it, which compiles at the first call.
    """
    return cast(Function, _compile(function, parallel=False))


class Kernel:
    """A compiled loop over `each_world`, which uses threads when the batch is large.

    Write to an array inside a tuple only from a rule. Numba's threaded loop may drop such a write
    if the kernel makes it directly. Only repgym's own kernels are cached on disk.

    Args:
        function: It loops over `each_world(worlds)`, which is Numba's `prange`, and writes its
            results into its arguments. It cannot allocate arrays.

    Attributes:
        serial: The function, compiled for one thread.
        threaded: The same for all threads.
    """

    _threads_in_use = threading.Lock()  # Numba's fallback pool aborts if entered twice.
    _threads_owner: int | None = None  # OpenMP aborts in the fork of a process that used it.

    def __init__(self, function: Callable[..., None]) -> None:
        self.serial = _compile(function, parallel=False)
        self.threaded = _compile(function, parallel=True)

    def run(self, worlds: int, peers: float, *arguments: Any) -> None:
        """Call the function, on a thread for each free core if that pays and is safe.

        Args:
            worlds: The length of its loop.
            peers: The work in one world, as a number of peers that each take one step.
            *arguments: What to pass to the function.
        """
        is_large = worlds > 1 and worlds * peers >= MIN_THREADED_WORK
        if not (is_large and _can_use_threads() and Kernel._threads_in_use.acquire(blocking=False)):
            self.serial(*arguments)
            return
        try:
            Kernel._threads_owner = os.getpid()
            _on_free_cores(self.threaded, arguments)
        finally:
            Kernel._threads_in_use.release()


class FreeCores:
    """Counts the cores that other programs leave free.

    Threads wait for each other at every step, so one without a core holds up the rest.
    """

    def __init__(self) -> None:
        self._count = os.cpu_count() or 1
        self._since, self._used_by_others = time.monotonic(), _cores_and_use()[1]

    def count(self) -> int:
        """How many were free during the last interval, and at least one."""
        now = time.monotonic()
        if now - self._since >= LOAD_INTERVAL_SECONDS:
            cores, used = _cores_and_use()
            taken = (used - self._used_by_others) / (now - self._since)
            self._count = max(1, cores - round(max(0.0, taken)))
            self._since, self._used_by_others = now, used
        return self._count


def _cores_and_use() -> tuple[int, float]:
    """How many cores this process may use, and the CPU seconds that others have spent on them."""
    own = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))(0)
    busy = 0.0
    with suppress(OSError, psutil.Error):  # A sandbox may not tell, and then all count as free.
        times = (each for core, each in enumerate(psutil.cpu_times(percpu=True)) if core in own)
        busy = sum(each.user + each.system + getattr(each, "nice", 0.0) for each in times)
    return len(own), busy - time.process_time()


free_cores = FreeCores()


def _on_free_cores(threaded: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    allowed, free = numba.get_num_threads(), free_cores.count()
    if free >= allowed:
        threaded(*arguments)
        return
    numba.set_num_threads(free)
    try:
        threaded(*arguments)
    finally:
        numba.set_num_threads(allowed)


def _can_use_threads() -> bool:
    if Kernel._threads_owner not in (None, os.getpid()):
        return False
    # With only one thread, the threaded version would be compiled for nothing.
    has_threads = cast(Any, numba.config).NUMBA_NUM_THREADS > 1 and numba.get_num_threads() > 1
    return bool(has_threads) and free_cores.count() > 1


def _guard_fork() -> None:
    """GNU OpenMP hangs in the fork of a process where any library, such as torch, has used it."""
    with suppress(OSError):  # It is not loaded.
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        if flags & PF_FORKNOEXEC:
            ctypes.CDLL("libgomp.so.1", os.RTLD_NOLOAD)
            Kernel._threads_owner = os.getppid()


if sys.platform == "linux":
    _guard_fork()  # This module may be first imported after the fork.
    os.register_at_fork(after_in_child=_guard_fork)


def _compile(function: Callable[..., Any], parallel: bool) -> Callable[..., Any]:
    # A copy, since the cache renames it.
    copy = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    dispatcher = numba.njit(nogil=True, parallel=parallel, **COMMON_OPTIONS)(copy)
    if is_jitted(dispatcher):  # It is not under NUMBA_DISABLE_JIT.
        use_cache(dispatcher, RULE_OPTIONS)
    return cast(Callable[..., Any], dispatcher)
