"""The learned mechanism beside the built-in ones, in the marketplace fitted to Bitcoin OTC.

Each gets a standard audit against every threat, from a seed that had no part in the fit or in the
learning. It needs that log's folder in REPGYM_DATA. Name some mechanisms or threats as arguments
to run only those. Several copies may run at once, and an interrupted audit is finished.
"""

import os
import shutil
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import filelock
from audit_rows import outcome
from ledger import Ledger, Row, rounded, stored

from repgym.audit import AuditResult, Scenario, Tuning, audit, load_scenario, tune
from repgym.audit.examination import weaker_threats
from repgym.audit.search.learner_jobs import copy_learners
from repgym.audit.storage.run_folder import RunFolder
from repgym.envs.mechanisms.names import FIXED_RULES

FIT_SEED, LEARNING_SEED, AUDIT_SEED = 2650, 3100, 3101
HERE = Path(__file__).parent
RUNS = HERE.parent / "runs" / "results" / "marketplace-defences"
WEIGHTS = HERE / "marketplace-learned" / "weights.safetensors"
RULE = WEIGHTS.with_name("learned_rule.py")
LEARNED = {
    "learned": {"mechanism": "learned", "mechanism.weights": WEIGHTS},
    "learned-rule": {"mechanism": f"{RULE}:LearnedRule"},
}
MECHANISMS: dict[str, dict[str, Any]] = LEARNED | {
    name: {"mechanism": name} for name in ("ebay", *FIXED_RULES)
}
THREATS = ("selfish", "coalition", "sybil", "vandal")
# The rule is slow to play, so it meets only the threat that it was learned against.
THREATS_OF = {"learned-rule": ("selfish",)}
# The defender spares buyers, and its opponent is the rule search. The audits are its test.
LEARNING = {"audit.harm": "buyer_loss", "audit.learners": "rules"}
LEARNING_ROUNDS, LEARNING_TRIALS = 3, 240
METRICS = ("buyer_loss", "buyer_payoff", "trade_rate", "honest_refused", "honest_return")
TOLD = {"verdict", "flaws", "reason", "baseline", "gain", "tolerance", "honest_lockout", "winner"}


def learning_row(fitted: Scenario) -> Row:
    found = tune(
        fitted,
        overrides=LEARNING,
        learn=True,
        trials=LEARNING_TRIALS,
        max_rounds=LEARNING_ROUNDS,
        seed=LEARNING_SEED,
        out=RUNS / "learning",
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
    return rounded(told | {"networks": networks})


def audited(scenario: Scenario, name: str, threat: str) -> AuditResult:
    """Allies take over the learners of each weaker threat's audit, as under `--threat all`."""
    own = load_scenario(scenario, budget="standard", threat=threat, seed=AUDIT_SEED).for_audit()
    folder = RunFolder(RUNS / f"{name}-{threat}")
    folder.path.mkdir(exist_ok=True)
    folder.open(own, ["audit"], overwrite=False, resume=True)
    for weaker in (each.settings.threat for each in weaker_threats(own)):
        audited(scenario, name, weaker)
        copy_learners(RunFolder(RUNS / f"{name}-{weaker}"), folder, f"{weaker}-")
    return audit(own, out=folder.path, resume=True)


def audit_row(scenario: Scenario, name: str, threat: str) -> Row:
    result = audited(scenario, name, threat)
    (winner,) = (each for each in result.candidates if each.name == result.winner)
    return rounded(
        result.model_dump(include=TOLD | {"seats", "record_steps"})
        | {
            "misconduct": winner.misconduct,
            "metrics": stored({name: result.metrics[name] for name in METRICS}),
            "baseline_metrics": stored({name: result.baseline_metrics[name] for name in METRICS}),
        }
    )


def main() -> None:
    if "REPGYM_DATA" not in os.environ:
        print("Skipped, since REPGYM_DATA is not set.")
        return
    if unknown := set(sys.argv[1:]) - {*MECHANISMS, *THREATS, "learning"}:
        sys.exit(f"No such mechanism or threat: {', '.join(sorted(unknown))}.")
    log = Path(os.environ["REPGYM_DATA"], "soc-sign-bitcoinotc.csv.gz")
    fitted, ledger = load_scenario("marketplace", ratings=log, seed=FIT_SEED), Ledger(__file__)
    names = [each for each in sys.argv[1:] if each not in THREATS] or [*MECHANISMS]
    threats = [each for each in sys.argv[1:] if each in THREATS] or THREATS
    RUNS.mkdir(parents=True, exist_ok=True)
    if {*LEARNED, "learning"} & {*names}:
        with filelock.FileLock(RUNS / "learning.lock"):
            ledger.row(partial(learning_row, fitted), study="learning")
    for name in (each for each in names if each in MECHANISMS):
        with suppress(filelock.Timeout), filelock.FileLock(RUNS / f"{name}.lock", timeout=0):
            for threat in (each for each in THREATS_OF.get(name, THREATS) if each in threats):
                work = partial(audit_row, fitted.varied(MECHANISMS[name]), name, threat)
                row = ledger.row(work, mechanism=name, threat=threat)
                print(name, threat, outcome(row), flush=True)


if __name__ == "__main__":
    main()
