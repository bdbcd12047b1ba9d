"""Two threads against one, on large batches: with the machine idle, and with a core taken."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numba
from racing import Contender, against, print_table, race, spread, threads
from subjects import SUBJECTS, episodes_of

TARGET = 1.6
MIN_SEATS = 50_000
# Long episodes are cut here, to keep a turn short.
MAX_STEPS = 200


def on_threads(count: int, contender: Contender) -> float:
    with threads(count):
        return contender()


@contextmanager
def a_core_taken() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
        try:
            yield
        finally:
            rival.kill()


def rows() -> Iterator[list[str]]:
    for subject in SUBJECTS:
        game = subject.make(-(-MIN_SEATS // subject.make(1).seats), time_limit=MAX_STEPS)
        episodes = episodes_of(game)
        contenders = {str(count): partial(on_threads, count, episodes) for count in (1, 2)}
        idle = race(contenders)
        with a_core_taken():
            shared = race(contenders, turns=3)
        yield [
            subject.label,
            f"{game.worlds:,} × {game.seats:,}",
            against(idle["2"] / idle["1"], TARGET),
            spread(shared["2"] / shared["1"], "×"),
        ]


def main() -> None:
    if numba.get_num_threads() < 2:
        print("Two threads are not measured, since there is only one.\n")
        return
    columns = ["Game", "Worlds × seats", f"Ratio (target {TARGET}×)", "With a core taken"]
    print_table("Two threads", columns, rows())
