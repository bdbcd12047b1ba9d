"""Whole quick audits from the command line, beside the last release's, with what each found."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from commands import REPGYM, Variables, timed
from racing import against, figure, print_table
from release import LAST_RELEASE, ROOT, release_environment
from start_up import FIRST_STEP

from repgym.audit import Interval
from repgym.audit.evaluation.formatting import estimate

GNUTELLA = Path(os.environ.get("REPGYM_DATA", ROOT.parent / "shared/data"), "p2p-Gnutella04.txt")
MARKET = (
    "peers=4 requests=1 trade_chance=1 candidates=3 honest_share=1 honest_quality=1 rounds=200 "
    "identity_cost=1000"
)
# The most that it may take until `broken` is shown, as a share of the release's whole audit.
UNTIL_BROKEN = 1 / 5


class Audit(NamedTuple):
    """`game` has the kernels to compile first. `target` is a share of the release's seconds."""

    arguments: list[str]
    game: str
    target: float


def planted(rule: str, target: float) -> Audit:
    settings = [*MARKET.split(), f"mechanism={ROOT}/tests/support/planted_rules.py:{rule}"]
    return Audit(["trust-small", *(f"--set={each}" for each in settings)], "trust", target)


AUDITS = {
    "`Leak`": planted("Leak", 1 / 3),
    "Tit-for-two-tats": Audit(["dilemma.py:game"], "trust", 1 / 3),
    "`Grim`": planted("Grim", 2 / 3),
} | {f"`{name}`": Audit([name], name, 1 / 2) for name in ("trust", "forgery", "bazaar")}
if GNUTELLA.exists():
    AUDITS["Gnutella, `service=neighbours`"] = Audit(
        ["whitewash", f"--graph={GNUTELLA.resolve()}", "--set=service=neighbours"],
        "whitewash",
        1 / 2,
    )


def audited(audit: Audit, variables: Variables) -> tuple[float, float | None, str]:
    """Its seconds, those until it said `broken` if it did so early, and what it found."""
    for worlds in (1, 256):  # The kernels for one thread, and then for all.
        timed(["-c", FIRST_STEP.format(game=audit.game, worlds=worlds)], variables)
    # Each version audits its own copy of the model, and so reads its own arguments.
    models = (
        Path(variables.get("PYTHONPATH", ""), "repgym") if variables is not os.environ else ROOT
    )
    with tempfile.TemporaryDirectory() as run, tempfile.TemporaryFile() as output:
        command = [sys.executable, *REPGYM, "audit", *audit.arguments, "--json", f"--out={run}"]
        options = {"env": variables, "cwd": models / "examples/models", "stdout": output}
        started = time.perf_counter()
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
            said = {line: time.perf_counter() - started for line in process.stderr}
        seconds = time.perf_counter() - started
        if process.returncode:
            sys.exit("".join(said))
        output.seek(0)
        result = json.load(output)
    broken = next((at for line, at in said.items() if line.startswith("broken")), None)
    gain = estimate(Interval(**result["gain"]), signed=True)
    return seconds, broken, f"`{result['verdict']}`, {gain}"


def rows(release: Variables) -> Iterator[list[str]]:
    brief = [*AUDITS["`Leak`"].arguments, "--set=audit.learner_steps=20000"]
    for variables in (release, os.environ):  # For the kernels of the search and of PPO.
        timed([*REPGYM, "audit", *brief], variables)
    for label, audit in AUDITS.items():
        (before, _, then), (now, broken, found) = (audited(audit, v) for v in (release, os.environ))
        ratio = against(np.array([now / before]), audit.target, at_most=True)
        early = "" if broken is None else f"{figure(broken / before)}×"
        if broken and audit.target < 1 / 2 and broken / before > UNTIL_BROKEN:
            early += ", a miss"
        yield [label, figure(before), figure(now), ratio, early, then, found]


def main() -> None:
    with release_environment(LAST_RELEASE) as release:
        columns = ["Quick audit of", f"Release {LAST_RELEASE}, seconds", "Now", "Ratio"]
        columns += ["Until `broken`", "The release found", "Now"]
        print_table("Whole audits", columns, rows(release))
