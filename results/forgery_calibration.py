"""Fit the parameters that Boella et al.'s lost table held, to experiments 5, 1 and 2 alone.

The result goes to forgery_calibration.json, and is the forgery game's defaults. The search repeats
from its seed, and keeps every setting that it has measured in build/, so it can resume. Delete the
result to search again.
"""

import json
import math
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numba
import numpy as np
from scipy.optimize import differential_evolution

from repgym.audit.papers.boella2009.fitted import FITTED, Below, Experiment, run
from repgym.envs.files.stored import write_whole

SEED = 2009
WORLDS = 4
GENERATIONS, SETTINGS_PER_PARAMETER = 24, 4
# Lowest, highest and first guess. Each is searched by its logarithm; whole numbers stay whole.
RANGES: dict[str, tuple[float, float, float]] = {
    "forge_rate": (0.02, 1.0, 0.99),
    "request_threshold": (10, 45, 20),
    "links_per_peer": (1, 6, 2),
    "new_files": (1, 8, 4),
    "files_in_demand": (10, 400, 200),
    "owner_share": (0.01, 0.2, 0.04),
    "goal_share": (0.1, 1.0, 0.5),
    "file_units": (4, 30, 10),
}
# A miss of this much in a share weighs as much as a factor of e^0.5 in a large reputation.
SHARE_UNIT, REPUTATION_UNIT, SMALL_REPUTATION = 0.05, 0.5, 100
RESULT = Path(__file__).with_suffix(".json")
MEASURED = Path(__file__).parents[1] / "build" / "forgery_calibration_settings.json"

Figures = dict[str, dict[str, float]]


def setting_at(point: Iterable[float]) -> dict[str, float]:
    return {
        name: round(math.exp(value)) if isinstance(low, int) else round(math.exp(value), 3)
        for (name, (low, _, _)), value in zip(RANGES.items(), point, strict=True)
    }


def measure(setting: dict[str, float]) -> Figures:
    numba.set_num_threads(1)
    found = {each.name: run({**setting, **each.parameters}, SEED, WORLDS) for each in FITTED}
    return {
        name: {metric: float(samples[-1].mean()) for metric, samples in metrics.items()}
        for name, metrics in found.items()
    }


def on_scale(metric: str, value: float) -> float:
    if metric == "inauthentic_share":
        return value / SHARE_UNIT
    return math.asinh(value / SMALL_REPUTATION) / REPUTATION_UNIT


def loss(figures: Figures, experiments: Iterable[Experiment] = FITTED) -> float:
    total = 0.0
    for each in experiments:
        for metric, target in each.figures.items():
            aim = target.bound if isinstance(target, Below) else target
            miss = on_scale(metric, figures[each.name][metric]) - on_scale(metric, aim)
            total += max(0.0, miss) ** 2 if isinstance(target, Below) else miss**2
    return total


def search() -> dict[str, Any]:
    known: dict[str, Figures] = json.loads(MEASURED.read_text()) if MEASURED.exists() else {}

    def losses(points: Any) -> list[float]:
        keys = [json.dumps(setting_at(point)) for point in points.T]
        new = sorted(set(keys) - known.keys())
        known.update(zip(new, pool.map(measure, map(json.loads, new)), strict=True))
        write_whole(MEASURED, json.dumps(known))
        print(f"{len(known)} settings; least loss {min(map(loss, known.values())):.2f}", flush=True)
        return [loss(known[key]) for key in keys]

    low, high, first_guess = np.log(list(RANGES.values())).T
    with ProcessPoolExecutor() as pool:
        found = differential_evolution(
            losses,
            list(zip(low, high, strict=True)),
            x0=first_guess,
            maxiter=GENERATIONS,
            popsize=SETTINGS_PER_PARAMETER,
            seed=SEED,
            polish=False,
            updating="deferred",
            vectorized=True,
        )
    best, guess = setting_at(found.x), setting_at(first_guess)
    return {
        "parameters": best,
        "loss": found.fun,
        "figures": known[json.dumps(best)],
        "loss_of_first_guess": loss(known[json.dumps(guess)]),
        "settings_measured": len(known),
    }


def main() -> None:
    if not RESULT.exists():
        write_whole(RESULT, json.dumps(search(), indent=1) + "\n")
    print(json.dumps(json.loads(RESULT.read_text())))


if __name__ == "__main__":
    main()
