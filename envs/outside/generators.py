"""The global random generators of Python and NumPy, which a model may draw from."""

import pickle
import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

# NumPy's stubs lack the calls that swap its global generator.
NUMPY: Any = np.random


@contextmanager
def global_generators_kept() -> Iterator[None]:
    plain, bits = random.getstate(), NUMPY.get_bit_generator()
    state = NUMPY.get_state(legacy=False)
    try:
        yield
    finally:
        random.setstate(plain)
        NUMPY.set_bit_generator(bits)
        NUMPY.set_state(state)


def generator_states() -> dict[str, object]:
    return {"random": random.getstate(), "numpy": pickle.dumps(NUMPY.get_state(legacy=False))}


def drawn_since(states: Mapping[str, object]) -> tuple[str, ...]:
    """The names of the generators that are no longer in those states."""
    return tuple(name for name, state in generator_states().items() if state != states[name])
