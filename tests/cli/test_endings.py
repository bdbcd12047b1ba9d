"""Whatever a user's code or a library does, standard output and the exit code keep their sense."""

import errno
import json
import signal
import subprocess
import sys

import pytest

from repgym.audit.evaluation.sample import Sample
from repgym.cli import main
from support.rules import write_rule

NOISE = """
import atexit, ctypes, os, sys
atexit.register(print, "noise at exit")
def make_noise():
    print("noise of Python")
    print("noise of the first stream", file=sys.__stdout__)
    os.write(1, b"noise of the descriptor")
    ctypes.CDLL(None).printf(b"noise of C")
import numpy as np"""
RESET = "self.strikes = np.zeros((worlds, peers))"
SWEEP = "sweep trust-small --grid rounds=3,4 --workers 2 --set audit.learners=cma "
SWEEP += "--set audit.learner_steps=1 --set audit.test_worlds=4 --set audit.tolerance=0 "


def python(*words, **options):
    def listen():  # A test that runs in the background inherits an ignored Ctrl-C.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = {"capture_output": True, "text": True, "preexec_fn": listen}
    return subprocess.run([sys.executable, *words], check=False, timeout=600, **pipes, **options)


@pytest.mark.parametrize(
    "command", ["check ", pytest.param(f"{SWEEP}--set mechanism=", marks=pytest.mark.slow)]
)
def test_what_a_mechanism_prints_goes_to_standard_error(command, tmp_path):
    write_rule(tmp_path, ("import numpy as np", NOISE), (RESET, f"{RESET}; make_noise()"))
    words = f"{command}my_rule.py:MyRule --json".split()
    done = python("-m", "repgym.cli", *words, cwd=tmp_path)
    assert isinstance(json.loads(done.stdout), dict)
    assert all(f"noise {kind}" in done.stderr for kind in ("at exit", "of C", "of Python"))


@pytest.mark.parametrize(
    "failure",
    [
        KeyError(1),
        ValueError(),
        EOFError(),
        OSError(errno.EPIPE, ""),
        SystemExit(1),
    ],
    ids=repr,
)
def test_a_crash_exits_with_4_and_shows_its_traceback(failure, capsys, monkeypatch):
    def crash(*arguments):
        raise failure

    monkeypatch.setattr(Sample, "behaviour", crash)
    with pytest.raises(SystemExit) as stop:
        main(["simulate", "premium"])
    assert stop.value.code == 4
    assert "in crash" in capsys.readouterr().err


def on_importing(module, action):
    """Runs `repgym show`, and does something when it first imports the module."""
    program = f"""
import signal, sys, time
class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
def as_an_extension_would():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None
class Hook:
    def find_spec(name, path, target=None):
        if name == {module!r}:
            {action}
sys.meta_path.insert(0, Hook)
from repgym.cli import main
main(["show", "premium"])
"""
    return python("-c", program)


@pytest.mark.parametrize(
    ("module", "action"),
    [
        ("typer", "signal.raise_signal(signal.SIGINT)"),
        ("numpy", "signal.raise_signal(signal.SIGINT)"),
        ("numpy", "as_an_extension_would()"),
        ("numpy", "Finalised(); [time.sleep(0.01) for _ in range(6000)]"),
    ],
)
def test_an_early_ctrl_c_gives_no_traceback(module, action):
    done = on_importing(module, action)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


@pytest.mark.parametrize("module", ["typer", "numpy"])
def test_a_broken_installation_does_not_exit_with_1(module):
    done = on_importing(module, "raise ImportError('damaged')")
    assert (done.returncode, "ImportError: damaged" in done.stderr) == (4, True)


def test_a_crash_that_is_no_exception_does_not_exit_with_1(tmp_path):
    rule = write_rule(tmp_path, (RESET, "raise GeneratorExit"))
    assert python("-m", "repgym.cli", "check", rule).returncode == 4
