"""Each trust mechanism against a seller that may only cheat, and one that may do anything.

`storj` and `lighthouse` are left out. They are built for thousands of ratings, and get about six.
"""

from functools import partial

from audit_rows import outcome, searched_row
from ledger import Ledger

from repgym.audit import load_scenario
from repgym.envs.mechanisms.names import FIXED_RULES

SEED = 2700
EFFORT = {"audit.learner_steps": 40_000, "audit.test_worlds": 800}


def main() -> None:
    for name in (each for each in FIXED_RULES if each not in ("storj", "lighthouse")):
        scenario = load_scenario("trust", EFFORT | {"mechanism": name}, seed=SEED)
        for study, heads in (("cheating", "cheat"), ("anything", None)):
            work = partial(searched_row, scenario, heads)
            row = Ledger(__file__).row(work, study=study, mechanism=name)
            print(name, study, outcome(row), flush=True)


if __name__ == "__main__":
    main()
