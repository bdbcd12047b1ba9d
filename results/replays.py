"""How well each mechanism predicts negative ratings in Bitcoin OTC. It needs REPGYM_DATA."""

import os
from functools import partial
from pathlib import Path

from ledger import Ledger, Row, shown

from repgym.audit import replay
from repgym.envs.mechanisms.names import FIXED_RULES

LOG = "soc-sign-bitcoinotc.csv.gz"


def measure(mechanism: str) -> Row:
    result = replay(Path(os.environ["REPGYM_DATA"], LOG), mechanism)
    return result.model_dump(include={"auc_interval", "auc_of_known"})


def main() -> None:
    if "REPGYM_DATA" not in os.environ:
        print("Skipped, since REPGYM_DATA is not set.")
        return
    for mechanism in FIXED_RULES:
        row = Ledger(__file__).row(partial(measure, mechanism), log=LOG, mechanism=mechanism)
        print(f"{mechanism}: {shown(row['auc_interval'])}", flush=True)


if __name__ == "__main__":
    main()
