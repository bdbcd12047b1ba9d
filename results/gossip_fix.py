"""What `tune` finds for the model behind CVE-2022-47547, and who is pruned before and after.

Name some sizes to run only those. Runs go to runs/results/, where an interrupted one is finished.
"""

import sys
from functools import partial
from typing import Any

from fixes import AUDIT_FIELDS, RUNS, SEED
from ledger import Ledger, Row, rounded, stored

from repgym.agents.gossip import attacks
from repgym.audit import evaluate, load_scenario, tune
from repgym.cli.bars import Bars

# The game's size, the most settings to try, and the most rounds of the arms race.
SIZES = {
    "small": ({"peers": 30, "links_per_peer": 6, "audit.learners": "rules"}, 80, 2),
    "whole": ({}, 200, 4),
}
# The usual limit would accept a setting under which a tenth of an honest peer's links graylist it.
SPARE_HONEST_PEERS = {"audit.honest_limit": 0.001}
SCRIPTS = ("withhold-block", "withhold-aggregate", "withhold-subnet_1", "forward-90", "forward-50")
METRICS = ("masked_links", "honest_pruned", "honest_graylisted", "honest_delivery")
EPISODES = 64


def scripts_against(keys: dict[str, Any]) -> Row:
    """Each script's gain and metrics, and those of honest play, on worlds that tune never saw."""
    scenario, row = load_scenario("gossip-cve", keys, seed=SEED + 1), {}
    for script in (each for each in attacks(scenario.config) if each.name in SCRIPTS):
        found = evaluate(scenario, policy=script, episodes=EPISODES)
        metrics = {name: found.metrics[name] for name in METRICS if name in found.metrics}
        row[script.name] = stored({"gain": found.gain} | metrics)
    honest = evaluate(scenario, policy="intended", episodes=EPISODES)
    metrics = {name: honest.metrics[name] for name in METRICS[1:]}
    return row | {"intended": stored({"return": honest.baseline} | metrics)}


def measure(size: str) -> Row:
    own, trials, max_rounds = SIZES[size]
    keys = own | SPARE_HONEST_PEERS
    options = {"trials": trials, "max_rounds": max_rounds, "seed": SEED, "progress": Bars()}
    result = tune("gossip-cve", None, keys, **options, out=RUNS / f"fix-gossip-cve-{size}")
    row = result.model_dump(include={"command", "search", "why_no_fix", "worse"})
    row |= {"is_fixed": result.is_fixed, "trials": len(result.trials) - 1}
    for side, trial in {"start": result.start, "best": result.best}.items():
        row[side] = trial.model_dump(include=AUDIT_FIELDS)
        row[side]["scripts"] = scripts_against(keys | trial.parameters)
    return rounded(row | {"headline": result.headline})


def main() -> None:
    for size in sys.argv[1:] or SIZES:
        row = Ledger(__file__).row(partial(measure, size), size=size)
        print(f"{size}: {row['headline']}", flush=True)


if __name__ == "__main__":
    main()
