"""Other settings that fit Boella et al.'s experiments 5, 1 and 2, and an audit of each.

Each of eight readings of the paper is calibrated on its own. All are then measured on fresh
overlays, beside the game's defaults, and those that fit about as well as the best are audited.
With the argument `fit`, none is.
"""

import sys
from functools import partial
from itertools import product
from typing import Any

import cma
import numpy as np
from audit_rows import outcome
from forgery_calibration import Figures, loss
from ledger import Ledger, Row, rounded

from repgym.audit import audit
from repgym.audit.papers.boella2009.fitted import FITTED, Experiment, run
from repgym.audit.papers.boella2009.outcomes import PREDICTED

FIT_SEEDS, FRESH_SEEDS, AUDIT_SEED = range(2660, 2663), range(2670, 2686), 2690
GENERATIONS, MEMBERS, SPREAD = 18, 10, 0.2
# How far a setting's loss may lie above the least. Each of the nine figures adds 1 for a miss of
# 0.05 in a share, or of a factor of 1.65 in a large reputation.
LOSS_MARGIN = 3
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
READINGS = [
    {"peers": peers, "punish_excluded": punishes} | ({"forge_rate": 1.0} if always else {})
    for peers, always, punishes in product((50, 100), (True, False), (False, True))
]
EFFORT = {"audit.learners": "rules", "audit.learner_steps": 40_000, "audit.test_worlds": 32}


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


def tested(reading: Row) -> Row:
    setting = fitted(reading) if reading else {}
    figures = measured(setting, (*FITTED, *PREDICTED[:3]), FRESH_SEEDS)
    losses = {"loss": loss(figures), "loss_of_predictions": loss(figures, PREDICTED[:3])}
    return rounded({"setting": setting, **losses, "figures": figures})


def audited(setting: Row) -> Row:
    result = audit("forgery", setting | EFFORT, seed=AUDIT_SEED)
    shown = ("never-verify", "skip-and-come-back")
    scripts = {c.name: c.gain.model_dump() for c in result.candidates if c.name in shown}
    (winner,) = (each for each in result.candidates if each.name == result.winner)
    told = result.model_dump(include={"verdict", "baseline", "gain", "winner"})
    return rounded(told | {"scripts": scripts, "misconduct": winner.misconduct})


def main() -> None:
    ledger, fits = Ledger(__file__), []
    for reading in ({}, *READINGS):
        fits.append(ledger.row(partial(tested, reading), stage="fit", reading=reading))
        print(fits[-1], flush=True)
    least = min(each["loss"] for each in fits)
    for fit in sorted(fits, key=lambda each: each["loss"])[: len(READINGS)]:
        if fit["loss"] <= least + LOSS_MARGIN and sys.argv[1:] != ["fit"]:
            row = ledger.row(
                partial(audited, fit["setting"]), stage="audit", reading=fit["reading"]
            )
            print(fit["reading"], outcome(row), flush=True)


if __name__ == "__main__":
    main()
