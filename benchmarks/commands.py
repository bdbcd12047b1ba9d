"""Time Python in a process of its own, as a user waits for it."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

Variables = Mapping[str, str]
REPGYM = ("-m", "repgym.cli")


class Timed(NamedTuple):
    seconds: float
    output: bytes


def timed(words: Sequence[str], variables: Variables = os.environ) -> Timed:
    """Run it in an empty folder. A failure ends the benchmark."""
    with tempfile.TemporaryDirectory() as empty:
        command, started = [sys.executable, *words], time.perf_counter()
        done = subprocess.run(command, env=variables, cwd=empty, capture_output=True, check=False)
        seconds = time.perf_counter() - started
    if done.returncode:
        sys.exit(done.stderr.decode())
    return Timed(seconds, done.stdout)
