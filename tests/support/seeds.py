"""Seeds for a property test that is too long for `make test` as a whole."""

import pytest


def seeds(count, quick):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(count)]
