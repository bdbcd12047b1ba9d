"""Kernels use as many threads as other programs leave cores, and none where that would hang."""

import os
import subprocess
import sys
import textwrap
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from repgym.envs.core import compiler


@pytest.fixture
def machine(monkeypatch):
    """Eight cores, of which this process may use the first four."""
    now = SimpleNamespace(wall=0.0, own=0.0, busy=np.zeros(8))
    clock = SimpleNamespace(monotonic=lambda: now.wall, process_time=lambda: now.own)
    monkeypatch.setattr(compiler, "time", clock)
    monkeypatch.setattr(compiler.os, "sched_getaffinity", lambda _: {0, 1, 2, 3}, raising=False)
    monkeypatch.setattr(
        compiler.psutil,
        "cpu_times",
        lambda percpu: [SimpleNamespace(user=each / 2, system=each / 2) for each in now.busy],
    )
    free = compiler.FreeCores()

    def free_after_a_second(busy, own):
        now.wall, now.own, now.busy = now.wall + 1, now.own + own, now.busy + busy
        return free.count()

    return free_after_a_second


def test_only_what_others_use_of_our_own_cores_is_taken(machine):
    assert machine(busy=[1] * 8, own=4) == 4
    assert machine(busy=[1] * 8, own=3.2) == 3
    assert machine(busy=[1] * 8, own=0.1) == 1
    assert machine(busy=[1, 0.2, 0, 0, 1, 1, 1, 1], own=1) == 4


def test_a_system_that_does_not_tell_leaves_all_free(machine, monkeypatch):
    assert machine(busy=0, own=1.5) == 4

    def refuse(percpu):
        raise PermissionError

    monkeypatch.setattr(compiler.psutil, "cpu_times", refuse)
    assert machine(busy=1, own=0) == 4


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="There is only one thread.")
@pytest.mark.parametrize("free", [1, 1000])
def test_a_kernel_takes_the_free_cores_and_leaves_the_users_limit_as_it_was(monkeypatch, free):
    kernel, used, limit = compiler.Kernel(lambda: None), [], numba.get_num_threads()
    kernel.threaded = lambda: used.append(numba.get_num_threads())
    kernel.serial = lambda: used.append(1)
    monkeypatch.setattr(compiler.free_cores, "count", lambda: free)
    kernel.run(10**6, 1)
    assert (used, numba.get_num_threads()) == ([min(free, limit)], limit)


@pytest.mark.skipif(sys.platform != "linux", reason="Only GNU OpenMP hangs in a fork.")
@pytest.mark.parametrize("early", ["import repgym.envs.core.compiler", ""], ids=["early", "late"])
def test_a_fork_of_a_process_in_which_another_library_ran_openmp_plays_on(early):
    script = f"""
    import ctypes, os, signal
    {early}
    nothing = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
    ctypes.CDLL("libgomp.so.1").GOMP_parallel(nothing, None, 2, 0)
    if not os.fork():
        signal.alarm(120)  # Ends a hang.
        from repgym.envs import make_game
        print(len(make_game("timing", 4096).reset(0)), flush=True)
        os._exit(0)
    os.wait()
    """
    command = [sys.executable, "-W", "ignore", "-c", textwrap.dedent(script)]
    variables = os.environ | {"NUMBA_NUM_THREADS": "2", "NUMBA_THREADING_LAYER": "omp"}
    assert subprocess.check_output(command, env=variables, text=True).strip() == "4096"
