"""A model's quick audit beside the last release's of `Leak`, and its growth with the states."""

import json
from collections.abc import Iterator

import numpy as np
from audits import AUDITS, audited
from commands import REPGYM, timed
from racing import against, figure, print_table
from release import LAST_RELEASE, ROOT, release_environment

MAX_SHARE, MAX_TIME_GROWTH, MAX_MEMORY_GROWTH = 0.25, 13, 11
MODEL = f"{ROOT}/examples/models/credit.py:Credit"
# The first breaks it. Under the second it holds, so that every lifetime is solved.
CHEAT_GAINS = (2.0, 0.5)


def rows(bar: float) -> Iterator[list[str]]:
    for gain in CHEAT_GAINS:
        command = [*REPGYM, "audit", MODEL, f"--set=cheat_gain={gain}", "--json"]
        timed(command)  # This compiles.
        small, large = (timed([*command, f"--set=levels={levels}"]) for levels in (100, 1000))
        ratios = (
            (small.seconds / bar, MAX_SHARE),
            (large.seconds / small.seconds, MAX_TIME_GROWTH),
            (large.peak_bytes / small.peak_bytes, MAX_MEMORY_GROWTH),
        )
        shown = [against(np.array([ratio]), most, at_most=True) for ratio, most in ratios]
        yield [f"`{json.loads(small.output)['verdict']}`", figure(small.seconds), *shown]


def main() -> None:
    with release_environment(LAST_RELEASE) as release:
        bar = audited(AUDITS["`Leak`"], release)[0]
    columns = ["Verdict", "Seconds for 10,000 states", f"Ratio to `Leak` ({figure(bar)} s)"]
    columns += ["Ten times the states: time", "Memory"]
    print_table("Audits of a model", columns, rows(bar))
