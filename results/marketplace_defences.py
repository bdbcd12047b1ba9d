"""Each mechanism in the marketplace fitted to Bitcoin OTC, by standard audits against every threat.

It needs that log's folder in REPGYM_DATA. Name some mechanisms or threats as arguments to run only
those. The audits go to runs/results/, where an interrupted one is finished.
"""

import os
import sys
import time
from functools import partial
from pathlib import Path

from audit_rows import outcome
from ledger import Ledger, Row, rounded, stored

from repgym.audit import Scenario, audit, load_scenario
from repgym.envs.mechanisms.names import FIXED_RULES

FIT_SEED, AUDIT_SEED = 2650, 3101
RUNS = Path(__file__).parents[1] / "runs" / "results" / "marketplace-defences"
THREATS = ("selfish", "coalition", "sybil", "vandal")
METRICS = ("buyer_loss", "buyer_payoff", "trade_rate", "honest_refused", "honest_return")
TOLD = {"verdict", "flaws", "reason", "baseline", "gain", "tolerance", "honest_lockout", "winner"}


def audit_row(scenario: Scenario, threat: str, folder: Path) -> Row:
    started = time.process_time()
    result = audit(
        scenario,
        budget="standard",
        threat=threat,
        seed=AUDIT_SEED,
        out=folder,
        resume=folder.exists(),
    )
    (winner,) = (each for each in result.candidates if each.name == result.winner)
    return rounded(
        result.model_dump(include=TOLD | {"seats"})
        | {
            "misconduct": winner.misconduct,
            "metrics": stored({name: result.metrics[name] for name in METRICS}),
            "baseline_metrics": stored({name: result.baseline_metrics[name] for name in METRICS}),
            "cpu_seconds": round(time.process_time() - started),
        }
    )


def main() -> None:
    if "REPGYM_DATA" not in os.environ:
        print("Skipped, since REPGYM_DATA is not set.")
        return
    log = Path(os.environ["REPGYM_DATA"], "soc-sign-bitcoinotc.csv.gz")
    fitted, ledger = load_scenario("marketplace", ratings=log, seed=FIT_SEED), Ledger(__file__)
    names = [name for name in sys.argv[1:] if name not in THREATS] or FIXED_RULES
    for threat in [name for name in sys.argv[1:] if name in THREATS] or THREATS:
        for name in names:
            scenario = fitted.varied({"mechanism": name})
            work = partial(audit_row, scenario, threat, RUNS / f"{name}-{threat}")
            print(
                name, threat, outcome(ledger.row(work, mechanism=name, threat=threat)), flush=True
            )


if __name__ == "__main__":
    main()
