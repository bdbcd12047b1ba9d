"""How much of the premium's exact gain a quick audit finds with its solver off.

`premium_gains.py K N` runs every Nth setting from the Kth, so that N processes can share the work.
"""

import sys
import tempfile
from functools import partial
from itertools import chain, islice

import numpy as np
from learner_study import TARGET, Setting, plain, settings, variant
from ledger import Ledger, Row, rounded

from repgym.audit import audit, load_scenario, solve
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.scenario.budget import plan_effort
from repgym.audit.search.user_policies import policy_for
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.stored_winner import policy_of_run
from repgym.training.executors import Inline

SEED, MIN_GAIN, WORLDS = 1224, 0.01, 30_000
# Each group's number, which seeds its draws, and its count.
GROUPS = {plain: (10, 70), variant: (11, 30)}


def measure(setting: Setting, seed: int) -> Row:
    """PPO only adds candidates, so it is needed only if the rule search and the scripts miss."""
    scenario = load_scenario("premium", setting)
    steps = plan_effort(scenario.settings, scenario.config, True).learner_steps
    row = audited(setting, seed, {"audit.learners": "rules", "audit.learner_steps": steps})
    return row if row["winner_share"]["mean"] >= TARGET else audited(setting, seed, {})


def audited(setting: Setting, seed: int, effort: Setting) -> Row:
    """Shares are paired with the exact best response, on worlds that the audit has not seen."""
    solution = solve("premium", setting)
    with tempfile.TemporaryDirectory() as folder:
        run, overrides = RunFolder(folder), setting | effort | {"audit.solver": False}
        result = audit("premium", overrides, seed=seed, out=folder, executor=Inline())
        scenario = load_scenario(folder)
        policies = {"winner": policy_of_run(scenario), "rules": run.policy("rules")}
        players = {name: policy_for(scenario, each) for name, each in policies.items()}
    sample = Sample(scenario.game_type, scenario.config, seed + SEED, WORLDS)
    best, row = sample.returns(solution.policy), result.model_dump(include={"verdict", "winner"})
    for name, player in players.items():
        share = mean_interval(1 + (sample.returns(player) - best) / solution.gain)
        row[f"{name}_share"] = share.model_dump()
    exact_share = solution.gain / solution.intended_return
    return rounded(row | {"exact_share": exact_share, "with_ppo": not effort})


def main() -> None:
    first, stride = map(int, sys.argv[1:] or (0, 1))
    drawn = chain.from_iterable(
        islice(settings(draw, group, MIN_GAIN, np.inf), count)
        for draw, (group, count) in GROUPS.items()
    )
    for seed, setting in [*enumerate(drawn, start=SEED)][first::stride]:
        row = Ledger(__file__).row(partial(measure, setting, seed), setting=setting, seed=seed)
        print(seed, row["verdict"], f"{row['winner_share']['mean']:.1%}", flush=True)


if __name__ == "__main__":
    main()
