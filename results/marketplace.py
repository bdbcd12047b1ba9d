"""The marketplace fitted to Bitcoin OTC, and a learned mechanism beside the built-in ones there.

Each gets an audit against every threat, from a seed that had no part in the fit or in the
learning. Several copies of this script may run at once, and share out the mechanisms.
"""

import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import filelock
from ledger import RUNS, Ledger, Row, public_file, stored

from repgym.audit import AuditResult, Scenario, Tuning, audit, load_scenario, replay, simulate, tune
from repgym.audit.examination import weaker_threats
from repgym.audit.search.learner_jobs import copy_learners
from repgym.audit.storage.run_folder import RunFolder
from repgym.envs.mechanisms.names import FIXED_RULES

FIT_SEED, LEARNING_SEED, AUDIT_SEED = 2650, 3100, 3101
FIT_EPISODES = 200
WORK = RUNS / "marketplace"
WEIGHTS = Path(__file__).parent / "marketplace-learned" / "weights.safetensors"
RULE = WEIGHTS.with_name("learned_rule.py")
LEARNED = {
    "learned": {"mechanism": "learned", "mechanism.weights": WEIGHTS},
    "learned-rule": {"mechanism": f"{RULE}:LearnedRule"},
}
MECHANISMS: dict[str, dict[str, Any]] = LEARNED | {
    name: {"mechanism": name} for name in ("ebay", *FIXED_RULES)
}
THREATS = ("selfish", "coalition", "sybil", "vandal")
# A budget counts steps, and a step under these takes up to thirty times as long as under eBay's.
SLOW = ("sun", "sun-paper", "eigentrust", "beta", "peertrust", "travos")
BUDGET_OF = dict.fromkeys(SLOW, "quick")
# The rule is slow to play, so it meets only the threat that it was learned against.
THREATS_OF = {"learned-rule": ("selfish",)}
# The defender spares buyers, and its opponent is the rule search. The audits are its test.
LEARNING = {"audit.harm": "buyer_loss", "audit.learners": "rules"}
LEARNING_ROUNDS, LEARNING_TRIALS = 3, 240
LEARNING_LEDGER = Ledger(str(Path(__file__).with_name("marketplace_learning")))
METRICS = ("buyer_loss", "buyer_payoff", "trade_rate", "honest_refused", "honest_return")
TOLD = {"verdict", "flaws", "reason", "baseline", "gain", "tolerance", "honest_lockout", "winner"}


def fit_row(fitted: Scenario) -> Row:
    (log,) = fitted.inputs
    metrics = simulate(fitted, episodes=FIT_EPISODES).metrics
    found = stored({name: metrics[name] for name in log.figures})
    logged = {name: pair[0] for name, pair in log.figures.items()}
    return {"peers": fitted.config.peer_count, "log": logged, "game": found}


def replay_row(log: Path, mechanism: str) -> Row:
    return replay(log, mechanism).model_dump(include={"auc_interval"})


def learning_row(fitted: Scenario) -> Row:
    found = tune(
        fitted,
        overrides=LEARNING,
        learn=True,
        trials=LEARNING_TRIALS,
        max_rounds=LEARNING_ROUNDS,
        seed=LEARNING_SEED,
        out=WORK / "learning",
    )
    WEIGHTS.parent.mkdir(exist_ok=True)
    shutil.copy(found.learned.weights_file, WEIGHTS)
    shutil.copy(found.learned.rule_file, RULE)
    return learning_outcome(found)


def learning_outcome(found: Tuning) -> Row:
    networks = [
        each.model_dump(include={"number", "gain", "winner"})
        | stored({"buyer_loss": each.baseline_metrics["buyer_loss"]})
        for each in found.trials[1:]
    ]
    told = found.learned.model_dump(include={"weights", "trial"})
    told |= {"formula": found.learned.formula, "is_trained": bool(found.learned.tensors["bias"])}
    told |= {"is_fixed": found.is_fixed, "overrides": LEARNING, "trials": LEARNING_TRIALS}
    return told | {"networks": networks}


def audited(scenario: Scenario, name: str, threat: str) -> AuditResult:
    """Allies take over the learners of each weaker threat's audit, as under `--threat all`."""
    budget = BUDGET_OF.get(name, "standard")
    own = load_scenario(scenario, budget=budget, threat=threat, seed=AUDIT_SEED).for_audit()
    folder = RunFolder(WORK / f"{name}-{threat}")
    folder.path.mkdir(exist_ok=True)
    folder.open(own, ["audit"], overwrite=False, resume=True)
    for weaker in (each.settings.threat for each in weaker_threats(own)):
        audited(scenario, name, weaker)
        copy_learners(RunFolder(WORK / f"{name}-{weaker}"), folder, f"{weaker}-")
    return audit(own, out=folder.path, resume=True)


def audit_row(scenario: Scenario, name: str, threat: str) -> Row:
    result = audited(scenario, name, threat)
    (winner,) = (each for each in result.candidates if each.name == result.winner)
    return result.model_dump(include=TOLD | {"seats", "record_steps"}) | {
        "budget": BUDGET_OF.get(name, "standard"),
        "misconduct": winner.misconduct,
        "metrics": stored({name: result.metrics[name] for name in METRICS}),
        "baseline_metrics": stored({name: result.baseline_metrics[name] for name in METRICS}),
    }


def main() -> None:
    log = public_file("soc-sign-bitcoinotc.csv.gz")
    fitted, ledger = load_scenario("marketplace", ratings=log, seed=FIT_SEED), Ledger(__file__)
    WORK.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(WORK / "learning.lock"):
        ledger.row(partial(fit_row, fitted), study="fit")
        for name in FIXED_RULES:
            ledger.row(partial(replay_row, log, name), study="replay", rule=name)
        LEARNING_LEDGER.row(partial(learning_row, fitted), study="learning")
    for name, overrides in MECHANISMS.items():
        with suppress(filelock.Timeout), filelock.FileLock(WORK / f"{name}.lock", timeout=0):
            for threat in THREATS_OF.get(name, THREATS):
                work = partial(audit_row, fitted.varied(overrides), name, threat)
                ledger.row(work, mechanism=name, threat=threat)


if __name__ == "__main__":
    main()
