"""Jobs in this process and in others, and what happens when they fail."""

import importlib
import os
import socket
import subprocess
import sys
import threading
import time
from functools import partial

import psutil
import pytest

from repgym.audit import audit
from repgym.envs import InputError
from repgym.training.executors import Inline, Job, JobError, Local, Ray
from support.progress import StopAfter
from support.rules import write_rule

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def pair():
    with Local(2) as executor:
        yield executor


def outcomes(executor, *works, folder=None, **options):
    jobs = [Job(work, folder) for work in works]
    return sorted(executor.run("Working", jobs, len(jobs), **options), key=lambda done: done.place)


def square(number, folder, progress):
    return number * number


def fail(error, folder, progress):
    raise error


def die(times, folder, progress):
    deaths = len(list(folder.glob(f"death-{times}-*")))
    if deaths < times:
        (folder / f"death-{times}-{deaths}").touch()
        psutil.Process().kill()
    return deaths


def is_gone(pid):
    for _ in range(200):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def mark(name, seconds, folder, progress):
    with (folder / name).open("a") as marks:
        marks.write(f"{os.getpid()}\n")
    time.sleep(seconds)
    return name


def first_mark(path):
    while not (path.exists() and path.read_text()):
        time.sleep(0.02)
    return int(path.read_text())


def test_a_job_that_was_started_ahead_is_not_done_again(pair, tmp_path):
    jobs = [Job(partial(mark, name, 0), tmp_path, key=name) for name in "ab"]
    pair.work_ahead(jobs[:1])
    worker = first_mark(tmp_path / "a")
    done = sorted(pair.run("Working", jobs[::-1], 2), key=lambda each: each.place)
    assert [each.value for each in done] == ["b", "a"]
    assert first_mark(tmp_path / "a") == worker != os.getpid()


def test_an_abandoned_job_is_stopped_and_one_that_waits_never_starts(pair, tmp_path):
    pair.work_ahead([Job(partial(mark, name, 60), tmp_path, key=name) for name in "ab"])
    worker = first_mark(tmp_path / "a")
    pair.abandon()
    pair.work_ahead()
    assert is_gone(worker)
    assert not (tmp_path / "b").exists()


def test_a_job_that_is_abandoned_at_once_fails_no_thread(pair, tmp_path, monkeypatch):
    failures = []
    monkeypatch.setattr(threading, "excepthook", failures.append)
    for _ in range(3):
        outcomes(pair, partial(square, 3), partial(square, 4))
        pair.work_ahead([Job(partial(mark, "a", 60), tmp_path, key="a")])
        pair.abandon()
    assert failures == []


@pytest.mark.parametrize("where", ["inline", "local"])
def test_a_failure_is_returned_in_its_place_and_stops_no_other_job(where, pair):
    works = [partial(square, 3), partial(fail, InputError("No.")), partial(fail, KeyError("k"))]
    done = outcomes(Inline() if where == "inline" else pair, *works, partial(square, 4))
    assert [each.value for each in done] == [9, None, None, 16]
    with pytest.raises(InputError, match="No"):
        done[1].result()
    with pytest.raises((KeyError, JobError), match="'k'"):
        done[2].result()


def test_workers_share_out_the_threads(monkeypatch):
    def threads(folder, progress):
        import numba
        import threadpoolctl

        pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        return os.getpid(), numba.get_num_threads(), max(pools)

    monkeypatch.setattr("joblib.cpu_count", lambda: 3)
    found = [done.result() for done in outcomes(Local(), threads, threads)]
    assert len({os.getpid(), *(pid for pid, *_ in found)}) == 3
    assert [counts for _, *counts in found] == [[1, 1], [1, 1]]
    assert all(is_gone(pid) for pid, *_ in found)


def test_a_job_survives_two_deaths_of_its_worker_and_fails_at_the_third(pair, tmp_path):
    done = outcomes(pair, partial(die, 2), partial(die, 9), partial(square, 5), folder=tmp_path)
    assert [each.value for each in done] == [2, None, 25]
    assert "died 3 times" in str(done[1].error)
    assert len(list(tmp_path.glob("death-9-*"))) == 3


