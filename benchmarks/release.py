"""The last release, taken from git history, so that it can run beside the working tree."""

import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE = "8391e89"
PACKAGES = ("envs", "agents", "training", "audit", "cli")
ROOT = Path(__file__).parents[1]


@contextmanager
def release_environment() -> Iterator[dict[str, str]]:
    """Environment variables under which Python imports the release as `repgym`."""
    archive = subprocess.check_output(["git", "archive", RELEASE, *PACKAGES], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(Path(folder, "repgym"), filter="data")
        yield os.environ | {"PYTHONPATH": folder}
