"""The table of queries, against a dictionary."""

import numpy as np
import pytest

from repgym.envs.mechanisms import queries


@pytest.mark.parametrize(("peers", "is_whole"), [(2, True), (8, True), (30, True), (5000, False)])
@pytest.mark.filterwarnings("ignore:overflow")  # Python runs the rules, whose hash wraps around.
def test_it_holds_the_last_query_of_each_pair_as_it_grows(peers, is_whole):
    dice, table, expected = np.random.default_rng(peers), queries.empty_queries(2, peers), {}
    for step in range(1, 40):
        worlds = dice.integers(2, size=dice.integers(30))
        table = queries.with_room(table, worlds)
        readable = table._replace(queries=table.queries.view(np.recarray))
        for world in worlds.tolist():
            pair = world, *dice.integers(min(peers, 40), size=2).tolist()
            table.queries[world, queries.enter(readable, *pair)]["step"] = expected[pair] = step
    for pair in np.ndindex(2, min(peers, 40), min(peers, 40)):
        found = table.queries[pair[0], queries.find(readable, *pair)]
        assert (found["step"], found["pair"] != 0) == (expected.get(pair, 0), pair in expected)
    assert (table.queries.shape[1] == peers**2) == is_whole
    assert table.queries.shape[1] <= 12 * len(expected)
    assert not queries.emptied(table, 2, peers).queries["pair"].any()
