"""The compiled passes over the rows of a call to a mechanism."""

import numpy as np
import pytest

from repgym.envs.mechanisms.compiled import are_below, are_ratings, runs_of

# Long enough for a vectorised loop and its remainder.
LENGTH = 37


@pytest.mark.parametrize(
    ("world", "starts", "size"),
    [
        ([0, 0, 1, 2, 2, 2, 3, 3], [0, 2, 3, 6, 8], (4, 2)),
        ([1, 1, 3], [0, 0, 2, 2, 3], (4, 0)),
        ([0, 0], [0, 2, 2, 2, 2], (4, 0)),
        ([], [0, 0, 0, 0, 0], (4, 0)),
    ],
)
def test_rows_in_order_give_each_world_a_run(world, starts, size):
    runs = runs_of(np.array(world, dtype=np.int64), 4)
    assert (runs.starts.tolist(), runs.size) == (starts, size)


@pytest.mark.parametrize("world", [[1, 0], [0, 1, 0], [0, 3, 2], [0, 1, 2, 3, 3, 2]])
def test_rows_out_of_order_are_one_run(world):
    runs = runs_of(np.array(world), 4)
    assert (runs.starts.tolist(), runs.size) == ([0, len(world)], (1, len(world)))


@pytest.mark.parametrize("stray", [-1, 5, -(2**63)])
def test_one_stray_index_is_found_wherever_it_is(stray):
    column = np.arange(LENGTH) % 5
    assert are_below(column, 5)
    assert not any(are_below(np.insert(column, place, stray), 5) for place in range(LENGTH + 1))


@pytest.mark.parametrize("stray", [-1e-300, np.nextafter(1, 2), np.nan, np.inf])
def test_one_stray_rating_is_found_wherever_it_is(stray):
    values = np.linspace(0, 1, LENGTH)
    assert are_ratings(values)
    assert not any(are_ratings(np.insert(values, place, stray)) for place in range(LENGTH + 1))
