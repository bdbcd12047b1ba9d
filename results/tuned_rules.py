"""`tune` with the solver off, on generated flawed rules and on norms. The solver judges it after.

The tuner was developed on other seeds: 0 to 5 and 1000 to 1008 for rules, and 100 for norms.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ledger import Ledger, Row

from repgym.audit import load_scenario, solve, tune
from repgym.training.executors import Inline
from repgym.training.executors.progress import Advance, Progress

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support.tunable_rules import tunable_rule

RULE_SEEDS, NORM_SEEDS = range(2000, 2020), range(5)
NORMS = "norms-image-scoring"
# These are a quick audit's own steps. Naming them saves the longer audit after a failed control.
SOLVER_OFF = {"audit.solver": False, "audit.learner_steps": 900_000}


class AuditTimer(Progress):
    """The processor's seconds in each whole audit, from its first task to its verdict."""

    def __init__(self) -> None:
        self.seconds: list[float] = []
        self._began: float | None = None

    @contextmanager
    def task(self, description: str, total: float) -> Iterator[Advance]:
        if "fresh seed" in description and self._began is None:
            self._began = time.process_time()
        yield lambda amount: None

    def note(self, text: str) -> None:
        if text.startswith("Round") and self._began is not None:
            self.seconds.append(time.process_time() - self._began)
            self._began = None


def tuned(scenario: str, search: Row | None, overrides: Row, seed: int) -> Row:
    timer, began = AuditTimer(), time.process_time()
    result = tune(scenario, search, overrides, seed=seed, progress=timer, executor=Inline())
    return {
        "is_fixed": result.is_fixed,
        "verdict": result.verdict,
        "parameters": result.best.parameters,
        "rounds": [each.outcome for each in result.rounds],
        "trials": len(result.trials) - 1,
        "cpu_seconds": time.process_time() - began,
        "audit_seconds": timer.seconds,
    }


def measure_rule(seed: int) -> Row:
    rule = tunable_rule(seed)
    row = tuned("bans", rule.search, rule.overrides, seed)
    (verdict, cost), (least_cost, best) = rule.truth(row["parameters"]), rule.best_safe()
    truth = {"exact_verdict": verdict, "cost": cost, "least_cost": least_cost, "best_safe": best}
    return {"name": rule.name} | row | truth


def measure_norm(seed: int) -> Row:
    row = tuned(NORMS, None, SOLVER_OFF, seed)
    chosen = load_scenario(NORMS, row["parameters"])
    truth = {
        "name": chosen.config.resolved_norm.leading_name,
        "exact_verdict": solve(chosen).verdict,
    }
    return row | truth


def main() -> None:
    studies = {"rules": (measure_rule, RULE_SEEDS), "norms": (measure_norm, NORM_SEEDS)}
    for study, (measure, seeds) in studies.items():
        for seed in seeds:
            Ledger(__file__).row(partial(measure, seed), study=study, seed=seed)


if __name__ == "__main__":
    main()
