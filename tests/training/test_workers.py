"""What workers inherit from the caller, and what they leave behind. Ray is a stand-in here."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest
from threadpoolctl import threadpool_limits

from repgym.audit import audit, benchmark, compare, sweep, tune
from repgym.envs import InputError
from repgym.training.executors import Job, Local, Ray, WorkerDiedError, cluster
from repgym.training.executors.worker import thread_limits

pytestmark = pytest.mark.slow

LIBRARIES = ("NUMBA", "OMP", "OPENBLAS", "MKL")


def limits_in(variables):
    return [int(variables[f"{library}_NUM_THREADS"]) for library in LIBRARIES]


def results(executor, work):
    return [done.result() for done in executor.run("Working", [Job(work)] * 2, 2)]


def comes_true(condition):
    return any(condition() or time.sleep(0.05) for _ in range(400))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    monkeypatch.setattr("psutil.cpu_count", lambda logical: 1)  # No pool here counts as lowered.
    for library in (*LIBRARIES, "GOTO"):
        monkeypatch.delenv(f"{library}_NUM_THREADS", raising=False)


@pytest.mark.usefixtures("eight_cores")
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, [4, 4, 4, 4]),
        ({"NUMBA": "1", "MKL": "2"}, [1, 4, 4, 2]),
        ({"OMP": "1"}, [4, 1, 1, 1]),  # Both kinds of BLAS obey it, unless they have their own.
        ({"OMP": "2,1", "OPENBLAS": "3"}, [4, 2, 3, 2]),
        ({"GOTO": "1"}, [4, 4, 1, 4]),
        ({"OMP": "64", "MKL": "0", "OPENBLAS": "many"}, [4, 4, 4, 4]),
    ],
)
def test_a_workers_share_of_threads_raises_no_limit(given, expected, monkeypatch):
    for library, value in given.items():
        monkeypatch.setenv(f"{library}_NUM_THREADS", value)
    assert limits_in(thread_limits(4)) == expected


@pytest.mark.usefixtures("eight_cores")
def test_a_limit_that_was_set_by_a_call_is_kept_too(monkeypatch):
    monkeypatch.setattr("psutil.cpu_count", lambda logical: 8)
    with threadpool_limits(1, "blas"):
        assert 1 in limits_in(thread_limits(4))[2:]


@pytest.mark.usefixtures("eight_cores")
def test_a_limit_that_is_lowered_between_runs_reaches_the_workers(monkeypatch):
    with Local(2) as executor:
        assert results(executor, lambda *_: os.environ["OMP_NUM_THREADS"]) == ["4", "4"]
        monkeypatch.setenv("OMP_NUM_THREADS", "1")
        assert results(executor, lambda *_: os.environ["OMP_NUM_THREADS"]) == ["1", "1"]


def test_workers_that_another_thread_started_ignore_ctrl_c_and_outlive_that_thread():
    def interrupted(folder, progress):
        signal.raise_signal(signal.SIGINT)
        return os.getpid()

    with Local(2) as executor:
        with ThreadPoolExecutor(1) as thread:
            first = thread.submit(results, executor, interrupted).result()
        assert set(results(executor, interrupted)) == set(first)


def test_closed_workers_leave_no_thread_and_no_child_process():
    def start_child(folder, progress):
        return subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"]).pid

    threads = threading.enumerate()
    with Local(2) as executor:
        children = [psutil.Process(pid) for pid in results(executor, start_child)]
    assert threading.enumerate() == threads
    assert comes_true(lambda: all(map(has_ended, children)))


def test_a_program_ends_quietly_even_if_it_never_closes_its_executor():
    script = (
        "from repgym.training.executors import Job, Local\n"
        "executor = Local(2).__enter__()\n"
        "list(executor.run('Working', [Job(lambda folder, progress: 1)] * 2, 2))\n"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (ended.returncode, ended.stderr) == (0, b"")


@pytest.mark.skipif(sys.platform == "win32", reason="It has no fork.")
def test_a_workers_death_is_noticed_while_a_fork_of_it_lives_on(tmp_path):
    def die_once(folder, progress):
        if (folder / "fork").exists():
            return int((folder / "fork").read_text())
        if not (fork := os.fork()):
            time.sleep(60)
            (folder / "slept").touch()
            os._exit(0)
        (folder / "fork").write_text(str(fork))
        os._exit(1)

    jobs = [Job(die_once, tmp_path), Job(lambda folder, progress: 0)]
    forks = [done.result() for done in Local(2).run("Working", jobs, 2)]
    assert not (tmp_path / "slept").exists()
    with suppress(psutil.NoSuchProcess):
        psutil.Process(max(forks)).kill()


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere a worker needs the GIL to notice.")
def test_a_killed_driver_leaves_no_worker_and_no_scratch_folder(tmp_path):
    (tmp_path / "script.py").write_text(
        "import ctypes, os\n"
        "from repgym.training.executors import Job, Local\n"
        "from repgym.training.executors.cluster import scratch_folder\n"
        "def linger(folder, progress):\n"
        "    with scratch_folder() as scratch:\n"
        "        (scratch / f'{os.getpid()}.pid').touch()\n"
        "        ctypes.PyDLL(None).sleep(60)  # It holds the GIL.\n"
        "list(Local(2).run('Working', [Job(linger)] * 2, 2))\n"
    )
    variables = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=variables) as driver:
        while driver.poll() is None and len(list(tmp_path.glob("repgym-*/*.pid"))) < 2:
            time.sleep(0.05)
        workers = [psutil.Process(int(path.stem)) for path in tmp_path.glob("repgym-*/*.pid")]
        driver.kill()
    assert len(workers) == 2
    assert comes_true(lambda: not list(tmp_path.glob("repgym-*")))  # Only their deaths do that.


@pytest.mark.parametrize(
    "wrong", [4, 0, "local", Local, ThreadPoolExecutor()], ids=lambda each: type(each).__name__
)
@pytest.mark.parametrize(
    "call",
    [
        lambda **given: audit("premium", **given),
        lambda **given: compare("trust-small", ["ebay", "none"], **given),
        lambda **given: sweep("premium", {"identity_cost": [0, 1]}, **given),
        lambda **given: tune("premium", {"identity_cost": (0, 1)}, **given),
        lambda **given: benchmark("cma", tasks="timing-repeated", **given),
    ],
    ids=["audit", "compare", "sweep", "tune", "benchmark"],
)
def test_what_is_no_executor_is_refused_before_anything_is_written(call, wrong, tmp_path):
    with pytest.raises(InputError, match=r"executor must be .* Local\(4\)"):
        call(executor=wrong, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "death", ["LocalRayletDiedError", "WorkerCrashedError", "NodeDiedError", "OutOfMemoryError"]
)
def test_each_way_in_which_ray_reports_a_death_is_taken_for_one(death, monkeypatch):
    ray = pytest.importorskip("ray")

    def get(ready):
        raise getattr(ray.exceptions, death)(*["why"] * death.startswith(("Node", "Out")))

    monkeypatch.setattr(ray, "get", get)
    assert isinstance(cluster._collect(0, Job(print), None).error, WorkerDiedError)


def test_the_callers_handler_of_sigterm_outlasts_a_connection_to_ray(monkeypatch):
    ray = pytest.importorskip("ray")
    for name in ("init", "shutdown"):
        monkeypatch.setattr(ray, name, lambda *_, **__: signal.signal(signal.SIGTERM, print))
    own = signal.getsignal(signal.SIGTERM)
    with Ray("auto"):
        assert signal.getsignal(signal.SIGTERM) is own
    assert signal.getsignal(signal.SIGTERM) is own
