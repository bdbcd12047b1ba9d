"""A real process that is stopped, killed or refused by the disk, and then resumed."""

import json
import os
import resource
import signal
import subprocess
import sys
import time

import pytest

from repgym.audit import audit

pytestmark = pytest.mark.slow

SETTING = {"premium": "none", "audit.learner_seeds": 1, "audit.learners": "ppo"}
SETTING |= {"audit.learner_steps": 60_000, "audit.test_worlds": 400}
ASSIGNMENTS = [word for key, value in SETTING.items() for word in ("--set", f"{key}={value}")]
COMMAND = [sys.executable, "-m", "repgym.cli", "audit", "premium", *ASSIGNMENTS, "--json"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@pytest.fixture(scope="module")
def whole():
    return audit("premium", SETTING).model_dump(mode="json", include={"candidates", "curves"})


def resumed(folder):
    done = subprocess.run([*COMMAND, "--resume"], cwd=folder, check=True, **PIPES)
    assert not list(folder.glob("runs/*/checkpoints"))
    return {key: json.loads(done.stdout)[key] for key in ("candidates", "curves")}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_a_stopped_audit_resumes_to_the_same_result(stop, whole, tmp_path):
    def listen():  # A test that runs in the background inherits an ignored Ctrl-C.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(COMMAND, cwd=tmp_path, preexec_fn=listen, **PIPES) as process:
        while process.poll() is None and not list(tmp_path.glob("runs/*/checkpoints/ppo-0*")):
            time.sleep(0.01)
        process.send_signal(stop)
        _, errors = process.communicate()
    if stop == signal.SIGINT:
        assert (process.returncode, "--resume" in errors, "Traceback" in errors) == (
            130,
            True,
            False,
        )
    assert not list(tmp_path.glob("runs/*/result.json"))
    assert resumed(tmp_path) == whole


def test_a_disk_that_refuses_a_write_gives_one_message_and_loses_nothing(whole, tmp_path):
    def fill_up():  # The scenario fits, and a checkpoint does not.
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    failed = subprocess.run(COMMAND, cwd=tmp_path, preexec_fn=fill_up, check=False, **PIPES)
    message = failed.stderr.splitlines()[-1]
    assert (failed.returncode, failed.stdout, "Traceback" in failed.stderr) == (2, "", False)
    assert ".safetensors: cannot be written" in message
    assert "--resume" in message
    assert not list(tmp_path.glob("runs/**/*.tmp"))
    assert resumed(tmp_path) == whole


def test_ctrl_c_stops_a_sweep_and_its_workers_and_the_same_command_finishes_it(tmp_path):
    def listen():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [sys.executable, "-m", "repgym.cli", "sweep", "premium", "--grid", "sales=5:10:6"]
    command += ["--set=audit.learners=cma", "--set=audit.learner_steps=20000", "--workers=2"]
    command += ["--set=audit.test_worlds=400", "--json"]
    options = {"cwd": tmp_path, "preexec_fn": listen, "start_new_session": True, **PIPES}
    with subprocess.Popen(command, **options) as process:
        while process.poll() is None and not list(tmp_path.glob("runs/*/audits/*/result.json")):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGINT)  # A terminal signals the workers too.
        _, errors = process.communicate(timeout=60)  # It would wait for any that lived on.
    assert (process.returncode, errors.splitlines()[-1][:18]) == (130, "Stopped. To finish")
    result = json.loads(subprocess.run(command, cwd=tmp_path, check=True, **PIPES).stdout)
    assert [cell["verdict"] for cell in result["cells"]] == ["holds"] * 6
    assert len(list(tmp_path.glob("runs/*"))) == 1
