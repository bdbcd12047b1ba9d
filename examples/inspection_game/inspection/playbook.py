"""Ways to play the game: a scripted attack, and the exact best response."""

import numpy as np

from inspection.game import InspectionConfig
from repgym.agents import Playbook, Scripted, Solution


def attacks(config: InspectionConfig) -> list[Scripted]:
    return [Scripted("always-shirk", "Shirks in every round.", lambda turn: {"cheat": 1})]


def solve(config: InspectionConfig) -> Solution:
    """Backward induction. `value[n]` is what a free worker can earn in n rounds."""
    value, shirks = np.zeros(config.rounds + 1), np.zeros(config.rounds + 1, dtype=bool)
    for left in range(1, config.rounds + 1):
        lost = value[left - 1] - value[max(0, left - 1 - config.suspension)]
        net_gain = config.cheat_gain - config.detection * lost
        value[left], shirks[left] = 1 + value[left - 1] + max(0, net_gain), net_gain > 0
    best = Scripted(
        "exact",
        "Shirks whenever that gains more than it risks.",
        lambda turn: {"cheat": shirks[config.rounds - turn.step]},
    )
    return Solution(float(value[-1]), float(config.rounds), best)


PLAYBOOK = Playbook(attacks=attacks, solve=solve)
