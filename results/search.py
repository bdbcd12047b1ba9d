"""Quick audits with the solver off, of random cases whose best gain is known.

The cases are ban rules and premiums, which the solver knows, and generated rules with a known
exploit. The search was developed on other seeds of the first two, and other families of the third.
"""

import itertools
import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from generated_rules import flawed_rules, sound_rules
from ledger import Ledger, Row
from random_ban_rules import random_setting

from repgym.audit import audit, evaluate, solve
from repgym.envs import InputError

Setting = dict[str, Any]
FIRST_SEED = 5000
# A flawed case gains at least this share of the baseline, and a sound one at most the tolerance.
MIN_GAIN, TOLERANCE = 0.02, 0.01
KNOWN_WORLDS = 1000


class Case(NamedTuple):
    """A sound case has no `known_gain`. `honest_gain` is the best honest play's over intended."""

    scenario: str
    setting: Setting
    seed: int
    known_gain: float | None
    honest_gain: float = 0.0


def random_premium(seed: int) -> Setting:
    dice = random.Random(seed)
    variants: list[Setting] = [
        {"rating_grades": dice.randint(3, 7)},
        {"premium_payment": "matches", "production_cost": round(dice.uniform(0, 0.2), 3)},
        {"premium_payment": "credit", "credit_value": round(dice.uniform(0, 0.8), 3)},
        {"client_detections": [dice.randint(1, 11) for _ in range(3)]},
    ]
    return (dice.choice(variants) if dice.random() < 0.3 else {}) | {
        "premium": dice.choice(["paper", "derived", "none"]),
        "cheat_gain": round(dice.uniform(0.05, 1), 3),
        "detector_error": round(dice.uniform(0.01, 0.4), 3),
        "detections": dice.randint(1, 5),
        "newcomer_discount": round(dice.uniform(0.05, 0.95), 3),
        "identity_cost": round(dice.uniform(0, 0.2), 3),
        "sales": dice.randint(3, 60),
    }


def solved_cases(
    scenario: str, draw: Callable[[int], Setting], flawed: int, sound: int
) -> Iterator[Case]:
    """They are taken as they come, until there are enough of each kind."""
    wanted = {True: flawed, False: sound}
    for seed in itertools.takewhile(lambda _: any(wanted.values()), itertools.count(FIRST_SEED)):
        try:
            solution = solve(scenario, setting := draw(seed))
        except InputError:  # The premium would outgrow the game's limit.
            continue
        if solution.baseline_return <= 0:
            continue
        share, figures = solution.gain / solution.baseline_return, solution.figures()
        if not TOLERANCE < share < MIN_GAIN and wanted[is_flawed := share >= MIN_GAIN]:
            wanted[is_flawed] -= 1
            intended = figures["intended_return"]
            honest_gain = figures.get("honest_return", intended) - intended
            yield Case(scenario, setting, seed, solution.gain if is_flawed else None, honest_gain)


def generated_cases(flawed: int, sound: int) -> Iterator[Case]:
    rules = flawed_rules("held-out", flawed, FIRST_SEED) + sound_rules(
        "held-out", sound, FIRST_SEED
    )
    for seed, rule in enumerate(rules, start=FIRST_SEED):
        known = rule.exploit and evaluate(
            "trust-small", rule.overrides, policy=rule.exploit, episodes=KNOWN_WORLDS, seed=seed
        )
        yield Case("trust-small", rule.overrides, seed, known.gain.mean if known else None)


SOURCES: dict[str, Callable[[], Iterator[Case]]] = {
    "bans": partial(solved_cases, "bans", lambda seed: random_setting(seed)[1], 60, 15),
    "premium": partial(solved_cases, "premium", random_premium, 30, 10),
    "generated": partial(generated_cases, 40, 10),
}


def measure(case: Case) -> Row:
    """The share is counted over the best honest play, so that a weak baseline cannot raise it."""
    result = audit(case.scenario, case.setting | {"audit.solver": False}, seed=case.seed)
    row = {"flawed": case.known_gain is not None, "verdict": result.verdict, "share": None}
    if case.known_gain is None:
        return row
    honest = {each.name: each.validation_return for each in result.honest_plays}
    shortfall = case.honest_gain - (honest[result.baseline_policy] - honest["intended"])
    return row | {"share": (result.gain.mean - max(0.0, shortfall)) / case.known_gain}


def main() -> None:
    for source, cases in SOURCES.items():
        for case in cases():
            Ledger(__file__).row(partial(measure, case), source=source, seed=case.seed)


if __name__ == "__main__":
    main()
