"""The earlier releases, which the tests take from git history, for benchmarks to run beside."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.releases import LAST_RELEASE, RELEASES, ROOT, release_environment

RELEASE = RELEASES[0]

__all__ = ["LAST_RELEASE", "RELEASE", "ROOT", "release_environment"]