def test_a_job_that_cannot_be_pickled_runs_here(pair):
    lock = threading.Lock()
    done = outcomes(pair, lambda *_: (lock.locked(), os.getpid()), partial(square, 2))
    assert [each.value for each in done] == [(False, os.getpid()), 4]


def test_the_users_modules_travel_with_the_job(pair, tmp_path, monkeypatch):
    (tmp_path / "my_vanishing.py").write_text("def work(folder, progress):\n    return 7\n")
    monkeypatch.syspath_prepend(tmp_path)
    work = importlib.import_module("my_vanishing").work
    (tmp_path / "my_vanishing.py").unlink()
    assert [done.result() for done in outcomes(pair, work, work)] == [7, 7]


def test_progress_comes_back_and_stopping_ends_the_workers(tmp_path):
    def linger(folder, progress):
        (folder / str(os.getpid())).touch()
        with progress.task("Lingering", 10) as advance:
            advance(4)
            time.sleep(60)

    progress = StopAfter(0.5)
    with pytest.raises(KeyboardInterrupt):
        outcomes(Local(2), linger, linger, folder=tmp_path, progress=progress)
    assert progress.amounts == [0.4, 0.4]
    assert [is_gone(int(path.name)) for path in tmp_path.iterdir()] == [True, True]


def test_workers_end_with_a_killed_driver_whose_script_has_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, pathlib, time\n"
        "from repgym.training.executors import Job, Local\n"
        "def linger(folder, progress):\n"
        "    pathlib.Path(f'{os.getpid()}.pid').touch()\n"
        "    time.sleep(60)\n"
        "list(Local(2).run('Working', [Job(linger)] * 2, 2))\n"
    )
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path) as driver:
        while driver.poll() is None and len(list(tmp_path.glob("*.pid"))) < 2:
            time.sleep(0.05)
        driver.kill()
    assert [is_gone(int(path.stem)) for path in tmp_path.glob("*.pid")] == [True, True]


def test_an_audit_is_the_same_wherever_its_learners_train(pair, tmp_path):
    setting = {"mechanism": write_rule(tmp_path), "rounds": 20, "audit.test_worlds": 100}
    setting |= {"audit.learners": "ppo,cma,cma-scripts", "audit.learner_seeds": 1}
    setting |= {"audit.learner_steps": 3000}
    here, there = (
        audit("trust-small", setting, executor=executor, out=tmp_path / name)
        for name, executor in (("here", Inline()), ("there", pair))
    )
    assert here.model_dump_json(exclude={"report"}) == there.model_dump_json(exclude={"report"})
    assert list((tmp_path / "there/tensorboard/ppo-0").iterdir())


def test_without_the_extra_ray_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(InputError, match=r"pip install \"repgym\[ray\]\""):
        Ray("auto")


@pytest.mark.parametrize(
    "address",
    ["", "local", "head", "head:port", "head:99999", "http://a:1", None, 6379, ("head", 6379)],
)
def test_ray_refuses_what_is_no_address(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        Ray(address)


def test_a_cluster_that_is_not_there_is_refused_before_anything_is_written(tmp_path):
    with socket.socket() as silent:  # Bound and not listening, so the port is no one else's.
        silent.bind(("127.0.0.1", 0))
        executor = Ray(f"127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(InputError, match="ray start --head"):
            audit("premium", executor=executor, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_worker_that_grows_is_kept_and_takes_a_lone_job():
    def grow(folder, progress, size):
        sys.ballast = b"x" * size
        time.sleep(1.1 * bool(size))  # A pool of loky's would by now take it for a leak.
        return os.getpid()

    def workers(executor, *sizes):
        jobs = [Job(partial(grow, size=size)) for size in sizes]
        return {done.result() for done in executor.run("", jobs, len(jobs))}

    with Local(2) as executor:
        first = workers(executor, 0, 0)
        assert workers(executor, 400 * 2**20) | workers(executor, 0, 0) == first
