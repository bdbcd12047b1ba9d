"""Time Python in a process of its own, as a user waits for it."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

Variables = Mapping[str, str]
REPGYM = ("-m", "repgym.cli")


class Timed(NamedTuple):
    seconds: float
    output: bytes


def timed(
    words: Sequence[str],
    variables: Variables = os.environ,
    folder: Path | str | None = None,
    code: int = 0,
) -> Timed:
    """Run it in `folder`, or else in an empty one. Any other exit code ends the benchmark."""
    with tempfile.TemporaryDirectory() as empty:
        command, started = [sys.executable, *words], time.perf_counter()
        ended = subprocess.run(command, env=variables, cwd=folder or empty, capture_output=True)
        seconds = time.perf_counter() - started
    if ended.returncode != code:
        sys.exit(ended.stderr.decode())
    return Timed(seconds, ended.stdout)
