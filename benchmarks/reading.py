"""Processor time to read a million ratings in a new process, beside that of the last release."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from racing import against, print_table, spread
from release import LAST_RELEASE, release_environment
from waiting import write_log

TURNS = 3
# The imports count, since the release does not load pandas.
PROGRAM = """import sys, time
from repgym.envs.data import read_ratings
read_ratings(sys.argv[1])
print(time.process_time())"""


def seconds(path: Path, variables: Mapping[str, str]) -> float:
    words = [sys.executable, "-c", PROGRAM, path.name]
    return float(subprocess.check_output(words, env=variables, cwd=path.parent))


def rows(release: Mapping[str, str], path: Path) -> Iterator[list[str]]:
    write_log(path)
    log = pd.read_csv(path)
    forms = {
        "Numbers and Unix times": log,
        "No times": log.drop(columns="time"),
        "Names and dates": log.assign(
            rater="u" + log.rater.astype(str),
            rated="u" + log.rated.astype(str),
            time=pd.to_datetime(log.time.astype(int), unit="s"),
        ),
        "Quoted comments": log.assign(comment=np.where(log.score > 5, "fine, really", "")),
    }
    for label, frame in forms.items():
        frame.to_csv(path, index=False)
        turns = [[seconds(path, each) for each in (release, os.environ)] for _ in range(1 + TURNS)]
        before, now = np.transpose(turns[1:])
        yield [label, spread(before), spread(now), against(now / before, 1, at_most=True)]


def main() -> None:
    with release_environment(LAST_RELEASE) as release, tempfile.TemporaryDirectory() as folder:
        columns = ["Log", f"Release {LAST_RELEASE}, seconds", "Now", "Ratio"]
        print_table("A million ratings", columns, rows(release, Path(folder, "million.csv")))
