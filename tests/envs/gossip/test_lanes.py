"""Each operation on lanes compiles to what its NumPy definition says."""

import numpy as np

from repgym.envs.core import compiled
from repgym.envs.gossip import lanes
from repgym.envs.gossip.lanes import LANES, NEVER
from support.splitmix import sub


def every_operation(rows, chosen, key, results, sets):
    one, other = lanes.load(rows, 0), lanes.load(rows, 1)
    lanes.store(results, 0, lanes.plus(one, other))
    lanes.store(results, 1, lanes.earliest(one, other))
    lanes.store(results, 2, lanes.share_of(one, other))
    lanes.store(results, 3, lanes.where(chosen, one, lanes.same(NEVER)))
    lanes.store(results, 4, lanes.draws(key))
    sets[0], sets[1] = lanes.below(one, other), lanes.count(chosen)
    sets[2], sets[3] = lanes.with_chance(one, 0.25), lanes.first_lanes(lanes.count(chosen))


def as_set(flags):
    return sum(1 << lane for lane, flag in enumerate(flags) if flag)


def test_compiled_or_not_the_operations_do_what_plain_integers_do():
    generator, fast = np.random.default_rng(0), compiled(every_operation)
    for trial in range(30):
        rows = generator.choice(
            [0, 1, 500, 40_000, NEVER, *generator.integers(NEVER, size=9)], (2, LANES)
        )
        pairs, flags = rows.T.tolist(), generator.random(LANES) < trial / 29
        chosen, key = np.uint64(as_set(flags)).view(np.int64), generator.integers(2**64, dtype="u8")
        expected = [
            [min(NEVER, a + b) for a, b in pairs],
            [min(a, b) for a, b in pairs],
            [a * b // 2**16 for a, b in pairs],
            [a if flag else NEVER for (a, _), flag in zip(pairs, flags, strict=True)],
            [sub(int(key), lane // 4) >> 16 * (lane % 4) & NEVER for lane in range(LANES)],
        ]
        size = int(flags.sum())
        less, likely = as_set(a < b for a, b in pairs), as_set(a < 2**14 for a, _ in pairs)
        for function in (every_operation, fast):
            results, sets = np.zeros((5, LANES), dtype=np.uint16), np.zeros(4, dtype=np.int64)
            function(rows.astype(np.uint16), chosen, key, results, sets)
            assert results.tolist() == expected
            assert sets.view(np.uint64).tolist() == [less, size, likely, 2**size - 1]
