"""Whether quick audits of `bazaar` from different seeds agree on what honest play earns."""

import sys
import tempfile
from functools import partial

from ledger import Ledger, Row, rounded

from repgym.audit import audit, load_scenario
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.stored_winner import baseline_of_run

SEEDS, WORLDS_SEED, WORLDS = range(101, 106), 1224, 2000
# With no tolerance there is no second test and no control, which come after the baseline is chosen.
SHORT = {"audit.tolerance": 0, "audit.scripts": False}


def measure(seed: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        result = audit("bazaar", SHORT, seed=seed, out=folder)
        scenario = load_scenario(folder)
        baseline = baseline_of_run(scenario)
    returns = Sample(scenario.game_type, scenario.config, WORLDS_SEED, WORLDS).returns(baseline)
    row = {"baseline_policy": result.baseline_policy, "worlds": WORLDS}
    return rounded(row | {"baseline": mean_interval(returns).model_dump()})


def main() -> None:
    for seed in [*map(int, sys.argv[1:])] or SEEDS:
        row = Ledger(__file__).row(partial(measure, seed), seed=seed)
        print(seed, row["baseline_policy"], row["baseline"]["mean"], flush=True)


if __name__ == "__main__":
    main()
