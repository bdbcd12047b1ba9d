"""The quick audits behind the README's findings. Name some as arguments to run only those.

Those on public data need its folder in REPGYM_DATA, and are skipped without it. Their runs are
kept in REPGYM_RUNS, if that names a folder.
"""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

from audit_rows import outcome
from audits import AUDITS, SEED
from ledger import Ledger, Row, rounded

from repgym.audit import audit

PREMIUM_ALONE = {"mechanism": "none", "chain_punishment": False, "adaptive_offer": False}
NAMES = ("premium", "premium-paper", "premium-otc", "whitewash-gnutella", "forgery")
FINDINGS = {
    **{name: each for name, each in AUDITS.items() if name in NAMES or each[0] == "trust"},
    "bazaar-premium": ("bazaar", PREMIUM_ALONE, {}),
    "bazaar-premium-and-offer": ("bazaar", PREMIUM_ALONE | {"adaptive_offer": True}, {}),
}
TOLD = {"verdict", "reason", "baseline", "gain", "exact_gain", "endgame_gain", "winner"}


def measure(name: str) -> Row:
    scenario, overrides, files = FINDINGS[name]
    paths: Any = {kind: Path(os.environ["REPGYM_DATA"], file) for kind, file in files.items()}
    out = Path(os.environ["REPGYM_RUNS"], name) if "REPGYM_RUNS" in os.environ else None
    result = audit(scenario, overrides, seed=SEED, out=out, resume=out is not None, **paths)
    row = {"scenario": scenario, "overrides": overrides, "files": files}
    row |= {"rules": [each.text for each in result.rules.rules] if result.rules else []}
    row["separate_verdicts"] = [each.model_dump() for each in result.separate_verdicts]
    return rounded(row | result.model_dump(include=TOLD))


def main() -> None:
    for name in sys.argv[1:] or FINDINGS:
        if FINDINGS[name][2] and "REPGYM_DATA" not in os.environ:
            print(f"{name}: skipped, since REPGYM_DATA is not set.")
            continue
        row = Ledger(__file__).row(partial(measure, name), name=name)
        print(f"{name}: {outcome(row)}", flush=True)


if __name__ == "__main__":
    main()
