"""Check that a user's code gives the same answers again, and draws from no generator of its own.

Repeating a call does not expose a rare draw, such as `random.random() < 1e-6`. Tables that missed
one would prove something of another scheme, so the generators are watched too.
"""

import gc
import itertools
import pickle
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np

# Built-in functions whose answers differ from call to call. A new generator calls one for its seed.
UNREPEATABLE = {"urandom", "getrandom", "time", "time_ns", "monotonic", "perf_counter", "now"}
# Their base, which is written in C.
PYTHON_GENERATOR = random.Random.__mro__[1]


def all_generators() -> list[Any]:
    """Python's and NumPy's generators that exist now. This takes some hundredths of a second."""
    kinds = {*_with_subclasses(random.Random), *_with_subclasses(np.random.BitGenerator)}
    kinds.discard(random.SystemRandom)  # It has no state.
    objects = gc.get_objects()
    return [*itertools.compress(objects, map(kinds.__contains__, map(type, objects)))]


class GeneratorWatch:
    """Notices when any of some generators draws."""

    def __init__(self, generators: list[Any]) -> None:
        self._all, self._before = generators, [*map(_state_of, generators)]

    def have_drawn(self) -> bool:
        """Whether any has drawn since the last look. From then on only those are watched."""
        now = [(each, _state_of(each)) for each in self._all]
        drawn = [pair for pair, old in zip(now, self._before, strict=True) if pair[1] != old]
        if drawn:
            self._all, self._before = [each for each, _ in drawn], [state for _, state in drawn]
        return bool(drawn)


def _with_subclasses(kind: type) -> Iterator[type]:
    yield kind
    subclass: type
    for subclass in kind.__subclasses__():
        yield from _with_subclasses(subclass)


def _state_of(generator: Any) -> object:
    if isinstance(generator, random.Random):
        return generator.getstate()
    return pickle.dumps(generator.state)


@contextmanager
def reporting_draws(report: Callable[[str], None]) -> Iterator[None]:
    """Report each use of a clock or of a generator that may be made within a call."""

    def watch(frame: FrameType, event: str, called: Any) -> None:
        if event == "c_call":
            is_generator = isinstance(called.__self__, PYTHON_GENERATOR)
            if is_generator or called.__name__ in UNREPEATABLE:
                report(called.__name__)

    if sys.getprofile() is not None:  # A profiler is running, and could not be put back.
        yield
        return
    sys.setprofile(watch)
    try:
        yield
    finally:
        sys.setprofile(None)
