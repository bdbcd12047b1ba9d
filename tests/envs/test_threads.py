"""Kernels use as many threads as other programs leave cores."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest

from repgym.envs.core import compiler, cores


@pytest.fixture
def machine(monkeypatch):
    """Eight cores, of which this process may use the first four."""
    now = SimpleNamespace(wall=0.0, own=0.0, busy=np.zeros(8))
    clock = SimpleNamespace(monotonic=lambda: now.wall, process_time=lambda: now.own)
    monkeypatch.setattr(cores, "time", clock)
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: {0, 1, 2, 3}, raising=False)
    monkeypatch.setattr(
        cores.psutil,
        "cpu_times",
        lambda percpu: [SimpleNamespace(user=each / 2, system=each / 2) for each in now.busy],
    )
    free = cores.FreeCores()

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

    monkeypatch.setattr(cores.psutil, "cpu_times", refuse)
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
