"""What `repgym solve` says of the clients' ban rules, and of seven fixes that projects made."""

from functools import partial
from typing import Any

from ledger import Ledger, Row

from repgym.audit import load_scenario
from repgym.envs.score_rules import CLIENTS

DIVISOR_50 = {"fault": "wrong_genesis", "rule.half_life": "auto", "rule.decay_factor": 0.98}
AT_82 = DIVISOR_50 | {"rule.ban_line": -1_760_936_552}
AZTEC = {
    "rounds": 2880,
    "rule.step_seconds": 60,
    "rule.decay_factor": 0.9,
    "rule.penalties": 50,
    "rule.ban_line": -100,
    "rule.ban_at_line": False,
}
BAD_SPELLS = {"burst_chance": 0.001, "burst_steps": 5}
OLD_STORJ = BAD_SPELLS | {
    "rule.half_life": "auto",
    "rule.decay_factor": 0.95,
    "rule.penalties.failed_audit": 0.05,
    "rule.ban_line": 0.6,
}
# The count of broken promises, which loses 99% in an hour.
LOTUS = {
    "rounds": 3600,
    "false_alarm": 0,
    "burst_chance": 0.0005,
    "burst_alarm": 0.2,
    "rule.decay_factor": round(0.01 ** (1 / 3600), 6),
}
# What is set for a peer that the node neither lists nor dials.
DIALS_IN = {
    "reth": {"rule.forget_after": 0},
    "nimbus": {"rule.forget_after": 0, "rule.ban_seconds": 0},
}
# Each fix's scenario, and what is set in it before and after.
FIXES: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "substrate-2667": (
        "bans-substrate",
        DIVISOR_50 | {"rule.ban_line": -(2**31), "rule.ban_at_line": True},
        AT_82,
    ),
    "polkadot-4031": ("bans-substrate", AT_82, {"fault": "wrong_genesis"}),
    "aztec-23922": ("bans", AZTEC, AZTEC | {"rule.ban_seconds": 86_400}),
    "storj-0dcc0a9": ("bans-storj", OLD_STORJ, BAD_SPELLS),
    "reth-2102": ("bans-reth", {"rule.recovery": 0}, {}),
    "lighthouse-1838": ("bans-lighthouse", {"rule.ban_end": "never"}, {"rule.ban_seconds": 1800}),
    "lotus-3196": ("bans", LOTUS | {"rule.ban_line": -0.01}, LOTUS | {"rule.ban_line": -3}),
}


def solved(scenario: str, changes: dict[str, Any]) -> Row:
    figures = dict(load_scenario(scenario, changes).solution().figures())
    del figures["faults"]
    return figures | {"scenario": scenario, "set": changes}


def main() -> None:
    ledger = Ledger(__file__)
    for name in CLIENTS:
        for when, changes in {"now": {}, "one identity": {"audit.misconduct": ["cheat"]}}.items():
            ledger.row(partial(solved, f"bans-{name}", changes), name=name, when=when)
    for name, changes in DIALS_IN.items():
        ledger.row(partial(solved, f"bans-{name}", changes), name=name, when="dials in")
    for name, (scenario, *settings) in FIXES.items():
        for when, changes in zip(("before", "after"), settings, strict=True):
            ledger.row(partial(solved, scenario, changes), name=name, when=when)


if __name__ == "__main__":
    main()
