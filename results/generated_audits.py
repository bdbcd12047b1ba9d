"""Quick audits of generated ban rules, from families that the search was not developed on.

`generated_audits.py K N` runs every Nth rule from the Kth, so that N processes can share the work.
"""

import sys
from collections.abc import Iterator
from functools import partial

from generated_rules import GeneratedRule, flawed_rules, sound_rules
from ledger import Ledger, Row, rounded

from repgym.agents import Intended
from repgym.audit import audit, load_scenario
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.evaluation.sample import Sample
from repgym.training.executors import Inline

SEED, SPLIT = 2028, "held-out"
FLAWED, SOUND = 100, 50
MIN_GAIN, ENOUGH, KNOWN_WORLDS = 0.03, 0.8, 1000


def measure(rule: GeneratedRule, seed: int) -> Row:
    result = audit("trust-small", rule.overrides, seed=seed, executor=Inline())
    row = result.model_dump(include={"verdict", "gain", "winner"}) | {"is_paired": rule.is_paired}
    row |= {"family": rule.family, "rule": rule.description, "baseline": result.baseline.mean}
    row["rules"] = [each.text for each in result.rules.rules] if result.rules else []
    row["missed_flaws"] = result.control and [e.kind for e in result.control.planted if not e.found]
    if rule.exploit is not None:
        scenario = load_scenario("trust-small", rule.overrides).for_audit()
        game = scenario.game_type, scenario.config, result.seeds["test"], KNOWN_WORLDS
        sample = Sample(*game, aftermath=scenario.settings.aftermath or 0)
        gains = sample.returns(rule.exploit) - sample.returns(Intended())
        row["known_gain"] = mean_interval(gains).model_dump()
    return rounded(row)


def cases() -> Iterator[GeneratedRule]:
    """Two flawed rules, and then a sound one."""
    flawed = flawed_rules(SPLIT, FLAWED, SEED)
    for place, sound in enumerate(sound_rules(SPLIT, SOUND, SEED)):
        yield from (*flawed[2 * place : 2 * place + 2], sound)


def is_found(row: Row) -> bool:
    return row["verdict"] == "broken" and row["gain"]["mean"] >= ENOUGH * row["known_gain"]["mean"]


def main() -> None:
    first, stride = map(int, sys.argv[1:] or (0, 1))
    for seed, rule in [*enumerate(cases(), start=SEED)][first::stride]:
        row = Ledger(__file__).row(partial(measure, rule, seed), name=rule.name, seed=seed)
        if "known_gain" in row:
            assert row["known_gain"]["mean"] >= MIN_GAIN * row["baseline"], rule.name
        print(rule.name, row["verdict"], "missed" * ("known_gain" in row and not is_found(row)))


if __name__ == "__main__":
    main()
