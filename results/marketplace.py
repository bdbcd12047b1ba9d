"""The marketplace fitted to Bitcoin OTC, and each built-in mechanism attacked there.

It needs that log's folder in REPGYM_DATA. Name some mechanisms as arguments to run only those.
"""

import os
import sys
from functools import partial
from pathlib import Path

from audit_rows import outcome, searched_row
from ledger import Ledger, Row, rounded, stored

from repgym.audit import Scenario, load_scenario, simulate
from repgym.envs.mechanisms.names import FIXED_RULES

SEED, EPISODES = 2650, 200
EFFORT = {"audit.learner_steps": 60_000, "audit.test_worlds": 400}


def fit_row(scenario: Scenario) -> Row:
    (log,) = scenario.inputs
    metrics = simulate(scenario, episodes=EPISODES).metrics
    found = {name: metrics[name] for name in log.figures}
    logged = {name: pair[0] for name, pair in log.figures.items()}
    return rounded({"peers": scenario.config.peer_count, "log": logged, "game": stored(found)})


def main() -> None:
    if "REPGYM_DATA" not in os.environ:
        print("Skipped, since REPGYM_DATA is not set.")
        return
    log = Path(os.environ["REPGYM_DATA"], "soc-sign-bitcoinotc.csv.gz")
    fitted, ledger = load_scenario("marketplace", ratings=log, seed=SEED), Ledger(__file__)
    ledger.row(partial(fit_row, fitted), study="fit")
    for name in sys.argv[1:] or FIXED_RULES:
        for study, heads in (("cheating", "cheat"), ("anything", None)):
            scenario = fitted.varied(EFFORT | {"mechanism": name})
            work = partial(searched_row, scenario, heads, ("buyer_loss",))
            print(name, study, outcome(ledger.row(work, study=study, mechanism=name)), flush=True)


if __name__ == "__main__":
    main()
