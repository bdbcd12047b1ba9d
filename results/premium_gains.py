"""How much of the premium's exact gain a quick audit finds with its solver off.

`premium_gains.py K N` runs every Nth setting from the Kth, so that N processes can share the work.
"""

import sys
import tempfile
from functools import partial
from itertools import chain, islice

import numpy as np
from learner_study import Setting, plain, settings, variant
from ledger import Ledger, Row, rounded

from repgym.audit import audit, load_scenario, solve
from repgym.audit.evaluation import Sample
from repgym.audit.intervals import mean_interval
from repgym.audit.single import player_in
from repgym.audit.stored_winner import policy_of_run
from repgym.training.executors import Inline

SEED, LEAST_GAIN, WORLDS = 1224, 0.01, 50_000
# Each group's number, which seeds its draws, and its count.
GROUPS = {plain: (10, 70), variant: (11, 30)}


def measure(setting: Setting, seed: int) -> Row:
    """Shares are paired with the exact best response, on worlds that the audit has not seen."""
    solution = solve("premium", setting)
    with tempfile.TemporaryDirectory() as folder:
        overrides = setting | {"audit.solver": False}
        result = audit("premium", overrides, seed=seed, out=folder, executor=Inline())
        scenario = load_scenario(folder)
        policies = {
            "winner": policy_of_run(scenario),
            "rules": player_in(scenario, f"{folder}/policies/rules.safetensors"),
        }
    sample = Sample(scenario.game_type, scenario.config, seed + SEED, WORLDS)
    best = sample.returns(solution.policy)
    shares = {
        f"{name}_share": mean_interval(
            1 + (sample.returns(each) - best) / solution.gain
        ).model_dump()
        for name, each in policies.items()
        if each is not None
    }
    told = result.model_dump(include={"verdict", "winner"})
    return rounded(told | shares | {"exact_share": solution.gain / solution.intended_return})


def main() -> None:
    first, stride = map(int, sys.argv[1:] or (0, 1))
    drawn = chain.from_iterable(
        islice(settings(draw, group, LEAST_GAIN, np.inf), count)
        for draw, (group, count) in GROUPS.items()
    )
    for seed, setting in [*enumerate(drawn, start=SEED)][first::stride]:
        row = Ledger(__file__).row(partial(measure, setting, seed), setting=setting, seed=seed)
        print(seed, row["verdict"], f"{row['winner_share']['mean']:.1%}", flush=True)


if __name__ == "__main__":
    main()
