"""Seconds that a user waits before any work begins, beside those of the last release."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from commands import REPGYM, Variables, timed
from racing import print_table, spread
from release import LAST_RELEASE, release_environment
from start_up import FIRST_STEP, seconds

TURNS = 3
RATINGS, TRADERS = 10**6, 50_000
FIRST_RUNS = ("premium", "timing", "whitewash", "trust", "forgery", "bazaar")


def write_log(path: Path) -> None:
    """No two ratings share a time, which is the slowest kind to read."""
    dice = np.random.default_rng(0)
    ends, scores = dice.integers(TRADERS, size=(2, RATINGS)), dice.integers(-10, 11, RATINGS)
    rows = np.column_stack([*ends, scores, np.sort(dice.uniform(1.3e9, 1.5e9, RATINGS))])
    np.savetxt(path, rows, "%d,%d,%d,%.5f", header="rater,rated,score,time", comments="")


def first_run(game: str, variables: Variables) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return seconds(FIRST_STEP.format(game=game, worlds=1), cache, variables)


def row(label: str, turns: list[list[float]]) -> list[str]:
    before, now = np.transpose(turns)
    return [label, spread(before), spread(now), spread(now / before, "×")]


def rows(versions: list[Variables], folder: str) -> Iterator[list[str]]:
    write_log(Path(folder, "million.csv"))
    for line, code in (
        ("list", 0),
        ("--help", 0),
        ("audit premium --set premum=none", 2),
        ("inspect million.csv", 0),
    ):
        words = [*REPGYM, *line.split()]
        turns = [
            [timed(words, v, folder, code).seconds for v in versions] for _ in range(1 + TURNS)
        ]
        yield row(f"`repgym {line}`", turns[1:])
    for game in FIRST_RUNS:  # Compiling is slow and steady, so it is timed once.
        yield row(f"The first step of `{game}`", [[first_run(game, v) for v in versions]])


def main() -> None:
    with release_environment(LAST_RELEASE) as release, tempfile.TemporaryDirectory() as folder:
        columns = ["Waiting for", f"Release {LAST_RELEASE}, seconds", "Now", "Ratio"]
        print_table("Before the work begins", columns, rows([release, os.environ], folder))
