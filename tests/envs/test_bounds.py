"""The compiled check of actions, which reads them in blocks."""

import numpy as np
import pytest

from repgym.envs import Head, InputError, Layout
from repgym.envs.core.layout import BLOCK

SIZES = (2, 7, 1)
LAYOUT = Layout((), tuple(Head(f"head_{size}", ("",) * size) for size in SIZES))


@pytest.mark.parametrize("rows", [0, 1, BLOCK - 1, BLOCK, BLOCK + 1, 2 * BLOCK + 5])
def test_one_option_out_of_range_is_found_wherever_it_is(rows):
    highest = np.tile(SIZES, (rows, 1)) - 1
    for allowed in (highest, np.zeros_like(highest)):
        assert np.array_equal(LAYOUT.checked_actions(allowed, (rows,)), allowed)
    for place, option in np.ndenumerate(highest):
        for wrong in (-1, option + 1, -(2**63), 2**63 - 1):
            actions = highest.copy()
            actions[place] = wrong
            with pytest.raises(InputError, match=LAYOUT.head_names[place[1]]):
                LAYOUT.checked_actions(actions, (rows,))
