"""Quick audits of the large games beside the last release's, once each, with the gain found."""

import json
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from commands import REPGYM, Variables, timed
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


def audited(arguments: list[str], variables: Variables) -> tuple[float, str]:
    """Its seconds, and what it found. The game's kernels are compiled beforehand."""
    for worlds in (1, 256):  # The kernels for one thread, and then for all.
        timed(["-c", FIRST_STEP.format(game=arguments[0], worlds=worlds)], variables)
    seconds, output = timed([*REPGYM, "audit", *arguments, "--json"], variables)
    result = json.loads(output)
    return seconds, f"`{result['verdict']}`, {estimate(Interval(**result['gain']), signed=True)}"


def rows(release: Variables) -> Iterator[list[str]]:
    for label, (arguments, target) in AUDITS.items():
        (before, then), (now, found) = audited(arguments, release), audited(arguments, os.environ)
        ratio = against(np.array([now / before]), target, at_most=True)
        yield [label, figure(before), figure(now), ratio, then, found]


def main() -> None:
    with release_environment() as release:
        columns = ["Quick audit of", f"Release {RELEASE}, seconds", "Now", "Ratio"]
        print_table("Large audits", [*columns, "It found", "Now"], rows(release))
