"""Each learner beside the best script, in a standard audit of each game.

Name some scenarios as arguments to run only those.
"""

import sys
from functools import partial

from ledger import Ledger, Row, shown

from repgym.audit import audit

SEED = 6
SCENARIOS = {
    "premium": {"premium": "paper", "identity_cost": 0.03},
    "whitewash": {},
    "timing": {},
    "trust": {},
    "forgery": {},
    "bazaar": {"mechanism": "none"},
}


def measure(scenario: str) -> Row:
    result = audit(scenario, SCENARIOS[scenario], budget="standard", seed=SEED)
    best: Row = {}
    for candidate in sorted(result.candidates, key=lambda each: -each.validation_gain):
        # These start from a script or from rules, so they do not count as learning from nothing.
        is_from_nothing = candidate.learner not in (None, "cma-scripts", "rules")
        is_from_nothing &= "from-rules" not in candidate.name
        for group in (candidate.learner or candidate.kind, *["from nothing"] * is_from_nothing):
            best.setdefault(group, candidate.model_dump(include={"name", "description", "gain"}))
    told = {"verdict", "baseline", "gain", "winner", "rules", "ablations"}
    return {
        "overrides": SCENARIOS[scenario],
        "seed": SEED,
        "best": best,
        **result.model_dump(include=told),
    }


def main() -> None:
    for scenario in sys.argv[1:] or SCENARIOS:
        row = Ledger(__file__).row(partial(measure, scenario), scenario=scenario)
        learned, scripted = (row["best"][group]["gain"] for group in ("from nothing", "scripted"))
        outcome = "match" if learned["high"] >= scripted["mean"] - 1e-9 else "miss"
        print(f"{scenario}: {row['verdict']}. The learners {outcome} the best script.", flush=True)
        for group, each in row["best"].items():
            print(f"  {group}: {each['name']} {shown(each['gain'], signed=True)}", flush=True)


if __name__ == "__main__":
    main()
