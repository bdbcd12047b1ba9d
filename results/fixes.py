"""What `tune` finds for each paper's game: a confirmed fix, or the least exploitable setting."""

from functools import partial
from typing import Any, NamedTuple

from ledger import RUNS, Ledger, Row

from repgym.audit import audit, tune

SEED, MAX_ROUNDS = 42, 6
AUDIT_FIELDS = {"verdict", "reason", "baseline", "gain", "scale", "honest_lockout", "winner"}
AUDIT_FIELDS |= {"rules", "strategy", "parameters", "baseline_metrics"}


class Search(NamedTuple):
    """`overrides` set the game, and are no part of a fix. With no `keys`, the game chooses them."""

    scenario: str
    overrides: dict[str, Any]
    keys: dict[str, Any] | None = None
    trials: int | None = None


# Service is sampled, so that no threshold can pass by measuring it without noise.
NOISY_WHITEWASH = {"peers": 20, "rounds": 50, "requests": 10}
# The scale is about the return with no reward, so that the reward does not widen the tolerance.
SMALL_FORGERY = {"peers": 30, "links_per_peer": 3, "rounds": 300, "audit.scale": 33}
# More than half of what an honest peer earns there with no reward.
DEAR_IDENTITY = 20.0
# Each of these ranks sellers, and buyers keep their shortlists.
RANKING = ["sun", "sun-paper", "ebay", "eigentrust", "beta", "travos", "peertrust", "streak"]
SEARCHES = {
    "premium": Search("premium", {"premium": "paper", "identity_cost": 0.03}),
    "timing": Search("timing-repeated", {}),
    "whitewash": Search(
        "whitewash",
        NOISY_WHITEWASH,
        {
            "newcomer_policy": ["adaptive", "fixed", "distrust", "fee"],
            "allocation_exponent": (0.1, 1.0),
            "service_threshold": (0.0, 0.7),
            "reputation_memory": (0.0, 0.95),
            "identity_cost": (0.0, 10.0),
        },
    ),
    "trust": Search("trust-small", {}, {"mechanism": RANKING, "identity_cost": (0.0, 20.0)}, 60),
    "forgery": Search(
        "forgery",
        SMALL_FORGERY,
        {
            "identity_cost": (0.0, 100.0),
            "penalty": (0.0, 10.0),
            "verify_reward": (0.0, 1.0),
            "reward_only_if_due": [False, True],
        },
        trials=80,
    ),
}


def measure(name: str) -> Row:
    scenario, overrides, keys, trials = SEARCHES[name]
    options = {"trials": trials, "max_rounds": MAX_ROUNDS, "seed": SEED}
    result = tune(scenario, keys, overrides, **options, out=RUNS / f"fix-{name}")
    told = result.model_dump(include={"command", "search", "cost_metric", "why_no_fix", "worse"})
    row = {"scenario": scenario, "overrides": overrides, "seed": SEED, "is_fixed": result.is_fixed}
    row |= {
        each: getattr(result, each).model_dump(include=AUDIT_FIELDS) for each in ("start", "best")
    }
    row["rounds"] = [
        each.model_dump(include={"parameters", "attack", "gain", "cost"})
        | {"outcome": each.outcome}
        for each in result.rounds
    ]
    row["threats"] = {e.threat: [e.before.verdict, e.after.verdict] for e in result.threat_checks}
    return row | told | {"trials": len(result.trials) - 1}


def measure_with_dear_identity(tuned: Row) -> Row:
    """Audit a tuning's best setting once more, at a price that no new identity should repay."""
    setting = tuned["overrides"] | tuned["best"]["parameters"] | {"identity_cost": DEAR_IDENTITY}
    out = RUNS / f"fix-{tuned['name']}-dear-identity"
    result = audit(tuned["scenario"], setting, seed=SEED + 1, out=out, resume=out.exists())
    return result.model_dump(include=AUDIT_FIELDS)


def main() -> None:
    ledger = Ledger(__file__)
    tuned = {name: ledger.row(partial(measure, name), name=name) for name in SEARCHES}
    ledger.row(partial(measure_with_dear_identity, tuned["forgery"]), name="forgery-dear-identity")


if __name__ == "__main__":
    main()
