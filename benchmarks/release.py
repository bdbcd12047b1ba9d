"""A release, taken from git history, so that it can run beside the working tree."""

import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE, LAST_RELEASE = "8391e89", "b4030be"
ROOT = Path(__file__).parents[1]


@contextmanager
def release_environment(commit: str = RELEASE) -> Iterator[dict[str, str]]:
    """Environment variables under which Python imports that commit as `repgym`."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(package := Path(folder, "repgym"), filter="data")
        for path in package.glob("root/*.py"):
            path.rename(package / path.name)
        yield os.environ | {"PYTHONPATH": folder}
