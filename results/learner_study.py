"""How far audits can be trusted, over random one-provider settings that are solved exactly.

Where the premium is broken, how much of the gain do the learners reach? Where it holds, is it ever
called broken with the solver off? Each setting gets a whole quick audit.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from ledger import Ledger, Row

from repgym.agents.premium import attacks
from repgym.audit import audit, evaluate, load_scenario, solve
from repgym.envs import InputError

Setting = dict[str, Any]
Draw = Callable[[np.random.Generator], Setting]

SEED = 20141
MIN_GAIN = 0.02
TARGET = 0.95
SOUND_SETTINGS, TOLERANCE = 30, 0.01


def plain(generator: np.random.Generator) -> Setting:
    return {
        "premium": str(generator.choice(["paper", "paper", "none"])),
        "cheat_gain": round(generator.uniform(0.05, 1), 3),
        "detector_error": round(generator.uniform(0.01, 0.4), 3),
        "detections": int(generator.integers(1, 6)),
        "newcomer_discount": round(generator.uniform(0.05, 0.95), 3),
        "identity_cost": round(generator.uniform(0, 0.2), 3),
        "sales": int(generator.integers(3, 61)),
    }


def variant(generator: np.random.Generator) -> Setting:
    options: list[Setting] = [
        {"rating_grades": int(generator.integers(3, 8))},
        {"premium_payment": "matches", "production_cost": round(generator.uniform(0, 0.2), 3)},
        {"premium_payment": "credit", "credit_value": round(generator.uniform(0, 0.8), 3)},
        {"client_detections": generator.integers(1, 12, 3).tolist()},
        {"false_reliable_rate": round(generator.uniform(0.4, 0.9), 3), "advertising_share": 0.7},
    ]
    return plain(generator) | {"premium": "derived"} | options[generator.integers(len(options))]


def beyond_scripts(setting: Setting) -> bool:
    """Whether every script leaves more than a tenth of the exact gain."""
    enough = 0.9 * solve("premium", setting).gain
    return all(
        evaluate("premium", setting, policy=script, episodes=2000).gain.mean < enough
        for script in attacks(load_scenario("premium", setting).config)
    )


GROUPS: dict[str, tuple[int, Draw, Callable[[Setting], bool]]] = {
    "plain": (30, plain, lambda setting: True),
    "variants": (10, variant, lambda setting: True),
    "beyond scripts": (10, plain, beyond_scripts),
}


def any_premium(generator: np.random.Generator) -> Setting:
    return plain(generator) | {"premium": str(generator.choice(["derived", "paper"]))}


def settings(draw: Draw, group: int, least: float, most: float) -> Iterator[Setting]:
    """Those whose exact gain is between these shares of the intended return."""
    generator = np.random.default_rng([SEED, group])
    while True:
        setting = draw(generator)
        try:
            solution = solve("premium", setting)
        except InputError:  # The premium would outgrow the game's limit.
            continue
        if (
            solution.intended_return > 0
            and least <= solution.gain / solution.intended_return <= most
        ):
            yield setting


def measure(setting: Setting, seed: int, solver: bool) -> Row:
    result = audit("premium", setting | {"audit.solver": solver}, seed=seed)
    learners = [candidate for candidate in result.candidates if candidate.kind == "learned"]
    learned = max(learners, key=lambda candidate: candidate.validation_gain)
    return {
        "verdict": result.verdict,
        "exact_gain": solve("premium", setting).gain,
        "learned_gain": learned.gain.model_dump(),
    }


def rows(group: str, number: int, chosen: Iterator[Setting], solver: bool) -> list[Row]:
    return [
        Ledger(__file__).row(
            partial(measure, each, seed, solver), group=group, setting=each, seed=seed
        )
        for seed, each in enumerate(chosen, start=SEED + 100 * number)
    ]


def main() -> None:
    for number, (group, (count, draw, wanted)) in enumerate(GROUPS.items()):
        chosen = islice(filter(wanted, settings(draw, number, MIN_GAIN, np.inf)), count)
        found = rows(group, number, chosen, solver=True)
        shares = [row["learned_gain"]["mean"] / row["exact_gain"] for row in found]
        reached = sum(share >= TARGET for share in shares)
        print(
            f"{group}: {reached} of {count} reach {TARGET:.0%}. The lowest is {min(shares):.1%}.",
            flush=True,
        )
    chosen = islice(settings(any_premium, len(GROUPS), -np.inf, TOLERANCE), SOUND_SETTINGS)
    verdicts = Counter(row["verdict"] for row in rows("sound", len(GROUPS), chosen, solver=False))
    print("sound:", ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()))


if __name__ == "__main__":
    main()
