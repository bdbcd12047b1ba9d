"""One folder has one writer at a time, and a kill leaves neither a lock nor a half-written file."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from repgym.audit import audit, benchmark, compare, psro, self_play, sweep, train, tune
from repgym.audit.papers import reproduce
from repgym.audit.storage.run_folder import run_at
from repgym.envs import InputError
from repgym.training.executors.progress import Progress

TINY = {"audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 8}
WRITERS = {
    "audit": lambda **at: audit("premium", TINY, **at),
    "compare": lambda **at: compare("trust-small", ["none"], TINY, **at),
    "sweep": lambda **at: sweep("premium", {"sales": [5]}, TINY, **at),
    "tune": lambda **at: tune("premium", None, TINY, trials=1, **at),
    "train": lambda **at: train("premium", TINY, learner="cma", **at),
    "selfplay": lambda **at: self_play("timing", TINY, **at),
    "psro": lambda **at: psro("timing", TINY, **at),
    "reproduce": lambda **at: reproduce("vu2014", **at),
    "benchmark": lambda **at: benchmark("random", tasks="premium-none", seeds=1, **at),
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tree():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


class Enough(BaseException):
    pass


@pytest.mark.parametrize("verb", WRITERS)
def test_every_command_holds_its_folder_and_stays_out_of_one_that_is_held(verb):
    class Intruding(Progress):
        def task(self, description, total):
            before = tree()
            with pytest.raises(InputError, match="in use"):
                WRITERS[verb](out="run/../run", overwrite=True)
            assert tree() == before
            raise Enough

    with pytest.raises(Enough):
        WRITERS[verb](out="run", progress=Intruding())
    with run_at("run"):  # It has been released.
        pass


def holder(folder):
    program = (
        "from repgym.audit.storage.run_folder import run_at\n"
        f"with run_at({folder!r}): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", program], **pipes)
    process.stdout.readline()
    return process


@pytest.mark.parametrize(("held", "wanted"), [("", "audits/a"), ("audits/a", "")])
def test_a_lock_covers_the_parts_of_a_study_and_dies_with_its_process(held, wanted):
    Path("run").mkdir()
    Path("run/.unfinished").write_text("sweep")
    with holder(f"run/{held}") as process:
        for folder in (held, wanted):
            with pytest.raises(InputError, match="in use"), run_at(f"run/{folder}"):
                pass
        process.kill()
    with run_at(f"run/{wanted}"):
        pass


def test_a_lock_leaves_no_file_and_spares_the_users():
    Path("run").mkdir()
    Path("run/.lock").write_text("mine")
    before = tree()
    with run_at("run"), pytest.raises(InputError, match="in use"), run_at("run"):
        pass
    assert tree() == before


def test_commands_that_contend_for_a_folder_never_hold_it_together():
    holders, counts = [], []

    def contend(name):
        for _ in range(200):
            with suppress(InputError), run_at("run"):
                holders.append(name)
                time.sleep(0)
                counts.append(len(holders))
                holders.remove(name)

    Path("run").mkdir()
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(contend, range(4)))
    assert set(counts) == {1}


def test_folders_that_were_made_for_nothing_are_removed():
    with run_at("new/inner"):
        assert Path("new/inner").is_dir()
    assert tree() == {}


def test_a_kill_in_the_middle_of_a_write_keeps_the_earlier_file():
    Path("kept").write_text("earlier")
    program = (
        "import os, pathlib; from repgym.envs.files.stored import write_whole\n"
        "os.fsync = lambda handle: os.kill(os.getpid(), 9)\n"
        "write_whole(pathlib.Path('kept'), 'later')"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == -9
    assert Path("kept").read_text() == "earlier"


def test_finishing_removes_what_a_killed_write_left_and_nothing_of_the_users():
    left = [Path("run/.result.json.123.tmp"), Path("run/policies/.cma.json.123.tmp")]
    own = [Path("run/.notes.tmp"), Path("run/mine/.a.1.tmp")]

    class Littering(Progress):
        def task(self, description, total):
            for path in (*left, *own):
                path.parent.mkdir(exist_ok=True)
                path.touch()
            return super().task(description, total)

    WRITERS["train"](out="run", progress=Littering())
    assert set(Path().rglob("*.tmp")) == set(own)
