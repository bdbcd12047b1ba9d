"""Where a step's time goes, on one thread. The profiler slows Python's calls, and not kernels."""

import cProfile
import pstats
from collections.abc import Iterator
from pathlib import Path

import parallel_api
from racing import Contender, figure, print_table, race, threads
from subjects import SUBJECTS, episodes_of

from repgym.envs.adapters.pettingzoo_envs import ParallelGame

SHOWN = 4


def row(label: str, contender: Contender) -> list[str]:
    nanoseconds = 1e9 / race({label: contender}, turns=3)[label].max()
    with cProfile.Profile() as profile:
        race({label: contender}, turns=1)
    own = {
        f"{Path(file).stem}.{name}" if file != "~" else name.strip("<>"): spent
        for (file, _, name), (_, _, spent, *_) in pstats.Stats(profile).stats.items()
    }
    largest = sorted(own, key=own.get, reverse=True)[:SHOWN]
    shares = (f"`{name}` {own[name] / sum(own.values()):.0%}" for name in largest)
    return [label, figure(nanoseconds), ", ".join(shares)]


def rows() -> Iterator[list[str]]:
    for subject in SUBJECTS:
        yield row(f"A batch of {subject.label}", episodes_of(subject.make()))
    for game in ("premium", "timing"):
        yield row(f"PettingZoo's `{game}`", parallel_api.episodes_of(ParallelGame(game)))


def main() -> None:
    with threads(1):
        print_table("Profiles", ["Stepping", "ns an agent-step", "Largest shares"], rows())
