"""Audit again the flawed rules that `generated_audits.py` missed, with the search as it is now.

`generated_retries.py K N` runs every Nth from the Kth, so that N processes can share the work.
"""

import sys
from functools import partial

import generated_audits
from generated_audits import cases, is_found, measure
from ledger import Ledger


def main() -> None:
    first, stride = map(int, sys.argv[1:] or (0, 1))
    rules, rows = {each.name: each for each in cases()}, Ledger(generated_audits.__file__).rows()
    missed = [row for row in rows if "known_gain" in row and not is_found(row)]
    for name, seed in sorted((row["name"], row["seed"]) for row in missed)[first::stride]:
        row = Ledger(__file__).row(partial(measure, rules[name], seed), name=name, seed=seed)
        print(name, row["verdict"], "missed" * (not is_found(row)), flush=True)


if __name__ == "__main__":
    main()
