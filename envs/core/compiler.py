"""Decorators that compile a game's rules and kernels."""

# Numba's cache has no annotations.
# mypy: allow-untyped-calls

import ctypes
import logging
import os
import sys
import threading
import types
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import register_jitable

from repgym.envs.core.cores import FreeCores
from repgym.envs.core.fingerprint import Fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# With fewer peer-steps than this, waking the threads costs more than they save.
MIN_THREADED_WORK = 4096
# Linux's mark on a process that was forked, and has started no new program since.
PF_FORKNOEXEC = 0x40

each_world: Callable[[int], range] = cast(Any, numba.prange)
free_cores = FreeCores()
log = logging.getLogger("repgym.compiling")


def rule(function: Function) -> Function:
    """Mark a small function, to be compiled into the kernels that call it.

    Args:
        function: It cannot allocate.

    Returns:
        The same function, which Python can still call.
    """
    # Reference counts are atomic and shared by all threads, and would cost more than the rules.
    options: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "_nrt": False}
    options |= {"no_cfunc_wrapper": True, "no_rewrites": True}
    return register_jitable(**options)(function)


def inlined_rule(function: Function) -> Function:
    """Mark a rule that is pasted into its caller.

    Args:
        function: It may return views of arrays and records.

    Returns:
        Numba's dispatcher for it.
    """
    return cast(Function, numba.njit(inline="always")(function))


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, for one thread, and cache it on disk.

    Args:
        function: It cannot allocate.

    Returns:
        Numba's dispatcher for it, which compiles at the first call.
    """
    return cast(Function, _compile(function, parallel=False))


class Kernel:
    """A compiled loop over `each_world`, cached on disk, and threaded when the batch is large.

    Write to an array of a tuple in a rule: the threaded loop may drop such a write of its own.

    Args:
        function: It loops over `each_world(worlds)`, which is Numba's `prange`, and writes its
            results into its arguments. It cannot allocate.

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
            peers: The work in one world, in peer-steps.
            *arguments: The function's.
        """
        wanted = worlds > 1 and worlds * peers >= MIN_THREADED_WORK
        allowed = wanted and Kernel._threads_owner in (None, os.getpid()) and _has_threads()
        allowed = allowed and free_cores.count() > 1
        if not (allowed and Kernel._threads_in_use.acquire(blocking=False)):
            self.serial(*arguments)
            return
        try:
            Kernel._threads_owner = os.getpid()
            _on_free_cores(self.threaded, arguments)
        finally:
            Kernel._threads_in_use.release()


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


def _has_threads() -> bool:
    """With only one, the threaded twin would be compiled for nothing."""
    return bool(cast(Any, numba.config).NUMBA_NUM_THREADS > 1 and numba.get_num_threads() > 1)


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
    twin = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    options: dict[str, Any] = {
        "error_model": "numpy",
        "nogil": True,
        "parallel": parallel,
        "_nrt": False,
        "no_cfunc_wrapper": True,
    }
    dispatcher: Any = numba.njit(**options)(twin)
    with suppress(RuntimeError):  # No folder is writable, so every process compiles for itself.
        dispatcher._cache = _ContentCache(twin, options)
    return cast(Callable[..., Any], dispatcher)


class _ContentCache(FunctionCache):
    """Keeps code under its fingerprint. Numba's own cache looks only at the function's file."""

    def __init__(self, function: types.FunctionType, options: dict[str, Any]) -> None:
        super().__init__(function)
        self._function, self._options, self._may_save = function, options, False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba calls this under its lock, just before it compiles and saves the same signature."""
        target_context.refresh()
        function, config = self._function, cast(Any, numba.config)
        settings = [self._options, config.BOUNDSCHECK, int(config.OPT), sys.version]
        found = Fingerprint(function, sig, settings)
        self._may_save = found.is_complete and found.is_settled
        # Code is linked by this name, so closures of one function must not share it.
        function.__qualname__ = f"{function.__name__}_{found.digest}"
        name = function.__qualname__.replace("<", "").replace(">", "")
        self._cache_file = IndexDataCacheFile(self.cache_path, name, found.digest)
        stored = self._stored(sig, target_context) if found.is_complete else None
        if stored is None:
            log.info("Compiling %s.%s", function.__module__, function.__name__)
        return stored

    def _stored(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # It is damaged, or names a class that has since moved.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._may_save:
            with suppress(OSError):  # A full disk only costs the next process some time.
                super().save_overload(sig, data)
