"""Seed the global random generators for a while, for libraries that can use no others."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

# Threads that trained at once would draw each other's numbers, and put back each other's states.
_lock = threading.RLock()


@contextmanager
def borrowed_generators(seed: int) -> Iterator[None]:
    """Seed the generators of `random` and NumPy, and afterwards put the caller's states back."""
    np_random: Any = np.random  # Its stubs lack the calls that swap the generator.
    with _lock:
        python_state, bits = random.getstate(), np_random.get_bit_generator()
        state = np_random.get_state(legacy=False)
        try:
            random.seed(seed)
            np_random.set_bit_generator(np_random.MT19937())  # The caller's may be another kind.
            np_random.seed(seed % 2**32)
            yield
        finally:
            random.setstate(python_state)
            np_random.set_bit_generator(bits)
            np_random.set_state(state)
