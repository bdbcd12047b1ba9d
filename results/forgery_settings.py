"""Fit the scenario `forgery-always-forging` to Boella et al.'s experiments 5, 1 and 2.

It prints the setting. That is part of the game, so run this only to check it.
"""

from typing import Any

import cma
import numpy as np
from forgery_calibration import Figures, loss
from ledger import Row

from repgym.audit.papers.boella2009.fitted import FITTED, Experiment, run

FIT_SEEDS = range(2660, 2663)
GENERATIONS, MEMBERS, SPREAD = 18, 10, 0.2
# Lowest, highest and first guess, searched by their logarithms. Whole numbers stay whole.
RANGES: dict[str, tuple[float, float, float]] = {
    "forge_rate": (0.02, 1.0, 0.15),
    "request_threshold": (10, 45, 20),
    "links_per_peer": (1, 5, 2),
    "new_files": (1, 4, 2),
    "files_in_demand": (10, 1000, 200),
    "owner_share": (0.01, 0.4, 0.06),
    "goal_share": (0.1, 1.0, 0.5),
    "file_units": (3, 30, 8),
    "queue_turns": (1, 21, 5),  # One more than the parameter, which may be 0.
}
# Of eight readings of the paper, this one fits best.
READING = {"peers": 100, "punish_excluded": True, "forge_rate": 1.0}


def measured(setting: Row, experiments: tuple[Experiment, ...], seeds: range) -> Figures:
    """Means over runs, each on its own overlay."""
    runs = {e.name: [run(setting | dict(e.parameters), s) for s in seeds] for e in experiments}
    return {
        name: {metric: float(np.mean([r[metric][-1] for r in found])) for metric in found[0]}
        for name, found in runs.items()
    }


def fitted(reading: Row) -> Row:
    free = {key: each for key, each in RANGES.items() if key not in reading}
    low, high, guess = np.log([*free.values()]).T

    def setting_at(point: Any) -> Row:
        values = zip(free.items(), np.exp(low + point * (high - low)).tolist(), strict=True)
        found = {k: round(v, None if isinstance(r[0], int) else 3) for (k, r), v in values}
        return reading | found | {"queue_turns": found["queue_turns"] - 1}

    options = {"bounds": [0, 1], "popsize": MEMBERS, "seed": FIT_SEEDS[0], "verbose": -9}
    search = cma.CMAEvolutionStrategy((guess - low) / (high - low), SPREAD, options)
    for _ in range(GENERATIONS):
        points = search.ask()
        search.tell(points, [loss(measured(setting_at(p), FITTED, FIT_SEEDS)) for p in points])
    return setting_at(search.result.xbest)


if __name__ == "__main__":
    print(fitted(READING))
