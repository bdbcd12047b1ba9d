"""What `tune` finds for the model behind CVE-2022-47547, and who is pruned before and after."""

from typing import Any

from fixes import AUDIT_FIELDS, SEED
from ledger import RUNS, Row, stored

from repgym.agents.gossip import attacks
from repgym.audit import evaluate, load_scenario, tune

# It tunes a small network against the rule search. The scripts then replay the usual 100 peers.
SMALL = {"peers": 30, "links_per_peer": 6, "audit.learners": "rules"}
TRIALS, MAX_ROUNDS = 48, 2
# Of the keys that `tune` searches by default, those that decide what withholding costs.
KEYS = ("mesh_message_deliveries_weight", "gossip_threshold")
# The usual limit would accept a setting under which a tenth of an honest peer's links graylist it.
SPARE_HONEST_PEERS = {"audit.honest_limit": 0.001}
SCRIPTS = ("withhold-block", "withhold-aggregate", "withhold-subnet_1", "forward-90")
METRICS = ("masked_links", "honest_pruned", "honest_graylisted", "honest_delivery")
EPISODES = 32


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


def measure() -> Row:
    levers = load_scenario("gossip-cve").config.levers()
    search = {key: each for key, each in levers.items() if key.endswith(KEYS)}
    options = {"trials": TRIALS, "max_rounds": MAX_ROUNDS, "seed": SEED}
    overrides = SMALL | SPARE_HONEST_PEERS
    result = tune("gossip-cve", search, overrides, **options, out=RUNS / "fix-gossip-cve")
    row = result.model_dump(include={"command", "search", "why_no_fix", "worse", "stopped"})
    row |= {"is_fixed": result.is_fixed, "trials": len(result.trials) - 1, "overrides": overrides}
    for side, trial in {"start": result.start, "best": result.best}.items():
        row[side] = trial.model_dump(include=AUDIT_FIELDS)
        row[side]["scripts"] = scripts_against(trial.parameters)
    return row
