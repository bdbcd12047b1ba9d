"""Quick audits of the large games beside the last release's, once each, with the gain found."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from racing import against, figure, print_table
from release import RELEASE, ROOT, release_environment
from start_up import FIRST_STEP

from repgym.audit import Interval
from repgym.audit.evaluation.formatting import estimate

GNUTELLA = Path(os.environ.get("REPGYM_DATA", ROOT.parent / "shared/data"), "p2p-Gnutella04.txt")
# Each audit's arguments, and the most that it may take as a share of the release's.
AUDITS = {f"`{name}`": ([name], 1 / 2) for name in ("trust", "bazaar", "forgery")}
if GNUTELLA.exists():
    AUDITS["`whitewash` on Gnutella"] = ["whitewash", "--graph", str(GNUTELLA.resolve())], 1 / 3


def audited(arguments: list[str], variables: Mapping[str, str]) -> tuple[float, str]:
    """Its seconds, and what it found. The game's kernels are compiled beforehand."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"env": variables, "cwd": folder, "stderr": subprocess.DEVNULL}
        for worlds in (1, 256):  # The kernels for one thread, and then for all.
            program = FIRST_STEP.format(game=arguments[0], worlds=worlds)
            subprocess.check_call([sys.executable, "-c", program], **options)
        command = [sys.executable, "-m", "repgym.cli", "audit", *arguments, "--json"]
        started = time.perf_counter()
        result = json.loads(subprocess.check_output(command, **options))
    found = f"`{result['verdict']}`, {estimate(Interval(**result['gain']), signed=True)}"
    return time.perf_counter() - started, found


def rows(release: Mapping[str, str]) -> Iterator[list[str]]:
    for label, (arguments, target) in AUDITS.items():
        (before, then), (now, found) = audited(arguments, release), audited(arguments, os.environ)
        ratio = against(np.array([now / before]), target, at_most=True)
        yield [label, figure(before), figure(now), ratio, then, found]


def main() -> None:
    with release_environment() as release:
        columns = ["Quick audit of", f"Release {RELEASE}, seconds", "Now", "Ratio"]
        print_table("Large audits", [*columns, "It found", "Now"], rows(release))
