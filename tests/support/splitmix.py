"""The games' random draws in plain integers.

World w's key is item w of `SeedSequence(seed).generate_state(worlds, uint64)`. Its episode e has
the key E = `sub(world key, e)`. The set-up draws by `sub(E, 0)`, and round t by `sub(E, t + 1)`.
"""

import numpy as np

WORD = 2**64
GOLDEN_GAMMA = 0x9E3779B97F4A7C15


def sub(key: int, index: int) -> int:
    """Output `index`, counted from 0, of SplitMix64 with state `key`."""
    mixed = (key + (index + 1) * GOLDEN_GAMMA) % WORD
    mixed = (mixed ^ (mixed >> 30)) * 0xBF58476D1CE4E5B9 % WORD
    mixed = (mixed ^ (mixed >> 27)) * 0x94D049BB133111EB % WORD
    return mixed ^ (mixed >> 31)


def draw(key: int, index: int) -> float:
    """A uniform number in [0, 1)."""
    return (sub(key, index) >> 11) / 2**53


def episode_keys(seed: int, worlds: int, episode: int) -> list[int]:
    """Each world's key for an episode, which is counted from 0 at the last seeding."""
    world_keys = np.random.SeedSequence(seed).generate_state(worlds, np.uint64)
    return [sub(int(key), episode) for key in world_keys]
