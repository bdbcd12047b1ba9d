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
    peak_bytes: int  # Of its largest process.


def timed(
    words: Sequence[str],
    variables: Variables = os.environ,
    folder: Path | str | None = None,
    code: int = 0,
) -> Timed:
    """Run it in `folder`, or else in an empty one. Any other exit code ends the benchmark."""
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile() as errors:
        command, started = [sys.executable, *words], time.perf_counter()
        options = {"env": variables, "cwd": folder or empty, "stderr": errors}
        with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if os.waitstatus_to_exitcode(status) != code:
            errors.seek(0)
            sys.exit(errors.read().decode())
    return Timed(seconds, output, usage.ru_maxrss * 1024)
