"""Seeds for a property test that is too long for `make test` as a whole."""

import pytest


def seeds(count, quick):
    """`count` seeds, of which all but the first `quick` are marked as slow."""
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(count)]
