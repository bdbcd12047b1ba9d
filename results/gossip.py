"""The gossip game: honest networks, the published flaw and its tuning, and Lotus's fix to P7."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import gossip_fix
from ledger import Ledger, Row, public_file, stored

from repgym.audit import AuditResult, audit, evaluate, load_scenario, simulate
from repgym.envs.gossip.game import GossipGame

SEED, NETWORKS = 3390, 8
# A result rests on one warmed-up network, so these figures are over several, which no test uses.
NETWORK_SEEDS = range(100, 100 + NETWORKS)
DELIVERY = ("honest_delivery", "honest_received", "honest_graylisted")
NO_REWARDS = {
    f"score.topics.*.{term}_weight": 0 for term in ("time_in_mesh", "first_message_deliveries")
}
P7_SETTINGS = {
    "before": {"score.behaviour_penalty_threshold": 0, "score.mesh.iwant_followup_time": 3},
    "after": {},
}
OVERLOAD_DELAYS = (4.0, 6.0, 12.0)


def simulated(scenario: str, setting: dict[str, Any], names: tuple[str, ...], **data: Any) -> Row:
    metrics = simulate(load_scenario(scenario, setting, **data), episodes=1, seed=SEED).metrics
    return {name: {"mean": metrics[name].mean} for name in names}


def published_flaw(result: AuditResult, run: Path) -> Row:
    """The audit, and what becomes of its searched rules on fresh worlds without P1 and P2."""
    assert result.rules is not None, "an attack gains"
    row = result.model_dump(include={"verdict", "baseline", "gain", "winner", "seeds"})
    row["rules"] = [rule.text for rule in result.rules.rules]
    policy = run / "policies" / "rules.safetensors"
    searched = next(each for each in result.exploits if each.name == "rules")
    row["searched"] = [rule.text for rule in searched.rules]
    for name, setting in (("published", {}), ("unmasked", NO_REWARDS)):
        played = evaluate("gossip-cve", setting, policy=policy, episodes=64, seed=SEED + 1)
        row[name] = stored({"gain": played.gain} | played.metrics | played.decisions)
    return row


def audited() -> Row:
    with tempfile.TemporaryDirectory() as run:
        return published_flaw(audit("gossip-cve", {"audit.scripts": False}, out=run), Path(run))


def main() -> None:
    ledger, graph = Ledger(__file__), public_file("p2p-Gnutella04.txt")
    for seed in NETWORK_SEEDS:
        for scenario in GossipGame.presets:
            measure = partial(simulated, scenario, {"topology_seed": seed}, DELIVERY)
            ledger.row(measure, study="honest", scenario=scenario, network=seed)
        for delay in OVERLOAD_DELAYS:
            overload = {"topology_seed": seed, "overloaded_share": 0.1, "overload_delay": delay}
            for name, setting in P7_SETTINGS.items():
                names = ("overloaded_pruned",)
                measure = partial(simulated, "gossip-lotus", overload | setting, names)
                ledger.row(measure, study="p7", name=name, delay=delay, network=seed)
    ledger.row(partial(simulated, "gossip-cve", {}, DELIVERY, graph=graph), study="gnutella")
    ledger.row(audited, study="cve")
    ledger.row(gossip_fix.measure, study="tuning")


if __name__ == "__main__":
    main()
