"""Quick audits of random ban rules with the solver off, against what the solver then says.

`ban_search.py K N` runs every Nth rule from the Kth, so that N processes can share the work. The
search was developed on the rules numbered below 1,000.
"""

import itertools
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

from ledger import Ledger, Row, rounded
from random_ban_rules import random_setting

from repgym.audit import audit, load_scenario, solve
from repgym.audit.scenario.budget import plan_effort
from repgym.training.executors import Inline

FIRST, FLAWED, SOUND = 1000, 200, 40
MIN_GAIN, TOLERANCE, ENOUGH = 0.02, 0.01, 0.9


def cases(first: int = FIRST) -> Iterator[tuple[int, bool]]:
    """Each rule's number, and whether it is flawed. They are taken as they come."""
    wanted = {True: FLAWED, False: SOUND}
    for number in itertools.takewhile(lambda _: any(wanted.values()), itertools.count(first)):
        solution = solve("bans", random_setting(number)[1])
        share = solution.gain / solution.baseline_return
        if not TOLERANCE < share < MIN_GAIN and wanted[is_flawed := share >= MIN_GAIN]:
            wanted[is_flawed] -= 1
            yield number, is_flawed


def audited(number: int, effort: dict[str, Any]) -> Row:
    """`honest_shortfall` is what the baseline earns below the best honest play."""
    family, setting = random_setting(number)
    off = {"audit.solver": False}
    result = audit("bans", setting | off | effort, seed=number, executor=Inline())
    exact = solve("bans", setting).figures()
    honest = {each.name: each.validation_return for each in result.honest_plays}
    edge = honest[result.baseline_policy] - honest["intended"]
    shortfall = exact["honest_return"] - exact["intended_return"] - edge
    row = result.model_dump(include={"verdict", "gain", "winner"}) | {"with_ppo": not effort}
    row |= {"family": family, "exact_gain": exact["gain"], "honest_shortfall": max(0, shortfall)}
    return rounded(row)


def rules_alone(number: int) -> Row:
    """The quick audit's own rule search, with its own seed and steps."""
    scenario = load_scenario("bans", random_setting(number)[1])
    steps = plan_effort(scenario.settings, scenario.config, True).learner_steps
    return audited(number, {"audit.learners": "rules", "audit.learner_steps": steps})


def share_found(row: Row) -> float:
    """Of the exact gain, over the best honest play and not over the audit's baseline."""
    return float((row["gain"]["mean"] - row["honest_shortfall"]) / row["exact_gain"])


def is_found(row: Row) -> bool:
    return row["verdict"] == "broken" and share_found(row) >= ENOUGH


def measure(number: int, is_flawed: bool) -> Row:
    """PPO only adds candidates, so a flawed rule needs it only if the rule search misses."""
    if is_flawed and is_found(row := rules_alone(number)):
        return row
    return audited(number, {})


def main() -> None:
    first, stride = map(int, sys.argv[1:] or (0, 1))
    for number, is_flawed in [*cases()][first::stride]:
        key = {"number": number, "flawed": is_flawed}
        row = Ledger(__file__).row(partial(measure, number, is_flawed), **key)
        print(number, row["verdict"], "missed" * (is_flawed and not is_found(row)), flush=True)


if __name__ == "__main__":
    main()
