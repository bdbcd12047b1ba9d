"""Seconds from starting Python to a game's first step, with Numba's cache empty and full.

Compiling is slow and steady, so it is timed once.
"""

import os
import tempfile
from collections.abc import Iterator

import numpy as np
from commands import timed
from racing import figure, print_table, spread
from subjects import SUBJECTS

WARM_RUNS = 5
FIRST_STEP = """from repgym.envs import make_game
game = make_game({game!r}, {worlds})
game.reset(0)
game.step(game.intended_actions())"""
FIRST_UPDATE = """from repgym.agents import Intended
from repgym.audit import load_scenario
from repgym.training import TrainingTask, learn
scenario = load_scenario("premium")
learn(TrainingTask("ppo", scenario.game_type, scenario.config, 1, 0, 1, Intended()))"""


def seconds(program: str, cache: str) -> float:
    return timed(["-c", program], {**os.environ, "NUMBA_CACHE_DIR": cache}).seconds


def row(label: str, program: str, threaded: str | None = None) -> list[str]:
    with tempfile.TemporaryDirectory() as cache:
        cold = figure(seconds(program, cache))
        warm = spread(np.array([seconds(program, cache) for _ in range(WARM_RUNS)]))
        return [label, cold, warm, figure(seconds(threaded, cache)) if threaded else ""]


def rows() -> Iterator[list[str]]:
    for game, worlds in {subject.game: subject.worlds for subject in SUBJECTS}.items():
        yield row(f"`{game}`", *(FIRST_STEP.format(game=game, worlds=n) for n in (1, worlds)))
    yield row("PPO's first update, on `premium`", FIRST_UPDATE)


def main() -> None:
    columns = [
        "Up to the first step of",
        "First run, seconds",
        "Later runs",
        "First run with threads",
    ]
    print_table("Start-up", columns, rows())
