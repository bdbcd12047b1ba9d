"""Time several contenders in turns, so that a busy moment on the machine slows them all alike."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numba
import numpy as np

from repgym.envs.arrays import Floats

# Does some work, and returns how much.
Contender = Callable[[], float]
Clock = Callable[[], float]

TURNS = 7
MIN_SECONDS = 0.3


def race(
    contenders: Mapping[str, Contender], turns: int = TURNS, clock: Clock = time.perf_counter
) -> dict[str, Floats]:
    """Each one's work a second in every turn, after a turn that warms it up."""
    rates = [[_rate(each, clock) for each in contenders.values()] for _ in range(1 + turns)]
    return dict(zip(contenders, np.transpose(rates[1:]), strict=True))


def _rate(contender: Contender, clock: Clock) -> float:
    work, started = 0.0, clock()
    while (elapsed := clock() - started) < MIN_SECONDS:
        work += contender()
    return work / elapsed


def figure(value: float) -> str:
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,.10g}"


def spread(values: Floats, unit: str = "") -> str:
    """The median, and the quartiles."""
    low, median, high = map(figure, np.percentile(values, (25, 50, 75)))
    return f"{median}{unit} ({low}–{high})"


def against(ratios: Floats, target: float, at_most: bool = False, unit: str = "×") -> str:
    median = np.median(ratios)
    is_met = median <= target if at_most else median >= target
    return f"{spread(ratios, unit)}{'' if is_met else ', a miss'}"


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, a row at a time."""
    print(f"## {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print(flush=True)


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = numba.get_num_threads()
    numba.set_num_threads(count)
    try:
        yield
    finally:
        numba.set_num_threads(before)
